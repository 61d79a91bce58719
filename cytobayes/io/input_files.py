"""The record of a result's inputs, and where they are now. `verify` looks there, and no command writes there."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

from cytobayes.errors import InputError
from cytobayes.io.codec import OPTIONAL
from cytobayes.io.output import sha256
from cytobayes.io.source import PathName

Role = Literal["beads", "background", "led", "config", "result", "assigned", "control", "unstained", "calibration"]


@dataclass(frozen=True)
class InputFile:
    name: str
    path: str | None  # None for data that were given in memory
    role: Role
    sha256: str
    lot: str | None = field(default=None, metadata=OPTIONAL)  # in a comparison
    relative: str | None = None  # its path from the result's folder, so that the folder can be moved

    @classmethod
    def of(cls, path: Path, role: Role) -> "InputFile":
        return cls(path.name, str(path.absolute()), role, sha256(path))

    def places(self, result: Path | None) -> list[Path]:
        """The files that may be it: where it lay from the result, where it was, and beside the result.

        They come in that order because, in a copied folder, the copy is what must be checked.
        """
        if not self.path:
            return []
        homes = [] if result is None else [result.absolute().parent, result.resolve().parent]
        moved = [Path(os.path.normpath(home / self.relative)) for home in homes if self.relative]
        candidates = (*moved, Path(self.path), *(home / self.name for home in homes))
        return list(filter(os.path.isfile, dict.fromkeys(candidates)))

    def is_at(self, path: Path) -> bool:
        try:
            return path.resolve().name == self.name and sha256(path) == self.sha256
        except InputError:
            return False

    def seen_from(self, result: PathName, was: Path | None) -> "InputFile":
        """For a result that is saved as `result`, and was read from `was`."""
        now = next(iter(self.places(was)), self.path)
        return replace(self, relative=relative_path(now, Path(result).absolute().parent) if now else None)


def protected(inputs: Iterable[InputFile], result: Path | None, out: PathName | None) -> list[Path]:
    """The inputs wherever they are. `out` is among them if it is one under its own name, in whatever folder."""
    paths = []
    for file in inputs:
        paths += file.places(result)
        if out is not None and file.is_at(Path(out)):
            paths.append(Path(out))
    return paths


def relative_path(path: PathName, folder: Path) -> str | None:
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # another drive
        return None
