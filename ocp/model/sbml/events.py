"""Events at fixed times, turned into definitions that step in time."""

import math
from dataclasses import dataclass
from functools import reduce

from ocp.formulas.expression import COMPARISONS, ONE, TIME, ZERO, Expr, fold, names, node, number, terms, total
from ocp.formulas.numeric import evaluate
from ocp.model.sbml.document import Refusal
from ocp.model.sbml.logic import HOLDS, both, choice, compared, replaced
from ocp.model.sbml.system import Event, System

_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}


@dataclass(frozen=True)
class Firing:
    """An event that takes effect at `time`, with the values at `read_time`, if the parameters meet its `condition`."""

    event: Event
    time: Expr
    read_time: Expr
    condition: Expr


@dataclass(frozen=True)
class Step:
    firing: Firing
    value: Expr


def replace_events(system: System) -> None:
    timeline = _Timeline(system)
    refused = list(system.unread_events)
    firings = []
    for event in system.events:
        try:
            firing = timeline.firing(event)
        except Refusal as refusal:
            refused.append((list(event.assignments), refusal))
            continue
        if firing is None:
            system.omissions.append(f"{event.place}: left out, since its trigger never turns true from t = 0 on")
        else:
            firings.append(firing)
    _drop_recorders(system, refused)

    changed = [name for name in system.variables if any(name in firing.event.assignments for firing in firings)]
    for name in changed:
        timeline.initial[name] = system.named_start(name, timeline.initial[name])
    for firing in sorted(firings, key=lambda firing: timeline.value(firing.time)):
        timeline.add(firing, firings)
        system.last_event_time = timeline.value(firing.time)
    order_can_change = len(firings) > 1 and bool(names(*(firing.time for firing in firings)))
    for name in changed:
        timeline.define(name)
        if order_can_change:
            system.variables[name].comments.append("assumes that the events' times keep their order")


def _drop_recorders(system: System, refused: list[tuple[list[str], Refusal]]) -> None:
    """An event that only records something, such as the time of the peak, is no reason to refuse the model."""
    used = system.used()
    for targets, refusal in refused:
        for name in targets:
            variable = system.variables.get(name)
            if variable and (name in used or variable.kind != "parameter" or variable.rate is not None):
                raise refusal
            system.variables.pop(name, None)
        system.omissions.append(f"{refusal}. It is left out with {', '.join(targets)}, which no formula uses")


