"""Bad input exits 2, says why, and writes nothing."""

import re
from pathlib import Path

import pytest


def refused(result, message):
    assert re.search(message, result.stderr), result.stderr
    assert len(result.stderr) < 1000
    assert result.stdout == ""
    assert list(Path().iterdir()) == [Path("m.toml")]


@pytest.mark.parametrize("command", ["show m.toml", "solve m.toml --out out", "compare m.toml --out out --json"])
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"-u"', '"-b*u"', r"line 10, \[equations\] x: unknown name 'b'.*Did you mean 'B'"),
        ("x = 1\n", "x = 1\ny = 1\n", "'y' has no equation"),
        ("[0, 1]", "[1, 0]", "reversed"),
        ("[states]", 'a = "b"\nb = "a"\n[states]', "cycle"),
        ("x = 1\n", "x = nan\n", "finite"),
        ("[cost]", "[cost", "line 11: not valid TOML"),
        ('"-u"', "\"__import__('os').mkdir('made')\"", "unknown function"),
        ('"-u"', '"9^9^9"', "exponent"),
        ('"-u"', f'"{"(" * 10_000}u{")" * 10_000}"', "nested"),
        ("[0, 1]", "[" * 10_000 + "]" * 10_000, "nested"),
    ],
    ids=lambda text: text[:12],
)
def test_bad_models(run, model_file, command, old, new, message):
    model_file.write_text(model_file.read_text().replace(old, new))
    refused(run(command, code=2), message)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve dengue_sys", "Did you mean 'dengue_sis'"),
        ("solve .", "cannot be read"),
        ("solve m.toml --policy bset --out out", "Did you mean 'best'"),
        ("solve m.toml --set B", "NAME=VALUE"),
        ("solve m.toml --set B=1 --set B=2", "twice"),
        ("solve m.toml --set C=1", "cannot set 'C'"),
        ("solve m.toml --set B=nan", "nan"),
        ("solve m.toml --budget much", "much"),
        ("solve m.toml --params p.csv", "p.csv: cannot be read"),
        ("solve m.toml --elements 0", "--elements"),
        ("solve m.toml --time-limit nan", "time.limit"),
        ("solve m.toml --every 0", "--every"),
        ("solve m.toml --every 1e-9 --out out", "more than 100,000 rows"),
        ("solve m.toml --figures pdf", "needs --out"),
        ("solve m.toml --figures bmp --out out", "bmp"),
        ("solve m.toml --out m.toml", "not a folder"),
        ("solve m.toml --out m.toml/out", "not a folder"),
        (f"solve m.toml --out {'x' * 300}", "Cannot write"),
        ("simulate m.toml --policy best", "use solve"),
        ("simulate m.toml --policy none --schedule s.csv", "not both"),
        ("compare m.toml --policies ,", "empty"),
        ("compare m.toml --scheduler=", "empty"),
        ("scan m.toml --vary B --out out", "LOW:HIGH:COUNT"),
        ("scan m.toml --vary B=1,2 --elements 999999999 --out out", "limit"),
        ("new missing/m.toml", "cannot be written"),
    ],
    ids=lambda text: text[:50],
)
def test_bad_options(run, line, message):
    refused(run(line, code=2), message)


@pytest.mark.parametrize(("rate", "when"), [("2*x^2", r"t = 0\.(5|49)"), ("1/(x - 1)", "t = 0")])
def test_a_model_that_breaks_down_says_where_and_when(run, model_file, rate, when):
    model_file.write_text(model_file.read_text().replace('"-u"', f'"{rate} - u"'))
    result = run("simulate m.toml --out out", code=1)
    refused(result, when)
    assert re.search(r"\bx\b", result.stderr)
