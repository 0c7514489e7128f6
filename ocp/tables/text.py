"""Bytes from a user's editor or spreadsheet as text."""

import codecs
import logging
from pathlib import Path

from ocp.errors import InputError
from ocp.tables import sources

_log = logging.getLogger("ocp")

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
)  # fmt: skip


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            raw = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    if len(raw) > limit:
        raise InputError(f"{path}: the file is larger than the limit of {limit:,} bytes.")
    sources.record(path, raw)
    return raw


def decode(raw: bytes, origin: str) -> str:
    """Text with plain newlines. A file that is not Unicode is read as Windows-1252, with a warning."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and raw.count(0) > len(raw) / 4:
        encoding = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{origin}: byte {error.start} is not valid {encoding}. Save the file as UTF-8.") from None
        text = raw.decode("cp1252", errors="replace")
        if "\0" not in text:
            _log.warning(
                "%s is not Unicode and was read as Windows-1252. If letters look wrong, save as UTF-8.", origin
            )
    if "\0" in text:
        raise InputError(f"{origin}: this is not a text file.")
    return text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")
