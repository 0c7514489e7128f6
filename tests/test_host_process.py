"""The library leaves the process that hosts it as it was."""

import subprocess
import sys

WATCHED = """
import atexit, gc, os, sys, warnings
import numpy, scipy, pandas, pyomo.environ, casadi, scipy.optimize, scipy.integrate, scipy.sparse

def state():
    return gc.get_threshold(), gc.isenabled(), dict(os.environ), sys.getrecursionlimit(), numpy.geterr()

def hook(frame, event, argument):
    assert sys.modules.get("scipy") is scipy and sys.modules["__main__"] is main
    if frame.f_globals.get("__name__", "").startswith("ocp.collocation.build"):
        assert gc.isenabled()

main, before = sys.modules["__main__"], state()
sys.setprofile(hook)
import ocp
tables = {"horizon": 1, "states": {"x": 1}, "controls": {"u": [-1, 1]}, "equations": {"x": "u"}}
model = ocp.Model.from_dict(tables | {"cost": {"burden": "x^2 + u^2"}})
assert ocp.solve(model, local=True).verdict == "verified"
assert ocp.compare(model, jobs=2, local=True).cheapest == "all"
sys.setprofile(None)
assert state() == before
"""

SCIPY_FIRST = """
import sys, scipy
def hook(event, arguments):
    assert event != "import" or "scipy" in sys.modules
sys.addaudithook(hook)
import ocp.collocation.build
"""

COMMAND = """
import atexit, gc, sys
before = gc.get_threshold()
sys.argv = ["ocp", "list"]
from ocp.cli import main
try:
    main()
except SystemExit:
    print("unchanged" if gc.get_threshold() == before else "changed")
"""


def run(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_solving_changes_no_setting_of_the_interpreter():
    run(WATCHED)


def test_scipy_is_never_hidden_while_pyomo_loads():
    run(SCIPY_FIRST)


def test_command_ends_in_the_ordinary_way():
    assert run(COMMAND).endswith("unchanged\n")
