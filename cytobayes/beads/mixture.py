"""Populations as normal clouds over several channels: their fit, their distances, and each event's odds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtr, chdtri

from cytobayes.beads.channels import ChannelValues, Columns, OnLimit, centre_and_spread
from cytobayes.model.arrays import Floats, Ints, Mask

RESOLVED = 2.5  # SDs between neighbours below which their split would rest on the assumed shape alone
CLEAR = 2 * RESOLVED  # SDs at which a cluster is clearly above another, and not its tail
OUTLIER = 4.0  # SDs from its centre beyond which a normal has under one event in 10,000
APART = 6.0  # SDs between neighbours at which a plain cut misplaces about one event in a thousand
_FAR = 6.0  # the largest z-score that one channel can give, so that one wild value cannot decide a label
_RUNAWAY = 1.5  # factor in its SD or size, by which undoing a cut at a valley does not change a population
_CORE = 0.85  # the share of a population that is fitted where aggregates lie about it
_PIECE = 10_000  # events labelled at a time
_TABLES = ("size", "centre", "spread", "low", "high", "correlation")


@dataclass(frozen=True)
class EventMatrix:
    """Arrays of (channels, events)."""

    values: Floats
    low: Mask
    high: Mask

    @classmethod
    def of(cls, columns: Columns, names: Sequence[str], rows: Ints | slice) -> "EventMatrix":
        parts = [columns[name][rows] for name in names]
        return cls(*(np.array([getattr(part, field) for part in parts]) for field in ("values", "low", "high")))


@dataclass(frozen=True)
class Mixture:
    """Arrays are (populations, channels). `centre` and `spread` describe the events between the limits."""

    channels: tuple[str, ...]
    size: Floats
    centre: Floats
    spread: Floats
    low: Floats  # share of events on the lower limit
    high: Floats
    correlation: Floats  # (populations, channels, channels): detectors share electronic noise and the bead's volume

    def __len__(self) -> int:
        return self.size.size

    @property
    def on_limit(self) -> Floats:
        return self.low + self.high

    @property
    def bright(self) -> Mask:
        """Where a cluster is so far above zero that even its outliers are, and ratios of centres mean something."""
        return self.centre > OUTLIER * self.spread

    def take(self, rows: Ints | Sequence[int], names: Sequence[str] | None = None) -> "Mixture":
        """A copy with some of the populations, and some of the channels."""
        names = self.channels if names is None else tuple(names)
        k = [self.channels.index(name) for name in names]
        centre, spread, low, high = (table[rows][:, k] for table in (self.centre, self.spread, self.low, self.high))
        return Mixture(names, self.size[rows], centre, spread, low, high, self.correlation[rows][:, k][:, :, k])

    def inserting(self, place: int, other: "Mixture") -> "Mixture":
        """A copy with the populations of `other` before number `place`."""
        tables = (np.insert(getattr(self, name), [place], getattr(other, name), axis=0) for name in _TABLES)
        return Mixture(self.channels, *tables)

    def gaps(self) -> Floats:
        """(centre[i] - centre[j]) / (spread[i] + spread[j]), as (populations, populations, channels)."""
        return (self.centre[:, None] - self.centre) / (self.spread[:, None] + self.spread)

    def steps(self) -> Floats:
        """The distance from each population to the next in each channel, in SDs."""
        steps = np.diff(self.centre, axis=0) / ((self.spread[1:] + self.spread[:-1]) / 2)
        both_high = np.minimum(self.high[1:], self.high[:-1]) > OnLimit.MOST
        both_low = np.minimum(self.low[1:], self.low[:-1]) > OnLimit.NEARLY_ALL
        return np.where(both_high | both_low, 0.0, steps)

    def distances(self) -> Floats:
        """The same with all channels together: Mahalanobis' sqrt(s' R^-1 s), for steps s and mean correlation R."""
        steps, correlation = self.steps(), (self.correlation[1:] + self.correlation[:-1]) / 2
        return np.sqrt((steps * np.linalg.solve(correlation, steps[..., None])[..., 0]).sum(axis=1))

    def groups(self) -> list[list[int]]:
        """Neighbours that overlap even with all channels together.

        `label` weighs the channels as if they were independent, which parts neighbours by s's / sqrt(s' R s) SDs:
        less than `distances`.
        """
        steps, correlation = self.steps(), (self.correlation[1:] + self.correlation[:-1]) / 2
        spread = np.sqrt(np.einsum("jk,jkl,jl->j", steps, correlation, steps))
        parts = np.split(np.arange(len(self)), np.flatnonzero((steps**2).sum(axis=1) > APART * spread) + 1)
        return [part.tolist() for part in parts if part.size]

    def scores(self, events: EventMatrix) -> Floats:
        """z-scores, as (populations, channels, events); 0 for a value on a limit."""
        z = events.values - self.centre[..., None]
        z /= self.spread[..., None]
        z[:, events.low | events.high] = 0
        return np.clip(z, -_FAR, _FAR, out=z)

    def strays(self, columns: Columns) -> Mask:
        """The events that are outliers of every population."""
        z = self.scores(EventMatrix.of(columns, self.channels, slice(None)))
        return np.asarray(np.abs(z).max(axis=1).min(axis=0) > OUTLIER)

    def log_odds(self, events: EventMatrix, z: Floats) -> Floats:
        """(populations, events), for neighbours that overlap. Up to a constant, they are

            log size - log det(R) / 2 - z' R^-1 z / 2 + sum over channels of log w,

        where w is the population's share on the limit if the event is on it, and else (share between limits) / spread.
        """
        inner = np.log(np.maximum(1 - self.low - self.high, 1e-4) / self.spread)
        constant = np.log(self.size) - np.linalg.slogdet(self.correlation)[1] / 2
        square = np.einsum("jkn,jkn->jn", z, np.linalg.inv(self.correlation) @ z)
        piles = np.log(self.low + 1e-4) @ events.low + np.log(self.high + 1e-4) @ events.high
        return constant[:, None] + inner @ ~(events.low | events.high) + piles - square / 2

    def label(self, columns: Columns) -> Ints:
        """Each event's most probable population, or -1 where it is far from all of them in every channel.

        Width counts only where an event is near, or a narrow population would win all the far ones. An event on a
        limit is far from a population that has no pile there and whose tail does not reach it.
        """
        labels = np.empty(columns[self.channels[0]].values.size, np.int8)
        inner = np.log(np.maximum(1 - self.low - self.high, 1e-4) * self.spread.max(axis=0) / self.spread)
        limits = np.array([(columns[name].scale.lower, columns[name].scale.upper) for name in self.channels]).T
        tails = np.exp(-(np.clip((limits[:, None] - self.centre) / self.spread, -_FAR, _FAR) ** 2) / 2)
        on_low, on_high = np.log(np.array([self.low, self.high]) + np.minimum(tails, 1e-4))
        for start in range(0, labels.size, _PIECE):
            events = EventMatrix.of(columns, self.channels, slice(start, start + _PIECE))
            z = self.scores(events)
            near = (np.abs(z) < _FAR) & ~(events.low | events.high)
            odds = (inner[:, None] @ near)[:, 0] - np.einsum("jkn,jkn->jn", z, z) / 2
            odds += on_low @ events.low + on_high @ events.high
            seen = odds.max(axis=0) > (1e-9 - _FAR**2 / 2) * len(self.channels)
            labels[start : start + _PIECE] = np.where(seen, (odds + np.log(self.size)[:, None]).argmax(axis=0), -1)
        return labels


def members_of(labels: Ints, count: int) -> list[Ints]:
    return [np.flatnonzero(labels == j) for j in range(count)]


def describe(columns: Columns, members: Sequence[Ints]) -> Mixture:
    """The mixture whose populations are these sets of rows.

    A population that is all on a limit has no spread of its own, and borrows that of the nearest one.
    """
    centre, spread, low, high = np.zeros((4, len(members), len(columns)))
    correlation = np.empty((len(members), len(columns), len(columns)))
    for j, rows in enumerate(members):
        events = EventMatrix.of(columns, list(columns), rows)
        low[j], high[j] = events.low.mean(axis=1), events.high.mean(axis=1)
        for k, column in enumerate(columns.values()):
            inner = events.values[k, ~(events.low[k] | events.high[k])]
            if inner.size >= max(5, 0.1 * rows.size):
                centre[j, k], spread[j, k] = centre_and_spread(inner)
                spread[j, k] = max(spread[j, k], column.scale.quantisation(centre[j, k]) ** 0.5)
            else:
                centre[j, k] = np.median(events.values[k])
        z = (events.values - centre[j, :, None]) / np.where(spread[j] > 0, spread[j], np.inf)[:, None]
        z = z[:, (np.abs(z) < OUTLIER).all(axis=0)]
        correlation[j] = _correlation(z @ z.T, z.shape[1], low[j] + high[j] < OnLimit.FEW)
    known = spread > 0
    for j, k in np.argwhere(~known):
        others = np.flatnonzero(known[:, k])
        if others.size:
            spread[j, k] = spread[others[np.abs(centre[others, k] - centre[j, k]).argmin()], k]
        else:
            spread[j, k] = 1e-3 * np.abs(centre[:, k]).max() or 1.0
    size = np.array([rows.size for rows in members], float)
    return Mixture(tuple(columns), size, centre, spread, low, high, correlation)


def _correlation(products: Floats, count: float, unclipped: Mask) -> Floats:
    """From sums of products, shrunk so that it can be inverted, however few the events."""
    scale = np.sqrt(np.diag(products))
    scale = np.where(unclipped & (scale > 0), scale, np.inf)
    correlation = products / np.outer(scale, scale) * 0.99 * count / (count + 5 * scale.size)
    np.fill_diagonal(correlation, 1.0)
    return correlation


def fit_mixture(columns: Columns, members: Sequence[Ints]) -> Mixture:
    """As `describe`, with the bias that hard cuts give overlapping populations undone by EM."""
    start = describe(columns, members)
    return _fit_groups(columns, members, start, [group for group in start.groups() if len(group) > 1])


def fit_between_valleys(columns: Columns, members: Sequence[Ints]) -> Mixture:
    """As `fit_mixture`, where the members were cut at valleys, which EM should not move far.

    If aggregates fill the valleys, a population widens until it has swallowed them, so the cores alone are fitted. If
    one still gains or loses much, as where it is far from normal, it keeps the events between its valleys.
    """
    start, fitted = describe(columns, members), fit_mixture(columns, members)
    if np.median(fitted.spread / start.spread, axis=1).max() < _RUNAWAY:
        return fitted
    fitted = _fit_groups(columns, members, start, start.groups(), _CORE)
    moved = np.abs(np.log(fitted.size / start.size)) > np.log(_RUNAWAY)
    for table in _TABLES:
        getattr(fitted, table)[moved] = getattr(start, table)[moved]
    return fitted


def _fit_groups(
    columns: Columns, members: Sequence[Ints], start: Mixture, groups: list[list[int]], core: float = 1.0
) -> Mixture:
    result = start.take(np.arange(len(start)))
    for group in groups:
        events = EventMatrix.of(columns, start.channels, np.concatenate([members[j] for j in group]))
        fitted = _maximise(start.take(group), events, list(columns.values()), core)
        for table in _TABLES:
            getattr(result, table)[group] = getattr(fitted, table)
    return result


def _maximise(group: Mixture, events: EventMatrix, columns: list[ChannelValues], core: float) -> Mixture:
    """EM from the events in the ellipsoid that holds the share `core` of each population.

    In k channels it ends at the squared distance q with P(chi2_k < q) = core, and holds P(chi2_(k+2) < q) / core of the
    variance.
    """
    edge = chdtri(len(columns), 1 - core)
    kept = chdtr(len(columns) + 2, edge) / core
    inner = (~(events.low | events.high)).astype(float)
    for _ in range(40):
        z = group.scores(events)
        odds = group.log_odds(events, z)
        weight = np.exp(odds - odds.max(axis=0))
        weight /= weight.sum(axis=0)
        size = np.maximum(weight.sum(axis=1), 1e-3)
        low, high = weight @ events.low.T / size[:, None], weight @ events.high.T / size[:, None]
        weight *= np.abs(z).max(axis=1) < 4.5
        if core < 1:
            weight *= np.einsum("jkn,jkn->jn", z, np.linalg.inv(group.correlation) @ z) < edge
        count = np.maximum(weight @ inner.T, 1e-9)
        weighted = z * weight[:, None]
        shift = weighted.sum(axis=2) / count
        products = weighted @ z.transpose(0, 2, 1)
        factor = np.sqrt(np.maximum(np.diagonal(products, axis1=1, axis2=2) / count - shift**2, 0) / kept)
        enough = (count > np.maximum(5, 0.1 * size[:, None])) & (factor > 0)
        shift, factor = np.where(enough, shift, 0.0), np.where(enough, factor, 1.0)
        centre = group.centre + shift * group.spread
        rounding = np.array([column.scale.quantisation(centre[:, k]) for k, column in enumerate(columns)]).T
        spread = np.maximum(group.spread * factor, np.sqrt(rounding))
        correlation = [_correlation(products[j], size[j], low[j] + high[j] < OnLimit.FEW) for j in range(len(group))]
        group = Mixture(group.channels, size, centre, spread, low, high, np.array(correlation))
        if np.abs(shift).max() < 1e-3:
            break
    return group
