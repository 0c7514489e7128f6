"""The finished rows of a scan, kept on disk so that an interrupted one can resume."""

import hashlib
import json
import logging
import os
import zlib
from pathlib import Path
from typing import Any

_log = logging.getLogger("ocp")


class Journal:
    """One line for each row, with a checksum, so that a line which a kill cut short is simply solved again.

    The file's name is a digest of `identity`, so no scan ever reads the rows of another.
    """

    def __init__(self, folder: str | os.PathLike[str] | None, identity: object) -> None:
        digest = hashlib.sha256(json.dumps(identity, default=str).encode()).hexdigest()[:24]
        self.path = None if folder is None else Path(folder).expanduser() / f".ocp-scan-{digest}.jsonl"
        self._writable = True

    def read(self) -> dict[int, dict[str, Any]]:
        if self.path is None or not self.path.is_file():
            return {}
        lines = (line.partition(b" ") for line in self.path.read_bytes().split(b"\n"))
        return dict(json.loads(entry) for checksum, _, entry in lines if entry and checksum == _checksum(entry))

    def add(self, index: int, row: dict[str, Any]) -> None:
        if self.path is None or not self._writable:
            return
        entry = json.dumps([index, row], default=lambda value: value.item()).encode()
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("ab") as file:
                file.write(b"\n%s %s" % (_checksum(entry), entry))
        except OSError as error:
            self._writable = False
            _log.warning("Cannot write %s (%s). The scan goes on, but could not resume.", self.path, error.strerror)


def _checksum(entry: bytes) -> bytes:
    return b"%08x" % zlib.crc32(entry)
