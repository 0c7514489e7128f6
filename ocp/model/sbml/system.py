"""What an SBML model says, as formulas under names that a model file allows."""

from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter

from ocp.formulas.expression import Expr, names, symbol
from ocp.model.sbml.document import Refusal


@dataclass
class Variable:
    """A species, parameter, compartment or reaction. It is filled in as the source is read.

    With a `rate` it is a state. A `rule` gives its value at all times. With neither, it stays at `initial`.
    `place` is where the source declares it, and `formula_place` where it has the rule or the rate.
    """

    kind: str
    place: str
    description: str = ""
    unit: str = ""
    assumed: str = ""
    comments: list[str] = field(default_factory=list)
    initial: Expr | None = None
    rule: Expr | None = None
    rate: Expr | None = None
    formula_place: str = ""

    def formulas(self) -> list[Expr]:
        return [formula for formula in (self.initial, self.rule, self.rate) if formula is not None]


@dataclass(frozen=True)
class Event:
    """`armed` says that a trigger which holds at t = 0 fires then. `uses_trigger_time` and `persistent` are SBML's."""

    place: str
    trigger: Expr
    delay: Expr
    assignments: dict[str, Expr]
    armed: bool
    persistent: bool
    uses_trigger_time: bool


@dataclass
class System:
    """`omissions` has a sentence for each part of the source that is left out.

    `unread_events` has the variables that each event sets whose formulas cannot be translated, and the cause.
    """

    variables: dict[str, Variable] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)
    unread_events: list[tuple[list[str], Refusal]] = field(default_factory=list)
    omissions: list[str] = field(default_factory=list)
    taken: set[str] = field(default_factory=set)
    last_event_time: float = 0.0

    def new_name(self, wanted: str) -> str:
        while wanted in self.taken:
            wanted += "_"
        self.taken.add(wanted)
        return wanted

    def named_start(self, name: str, start: Expr) -> Expr:
        """A parameter that holds this variable's value at t = 0. It is added unless `start` is one already."""
        if start.op == "symbol":
            return start
        variable, parameter = self.variables[name], self.new_name(f"{name}_0")
        description = f"{variable.description or name} at the start"
        self.variables[parameter] = Variable("parameter", variable.place, description, variable.unit, initial=start)
        return symbol(parameter)

    def ordered(self, formulas: dict[str, Expr]) -> list[str]:
        """The names of these formulas, each after those that it uses."""
        needs = {name: sorted(names(formula) & formulas.keys()) for name, formula in formulas.items()}
        try:
            return list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            cycle = error.args[1][::-1]
            where = self.variables[cycle[0]].place
            raise Refusal(f"{where}: these are defined in a cycle: {' -> '.join(cycle)}") from None

    def rules(self) -> dict[str, Expr]:
        return {name: variable.rule for name, variable in self.variables.items() if variable.rule is not None}

    def states(self) -> list[str]:
        return [name for name, variable in self.variables.items() if variable.rate is not None]

    def used(self) -> set[str]:
        """The names that some formula reads."""
        formulas = [formula for variable in self.variables.values() for formula in variable.formulas()]
        for event in self.events:
            formulas += [event.trigger, event.delay, *event.assignments.values()]
        return names(*formulas)

    def dependents(self, roots: set[str]) -> set[str]:
        """These names, and every variable whose rule leads to one of them."""
        found, rules = set(roots), self.rules()
        for name in self.ordered(rules):
            if names(rules[name]) & found:
                found.add(name)
        return found
