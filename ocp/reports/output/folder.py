"""An output folder that is replaced as a whole, and in which other people's files are safe.

New files are first written into a hidden folder, so a failure or a kill leaves the earlier results as they were. Then
they are renamed into place. run.json lists each file with its checksum: a file is ours to replace or delete only while
it still has that checksum, and only if this run did not read it.
"""

from __future__ import annotations

import contextlib
import hashlib
import json
import logging
import os
import re
import shutil
import tempfile
import threading
import unicodedata
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from pathlib import Path, PurePosixPath
from typing import Any

from ocp.errors import InputError, OcpError
from ocp.tables.sources import InputFile

_log = logging.getLogger("ocp")

RECORD = "run.json"
# Lists the files that are being renamed into place, so that they are known as ours even if that is cut short.
PENDING = ".ocp-pending.json"
STAGING = ".ocp-staging-"
_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)", re.IGNORECASE)

_writing: set[Folder] = set()
_renaming = threading.RLock()


def check_folder(out: str | os.PathLike[str]) -> Path:
    """The folder's path, if results can be written there. Nothing is left behind."""
    if not os.fspath(out).strip():
        raise InputError("The output folder's name is empty.")
    path = Path(out).expanduser()
    try:
        existing = next(folder for folder in (path, *path.absolute().parents) if _exists(folder))
        if not existing.is_dir():
            raise InputError(f"Cannot write into {path}: {existing} is not a folder.")
        with tempfile.TemporaryFile(dir=existing):
            pass
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"Cannot write into {path}: {getattr(error, 'strerror', error)}.") from None
    if os.path.lexists(path / RECORD) and not _record_in(path / RECORD):
        raise InputError(f"{path / RECORD} was not written by ocp. Move it, or choose another folder.")
    return path


class Folder:
    """A context in which files are added, and then committed together."""

    def __init__(self, out: str | os.PathLike[str], inputs: Collection[InputFile] = ()) -> None:
        self.path = check_folder(out)
        self._inputs = inputs
        self._files: dict[str, str] = {}
        self._folders: dict[tuple[str, ...], str] = {(): ""}
        self._taken = {RECORD}
        self._made = [folder for folder in (self.path, *self.path.parents) if not os.path.lexists(folder)]
        self._staging: Path | None = None
        self._stack = contextlib.ExitStack()
        self.committing = False
        self.deferred: Callable[[], None] | None = None

    def __enter__(self) -> Folder:
        from filelock import FileLock

        with self._errors(), contextlib.ExitStack() as stack:
            stack.callback(self.discard)
            _writing.add(self)
            self.path.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(_lock_path(self.path)))
            for stale in self.path.glob(f"{STAGING}*"):
                shutil.rmtree(stale, ignore_errors=True)
            self._staging = Path(tempfile.mkdtemp(prefix=STAGING, dir=self.path))
            self._earlier = _record_in(self.path / RECORD)
            owned = self._owned([self._earlier, _record_in(self.path / PENDING)])
            self._read = {name: checksum for name, checksum in owned.items() if self._was_read(name, checksum)}
            self._ours = {name: checksum for name, checksum in owned.items() if name not in self._read}
            self._stack = stack.pop_all()
        return self

    def __exit__(self, kind: object, error: BaseException | None, _: object) -> None:
        self._stack.close()
        if isinstance(error, OSError):
            with self._errors():
                raise error

    def add(self, folders: Sequence[str], stem: str, extension: str, content: bytes) -> str:
        """Stage a file, under a name that is safe and free, and give its path within the folder."""
        name = self._free(self._folder(tuple(folders)), stem, extension)
        self._stage(name, content)
        self._files[name] = hashlib.sha256(content).hexdigest()
        return name

    def commit(self, record: Mapping[str, Any]) -> None:
        kept = self._kept_runs(record)
        if self._read:
            # They stay listed, so that a later run which does not read them may replace them.
            kept.append({"command": "input", "options": {}, "files": self._read})
        record = {**record, "files": self._files, **({"earlier": kept} if kept else {})}
        self._stage(
            RECORD,
            json.dumps(record, indent=1, ensure_ascii=False, allow_nan=False).encode(errors="backslashreplace") + b"\n",
        )
        pending = {"program": "ocp", "files": self._files, "earlier": [{"files": self._ours}]}
        self._stage(PENDING, json.dumps(pending).encode())
        assert self._staging is not None
        for name in self._files:
            (self.path / name).parent.mkdir(parents=True, exist_ok=True)
        stale = self._ours.keys() - self._files.keys() - {name for run in kept for name in run["files"]}
        with _renaming:
            self.committing = True
            try:
                os.replace(self._staging / PENDING, self.path / PENDING)
                # Deleting comes first: where letter case is ignored, an old name may be a new one.
                for name in stale:
                    (self.path / name).unlink(missing_ok=True)
                for name in [*self._files, RECORD]:
                    os.replace(self._staging / name, self.path / name)
                (self.path / PENDING).unlink()
                for parent in sorted({p for name in stale for p in PurePosixPath(name).parents[:-1]}, reverse=True):
                    with contextlib.suppress(OSError):
                        (self.path / parent).rmdir()
            finally:
                self.committing = False
        if self.deferred:
            self.deferred()

    def discard(self) -> None:
        _writing.discard(self)
        if self._staging is not None:
            shutil.rmtree(self._staging, ignore_errors=True)
        for folder in self._made:
            with contextlib.suppress(OSError):
                folder.rmdir()

    def _stage(self, name: str, content: bytes) -> None:
        assert self._staging is not None
        target = self._staging / name
        target.parent.mkdir(parents=True, exist_ok=True)
        with target.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())

    def _folder(self, folders: tuple[str, ...]) -> str:
        if folders not in self._folders:
            self._folders[folders] = self._free(self._folder(folders[:-1]), folders[-1], "") + "/"
        return self._folders[folders]

    def _free(self, parent: str, stem: str, extension: str) -> str:
        """A path that this run has not used, even where case is ignored, and that holds nothing of anyone else's."""
        count, blocked = 1, None
        while True:
            name = f"{parent}{safe_name(stem)}{f'-{count}' if count > 1 else ''}{extension}"
            path, count = self.path / name, count + 1
            if name.casefold() in self._taken:
                continue
            if extension:
                usable = name in self._ours or any(
                    name.casefold() == ours.casefold() and _same(path, self.path / ours) for ours in self._ours
                )
            else:
                usable = path.is_dir() and not path.is_symlink() and not os.path.lexists(path / RECORD)
            if usable or not os.path.lexists(path):
                break
            blocked = blocked or path
        if blocked and blocked.relative_to(self.path).as_posix() in self._read:
            _log.warning("%s was read as input, so it was left alone: see %s.", blocked, name)
        elif blocked:
            _log.warning("%s was changed, or is not this run's to replace. It was left alone: see %s.", blocked, name)
        self._taken.add(name.casefold())
        return name

    def _owned(self, records: Sequence[Mapping[str, Any]]) -> dict[str, str]:
        """The listed files that lie inside the folder and are unchanged."""
        root, found = self.path.resolve(), {}
        for run in (run for record in records for run in _runs(record)):
            for name, checksum in run["files"].items():
                path = root / name
                with contextlib.suppress(OSError, ValueError):
                    inside = path.resolve() == path and root in path.parents and path.is_file()
                    if inside and hashlib.sha256(path.read_bytes()).hexdigest() == checksum:
                        found[name] = checksum
        return found

    def _was_read(self, name: str, checksum: str) -> bool:
        return any(file.checksum == checksum and _same(file.path, self.path / name) for file in self._inputs)

    def _kept_runs(self, record: Mapping[str, Any]) -> list[dict[str, Any]]:
        """What other commands wrote about the very same model cannot contradict this run, and stays."""
        if self._earlier.get("definition") != record.get("definition") or "definition" not in record:
            return []
        kept = []
        for run in _runs(self._earlier):
            files = {name: self._ours[name] for name in run["files"] if name in self._ours and name not in self._files}
            commands = {str(run.get("command")), record["command"]}
            if files and len(commands) == 2 and not commands <= {"solve", "simulate", "compare"}:
                kept.append({"command": run.get("command"), "options": run.get("options"), "files": files})
        return kept

    @contextlib.contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            partly = os.path.lexists(self.path / PENDING)
            state = "Some files are new and some are old: run again." if partly else "Earlier results are unchanged."
            raise OcpError(f"Could not write into {self.path}: {error.strerror or error}. {state}") from error


