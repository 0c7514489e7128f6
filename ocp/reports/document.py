"""One neutral description of a result, from which the terminal text, the files and report.html are all made.

All text here is plain text: each format escapes it. Building a document must be cheap and import neither pandas nor
matplotlib, since the terminal needs one too.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import singledispatch
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ocp.formulas.expression import Expr
    from ocp.model.model import Model

Cell = str | float | int | bool | None


@dataclass(frozen=True)
class Text:
    """A paragraph. A `warning` stands out. A `lead` is a word or two in bold, which say what the paragraph is about."""

    text: str
    warning: bool = False
    lead: str = ""

    @property
    def whole(self) -> str:
        return f"{self.lead}: {self.text}" if self.lead else self.text


@dataclass(frozen=True)
class Column:
    """`key` heads the CSV column. Readers see `label` (by default the key) and `unit`, and `digits` significant digits.

    A column that is not `shown` is only in the CSV file and the workbook. Readers see a number below `noise` as 0.
    `text` turns a cell into what readers see, such as $200 M. The heading then leaves the unit out.
    """

    key: str
    label: str = ""
    unit: str = ""
    digits: int = 4
    shown: bool = True
    noise: float = 0.0
    text: Callable[[Any], str] | None = None

    @property
    def heading(self) -> str:
        name = self.label or self.key
        return f"{name} ({self.unit})" if self.unit and not self.text else name


@dataclass(frozen=True, eq=False)
class Table:
    """Written as `name`.csv and a sheet. If `shown`, also as LaTeX and Markdown, on the page and in the terminal.

    `rows` holds one cell per column, and may be a NumPy array. None and NaN are blank.
    A table without a name is shown only, and gets no files. Readers see the columns with the keys in `first` first.
    """

    name: str
    title: str
    columns: Sequence[Column]
    rows: Any
    note: str = ""
    shown: bool = True
    first: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Chart:
    """Written as `name`.png. `draw` fills an empty matplotlib Figure, under the style of `ocp.reports.style`.

    `stamp` names its assumed values, for a document that has no one model to take them from.
    """

    name: str
    caption: str
    draw: Callable[[Figure], object]
    stamp: str = ""


@dataclass(frozen=True)
class Equation:
    """`left = right`, typeset on the page. `left` is a name, whose time derivative is meant if `rate` is set."""

    left: str
    right: Expr
    rate: bool = False
    note: str = ""


@dataclass(frozen=True)
class Attachment:
    """A text file that is written as it is, under `name` with its extension, and linked from the page."""

    name: str
    text: str
    title: str = ""


@dataclass(frozen=True)
class Link:
    """A link on the page to a relative path, such as the report in a subfolder."""

    text: str
    path: str


@dataclass(frozen=True, eq=False)
class Section:
    """Its files go in the subfolder `folder`, if given. The terminal shows it only if `terminal` is set.

    On the page, a `folded` section opens on a click. One that is `last` follows the model's equations too.
    """

    title: str
    blocks: Sequence[Block]
    terminal: bool = True
    folder: str = ""
    folded: bool = False
    last: bool = False


Block = Text | Table | Chart | Equation | Attachment | Link | Section


@dataclass(frozen=True, eq=False)
class Document:
    """`answer` comes first. `command`, `options` and `model` go into run.json.

    Given a model, every format states its assumed values beside the answer, and the page ends with its equations and
    values. `ocp.plot` draws the first chart unless it is asked for another. `journal` is a file of work in
    progress, which saving into its folder makes needless. `ocp.plot` draws the charts `on_request` too, but
    they get no files.
    """

    title: str
    answer: Sequence[str | Text]
    sections: Sequence[Section]
    command: str
    model: Model | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    journal: Path | None = None
    on_request: Sequence[Chart] = ()

    def blocks(self) -> Iterator[tuple[tuple[str, ...], Block]]:
        """Every block at any depth, in order, with the subfolders that lead to it."""

        def inside(blocks: Sequence[Block], folders: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Block]]:
            for block in blocks:
                yield folders, block
                if isinstance(block, Section):
                    yield from inside(block.blocks, (*folders, block.folder) if block.folder else folders)

        return inside(self.sections, ())


@singledispatch
def describe(result: object, every: float | None = None) -> Document:
    """The document of a result. Each kind of result registers its own, with this signature.

    `every` asks for the controls sampled at that step, where a result has any. Callers use `exports.document_of`,
    which first imports the registrations.
    """
    raise TypeError(f"Expected a result of ocp, such as that of solve or compare, but got {type(result).__name__}.")
