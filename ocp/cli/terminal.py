"""A document as text in the terminal."""

from __future__ import annotations

import sys
from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text as RichText

from ocp.printable import printable
from ocp.reports.document import Block, Document, Equation, Section, Table, Text
from ocp.reports.formats.cells import Display, display
from ocp.reports.formats.formula import equation_text
from ocp.reports.model import opening

# Longer tables are cut short; --json and --out have every row.
ROWS = 300


class _Console(Console):
    def on_broken_pipe(self) -> None:
        raise BrokenPipeError


def print_document(document: Document) -> None:
    # Into a file or a pipe nothing is wrapped, so that a row stays one line.
    console = _Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else 10_000)
    console.print(RichText(printable(document.title), style="bold"))
    _print_blocks(console, [*opening(document), *document.sections])


def _print_blocks(console: Console, blocks: Sequence[Block], heading: str = "") -> None:
    for block in blocks:
        if isinstance(block, Section) and block.terminal:
            if _needs_its_title(block):
                console.print(RichText(f"\n{printable(block.title)}", style="bold"))
                _print_blocks(console, block.blocks, block.title)
            else:
                _print_blocks(console, block.blocks)
        elif isinstance(block, Text):
            line = RichText(printable(block.whole), style="yellow" if block.warning else "")
            line.stylize("bold", 0, len(block.lead))
            console.print(line)
        elif isinstance(block, Equation):
            console.print(
                RichText(f"  {equation_text(block)}" + (f"   ({printable(block.note)})" if block.note else ""))
            )
        elif isinstance(block, Table) and block.shown and len(block.rows):
            if block.title != heading:
                console.print(RichText(f"\n{printable(block.title)}", style="bold"))
            _print_table(console, display(block, ROWS))
            if block.note:
                console.print(RichText(printable(block.note), style="dim"))


def _needs_its_title(section: Section) -> bool:
    """Tables have titles of their own. But those in one policy's folder are titled like those in another's."""
    has_tables = any(isinstance(block, Table) and block.shown for block in section.blocks)
    return any(isinstance(block, Text | Equation) for block in section.blocks) or bool(section.folder and has_tables)


def _print_table(console: Console, table: Display) -> None:
    """A table too wide for the terminal is printed in parts, each with the first column. No number is ever cut."""
    from rich.cells import cell_len

    def least(index: int) -> int:
        cells = [row[index] for row in table.rows]
        words = max((cell_len(word) for text in (table.headings[index], *cells) for word in text.split()), default=1)
        return max(min(words, 24), min(max(map(cell_len, cells)), 9))

    parts, used = [[0]], least(0)
    for index in range(1, len(table.headings)):
        if used + least(index) + 2 > console.width and len(parts[-1]) > 1:
            parts.append([0])
            used = least(0)
        parts[-1].append(index)
        used += least(index) + 2
    for part in parts:
        if part is not parts[0]:
            console.print()
        grid = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
        spare = console.width - sum(least(index) + 2 for index in part) + 2
        for index in part:
            widest = max(cell_len(row[index]) for row in table.rows)
            wanted = widest if console.is_terminal else max(widest, cell_len(table.headings[index]))
            extra = max(0, min(spare, wanted - least(index)))
            spare -= extra
            grid.add_column(
                RichText(table.headings[index]),
                justify="right" if table.numeric[index] else "left",
                width=least(index) + extra,
                overflow="fold",
            )
        for row in table.rows:
            grid.add_row(*(RichText(row[index]) for index in part))
        with console.capture() as captured:
            console.print(grid)
        console.file.write("".join(f"{line.rstrip()}\n" for line in captured.get().splitlines()))
        console.file.flush()
    if table.omitted:
        console.print(RichText(f"... and {table.omitted:,} more rows, which --json and --out give."))
