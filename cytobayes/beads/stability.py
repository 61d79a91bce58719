"""Signs that a run was not steady: a clog in its event rate, drift in its brightness, or a change in its widths."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cytobayes.beads.channels import centre_and_spread
from cytobayes.errors import Notice
from cytobayes.model.arrays import Floats
from cytobayes.model.peaks import Peak

_PARTS = 4  # of a run, in which its widths are compared: a variance needs many more events than a median
_SURE_CHANGE = 18.0  # chi-square on three degrees of freedom, which chance passes in one run of 2,000
_LEAST_CHANGE = 0.1  # relative SD of sigma_v2 over the parts; the choice of gate moves it about as much


@dataclass(frozen=True)
class Unsteadiness:
    """What a run's changes leave unknown in `sigma_v2`, as a relative SD, and the warnings of them."""

    error: float = 0.0
    warnings: tuple[Notice, ...] = ()

    def carried_by(self, peaks: list[Peak]) -> list[Peak]:
        """The peaks with this error on their variances.

        Peak j, whose variance has the share w[j] from `sigma_v2`, is out by w[j] * error. All are out together, but the
        model takes their errors as independent and averages them away. So each gets sqrt(m) times its own, where m
        peaks inform `sigma_v2`: m = sum of w[j].
        """
        used = [peak for peak in peaks if peak.used]
        if not (self.error and used):
            return peaks
        shares = _shares(used)
        added = {id(p): sum(shares) * (share * self.error) ** 2 for p, share in zip(used, shares, strict=True)}
        return [replace(p, n_variance=2 / (2 / p.n_variance + added[id(p)])) if p.used else p for p in peaks]


def _shares(peaks: list[Peak]) -> list[float]:
    """Of each variance, the part that grows as the mean squared: taken to be all of it for the brightest peak."""
    top = peaks[-1]
    return [min(top.variance / peak.variance * (peak.mean / top.mean) ** 2, 1.0) for peak in peaks]


def check_flow(name: str, clock: Floats) -> tuple[Notice, ...]:
    """Warn where the event rate, away from the run's two ends, falls to a fifth or rises fivefold."""
    ticks = np.unique(clock)
    bins = min(30, clock.size // 100, ticks.size // 4)
    if bins < 8:
        return ()
    counts, edges = np.histogram(clock, bins, tuple(np.quantile(clock, [0.01, 0.99])))
    usual = np.median(counts[counts > 0])
    odd = np.flatnonzero((counts < usual / 5) | (counts > usual * 5))
    if not odd.size:
        return ()
    start, end = (edges[[odd[0], odd[-1] + 1]] - ticks[0]) / (ticks[-1] - ticks[0])
    return (Notice.of("unsteady_flow", file=name, start=start, end=end),)


def check_drift(name: str, channel: str, values: Floats, clock: Floats) -> Unsteadiness:
    """Warn where the median of one bright peak moves enough to add a tenth to its variance.

    By chance alone, the median of n normal events has the variance (pi / 2) SD^2 / n.
    """
    parts = min(10, values.size // 40)
    centre, spread = centre_and_spread(values) if parts >= 3 else (0.0, 0.0)
    if not (spread > 0 and centre > 0):
        return Unsteadiness()
    in_time_order = values[np.lexsort((values % spread, clock))]
    medians = np.array([np.median(part) for part in np.array_split(in_time_order, parts)])
    chance = np.pi / 2 * spread**2 * parts / values.size
    if medians.var(ddof=1) < max(5 * chance, chance + 0.1 * spread**2):
        return Unsteadiness()
    notice = Notice.of("drift", run=name, channel=channel, change=np.ptp(medians) / centre)
    return Unsteadiness(min((medians.var() - chance) / spread**2, 1.0), (notice,))


def check_widths(name: str, channel: str, peaks: list[Peak], clocks: list[Floats]) -> Unsteadiness:
    """Warn where `sigma_v2` changes between the parts of a run. `clocks` has the time of each peak's sampled events.

    If it is 1 + d times the usual in one part, an event's squared z-score there has the mean 1 + w d, where w is the
    share of that peak's variance that comes from `sigma_v2`. So d = sum of w (z^2 - 1) / sum of w^2, over the part's
    events, with z taken about the part's own mean.
    """
    edges = np.quantile(np.concatenate(clocks), np.linspace(0, 1, _PARTS + 1)[1:-1])
    excess, weight, noise = np.zeros((3, _PARTS))
    for peak, share, clock in zip(peaks, _shares(peaks), clocks, strict=True):
        assert peak.sample is not None
        part = np.searchsorted(edges, clock)
        counts = np.bincount(part, minlength=_PARTS)
        if counts.min() < 10:
            continue
        squares = (peak.sample.values - (np.bincount(part, peak.sample.values) / counts)[part]) ** 2
        squares /= squares.mean()
        excess += share * np.bincount(part, squares - 1)
        weight += share**2 * counts
        noise += share**2 * counts * squares.var()
    if not weight.all():
        return Unsteadiness()
    change, chance = excess / weight, noise / weight**2
    error = math.sqrt(max(change.var(ddof=1) - chance.mean(), 0.0))
    if np.sum(change**2 / chance) < _SURE_CHANGE or error < _LEAST_CHANGE:
        return Unsteadiness()
    low, high = np.sqrt(np.maximum(1 + np.sort(change)[[0, -1]], 0) * peaks[-1].variance) / peaks[-1].mean
    return Unsteadiness(error, (Notice.of("changing_width", run=name, channel=channel, low=low, high=high),))
