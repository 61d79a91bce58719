"""From a config's files, folders and patterns to groups of runs, read from their keywords alone."""

import glob
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from fnmatch import fnmatchcase
from pathlib import Path

from cytobayes.batches.outcome import Problem
from cytobayes.batches.schema import BatchConfig
from cytobayes.errors import InputError, Notice
from cytobayes.io.fcs import is_fcs, read_fcs
from cytobayes.io.fcs.channels import unique
from cytobayes.io.output import sha256
from cytobayes.io.source import natural_order
from cytobayes.messages import Message
from cytobayes.model.peaks import Kind
from cytobayes.model.sameness import bare, instrument_name, matching_channels, other_instrument
from cytobayes.progress import step

_DATE = re.compile(r"(?<!\d)((?:19|20)\d\d)([-_./]?)(\d\d)\2(\d\d)(?!\d)")


@dataclass(frozen=True)
class Member:
    """One readable file."""

    path: Path
    kind: Kind
    sha256: str
    instrument: str  # as the file states it
    serial: str
    acquired: str  # ISO 8601, or empty
    channels: tuple[str, ...]
    labels: tuple[str, ...]
    unread: tuple[Notice, ...] = ()  # the warning of further data sets, which may have other channels


@dataclass(frozen=True)
class Group:
    """The runs that are fitted together."""

    instrument: str
    name: str
    members: tuple[Member, ...]

    @property
    def beads(self) -> list[Member]:
        return [member for member in self.members if member.kind == "beads"]

    @property
    def acquired(self) -> str:
        return min(filter(None, (member.acquired for member in self.beads)), default="")

    def channel(self, given: str) -> str | None:
        """The files' own name for a channel that the config names."""
        matches = ((member, matching_channels(given, member.channels, member.labels)) for member in self.beads)
        return next((member.channels[places[0]] for member, places in matches if len(places) == 1), None)


def _is_run(path: Path) -> bool:
    return not path.name.startswith(".") and (path.suffix.lower() in (".fcs", ".lmd") or is_fcs(path))


def _inside(folder: Path, problems: list[Problem]) -> Iterator[Path]:
    def unreadable(error: OSError) -> None:
        message = Message("batch_problem-unreadable_folder", folder=error.filename, detail=error.strerror)
        problems.append(Problem(str(message)))

    seen = set()
    for parent, folders, names in os.walk(folder, onerror=unreadable, followlinks=True):
        if (real := os.path.realpath(parent)) in seen:  # a link can lead in a circle
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        yield from filter(_is_run, (Path(parent, name) for name in names))


def _expanded(given: Path, problems: list[Problem]) -> tuple[Path, list[Path]]:
    """The deepest folder that an entry spells out, and its files."""
    if not os.path.lexists(given):
        given = Path(os.path.normpath(str(given).replace("\\", "/")))  # a config that was written on Windows
    if given.is_file():
        return given.parent, [given]
    folder = next(path for path in (given, *given.parents) if os.path.isdir(path) or path == path.parent)  # noqa: PTH112
    # Instruments differ in the case of the suffix.
    rest = re.sub(
        r"(?i)\.(fcs|lmd)$",
        lambda suffix: "." + "".join(f"[{c.lower()}{c.upper()}]" for c in suffix[1]),
        str(given.relative_to(folder)),
    )
    paths = [folder / name for name in glob.glob(rest, root_dir=folder, recursive=True)]  # noqa: PTH207
    files = [file for path in paths for file in (_inside(path, problems) if path.is_dir() else filter(_is_run, [path]))]
    if not files:
        problems.append(Problem(str(Message("batch_problem-no_match", entry=given))))
    return folder, files


def _excluded(path: Path, root: Path, patterns: Sequence[tuple[Path, str]]) -> bool:
    """A pattern is a path from the config's folder, or matches the end of a file's path or of a folder's."""
    whole, below = path.as_posix().casefold(), "/" + path.relative_to(root).as_posix().casefold()
    for folder, text in patterns:
        text = text.replace("\\", "/").strip().rstrip("/")
        base = Path(glob.escape(str(folder.absolute())))
        full = Path(os.path.normpath(base / Path(text).expanduser())).as_posix()
        for subject, pattern in ((whole, full), (below, f"*/{text}")):
            if any(fnmatchcase(subject, pattern.casefold() + tail) for tail in ("", "/*")):
                return True
    return False


def list_files(config: BatchConfig, problems: list[Problem]) -> dict[Path, tuple[Kind, str, Path]]:
    """Each file's kind, the instrument that the config puts it under, and its path from the inputs' common folder."""
    entries: list[tuple[Path, Kind, str]] = [(path, "beads", "") for path in config.inputs]
    entries += [(path, "beads", name) for name, paths in config.instruments.items() for path in paths]
    entries += [(path, "background", "") for path in config.background]
    entries += [(path, "led", "") for path in config.led]
    expanded = [(*_expanded(path, problems), kind, name) for path, kind, name in entries]
    folders = [folder for folder, files, _, _ in expanded if files]
    listed: dict[Path, tuple[Kind, str, Path]] = {}
    for folder, files, kind, name in expanded:
        near = [other for other in folders if other.anchor == folder.anchor]
        root = Path(os.path.commonpath(near or [folder]))
        for path in files:
            if not _excluded(path, root, config.exclude):  # type: ignore[arg-type]
                listed[path] = kind, name or listed.get(path, ("", ""))[1], path.relative_to(root)
    return {path: listed[path] for path in sorted(listed, key=_order)}


