import json
import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ocp
from ocp.analysis.reproduction import value_for_r0
from ocp.formulas.numeric import evaluate
from ocp.formulas.parser import parse

FACTORS = st.floats(-1.5, 1.5).map(lambda decades: 10**decades)


def analysed(model, **options):
    return ocp.analyze(model, time_limit=0, **options)


def value_of(formula, **values):
    return evaluate([parse(formula)], values)[0]


def test_sir_has_r0_but_no_endemic_state(textbook):
    found = ocp.analyze(textbook("sir"))
    assert pytest.approx(2, rel=1e-12) == found.R0
    assert (found.disease_free, found.endemic) == ({"S": 1000, "I": 0, "R": 0}, ())
    assert any("family" in note for note in found.notes)
    assert found.elasticities == {"R0": pytest.approx({"beta": 1, "gamma": -1, "D": 1})}
    assert value_of(found.controlled_R0_formula, beta=3, gamma=7, u=0.2, S=5, R=0) == pytest.approx(0.8 * 3 / 7)


@pytest.mark.parametrize("immune", [0, 300])
@pytest.mark.parametrize("latent", [False, True])
@pytest.mark.parametrize(
    ("incidence", "counted"),
    [("beta*S*I/N", True), ("beta*S*I/N", False), ("beta*S*I/(S + E + I + R)", True), ("b*S*I", True)],
)
def test_a_closed_population_has_one_r0_however_it_is_written(incidence, counted, latent, immune):
    first = "E" if latent else "I"
    equations = {"S": "-new", "E": "new - sigma*E", "I": f"{'sigma*E' if latent else 'new'} - gamma*I", "R": "gamma*I"}
    states = {"S": f"0.99*N - {immune}", "E": "0.006*N", "I": "0.004*N" if latent else "0.01*N", "R": immune}
    kept = [name for name in states if (latent or name != "E") and (counted or name != "R")]
    data = {
        "horizon": 1,
        "parameters": {"beta": 0.6, "sigma": 0.3, "gamma": 0.2, "N": 1000, "b": "beta/N"},
        "states": {name: states[name] for name in kept},
        "definitions": {"new": incidence if latent else incidence.replace("E + ", "")},
        "equations": {name: equations[name] for name in kept},
        "epidemic": {"infected": sorted({first, "I"}), "new_infections": {first: "new"}},
    }
    found = analysed(ocp.Model.from_dict(data))
    assert pytest.approx(3 * (1 - immune / 1000)) == found.R0
    assert found.elasticities["R0"]["N"] == pytest.approx(immune / (1000 - immune))
    assert f"the initial {'E + I' if latent else 'I'} counted in S" in found.notes[0]


def test_the_infected_return_to_their_own_group_and_bacteria_to_none():
    gains = {f"I{i}": f"S{i}*(b*(I1 + I2)/(S1 + S2 + I1 + I2) + w*B)" for i in (1, 2)}
    equations = {f"S{i}": "-" + gains[f"I{i}"] for i in (1, 2)} | {x: f"{gain} - g*{x}" for x, gain in gains.items()}
    data = {
        "horizon": 1,
        "parameters": {"b": 0.3, "w": 1e-4, "g": 0.2, "shed": 0.1},
        "states": {"S1": 90, "I1": 10, "S2": 870, "I2": 30, "B": 5000},
        "equations": equations | {"B": "shed*(I1 + I2) - B/2"},
        "epidemic": {"infected": ["I1", "I2", "B"], "new_infections": gains},
    }
    found = analysed(ocp.Model.from_dict(data))
    assert found.disease_free == pytest.approx({"S1": 100, "I1": 0, "S2": 900, "I2": 0, "B": 0})
    assert pytest.approx((0.3 + 1e-4 * 1000 * 0.1 * 2) / 0.2) == found.R0
    assert "I1 counted in S1, I2 counted in S2, B set to zero" in found.notes[0]


def test_the_formula_under_controls_also_holds_without_vaccination(textbook):
    equations = {"S": "-incidence - v*S", "R": "gamma*I + v*S"}
    formula = ocp.analyze(textbook("sir", controls={"v": [0, 0.1]}, equations=equations)).controlled_R0_formula
    assert value_of(formula, beta=3, gamma=7, u=0.2, v=0, S=5, R=0) == pytest.approx(0.8 * 3 / 7)


