import pytest
from click.testing import CliRunner

from ocp.cli.app import app

# The optimum is u = (1 - t)/(2 B), at a cost of x(0) - 1/(12 B).
MODEL = """\
format = 1
horizon = 1
[parameters]
B = { value = 1, assumed = "a guess" }
[states]
x = 1
[controls]
u = [0, 1]
[equations]
x = "-u"
[cost]
burden = "x"
spending = "B*u^2"
[outcomes]
cases = "x"
[policies]
best = ["u"]
"[red]a, b" = { u = 0.25 }
"""


@pytest.fixture
def model_file(tmp_path, monkeypatch):
    """m.toml, in an empty working folder."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.toml").write_text(MODEL)
    return tmp_path / "m.toml"


@pytest.fixture
def run(model_file):
    def run(line, *more, code=0):
        result = CliRunner().invoke(app, [*line.split(), *more], catch_exceptions=False)
        assert result.exit_code == code, result.output
        assert "fault in ocp" not in result.stderr
        return result

    return run
