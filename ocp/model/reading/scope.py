"""The names of a model, and its formulas checked against them."""

import datetime
import math
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from graphlib import CycleError, TopologicalSorter

from ocp import input_sizes
from ocp.errors import brief, suggestion
from ocp.formulas.calculus import derivative
from ocp.formulas.expression import ONE, TIME, Expr, fold, names, number, substitute, symbol, walk
from ocp.formulas.functions import RESERVED_FUNCTIONS
from ocp.formulas.numeric import evaluate
from ocp.formulas.parser import DATE, NAME, FormulaError, checked, normal_name, parse_written
from ocp.formulas.printing import text as printed
from ocp.formulas.templates import Context, not_a_function
from ocp.model.calendar import NEEDS_START, Calendar
from ocp.model.parts import Formula, Series
from ocp.model.reading.groups import Groups
from ocp.model.source import Key, Source, binding_of

RESERVED = ("t", "pi", "horizon", *RESERVED_FUNCTIONS)
CONSTANT = ("parameter",)
DYNAMIC = ("parameter", "state", "control", "definition", "time")
_ON_A_STATE = (
    "a condition may depend on time and parameters only, and this one depends on the {kind} '{name}'. For what exceeds "
    "a threshold, write max(0, {name} - c). For a switch, write (1 + tanh(({name} - c)/width))/2. To keep it under a "
    "threshold, add a constraint."
)
_DELAY = (
    "{name}({argument}) is a delay, which ordinary differential equations cannot hold. A chain of stages stands for a "
    'delay of about d: add stage = 4 under [groups], the states "D[stage]", and the equations '
    '"D[1]" = "4/d*({name} - D[1])" and "D[stage]" = "4/d*(D[stage - 1] - D[stage])". Then use D[4]'
)


