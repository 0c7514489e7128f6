"""The command that fits a model to data."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from ocp.cli import options
from ocp.cli.output import Output
from ocp.cli.progress import note, progress_bar, working
from ocp.errors import InputError

if TYPE_CHECKING:
    from ocp.model.model import Model


@click.command(short_help="Estimate parameters from case counts.")
@options.model_options
@click.argument("data")
@click.option("--time", metavar="COLUMN", help="The column of times, dates or weeks. Also YEAR,WEEK.")
@click.option("--where", multiple=True, metavar="COLUMN=VALUE", help="Keep only these rows. May be repeated.")
@click.option("--rows-from", metavar="T", help="The time, date or week of the first row to fit.")
@click.option("--rows-to", metavar="T", help="The time, date or week of the last row to fit.")
@click.option("--absent", type=click.Choice(["unobserved", "zero"]), help="What an absent row of new cases means.")
@click.option("--dates", type=click.Choice(["day-first", "month-first"]), help="How to read 01/02/2026.")
@click.option("--weeks", type=click.Choice(["iso", "cdc"]), help="Whether weeks begin on Monday, or on Sunday.")
@click.option("--dated", type=click.Choice(["start", "end"]), help="Whether a row's time begins or ends its period.")
@click.option("--schedule", metavar="FILE", help="A table of t and the controls that were in force. [default: off]")
@click.option(
    "--between",
    type=click.Choice(["linear", "steps"]),
    help="With --schedule: ramp from row to row, or hold each row until the next. [default: linear]",
)
@click.option("--fix", multiple=True, metavar="A,B", help="Keep these at their values, though they have fit bounds.")
@click.option("--starts", type=int, metavar="N", help="Search from N starts. [default: 12 or more, until four agree]")
@click.option("--draws", type=int, metavar="N", help="Sample the posterior, and keep N draws.")
@click.option("--seed", type=int, default=0, metavar="N", show_default=True)
@options.output_options
def fit(model: Model, data: str, where: tuple[str, ...], fix: tuple[str, ...], output: Output, **others: Any) -> None:
    """Fit MODEL to the table DATA by maximum likelihood, and give each estimate a 95 % profile interval.

    Whatever has `fit = [low, high]` is estimated, from the series under [observations]. --out writes parameters.csv,
    for --params, and draws.csv. Exits 1 if draws were asked for and have not converged.
    """
    from ocp.studies.fitting.fit import fit

    fixed = options.names_in(",".join(fix)) or []
    _explain_settings(model, fixed, output)
    with progress_bar("Effective draws") if others["draws"] else working("Fitting") as progress:
        result = fit(model, data, where=_conditions(where), fix=fixed, progress=progress, **others)
    output.emit(result, failed=result.converged is False)


def _conditions(given: tuple[str, ...]) -> dict[str, list[str]]:
    """A column that is named twice may have either value."""
    found: dict[str, list[str]] = {}
    for text in given:
        column, equals, value = (part.strip() for part in text.partition("="))
        if not column or not equals:
            raise InputError(f"--where expects COLUMN=VALUE but got '{text}'.")
        found.setdefault(column, []).append(value)
    return found


def _explain_settings(model: Model, fixed: list[str], output: Output) -> None:
    """--set does not hold a fitted name, and parameters.csv does not carry what was set."""
    given = click.get_current_context().params
    bounded = [q.name for q in (*model.parameters.values(), *model.states.values()) if q.fit]
    free = set(bounded) - {member for name in fixed for member in model.members(name, bounded)}
    settings = list(options.assignments(given["settings"], "--set", "NAME=VALUE"))
    starts = [name for name in settings if model.members(name, free)]
    for name in starts:
        note(
            f"{name} is fitted, so --set only gives it a first guess. To hold it, add --fix {name}.",
            "Warning",
            "yellow",
        )
    if output.out and (len(starts) < len(settings) or given["params"]):
        note("parameters.csv will hold only the estimates. Give later commands the values that were set here too.")
