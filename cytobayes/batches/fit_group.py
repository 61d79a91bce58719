"""What a worker does: gate a group's files once, and fit each channel. It reads the inputs, and returns all else."""

import platform
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from filelock import FileLock
from threadpoolctl import threadpool_limits

from cytobayes import beads
from cytobayes.api import settings
from cytobayes.api.fit import calibrate
from cytobayes.api.sources import collect, describe, list_sources, prepare
from cytobayes.batches.inventory import Group, Member
from cytobayes.batches.outcome import Problem
from cytobayes.batches.readings import Row, readings
from cytobayes.errors import InputError
from cytobayes.io.schema import Config
from cytobayes.locations import cache_folder
from cytobayes.model.model_data import build
from cytobayes.model.peaks import PeakSet
from cytobayes.model.runs import FEWEST_POPULATIONS
from cytobayes.version import __version__

_LONGEST_COMPILE = 300  # seconds


@dataclass(frozen=True)
class Task:
    group: Group
    options: Config
    special: Mapping[str, Config]  # for the channels that have options of their own
    channels: tuple[str, ...] | None  # None stands for those with bead peaks
    folder: Path  # where the results will lie
    command: str
    version: str


@dataclass(frozen=True)
class Fitted:
    content: bytes  # of the result file
    rows: Sequence[Row]
    unused: Mapping[str, str]  # the files that the fit left out, each with the reason


@dataclass
class Done:
    fits: dict[str, Fitted | Problem] = field(default_factory=dict)
    refused: list[Problem] = field(default_factory=list)  # files
    shown: list[str] = field(default_factory=list)  # the channels with bead peaks, where they were looked for


def explained(error: BaseException) -> str:
    if isinstance(error, InputError):  # its remedy was written for `fit`
        return str(error).replace("with --plot FILE.png", "with `cytobayes inspect FILE --plot FILE.png`")
    return f"it stopped unexpectedly ({type(error).__name__}: {error}). Run the batch again, or try `cytobayes fit`."


def _with_files(options: Config, members: Sequence[Member]) -> Config:
    keys = {"inputs": "beads", "background": "background", "led": "led"}
    return options.model_copy(update={k: tuple(m.path for m in members if m.kind == kind) for k, kind in keys.items()})


def _compile_in_turn(peak_set: PeakSet, config: Config) -> None:
    """One worker compiles the model, and the others wait and load it from the cache."""
    if folder := cache_folder("numba"):
        problem = build(peak_set, settings.assumptions(config))
        # Some network disks have no locks, and compiling twice only costs time.
        with suppress(OSError, NotImplementedError), FileLock(folder / "compile.lock", timeout=_LONGEST_COMPILE):
            problem.log_density(problem.start)
            problem.unpack(problem.start)


def _fit(runs: Mapping[Path, beads.GatedRun], config: Config, task: Task) -> Fitted:
    sources = list_sources(config)
    found = collect([replace(runs[source.paths[0]], name=source.name) for source in sources], config)
    _compile_in_turn(found, config)
    hashes = {member.path: member.sha256 for member in task.group.members}
    inputs = [
        {"name": path.name, "path": str(path), "role": source.kind, "sha256": hashes[path]}
        for source in sources
        for path in source.paths
    ]
    result = calibrate(found, config, inputs, task.command, cores=1)
    content = result.as_bytes(task.folder / "result.nc")
    shared = {"passed": result.passed, "warnings": " ".join(dict.fromkeys(notice.code for notice in result.warnings))}
    reasons = {run.name: str(run.reason or "") for run in result.peak_set.runs}
    unused = {str(source.paths[0]): reasons[source.name] for source in sources if reasons.get(source.name)}
    return Fitted(content, [row | shared for row in readings(result)], unused)


def _gated(task: Task, done: Done) -> dict[Path, beads.GatedRun]:
    runs, hashes = {}, {member.path: member.sha256 for member in task.group.members}
    for source in list_sources(_with_files(task.options, task.group.members)):
        path = source.paths[0]
        if not path.exists():
            cause = f"the worker on {platform.node()} cannot see it, though the batch found it"
            raise InputError(path, cause, "Give every worker the files under the same path, as on a shared disk.")
        if describe(source)[0]["sha256"] != hashes[path]:
            raise InputError(path, "it changed while the batch ran", "Run the batch again.")
        try:
            runs[path] = prepare(source, task.options)
        except Exception as error:
            refused = isinstance(error, InputError)
            message = str(error) if refused else f"{path}: {explained(error)}"
            done.refused.append(Problem(message, file=str(path), unfinished=not refused))
    return runs


def _channels_with_peaks(runs: Mapping[Path, beads.GatedRun], task: Task, done: Done) -> list[str]:
    counts = [beads.peak_channels(run) for run in runs.values()]
    shown = list(dict.fromkeys(name for one in counts for name, count in one.items() if count >= FEWEST_POPULATIONS))
    if not shown:
        for path in (path for path, run in runs.items() if run.kind == "beads"):
            message = (
                f"{path}: no channel shows {FEWEST_POPULATIONS} bead peaks or more. Look at it with `cytobayes "
                "inspect`, and exclude it if it holds no beads."
            )
            done.refused.append(Problem(message, file=str(path)))
    return shown


def fit_group(task: Task) -> Done:
    """What goes wrong with one file or one channel is returned. An exception means that the task could not be done."""
    if task.version != __version__:
        cause = f"it has cytobayes {__version__}, and the batch was started with {task.version}"
        raise InputError("a worker", cause, "Install the same version everywhere.")
    done = Done()
    with threadpool_limits(1):  # threads would take other workers' cores, and change the last digits
        runs = _gated(task, done)
        if task.channels is None:
            done.shown = _channels_with_peaks(runs, task, done)
        if not any(run.kind == "beads" for run in runs.values()):
            return done
        for channel in done.shown if task.channels is None else task.channels:
            members = [member for member in task.group.members if member.path in runs]
            having = [member for member in members if channel in member.channels]
            config = _with_files(task.special.get(channel, task.options), having)
            try:
                done.fits[channel] = _fit(runs, config.model_copy(update={"channel": channel}), task)
            except Exception as error:
                # The same events will be refused again. An engine may work next time, and so may a disk, whose
                # refusal has the system's error behind it.
                lasting = isinstance(error, InputError) and not (error.source.startswith("engine") or error.__context__)
                lasting |= isinstance(error, beads.PeakError)
                done.fits[channel] = Problem(explained(error), unfinished=not lasting)
    return done
