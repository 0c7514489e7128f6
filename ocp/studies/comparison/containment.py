"""A policy can do whatever one that it contains can. If it costs more, its solve ended at a local optimum."""

from ocp.formulas.expression import names, number
from ocp.model.model import Model
from ocp.model.parts import Policy

# Costs below this share of that of `none` may be a solver's zero, which no relative test can tell apart.
NEGLIGIBLE = 1e-8


def contains(model: Model, outer: Policy, inner: Policy) -> bool:
    """Whether every schedule that `inner` allows is open to `outer` too."""
    if not set(inner.optimised) <= set(outer.optimised):
        return False
    for name, control in model.controls.items():
        setting, other = (p.fixed[name].expr if name in p.fixed else number(control.off) for p in (inner, outer))
        if name not in outer.optimised and setting is not other:
            return False
        if name in outer.constant and name in inner.optimised and name not in inner.constant:
            return False
        if name in outer.optimised and (control.hold or name in outer.constant) and "t" in names(setting):
            return False
    return True
