"""From the files that a config names to their peaks, with a record of each file."""

import hashlib
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

import numpy as np

from cytobayes import beads
from cytobayes.api.settings import peak_options
from cytobayes.errors import InputError
from cytobayes.io.fcs import is_fcs, read_fcs
from cytobayes.io.output import sha256
from cytobayes.io.results import is_result
from cytobayes.io.schema import Config
from cytobayes.io.size_limits import MAX_RUNS, check_limit
from cytobayes.io.tables import EventTable, is_table, read_table, table_from
from cytobayes.model.peaks import Kind, PeakSet
from cytobayes.progress import step


@dataclass(frozen=True)
class Source:
    """The files of one run, or one table."""

    name: str
    paths: tuple[Path, ...]
    kind: Kind = "beads"
    gain: float | None = None


def natural_order(path: Path) -> list[Any]:
    """So that 200V comes before 1000V."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]+)", path.name.casefold()))]


def _files(given: Sequence[Path], named: Sequence[Path]) -> list[Path]:
    """A folder stands for its FCS files, less any that are `named` for another purpose."""
    files = []
    for path in given:
        if not path.is_dir():
            files.append(path)
            continue
        inside = [file for file in path.iterdir() if not file.name.startswith(".") and file not in named]
        inside = [
            file for file in inside if file.is_file() and (file.suffix.lower() in (".fcs", ".lmd") or is_fcs(file))
        ]
        if not inside:
            raise InputError(path, "the folder holds no FCS file", "Give the folder that holds the files themselves.")
        files += sorted(inside, key=natural_order)
    return files


def run_names(files: Sequence[str]) -> dict[str, str]:
    """Each file's name, with as many folders as it takes to tell it from the others, on whatever system it lay."""
    parts = {file: PurePosixPath(file).parts if file.startswith("/") else PureWindowsPath(file).parts for file in files}
    names = {}
    for file, own in parts.items():
        others = [other for other in parts.values() if other != own]
        depth = next((n for n in range(1, len(own)) if all(other[-n:] != own[-n:] for other in others)), len(own))
        names[file] = "/".join(own[-depth:]).encode(errors="replace").decode()
    return names


def list_sources(config: Config, names: Mapping[Path, str] | None = None) -> list[Source]:
    """`names` keeps the names that files had as runs before they were moved."""
    given: dict[Kind, Sequence[Path]] = {"beads": config.inputs, "background": config.background, "led": config.led}
    named = [path for paths in (*given.values(), *(run.files for run in config.runs)) for path in paths]
    files = [(path, kind) for kind, paths in given.items() for path in _files(paths, named)]
    check_limit(
        files[0][0].parent if files else "", "runs", len(files) + len(config.runs), MAX_RUNS, "Use `cytobayes batch`."
    )
    usual = run_names([str(path) for path, _ in files])
    sources = [Source((names or {}).get(path, usual[str(path)]), (path,), kind) for path, kind in files]
    sources += [Source(run.name, run.files, gain=run.gain) for run in config.runs]
    for path, count in Counter(path for source in sources for path in source.paths).items():
        if count > 1:
            raise InputError(path, "it is given twice, which would count its events twice", "Give it once.")
    for name, count in Counter(source.name for source in sources).items():
        if count > 1:
            raise InputError(name, "two runs have this name", "Give each entry of [[runs]] a name of its own.")
    return sources


def _with_gains(sources: Sequence[Source], gains: Sequence[float] | None) -> list[Source]:
    names = [source.name for source in sources if source.kind == "beads"]
    if gains is None:
        return list(sources)
    if len(gains) != len(names):
        cause = f"{len(gains)} gains were given for {len(names)} bead inputs"
        raise InputError(", ".join(names), cause, "Give one gain for each, in this order, or leave out --gains.")
    stated = dict(zip(names, gains, strict=True))
    return [replace(source, gain=stated.get(source.name, source.gain)) for source in sources]


