"""A document as one HTML page that needs no other file, no script and no network."""

import base64
import struct
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote

from ocp.reports.digits import printable
from ocp.reports.document import Block, Document
from ocp.reports.formats.cells import PRINTED_ROWS, display
from ocp.reports.formats.formula import equation_markup, equation_text
from ocp.reports.model import opening
from ocp.version import __version__

# The scale at which a figure's text is about as large as the page's.
PIXELS_PER_INCH = 107


@dataclass(frozen=True)
class Written:
    """The files that were written for each block and for the whole, and each chart's PNG."""

    dpi: int
    links: dict[Block, list[str]] = field(default_factory=dict)
    images: dict[Block, bytes] = field(default_factory=dict)
    downloads: list[str] = field(default_factory=list)


def page(document: Document, written: Written) -> str:
    from jinja2 import Environment, StrictUndefined

    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    environment.filters.update(
        kind=lambda block: type(block).__name__,
        printable=printable,
        display=lambda table: display(table, PRINTED_ROWS),
        mathml=equation_markup,
        spoken=equation_text,
        href=lambda path: "./" + quote(path),
        base64=lambda data: base64.b64encode(data).decode(),
        pixels=lambda png: [int(side * PIXELS_PER_INCH / written.dpi) for side in struct.unpack(">II", png[16:24])],
    )
    template = environment.from_string(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
    return template.render(document=document, answer=opening(document), written=written, version=__version__)
