import functools
import pickle
import subprocess
import tomllib
from pathlib import Path

import numpy as np
import pytest
import sympy
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import ocp
from ocp.formulas.algebra import from_sympy, to_sympy
from ocp.formulas.expression import fold, names, node, number, symbol, walk
from ocp.formulas.numeric import evaluate
from ocp.formulas.parser import parse
from ocp.formulas.printing import text
from ocp.model.bundle import bundled
from ocp.model.conditions import stated_conditions

ROOT = Path(__file__).parents[2]
MODELS = {name: ocp.load(name) for name in bundled()}
MISPRINTS = {
    "dengue_information": {"E", "I1", "I2", "u2", "u3"},
    "malaria_awareness": {"SH1", "IH", "IM", "u3"},
    "dengue_sis": {"Iv", "b"},
    "vector_saturated": {"Ih", "Sv", "Iv", "u1"},
    "dengue_vaccination": set(),
}
STATED = [
    (name, table, key)
    for name in bundled()
    for table in ("adjoints", "controls")
    for key in getattr(MODELS[name].pontryagin, table)
]


def with_tables(model, **tables):
    return ocp.Model.from_dict({**model.to_dict(), **tables})


@functools.cache
def audited(name):
    printed = tomllib.loads((ROOT / "data/printed" / f"{name}.toml").read_text())
    return ocp.audit(with_tables(MODELS[name], printed=printed), sweep=False)


def passes(model, table, key, formula):
    """By the audit's check, without the derivation that it adds."""
    [checked] = stated_conditions(with_tables(model, pontryagin={table: {key: formula}}, printed={}, study={}))
    return checked.correct


def values(model, *formulas, **fixed):
    """At a few random points, with the definitions written out."""
    every = [*model.parameters, *model.states, *model.controls, *(f"lambda_{x}" for x in model.states), "t"]
    point = dict(zip(every, np.random.default_rng(5).uniform(0.2, 0.9, (len(every), 6)), strict=True)) | fixed
    point |= {name: evaluate([formula.expr], point)[0] for name, formula in model.definitions.items()}
    return [np.broadcast_to(value, 6) for value in evaluate([parse(formula) for formula in formulas], point)]


def test_exactly_15_of_the_39_printed_formulas_are_flagged():
    printed = {name: [f for f in audited(name).formulas if f.table == "printed"] for name in MISPRINTS}
    assert sum(map(len, printed.values())) == 39
    assert {name: {f.name for f in found if not f.correct} for name, found in printed.items()} == MISPRINTS
    assert sum(map(len, MISPRINTS.values())) == 15


@pytest.mark.parametrize("name", MISPRINTS)
def test_a_bundled_model_has_right_conditions_and_records_just_the_wrong_ones(name):
    model, found = MODELS[name], audited(name)
    assert found.passed
    recorded = {key: formula.text for key, formula in {**model.printed.adjoints, **model.printed.controls}.items()}
    assert recorded == {f.name: f.stated for f in found.formulas if not f.correct}


@pytest.mark.parametrize("name", MISPRINTS)
def test_the_right_formula_and_the_difference_agree_with_the_corrected_paper(name):
    model = MODELS[name]
    corrected = {**model.pontryagin.adjoints, **model.pontryagin.controls}
    assert audited(name).derived.simplified
    for formula in audited(name).formulas:
        texts = formula.expected, corrected[formula.name].text, formula.stated, formula.difference or "0"
        expected, right, stated, difference = values(model, *texts, lambda_Rh=0.0)
        assert expected == pytest.approx(right)
        assert difference == pytest.approx(stated - right, abs=1e-12)


def test_a_difference_is_just_the_mistake():
    found = {f.name: f.difference for f in audited("dengue_information").formulas if not f.correct}
    assert names(parse(found["I2"])) == {"gamma", "lambda_R", "lambda_Z"}


def test_a_mistake_is_caught_where_two_parameters_happen_to_be_equal():
    model = ocp.load("malaria_awareness")
    assert model.values["alpha1"] == model.values["alpha2"]
    assert not passes(model, "adjoints", "IH", model.pontryagin.adjoints["IH"].text.replace("alpha1", "alpha2"))


def test_a_costate_may_be_left_out_only_while_it_is_zero():
    model = ocp.load("dengue_vaccination")
    law = model.pontryagin.controls["phi2"].text
    assert passes(model, "controls", "phi2", law)
    costed = with_tables(model, cost={**model.to_dict()["cost"], "burden": "Ih + Rh"})
    assert not passes(costed, "controls", "phi2", law)


@settings(max_examples=80, deadline=None)
@given(st.sampled_from(STATED), st.data())
def test_a_formula_that_is_changed_at_random_is_flagged(stated, data):
    name, table, key = stated
    model = MODELS[name]
    right = getattr(model.pontryagin, table)[key].written
    target = data.draw(st.sampled_from(walk([right])))
    other = symbol(data.draw(st.sampled_from([*model.parameters, *model.states])))
    slips = [
        other,
        -target,
        node("mul", target, other),
        node("mul", target, number(1.0001)),
        node("add", target, other),
    ]
    slip = data.draw(st.sampled_from([*slips, *target.args]))
    [changed] = fold([right], lambda part, args: slip if part is target else node(part.op, *args) if args else part)
    before, after = values(model, text(right), text(changed))
    assume(np.isfinite(after).all() and not np.allclose(before, after, rtol=1e-9))
    assert not passes(model, table, key, text(changed))


