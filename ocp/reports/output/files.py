"""Every file of a document."""

from __future__ import annotations

import io
import os.path
from typing import TYPE_CHECKING

from ocp.reports.document import Attachment, Chart, Document, Table
from ocp.reports.figure_options import FigureOptions
from ocp.reports.formats import latex, markdown
from ocp.reports.formats.csv_table import csv_bytes
from ocp.reports.formats.page import Written, page
from ocp.reports.formats.workbook import workbook_bytes
from ocp.reports.model import assumed_sentence, stamp, with_model
from ocp.reports.output.folder import Folder
from ocp.reports.style import drawn, styled

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def write_files(document: Document, folder: Folder, options: FigureOptions) -> str:
    """Stage the files, and give the name of the page."""
    document = with_model(document)
    assumed = assumed_sentence(document)
    written = Written(options.dpi)
    sheets: list[tuple[str, Table]] = []
    for folders, block in document.blocks():
        if isinstance(block, Table) and block.name:
            written.links[block] = [folder.add(folders, block.name, ".csv", csv_bytes(block))]
            sheets.append((" ".join([*folders, block.name]), block))
        elif isinstance(block, Chart):
            with styled():
                images = _images(drawn(block, stamp(document, block) if options.stamp else ""), options)
            written.images[block] = images["png"]
            written.links[block] = [folder.add(folders, block.name, f".{kind}", data) for kind, data in images.items()]
        elif isinstance(block, Attachment):
            written.links[block] = [folder.add(folders, *os.path.splitext(block.name), block.text.encode())]
    tables = [table for _, table in sheets if table.shown and len(table.rows)]
    written.downloads[:] = [
        folder.add((), "tables", ".xlsx", workbook_bytes(document, sheets)),
        folder.add((), "tables", ".tex", latex.tables_document(document.title, tables, assumed).encode()),
        folder.add((), "tables", ".md", markdown.tables_document(document, tables).encode()),
    ]
    return folder.add((), "report", ".html", page(document, written).encode())


def _images(figure: Figure, options: FigureOptions) -> dict[str, bytes]:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    # savefig would lay the figure out and draw it twice.
    formats, dpi = options.formats, options.dpi
    figure.set_dpi(dpi)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = Image.frombuffer("RGBA", canvas.get_width_height(), canvas.buffer_rgba()).convert("RGB")
    buffers = {kind: io.BytesIO() for kind in formats}
    # A palette makes the file, and the page that embeds it, less than half the size.
    pixels.quantize(256, Image.Quantize.MAXCOVERAGE).save(buffers["png"], "png", dpi=(dpi, dpi))
    for kind in formats[1:]:
        # Without a date, the same result gives the same bytes.
        figure.savefig(
            buffers[kind], format=kind, dpi=dpi, metadata={"CreationDate" if kind == "pdf" else "Date": None}
        )
    return {kind: buffer.getvalue() for kind, buffer in buffers.items()}