def _order(path: Path) -> tuple[object, ...]:
    return [natural_order(Path(part)) for part in path.parts[1:]], str(path)


def _date_in(path: Path) -> str:
    for year, _, month, day in reversed(_DATE.findall(path.as_posix())):
        with suppress(ValueError):
            return date(int(year), int(month), int(day)).isoformat() + "T00:00:00"
    return ""


def _read_member(path: Path, kind: Kind, short: Path, data_set: int | None) -> Member:
    file = read_fcs(path, data_set)
    names, labels = zip(*((channel.name, channel.label) for channel in file.channels), strict=True)
    acquired = file.acquired or _date_in(short)
    unread = tuple(notice for notice in file.warnings if notice.code == "several_data_sets")
    return Member(path, kind, sha256(path), file.instrument, file.serial, acquired, names, labels, unread)


def _instrument(member: Member, known: dict[str, Member]) -> str:
    """The name of a file's instrument. `known` holds the first file of each, and gains this one if it is a first.

    A file that leaves out its model or serial number could belong to several instruments, and would chain them into
    one. So it joins only files that leave out the same.
    """
    for name, first in known.items():
        pairs = (first.instrument, member.instrument), (first.serial, member.serial)
        if all(bool(bare(one)) == bool(bare(other)) for one, other in pairs) and not other_instrument(first, member):
            return name
    name = unique([*known, instrument_name(member) or "unnamed instrument"])[-1]
    known[name] = member
    return name


def _name_pattern(pattern: str) -> re.Pattern[str]:
    """`{...}` is what names the group; `*` and `?` are as in a shell. The suffix may be left out."""
    marks = {"*": "[^/]*", "?": "[^/]"}
    parts = re.split(r"(\{\w*}|\*|\?)", pattern.replace("\\", "/"))
    text = "".join(marks.get(part, "([^/]+?)") if i % 2 else re.escape(part) for i, part in enumerate(parts))
    return re.compile(rf"(?:^|/){text}(?:\.\w+)?$", re.IGNORECASE)


def _group_name(member: Member, short: Path, rule: str) -> str:
    if rule == "file":
        return short.as_posix()
    if rule == "folder":
        return short.parent.as_posix() if short.parent.parts else member.path.parent.name
    if rule == "day":
        if not member.acquired:
            raise InputError.of("ungrouped-no_date", member.path)
        return member.acquired[:10]
    if not (match := _name_pattern(rule).search(member.path.as_posix())):
        raise InputError.of("ungrouped-pattern", member.path, pattern=rule)
    return " ".join(match.groups())


def _join_folder_above(members: dict[tuple[str, str], list[Member]]) -> None:
    """Background and LED runs in a folder of their own join the beads of the folder above."""
    homes = {(key[0], one.path.parent): key for key, files in members.items() for one in files if one.kind == "beads"}
    for key, files in list(members.items()):
        if key not in homes.values() and (home := homes.get((key[0], files[0].path.parent.parent))):
            members[home] += members.pop(key)


def find_groups(config: BatchConfig) -> tuple[list[Group], list[Problem]]:
    """The groups by instrument and date, and what is wrong with the files that are in none."""
    problems: list[Problem] = []
    originals: dict[str, Path] = {}
    instruments: dict[str, Member] = {}
    members: dict[tuple[str, str], list[Member]] = defaultdict(list)
    listed = list_files(config, problems)
    with step("Reading the files", len(listed)) as advance:
        for path, (kind, instrument, short) in listed.items():
            try:
                member = _read_member(path, kind, short, config.data_set)
                # A name that the system could not decode holds surrogates, which no table can carry.
                name = _group_name(member, short, config.group_by).encode(errors="backslashreplace").decode()
                if kind == "beads" and (first := originals.setdefault(member.sha256, path)) != path:
                    raise InputError.of("ungrouped-copy", path, first=first)
            except InputError as error:
                problems.append(Problem.refused(error, path))
            else:
                members[instrument or _instrument(member, instruments), name].append(member)
            advance()
    if config.group_by == "folder":
        _join_folder_above(members)
    groups = [Group(instrument, name, tuple(files)) for (instrument, name), files in members.items()]
    for member in (member for group in groups if not group.beads for member in group.members):
        problems.append(Problem.in_file(member.path, Message("batch_problem-no_beads_in_group")))
    return sorted((g for g in groups if g.beads), key=lambda g: (g.instrument, g.acquired, g.name)), problems
