"""The `[policies]` table."""

from collections.abc import Mapping
from types import MappingProxyType

from ocp.errors import brief
from ocp.formulas.expression import names
from ocp.model.parts import Control, Policy
from ocp.model.reading.scope import Scope


def read_policy(scope: Scope, name: str, raw: object, controls: Mapping[str, Control]) -> Policy:
    key, source = ("policies", name), scope.source
    if not name.strip():
        raise source.error(key, "a policy needs a name.")
    if isinstance(raw, list | tuple):
        raw = dict.fromkeys(scope.members_named(key, raw, "control"), "optimal")
    if not isinstance(raw, Mapping):
        raise source.error(key, f'expected a list such as ["u"] or a table such as {{ u = 0.5 }}: {brief(raw)}.')
    table = dict(raw)
    # A model may have these words as names of its own, and then they mean that.
    description = "" if "description" in controls else source.string(key, table.pop("description", ""))
    words = ("optimal",) if "constant" in scope.kinds else ("optimal", "constant")

    settings = {scope.named(key, u, "control"): entry for u, entry in scope.groups.expand(key, table).items()}
    optimised = tuple(u for u in controls if u in settings and settings[u][1] in words)
    constant = tuple(u for u in optimised if settings[u][1] == "constant")
    kinds = ("parameter", "definition", "time")
    fixed = {u: scope.formula(*entry, kinds) for u, entry in settings.items() if u not in optimised}
    for control, formula in fixed.items():
        low, high = controls[control].low, controls[control].high
        if "t" not in names(formula.expr) and not low <= (value := scope.value(formula)) <= high:
            raise source.error(formula.key, f"{value:g} is outside the bounds [{low:g}, {high:g}].")
    if (name == "none" and settings) or (name == "all" and (constant or len(optimised) < len(controls))):
        meaning = "leaves every control off" if name == "none" else "optimises every control"
        raise source.error(key, f"the policy '{name}' always {meaning}. Choose another name.")
    return Policy(name, optimised, MappingProxyType(fixed), constant, description)
