import json
import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ocp
from ocp.formulas.numeric import evaluate

MEMBERS = ["child", "20-64", "75+", "north", "7"]


def by_age(members, contacts, sizes, **tables):
    base = {
        "horizon": 20,
        "groups": {"age": members},
        "parameters": {"C[age, age]": contacts, "N[age]": sizes},
        "states": {"S[age]": "N[age]", "I[age]": 0, f"I[{members[-1]}]": 1},
        "controls": {"v[age]": [0, 0.1]},
        "definitions": {"force[age]": "sum(C[age, j]*I[j]/N[j] for j in age)"},
        "equations": {"S[age]": "-(force[age] + v[age])*S[age]", "I[age]": "force[age]*S[age] - I[age]/2"},
        "cost": {"burden": "sum(I)", "spending": "sum(N*v^2)"},
        "outcomes": {"cases[age]": "force[age]*S[age]"},
        "epidemic": {"infected": ["I"], "new_infections": {"I[age]": "force[age]*S[age]"}},
    }
    return ocp.Model.from_dict(base | tables)


def flat_twin(contacts, sizes):
    ages = range(len(sizes))
    force = ["(" + " + ".join(f"{contacts[i][j]!r}*I{j}/{sizes[j]!r}" for j in ages) + ")" for i in ages]
    tables = {
        "horizon": 20,
        "states": {f"S{i}": sizes[i] for i in ages} | {f"I{i}": int(i == ages[-1]) for i in ages},
        "controls": {f"v{i}": [0, 0.1] for i in ages},
        "equations": {f"S{i}": f"-({force[i]} + v{i})*S{i}" for i in ages}
        | {f"I{i}": f"{force[i]}*S{i} - I{i}/2" for i in ages},
        "cost": {
            "burden": " + ".join(f"I{i}" for i in ages),
            "spending": " + ".join(f"{sizes[i]!r}*v{i}^2" for i in ages),
        },
    }
    return ocp.Model.from_dict(tables)


TWO = (["child", "75+"], [[0.6, 0.1], [0.3, 0.4]], [100.0, 50.0])


@settings(max_examples=25)
@given(st.permutations(MEMBERS), st.integers(1, 5), st.integers(0, 1000))
def test_model_with_groups_has_the_rates_of_its_flat_twin(members, count, seed):
    rng = np.random.default_rng(seed)
    contacts, sizes = rng.uniform(size=(count, count)).tolist(), rng.uniform(10, 100, count).tolist()
    point, found = rng.uniform(size=3 * count), []
    for model in (by_age(members[:count], contacts, sizes), flat_twin(contacts, sizes)):
        at = model.values | dict(zip([*model.states, *model.controls], point, strict=True))
        formulas = [*model.equations.values(), model.cost.burden, model.cost.spending]
        found.append([*evaluate([f.expr for f in formulas], at), *(state.value for state in model.states.values())])
    assert found[0] == pytest.approx(found[1], rel=1e-12)


def test_every_command_works_and_agrees_with_the_twin(tmp_path):
    model = by_age(*TWO)
    solution = ocp.solve(model)
    assert (solution.verdict, solution.cost) == ("verified", pytest.approx(ocp.solve(flat_twin(*TWO[1:])).cost))
    # The next-generation matrix is similar to 2 C S/N, and the one infected person counts as susceptible.
    assert (
        pytest.approx(2 * max(np.linalg.eigvals(np.diag([1, 51 / 50]) @ TWO[1]))) == ocp.analyze(model, time_limit=0).R0
    )
    assert ocp.audit(model, time_limit=0).to_dict()
    assert ocp.sensitivity(model, ["C[child, child]", "N[75+]"], ["cases[child]"], samples=20).prcc
    assert len(ocp.scan(model, {"C[75+, child]": [0.1, 0.2]}, ["v[75+]"], verify=False).rows) == 4
    page = ocp.save(solution, tmp_path).read_text()
    assert "∑" in page
    assert (tmp_path / "controls_by_group.png").exists()
    assert ocp.simulate(model, schedule=tmp_path / "trajectory.csv").cost == pytest.approx(solution.cost, rel=1e-8)


def test_members_and_whole_families_can_be_set_and_named_in_policies():
    model = by_age(*TWO, constraints={"beds[age]": {"always": "I[age] <= N[age]/2"}})
    changed = model.with_values({"N[75+]": 7, "C": 1, "beds[child]": 3})
    assert [changed.states[name].value for name in ("S[child]", "S[75+]")] == [100, 7]
    assert {changed.values["C[child,75+]"], changed.values["C[75+,75+]"]} == {1}
    assert [status.limit for status in ocp.simulate(changed).constraints.values()] == [3, 3.5]
    assert model.policy("v").optimised == model.policy("v[75+]+v[child]").optimised == ("v[child]", "v[75+]")


