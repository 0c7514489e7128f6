"""Whole processes, run in turn on one core, and their ratios as rows of a Markdown table. Needs Linux."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

ENVIRONMENT = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
HEADER = "| Work | Takes | Compared with | Takes | Ratio |\n|---|---:|---|---:|---:|"


@dataclass(frozen=True)
class Runs:
    """One command's figures in each repeat, and what it printed in the last."""

    seconds: Sequence[float]
    megabytes: Sequence[float]
    output: str


def in_turn(repeats: int, *commands: Sequence[object], may_fail: bool = False) -> list[Runs]:
    """Taking turns spreads any drift of the machine over all the commands."""
    rounds = [[_once(list(map(str, command)), may_fail) for command in commands] for _ in range(repeats)]
    return [Runs(*list(zip(*runs, strict=True))[:2], runs[-1][2]) for runs in zip(*rounds, strict=True)]


def row(work: str, mine: Sequence[float], other: str, theirs: Sequence[float], unit: str = "s") -> None:
    """The ratio is that of the medians. Its range is that of the repeats' own ratios."""
    ratios = [a / b for a, b in zip(mine, theirs, strict=True)]
    ratio = f"{_short(median(mine) / median(theirs))}{_range(ratios)}"
    print(f"| {work} | {_amount(mine, unit)} | {other} | {_amount(theirs, unit)} | {ratio} |", flush=True)


def _once(command: list[str], may_fail: bool) -> tuple[float, float, str]:
    core = {min(os.sched_getaffinity(0))}
    with tempfile.TemporaryFile("w+") as output:
        started = time.perf_counter()
        process = subprocess.Popen(
            command, stdout=output, stderr=subprocess.DEVNULL, env=ENVIRONMENT,
            preexec_fn=lambda: os.sched_setaffinity(0, core),
        )  # fmt: skip
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        if status and not may_fail:
            sys.exit(f"failed: {' '.join(command)}")
        output.seek(0)
        return seconds, usage.ru_maxrss / 1024, output.read()


def _amount(values: Sequence[float], unit: str) -> str:
    return f"{_short(median(values))} {unit}{_range(values)}"


def _range(values: Sequence[float]) -> str:
    return f" ({_short(min(values))} to {_short(max(values))})" if len(values) > 1 else ""


def _short(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.1f}" if value >= 10 else f"{value:.2f}"
