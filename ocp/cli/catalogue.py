"""The commands that list, start and show model files."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ocp.cli import options
from ocp.cli.progress import note
from ocp.errors import InputError
from ocp.model.bundle import bundled, examples

if TYPE_CHECKING:
    from ocp.model.model import Model

_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON document in place of text.")


@click.command("list", short_help="List the bundled models.")
@_json
def list_(as_json: bool) -> None:
    """List the models that come with ocp."""
    import tomllib

    models, worked = list[dict](), list[dict]()
    for name, path in (bundled() | examples()).items():
        data = tomllib.loads(path.read_text(encoding="utf-8"))
        parts = {part: list(data.get(part, ())) for part in ("states", "controls", "policies")}
        (worked if name in examples() else models).append({"name": name, "title": data.get("title", ""), **parts})
    if as_json:
        click.echo(json.dumps({"models": models, "examples": worked}, indent=2))
        return
    width = max((len(model["name"]) for model in models + worked), default=0)
    click.echo(click.style(f"{'model':{width}}  states  controls  title", bold=True))
    for model in models:
        click.echo(f"{model['name']:{width}}  {len(model['states']):6}  {len(model['controls']):8}  {model['title']}")
    click.echo(click.style("\nexample", bold=True))
    for model in worked:
        click.echo(f"{model['name']:{width}}  {model['title']}")


@click.command(short_help="Start a model file.")
@click.argument("file")
@click.option("--from", "source", metavar="MODEL", help="Copy this model, or convert this SBML file (.xml, .sbml).")
def new(file: str, source: str | None) -> None:
    """Write a model to FILE, to edit into your own. An existing file is never overwritten."""
    next_step = "compare"
    if source is None:
        text = Path(__file__).with_name("starter.toml").read_text(encoding="utf-8")
    elif Path(source).suffix.lower() in (".xml", ".sbml"):
        from ocp.model.sbml.conversion import convert

        text = convert(Path(source))
        next_step = "simulate"
    else:
        text = options.open_model(source).file.text
    try:
        with open(file, "x", encoding="utf-8") as stream:
            try:
                stream.write(text)
                stream.flush()
            except OSError:
                os.unlink(file)
                raise
    except FileExistsError:
        raise InputError(f"{file} already exists, and was left as it is. Choose another name.") from None
    except OSError as error:
        raise InputError(f"{file}: cannot be written: {error.strerror}.") from None
    note(f"Wrote {file}. Check it with `ocp show`, and run it with `ocp {next_step}`.")


@click.command(short_help="Check a model and print it.")
@options.model_options
@_json
def show(model: Model, as_json: bool) -> None:
    """Check MODEL, and print its equations, values and policies, and any stated formula that is wrong."""
    from ocp.reports import overview
    from ocp.reports.output import record

    for sentence in overview.wrong_formulas(model, "pontryagin"):
        note(sentence, "Warning", "yellow")
    if as_json:
        click.echo(json.dumps(record.strict(overview.model_record(model)), indent=2))
    else:
        from ocp.cli.terminal import print_document

        print_document(overview.model_document(model))
