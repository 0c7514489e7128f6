"""Which files were read, so that saving a result never replaces one of its own inputs.

A file belongs to one result where we know which. Otherwise it counts for the whole process: `read_parameters` gives a
plain dictionary, which cannot say where it came from.
"""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from weakref import WeakKeyDictionary


@dataclass(frozen=True)
class InputFile:
    path: Path
    checksum: str


_of_process: set[InputFile] = set()
_of_result: WeakKeyDictionary[object, set[InputFile]] = WeakKeyDictionary()
_collection: ContextVar[set[InputFile]] = ContextVar("collection")


def record(path: Path, content: bytes) -> None:
    _collection.get(_of_process).add(InputFile(path.resolve(), hashlib.sha256(content).hexdigest()))


@contextmanager
def collecting() -> Iterator[set[InputFile]]:
    """Gather the files that are read inside the block, to `attach` them to one result."""
    files: set[InputFile] = set()
    token = _collection.set(files)
    try:
        yield files
    finally:
        _collection.reset(token)


def attach(result: object, files: set[InputFile]) -> None:
    _of_result[result] = files


def inputs_of(result: object) -> set[InputFile]:
    return _of_process | _of_result.get(result, set())
