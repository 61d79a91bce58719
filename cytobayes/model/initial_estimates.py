"""Quick least-squares estimates. They set the scale of the priors and the start of the search, and are not reported."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cytobayes.model.arrays import Floats
from cytobayes.model.peaks import Peak, PeakSet, Run


@dataclass(frozen=True)
class InitialEstimates:
    """Per unit of gain. The variance terms are about the dimmest population, which need not be a blank."""

    levels: Mapping[int, float]
    quadratic: float
    linear: float
    floor: float
    omega: float
    linear_limit: float  # what `linear` would be if it alone explained some peak's variance
    dimmest_sd: float

    @property
    def heights(self) -> dict[int, float]:
        """Of the other populations above the dimmest, kept positive."""
        dimmest, *brighter = self.levels
        return {j: max(self.levels[j] - self.levels[dimmest], 0.02 * self.dimmest_sd) for j in brighter}


def reference_run(peak_set: PeakSet) -> Run:
    """The bead run whose gain is not estimated: of those with the most usable peaks, the middle one."""
    counts = {
        run.name: sum(peak.run == run.name for peak in peak_set.used) for run in peak_set.runs if run.kind == "beads"
    }
    best = [peak_set.run(name) for name, count in counts.items() if count == max(counts.values())]
    best.sort(key=lambda run: (run.gain or 0, run.setting or 0, run.name))
    return best[(len(best) - 1) // 2]


def _ratio(pairs: Sequence[tuple[Peak, float]]) -> float:
    """The weighted slope through zero of the peaks' means on the numbers beside them."""
    weights = np.array([1 / (peak.variance / peak.n_mean + (0.005 * peak.mean) ** 2) for peak, _ in pairs])
    means, other = np.array([(peak.mean, value) for peak, value in pairs]).T
    return float((weights * means) @ other / (weights @ other**2))


def measured_gains(peaks: Sequence[Peak], reference: Run) -> dict[str, float]:
    """The gain of every run that a chain of shared, clearly positive peaks ties to the reference."""
    clear = [peak for peak in peaks if peak.mean > 0.5 * math.sqrt(peak.variance)]
    gains = {reference.name: reference.gain or 1.0}
    while True:
        levels = _levels([peak for peak in clear if peak.run in gains], gains)
        linked: dict[str, list[tuple[Peak, float]]] = {}
        for peak in clear:
            if peak.run not in gains and peak.population in levels:
                linked.setdefault(peak.run, []).append((peak, levels[peak.population]))
        if not linked:
            return gains
        gains.update({name: _ratio(pairs) for name, pairs in linked.items()})


def _levels(peaks: Sequence[Peak], gains: Mapping[str, float]) -> dict[int, float]:
    groups: dict[int, list[tuple[Peak, float]]] = {}
    for peak in peaks:
        groups.setdefault(peak.population or 0, []).append((peak, gains[peak.run]))
    return {population: _ratio(groups[population]) for population in sorted(groups)}


def _nonnegative(columns: Floats) -> Floats:
    """The non-negative mix of a few columns that comes closest to 1. Trying every subset spares importing a solver."""
    sizes = np.linalg.norm(columns, axis=0)
    best, least = np.zeros(len(sizes)), math.inf
    for used in map(np.array, itertools.product((True, False), repeat=len(sizes))):
        mix = np.zeros(len(sizes))
        mix[used] = np.linalg.lstsq(columns[:, used] / sizes[used], np.ones(len(columns)), rcond=1e-6)[0] / sizes[used]
        misfit = float(np.sum((columns @ mix - 1) ** 2))
        if mix.min() >= 0 and misfit < least - 1e-12:
            best, least = mix, misfit
            if used.all():
                break
    return best


def estimate(peaks: Sequence[Peak], gains: Mapping[str, float], several_gains: bool) -> InitialEstimates:
    """Fit variance = G^2 (quadratic h^2 + linear h + floor) + omega, where h is a peak's height above the dimmest."""
    levels = _levels(peaks, gains)
    gain = np.array([gains[peak.run] for peak in peaks])
    variance = np.array([peak.variance for peak in peaks])
    height = np.array([levels[peak.population or 0] - levels[min(levels)] for peak in peaks]).clip(0)
    columns = np.stack([(gain * height) ** 2, gain**2 * height, gain**2, np.ones(len(peaks))], axis=1)
    terms = _nonnegative((columns / variance[:, None])[:, : 4 if several_gains else 3])
    unit_variance = variance / gain**2
    initial = InitialEstimates(
        levels,
        *terms[:3],
        omega=terms[3] if several_gains else 0.0,  # type: ignore[misc]
        linear_limit=float(np.min(unit_variance[height > 0] / height[height > 0])),
        dimmest_sd=math.sqrt(unit_variance.min()),
    )
    if initial.floor + initial.omega > 0:
        return initial
    return replace(initial, floor=0.5 * initial.dimmest_sd**2)
