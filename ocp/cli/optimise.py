"""The commands that replay, optimise and compare policies."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from ocp.cli import options
from ocp.cli.output import Output
from ocp.cli.progress import note, progress_bar, working
from ocp.errors import InputError, SolveError

if TYPE_CHECKING:
    from collections.abc import Callable

    from ocp.model.model import Model
    from ocp.solving.solution import Solution

_POLICY = "A policy of the file, none, all, or controls joined by +."
_policies = click.option("--policies", metavar="A,B", help="The policies to set against none. [default: the file's]")


@click.command(short_help="Replay given controls.")
@click.option("--policy", metavar="P", help="A policy that leaves nothing to optimise. [default: none]")
@click.option("--schedule", metavar="FILE", help="A table of t and the controls, such as a trajectory.csv.")
@options.between_option("--schedule")
@options.draws_options
@options.model_options
@options.every_option
@options.output_options
def simulate(
    model: Model, policy: str | None, schedule: str | None, between: str | None, output: Output, **drawn: Any
) -> None:
    """Replay given controls on MODEL, and report their cost."""
    from ocp.studies.planning.entry import simulate

    if policy is not None and schedule is not None:
        raise InputError("Give --policy or --schedule, not both.")
    if between is not None and schedule is None:
        raise InputError("--between needs --schedule FILE.")
    asked: dict[str, Any] = {"schedule": schedule, **_given(between=between, **drawn)}
    _emit_solution(output, "Simulating", lambda: simulate(model, policy, **asked), **asked)


@click.command(short_help="Find and verify the optimal controls of one policy.")
@click.option("--policy", default="all", metavar="P", help=f"{_POLICY} [default: all]")
@click.option("--method", type=click.Choice(["collocation", "sweep"]), default="collocation", show_default=True)
@options.model_options
@options.solver_options
@options.draws_options
@options.hedging_options
@options.after_options
@options.worker_options
@options.every_option
@options.output_options
def solve(model: Model, policy: str, output: Output, jobs: int | None, scheduler: str | None, **solver: Any) -> None:
    """Find the optimal controls of one policy of MODEL, and verify them by a second method."""
    from ocp.studies.planning.entry import solve

    _emit_solution(output, "Solving", lambda: solve(model, policy, jobs=jobs, scheduler=scheduler, **solver), **solver)


@click.command(short_help="Rank policies by cost and cost-effectiveness.")
@_policies
@click.option("--all-combinations", is_flag=True, help="Every subset of the controls, with each one's Shapley value.")
@click.option("--against", default="none", metavar="POLICY", help="The baseline for savings and ICERs. [default: none]")
@click.option("--effect", metavar="OUTCOME", help="The outcome to avert. [default: the first]")
@click.option("--willingness-to-pay", type=float, metavar="X", help="The most to spend per unit of effect averted.")
@options.model_options
@options.solver_options
@options.draws_options
@options.hedging_options
@options.after_options
@options.worker_options
@options.every_option
@options.output_options
def compare(model: Model, policies: str | None, output: Output, **others: Any) -> None:
    """Solve the policies of MODEL, and rank them against doing nothing, cheapest first."""
    from ocp.studies.comparison.compare import compare

    with progress_bar("Solving policies") as progress:
        comparison = compare(model, _policy_names(model, policies), progress=progress, **others)
    failures = [solution for solution in comparison.solutions.values() if solution.verdict == "failed"]
    for solution in failures:
        label = ("Finding", "yellow") if solution.unreachable else ("Error", "red")
        note(f"Policy {solution.policy} failed. {' '.join(solution.notes)}", *label)
    output.emit(
        comparison, failed=bool(failures), write=any(s.course or s.best_found for s in comparison.solutions.values())
    )


@click.command(short_help="Compare policies over a grid of values.")
@click.option(
    "--vary",
    multiple=True,
    required=True,
    metavar="NAME=LOW:HIGH:COUNT",
    help="A parameter, initial value, constraint, horizon, budget or R0. Also NAME=1,2,5. Give one or two.",
)
@click.option("--via", metavar="PARAMETER", help="The parameter that is changed to reach each R0.")
@_policies
@options.model_options
@options.solver_options
@options.worker_options
@options.output_options
def scan(model: Model, vary: tuple[str, ...], policies: str | None, output: Output, **others: Any) -> None:
    """Solve the policies of MODEL over a grid of values, and find where the cheapest one changes.

    With --out, an interrupted scan resumes when it is run again.
    """
    from ocp.studies.scan.scan import scan

    axes = options.assignments(vary, "--vary", "NAME=LOW:HIGH:COUNT or NAME=1,2,5")
    with progress_bar("Solving points") as progress:
        result = scan(model, axes, _policy_names(model, policies), resume=output.out, progress=progress, **others)
    failures = [row for row in result.rows if row.verdict == "failed"]
    if failures:
        note(f"{len(failures):,} of {len(result.rows):,} solves failed. {' '.join(failures[0].notes)}", "Error", "red")
    output.emit(result, failed=bool(failures), write=len(failures) < len(result.rows))


def _emit_solution(output: Output, label: str, compute: Callable[[], Solution], **asked: Any) -> None:
    try:
        with working(label):
            solution = compute()
    except SolveError as error:
        if error.solution is not None:
            output.keep_failure(error.solution, **asked)
        raise
    output.emit(solution, **asked)


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _policy_names(model: Model, text: str | None) -> list[str] | None:
    """A policy's own name may hold a comma, so the longest run of pieces that names one is taken."""
    if text is None:
        return None
    from ocp.formulas.parser import split_names

    pieces, names = split_names(text, ","), []
    while pieces:
        count = next((n for n in range(len(pieces), 1, -1) if ",".join(pieces[:n]).strip() in model.policies), 1)
        names.append(",".join(pieces[:count]).strip())
        del pieces[:count]
    return [name for name in names if name]
