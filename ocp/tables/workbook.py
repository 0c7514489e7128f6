"""The cells of an xlsx workbook, with the formatting that changes what they mean."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from ocp.errors import InputError, suggestion
from ocp.tables.numbers import Percentage

# openpyxl reads about a tenth as fast as the csv module.
CELLS = 1_000_000
# Blank cells between the filled ones cost less, and one stray cell can lie a million rows down.
CELLS_WITH_BLANKS = 3_000_000
UNPACKED_BYTES = 100_000_000

_RAISED = str.maketrans("0123456789+-−–", "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁻⁻")
_RAISED_RUN = re.compile(
    r"""(<(?:\w+:)?vertAlign val=["']superscript["'](?:(?!</(?:\w+:)?r>).){0,600}?<(?:\w+:)?t(?: [^>]*)?>)([^<]*)""",
    re.DOTALL,
)


def read_workbook(raw: bytes, origin: str, wanted: str) -> dict[str, list[list[Any]]]:
    """The rows of the sheet `wanted`, or else of every visible sheet."""
    import openpyxl

    try:
        parts = _unpacked(raw, origin)
        raw = _packed({name: _with_superscripts(part) for name, part in parts.items()})
        has_formulas = any(re.search(rb"[<:]f[ >/]", part) for name, part in parts.items() if "sheet" in name)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            values = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            formulas = openpyxl.load_workbook(io.BytesIO(raw), read_only=True) if has_formulas else None
            if wanted and wanted not in values.sheetnames:
                raise InputError(f"{origin}: there is no sheet '{wanted}'.{suggestion(wanted, values.sheetnames)}")
            return {
                sheet.title: list(_cells(sheet, formulas[sheet.title] if formulas else None, origin))
                for sheet in values.worksheets
                if (sheet.title == wanted if wanted else sheet.sheet_state == "visible")
            }
    except InputError:
        raise
    except Exception as error:  # A damaged workbook can fail anywhere in the zip and XML readers.
        raise InputError(f"{origin}: not a readable xlsx workbook ({error}). Save it as xlsx or as CSV.") from None


def _unpacked(raw: bytes, origin: str) -> dict[str, bytes]:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if sum(member.file_size for member in archive.infolist()) > UNPACKED_BYTES:
            raise InputError(f"{origin}: unpacked, the workbook is larger than the limit of {UNPACKED_BYTES:,} bytes.")
        parts = {name: archive.read(name) for name in archive.namelist()}
    if sum(part.count(b"</c>") for part in parts.values()) > CELLS:
        raise _too_many_cells(origin, CELLS)
    return parts


def _packed(parts: dict[str, bytes]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    return buffer.getvalue()


def _with_superscripts(part: bytes) -> bytes:
    """Raised digits as the characters ⁰ to ⁹. In its streaming mode openpyxl drops the formatting of inline text."""
    if b"superscript" not in part:
        return part

    def raised(run: re.Match[str]) -> str:
        text = re.sub("&#(8722|8211|x2212|x2013);", "-", run[2])
        return run[0] if re.search(r"[^\W\d]|&", text) else run[1] + text.translate(_RAISED)

    return _RAISED_RUN.sub(raised, part.decode(errors="surrogateescape")).encode(errors="surrogateescape")


def _cells(values: Any, formulas: Any, origin: str) -> Iterator[list[Any]]:
    """A formula that no spreadsheet has computed yet has no value, and is given as its text."""
    values.reset_dimensions()
    if formulas is not None:
        formulas.reset_dimensions()
    typed_rows = iter(()) if formulas is None else formulas.iter_rows(values_only=True)
    count = 0
    for computed in values.iter_rows():
        count += len(computed) or 1
        if count > CELLS_WITH_BLANKS:
            raise _too_many_cells(origin, CELLS_WITH_BLANKS)
        typed = next(typed_rows, [None] * len(computed))
        yield [text if cell.value is None else _value(cell) for cell, text in zip(computed, typed, strict=False)]


def _value(cell: Any) -> Any:
    # A percent sign in quotes or after a backslash is only printed, and does not scale the number.
    if cell.data_type == "n" and "%" in cell.number_format and "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format):
        return Percentage(cell.value)
    return cell.value


def _too_many_cells(origin: str, limit: int) -> InputError:
    return InputError(f"{origin}: the workbook has more than the limit of {limit:,} cells. Save the one sheet as CSV.")