class _Timeline:
    """The values that events give each variable, in the order that the source's parameters put them in."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.states = set(system.states())
        self.steps: dict[str, list[Step]] = {name: [] for event in system.events for name in event.assignments}
        self.rules: dict[str, Expr] = {}
        rules = system.rules()
        for name in system.ordered(rules):
            self.rules[name] = replaced(rules[name], self.rules)
        self.initial = {name: v.initial for name, v in system.variables.items() if v.initial is not None}
        self.values: dict[str, float] = {}
        for name in system.ordered(self.initial):
            self.values[name] = self.value(self.initial[name])

    def value(self, expr: Expr) -> float:
        def visit(part: Expr, args: list[float]) -> float:
            if part.op in COMPARISONS:
                return float(HOLDS[part.op](*args))
            if part.op == "choice":
                return args[1] if args[0] else args[2]
            return float(evaluate([node(part.op, *map(number, args)) if args else part], self.values)[0])

        return fold([expr], visit)[0]

    def firing(self, event: Event) -> Firing | None:
        """When the event fires, or None if it never does."""
        for name, formula in event.assignments.items():
            if name in self.states:
                raise Refusal(f"{event.place}: it makes the state '{name}' jump, which is not supported")
            if name in self.rules:
                raise Refusal(f"{event.place}: it sets '{name}', which also has an assignment rule")
            self._written_out(formula, self.states, f"{event.place}: the value that it gives '{name}'")
        varying = self.states | self.steps.keys()
        trigger = self._written_out(event.trigger, varying, f"{event.place}: its trigger")
        delay = self._written_out(event.delay, varying | {"t"}, f"{event.place}: its delay")

        parts = _conjuncts(trigger)
        conditions = [part for part in parts if "t" not in names(part)]
        bounds = [_bound_on_time(part, event) for part in parts if "t" in names(part)]
        starts = [(op, time) for op, time in bounds if op in (">", ">=")]
        ends = [(op, time) for op, time in bounds if op in ("<", "<=")]
        if not all(math.isfinite(self.value(time)) for _, time in bounds) or not 0 <= self.value(delay) < math.inf:
            raise Refusal(f"{event.place}: its time is undefined, or its delay is negative")
        if ends and delay is not ZERO and not event.persistent:
            raise Refusal(f"{event.place}: a delayed event that can be called off is not supported")

        started = all(HOLDS[op](0, self.value(time)) for op, time in starts)
        if started and not event.armed:
            return None
        start = ZERO if started else reduce(lambda a, b: node("max", a, b), (time for _, time in starts))
        is_open = any(op == ">" and self.value(time) == self.value(start) for op, time in starts)
        for op, end in ends:
            is_instant = op == "<=" and end is start and not is_open
            if not is_instant:
                conditions.append(compared("<" if is_open else op, start, end))
        time = start + delay
        return Firing(event, time, start if event.uses_trigger_time else time, reduce(both, conditions, ONE))

    def _written_out(self, formula: Expr, forbidden: set[str], what: str) -> Expr:
        formula = replaced(formula, self.rules)
        for name in sorted(names(formula) & forbidden):
            kind = "the state " if name in self.states else ""
            raise Refusal(
                f"{what} depends on {kind}'{name}'. Only events at fixed times, to fixed values, are supported"
            )
        return formula

    def add(self, firing: Firing, firings: list[Firing]) -> None:
        """Firings are added in the order of their times."""
        event, read_time = firing.event, self.value(firing.read_time)
        formulas = {name: replaced(formula, self.rules) for name, formula in event.assignments.items()}
        read = names(*formulas.values()) & self.steps.keys()
        for other in firings:
            if other is not firing:
                self._refuse_clash(firing, other, read)

        before = {"t": firing.read_time} | {name: self._before(name, read_time) for name in read}
        for name, formula in formulas.items():
            value = choice(firing.condition, replaced(formula, before), self._before(name, math.inf))
            self.steps[name].append(Step(firing, value))

    def _refuse_clash(self, firing: Firing, other: Firing, read: set[str]) -> None:
        """Refuse two events whose result depends on which of them comes first at one and the same time."""
        for name in other.event.assignments:
            times = [firing.read_time] if name in read else []
            times += [firing.time] if name in firing.event.assignments else []
            coincide = any(self.value(time) == self.value(other.time) for time in times)
            if coincide and self.value(firing.condition) and self.value(other.condition):
                cause = f"another event ({other.event.place}) sets '{name}' at the same time"
                raise Refusal(f"{firing.event.place}: {cause}, and an order among such events is not supported")

    def _before(self, name: str, time: float) -> Expr:
        earlier = [step.value for step in self.steps[name] if self.value(step.firing.time) < time]
        return earlier[-1] if earlier else self.initial[name]

    def define(self, name: str) -> None:
        variable, steps = self.system.variables[name], self.steps[name]
        values = [self.initial[name], *(step.value for step in steps)]
        rule = values[-1]
        for step, earlier in reversed(list(zip(steps, values, strict=False))):
            rule = choice(compared("<", TIME, step.firing.time), earlier, rule)
        variable.initial, variable.rule, variable.formula_place = None, rule, variable.place


def _conjuncts(condition: Expr) -> list[Expr]:
    if condition.op == "choice" and condition.args[2] is ZERO:
        return [*_conjuncts(condition.args[0]), *_conjuncts(condition.args[1])]
    return [condition]


def _bound_on_time(condition: Expr, event: Event) -> tuple[str, Expr]:
    """`t - a > b` as `>` and `a + b`."""
    if condition.op in COMPARISONS:
        parts = terms(node("sub", *condition.args))
        timed = [part for part in parts if "t" in names(part)]
        rest = [part for part in parts if part not in timed]
        if timed == [TIME]:
            return condition.op, total(-part for part in rest)
        if timed == [-TIME]:
            return _MIRRORED[condition.op], total(rest)
    raise Refusal(f"{event.place}: its trigger is not a fixed time. Only triggers such as `time >= 30` are supported")