class Scope:
    """Grows while a file is read: first the names, then the parameters' values, the series and the definitions."""

    def __init__(self, source: Source, groups: Groups, calendar: Calendar | None) -> None:
        self.source, self.groups, self.calendar = source, groups, calendar
        self.kinds = {"t": "time"}
        self.values: dict[str, float] = {}
        self.definitions: dict[str, Expr] = {}
        self.series: dict[str, Series] = {}
        self._context = Context(groups.members, groups.families, self._call, self._time_of_date)
        self._flat: dict[tuple[str, Key], Expr] = {}

    def declare(self, key: Key, name: str, kind: str) -> str:
        name = normal_name(name) if not set(name) & set("⁰¹²³⁴⁵⁶⁷⁸⁹") else ""
        family = self.groups.split(name)[0]
        if not NAME.fullmatch(family):
            hint = " For subscripts, declare the group under [groups]." if "[" in name else ""
            raise self.source.error(
                key, f"a name has only letters, digits and _, and does not begin with a digit.{hint}"
            )
        if family in RESERVED and (name, kind) != ("pi", "parameter"):
            raise self.source.error(key, f"'{family}' has a fixed meaning. Choose another name.")
        other = self.kinds.get(name) or self.kinds.get(family) or (family in self.groups.members and "group")
        if other:
            raise self.source.error(key, f"'{name}' would be both a {other} and a {kind}. Rename one.")
        self.kinds[name] = kind
        self._context.has_own_pi |= name == "pi"
        return name

    def named(self, key: Key, raw: object, kind: str) -> str:
        """`raw` as the name of something of this kind."""
        name = normal_name(self.source.string(key, raw))
        if self.kinds.get(name) != kind:
            known = [n for n, k in self.kinds.items() if k == kind]
            raise self.source.error(key, f"'{name}' is not a {kind}.{suggestion(name, known)}")
        return name

    def members_named(self, key: Key, listed: Iterable[object], kind: str) -> list[str]:
        """The names in a list, where `I` or `I[age]` stands for all its members."""
        entries = (self.groups.expand(key, {self.source.string(key, name): None}) for name in listed)
        return list(dict.fromkeys(self.named(key, name, kind) for members in entries for name in members))

    def parsed(self, key: Key, raw: object) -> tuple[str, Expr]:
        """The text of an entry, and its flat formula for the member that the key names."""
        if isinstance(raw, datetime.date):
            return raw.isoformat(), number(self.time(key, raw))
        if isinstance(raw, int | float) and not isinstance(raw, bool):
            if not abs(raw) <= 1.7e308:
                raise self.source.error(key, f"expected a finite number but got {brief(raw)}.")
            return repr(raw if isinstance(raw, int) else float(raw)), number(float(raw))
        if not isinstance(raw, str):
            raise self.source.error(key, f"expected a number or a formula in quotes but got {brief(raw)}.")
        if (raw, key) not in self._flat:
            self._flat[raw, key] = self.flat(key, raw, self.written(key, raw))
        return raw, self._flat[raw, key]

    def written(self, key: Key, text: str) -> Expr:
        with self.blaming(key, text):
            return parse_written(text, dates=self.calendar is not None)

    def flat_size(self, key: Key, text: str, written: Expr) -> int:
        with self.blaming(key, text):
            return self._context.flat_size(written)

    def flat(self, key: Key, text: str, written: Expr) -> Expr:
        with self.blaming(key, text):
            if self.groups.members and self._context.flat_size(written) > input_sizes.EXPANDED_OPERATIONS:
                raise FormulaError(
                    f"with its sums written out, it has over {input_sizes.EXPANDED_OPERATIONS:,} operations"
                )
            expr = checked(self._context.flat(written, binding_of(key)))
            if self.calendar is None and DATE.search(text) and any(part.op == "step" for part in walk([expr])):
                raise FormulaError(NEEDS_START)
        return expr

    @contextmanager
    def blaming(self, key: Key, text: str) -> Iterator[None]:
        try:
            yield
        except FormulaError as error:
            raise self.source.error(key, f"in {brief(text)}: {str(error).rstrip('.')}.".replace("?.", "?")) from None

    def _time_of_date(self, text: str) -> float:
        if self.calendar is None:
            raise FormulaError(NEEDS_START)
        try:
            return self.calendar.time_of(datetime.datetime.fromisoformat(text))
        except ValueError:
            raise FormulaError(f"there is no date {text}") from None

    def _call(self, name: str, argument: Expr) -> Expr:
        """I(t) is I. A series may also be read at another time."""
        kind = self.kinds.get(name)
        if argument is TIME and kind in ("state", "control", "definition", "costate"):
            return symbol(name)
        is_shifted = "t" in names(argument) and derivative(argument, "t") is ONE
        if (
            name in self.series
            and is_shifted
            and all(self.kinds.get(n) in ("time", "parameter") for n in names(argument))
        ):
            return self.series[name].at(argument)
        if kind in ("state", "control", "definition") and is_shifted:
            raise FormulaError(_DELAY.format(name=name, argument=printed(argument)))
        if kind == "state" and not names(argument):
            raise FormulaError(
                f"{name}({printed(argument)}) is no formula. Make the initial value a parameter, and use that"
            )
        if kind and "t" in names(argument):
            raise FormulaError(f"'{name}' is a {kind}, and not a function. For one of time, add it under [definitions]")
        raise not_a_function(name)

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
                allowed = ", ".join("t" if k == "time" else f"{k}s" for k in kinds if k != "definition") or "numbers"
                raise self.source.error(
                    key, f"{brief(text)} depends on the {self.kinds[name]} '{name}', but may use only {allowed}."
                )
        for step in (part for part in walk([expr]) if part.op == "step"):
            for name in sorted(names(step) - {"t"}):
                if self.kinds[name] != "parameter":
                    raise self.source.error(key, _ON_A_STATE.format(kind=self.kinds[name], name=name))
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

    def fixed_number(self, key: Key, raw: object) -> float:
        """A constant that names no parameter, since it could not follow one."""
        if type(raw) is float and math.isfinite(raw):
            return raw
        return self.value(self.formula(key, raw, ()))

    def time(self, key: Key, raw: object, *, fixed: bool = False) -> float:
        """A date, or else a constant, which names no parameter if it is `fixed`."""
        text = raw.isoformat() if isinstance(raw, datetime.date) else raw
        if not isinstance(text, str) or not re.fullmatch(rf"{DATE.pattern}([T ][0-9][-+:.0-9Z]*)?", text.strip()):
            return self.fixed_number(key, raw) if fixed else self.constant(key, raw)
        with self.blaming(key, text):
            return self._time_of_date(text.strip())

    def bound(self, key: Key, raw: object) -> float:
        """A constant, or inf."""
        if isinstance(raw, str) and re.fullmatch(r"[-+]?inf", raw) and "inf" not in self.kinds:
            return float(raw)
        return self.constant(key, raw)

    def interval(
        self, key: Key, raw: object, read: Callable[[Key, object], float] | None = None
    ) -> tuple[float, float]:
        if not isinstance(raw, list | tuple) or len(raw) != 2:
            raise self.source.error(key, f"expected [low, high] but got {brief(raw)}.")
        low, high = ((read or self.constant)(key, end) for end in raw)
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