def test_stages_delay_as_the_gamma_distribution():
    tables = {
        "horizon": 2,
        "groups": {"stage": 3},
        "states": {"E[stage]": 0, "E[1]": 1},
        "equations": {"E[stage]": "if(stage > 1, E[stage - 1], 0) - E[stage]"},
        "cost": {"final": "E[3]"},
    }
    assert ocp.simulate(ocp.Model.from_dict(tables)).cost == pytest.approx(2 * math.exp(-2))


def test_two_groups_and_a_partial_entry():
    tables = {
        "horizon": 1,
        "groups": {"age": ["a", "b"], "town": ["n", "s"]},
        "states": {"x[age, town]": [[1, 2], [3, 4]], "x[b, town]": 10},
        "equations": {"x": 0},
        "cost": {"final": "sum(x) + 100*sum(x[i, s] for i in age)"},
    }
    model = ocp.Model.from_dict(tables)
    assert (list(model.states)[1], ocp.simulate(model).cost) == ("x[a,s]", 23 + 1200)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"cost": {"burden": "I"}}, r"Write I\[age\] or sum\(I\)"),
        ({"cost": {"burden": "I[age]"}}, "no member of 'age' is meant here"),
        ({"cost": {"burden": "I[chlid]"}}, "Did you mean 'child'"),
        ({"cost": {"burden": "I[75+]"}}, "single quotes"),
        ({"definitions": {"force[age]": "C[age]"}}, r"force\[age\], for force\[child\].*takes 2"),
        ({"parameters": {"C[age, age]": 1, "N[age]": [1, 2, 3]}}, "list of 2 values"),
        ({"parameters": {"C[age, age]": "N[age]", "N[age]": 1}}, "there twice"),
        ({"outcomes": {"cases[ages]": "1"}}, "neither a group nor a member"),
    ],
)
def test_error_names_the_entry_as_written(tables, message):
    with pytest.raises(ocp.InputError, match=message):
        by_age(*TWO, **tables)


@pytest.mark.parametrize(
    "tables",
    [
        {"groups": {"a": 10**9}},
        {"states": {"x[a, b, c]": 0}},
        {"parameters": {"k[a, b, c]": 0}},
        {"equations": {"x": "sum(sum(sum(x for i in a) for j in b) for k in c)"}},
        {"definitions": {"d[a]": "sum(x for j in b for k in few)"}},
    ],
)
def test_what_would_expand_past_the_limits_is_refused_first(tables):
    groups = {"a": 1000, "b": 1000, "c": 1000, "few": 20}
    base = {"horizon": 1, "groups": groups, "states": {"x": 0}, "equations": {"x": 0}}
    with pytest.raises(ocp.InputError, match=r"members, not|more than|has over"):
        ocp.Model.from_dict(base | tables)


FROM_FILES = """
horizon = 1
[groups]
age = {{ file = "{file}" }}
[parameters]
"N[age]" = {{ file = "{file}", column = "people" }}
"C[age, age]" = {{ file = "contacts.csv" }}
[states]
x = "N[b]*C[a, b]"
[equations]
x = 0
"""


@pytest.fixture
def folder(tmp_path):
    inner = tmp_path / "model"
    inner.mkdir()
    for place in (tmp_path, inner):
        (place / "ages.csv").write_text("age;area;people\na;1,5;10\nb;2,5;20\n")
    (inner / "contacts.csv").write_text(",b,a\nb,1,2\na,3,4\n")
    return inner


def test_files_are_read_by_name_and_the_model_then_stands_alone(folder):
    (folder / "m.toml").write_text(FROM_FILES.format(file="ages.csv"))
    model = ocp.load(folder / "m.toml")
    (folder / "ages.csv").unlink()
    copies = [model, pickle.loads(pickle.dumps(model)), ocp.Model.from_dict(json.loads(json.dumps(model.to_dict())))]
    assert [copy.states["x"].value for copy in copies] == [60] * 3


@pytest.mark.parametrize("file", ["../ages.csv", "link.csv", "absolute"])
def test_file_outside_the_folder_is_refused(folder, file):
    (folder / "link.csv").symlink_to(folder.parent / "ages.csv")
    name = (folder.parent / "ages.csv").as_posix() if file == "absolute" else file
    (folder / "m.toml").write_text(FROM_FILES.format(file=name))
    with pytest.raises(ocp.InputError, match=r"line 4.*outside the model's folder"):
        ocp.load(folder / "m.toml")


def test_new_words_are_still_names_and_square_brackets_still_group(line):
    parameters = {"sum": 1, "step": 2, "if": 3, "for": 4, "start": 5, "in": 6, "constant": 0.5, "inf": 7}
    model = line(
        parameters=parameters,
        controls={"u": [0, "inf"]},
        cost={"final": "sum*[step + if] + for*start - in + x"},
        outcomes={"cases [0-4]": "u"},
        policies={"p": {"u": "constant"}},
    )
    assert (ocp.simulate(model, "p").cost, model.controls["u"].high) == (pytest.approx(19.5), 7)
