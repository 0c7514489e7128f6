import pickle

import pytest

import ocp

SIR = """format = 1
title = "Grippe à Genève"
horizon = 100

[parameters]
beta = { value = "2*gamma", unit = "1/day", assumed = "a guess" }
gamma = "1/4"
N = 1000

[states]
S = "N - 10"
I = 10

[controls]
u = [0, 0.1]

[equations]
S = "-beta*S*I/N - u*S"
I = "beta*S*I/N - gamma*I"

[cost]
burden = "I"
spending = "u^2"
"""


@pytest.fixture
def load(tmp_path):
    def load(text=SIR, encoding="utf-8"):
        (tmp_path / "sir.toml").write_bytes(text.encode(encoding))
        return ocp.load(tmp_path / "sir.toml")

    return load


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("- gamma*I", "- gama*I", r"sir.toml, line 19, \[equations\] I: unknown name 'gama'.*Did you mean 'gamma'\?"),
        ("I = 10", "I = 10\nR = 0", r"line 13, \[states\] R: .*no equation"),
        ("[cost]", 'R = "I"\n[cost]', r"line 21, \[equations\] R: 'R' is not a state"),
        ("[0, 0.1]", "[1, 0]", r"line 15, \[controls\] u: .*reversed"),
        ("[0, 0.1]", "[0, nan]", r"line 15.*finite"),
        ("[0, 0.1]", "{ bounds = [0, 1], hold = 0 }", r"line 15.*hold must be positive"),
        ("[0, 0.1]", "{ bounds = [0, 1], off = 2 }", r"line 15.*outside the bounds"),
        ('"1/4"', '"beta/2"', r"cycle: \w+ -> \w+ -> \w+"),
        ('"1/4"', "nan", r"line 7.*finite"),
        ('"1/4"', "true", r"line 7.*expected a number"),
        ('"1/4"', '"1/(N - 1000)"', r"line 7.*undefined"),
        ('"1/4"', '"I/4"', r"line 7.*depends on the state 'I'"),
        ('"1/4"', "1/4", r"line 7: not valid TOML.*quotes"),
        ('"1/4"', "[" * 10_000 + "]" * 10_000, r"nested"),
        ("N = 1000", "N = 1000\nN = 2", r"line 9.*twice"),
        ("N = 1000", "N = 1000\nS = 2", r"both a parameter and a state"),
        ("N = 1000", "N = 1000\nlambda_S = 2", r"line 9.*both a parameter and a costate"),
        ("N = 1000", "N = 1000\nt = 2", r"'t' has a fixed meaning"),
        ("N = 1000", 'N = 1000\n"a); import os; (b" = 2', r"line 9.*only letters"),
        ("unit =", "units =", r"line 6.*unknown key 'units'. Did you mean 'unit'"),
        ("[cost]", "[costs]", r"line 21.*Did you mean 'cost'"),
        ("format = 1", "format = 2", r"reads format 1, not 2"),
        ("horizon = 100", "horizon = -1", r"line 3.*positive"),
        ("horizon = 100", "", r"no 'horizon'"),
        ('burden = "I"', 'final = "u"', r"depends on the control 'u'"),
        ("[cost]", '[constraints]\nbeds = { always = "I < 5" }\n[cost]', r"line 22.*expected <=, >= or =="),
        ("[cost]", '[constraints]\nb = { total = "u <= I" }\n[cost]', r"line 22.*may use only parameters"),
        ("[cost]", "[policies]\np = { u = 0.5 }\n[cost]", r"line 22.*outside the bounds"),
        ("[cost]", '[policies]\nnone = ["u"]\n[cost]', r"always leaves every control off"),
        ("[cost]", '[epidemic]\ninfected = ["i"]\n[cost]', r"Did you mean 'I'"),
    ],
    ids=lambda text: text[:20],
)
def test_error_names_the_place_and_the_cause(load, old, new, message):
    with pytest.raises(ocp.InputError, match=message):
        load(SIR.replace(old, new, 1))


def test_definitions_that_double_at_each_step_are_refused(load):
    chain = "".join(f'd{i + 1} = "d{i}*d{i}"\n' for i in range(60))
    with pytest.raises(ocp.InputError, match="operations"):
        load(f'{SIR}[definitions]\nd0 = "I"\n{chain}')


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_file_opens_however_it_was_saved(load, encoding):
    model = load(SIR.replace("\n", "\r\n"), encoding)
    assert (model.title, model.values) == ("Grippe à Genève", {"beta": 0.5, "gamma": 0.25, "N": 1000})


def test_no_break_spaces_from_a_word_processor_are_spaces(load):
    assert load(SIR.replace(" ", "\u00a0")).values["gamma"] == 0.25


def test_greek_names_need_no_quotes(load):
    model = load(SIR.replace("beta", "β").replace("Genève", "γ = 1"))
    assert (model.values["β"], model.title) == (0.5, "Grippe à γ = 1")


def test_what_is_defined_by_a_changed_value_follows_it(load):
    model = load()
    changed = model.with_values(gamma=0.1, N=500, horizon=30)
    assert (changed.values["beta"], changed.states["S"].value, changed.horizon.high) == (0.2, 490, 30)
    assert model.values["beta"] == 0.5
    assert model.with_values(beta=1).parameters["beta"].assumed == ""
    with pytest.raises(ocp.InputError, match="Did you mean 'gamma'"):
        model.with_values(gama=1)
    with pytest.raises(ocp.InputError, match="With N = nan"):
        model.with_values(N=float("nan"))


def test_second_budget_replaces_the_first(load):
    (cap,) = load().with_budget(5).with_values(budget=7).constraints.values()
    assert cap.left.text == "spending <= 7"


def test_model_survives_pickling_and_its_own_tables(load):
    model = load().with_values(N=20)
    assert pickle.loads(pickle.dumps(model)) == model == ocp.Model.from_dict(model.to_dict(), "sir")


def test_policy_may_be_named_by_its_controls():
    model = ocp.load("dengue_information")
    assert model.policy("u3+u1").optimised == ("u1", "u3")
    with pytest.raises(ocp.InputError, match="unknown policy"):
        model.policy("u1+u9")
