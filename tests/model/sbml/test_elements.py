import math
import re
import tomllib

import libsbml
import pytest

import ocp


@pytest.mark.parametrize("level", [(2, 4), (3, 1), (3, 2)])
def test_an_si_epidemic_is_logistic(new_draft, level):
    draft = new_draft(*level)
    draft.species("S", 99)
    draft.species("I", 1)
    draft.function("mass_action", "lambda(k, a, b, k*a*b)")
    reaction = draft.reaction("infection", "town*mass_action(beta, S, I)", S=-1, I=1)
    reaction.setFast(False)
    law = reaction.getKineticLaw()
    beta = law.createParameter() if level[0] == 2 else law.createLocalParameter()
    beta.setId("beta")
    beta.setValue(0.01)
    assert draft.at(5)["I"] == pytest.approx(100 / (1 + 99 * math.exp(-5)))
    tables = tomllib.loads(draft.text())
    assert tables["definitions"] == {"infection": "beta*S*I"}
    assert tables["equations"] == {"S": "-infection", "I": "infection"}


def test_a_local_parameter_hides_the_global_one(decay):
    local = decay.model.getReaction(0).getKineticLaw().createLocalParameter()
    local.setId("k")
    local.setValue(2)
    assert decay.at(1)["I"] == pytest.approx(10 * math.exp(-2))


def test_concentrations_amounts_and_boundary_species_in_a_compartment_of_size_four(draft):
    draft.town.setSize(4)
    draft.species("A", 8)
    draft.species("B", 0, only_amount=True)
    draft.species("C", 12, boundary=True)
    draft.reaction("turn", "C*A", A=-1, B=2, C=-1)
    end = draft.at(1)
    assert end["A"] == pytest.approx(2 * math.exp(-3 / 4))
    assert end["B"] == pytest.approx(16 * (1 - math.exp(-3 / 4)))


def test_a_conversion_factor_and_an_assigned_stoichiometry_scale_the_change(decay):
    decay.parameter("factor", 3)
    decay.model.setConversionFactor("factor")
    decay.model.getReaction(0).getReactant(0).setId("count")
    decay.initial("count", "4*k")
    assert decay.at(1)["I"] == pytest.approx(10 * math.exp(-3))


def test_initial_assignments_follow_the_parameters(decay):
    decay.species("S", 0)
    decay.parameter("N", 1000)
    decay.parameter("doubled")
    decay.rule("doubled", "2*I + time")
    decay.initial("S", "N - doubled")
    states = decay.load().with_values(N=500, I_0=20).states
    assert (states["S"].value, states["I"].value) == (460, 20)


def test_a_copy_of_an_initial_value_gives_way_to_the_value(draft):
    draft.parameter("k", 2)
    draft.parameter("ModelValue_1", 0).setName("Initial for k")
    draft.initial("ModelValue_1", "k")
    draft.integral("ModelValue_1")
    assert "ModelValue" not in draft.text()
    assert draft.at(1, k=3)["x"] == pytest.approx(3)


def test_only_reserved_names_change(draft):
    for name, value in {"t": 2, "t_": 3, "lambda_x": 5, "horizon": 7, "step": 11}.items():
        draft.parameter(name, value)
    draft.integral("t*t_*lambda_x*horizon*step*time")
    assert draft.at(1)["x"] == pytest.approx(2310 / 2)
    assert set(draft.load().parameters) == {"t__", "t_", "lambda_x_", "horizon_", "step"}
    assert "t__ = 2  # 't' in the source" in draft.text()


def test_a_parameter_named_pi_is_not_the_constant(draft):
    draft.parameter("pi", 2)
    draft.integral("pi*placeholder")
    rate = draft.model.getRule(0).getMath()
    rate.getChild(1).setType(libsbml.AST_NAME)
    rate.getChild(1).setName("pi")
    assert draft.at(1)["x"] == pytest.approx(2 * math.pi)


def test_names_and_credit_are_kept_as_text(decay):
    name = 'a "name"\\ \'\'\' """\n[cost]\nburden = "I" # β'
    decay.model.setName(name)
    decay.model.getSpecies(0).setName(name)
    decay.model.setNotes(f'<p xmlns="http://www.w3.org/1999/xhtml">{name} &amp; more</p>')
    decay.model.setMetaId("meta")
    paper = libsbml.CVTerm(libsbml.MODEL_QUALIFIER)
    paper.setModelQualifierType(libsbml.BQM_IS_DESCRIBED_BY)
    paper.addResource("urn:example:paper")
    decay.model.addCVTerm(paper)
    model = decay.load()
    assert model.title == model.states["I"].description == " ".join(name.split())
    assert "urn:example:paper" in model.source
    assert "cost" not in model.to_dict()
    assert "β & more" in decay.text()
    assert model.horizon.assumed


def test_the_hints_work_once_they_are_uncommented(decay):
    text = re.sub(r"^# (?=\[|\w+ = )", "", decay.text(), flags=re.MULTILINE)
    model = ocp.Model.from_dict(tomllib.loads(text))
    assert list(model.controls) == ["u"]
    assert model.cost.burden.text == "I"
