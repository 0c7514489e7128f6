"""A real scheduler and two workers on loopback, each in a folder without the model's file."""

import contextlib
import json
import math
import subprocess
import sys
import time

import pytest

import ocp
from ocp.parallel import cluster
from ocp.parallel.workers import Workers

pytestmark = pytest.mark.slow

SCHEDULER = """
import asyncio, sys, distributed
async def main():
    options = {"dashboard": False, "dashboard_address": "127.0.0.1:0", "scheduler_file": sys.argv[1]}
    async with distributed.Scheduler(host="127.0.0.1", port=0, **options) as scheduler:
        await scheduler.finished()
asyncio.run(main())
"""
WORKER = """
import asyncio, sys, distributed
async def main():
    options = {"dashboard": False, "dashboard_address": "127.0.0.1:0", "nthreads": 2}
    async with distributed.Worker(sys.argv[1], host="127.0.0.1", **options) as worker:
        print("ready", flush=True)
        await worker.finished()
asyncio.run(main())
"""


def parallel_map(function, tasks, jobs=1, scheduler=None, **options):
    with Workers(jobs, scheduler) as workers:
        return workers.map(function, tasks, **options)


@pytest.fixture
def start(tmp_path):
    with contextlib.ExitStack() as stack:

        def launch(code, argument):
            command = [sys.executable, "-c", code, argument]
            process = subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        def start(count):
            scheduler, address = launch(SCHEDULER, "scheduler.json"), None
            while address is None:
                assert scheduler.poll() is None
                time.sleep(0.1)
                with contextlib.suppress(OSError, ValueError):
                    address = json.loads((tmp_path / "scheduler.json").read_text())["address"]
            workers = [launch(WORKER, address) for _ in range(count)]
            assert all(worker.stdout.readline() == b"ready\n" for worker in workers)
            return address, scheduler, workers

        yield start


def test_a_worker_killed_midway_leaves_the_same_table(start):
    address, _, workers = start(2)
    model = ocp.Model.from_dict(ocp.load("malaria_awareness").to_dict())
    request = (model, {"beta1": "0.02:0.08:7"}, ["nets", "all"])

    def kill_one(done, total):
        if done == total // 2:
            workers[0].kill()

    remote = ocp.scan(*request, verify=False, scheduler=address, progress=kill_one)
    assert workers[0].wait(10) != 0
    local = ocp.scan(*request, verify=False)
    assert [row.verdict for row in remote.rows] == [row.verdict for row in local.rows]
    assert [row.cost for row in remote.rows] == pytest.approx([row.cost for row in local.rows], rel=1e-9)
    assert ocp.compare(model, "nets", scheduler=address).solutions["nets"].cost == pytest.approx(1292.05475, rel=1e-5)


def test_a_cluster_without_workers_does_not_hang(start, monkeypatch):
    address, _, _ = start(0)
    monkeypatch.setattr(cluster, "WORKERLESS_SECONDS", 1)
    with pytest.raises(ocp.SolveError, match="no workers"):
        parallel_map(abs, [-1], scheduler=address)


def test_a_scheduler_that_dies_does_not_hang_and_one_that_is_gone_is_named(start, monkeypatch):
    address, scheduler, _ = start(1)
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 2)

    def kill(done, total):
        if done == 1:
            scheduler.kill()

    results = parallel_map(time.sleep, [0.5] * 4, scheduler=address, progress=kill, lost=lambda _, reason: reason)
    assert None in results
    assert any("was lost" in str(result) for result in results)
    with pytest.raises(ocp.InputError, match="No Dask scheduler answers"):
        parallel_map(abs, [-1], scheduler=address)


def test_a_client_or_a_cluster_serves_as_the_scheduler_and_workers_may_have_workers(line):
    import distributed

    quiet = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    model = line(states={"x": 1}, cost={"burden": "x^2", "spending": "u^2"})
    with (
        distributed.LocalCluster(n_workers=1, worker_dashboard_address="127.0.0.1:0", **quiet) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        results = [ocp.compare(model, scheduler=scheduler) for scheduler in (client, local)]
        # The client is still open, and its worker is a daemon, which `multiprocessing` allows no children.
        results.append(client.submit(ocp.compare, model, jobs=2).result())
    assert [result.solutions["all"].cost for result in results] == pytest.approx([math.tanh(1)] * 3, rel=1e-6)
