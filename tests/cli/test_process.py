"""What only a whole process shows: imports, pipes and signals."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

OCP = [sys.executable, "-m", "ocp"]
SCAN = [*OCP, "scan", "m.toml", "--policies", "best", "--no-verify", "--jobs", "2", "--json", "--vary"]


@pytest.mark.parametrize(
    ("line", "unwanted"),
    [("--help", {"numpy", "rich"}), ("list", {"numpy", "rich"}), ("compare m.toml", {"pandas", "matplotlib", "sympy"})],
)
def test_commands_import_only_what_they_need(model_file, line, unwanted):
    done = subprocess.run([sys.executable, "-X", "importtime", *OCP[1:], *line.split()], capture_output=True, text=True)
    imported = {entry.split("|")[-1].strip() for entry in done.stderr.splitlines()}
    assert (done.returncode, "click" in imported, imported & unwanted) == (0, True, set())


@pytest.mark.parametrize("line", ["list", "show m.toml", "simulate m.toml --json --out out"])
def test_a_closed_pipe_is_quiet_and_loses_no_files(model_file, line):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*OCP, *line.split()], stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert (done.returncode, "Error" in done.stderr) == (141, False)
    assert Path("out/trajectory.csv").exists() == ("--out" in line)


def test_a_terminal_without_unicode_gets_its_answer(model_file):
    model_file.write_text('title = "β"\n' + model_file.read_text(), encoding="utf-8")
    done = subprocess.run([*OCP, "show", "m.toml"], capture_output=True, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert (done.returncode, done.stderr) == (0, b"")


def started(command, rows):
    """The process, once its scan has finished so many rows, and its workers."""
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    while sum(path.read_text().count("\n") for path in Path().glob("out/.ocp-scan-*")) < rows:
        assert process.poll() is None, process.communicate()
        time.sleep(0.01)
    return process, psutil.Process(process.pid).children(recursive=True)


def test_ctrl_c_leaves_no_traceback_and_no_worker(model_file):
    process, workers = started([*SCAN, "B=1:2:5000", "--out", "out"], 3)
    process.send_signal(signal.SIGINT)
    assert (process.communicate(timeout=30), process.returncode) == (("", "Interrupted.\n"), 130)
    assert len(workers) == 2
    assert not any(worker.is_running() for worker in workers)


@pytest.mark.slow
def test_large_work_is_left_to_the_signal_itself(model_file):
    process, _ = started([*SCAN, "B=1:2:5000", "--elements", "1500", "--out", "out"], 1)
    process.send_signal(signal.SIGINT)
    # The pipes close only when the workers, which share them, have ended too.
    assert (process.communicate(timeout=30), process.returncode) == (("", ""), -signal.SIGINT)


@pytest.mark.slow
def test_a_scan_that_is_killed_ends_with_the_same_table(model_file):
    command = [*SCAN, "B=1:2:100"]
    process, _ = started([*command, "--out", "out"], 130)
    process.kill()
    process.communicate(timeout=30)
    resumed = subprocess.run([*command, "--out", "out"], capture_output=True, text=True, check=True)
    whole = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "Resuming" in resumed.stderr
    costs = [[row["cost"] for row in json.loads(done.stdout)["rows"]] for done in (resumed, whole)]
    assert costs[0] == pytest.approx(costs[1], rel=1e-9)
    assert not list(Path("out").glob(".*"))
