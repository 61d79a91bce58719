"""Resuming a batch: which of a group's fits are up to date, which are still to do, and what they gave."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import replace
from itertools import groupby

from cytobayes.batches.fit_group import ChannelFit, GroupOutcome, Task, as_problem
from cytobayes.batches.inventory import Group
from cytobayes.batches.outcome import Problem
from cytobayes.batches.output_folder import OutputFolder, digest, file_names
from cytobayes.batches.readings import Row
from cytobayes.batches.schema import BatchConfig
from cytobayes.errors import InputError
from cytobayes.io.input_files import relative_path
from cytobayes.messages import Message
from cytobayes.version import __version__


class GroupNotes(GroupOutcome):
    """What is kept of a group between runs: what its workers gave, and digests of what that rests on."""

    key: str = ""  # of the version, the files' content and the options
    channel_keys: dict[str, str] = {}  # of each channel's options; pydantic copies a default  # noqa: RUF012
    places: Sequence[str] = ()  # of the files' paths
    empty: bool = False  # the gate refused every file, so no channel is worth another try


class GroupState:
    """A group, its folder within `out`, and those of its notes that still hold."""

    def __init__(self, group: Group, folder: str, config: BatchConfig, out: OutputFolder) -> None:
        self.group, self.folder, self.out, self.options = group, folder, out, config.for_fit()
        self.special = {
            name: config.for_fit(own) for given, own in config.per_channel.items() if (name := group.channel(given))
        }
        named = tuple(dict.fromkeys(filter(None, map(group.channel, config.channels))))
        self.named = named if config.channels else None
        self.fitted = 0

        # A result finds its inputs by their whole paths or by those from its own folder, so one kind must still hold.
        paths = [member.path for member in group.members]
        places = [digest(paths), digest([relative_path(path, out.path) or path for path in paths])]
        key = digest(__version__, [(m.sha256, m.kind) for m in group.members], self.options.model_dump(mode="json"))
        self.notes = notes = GroupNotes(**out.read_notes(folder))
        self.earlier = [fit.file for fit in notes.fits.values()]
        if notes.key != key or not set(places) & set(notes.places) or any(one.unfinished for one in notes.refused):
            self.notes = GroupNotes(key=key, places=places)
        self.notes.fits = {name: fit for name, fit in self.notes.fits.items() if self._is_current(name, fit)}

    def _key(self, channel: str) -> str:
        return digest(self.special.get(channel, self.options).model_dump(mode="json"))

    def _is_current(self, channel: str, fit: ChannelFit) -> bool:
        if self.notes.channel_keys[channel] != self._key(channel) or (fit.problem and fit.problem.unfinished):
            return False
        return fit.fingerprint is None or self.out.holds(fit.file, fit.fingerprint)

    @property
    def channels(self) -> Sequence[str] | None:
        """None until the files have shown which channels have bead peaks."""
        return self.notes.shown if self.named is None else self.named

    def task(self, command: str) -> Task | None:
        """What is left to do."""
        left = None if self.channels is None else tuple(c for c in self.channels if c not in self.notes.fits)
        if left == () or self.notes.empty:
            return None
        return Task(self.group, self.options, self.special, left, self.out.path / self.folder, command, __version__)

    def save(self, outcome: GroupOutcome | BaseException) -> None:
        """Write what a worker returned, and remove the earlier results that the files no longer give."""
        if isinstance(outcome, BaseException):
            crashed = isinstance(outcome, BrokenExecutor) or type(outcome).__name__ == "KilledWorker"
            cause = Message("batch_problem-crash") if crashed else as_problem(outcome)
            self.notes.refused.append(Problem(f"{self.group.name}: {cause}", unfinished=True))
            return
        notes, names = self.notes, file_names([name for member in self.group.members for name in member.channels])
        paths = {channel: f"{self.folder}/{name}.nc" for channel, name in names.items()}
        for channel, fit in outcome.fits.items():
            if fit.content:
                try:
                    fit.fingerprint = self.out.write(paths[channel], fit.content)
                    fit.file, fit.content = paths[channel], None
                    self.fitted += 1
                except InputError as error:
                    fit = ChannelFit(problem=Problem(str(error), unfinished=True))
            notes.fits[channel], notes.channel_keys[channel] = fit, self._key(channel)
        notes.refused, notes.empty = outcome.refused, self.channels is not None and not outcome.fits
        if self.channels is None:
            notes.shown = outcome.shown
        for channel in names if self.named is None else self.named:
            if paths[channel] in self.earlier and not notes.fits.get(channel, ChannelFit()).file:
                self.out.discard(paths[channel])
        self.out.write_notes(self.folder, notes.model_dump())

    def _fits(self) -> dict[str, ChannelFit]:
        return {name: self.notes.fits[name] for name in self.channels or () if name in self.notes.fits}

    def rows(self) -> Iterator[Row]:
        place = {"instrument": self.group.instrument, "group": self.group.name, "acquired": self.group.acquired}
        for channel, fit in self._fits().items():
            yield from ({**place, "channel": channel, "result": fit.file, **row} for row in fit.rows)

    def problems(self) -> list[Problem]:
        failed = [replace(fit.problem, channel=name) for name, fit in self._fits().items() if fit.problem]
        unused = [fit.unused for fit in self._fits().values() if fit.file]
        if len(failed) > 1 and not unused and len({problem.message for problem in failed}) == 1:
            failed = [replace(failed[0], channel=None)]  # the fault is the file's
        problems = [*self.notes.refused, *failed]
        for path, reason in unused[0].items() if unused else ():
            if all(path in others for others in unused):
                problems.append(Problem.in_file(path, Message("batch_problem-unused", reason=reason)))
        return [replace(problem, instrument=self.group.instrument, group=self.group.name) for problem in problems]


def group_states(groups: Sequence[Group], config: BatchConfig, out: OutputFolder) -> Iterator[GroupState]:
    """Each group, in its folder results/INSTRUMENT/GROUP. A group's name keeps its suffix only to stay apart."""
    for instrument, folder in file_names([group.instrument for group in groups]).items():
        own = [group for group in groups if group.instrument == instrument]
        stems = [re.sub(r"(?i)\.(fcs|lmd)$", "", group.name) for group in own]
        counts = Counter(stems)
        stems = [stem if counts[stem] == 1 else group.name for group, stem in zip(own, stems, strict=True)]
        names = file_names(stems)
        for group, stem in zip(own, stems, strict=True):
            yield GroupState(group, f"results/{folder}/{names[stem]}", config, out)


def missing_channels(states: Sequence[GroupState], config: BatchConfig) -> Iterator[Problem]:
    """Channels that an instrument has on other days, and not on this one: a dead detector must not just drop out."""
    cause = Message("batch_problem-channel_absent" if config.channels else "batch_problem-channel_dark")
    for instrument, own in groupby(states, lambda state: state.group.instrument):
        offers = [(s.group, [c for c in config.channels if s.group.channel(c)] or s.channels or ()) for s in own]
        days = sum(bool(channels) for _, channels in offers)
        seen = Counter(name for _, channels in offers for name in channels)
        usual = [name for name, count in seen.items() if config.channels or count >= max(days / 2, 2)]
        for group, channels in offers:
            if config.channels and not seen:
                problem = Problem.in_file(group.beads[0].path, Message("batch_problem-no_named_channel"))
                yield replace(problem, instrument=instrument, group=group.name)
            elif config.channels or channels:
                yield from (Problem(str(cause), None, instrument, group.name, c) for c in usual if c not in channels)
