"""A job is a folder: copies of its inputs, what the user entered, and what came of it. The page has no other state."""

import filecmp
import json
import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

from cytobayes.app.kinds import KINDS, Kind, Slot
from cytobayes.errors import InputError
from cytobayes.io.output import atomic, make_folder
from cytobayes.io.size_limits import MAX_RUNS, MAX_UPLOAD_BYTES, check_limit
from cytobayes.io.source import natural_order
from cytobayes.messages import Message

RESULT, REPORT = "result.nc", "report.pdf"
_NOTES = ".page"  # the subfolder of what only the page reads
_NAME = re.compile(rf"\d{{4}}-\d\d-\d\d-\d{{6}}-({'|'.join(KINDS)})-[0-9a-f]{{4}}")
_FORBIDDEN = r'[\x00-\x1f\x7f<>:"|?*]' if os.name == "nt" else r"[\x00-\x1f\x7f]"
_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)  # on Windows, in any folder
_LONGEST_STEM, _LONGEST_ENDING = 120, 10  # bytes
_SPARE_DISK = 256 * 2**20  # bytes that an upload must leave free, for the result


def read_json(path: Path) -> Any:
    """An empty object where the file is absent or spoilt."""
    try:
        return json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}


def write_json(path: Path, content: Any) -> None:
    with atomic(path, force=True) as temporary:
        temporary.write_text(json.dumps(content, indent=1), encoding="utf-8")


def safe_name(given: str) -> str:
    """The last part of a name, as one that can only be that of an ordinary, visible file."""
    name = re.sub(_FORBIDDEN, "_", re.split(r"[/\\]", given)[-1]).strip(". ") or "file"
    stem, ending = os.path.splitext(f"_{name}" if _DEVICE.match(name) else name)  # noqa: PTH122
    parts = (stem, _LONGEST_STEM), (ending, _LONGEST_ENDING)
    return "".join(text.encode(errors="replace")[:most].decode(errors="ignore") for text, most in parts).rstrip(". ")


@dataclass(frozen=True)
class Job:
    folder: Path

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def kind_name(self) -> str:
        return self.name.split("-")[4]

    @property
    def kind(self) -> Kind:
        return KINDS[self.kind_name]

    @property
    def created(self) -> str:
        return f"{self.name[:10]} {self.name[11:13]}:{self.name[13:15]}"

    def note(self, name: str) -> Path:
        return self.folder / _NOTES / name

    @property
    def entries(self) -> dict[str, Any]:
        """What the user entered, by the name of its field."""
        return read_json(self.note("entries.json"))

    def enter(self, entries: dict[str, Any]) -> None:
        write_json(self.note("entries.json"), self.entries | entries)

    @property
    def answer(self) -> dict[str, Any]:
        return read_json(self.note("answer.json"))

    @property
    def finished(self) -> bool:
        """It is then never changed again, so that its result stays true to its inputs."""
        return self.note("answer.json").exists()

    def slot(self, name: str) -> Slot | None:
        return next((slot for slot in self.kind.slots if slot.name == name), None)

    def files(self, slot: str, used_only: bool = False) -> list[str]:
        """Their paths from the job's folder."""
        inside = sorted((self.folder / slot).glob("[!.]*"), key=natural_order)
        entries = self.entries if used_only else {}
        return [
            name for path in inside if path.is_file() and entries.get(f"use:{(name := f'{slot}/{path.name}')}", True)
        ]

    def room_for(self, slot: str, name: str, size: int) -> Path:
        """A hidden file to receive an input, unless that would pass a limit."""
        check_limit(name, "bytes", size, MAX_UPLOAD_BYTES, Message("limit_remedy-upload"))
        check_limit(name, "files", len(self.files(slot)) + 1, MAX_RUNS, Message("limit_remedy-upload"))
        if shutil.disk_usage(self.folder).free < size + _SPARE_DISK:
            raise InputError.of("no_room", name, folder=self.folder.parent)
        make_folder(self.folder / slot)
        return self.folder / slot / f".upload-{secrets.token_hex(8)}"

    def keep(self, received: Path, given: str) -> None:
        """Give a file from `room_for` its name. One that is there already is not kept twice."""
        wanted = received.with_name(safe_name(given))
        target, number = wanted, 1
        while target.exists() and not filecmp.cmp(received, target, shallow=False):
            target = wanted.with_stem(f"{wanted.stem} ({(number := number + 1)})")
        received.unlink() if target.exists() else received.rename(target)

    def copy_in(self, slot: str, source: Path, name: str = "") -> None:
        try:
            shutil.copyfile(source, received := self.room_for(slot, source.name, source.stat().st_size))
        except OSError as error:
            raise InputError.of("unreadable_file", source, detail=error.strerror or str(error)) from None
        self.keep(received, name or source.name)

    def clear_outputs(self) -> None:
        """Of an attempt that did not finish."""
        kept = {_NOTES, *(slot.name for slot in self.kind.slots)}
        for path in (path for path in self.folder.iterdir() if path.name not in kept):
            shutil.rmtree(path, ignore_errors=True) if path.is_dir() else path.unlink(missing_ok=True)


@dataclass(frozen=True)
class Jobs:
    """The folder that holds all of them, and the bead lots' values."""

    folder: Path

    def new(self, kind: str) -> Job:
        job = Job(self.folder / f"{datetime.now():%Y-%m-%d-%H%M%S}-{kind}-{secrets.token_hex(2)}")
        make_folder(job.folder / _NOTES)
        return job

    def get(self, name: str) -> Job | None:
        return Job(self.folder / name) if _NAME.fullmatch(name) and (self.folder / name / _NOTES).is_dir() else None

    def __iter__(self) -> Iterator[Job]:
        """The newest first."""
        return filter(None, map(self.get, sorted((path.name for path in self.folder.glob("*")), reverse=True)))

    def copy_of(self, job: Job) -> Job:
        copy = self.new(job.kind_name)
        for slot in job.kind.slots:
            for name in job.files(slot.name):
                copy.copy_in(slot.name, job.folder / name)
        copy.enter(job.entries)
        return copy

    @cached_property
    def _lots_file(self) -> Path:
        return self.folder / "bead-lots.json"

    @property
    def lots(self) -> dict[str, dict[str, str]]:
        """By lot, the entries that were last used with it."""
        return read_json(self._lots_file)

    def remember_lot(self, entries: dict[str, Any]) -> None:
        if (lot := entries.get("lot", "").strip()) and entries.get("values", "").strip():
            facts = {key: entries.get(key, "") for key in ("product", "values", "unit")}
            with suppress(InputError):  # a result matters more than this convenience
                write_json(self._lots_file, self.lots | {lot.upper(): facts})
