"""A bead maker's values against the beads: which peak each belongs to, the scale, and whether they agree."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from cytobayes.errors import InputError, Notice
from cytobayes.io.schema import Assigned
from cytobayes.model.arrays import Floats
from cytobayes.model.peaks import PeakSet

SCATTER = 0.02  # relative SD of a maker's values about a line, on an instrument with other filters than the maker's
SCATTER_WEIGHT = 3  # that figure counts as this many peaks
UNLIKELY = 0.005  # the tail probability below which the residuals are too large

# The channel names that each unit suits. Tandem dyes come first, since their names hold that of PE or APC.
_DYES = {
    "MEPCY7": r"pe.?cy7",
    "MEPCY5": r"pe.?cy5|percp",
    "MEPTR": r"pe.?t(e?x|r)|ecd",
    "MEAPCY7": r"apc.?(cy|h)7",
    "MEPE": r"\bpe\b",
    "MEAPC": r"\bapc\b",
    "MEFL": r"fitc|gfp",
    "MEBFP": r"pacific.?blue|bfp",
}
_SUITS = {"MEFL": {"MEFL"}, "MEPE": {"MEPE"}, "MEAPC": {"MEAPC"}, "MEAP": {"MEAPC"}}


@dataclass(frozen=True)
class Values:
    """The maker's value and its own relative SD, by population, and the relative SD that all values share."""

    value: Mapping[int, float]
    own: Mapping[int, float]
    shared: float


def _misfit(value: Mapping[int, float], signal: Mapping[int, float], shift: int = 0) -> float:
    """The SD of the log ratios when each value goes to the peak `shift` places up; infinite with too few to tell."""
    logs = [np.log(v / signal[j + shift]) for j, v in value.items() if j + shift in signal]
    return float(np.std(logs, ddof=1)) if len(logs) > 2 else np.inf


def align(assigned: Assigned, count: int, peak_set: PeakSet, signal: Mapping[int, float], source: str) -> Values:
    """`count` labelled populations exist, and `signal` has the usable ones.

    A first entry for the blank is dropped, but never on a guess that the dimmest peak is one.
    """

    def numbered(entries: tuple[float | None, ...]) -> dict[int, float]:
        return {j: entry for j, entry in enumerate(entries, 1) if entry}

    given, codes = assigned.values, {notice.code for notice in peak_set.warnings}
    if given[0] and len(given) == count + 1 and "blank_unsure" in codes:
        raise InputError.of("assigned_count-blank_unsure", source, given=len(given))
    spare = len(given) == count + 1
    if spare and given[0]:
        spare = peak_set.has_blank and _misfit(numbered(given[1:]), signal) < _misfit(numbered(given), signal)
    skip = int(spare or given[0] == 0)
    if len(given) - skip != count:
        guessed = "no_blank" in codes and len(given) - skip == count - 1
        raise InputError.of(
            "assigned_count-no_blank" if guessed else "assigned_count", source, given=len(given) - skip, peaks=count
        )
    value = numbered(given[skip:])
    if not value.keys() & signal.keys():
        raise InputError.of("assigned_unusable", source, usable=list(signal))
    each = assigned.uncertainty
    own = numbered(each[skip:]) if isinstance(each, tuple) else {}
    together = 0.0 if isinstance(each, tuple) else each or 0.0
    return Values(value, {j: own.get(j, 0.0) for j in value}, float(np.hypot(together, assigned.shared_uncertainty)))


@dataclass(frozen=True)
class Line:
    """The line through zero from signal to assigned value.

    log slope = sum of w_j log(value_j / signal_j), with w_j in proportion to 1 / (scatter^2 + own_j^2 + measured_j^2),
    where `own` is the maker's relative SD of that value, and `measured` the fit's of that signal.
    """

    populations: list[int]
    logs: Floats  # of the assigned values
    weights: Floats  # which sum to 1
    error: float  # of the log slope, from the values' own uncertainties and their scatter
    scatter: float
    surprise: float  # the probability of residuals as large as these

    def log_slope(self, signal: Mapping[int, Floats]) -> Floats:
        """Units for each unit of signal, at every draw of the peaks' signals."""
        return (self.logs - _logs(signal, self.populations)) @ self.weights

    def noise(self, shared: float, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        """Draws of what the assigned values leave unknown in the log slope."""
        freedom = SCATTER_WEIGHT + len(self.populations) - 1
        return self.error * rng.standard_t(freedom, shape) + shared * rng.standard_normal(shape)


def _logs(signal: Mapping[int, Floats], populations: list[int]) -> Floats:
    return np.log(np.maximum(np.stack([signal[j] for j in populations], axis=-1), 1e-300))


def fit_line(values: Values, signal: Mapping[int, Floats]) -> Line:
    """A peak counts for less where its signal is uncertain, as a dim one's is while autofluorescence is open."""
    populations = [j for j in values.value if j in signal]
    logs = np.log([values.value[j] for j in populations])
    own = np.square([values.own[j] for j in populations])
    ratios = (logs - _logs(signal, populations)).reshape(-1, len(populations))
    measured, middle = ratios.var(axis=0), np.median(ratios, axis=0)

    def weighted(scatter: float) -> tuple[Floats, float]:
        precision = 1 / (scatter**2 + own + measured)
        weights = precision / precision.sum()
        return weights, float(precision @ (middle - weights @ middle) ** 2)

    scatter, spare = SCATTER, len(populations) - 1
    for _ in range(50):
        scatter = np.sqrt((SCATTER_WEIGHT * SCATTER**2 + scatter**2 * weighted(scatter)[1]) / (SCATTER_WEIGHT + spare))
    weights = weighted(scatter)[0]
    surprise = float(chdtrc(spare, weighted(SCATTER)[1])) if spare else 1.0
    error = float(np.sqrt(weights**2 @ (scatter**2 + own)))
    return Line(populations, logs, weights, error, float(scatter), surprise)


def doubts(values: Values, line: Line, signal: Mapping[int, float], unit: str, channel: str) -> Iterator[Notice]:
    """Signs that the values are not those of these beads in this channel."""
    dye = next((name for name, pattern in _DYES.items() if re.search(pattern, channel, re.IGNORECASE)), None)
    if dye and dye not in _SUITS.get(unit.upper(), {dye}):
        yield Notice.of("assigned_channel", unit=unit, channel=channel)
    if len(line.populations) < 3:
        yield Notice.of("assigned_unchecked", count=len(line.populations))
    if line.surprise >= UNLIKELY:
        return
    misfits = {shift: _misfit(values.value, signal, shift) for shift in (0, -1, 1)}
    shift = min(misfits, key=lambda shift: misfits[shift])
    if shift and misfits[shift] < misfits[0] / 2:
        direction = "brighter" if shift > 0 else "dimmer"
        yield Notice.of("assigned_shifted", shifted=misfits[shift], direction=direction, given=misfits[0], unit=unit)
        return
    residuals = line.logs - np.log([signal[j] for j in line.populations])
    residuals = np.expm1(line.weights @ residuals - residuals)
    worst = int(np.argmax(np.abs(residuals)))
    yield Notice.of("assigned_mismatch", peak=line.populations[worst], residual=residuals[worst])
