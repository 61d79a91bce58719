"""Which points of a series moved: single days, and the first days of lasting steps.

A day is its level, plus the error of measuring it, plus ordinary drift, which may carry over from day to day. The size
of the drift is learned from the series, and is never taken below a stated least value.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from cytobayes.model.arrays import Floats, Ints, Mask

DRIFT = 0.01  # relative SD of an instrument's gain from day to day
FEWEST = 4  # points in a series that is judged
LASTING = 3  # points in a step; fewer are single days
_TAIL = 2.5e-4  # on each side, for one point
_MEMORY = 0.5  # the correlation of the drift on successive days that a step must stand out from
_LEAST_STEP = 1.5  # SDs of the drift
_PRIOR_DAYS = 5  # the weight of the stated drift against the series' own


@dataclass(frozen=True)
class Verdict:
    """For each point, on the scale of the values."""

    level: Floats
    limit: Floats  # the distance from the level beyond which a single day is marked
    single: Mask
    step: Mask


def _drift(values: Floats, errors: Floats, least: float) -> tuple[float, float]:
    """Its variance and that estimate's degrees of freedom, from differences between near days, which steps spare."""
    furthest = min(6, 1 + len(values) // 12)
    lags = range(furthest // 2 + 1, furthest + 1)
    gaps = np.concatenate([np.abs(values[lag:] - values[:-lag]) for lag in lags]) / np.sqrt(2)
    measuring, freedom = float(np.median(errors**2)), 0.7 * (len(values) - 1)

    def pooled(seen: float) -> float:
        return least**2 + max(seen - measuring - least**2, 0) * freedom / (_PRIOR_DAYS + freedom)

    # A spike or a step would pass for drift, so a first estimate from the smaller gaps says which to leave out.
    rough = pooled((np.quantile(gaps, 0.4) / ndtri(0.7)) ** 2) + measuring
    return pooled(np.mean(gaps[gaps**2 < 10 * rough] ** 2)), _PRIOR_DAYS + freedom


def _without_spikes(values: Floats, limits: Floats) -> Floats:
    """Excursions too short to be steps give way to the median of their neighbours."""
    width = min(2 * LASTING - 1, len(values))
    medians = np.median(np.lib.stride_tricks.sliding_window_view(values, width), axis=1)
    near = medians[np.clip(np.arange(len(values)) - width // 2, 0, len(medians) - 1)]
    return np.where(np.abs(values - near) > limits, near, values)


def _partition(values: Floats, weights: Floats, penalty: float) -> Ints:
    """The edges of the stretches whose means fit best, at a price for each (Jackson et al., 2005)."""
    mass, moment = (np.concatenate([[0], np.cumsum(terms)]) for terms in (weights, weights * values))
    best, start = np.full(len(mass), np.inf), np.zeros(len(mass), int)
    best[0] = 0
    for end in range(LASTING, len(mass)):
        firsts = slice(end - LASTING + 1)
        costs = best[firsts] + penalty - (moment[end] - moment[firsts]) ** 2 / (mass[end] - mass[firsts])
        start[end], best[end] = costs.argmin(), costs.min()
    edges = [len(values)]
    while edges[-1]:
        edges.append(start[edges[-1]])
    return np.array(edges[::-1])


def _levels(values: Floats, weights: Floats, edges: Ints, drift: float) -> tuple[Floats, Floats]:
    """Each stretch's mean and its variance, to which drift that carries over adds."""
    mass, days = np.add.reduceat(weights, edges[:-1]), np.diff(edges)
    carried = 2 * _MEMORY / (1 - _MEMORY) * (1 - (1 - _MEMORY**days) / (days * (1 - _MEMORY)))
    return np.add.reduceat(weights * values, edges[:-1]) / mass, 1 / mass + drift * carried / days


def judge(values: Floats, errors: Floats, least_drift: float) -> Verdict:
    """`values` are in order of time, at least `FEWEST`, and `errors` are their standard errors."""
    drift, freedom = _drift(values, errors, least_drift)
    # Only the drift is estimated from the series, so only it needs the wider reach of Student's t.
    reach = -ndtri(_TAIL)
    drift *= (stdtrit(freedom, _TAIL) / reach) ** 2
    variances = errors**2 + drift
    weights, calm = 1 / variances, _without_spikes(values, reach * np.sqrt(variances))
    edges = _partition(calm - np.median(calm), weights, 0.7 * reach**2)
    while True:
        means, spreads = _levels(calm, weights, edges, drift)
        needed = np.maximum(reach * np.sqrt(spreads[1:] + spreads[:-1]), _LEAST_STEP * np.sqrt(drift))
        strength = np.abs(np.diff(means)) / needed
        if np.all(strength > 1):
            break
        edges = np.delete(edges, 1 + strength.argmin())
    level, days = np.repeat(means, np.diff(edges)), np.repeat(np.diff(edges), np.diff(edges))
    limit = reach * np.sqrt(variances * (1 + 1 / days))
    step = np.isin(np.arange(len(values)), edges[1:])
    return Verdict(level, limit, (np.abs(values - level) > limit) & ~step, step)
