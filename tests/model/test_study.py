import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

import ocp

HEAD = 'horizon = 1\n[parameters]\nk = 1\n[states]\nx = 1\n[equations]\nx = "-k*x"\n'
PART = '[study.a]\nrun = "simulate"\n'
CLAIM = f'{PART}[study.claims.c]\nsays = "It falls."\n'
BASE = {"horizon": 1, "states": {"x": 1}, "equations": {"x": "-x"}}


def opened(tmp_path, study):
    (tmp_path / "m.toml").write_text(HEAD + study)
    return ocp.load(tmp_path / "m.toml")


def test_a_condition_keeps_its_paths_and_numbers_apart(tmp_path):
    model = opened(tmp_path, CLAIM + """holds_if = "a.'<b>.c'.cost*1.5e3 <= a.eigenvalue.1 + k"\n""")
    [condition] = model.with_values(k=2).study.claims["c"].conditions
    assert (condition.relation, list(condition.measures.values())) == (
        "<=",
        [("a", "<b>.c", "cost"), ("a", "eigenvalue", "1")],
    )
    assert condition.left.args[1].value == 1500


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ("[study]\npolicies = 1\n", r"line 9, \[study\] policies: unknown key"),
        (PART + "stats = []\n", r"line 10, \[study\] a.stats: unknown key 'stats'. Did you mean 'states'"),
        ('[study.a]\nrun = "compere"\n', "line 9.*Did you mean 'compare'"),
        ('[study.a]\ntitle = "x"\n', "line 8.*'run' is missing"),
        ('[study.a]\nrun = "scan"\n', "needs the key 'vary'"),
        ('[study.a]\nrun = "sensitivity"\nsamples = "many"\n', "line 10.*expected a whole number"),
        ('[study."../a"]\nrun = "audit"\n', "only letters"),
        (CLAIM, "line 10.*needs 'says', and conditions"),
        (CLAIM + 'verdict = "holds"\n', "line 12.*unknown key 'verdict'"),
        (CLAIM + 'holds_if = "a.cost"\n', "line 12.*must have one of"),
        (CLAIM + 'holds_if = "1 < 2"\n', "names no result"),
        (CLAIM + 'holds_if = "b.cost < 2"\n', "no part 'b'"),
        (CLAIM + 'holds_if = "2 a.cost < 2"\n', "missing before|unexpected 'a.cost'"),
        (CLAIM + "printed.a.cost = nan\n", "finite number"),
    ],
)
def test_a_malformed_study_is_refused_with_its_place(tmp_path, study, message):
    with pytest.raises(ocp.InputError, match=message):
        opened(tmp_path, study)


@given(st.lists(st.sampled_from(["a.cost", "a.'x y'", "a.", ".", "<", "==", "'", "(", ")", "1", "-", " ", "exp"])))
def test_any_text_is_a_condition_or_a_plain_error(pieces):
    study = {"a": {"run": "simulate"}, "claims": {"c": {"says": "", "holds_if": "".join(pieces)}}}
    with contextlib.suppress(ocp.InputError):
        [condition] = ocp.Model.from_dict({**BASE, "study": study}).study.claims["c"].conditions
        assert {path[0] for path in condition.measures.values()} == {"a"}
