import libsbml
import pytest

import ocp
from ocp.model.sbml.conversion import convert


def set_math(element, formula):
    tree = libsbml.parseL3Formula(formula)
    assert tree is not None, libsbml.getLastParseL3Error()
    element.setMath(tree)


class Draft:
    """A small SBML model that a test adds to. It starts with the compartment `town`, of size 1."""

    def __init__(self, folder, level=3, version=2):
        self.document = libsbml.SBMLDocument(level, version)
        self.model = self.document.createModel()
        self.path = folder / "model.xml"
        self.town = self.model.createCompartment()
        self.town.setId("town")
        self.town.setSize(1)
        self.town.setConstant(True)

    def species(self, name, amount, only_amount=False, boundary=False):
        species = self.model.createSpecies()
        species.setId(name)
        species.setCompartment("town")
        species.setInitialAmount(amount)
        species.setHasOnlySubstanceUnits(only_amount)
        species.setBoundaryCondition(boundary)
        species.setConstant(False)
        return species

    def parameter(self, name, value=None):
        parameter = self.model.createParameter()
        parameter.setId(name)
        parameter.setConstant(False)
        if value is not None:
            parameter.setValue(value)
        return parameter

    def reaction(self, name, law, **coefficients):
        reaction = self.model.createReaction()
        reaction.setId(name)
        reaction.setReversible(False)
        for species, coefficient in coefficients.items():
            reference = reaction.createProduct() if coefficient > 0 else reaction.createReactant()
            reference.setSpecies(species)
            reference.setStoichiometry(abs(coefficient))
            reference.setConstant(True)
        if law:
            set_math(reaction.createKineticLaw(), law)
        return reaction

    def rule(self, name, formula, kind="Assignment"):
        rule = getattr(self.model, f"create{kind}Rule")()
        rule.setVariable(name)
        set_math(rule, formula)

    def integral(self, formula):
        """The state x, which starts at 0 and grows at this rate."""
        self.parameter("x", 0)
        self.rule("x", formula, "Rate")

    def initial(self, name, formula):
        assignment = self.model.createInitialAssignment()
        assignment.setSymbol(name)
        set_math(assignment, formula)

    def function(self, name, formula):
        function = self.model.createFunctionDefinition()
        function.setId(name)
        set_math(function, formula)

    def event(self, trigger, delay=None, initially=True, at_trigger=True, persistent=True, **values):
        event = self.model.createEvent()
        event.setId(f"event{self.model.getNumEvents()}")
        event.setUseValuesFromTriggerTime(at_trigger)
        set_math(event.createTrigger(), trigger)
        event.getTrigger().setInitialValue(initially)
        event.getTrigger().setPersistent(persistent)
        if delay:
            set_math(event.createDelay(), delay)
        for name, formula in values.items():
            assignment = event.createEventAssignment()
            assignment.setVariable(name)
            set_math(assignment, formula)

    def save(self):
        self.path.write_text(libsbml.writeSBMLToString(self.document), encoding="utf-8")
        return self.path

    def text(self):
        return convert(self.save())

    def load(self):
        file = self.path.with_suffix(".toml")
        file.write_text(self.text(), encoding="utf-8")
        return ocp.load(file)

    def at(self, time, **values):
        return ocp.simulate(self.load().with_values(values, horizon=time)).trajectory.iloc[-1]


@pytest.fixture
def draft(tmp_path):
    return Draft(tmp_path)


@pytest.fixture(scope="session")
def new_draft(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sbml")
    return lambda *level: Draft(folder, *level)


@pytest.fixture
def decay(draft):
    """I' = -k I from 10, with k = 0.5."""
    draft.species("I", 10)
    draft.parameter("k", 0.5)
    draft.reaction("recovery", "town*k*I", I=-1)
    return draft
