"""Tasks are functions of the standard library, which a worker of any kind can import."""

import math
import operator
import os
import subprocess
import sys
import threading
from functools import partial

import psutil
import pytest

import ocp
from ocp.parallel.workers import Workers


def parallel_map(function, tasks, jobs=1, scheduler=None, **options):
    with Workers(jobs, scheduler) as workers:
        return workers.map(function, tasks, **options)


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
    assert not psutil.Process().children()


def test_two_threads_start_workers_and_leave_the_process_as_it_was():
    main, answers = sys.modules["__main__"], []
    threads = [
        threading.Thread(target=lambda: answers.extend(parallel_map(operator.call, [os.getpid] * 2, jobs=2)))
        for _ in range(2)
    ]
    for thread in threads:
        thread.start()
    while any(thread.is_alive() for thread in threads):
        assert sys.modules["__main__"] is main
    assert len(set(answers) - {os.getpid()}) == 4


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_a_script_needs_no_main_guard_whatever_its_start_method(tmp_path, method):
    script = tmp_path / "script.py"
    script.write_text(
        f"import multiprocessing\nmultiprocessing.set_start_method('{method}')\n"
        "from ocp.parallel.workers import Workers\n"
        "with Workers(2) as workers:\n    print(workers.map(abs, [-1, -2]))"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=60)
    assert (done.stdout, done.stderr) == ("[1, 2]\n", "")


def test_a_task_that_prints_does_not_spoil_its_answer():
    assert parallel_map(print, ["a", "b"], jobs=2) == [None, None]


@pytest.mark.slow
def test_more_workers_than_windows_can_wait_for_at_once():
    assert len(set(parallel_map(operator.call, [os.getpid] * 70, jobs=70))) == 70
