"""What holds at t = 0, as formulas in parameters: a model file's initial values may use nothing else."""

from dataclasses import replace

from ocp.formulas.expression import ZERO, Expr, names
from ocp.model.sbml.document import Refusal
from ocp.model.sbml.logic import replaced
from ocp.model.sbml.system import System

# COPASI exports each reference to an initial value as one more parameter, named so.
ALIAS_PREFIX = "Initial for "


def separate_constants(system: System) -> None:
    """Turn the rules that never vary into parameters, and leave only parameters in the initial values."""
    _require_values(system)
    targets = {name for event in system.events for name in event.assignments}
    targets |= {name for set_by_event, _ in system.unread_events for name in set_by_event}
    varying = system.dependents({"t", *system.states(), *targets})
    for name, variable in system.variables.items():
        if variable.rule is not None and name not in varying and variable.kind not in ("reaction", "species"):
            variable.initial, variable.rule = variable.rule, None
    _rewrite_initial_values(system, {*system.states(), *system.rules(), *targets})
    _drop_aliases(system, targets)


def _require_values(system: System) -> None:
    needed = system.used() | {name for event in system.events for name in event.assignments}
    for name, variable in list(system.variables.items()):
        if variable.initial is None and variable.rule is None:
            if name in needed or variable.rate is not None:
                raise Refusal(f"{variable.place}: it has no finite value to start from")
            system.omissions.append(f"{variable.place}: left out, since it has no value and nothing uses it")
            del system.variables[name]


def _rewrite_initial_values(system: System, varying: set[str]) -> None:
    """Where S starts at N - I, the start of I becomes the parameter I_0, so that S follows a change to it."""
    formulas = {name: variable.formulas()[0] for name, variable in system.variables.items()}
    order = system.ordered(formulas)
    needed = names(*(v.initial for v in system.variables.values() if v.initial is not None))
    for name in reversed(order):
        if name in needed:
            needed |= names(formulas[name])

    at_start: dict[str, Expr] = {"t": ZERO}
    for name in order:
        variable, start = system.variables[name], replaced(formulas[name], at_start)
        if name in varying and name in needed:
            start = at_start[name] = system.named_start(name, start)
        if variable.initial is not None:
            variable.initial = start


def _drop_aliases(system: System, targets: set[str]) -> None:
    copies = {
        name: variable.initial
        for name, variable in system.variables.items()
        if variable.kind == "parameter" and variable.description.startswith(ALIAS_PREFIX)
        if variable.initial is not None and variable.initial.op == "symbol"
        if variable.rate is None and name not in targets
    }
    originals: dict[str, Expr] = {}
    for name in system.ordered(copies):
        originals[name] = replaced(copies[name], originals)
        del system.variables[name]
    for variable in system.variables.values():
        variable.initial, variable.rule, variable.rate = (
            formula and replaced(formula, originals) for formula in (variable.initial, variable.rule, variable.rate)
        )
    system.events = [
        replace(
            event,
            trigger=replaced(event.trigger, originals),
            delay=replaced(event.delay, originals),
            assignments={name: replaced(formula, originals) for name, formula in event.assignments.items()},
        )
        for event in system.events
    ]