def after_commit(action: Callable[[], None]) -> bool:
    """For a signal handler: put `action` off, and say so, if this thread is in the middle of renaming."""
    with _renaming:
        for folder in list(_writing):
            if folder.committing:
                folder.deferred = action
                return True
    return False


def abandon_writes() -> None:
    """For a process that is about to exit at once: let no renaming begin, and remove what was staged."""
    _renaming.acquire(timeout=1)
    for folder in list(_writing):
        folder.discard()


def safe_name(text: str) -> str:
    """A name for a file or folder that means the same on every system, and cannot lead out of its folder."""
    name = re.sub(r"[^\w+-]+", "_", unicodedata.normalize("NFC", text)).encode()[:100].decode(errors="ignore")
    return f"_{name}" if not name or name[0] in "+-" or _DEVICES.fullmatch(name) else name


def _exists(path: Path) -> bool:
    try:
        path.lstat()
    except (FileNotFoundError, NotADirectoryError):
        return False
    return True


def _same(one: Path, other: Path) -> bool:
    return one.exists() and one.samefile(other)


def _lock_path(folder: Path) -> Path:
    """Kept out of the folder itself, since a lock file cannot safely be removed."""
    key = hashlib.sha256(os.fsencode(folder.resolve())).hexdigest()[:20]
    return Path(tempfile.gettempdir()) / f"ocp-{getattr(os, 'getuid', int)()}-{key}.lock"


def _record_in(path: Path) -> dict[str, Any]:
    try:
        record = json.loads(path.read_bytes()) if path.is_file() else None
    except (OSError, ValueError, RecursionError):
        return {}
    return record if isinstance(record, dict) and record.get("program") == "ocp" else {}


def _runs(record: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    earlier = record.get("earlier")
    runs = [record, *(earlier if isinstance(earlier, list) else [])]
    return [run for run in runs if isinstance(run, dict) and isinstance(run.get("files"), dict)]