def test_an_outbreak_that_outruns_vaccination_is_not_hidden_by_r0(textbook):
    found = analysed(textbook("sir", equations={"S": "-incidence - S/100", "R": "gamma*I + S/100"}))
    assert found.R0 == 0
    assert any("taken at them is 2, so an outbreak can still grow" in note for note in found.notes)


def test_closed_hosts_and_vectors_keep_their_totals():
    gains = {"Ih": "0.15*Sh*Iv/1000", "Iv": "0.12*Sv*Ih/1000"}
    equations = {"Sh": "-" + gains["Ih"], "Sv": f"(Sv + Iv)/10 - {gains['Iv']} - Sv/10"}
    data = {
        "horizon": 1,
        "states": {"Sh": 950, "Ih": 50, "Sv": 4900, "Iv": 100},
        "equations": equations | {x: f"{gain} - {x}/10" for x, gain in gains.items()},
        "epidemic": {"infected": list(gains), "new_infections": gains},
    }
    found = analysed(ocp.Model.from_dict(data))
    assert pytest.approx(math.sqrt(1.5 * 1.2 * 5)) == found.R0
    assert found.disease_free_equilibrium.eigenvalues == (pytest.approx(0.2), 0, pytest.approx(-0.4))


def test_a_constant_control_scales_r0(textbook):
    assert pytest.approx(1.5) == analysed(textbook("sir"), controls={"u": 0.25}).R0
    found = analysed(textbook("sir", policies={"half": {"u": 0.5}, "ramp": {"u": "t/100"}}))
    assert found.controlled_R0 == pytest.approx({"u = 1": 0, "policy half": 1})


def test_a_control_that_is_off_at_a_parameter_follows_it(textbook):
    model = textbook("sir", parameters={"usual": 0.2}, controls={"u": {"bounds": [0, 1], "off": "usual"}})
    assert analysed(model).elasticities["R0"]["usual"] == pytest.approx(-0.2 / 0.8)


@settings(max_examples=25, deadline=None)
@given(FACTORS, FACTORS, FACTORS, FACTORS, st.sampled_from([1e-3, 1, 1e6]))
def test_seir_with_births_follows_its_closed_form(textbook, a, b, c, d, unit):
    beta, sigma, gamma, mu, N = 0.0009 * a / unit, 0.2 * b, 0.1 * c, 1e-4 * d, 1000 * unit
    values = {"beta": beta, "sigma": sigma, "gamma": gamma, "mu": mu, "S": 0.9 * N, "E": 0.04 * N, "I": 0.06 * N}
    found = analysed(textbook("seir").with_values(values))
    r0 = beta * N * sigma / ((sigma + mu) * (gamma + mu))
    assert pytest.approx(r0, rel=1e-9) == found.R0
    assert found.disease_free == pytest.approx({"S": N, "E": 0, "I": 0, "R": 0, "C": 0})
    assert found.disease_free_equilibrium.stable == (r0 < 1)
    assert found.elasticities["R0"]["sigma"] == pytest.approx(mu / (sigma + mu), abs=1e-9)
    assert len(found.endemic) == (r0 > 1)
    if r0 > 1:
        I = mu * (r0 - 1) / beta
        expected = {"S": N / r0, "E": (gamma + mu) * I / sigma, "I": I, "R": gamma * I / mu}
        assert found.endemic[0].state == pytest.approx(expected, rel=1e-8)
        assert found.endemic[0].stable
        assert found.elasticities["I"]["beta"] == pytest.approx(1 / (r0 - 1), rel=1e-6)


def test_ross_macdonald_follows_its_closed_form(textbook):
    model = textbook("ross_macdonald")
    a, b, c, m, r, g = model.values.values()
    found, square = ocp.analyze(model), m * a**2 * b * c / (r * g)
    assert pytest.approx(math.sqrt(square)) == found.R0
    assert (found.F.tolist(), found.V.tolist()) == (
        [[0, m * a * b], [a * c, 0]],
        [[pytest.approx(r), 0], [0, pytest.approx(g)]],
    )
    expected = {"x": (square - 1) / (square + a * c / g), "y": (square - 1) / square * a * c / (g + a * c)}
    assert [x.state for x in found.endemic] == [pytest.approx(expected)]
    assert value_of(found.R0_formula, a=2, b=3, c=5, m=7, r=11, g=13) == pytest.approx(math.sqrt(7 * 4 * 15 / 143))


