import sys

import pytest
from click.testing import CliRunner

import ocp
from ocp.cli.catalogue import new
from ocp.model.sbml.conversion import convert


def changing_volume(draft):
    draft.rule("town", "1", "Rate")


def simultaneous_events(draft):
    draft.event("time > 2", k="1")
    draft.event("time > 2", k="2")


def recursion(draft):
    draft.function("f", "lambda(y, f(y))")
    draft.rule("k", "f(1)")


def placeholder_function(draft):
    draft.function("slope", "lambda(y, NaN)")
    draft.rule("k", "slope(I)")


def doubling_functions(draft):
    draft.function("f0", "lambda(y, y*y + y)")
    for n in range(1, 30):
        draft.function(f"f{n}", f"lambda(y, f{n - 1}(f{n - 1}(y)))")
    draft.rule("k", "f29(time)")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.rule("k", "k - 1", "Algebraic"), "algebraic rules are not supported"),
        (lambda d: d.rule("k", "delay(I, 5)"), "rule 'k': the function 'delay'"),
        (lambda d: d.rule("k", "floor(time)"), "rule 'k': the function 'floor'"),
        (lambda d: d.rule("k", "piecewise(1, I > 5, 0)"), "rule 'k': .* depends on the state 'I'"),
        (lambda d: d.rule("k", "piecewise(1, recovery > 5, 0)"), "cycle"),
        (lambda d: d.rule("k", "piecewise(1, time > 5)"), "without <otherwise>"),
        (lambda d: d.rule("k", "gamma"), "unknown name 'gamma'"),
        (lambda d: d.rule("I", "1"), "species 'I': reactions change it"),
        (lambda d: d.model.getParameter("k").unsetValue(), "parameter 'k': it has no finite value"),
        (lambda d: d.parameter("I", 1), "used twice"),
        (lambda d: d.reaction("birth", None, I=1), "reaction 'birth': it has no kinetic law"),
        (lambda d: d.event("time > 2", I="0"), "event 'event1': it makes the state 'I' jump"),
        (lambda d: d.event("I < 2", k="0"), "its trigger depends on the state 'I'"),
        (lambda d: d.event("rateOf(I) < 2", k="0"), "the function 'rateOf'"),
        (lambda d: d.event("time > 2", k="I"), "gives 'k' depends on the state 'I'"),
        (lambda d: d.event("time > k", k="9"), "its trigger depends on 'k'"),
        (lambda d: d.event("sin(time) > 0", k="2*k"), "not a fixed time"),
        (lambda d: d.event("time < 1 || time > 2", k="2*k"), "not a fixed time"),
        (lambda d: d.event("time > 1 && time < 2", delay="3", persistent=False, k="0"), "called off"),
        (simultaneous_events, "sets 'k' at the same time"),
        (changing_volume, "whose size changes"),
        (placeholder_function, "rule 'k': the function 'slope' is not supported"),
        (recursion, "calls itself"),
        (doubling_functions, "operations"),
    ],
)
def test_the_cause_and_the_place_are_named(decay, change, message):
    change(decay)
    with pytest.raises(ocp.InputError, match=rf"model\.xml, line \d+, .*{message}"):
        decay.text()


def test_a_fast_reaction_is_refused(new_draft):
    draft = new_draft(2, 4)
    draft.species("I", 1)
    draft.reaction("quick", "I", I=-1).setFast(True)
    with pytest.raises(ocp.InputError, match="reaction 'quick': fast reactions"):
        draft.text()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("</sbml>", "", "not valid XML"),
        ("<sbml ", "<html><sbml ", "this is not SBML"),
        ('value="0.5"', 'value="half"', "not valid SBML"),
        ("<ci> k </ci>", "<apply><divide/><ci> k </ci></apply>", "wrong number of arguments"),
        ("<ci> k </ci>", "<apply><minus/>" * 300 + "<ci>k</ci>" + "</apply>" * 300, "nested more than"),
        ("<ci> k </ci>", "<ci>k</ci>" * 20_000, "a formula has more than"),
        (
            "<sbml ",
            '<sbml xmlns:c="http://www.sbml.org/sbml/level3/version1/comp/version1" c:required="true" ',
            "package 'comp'",
        ),
    ],
    ids=["cut", "html", "word", "arguments", "deep", "long", "package"],
)
def test_a_damaged_file_is_refused(decay, old, new, message):
    decay.path.write_text(decay.save().read_text().replace(old, new))
    with pytest.raises(ocp.InputError, match=message):
        convert(decay.path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("entity", ['"private"', 'SYSTEM "{}"'])
def test_no_entity_is_expanded(decay, tmp_path, entity, encoding):
    other = tmp_path / "other.txt"
    other.write_text("private")
    doctype = f"<!DOCTYPE sbml [<!ENTITY e {entity.format(other.as_uri())}>]>"
    decay.model.setNotes('<p xmlns="http://www.w3.org/1999/xhtml">NOTE</p>')
    text = decay.save().read_text().replace("<sbml ", f"{doctype}<sbml ").replace("NOTE", "&e;")
    decay.path.write_text(text, encoding=encoding)
    with pytest.raises(ocp.InputError, match="line 2: a DOCTYPE is not allowed"):
        convert(decay.path)


def test_without_libsbml_the_error_says_what_to_install(decay, monkeypatch):
    path = decay.save()
    monkeypatch.setitem(sys.modules, "libsbml", None)
    with pytest.raises(ocp.InputError, match="pip install python-libsbml"):
        convert(path)


def test_the_command_writes_a_file_only_if_the_model_converts(decay, tmp_path):
    good, bad = tmp_path / "good.toml", tmp_path / "bad.toml"
    assert CliRunner().invoke(new, [str(good), "--from", str(decay.save())]).exit_code == 0
    assert list(ocp.load(good).states) == ["I"]
    decay.event("time > 2", I="0")
    assert isinstance(CliRunner().invoke(new, [str(bad), "--from", str(decay.save())]).exception, ocp.InputError)
    assert not bad.exists()
