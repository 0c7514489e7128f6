"""The bundled models against the reference values and the published tables under data/."""

import csv
import functools
import json
from pathlib import Path

import pytest

import ocp
from ocp.model.bundle import bundled

ROOT = Path(__file__).parents[2]
REFERENCE = json.loads((ROOT / "data/analysis.json").read_text())


@functools.cache
def analysed(name):
    return ocp.analyze(name, time_limit=0)


def table(name):
    with (ROOT / "data" / name).open() as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("name", REFERENCE)
def test_r0_and_equilibria_match_the_reference(name):
    found, known = analysed(name), REFERENCE[name]
    assert (found.R0, found.printed_R0) == pytest.approx((known["R0"], known["printed_R0"]), rel=1e-6)
    assert found.disease_free == pytest.approx(known["disease_free"], rel=1e-6, abs=0)
    [endemic] = found.endemic
    assert endemic.state == pytest.approx(known["endemic"], rel=1e-6, abs=0)
    assert endemic.stable
    assert endemic.eigenvalues[0].real == pytest.approx(known["endemic_largest_real_part"], rel=1e-6)
    assert {check.status for check in found.positivity.values()} == {"proved"}


@pytest.mark.parametrize("name", REFERENCE)
def test_elasticities_match_the_reference(name):
    found = analysed(name)
    for quantity, known in REFERENCE[name]["elasticities"].items():
        every = {parameter: known.get(parameter, 0) for parameter in found.model.parameters}
        assert found.elasticities[quantity] == pytest.approx(every, abs=1e-5)


def test_ozair_tables_match_but_for_their_one_misprint():
    found = analysed("vector_saturated").elasticities
    printed = {("printed_R0", row["parameter"]): float(row["printed"]) for row in table("ozair_table2.csv")}
    rows = table("ozair_table3.csv")
    printed |= {(state, row["parameter"]): float(row[state]) for row in rows for state in ("Sh", "Ih", "Iv")}
    wrong = [key for key, value in printed.items() if found[key[0]][key[1]] != pytest.approx(value, rel=1e-5)]
    assert (len(printed), wrong) == (45, [("Iv", "Lambda_h")])
    assert [row["parameter"] for row in rows if row["note"]] == ["Lambda_h"]
    claims = ocp.load("vector_saturated").study.claims
    in_the_file = [condition for name in ("table2", "table3") for condition in claims[name].conditions]
    assert {condition.key[-2:]: condition.right.value for condition in in_the_file} == printed


def test_the_other_published_values_of_r0():
    assert (
        pytest.approx(1.62713, rel=1e-5)
        == ocp.analyze(ocp.load("dengue_information").with_values(Lambda=200), time_limit=0).R0
    )
    few = ocp.analyze(ocp.load("dengue_sis").with_values(A=400), time_limit=0)
    assert (few.printed_R0, few.R0**2, few.endemic) == (pytest.approx(0.840068), pytest.approx(0.840068), ())


@pytest.mark.parametrize("name", bundled())
def test_a_bundled_model_describes_everything(name):
    model = ocp.load(name)
    assert all([model.title, model.source, model.time_unit, model.study])
    assert all(
        entry.description for group in (model.parameters, model.states, model.controls) for entry in group.values()
    )


def test_the_package_knows_no_bundled_model_by_name():
    sources = [path for path in (ROOT / "ocp").rglob("*") if path.suffix in (".py", ".html", ".toml")]
    assert len(sources) > 50
    assert [(path, name) for path in sources for name in bundled() if name in path.read_text(encoding="utf-8")] == []