@settings(max_examples=60, deadline=None)
@given(st.sampled_from(STATED), st.sampled_from([sympy.expand, sympy.together, sympy.factor_terms]), st.randoms())
def test_a_formula_that_is_only_rearranged_passes(stated, rewrite, random):
    name, table, key = stated
    model = MODELS[name]
    right = getattr(model.pontryagin, table)[key].written

    def shuffled(part, args):
        if part.op == "sub" and random.random() < 0.5:
            return node("neg", node("sub", *args[::-1]))
        swapped = part.op in ("add", "mul") and random.random() < 0.5
        return node(part.op, *(args[::-1] if swapped else args)) if args else part

    assert passes(model, table, key, text(fold([from_sympy(rewrite(to_sympy(right)))], shuffled)[0]))


@pytest.mark.parametrize(
    ("spending", "kind", "law"),
    [
        ("B*u^2", "explicit", "x*lambda_x/(2*B)"),
        ("B*(u - 0.1)^2", "explicit", "0.1 + x*lambda_x/(2*B)"),
        ("B*u^3", "explicit", "sqrt(x*lambda_x/(3*B))"),
        ("B*u^1.5", "explicit", "(x*lambda_x/(1.5*B))^2"),
        ("B*exp(u)", "explicit", "log(x*lambda_x/B)"),
        ("B*u", "bang-bang", None),
        ("B*exp(u) + u^4", "implicit", None),
    ],
)
def test_control_laws_match_their_closed_forms(spending, kind, law):
    tables = {"parameters": {"B": 2}, "states": {"x": 1}, "controls": {"u": [0, 1]}, "equations": {"x": "x - u*x"}}
    model = ocp.Model.from_dict({"horizon": 1, **tables, "cost": {"burden": "x", "spending": spending}})
    found = ocp.audit(model).derived.controls["u"]
    assert found.kind == kind
    assert passes(model, "controls", "u", found.formula)
    if law:
        derived, known = values(model, found.formula, law)
        assert derived == pytest.approx(known)


def test_end_conditions_under_a_final_cost_discounting_and_a_free_horizon(textbook):
    model = textbook("sir", horizon={"bounds": [10, 50]}, cost={"final": "I^2 + 3*t", "discount": 0.1})
    derived = ocp.audit(model).derived
    found = values(model, derived.end_conditions["I"], derived.end_conditions["S"], derived.final_hamiltonian)
    known = values(model, "2*I*exp(-0.1*t)", "0", "exp(-0.1*t)*(0.1*(I^2 + 3*t) - 3)")
    assert np.array(found) == pytest.approx(np.array(known))


def test_an_author_who_uses_current_values_is_corrected_in_them(textbook):
    stated = {"controls": {"u": "beta*S*I/N*(lambda_I - lambda_S)/100"}, "adjoints": {"R": "0"}}
    model = textbook("sir", cost={"discount": 0.1}, pontryagin=stated)
    adjoint, control = ocp.audit(model).formulas
    assert (adjoint.correct, control.correct) == (False, True)
    found, known = values(model, adjoint.expected, "0.1*lambda_R + (1-u)*beta*S*I/N^2*(lambda_I - lambda_S)")
    assert found == pytest.approx(known)


def test_without_algebra_the_right_formulas_are_still_right():
    model = ocp.load("vector_saturated")
    found = ocp.audit(model, sweep=False, time_limit=0)
    assert not found.derived.simplified
    for formula in found.formulas:
        assert passes(model, f"{formula.kind}s", formula.name, formula.expected)


def test_a_misprint_costs_what_its_controls_cost():
    # With x' = -u, the cost of x + u^2 is least for u = (1 - t)/2, at 11/12. Twice that control costs 1.
    tables = {"states": {"x": 1}, "controls": {"u": [0, 2]}, "equations": {"x": "-u"}, "cost": {"burden": "x + u^2"}}
    model = ocp.Model.from_dict({"horizon": 1, **tables, "printed": {"controls": {"u": "lambda_x"}}})
    found = pickle.loads(pickle.dumps(ocp.audit(model)))
    cost = found.misprint_cost
    assert found.passed
    assert (cost.optimum.cost, cost.printed.cost, cost.excess) == pytest.approx((11 / 12, 1, 1 / 11), rel=1e-4)


@pytest.mark.slow
def test_the_latex_compiles(tmp_path, textbook):
    odd = textbook("sir", parameters={"ж_1": 1, "β": 2, "end__x": 3}, cost={"spending": "ж_1*β*end__x*u"})
    body = "\n".join([*(audited(name).latex for name in MISPRINTS), ocp.audit(odd).latex])
    (tmp_path / "a.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{amsmath}}\begin{{document}}{body}\end{{document}}"
    )
    run = subprocess.run(
        ["pdflatex", "-halt-on-error", "a.tex"], cwd=tmp_path, capture_output=True, text=True, input=""
    )
    assert run.returncode == 0, run.stdout[-2000:]