def test_a_backward_bifurcation_shows_both_endemic_states(textbook):
    found = analysed(textbook("backward"), bifurcation="beta=0.0001:0.001")
    # (0.4 - 0.0005 I)(1 + 0.02 I) = 0.6
    roots = sorted(np.roots([-1e-5, 0.0075, -0.2]), reverse=True)
    assert pytest.approx(0.5 / 0.7) == found.R0
    assert [(x.state["I"], x.stable) for x in found.endemic] == [
        (pytest.approx(roots[0]), True),
        (pytest.approx(roots[1]), False),
    ]
    assert found.elasticities["I (2)"]["r"] > 0 > found.elasticities["I"]["r"]
    diagram = found.bifurcation
    assert diagram.backward
    for beta, states in zip(diagram.values, diagram.endemic, strict=True):
        roots = np.roots([-0.02 * beta, 0.02 * (1000 * beta - 0.1) - beta, 1000 * beta - 0.7])
        positive = sorted(root.real for root in roots if not root.imag and root.real > 1e-6)
        assert sorted(x.state["I"] for x in states if x.state["I"] > 1e-6) == pytest.approx(positive, rel=1e-6)


def test_a_forward_bifurcation_is_not_called_backward(textbook):
    diagram = analysed(textbook("seir"), bifurcation="beta").bifurcation
    assert not diagram.backward
    assert diagram.R0.min() < 1 < diagram.R0.max()
    assert [len(states) for states in diagram.endemic] == (diagram.R0 > 1).tolist()


def test_each_of_two_strains_has_its_endemic_state():
    strains = {f"I{i}": f"b{i}*S*I{i}" for i in (1, 2)}
    found = ocp.analyze(
        ocp.Model.from_dict(
            {
                "horizon": 1,
                "parameters": {"b1": 3, "b2": 2},
                "states": {"S": 1, "I1": 0.1, "I2": 0.1},
                "equations": {"S": "1 - S - b1*S*I1 - b2*S*I2", **{x: f"{gain} - {x}" for x, gain in strains.items()}},
                "epidemic": {"infected": list(strains), "new_infections": strains},
            }
        )
    )
    assert (found.R0, value_of(found.R0_formula, b1=4, b2=5)) == pytest.approx((3, 5))
    assert [(x.state, x.stable) for x in found.endemic] == [
        (pytest.approx({"S": 1 / 3, "I1": 2 / 3, "I2": 0}), True),
        (pytest.approx({"S": 1 / 2, "I1": 0, "I2": 1 / 2}), False),
    ]


@pytest.mark.parametrize("name", ["malaria_awareness", "dengue_vaccination"])
def test_endemic_elasticities_match_central_differences(name):
    model = ocp.load(name)
    parameter = next(iter(model.parameters))
    up, down = (analysed(model.with_values({parameter: model.values[parameter] * f})) for f in (1.0001, 1 / 1.0001))
    found = analysed(model).elasticities
    for state, x in up.endemic[0].state.items():
        if x:
            slope = math.log(x / down.endemic[0].state[state]) / (2 * math.log(1.0001))
            assert found[state][parameter] == pytest.approx(slope, abs=1e-6)


def test_an_elasticity_that_would_upset_a_conserved_total_is_left_out(textbook):
    model = textbook("seir", parameters={"b": 0.0001}, equations={"S": "b*(S + E + I + R) - beta*S*I - mu*S"})
    found = analysed(model)
    assert set(found.elasticities["R0"]) == {"beta", "sigma", "gamma"}
    assert any("left out" in note and "mu, b" in note for note in found.notes)


def test_a_contour_holds_r0_at_each_point(textbook):
    [contour] = analysed(textbook("sir"), contour={"beta": (0, 1), "D": (1, 9)}).contours
    assert pytest.approx(np.outer(contour.ys, contour.xs)) == contour.R0


def test_a_contour_follows_the_disease_free_state_and_blanks_what_is_undefined():
    [contour] = analysed("dengue_vaccination", contour="k=1:5,mu_v=0:0.3").contours
    model = ocp.load("dengue_vaccination")
    printed = evaluate([model.printed.R0.expr], {**model.values, "k": contour.xs, "mu_v": contour.ys[1:, None]})[0]
    assert contour.R0[1:] == pytest.approx(printed, rel=1e-8)
    assert np.isnan(contour.R0[0]).all()


