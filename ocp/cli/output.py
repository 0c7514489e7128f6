"""Where a command's result goes: standard output, and the folder of --out."""

from __future__ import annotations

import json
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import click

from ocp.cli import interrupt
from ocp.errors import InputError
from ocp.reports.figure_options import USUAL, FigureOptions

if TYPE_CHECKING:
    from ocp.result import Result
    from ocp.solving.solution import Solution


@dataclass(frozen=True)
class Output:
    out: str | None = None
    figures: FigureOptions = USUAL
    as_json: bool = False
    every: float | None = None

    @staticmethod
    def checked(out: str | None, figures: FigureOptions, as_json: bool, every: float | None) -> Output:
        """Refuse now what would otherwise fail after the computing is done."""
        if figures != USUAL and out is None:
            raise InputError("--figures needs --out DIR, as do --dpi and --no-stamp: nothing is written without it.")
        if out is not None:
            from ocp.reports.output.folder import check_folder

            check_folder(out)
        return Output(out, figures, as_json, every)

    def keep_failure(self, solution: Solution, **options: Any) -> None:
        """The error itself says why it failed. Files are written only if there is a plan to put in them."""
        self.emit(solution, write=solution.best_found is not None, text=False, **options)

    def emit(
        self, result: Result, *, failed: bool = False, write: bool = True, text: bool = True, **options: Any
    ) -> None:
        """Print the result, write it if --out was given, and exit 1 if it `failed`.

        `options` go into run.json, for a result that does not know what was asked for.
        """
        from ocp.cli.progress import note, working
        from ocp.reports import exports
        from ocp.reports.output.record import strict
        from ocp.tables.sources import inputs_of

        interrupt.answer_signals()
        write = write and self.out is not None
        document = exports.document_of(result, self.every) if write or not self.as_json else None
        # Printing comes first so that a full disk loses no answer, and a closed pipe must not lose the files.
        try:
            if self.as_json:
                click.echo(json.dumps(strict(result.to_dict()), indent=2, allow_nan=False))
            elif document is not None and text:
                from ocp.cli.terminal import print_document

                print_document(document)
        finally:
            if write and document is not None and self.out is not None:
                with working("Writing"):
                    recorded = replace(document, options={**document.options, **options})
                    report = exports.write(recorded, self.out, self.figures, inputs_of(result))
                note(f"Wrote {report}, with its tables and figures.")
        if failed:
            raise click.exceptions.Exit(1)
