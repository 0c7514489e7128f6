"""A document's answer and tables as Markdown."""

import re
from collections.abc import Sequence

from ocp.reports.digits import printable
from ocp.reports.document import Document, Table
from ocp.reports.formats.cells import PRINTED_ROWS, display
from ocp.reports.model import opening


def tables_document(document: Document, tables: Sequence[Table]) -> str:
    parts = [f"# {escape(document.title)}", *(escape(text.whole) for text in opening(document))]
    for table in tables:
        parts += [f"## {escape(table.title)}", table_text(table), *([escape(table.note)] if table.note else [])]
    return "\n\n".join(parts) + "\n"


def table_text(table: Table) -> str:
    shown = display(table, PRINTED_ROWS)
    rule = ["---:" if numeric else "---" for numeric in shown.numeric]
    rows = [list(map(escape, shown.headings)), rule, *(list(map(escape, row)) for row in shown.rows)]
    text = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    return f"{text}\n\n{shown.omitted:,} more rows are in the CSV file." if shown.omitted else text


def escape(text: str) -> str:
    text = printable(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    # An underscore inside a word starts no emphasis, and names such as mu_v read better without a backslash.
    return re.sub(r"[\\`*\[\]|$~^#]|(?<![^\W_])_|_(?![^\W_])|^[-+](?= )", r"\\\g<0>", text)
