"""The commands that analyse a model, check its formulas and rebuild its study."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from ocp.cli import options
from ocp.cli.output import Output
from ocp.cli.progress import note, progress_bar, working
from ocp.errors import InputError

if TYPE_CHECKING:
    from ocp.model.model import Model

_algebra = click.option("--time-limit", type=float, default=20.0, metavar="SECONDS", help="For algebra. [default: 20]")


@click.command(short_help="Find R0, equilibria, stability and elasticities.")
@click.option("--contour", multiple=True, metavar="A,B", help="Map R0 over two parameters. Also A=0:1,B=0:2.")
@click.option("--bifurcation", metavar="NAME", help="Follow the steady states along a parameter. Also NAME=0:1.")
@click.option("--control", multiple=True, metavar="NAME=VALUE", help="Hold a control constant. [default: all off]")
@_algebra
@options.model_options
@options.output_options
def analyze(model: Model, contour: tuple[str, ...], control: tuple[str, ...], output: Output, **others: Any) -> None:
    """Find R0 of MODEL, its disease-free and endemic states with their stability, and the elasticities of each."""
    from ocp.analysis.analyze import analyze

    controls = {}
    for name, text in options.assignments(control, "--control", "NAME=VALUE").items():
        try:
            controls[name] = float(text)
        except ValueError:
            raise InputError(f"--control expects a number for {name} but got '{text}'.") from None
    with working("Analysing"):
        result = analyze(model, controls=controls, contour=list(map(options.names_in, contour)), **others)
    output.emit(result)


@click.command(short_help="Rank parameters by PRCC over a Latin hypercube.")
@click.option(
    "--parameters",
    multiple=True,
    metavar="A,B",
    help="Parameters or initial values. Also A=LOW:HIGH. [default: those with a range, else all that matter]",
)
@click.option(
    "--outputs",
    multiple=True,
    metavar="X,Y",
    help="States, definitions, outcomes, R0, peak:STATE or cost:POLICY. [default: the infected, the outcomes, R0]",
)
@click.option(
    "--spread", type=float, metavar="SHARE", help="Sample within ± this share. [default: the ranges, or 0.25]"
)
@click.option("--at", metavar="T", help="The time or date at which the run ends. [default: the horizon]")
@click.option("--samples", type=int, metavar="N", help="[default: 1000, or 100 if each needs a solve]")
@click.option("--seed", type=int, default=0, metavar="N", show_default=True)
@click.option("--policy", metavar="P", help="The policy for states, peaks and outcomes. [default: none]")
@click.option("--verify/--no-verify", default=True, help="Check each optimum by the sweep. [default: verify]")
@options.model_options
@options.worker_options
@options.output_options
def sensitivity(
    model: Model, parameters: tuple[str, ...], outputs: tuple[str, ...], output: Output, **others: Any
) -> None:
    """Sample the parameters of MODEL, and give each one's partial rank correlation with each output."""
    from ocp.studies.sensitivity.sensitivity import sensitivity

    lists = [options.names_in(",".join(given)) if given else None for given in (parameters, outputs)]
    with progress_bar("Running batches") as progress:
        result = sensitivity(model, *lists, progress=progress, **others)
    output.emit(result, failed=bool(result.failed) and not any(result.prcc.values()))


@click.command(short_help="Derive Pontryagin's conditions and check stated ones.")
@click.option("--policy", default="all", metavar="P", help="The policy on which misprints are costed. [default: all]")
@click.option("--sweep/--no-sweep", default=True, help="Find what misprints cost. [default: sweep]")
@click.option("--latex", is_flag=True, help="Print the derived conditions as LaTeX, and nothing else.")
@_algebra
@options.model_options
@options.output_options
def audit(model: Model, sweep: bool, latex: bool, output: Output, **others: Any) -> None:
    """Derive the optimality conditions of MODEL, and check each formula under [pontryagin] and [printed].

    Exits 1 if a formula under [pontryagin] is wrong.
    """
    from ocp.auditing.audit import audit

    if latex and (output.as_json or output.out):
        raise InputError("Give --latex alone: --json and --out already hold the LaTeX.")
    with working("Auditing"):
        result = audit(model, sweep=sweep and not latex, **others)
    for formula in result.formulas:
        if formula.table == "pontryagin" and not formula.correct:
            note(f"{model.file.place(('pontryagin', f'{formula.kind}s', formula.name))} is wrong.", "Error", "red")
    if not latex:
        output.emit(result, failed=not result.passed)
        return
    click.echo(result.latex, nl=False)
    raise click.exceptions.Exit(0 if result.passed else 1)


@click.command(short_help="Rebuild a paper's whole study.")
@click.argument("model", required=False)
@click.option(
    "--set", "settings", multiple=True, metavar="NAME=VALUE", help="Change a value of MODEL. May be repeated."
)
@click.option("--params", metavar="FILE", help="A table of names and values (CSV, TSV or xlsx). --set wins.")
@options.worker_options
@options.output_options
def reproduce(model: str | None, settings: tuple[str, ...], params: str | None, output: Output, **others: Any) -> None:
    """Run the study that MODEL lays out under [study], and set each of its claims beside what was computed.

    Without MODEL, do so for every bundled model. Add --out DIR for the tables, figures and pages.
    """
    from ocp.studies.papers.reproduce import reproduce

    if model is None and (settings or params):
        raise InputError("--set and --params need a MODEL.")
    chosen = None if model is None else options.open_model(model, settings, params)
    with progress_bar("Running the parts") as progress:
        result = reproduce(chosen, progress=progress, **others)
    for failure in result.failures:
        note(failure, "Error", "red")
    output.emit(result, failed=bool(result.failures))
