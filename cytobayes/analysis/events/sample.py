"""One channel of a sample, read in pieces so that its size does not matter."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from cytobayes.analysis.gains import bead_runs
from cytobayes.beads.channels import observed_scale
from cytobayes.errors import InputError, Notice
from cytobayes.inference.result import Result
from cytobayes.io.fcs import Channel, FcsFile
from cytobayes.io.fcs.compensation import named_as_compensated
from cytobayes.io.fcs.plausibility import SANE
from cytobayes.io.tables import EventTable
from cytobayes.model.arrays import Floats
from cytobayes.model.peaks import Scale

PIECE = 2**19  # events read at a time
_SURVEYED = 2**20  # events that show the sample's distribution; a larger one is thinned evenly
_FEWEST_LEVELS = 50  # distinct values, below which repeats say nothing about the converter


@dataclass(frozen=True)
class Sample:
    source: FcsFile | EventTable
    channel: Channel | None = None  # of an FCS file

    @property
    def path(self) -> Path | None:
        return self.source.path

    @property
    def name(self) -> str:
        return str(self.path or "the sample")

    @property
    def channel_name(self) -> str:
        return self.source.channel if isinstance(self.source, EventTable) else self.channel.name if self.channel else ""

    @property
    def compensated(self) -> bool:
        """Whether other detectors appear to have been subtracted from the channel."""
        if isinstance(self.source, FcsFile) and self.channel:
            return self.source.compensation(self.channel) is not None
        return named_as_compensated(self.channel_name)

    def __len__(self) -> int:
        return len(self.source.signal) if isinstance(self.source, EventTable) else self.source.events

    def pieces(self, size: int = PIECE) -> Iterator[tuple[slice, Floats]]:
        for start in range(0, len(self), size):
            rows = slice(start, min(start + size, len(self)))
            if isinstance(self.source, EventTable):
                yield rows, self.source.signal[rows]
            elif self.channel:
                yield rows, self.source.column(self.channel, rows.start, rows.stop)


def fcs_sample(file: FcsFile, name: str) -> Sample:
    """The channel of that name, or what FlowJo calls it after compensation."""
    for spelling in (f"Comp-{name}", f"FJComp-{name}", f"<{name}>"):
        if spelling in (names := [channel.name for channel in file.channels]) and name not in names:
            return Sample(file, file.find(spelling))
    try:
        return Sample(file, file.find(name))
    except InputError as error:
        if error.code != "no_channel":
            raise
        channels = [channel.name for channel in file.channels]
        raise InputError.of("no_channel-sample", file.path, name=name, channels=channels) from None


@dataclass(frozen=True)
class Survey:
    """What one pass over a sample shows."""

    low: float
    high: float
    signal: Floats  # every event, or an even share of them; NaN where there is no usable value
    rows: slice  # which those are
    scale: Scale
    warnings: tuple[Notice, ...]


def usable(signal: Floats) -> Floats:
    return np.abs(signal) < SANE[1]


def _scale(sample: Sample, result: Result, seen: Floats, low: float, high: float) -> Scale:
    scale = sample.channel.scale if sample.channel else Scale()
    # The beads may have shown a limit that a table cannot state, and that too few of its own events reach.
    for run in bead_runs(result):
        if high == run.scale.upper:
            scale = replace(scale, upper=min(scale.upper, high))
        if low == run.scale.lower:
            scale = replace(scale, lower=max(scale.lower, low))
    some = seen[:: len(seen) // 2**17 + 1]
    if len(np.unique(some[:: len(some) // 2000 + 1])) < _FEWEST_LEVELS:
        return scale
    observed = observed_scale(some, scale)
    # A table's repeats may be deliberate, so they show no bins.
    return observed if sample.channel else replace(observed, step=0.0, log_step=0.0)


def survey(sample: Sample, result: Result) -> Survey:
    every = -(-len(sample) // _SURVEYED)
    low, high, kept, missing = np.inf, -np.inf, [], 0
    for rows, signal in sample.pieces():
        good = usable(signal)
        missing += len(signal) - int(np.count_nonzero(good))
        values = signal if good.all() else signal[good]
        low, high = min(low, values.min(initial=np.inf)), max(high, values.max(initial=-np.inf))
        kept.append(np.where(good, signal, np.nan)[-rows.start % every :: every].copy())
    if missing == len(sample):
        raise InputError.of("no_usable_number", sample.name, channel=sample.channel_name)
    seen = np.concatenate(kept)
    scale = _scale(sample, result, seen[usable(seen)], low, high)
    notices = (Notice.of("missing_values", count=missing, channel=sample.channel_name),) if missing else ()
    return Survey(float(low), float(high), seen, slice(None, None, every), scale, notices)
