"""From the files that a config names to their peaks, with a record of each file."""

import hashlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

import numpy as np

from cytobayes import beads
from cytobayes.api import compensation
from cytobayes.api.settings import peak_options
from cytobayes.errors import InputError, Notice, explained_by
from cytobayes.io.fcs import is_fcs, read_fcs
from cytobayes.io.input_files import InputFile
from cytobayes.io.schema import Config
from cytobayes.io.size_limits import MAX_RUNS, check_limit
from cytobayes.io.source import PathName, is_result, natural_order
from cytobayes.io.tables import EventTable, is_table, read_table, table_from
from cytobayes.messages import Message
from cytobayes.model.peaks import Kind, PeakSet
from cytobayes.progress import step

ROLE_KEYS: Mapping[Kind, str] = {"beads": "inputs", "background": "background", "led": "led"}  # of a config


@dataclass(frozen=True)
class Source:
    """The files of one run, or one table."""

    name: str
    paths: tuple[Path, ...]
    kind: Kind = "beads"
    gain: float | None = None


def files_in(given: Sequence[Path], named: Sequence[Path]) -> list[Path]:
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
            raise InputError.of("no_fcs_in_folder", path)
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
    given: dict[Kind, Sequence[Path]] = {kind: getattr(config, key) for kind, key in ROLE_KEYS.items()}
    named = [path for paths in (*given.values(), *(run.files for run in config.runs)) for path in paths]
    files = [(path, kind) for kind, paths in given.items() for path in files_in(paths, named)]
    folder = files[0][0].parent if files else ""
    check_limit(folder, "runs", len(files) + len(config.runs), MAX_RUNS, Message("use_batch"))
    usual = run_names([str(path) for path, _ in files])
    sources = [Source((names or {}).get(path, usual[str(path)]), (path,), kind) for path, kind in files]
    sources += [Source(run.name, run.files, gain=run.gain) for run in config.runs]
    for path, count in Counter(path for source in sources for path in source.paths).items():
        if count > 1:
            raise InputError.of("given_twice", path)
    for name, count in Counter(source.name for source in sources).items():
        if count > 1:
            raise InputError.of("run_name_twice", name)
    return sources


def _with_gains(sources: Sequence[Source], gains: Sequence[float] | None) -> list[Source]:
    names = [source.name for source in sources if source.kind == "beads"]
    if gains is None:
        return list(sources)
    if len(gains) != len(names):
        raise InputError.of("gain_count", ", ".join(names), gains=len(gains), inputs=len(names))
    stated = dict(zip(names, gains, strict=True))
    return [replace(source, gain=stated.get(source.name, source.gain)) for source in sources]


def describe(source: Source) -> list[InputFile]:
    """A source's files, as a result records them."""
    return [InputFile.of(path, source.kind) for path in source.paths]


def _as_source(table: EventTable, source: Source) -> EventTable:
    if source.gain is not None:
        if table.gain is not None:
            raise InputError.of("gains_twice", table.name)
        table = replace(table, gain=np.full(len(table.signal), source.gain))
    return replace(
        table, name=source.name, kind=table.kind if source.kind == "beads" else np.full(len(table.signal), source.kind)
    )


def prepare(source: Source, config: Config) -> beads.GatedRun:
    """Read and gate one run of FCS files, for all of its channels."""
    files = [read_fcs(path, config.data_set) for path in source.paths]
    with explained_by([notice for file in files for notice in file.warnings]):
        return beads.prepare(files, peak_options(config), name=source.name, kind=source.kind, gain=source.gain)


def run_warnings(runs: Sequence[beads.GatedRun]) -> list[Notice]:
    """What reading and gating the runs showed, whatever the channel."""
    of_files = [notice for run in runs for file in run.files for notice in file.warnings]
    return [*of_files, *(notice for run in runs for notice in run.warnings)]


