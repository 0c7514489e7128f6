"""A document's tables as a LaTeX file that pdflatex compiles, each ready to be copied into a paper."""

import re
import unicodedata
from collections.abc import Sequence

from ocp.formulas.spelling import GREEK
from ocp.printable import printable
from ocp.reports.document import Table
from ocp.reports.formats.cells import PRINTED_ROWS, Display, display

# The characters of \small text that fit across the page, and the most that one column of prose gets.
LINE, PROSE = 104, 40
_LATIN_CAPITALS = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))
_SPECIAL = {
    **{character: f"\\{character}" for character in "#$%&_{}"},
    **{letter: f"$\\{name}$" for name, letter in GREEK.items()},
    **_LATIN_CAPITALS,
    "\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}", "<": "$<$", ">": "$>$",
    "|": "$|$", "[": "{[}", "]": "{]}", "*": "{*}", '"': "''", "`": "{`}", "−": "$-$", "–": "--", "—": "---",
    "×": r"$\times$", "·": r"$\cdot$", "±": r"$\pm$", "≤": r"$\leq$", "≥": r"$\geq$", "≈": r"$\approx$",
    "→": r"$\rightarrow$", "∞": r"$\infty$", "°": r"$^\circ$", "…": r"\dots{}", "‘": "`", "’": "'", "“": "``",
    "”": "''", "£": r"\pounds{}", "€": "EUR", "ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}", "æ": r"\ae{}", "Æ": r"\AE{}",
    "œ": r"\oe{}", "ł": r"\l{}", "Ł": r"\L{}", "ı": r"\i{}", "²": "$^2$", "³": "$^3$",
}  # fmt: skip
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)
_PREAMBLE = r"""% Compile with pdflatex, or copy a table into a paper that loads booktabs and longtable.
\documentclass{article}
\usepackage[a4paper,margin=18mm]{geometry}
\usepackage{booktabs,longtable}
\begin{document}
"""


def tables_document(title: str, tables: Sequence[Table], assumed: str) -> str:
    parts = [f"\\section*{{{escape(title)}}}", escape(assumed), r"\small", *map(table_text, tables), r"\end{document}"]
    return _PREAMBLE + "\n\n".join(part for part in parts if part) + "\n"


def table_text(table: Table) -> str:
    """A table that is too wide for the page comes in parts, each with the first column."""
    shown = display(table, PRINTED_ROWS)
    widths = [
        min(PROSE, max(*map(len, _heading_lines(heading)), *(len(row[index]) for row in shown.rows), 1)) + 3
        for index, heading in enumerate(shown.headings)
    ]
    parts = [[0]]
    for index in range(1, len(widths)):
        if sum(widths[i] for i in parts[-1]) + widths[index] > LINE and len(parts[-1]) > 1:
            parts.append([0])
        parts[-1].append(index)
    titles = [table.title, *[f"{table.title} (continued)"] * (len(parts) - 1)]
    notes = [table.note, f"{shown.omitted:,} more rows are in the CSV file." if shown.omitted else ""]
    tables = [_longtable(title, shown, part) for title, part in zip(titles, parts, strict=True)]
    return "\n\n".join([*tables, *(f"\\noindent {escape(note)}" for note in notes if note)])


def _longtable(title: str, shown: Display, columns: Sequence[int]) -> str:
    def alignment(index: int) -> str:
        if any(len(row[index]) > PROSE for row in shown.rows):
            return f"p{{{PROSE * 0.45:g}em}}"
        return "r" if shown.numeric[index] else "l"

    def heading(index: int) -> str:
        lines = [escape(line) for line in _heading_lines(shown.headings[index])]
        side = "r" if shown.numeric[index] else "l"
        return lines[0] if len(lines) == 1 else f"\\shortstack[{side}]{{" + r"\\".join(lines) + "}"

    head = ["\\toprule", " & ".join(map(heading, columns)) + r" \\", "\\midrule"]
    lines = [f"\\begin{{longtable}}{{{''.join(map(alignment, columns))}}}", f"\\caption{{{escape(title)}}} \\\\"]
    lines += [*head, "\\endfirsthead", *head, "\\endhead"]
    lines += [" & ".join(_cell(row[index], shown.numeric[index]) for index in columns) + r" \\" for row in shown.rows]
    return "\n".join([*lines, "\\bottomrule", "\\end{longtable}"])


def _heading_lines(heading: str) -> list[str]:
    import textwrap

    return textwrap.wrap(heading, 14, break_long_words=False, break_on_hyphens=False) or [""]


def _cell(text: str, numeric: bool) -> str:
    found = re.fullmatch(r"(-?)([0-9][0-9,.]*)(?:e(-?[0-9]+))?", text) if numeric else None
    if found is None:
        return escape(text)
    return ("$-$" if found[1] else "") + found[2] + (f"${{}}\\times10^{{{found[3]}}}$" if found[3] else "")


def escape(text: str) -> str:
    """Text as ASCII that LaTeX prints as it stands. A character that its standard fonts lack is shown by its code."""
    return "".join(map(_character, unicodedata.normalize("NFC", printable(text))))


def _character(character: str) -> str:
    if character in _SPECIAL or character.isascii():
        return _SPECIAL.get(character, character)
    base, *marks = list(unicodedata.normalize("NFKD", character))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    if all(part in _SPECIAL or part.isascii() for part in (base, *marks)):
        return "".join(map(_character, (base, *marks)))
    return f"{{[}}U+{ord(character):04X}{{]}}"
