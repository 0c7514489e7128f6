"""The names of a model, and its formulas checked against them."""

import math
from collections.abc import Collection, Mapping
from graphlib import CycleError, TopologicalSorter

from ocp import input_sizes
from ocp.errors import brief, suggestion
from ocp.formulas.expression import Expr, fold, names, number, substitute
from ocp.formulas.functions import RESERVED_FUNCTIONS
from ocp.formulas.numeric import evaluate
from ocp.formulas.parser import NAME, FormulaError, normal_name, parse
from ocp.model.parts import Formula
from ocp.model.source import Key, Source

RESERVED = ("t", "pi", "horizon", *RESERVED_FUNCTIONS)
CONSTANT = ("parameter",)
DYNAMIC = ("parameter", "state", "control", "definition", "time")


class Scope:
    """Grows while a file is read: first the names, then the parameters' values, then the definitions."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.kinds = {"t": "time"}
        self.values: dict[str, float] = {}
        self.definitions: dict[str, Expr] = {}

    def declare(self, key: Key, name: str, kind: str) -> str:
        name = normal_name(name) if not set(name) & set("⁰¹²³⁴⁵⁶⁷⁸⁹") else ""
        if not NAME.fullmatch(name):
            raise self.source.error(key, "a name has only letters, digits and _, and does not begin with a digit.")
        if name in RESERVED:
            raise self.source.error(key, f"'{name}' has a fixed meaning. Choose another name.")
        if name in self.kinds:
            raise self.source.error(key, f"'{name}' would be both a {self.kinds[name]} and a {kind}. Rename one.")
        self.kinds[name] = kind
        return name

    def named(self, key: Key, raw: object, kind: str) -> str:
        """`raw` as the name of something of this kind."""
        name = normal_name(self.source.string(key, raw))
        if self.kinds.get(name) != kind:
            known = [n for n, k in self.kinds.items() if k == kind]
            raise self.source.error(key, f"'{name}' is not a {kind}.{suggestion(name, known)}")
        return name

    def parsed(self, key: Key, raw: object) -> tuple[str, Expr]:
        if isinstance(raw, int | float) and not isinstance(raw, bool):
            if not abs(raw) <= 1.7e308:
                raise self.source.error(key, f"expected a finite number but got {brief(raw)}.")
            return repr(raw if isinstance(raw, int) else float(raw)), number(float(raw))
        if not isinstance(raw, str):
            raise self.source.error(key, f"expected a number or a formula in quotes but got {brief(raw)}.")
        try:
            return raw, parse(raw)
        except FormulaError as error:
            raise self.source.error(key, f"in {brief(raw)}: {str(error).rstrip('.')}.".replace("?.", "?")) from None

    def formula(self, key: Key, raw: object, kinds: Collection[str] = DYNAMIC) -> Formula:
        return self.resolved(key, *self.parsed(key, raw), kinds)

    def resolved(
        self, key: Key, text: str, written: Expr, kinds: Collection[str], extra: Mapping[str, Expr] | None = None
    ) -> Formula:
        """The formula with its definitions, and the `extra` names, filled in. It may depend only on these kinds."""
        self.known(key, text, names(written) - set(extra or ()))
        expr = substitute([written], {**self.definitions, **extra} if extra else self.definitions)[0]
        for name in sorted(names(expr)):
            if self.kinds[name] not in kinds:
                allowed = ", ".join("t" if k == "time" else f"{k}s" for k in kinds if k != "definition")
                raise self.source.error(
                    key, f"{brief(text)} depends on the {self.kinds[name]} '{name}', but may use only {allowed}."
                )
        if fold([expr], lambda _, sizes: 1 + sum(sizes))[0] > input_sizes.EXPANDED_OPERATIONS:
            raise self.source.error(
                key, f"with its definitions written out, this has over {input_sizes.EXPANDED_OPERATIONS:,} operations."
            )
        return Formula(text, written, expr, key)

    def known(self, key: Key, text: str, used: set[str]) -> None:
        for name in sorted(used - self.kinds.keys()):
            hint = suggestion(name, [n for n, kind in self.kinds.items() if kind != "costate" or "lambda_" in name])
            raise self.source.error(key, f"unknown name '{name}' in {brief(text)}.{hint}")

    def value(self, formula: Formula) -> float:
        value = float(evaluate([formula.expr], self.values)[0])
        if not math.isfinite(value):
            raise self.source.error(formula.key, f"{brief(formula.text)} is undefined or too large ({value}).")
        return value

    def constant(self, key: Key, raw: object) -> float:
        return self.value(self.formula(key, raw, CONSTANT))

    def interval(self, key: Key, raw: object) -> tuple[float, float]:
        if not isinstance(raw, list | tuple) or len(raw) != 2:
            raise self.source.error(key, f"expected [low, high] but got {brief(raw)}.")
        low, high = (self.constant(key, end) for end in raw)
        if low > high:
            raise self.source.error(key, f"the bounds are reversed: {low:g} is above {high:g}. Write [low, high].")
        return low, high

    def ordered(self, entries: Mapping[str, tuple[Key, object]]) -> list[str]:
        """The entries' names, each after those that its formula uses."""
        needs = {name: sorted(names(self.parsed(*entry)[1]) & entries.keys()) for name, entry in entries.items()}
        try:
            return list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            cycle = error.args[1][::-1]
            message = f"these are defined in a cycle: {' -> '.join(cycle)}."
            raise self.source.error(entries[cycle[0]][0], message) from None
