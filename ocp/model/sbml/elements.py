"""The elements of an SBML model, read into a System."""

import math
from collections import ChainMap
from collections.abc import Iterator
from typing import Any

from ocp.formulas.expression import ONE, ZERO, Expr, number, symbol
from ocp.formulas.functions import RESERVED_FUNCTIONS
from ocp.model.parts import costate
from ocp.model.sbml.document import Refusal, place
from ocp.model.sbml.mathml import Translator
from ocp.model.sbml.system import Event, System, Variable


def read_system(model: Any) -> System:
    reader = _Reader(model)
    reader.declare_all()
    reader.read_initial_values()
    reader.read_initial_assignments()
    reader.read_rules()
    reader.read_rates_of_species(reader.read_reactions())
    reader.read_events()
    for constraint in model.getListOfConstraints():
        reader.system.omissions.append(f"{place(constraint)}: left out. It does not change the dynamics")
    return reader.system


class _Reader:
    def __init__(self, model: Any) -> None:
        self.model = model
        self.system = System()
        self.translator = Translator(model)
        self.meanings: dict[str, Expr] = {}
        self.by_id: dict[str, Variable] = {}
        self.changing = {rule.getVariable() for rule in model.getListOfRules()} | {
            assignment.getVariable()
            for event in model.getListOfEvents()
            for assignment in event.getListOfEventAssignments()
        }
        self.assigned = self.changing | {assignment.getSymbol() for assignment in model.getListOfInitialAssignments()}
        states = [species.getId() for species in model.getListOfSpecies()]
        states += [rule.getVariable() for rule in model.getListOfRules() if rule.isRate()]
        self.forbidden = {"t", "horizon", *RESERVED_FUNCTIONS, *map(costate, states)}
        if model.getParameter("pi") is None or "pi" in self.changing:
            self.forbidden.add("pi")

    def formula(self, element: Any, where: str = "") -> Expr:
        return self.translator.formula(element.getMath(), self.meanings, where or place(element))

    def target(self, identifier: str, element: Any) -> Variable:
        if identifier not in self.by_id or self.by_id[identifier].kind == "reaction":
            raise Refusal(f"{place(element)}: '{identifier}' is not a species, a parameter or a compartment")
        return self.by_id[identifier]

    def declare_all(self) -> None:
        model = self.model
        references = [ref for reaction in model.getListOfReactions() for _, ref in _references(reaction) if ref.getId()]
        elements = [
            *model.getListOfSpecies(),
            *model.getListOfParameters(),
            *model.getListOfCompartments(),
            *model.getListOfReactions(),
            *references,
        ]
        self.system.taken = {"pi", *self.forbidden, *(element.getId() for element in elements)}
        for element in elements:
            identifier, kind = element.getId(), element.getElementName()
            if not identifier or identifier in self.meanings:
                raise Refusal(f"{place(element)}: its identifier is missing, or is used twice")
            is_plain_factor = kind == "speciesReference" or (kind == "compartment" and _value(element) is ONE)
            if is_plain_factor and identifier not in self.assigned:
                self.meanings[identifier] = _stated(element)
                continue
            name = self.system.new_name(identifier) if identifier in self.forbidden else identifier
            variable = self.by_id[identifier] = self.declare(element, name)
            self.meanings[identifier] = symbol(name)
            if name != identifier:
                variable.comments.append(f"'{identifier}' in the source, a name that model files reserve")

    def declare(self, element: Any, name: str) -> Variable:
        kind = element.getElementName()
        variable = self.system.variables[name] = Variable(kind, place(element), initial=_value(element))
        variable.description = element.getName() if element.getName() != name else ""
        if kind in ("parameter", "localParameter"):
            definition = self.model.getUnitDefinition(element.getUnits())
            variable.unit = (definition.getName() if definition else "") or element.getUnits()
        if kind == "compartment" and variable.initial is None and element.getId() not in self.assigned:
            variable.initial, variable.assumed = ONE, "the source gives no size"
        return variable

    def volume(self, species: Any) -> Expr:
        if self.model.getCompartment(species.getCompartment()) is None:
            raise Refusal(f"{place(species)}: unknown compartment '{species.getCompartment()}'")
        is_point = self.model.getCompartment(species.getCompartment()).getSpatialDimensionsAsDouble() == 0
        return ONE if is_point else self.meanings[species.getCompartment()]

    def read_initial_values(self) -> None:
        """A species keeps the meaning that it has in formulas: an amount, or else a concentration."""
        for species in self.model.getListOfSpecies():
            variable, volume = self.by_id[species.getId()], self.volume(species)
            is_amount = species.getHasOnlySubstanceUnits()
            if variable.initial is not None and is_amount != species.isSetInitialAmount():
                variable.initial = variable.initial * volume if is_amount else variable.initial / volume
            if volume is ONE or is_amount:
                continue
            variable.comments.append(f"a concentration: the amount over {volume.name}")
            if species.getCompartment() in self.changing and self.model.getRuleByVariable(species.getId()) is None:
                cause = f"a concentration in the compartment '{species.getCompartment()}', whose size changes,"
                raise Refusal(f"{place(species)}: {cause} is not supported")

    def read_initial_assignments(self) -> None:
        seen = set()
        for assignment in self.model.getListOfInitialAssignments():
            if assignment.getSymbol() in seen:
                raise Refusal(f"{place(assignment)}: it is the second one for '{assignment.getSymbol()}'")
            seen.add(assignment.getSymbol())
            self.target(assignment.getSymbol(), assignment).initial = self.formula(assignment)

    def read_rules(self) -> None:
        for rule in self.model.getListOfRules():
            if rule.isAlgebraic():
                raise Refusal(f"{place(rule)}: algebraic rules are not supported. Write it as an assignment rule")
            variable = self.target(rule.getVariable(), rule)
            if variable.formula_place:
                raise Refusal(f"{place(rule)}: it is the second rule for '{rule.getVariable()}'")
            variable.formula_place = place(rule)
            if rule.isRate():
                variable.rate = self.formula(rule)
            else:
                variable.rule, variable.initial = self.formula(rule), None

    def read_reactions(self) -> dict[str, Expr]:
        """The rate at which they change the amount of each species."""
        changes: dict[str, Expr] = {}
        for reaction in self.model.getListOfReactions():
            variable = self.by_id[reaction.getId()]
            variable.rule, variable.formula_place = self.kinetic_law(reaction), variable.place
            for _, reference in _references(reaction):
                if self.model.getSpecies(reference.getSpecies()) is None:
                    raise Refusal(f"{place(reaction)}: unknown species '{reference.getSpecies()}'")
            for identifier, coefficient in self.stoichiometry(reaction).items():
                rate, change = self.meanings[reaction.getId()], changes.get(identifier, ZERO)
                is_loss = coefficient.op == "number" and coefficient.value < 0
                changes[identifier] = (
                    change - number(-coefficient.value) * rate if is_loss else change + coefficient * rate
                )
        return changes

    def read_rates_of_species(self, changes: dict[str, Expr]) -> None:
        for species in self.model.getListOfSpecies():
            identifier, variable = species.getId(), self.by_id[species.getId()]
            if species.getBoundaryCondition():
                continue
            if identifier in changes and (variable.formula_place or species.getConstant()):
                raise Refusal(f"{place(species)}: reactions change it, though it is constant or has a rule")
            if identifier in changes or not (species.getConstant() or identifier in self.changing):
                change = self.conversion_factor(species) * changes.get(identifier, ZERO)
                variable.rate = change if species.getHasOnlySubstanceUnits() else change / self.volume(species)
                variable.formula_place = variable.place

    def kinetic_law(self, reaction: Any) -> Expr:
        law = reaction.getKineticLaw()
        if reaction.isSetFast() and reaction.getFast():
            raise Refusal(f"{place(reaction)}: fast reactions are not supported")
        if law is None:
            raise Refusal(f"{place(reaction)}: it has no kinetic law")
        local = {}
        for parameter in map(law.getParameter, range(law.getNumParameters())):
            identifier = parameter.getId()
            name = self.system.new_name(
                f"{identifier}_{reaction.getId()}" if identifier in self.system.taken else identifier
            )
            self.declare(parameter, name).comments.append(f"'{identifier}' of the reaction {reaction.getId()}")
            local[identifier] = symbol(name)
        return self.translator.formula(law.getMath(), ChainMap(local, self.meanings), place(reaction))

    def stoichiometry(self, reaction: Any) -> dict[str, Expr]:
        """The net coefficient of each species."""
        net: dict[str, Expr] = {}
        for sign, reference in _references(reaction):
            if reference.isSetStoichiometryMath():
                count = self.formula(reference.getStoichiometryMath(), place(reaction))
            else:
                count = self.meanings.get(reference.getId()) or _stated(reference)
            so_far = net.get(reference.getSpecies(), ZERO)
            if count.op == so_far.op == "number":
                net[reference.getSpecies()] = number(so_far.value + sign * count.value)
            else:
                net[reference.getSpecies()] = so_far + count if sign > 0 else so_far - count
        return net

    def conversion_factor(self, species: Any) -> Expr:
        identifier = species.getConversionFactor() or self.model.getConversionFactor()
        if identifier and identifier not in self.meanings:
            raise Refusal(f"{place(species)}: unknown conversion factor '{identifier}'")
        return self.meanings[identifier] if identifier else ONE

    def read_events(self) -> None:
        for event in self.model.getListOfEvents():
            if event.getNumEventAssignments() == 0:
                continue
            try:
                self.system.events.append(self.event(event))
            except Refusal as refusal:
                targets = [assignment.getVariable() for assignment in event.getListOfEventAssignments()]
                if not all(target in self.by_id for target in targets):
                    raise
                self.system.unread_events.append(([self.meanings[target].name for target in targets], refusal))

    def event(self, event: Any) -> Event:
        where, trigger = place(event), event.getTrigger()
        if trigger is None:
            raise Refusal(f"{where}: it has no trigger")
        assignments = {}
        for assignment in event.getListOfEventAssignments():
            self.target(assignment.getVariable(), assignment)
            assignments[self.meanings[assignment.getVariable()].name] = self.formula(assignment, where)
        return Event(
            where,
            self.formula(trigger, where),
            self.formula(event.getDelay(), where) if event.isSetDelay() else ZERO,
            assignments,
            armed=not trigger.getInitialValue(),
            persistent=trigger.getPersistent(),
            uses_trigger_time=event.getUseValuesFromTriggerTime(),
        )


def _references(reaction: Any) -> Iterator[tuple[int, Any]]:
    yield from ((-1, reference) for reference in reaction.getListOfReactants())
    yield from ((1, reference) for reference in reaction.getListOfProducts())


def _value(element: Any) -> Expr | None:
    """The number in the element's own attributes, if it has a finite one."""
    match element.getElementName():
        case "species" if element.isSetInitialAmount():
            value = element.getInitialAmount()
        case "species" if element.isSetInitialConcentration():
            value = element.getInitialConcentration()
        case "compartment" if element.isSetSize():
            value = element.getSize()
        case "parameter" | "localParameter" if element.isSetValue():
            value = element.getValue()
        case "speciesReference":
            value = element.getStoichiometry()
        case _:
            return None
    return number(value) if math.isfinite(value) else None


def _stated(element: Any) -> Expr:
    value = _value(element)
    if value is None:
        raise Refusal(f"{place(element)}: it has no finite value")
    return value
