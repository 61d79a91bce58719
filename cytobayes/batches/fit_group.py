"""What a worker does: gate a group's files once, and fit each channel. It reads the inputs, and returns all else."""

import platform
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from threadpoolctl import threadpool_limits

from cytobayes import beads
from cytobayes.api.calibrate import calibrate, compile_in_turn
from cytobayes.api.sources import collect, describe, list_sources, prepare, run_warnings
from cytobayes.batches.inventory import Group, Member
from cytobayes.batches.outcome import Problem
from cytobayes.batches.output_folder import Fingerprint
from cytobayes.batches.readings import Row, readings
from cytobayes.errors import InputError, explained_by
from cytobayes.io.output import sha256
from cytobayes.io.schema import Config
from cytobayes.messages import Message
from cytobayes.model.runs import FEWEST_POPULATIONS
from cytobayes.version import __version__


@dataclass(frozen=True)
class Task:
    group: Group
    options: Config
    special: Mapping[str, Config]  # for the channels that have options of their own
    channels: tuple[str, ...] | None  # None stands for those with bead peaks
    folder: Path  # where the results will lie
    command: str
    version: str


class ChannelFit(BaseModel):
    """What one channel gave: a result with its rows, or a problem."""

    content: bytes | None = None  # of the result, until the batch has written it
    file: str = ""  # and from then on its name in the output folder
    fingerprint: Fingerprint | None = None
    rows: Sequence[Row] = ()
    unused: Mapping[str, str] = {}  # the files that the fit left out, each with the reason
    problem: Problem | None = None


class GroupOutcome(BaseModel):
    fits: dict[str, ChannelFit] = {}
    refused: list[Problem] = []  # files
    shown: list[str] | None = None  # the channels with bead peaks, once they have been looked for


def as_problem(error: BaseException) -> Problem:
    """The same events will be refused again. An engine may work next time, and so may a disk, whose refusal has the
    system's error behind it."""
    if not isinstance(error, InputError):
        message = Message("batch_problem-unexpected", kind=type(error).__name__, detail=str(error))
        return Problem(str(message), unfinished=True)
    passing = error.code == "engine_failed" or error.__context__ is not None
    return Problem.refused(error, unfinished=passing and not isinstance(error, beads.PeakError))


def _with_files(options: Config, members: Sequence[Member]) -> Config:
    keys = {"inputs": "beads", "background": "background", "led": "led"}
    return options.model_copy(update={k: tuple(m.path for m in members if m.kind == kind) for k, kind in keys.items()})


def _fit(runs: Mapping[Path, beads.GatedRun], inputs: Mapping[Path, Any], config: Config, task: Task) -> ChannelFit:
    sources = list_sources(config)
    peak_set = collect([replace(runs[source.paths[0]], name=source.name) for source in sources], config)
    compile_in_turn(peak_set, config)
    own_inputs = [entry for source in sources for entry in inputs[source.paths[0]]]
    with explained_by(peak_set.warnings):
        result = calibrate(peak_set, config, own_inputs, task.command, cores=1)
    content = result.as_bytes(task.folder / "result.nc")
    shared = {"passed": result.passed, "warnings": " ".join(dict.fromkeys(notice.code for notice in result.warnings))}
    shared["compensated"] = any(run.compensated and not run.reason for run in result.peak_set.runs)
    reasons = {run.name: str(run.reason or "") for run in result.peak_set.runs}
    unused = {str(source.paths[0]): reasons[source.name] for source in sources if reasons.get(source.name)}
    return ChannelFit(content=content, rows=[row | shared for row in readings(result)], unused=unused)


def _gate(task: Task, refused: list[Problem]) -> tuple[dict[Path, beads.GatedRun], dict[Path, Any]]:
    """Each usable file's gated run, and what a result records of the file."""
    runs, inputs = {}, {}
    for source in list_sources(_with_files(task.options, task.group.members)):
        path = source.paths[0]
        try:
            inputs[path], runs[path] = describe(source), prepare(source, task.options)
        except InputError as error:
            refused.append(Problem.refused(error, path))
        except Exception as error:
            refused.append(Problem(f"{path}: {as_problem(error)}", str(path), unfinished=True))
    return runs, inputs


def fit_group(task: Task) -> GroupOutcome:
    """What goes wrong with one file or one channel is returned. An exception means that the task could not be done."""
    if task.version != __version__:
        raise InputError.of("worker_fault-version", "a worker", own=__version__, wanted=task.version)
    for member in task.group.members:
        if not member.path.exists():
            raise InputError.of("worker_fault-unseen_file", member.path, host=platform.node())
        if sha256(member.path) != member.sha256:
            raise InputError.of("worker_fault-changed_file", member.path)
    outcome = GroupOutcome()
    with threadpool_limits(1):  # threads would take other workers' cores, and change the last digits
        runs, inputs = _gate(task, outcome.refused)
        bead_files = [path for path, run in runs.items() if run.kind == "beads"]
        if task.channels is None:
            counts = (item for run in runs.values() for item in beads.peak_channels(run).items())
            outcome.shown = list(dict.fromkeys(name for name, count in counts if count >= FEWEST_POPULATIONS))
            if not outcome.shown:
                cause = Message("batch_problem-no_peaks", fewest=FEWEST_POPULATIONS)
                outcome.refused += [Problem.in_file(path, cause, run_warnings([runs[path]])) for path in bead_files]
        for channel in (task.channels or outcome.shown or ()) if bead_files else ():
            members = [member for member in task.group.members if member.path in runs and channel in member.channels]
            config = _with_files(task.special.get(channel, task.options), members)
            try:
                outcome.fits[channel] = _fit(runs, inputs, config.model_copy(update={"channel": channel}), task)
            except Exception as error:
                outcome.fits[channel] = ChannelFit(problem=as_problem(error))
    return outcome
