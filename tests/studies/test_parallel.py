"""Tasks are functions of the standard library, which a worker of any kind can import."""

import math
import multiprocessing
import operator
import os
import subprocess
import sys
import threading
from functools import partial

import pytest

import ocp
from ocp.studies.parallel import parallel_map


@pytest.mark.parametrize("jobs", [1, 2])
def test_results_keep_their_order_and_progress_counts_up(jobs):
    seen = []
    results = parallel_map(math.factorial, range(5), jobs=jobs, progress=lambda *counts: seen.append(counts))
    assert results == [1, 1, 2, 6, 24]
    assert seen == [(done, 5) for done in range(6)]


def test_a_task_that_kills_its_worker_loses_no_other():
    tasks = [partial(abs, -1), partial(os._exit, 9), partial(abs, -3)]
    first, lost, last = parallel_map(operator.call, tasks, jobs=2, lost=lambda _, reason: reason)
    assert (first, last) == (1, 3)
    assert "exit code 9" in lost
    with pytest.raises(ocp.SolveError, match="died"):
        parallel_map(operator.call, tasks, jobs=2)


def test_an_error_reaches_the_caller_and_leaves_no_worker():
    with pytest.raises(ValueError, match="negative"):
        parallel_map(math.factorial, [1, -1, 2], jobs=2)
    assert not multiprocessing.active_children()


def test_workers_start_beside_other_threads_as_in_a_notebook():
    stop = threading.Event()
    threading.Thread(target=stop.wait).start()
    try:
        assert os.getpid() not in parallel_map(operator.call, [os.getpid] * 2, jobs=2)
    finally:
        stop.set()


@pytest.mark.parametrize("thread", ["", "threading.Thread(target=time.sleep, args=[60], daemon=True).start()"])
def test_a_script_needs_no_main_guard(tmp_path, thread):
    script = tmp_path / "script.py"
    script.write_text(
        f"import threading, time\nfrom ocp.studies.parallel import parallel_map\n{thread}\n"
        "print(parallel_map(abs, [-1, -2], jobs=2))"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=60)
    assert (done.stdout, done.stderr) == ("[1, 2]\n", "")
