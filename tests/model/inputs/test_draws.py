import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ocp
from ocp.model.draws import sampled
from ocp.model.inputs.draws import read_draws

TABLES = {"horizon": 1, "states": {"x": "1/b"}, "controls": {"u": [0, 1]}, "equations": {"x": "-a*x - u"},
          "cost": {"burden": "x"}}  # fmt: skip
MODEL = ocp.Model.from_dict(TABLES | {"parameters": {"a": 1, "b": 2, "beta": 3}})
NUMBERS = st.floats(1e-6, 1e6)


@given(
    rows=st.lists(st.tuples(NUMBERS, NUMBERS), min_size=1, max_size=8),
    dialect=st.sampled_from([(",", "."), (";", ","), ("\t", ".")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    counter=st.sampled_from([None, "", "chain", ".draw", "lp__"]),
)
def test_a_table_reads_back_as_it_was_written(tmp_path_factory, rows, dialect, encoding, counter):
    path, table = tmp_path_factory.mktemp("draws") / "draws.csv", pd.DataFrame(rows, columns=["b", "a"])
    table.to_csv(path, sep=dialect[0], decimal=dialect[1], encoding=encoding, index=counter is not None,
                 index_label=counter, float_format="%.17e")  # fmt: skip
    draws = read_draws(path, MODEL)
    assert {name: list(column) for name, column in draws.given.items()} == table.to_dict("list")
    assert draws.values["x"] == pytest.approx(1 / table["b"].to_numpy())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,betta\n1,2\n", "'betta' is not a parameter or a state.*beta"),
        ("a,a\n1,2\n", "columns 1 and 2 are both 'a'"),
        ("a,b\n", "no draws"),
        ("a,b\n1,2\n1,many\n", "3, b"),
        ("a,b\n1,2\n1,\n", "3, b"),
        ("a,b\n1,2\n1,0\n", "3: with these values, x is undefined"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(tmp_path, text, message):
    (tmp_path / "draws.csv").write_text(text)
    with pytest.raises(ocp.InputError, match=message):
        read_draws(tmp_path / "draws.csv", MODEL)


@given(count=st.integers(1, 50), seed=st.integers(0, 1000))
def test_a_sample_has_one_draw_in_each_slice_of_the_range(count, seed):
    uncertain = {"a": {"value": 3, "range": [2, 4]}}
    alone = sampled(ocp.Model.from_dict(TABLES | {"parameters": uncertain | {"b": 2}}), count, seed)
    assert sorted(np.floor((alone.given["a"] - 2) / 2 * count)) == list(range(count))
    both = ocp.Model.from_dict(TABLES | {"parameters": {"b": {"value": 2, "range": [1, 3]}} | uncertain})
    assert list(sampled(both, count, seed).given["a"]) == list(alone.given["a"])


def test_a_model_without_ranges_has_nothing_to_draw():
    with pytest.raises(ocp.InputError, match="nothing to draw"):
        sampled(MODEL, 10, 0)


@pytest.mark.parametrize(
    ("negative", "positive", "is_noted"), [(0, 3, False), (1, 2, True), (3, 17, True), (8, 12, False), (20, 0, True)]
)
def test_negative_draws_of_a_positive_value_are_noted_unless_both_signs_are_common(negative, positive, is_noted):
    draws = read_draws(pd.DataFrame({"a": [-1.0] * negative + [1.0] * positive}), MODEL)
    assert any(f"a is negative in {negative} of the draws" in note for note in draws.notes) == is_noted
