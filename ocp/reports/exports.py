"""Any result as a figure, or as a folder of files."""

from __future__ import annotations

import importlib
import io
import os
from collections.abc import Collection, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ocp.errors import InputError, suggestion
from ocp.reports.document import Chart, Document, describe
from ocp.reports.figure_options import DPI, USUAL, FigureOptions, figure_options
from ocp.result import Result
from ocp.tables.sources import InputFile, inputs_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Each of these folders describes one kind of result, in its contents.py.
_KINDS = ("solution", "comparison", "scan", "analysis", "auditing", "sensitivity", "papers", "fitting")


def document_of(result: object, every: float | None = None) -> Document:
    for kind in _KINDS:
        if describe.dispatch(type(result)) is describe.dispatch(object):
            importlib.import_module(f"ocp.reports.{kind}.contents")
    return describe(result, every)


def plot(result: Result, figure: str | None = None, *, stamp: bool = True) -> Figure:
    """One figure of a result.

    Args:
        result: What any function of ocp returned.
        figure: The name of a PNG file that `save` would write, without the extension. By default, the main figure.
            For a solution or a comparison also any state, control, definition, outcome or constraint, or `R_effective`.
        stamp: Whether the figure names the model's assumed values.
    """
    from ocp.reports import model
    from ocp.reports.style import drawn, styled

    document = document_of(result)
    charts = {"/".join([*path, block.name]): block for path, block in document.blocks() if isinstance(block, Chart)}
    if not charts:
        raise InputError("This result has nothing to draw.")
    charts |= {chart.name: chart for chart in document.on_request if chart.name not in charts}
    if figure is not None and figure not in charts:
        raise InputError(f"This result has no figure '{figure}'.{suggestion(figure, charts)}")
    chart = charts[figure or next(iter(charts))]
    with styled():
        found = drawn(chart, model.stamp(document, chart) if stamp else "")
    # A notebook shows a figure by itself only once pyplot has been used there.
    vars(found)["_repr_png_"] = partial(_png, found)
    return found


def _png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png")
    return buffer.getvalue()


def save(
    result: Result,
    out: str | os.PathLike[str],
    *,
    figures: str | Sequence[str] = (),
    every: float | None = None,
    dpi: int = DPI,
    stamp: bool = True,
) -> Path:
    """Write a result's tables, figures, run.json and report.html, and give the report's path.

    Args:
        result: What any function of ocp returned.
        out: The folder. An earlier result in it is replaced. Files that ocp did not write, and the model file and
            tables that it read, are left alone.
        figures: `pdf` or `svg`, for more formats than PNG.
        every: A step of time at which to list the controls too.
        dpi: The resolution of the figures. Journals ask for 300.
        stamp: Whether each figure names the model's assumed values. The report names them in any case.
    """
    return write(document_of(result, every), out, figure_options(figures, dpi, stamp), inputs_of(result))


def write(
    document: Document,
    out: str | os.PathLike[str],
    figures: FigureOptions = USUAL,
    inputs: Collection[InputFile] = (),
) -> Path:
    from ocp.reports.output.files import write_files
    from ocp.reports.output.folder import Folder
    from ocp.reports.output.record import run_record

    with Folder(out, inputs) as folder:
        report = write_files(document, folder, figures)
        folder.commit(run_record(document))
    if document.journal is not None and document.journal.parent.resolve() == folder.path.resolve():
        document.journal.unlink(missing_ok=True)
    return folder.path / report