def collect(runs: Sequence[beads.GatedRun], config: Config) -> PeakSet:
    compensated = compensation.in_runs(runs, config.channel)
    with explained_by([*compensated, *run_warnings(runs)]):
        peak_set = beads.collect(runs, config.channel, peak_options(config))
    return replace(peak_set, warnings=(*compensated, *peak_set.warnings))


def check_no_data_set(source: PathName, data_set: int | None) -> None:
    """For an input that is no FCS file, and so is its own first data set."""
    if data_set not in (None, 1):
        raise InputError.of("no_data_set-other", source)


def _check_distinct(inputs: Sequence[InputFile]) -> None:
    originals: dict[str, str | None] = {}
    for file in inputs:
        if file.role == "beads" and (first := originals.setdefault(file.sha256, file.path)) != file.path:
            raise InputError.of("given_twice-copy", str(file.path), original=first)


def _table_peaks(
    config: Config, sources: Sequence[Source], in_memory: Sequence[Any]
) -> tuple[PeakSet, list[InputFile]]:
    """The first sources are those in memory, whose record this returns."""
    check_no_data_set(sources[0].name, config.data_set)
    tables, inputs = [], []
    for data, source in zip(in_memory, sources, strict=False):
        tables.append(_as_source(table_from(data, config.channel), source))
        digest = hashlib.sha256(np.ascontiguousarray(tables[-1].signal).tobytes()).hexdigest()
        inputs.append(InputFile(source.name, None, "beads", digest))
    for source in sources[len(in_memory) :]:
        if len(source.paths) > 1:
            raise InputError.of("joined_tables", source.name)
        tables.append(_as_source(read_table(source.paths[0], config.channel), source))
    compensated = compensation.in_tables(tables)
    with explained_by(of_tables := [*compensated, *(notice for table in tables for notice in table.warnings)]):
        peak_set = beads.from_tables(tables, peak_options(config))
    peak_set = replace(peak_set, warnings=tuple(dict.fromkeys([*of_tables, *peak_set.warnings])))
    return compensation.marked(peak_set) if compensated else peak_set, inputs


def checked_sources(
    config: Config, frames: Sequence[Source] = (), names: Mapping[Path, str] | None = None
) -> tuple[list[Source], list[InputFile]]:
    """The runs, of which the `frames` in memory come first, and the record of each file."""
    sources = _with_gains([*frames, *list_sources(config, names)], config.gains)
    if not any(source.kind == "beads" for source in sources):
        raise InputError.of("no_bead_file", "the inputs")
    inputs = [file for source in sources for file in describe(source)]
    _check_distinct(inputs)
    for path in (path for source in sources for path in source.paths if is_result(path)):
        raise InputError.of("result_as_beads", path)
    return sources, inputs


def wants_several(config: Config, in_memory: Sequence[Any]) -> bool:
    """Whether the channels are listed, or are left open for FCS files. A table has its own usual column."""
    if config.channel is not None or in_memory:
        if config.channels:
            raise InputError.of("channels_of_table", "the table")
        return False
    return bool(config.channels) or not any(is_table(path) for source in list_sources(config) for path in source.paths)


def find_peaks(
    config: Config,
    in_memory: Sequence[Any] = (),
    names: Mapping[Path, str] | None = None,
    warnings: Sequence[Notice] = (),
) -> tuple[PeakSet, list[InputFile]]:
    """The peaks of all inputs, with `warnings` before their own, and the record of each input."""
    frames = [Source("table" if len(in_memory) == 1 else f"table {i + 1}", ()) for i in range(len(in_memory))]
    sources, inputs = checked_sources(config, frames, names)
    paths = [path for source in sources for path in source.paths]
    fcs_files = [path for path in paths if not is_table(path)]
    if not fcs_files:
        peak_set, of_frames = _table_peaks(config, sources, in_memory)
        inputs += of_frames
    elif frames or fcs_files != paths:
        raise InputError.of("files_and_tables", fcs_files[0])
    else:
        with step("Finding the bead peaks"):
            peak_set = collect([prepare(source, config) for source in sources], config)
    return replace(peak_set, warnings=(*warnings, *peak_set.warnings)), inputs
