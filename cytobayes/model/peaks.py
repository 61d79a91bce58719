"""Runs and their peaks: what the bead analysis hands to the models."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from cytobayes.errors import Notice
from cytobayes.model.arrays import Floats, Ints
from cytobayes.model.compression import compress
from cytobayes.model.reasons import Reason

Kind = Literal["beads", "background", "led"]


@dataclass(frozen=True)
class Scale:
    """How a channel records a signal, in the file's linearised units."""

    lower: float = -math.inf  # a value at or below it was clipped
    upper: float = math.inf  # a value at or above it was saturated
    step: float = 0.0  # bin width of a linear integer channel
    log_step: float = 0.0  # bin width of a log amplifier, in natural logarithms

    def quantisation(self, signal: Floats | float) -> Floats | float:
        """The variance that rounding to a bin adds at this signal."""
        return (self.step**2 + (self.log_step * signal) ** 2) / 12


@dataclass(frozen=True)
class Histogram:
    """Counts over one or two axes; `edges` has one array for each."""

    edges: tuple[Floats, ...]
    counts: Ints


@dataclass(frozen=True)
class Gate:
    """The singlet gate of a run, as it is recorded and drawn."""

    rule: str  # in words
    channels: tuple[str, ...]
    total: int  # events in the file
    kept: int
    outline: Floats | None = None  # (points, 2), on the first two channels
    scatter: Histogram | None = None  # all events, on the first two channels


@dataclass(frozen=True)
class Run:
    """One acquisition at one detector setting."""

    name: str
    kind: Kind = "beads"
    setting: float | None = None  # a voltage or a vendor's gain number: not a linear gain
    gain: float | None = None  # a linear gain that the user stated
    scale: Scale = Scale()
    files: tuple[str, ...] = ()
    instrument: str = ""
    serial: str = ""
    acquired: str = ""  # ISO 8601
    gate: Gate | None = None
    histogram: Histogram | None = None  # gated events of the fitted channel
    reason: Reason | None = None  # why the whole run was left out
    amplifier_gain: float | None = None  # $PnG
    compensated: bool = False  # its files hold values from which other detectors were subtracted


@dataclass(frozen=True)
class PeakEvents:
    """Every event of one peak that lies inside a window: a truncated sample of that population alone."""

    values: Floats
    rows: Ints  # from 0, in the file or table
    file: int = 0  # position in `Run.files`
    window: tuple[float, float] = (-math.inf, math.inf)

    @cached_property
    def compressed(self) -> Floats:
        """At most 512 points over their weights, which sum any smooth function as the events do."""
        values, counts = np.unique(self.values, return_counts=True)
        return compress(values, counts.astype(float), 512)


@dataclass(frozen=True)
class Peak:
    """One population in one run.

    `mean` and `variance` estimate those of the whole normal peak, with quantisation taken out; NaN where they could
    not be estimated. Their sampling variances are `variance / n_mean` and `2 * variance**2 / n_variance`.
    """

    run: str
    population: int | None  # 0 is the blank; None for a background or LED run
    events: int
    mean: float
    variance: float
    n_mean: float
    n_variance: float
    reason: Reason | None = None  # why it was left out
    sample: PeakEvents | None = None  # None where it overlaps a neighbour, so that its events cannot be told apart

    @property
    def used(self) -> bool:
        return self.reason is None


@dataclass(frozen=True)
class PeakSet:
    """All runs and peaks of one channel. Without a blank, populations count from 1."""

    channel: str
    runs: tuple[Run, ...]
    peaks: tuple[Peak, ...]
    has_blank: bool = True
    warnings: tuple[Notice, ...] = ()
    regated: Mapping[str, tuple[Peak, ...]] = field(default_factory=dict)  # the peaks under "tighter" and "looser"

    @property
    def used(self) -> tuple[Peak, ...]:
        return tuple(peak for peak in self.peaks if peak.used)

    def run(self, name: str) -> Run:
        return next(run for run in self.runs if run.name == name)