@pytest.mark.parametrize(
    ("tables", "reason"),
    [
        ({"epidemic": None}, "no [epidemic]"),
        ({"definitions": {"incidence": "(1 + t/100)*beta*S*I/N"}}, "depends on time"),
        ({"equations": {"S": "0.01*S - incidence"}}, "S grows without bound"),
        ({"equations": {"I": "incidence - gamma*I + 1"}}, "even with nobody infected"),
        ({"equations": {"I": "incidence - gamma*I + R/100"}}, "If R carries the infection"),
        ({"equations": {"I": "incidence"}}, "do not die out"),
        ({"definitions": {"incidence": "beta*S*sqrt(I)"}}, "no finite derivative"),
    ],
)
def test_a_model_without_r0_gets_a_reason_and_the_rest(textbook, tables, reason):
    found = ocp.analyze(textbook("sir", printed={"R0": "beta/gamma"}, **tables), contour="beta,D", bifurcation="beta")
    assert found.R0 is None
    assert reason in found.notes[0]
    assert (found.printed_R0, found.elasticities["printed_R0"]["D"]) == pytest.approx((2, 1))
    assert found.positivity["R"].status == "proved"
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["R0"] is None


def test_forcing_with_no_amplitude_leaves_r0(textbook):
    model = textbook("sir", parameters={"e": 0}, definitions={"incidence": "(1 + e*sin(t))*beta*S*I/N"})
    assert pytest.approx(2) == analysed(model).R0


def test_imported_infection_still_has_an_endemic_state(textbook):
    model = textbook("ross_macdonald", equations={"x": "0.01 - r*x"})
    assert [x.state["x"] for x in analysed(model).endemic] == [pytest.approx(0.5)]


def test_a_kink_at_zero_infected_is_taken_from_above(textbook):
    assert pytest.approx(2) == analysed(textbook("sir", definitions={"incidence": "beta*S*max(0, I)/N"})).R0


def test_a_state_that_can_go_negative_is_shown_with_a_point(textbook):
    checks = analysed(
        textbook("sir", equations={"S": "-incidence - 3*u", "R": "gamma*I*(S - I)^2 + S*S - S*S"})
    ).positivity
    assert {name: check.status for name, check in checks.items()} == {"S": "refuted", "I": "proved", "R": "not refuted"}
    assert checks["S"].rate == pytest.approx(-3 * checks["S"].point["u"])


def test_the_value_for_an_r0_inverts_the_closed_form(textbook):
    model = textbook("ross_macdonald")
    for r0 in (0.01, 1, 400):
        assert value_for_r0(model, "m", r0) == pytest.approx(r0**2 * 0.02 * 0.1 / (0.09 * 0.2), rel=1e-9)
    assert value_for_r0(textbook("sir"), "D", 3) == pytest.approx(6)


@pytest.mark.parametrize(
    ("parameter", "r0", "message"),
    [
        ("k", 2, "does not depend"),
        ("gamma", 2, "no value of 'gamma'"),
        ("bta", 2, "Did you mean 'beta'"),
        ("r", -1, "not negative"),
    ],
)
def test_an_r0_out_of_reach_is_refused(textbook, parameter, r0, message):
    with pytest.raises(ocp.InputError, match=message):
        value_for_r0(textbook("backward"), parameter, r0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"contour": "beta"}, "NAME,NAME"),
        ({"contour": "beta,beta"}, "two different"),
        ({"contour": "beta,gama"}, "Did you mean 'gamma'"),
        ({"bifurcation": "beta=2:1"}, "LOW below HIGH"),
        ({"controls": {"u": 2}}, "within"),
        ({"controls": {"v": 0}}, "not a control"),
        ({"time_limit": math.nan}, "time limit"),
    ],
)
def test_bad_options_are_refused(textbook, options, message):
    with pytest.raises(ocp.InputError, match=message):
        ocp.analyze(textbook("sir"), **{"time_limit": 0, **options})


def test_an_analysis_pickles_and_prints(textbook):
    found = pickle.loads(pickle.dumps(analysed(textbook("backward"))))
    assert "endemic 2 (unstable)" in repr(found)
