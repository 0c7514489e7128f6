"""Options that several commands share. Each decorator hands the command ready values in place of the raw ones."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from ocp.cli import interrupt
from ocp.cli.output import Output
from ocp.errors import InputError
from ocp.reports.figure_options import DPI, figure_options

if TYPE_CHECKING:
    from ocp.model.model import Model

Command = Callable[..., Any]

USUAL_ELEMENTS = 64


def model_options(command: Command) -> Command:
    """MODEL, --set, --params and --budget. The command gets `model`, with the values in place."""

    @functools.wraps(command)
    def run(model: str, settings: tuple[str, ...], params: str | None, budget: str | None, **others: Any) -> Any:
        opened = open_model(model, settings, params, budget)
        interrupt.expect_work(len(opened.states) * (others.get("elements") or USUAL_ELEMENTS))
        return command(model=opened, **others)

    return _with(
        run,
        click.argument("model"),
        click.option(
            "--set",
            "settings",
            multiple=True,
            metavar="NAME=VALUE",
            help="Change a parameter, an initial value, a constraint's limit or the horizon. May be repeated.",
        ),
        click.option("--params", metavar="FILE", help="A table of names and values (CSV, TSV or xlsx). --set wins."),
        click.option("--budget", metavar="X", help="Cap total spending."),
    )


def output_options(command: Command) -> Command:
    """--out with its options, --json, and --every if `every_option` is applied too. The command gets `output`."""

    @functools.wraps(command)
    def run(out: str | None, figures: tuple[str, ...], dpi: int, stamp: bool, as_json: bool, **others: Any) -> Any:
        output = Output.checked(out, figure_options(figures, dpi, stamp), as_json, others.pop("every", None))
        return command(output=output, **others)

    return _with(
        run,
        click.option("--out", metavar="DIR", help="Write tables, figures and report.html into this folder."),
        click.option("--figures", multiple=True, metavar="pdf,svg", help="With --out: more formats than PNG."),
        click.option("--dpi", type=int, default=DPI, metavar="N", help=f"The figures' resolution. [default: {DPI}]"),
        click.option("--stamp/--no-stamp", default=True, help="Name assumed values on each figure. [default: stamp]"),
        click.option("--json", "as_json", is_flag=True, help="Print one JSON document in place of tables."),
    )


def every_option(command: Command) -> Command:
    """--every. It goes between `model_options` and `output_options`."""

    @functools.wraps(command)
    def run(model: Model, every: float | None, **others: Any) -> Any:
        if every is not None:
            from ocp.reports.solution.evidence import sample_times

            sample_times(model.horizon.high, every)
        return command(model=model, every=every, **others)

    return click.option("--every", type=float, metavar="STEP", help="List the controls at this step of time.")(run)


def worker_options(command: Command) -> Command:
    """The command gets `jobs`, where None means one per core, and `scheduler`."""
    return _with(
        command,
        click.option("--jobs", type=click.IntRange(1), metavar="N", help="Worker processes. [default: one per core]"),
        click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at tcp://HOST:PORT."),
    )


def solver_options(command: Command) -> Command:
    """The command gets `verify`, `elements`, `starts`, `local`, `time_limit` and `ipopt`, as `ocp.solve` takes them."""
    return _with(
        command,
        click.option("--verify/--no-verify", default=True, help="Check each optimum by the sweep. [default: verify]"),
        click.option("--elements", type=click.IntRange(1), metavar="N", help="Fix the mesh at this many elements."),
        click.option(
            "--starts", type=click.IntRange(1), default=1, metavar="N", help="Add N - 1 random starts to the search."
        ),
        click.option("--local", is_flag=True, help="Skip the search for other strategies: quicker, and less sure."),
        click.option("--time-limit", type=float, metavar="SECONDS", help="Give up on a solve after this long."),
        click.option("--ipopt", type=click.Choice(["cyipopt", "bundled"]), help="Which IPOPT to use."),
    )


def draws_options(command: Command) -> Command:
    """The command gets `draws` and `seed`, as `ocp.simulate` takes them."""
    return _with(
        command,
        click.option(
            "--draws",
            metavar="FILE|N",
            callback=lambda _context, _option, text: int(text) if text and text.lstrip("-").isdecimal() else text,
            help="Uncertain values: a table with a row for each draw, or N draws from the model's distributions.",
        ),
        click.option("--seed", type=click.IntRange(0), metavar="N", help="With --draws N: the seed. [default: 0]"),
    )


def hedging_options(command: Command) -> Command:
    """For a command that optimises under draws. It gets `scenarios` and `value_of_information`."""
    return _with(
        command,
        click.option("--scenarios", type=click.IntRange(1), metavar="M", help="Optimise on M of the draws."),
        click.option("--value-of-information", is_flag=True, help="Also find what knowing the true values is worth."),
    )


def after_options(command: Command) -> Command:
    """The command gets `after`, `replan_at` and `between`, as `ocp.solve` takes them."""
    return _with(
        command,
        click.option("--after", metavar="FILE", help="A schedule that has been carried out. Plan only what follows."),
        click.option("--replan-at", metavar="TIME", help="With --after: keep it up to here. [default: its last row]"),
        between_option("--after"),
    )


def between_option(schedule: str) -> Callable[[Command], Command]:
    return click.option(
        "--between",
        type=click.Choice(["linear", "steps"]),
        help=f"With {schedule}: ramp from row to row, or hold each row until the next. [default: linear]",
    )


def open_model(
    name: str, settings: tuple[str, ...] = (), params: str | None = None, budget: str | None = None
) -> Model:
    from ocp.model.files import load

    model = load(name)
    values: dict[str, float | str] = {}
    if params is not None:
        from ocp.model.inputs.parameters import read_parameters

        values.update(read_parameters(params, model))
    values.update(assignments(settings, "--set", "NAME=VALUE"))
    # All at once, since two changes may be valid only together.
    model = model.with_values(values) if values else model
    return model if budget is None else model.with_budget(budget)


def assignments(given: tuple[str, ...], option: str, form: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in given:
        name, _, value = (part.strip() for part in text.partition("="))
        if not name or not value:
            raise InputError(f"{option} expects {form} but got '{text}'.")
        if found.setdefault(name, value) != value:
            raise InputError(f"{option} gives '{name}' twice, as {found[name]} and as {value}.")
    return found


def names_in(text: str | None) -> list[str] | None:
    """The entries of an option that takes a list with commas."""
    from ocp.formulas.parser import split_names

    return None if text is None else [name.strip() for name in split_names(text, ",") if name.strip()]


def _with(command: Command, *decorators: Callable[[Command], Command]) -> Command:
    for decorator in reversed(decorators):
        command = decorator(command)
    return command
