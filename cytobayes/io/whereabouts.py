"""Where a result's inputs are now. `verify` looks there, and no command writes there."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from cytobayes.errors import InputError
from cytobayes.io.output import sha256
from cytobayes.io.source import PathName

Entry = Mapping[str, Any]


def places(entry: Entry, result: Path | None) -> list[Path]:
    """The files that may be this input: where it lay from the result, where it was, and beside the result.

    They come in that order because, in a copied folder, the copy is what must be checked.
    """
    if not entry["path"]:
        return []
    homes = [] if result is None else [result.absolute().parent, result.resolve().parent]
    moved = [Path(os.path.normpath(home / entry["relative"])) for home in homes if entry.get("relative")]
    candidates = (*moved, Path(entry["path"]), *(home / entry["name"] for home in homes))
    return list(filter(os.path.isfile, dict.fromkeys(candidates)))


def _is_intact(path: Path, entry: Entry) -> bool:
    try:
        return sha256(path) == entry["sha256"]
    except InputError:
        return False


def protected(inputs: Iterable[Entry], result: Path | None, out: PathName | None) -> list[Path]:
    """The inputs wherever they are. `out` is among them if it is one under its own name, in whatever folder."""
    found = []
    for entry in inputs:
        found += places(entry, result)
        if out is not None and Path(out).resolve().name == entry["name"] and _is_intact(Path(out), entry):
            found.append(Path(out))
    return found


def relative_path(path: PathName, folder: Path) -> str | None:
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # another drive
        return None


def located(inputs: Iterable[Entry], was: Path | None, result: PathName) -> list[dict[str, Any]]:
    """The inputs, each with its path from the folder of `result`, so that the folder can be moved.

    `was` is the file that the result was read from, if any.
    """

    def relative(entry: Entry) -> str | None:
        now = next(iter(places(entry, was)), entry["path"])
        return relative_path(now, Path(result).absolute().parent) if now else None

    return [{**entry, "relative": relative(entry)} for entry in inputs]