def describe(source: Source) -> list[dict[str, Any]]:
    """A source's files, as a result records them."""
    return [
        {"name": path.name, "path": str(path), "role": source.kind, "sha256": sha256(path)} for path in source.paths
    ]


def _as_source(table: EventTable, source: Source) -> EventTable:
    if source.gain is not None:
        if table.gain is not None:
            raise InputError(table.name, "it has a gain column, and --gains was given too", "Leave out --gains.")
        table = replace(table, gain=np.full(len(table.signal), source.gain))
    return replace(
        table, name=source.name, kind=table.kind if source.kind == "beads" else np.full(len(table.signal), source.kind)
    )


def prepare(source: Source, config: Config) -> beads.GatedRun:
    """Read and gate one run of FCS files, for all of its channels."""
    files = [read_fcs(path) for path in source.paths]
    return beads.prepare(files, peak_options(config), name=source.name, kind=source.kind, gain=source.gain)


def collect(runs: Sequence[beads.GatedRun], config: Config) -> PeakSet:
    if config.channel is None:
        first = next((run for run in runs if run.beadlike), runs[0])
        counts = beads.peak_channels(first)
        names = [
            c.name + (f" ({counts[c.name]} bead peaks)" if c.name in counts else "") for c in first.files[0].channels
        ]
        remedy = f"Choose one with --channel. The channels are: {', '.join(names)}."
        raise beads.PeakError(str(first.files[0].path), "no channel was chosen", remedy, beads.survey(first, None))
    return beads.collect(runs, config.channel, peak_options(config))


def _check_distinct(inputs: Sequence[dict[str, Any]]) -> None:
    seen: dict[str, str] = {}
    for entry in (entry for entry in inputs if entry["role"] == "beads"):
        name = entry["path"] or entry["name"]
        if seen.setdefault(entry["sha256"], name) != name:
            cause = f"it is a copy of {seen[entry['sha256']]}, so its events would count twice"
            raise InputError(name, cause, "Give it once.")


def find_peaks(
    config: Config, in_memory: Sequence[Any] = (), names: Mapping[Path, str] | None = None
) -> tuple[PeakSet, list[dict[str, Any]]]:
    """The peaks of all inputs, and the record of each input."""
    frames = [Source("table" if len(in_memory) == 1 else f"table {i + 1}", ()) for i in range(len(in_memory))]
    sources = _with_gains([*frames, *list_sources(config, names)], config.gains)
    if not any(source.kind == "beads" for source in sources):
        raise InputError(
            "the inputs", "no bead file was given", "Name files or a folder, or set `inputs` in the config."
        )
    inputs = [entry for source in sources for entry in describe(source)]
    _check_distinct(inputs)
    files = [path for source in sources for path in source.paths]
    for path in filter(is_result, files):
        raise InputError(path, "it is a result, not a bead file", "Show it with `cytobayes summary`.")
    tabular = [is_table(path) for path in files] + [True] * len(frames)
    if not any(tabular):
        with step("Finding the bead peaks"):
            return collect([prepare(source, config) for source in sources], config), inputs
    if not all(tabular):
        raise InputError(
            files[tabular.index(False)], "FCS files and event tables cannot be fitted together", "Give one kind."
        )
    tables = [
        _as_source(table_from(data, config.channel), source) for data, source in zip(in_memory, sources, strict=False)
    ]
    for table in tables:
        digest = hashlib.sha256(np.ascontiguousarray(table.signal).tobytes()).hexdigest()
        inputs.append({"name": table.name, "path": None, "role": "beads", "sha256": digest})
    for source in sources[len(frames) :]:
        if len(source.paths) > 1:
            raise InputError(
                source.name, "[[runs]] joins FCS files, not tables", "Join the tables, with a population column."
            )
        tables.append(_as_source(read_table(source.paths[0], config.channel), source))
    found = beads.from_tables(tables, peak_options(config))
    notices = dict.fromkeys([*(notice for table in tables for notice in table.warnings), *found.warnings])
    return replace(found, warnings=tuple(notices)), inputs
