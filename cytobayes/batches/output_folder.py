"""The output folder, and the notes in it that say what is done and which files are the batch's own.

A file is the batch's own if its SHA-256 was noted, which happens before it takes its name. So a kill at any moment
leaves nothing unaccounted for, and a file that someone has put there or edited is never replaced.
"""

import hashlib
import json
import re
from collections import Counter
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from cytobayes.errors import InputError
from cytobayes.io.output import atomic, make_folder, sha256

Fingerprint = tuple[str, int, int]  # a file's SHA-256, and its size and time, which spare reading it

_NOTES = ".cytobayes"
_FORM = 2  # of the notes; it is part of their checksum, so those of another form count as missing
_LONGEST_NAME = 60
_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)  # no file on Windows may be so named


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()


def file_names(texts: list[str]) -> dict[str, str]:
    """For each text a name that any file system takes, and that stays apart from the others even without its case."""
    plain = {text: re.sub(r"[^\w.+-]+", "_", text).strip("._-") for text in texts}
    taken = Counter(name.casefold() for name in plain.values())
    usable = {name for name in plain.values() if 0 < len(name) <= _LONGEST_NAME and not _DEVICES.fullmatch(name)}
    usable = {name for name in usable if taken[name.casefold()] == 1}
    return {t: name if name in usable else f"{digest(t)[:8]}-{name[-_LONGEST_NAME:]}" for t, name in plain.items()}


@dataclass(frozen=True)
class OutputFolder:
    path: Path

    def _mark(self, checksum: str) -> Path:
        return self.path / _NOTES / "made" / checksum

    def _note(self, name: str) -> Path:
        return self.path / _NOTES / "groups" / f"{digest(name)[:32]}.json"

    def _own(self, path: Path) -> Path | None:
        """The mark of a file that the batch wrote."""
        if path.is_file() and not path.is_symlink() and (mark := self._mark(sha256(path))).exists():
            return mark
        return None

    def check(self, name: str) -> Path | None:
        """Refuse a name that someone else's file has."""
        path = self.path / name
        if not (mark := self._own(path)) and (path.exists() or path.is_symlink()):
            raise InputError.of("not_the_batchs_file", path)
        return mark

    def write(self, name: str, content: bytes) -> Fingerprint:
        path, checksum, before = self.path / name, hashlib.sha256(content).hexdigest(), self.check(name)
        if before != self._mark(checksum):
            make_folder(path.parent)
            with atomic(path, force=before is not None) as temporary:
                self._mark(checksum).touch()
                temporary.write_bytes(content)
            if before:
                before.unlink(missing_ok=True)
        return checksum, path.stat().st_size, path.stat().st_mtime_ns

    def holds(self, name: str, fingerprint: Fingerprint) -> bool:
        path, (checksum, size, time) = self.path / name, fingerprint
        status = path.stat() if path.is_file() else None
        return status is not None and ((status.st_size, status.st_mtime_ns) == (size, time) or sha256(path) == checksum)

    def discard(self, name: str) -> None:
        """Remove a result of the batch's own that its files no longer give."""
        if mark := self._own(self.path / name):
            with suppress(OSError):
                (self.path / name).unlink()
                mark.unlink()

    def read_notes(self, name: str) -> dict[str, Any]:
        """A group's notes. Without them it is simply fitted again."""
        try:
            notes = json.loads(self._note(name).read_bytes())
            return notes["content"] if notes["checksum"] == digest(_FORM, notes["content"]) else {}
        except (OSError, ValueError, KeyError, TypeError):
            return {}

    def write_notes(self, name: str, content: dict[str, Any]) -> None:
        with atomic(self._note(name), force=True) as temporary:
            temporary.write_text(json.dumps({"content": content, "checksum": digest(_FORM, content)}), "ascii")


def lock_folder(folder: Path, stack: ExitStack) -> OutputFolder:
    """Make the folder, and keep other batches out of it until `stack` closes."""
    for path in (folder, folder / _NOTES / "made", folder / _NOTES / "groups"):
        make_folder(path)
    try:
        with suppress(NotImplementedError):  # some network disks have no locks
            stack.enter_context(FileLock(folder / _NOTES / "lock", timeout=0))
    except Timeout:
        raise InputError.of("batch_folder-locked", folder) from None
    except OSError as error:
        raise InputError.of("batch_folder-unwritable", folder, detail=error.strerror) from None
    return OutputFolder(folder)
