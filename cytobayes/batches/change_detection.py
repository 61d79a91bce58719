"""Which points of a series moved: single days, and the first days of lasting steps.

A day is its level, plus the error of measuring it, plus ordinary drift, which may carry over from day to day. The size
of the drift is learned from the series, and is never taken below a stated least value. For day t,

    y[t] = level[t] + e[t] + d[t],    e[t] ~ N(0, s[t]^2),    d[t] ~ N(0, D),

where the standard error s[t] is known, and the level is constant between steps.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from cytobayes.model.arrays import Floats, Ints, Mask

DRIFT = 0.01  # relative SD of an instrument's gain from day to day
FEWEST = 4  # points in a series that is searched for changes
LASTING = 3  # points in a step; fewer are single days
_TAIL = 2.5e-4  # on each side, for one point
_MEMORY = 0.5  # the correlation of the drift on successive days that a step must stand out from
_LEAST_STEP = 1.5  # SDs of the drift
_PRIOR_DAYS = 5  # the weight of the stated drift against the series' own


@dataclass(frozen=True)
class Changes:
    """For each point, on the scale of the values."""

    level: Floats
    limit: Floats  # the distance from the level beyond which a single day is marked
    single: Mask
    step: Mask


def _drift(values: Floats, errors: Floats, least: float) -> tuple[float, float]:
    """The drift's variance D and its degrees of freedom, from differences between near days, which steps spare.

        D = least^2 + max(V - median(s^2) - least^2, 0) * f / (f0 + f),    V = mean((y[t + lag] - y[t])^2) / 2

    f = 0.7 (n - 1) is what the differences of n days are worth, f0 is `_PRIOR_DAYS`, and D has f0 + f degrees.
    """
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
    """The edges of the segments whose means fit best, at a price for each (Jackson et al., 2005).

    They minimise sum(w[t] (y[t] - its segment's mean)^2) + penalty * segments, with at least `LASTING` days in each.
    """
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
    """Each segment's mean, sum(w y) / sum(w), and the variance of that mean.

    Drift with the correlation r^k between days k apart (r is `_MEMORY`) adds to it. For m days it is

        1 / sum(w) + D / m * 2 r / (1 - r) * (1 - (1 - r^m) / (m (1 - r))).
    """
    mass, days = np.add.reduceat(weights, edges[:-1]), np.diff(edges)
    carried = 2 * _MEMORY / (1 - _MEMORY) * (1 - (1 - _MEMORY**days) / (days * (1 - _MEMORY)))
    return np.add.reduceat(weights * values, edges[:-1]) / mass, 1 / mass + drift * carried / days


def detect_changes(values: Floats, errors: Floats, least_drift: float) -> Changes:
    """`values` are in order of time, at least `FEWEST`, and `errors` are their standard errors.

    Let z and t be the normal and Student's quantiles at 1 - `_TAIL`. D is widened by (t / z)^2, and a day has the
    weight w = 1 / (s^2 + D). Steps are proposed at a price of 0.7 z^2 each, and the weakest is dropped until all have

        |mean after - mean before| > max(z sqrt(sum of the two means' variances), `_LEAST_STEP` sqrt(D)).

    A single day in a segment of m days is marked where |y - level| > z sqrt((s^2 + D) (1 + 1 / m)).
    """
    drift, freedom = _drift(values, errors, least_drift)
    # Only the drift is estimated from the series, so only it needs the wider reach of Student's t.
    z = -ndtri(_TAIL)
    drift *= (stdtrit(freedom, _TAIL) / z) ** 2
    variances = errors**2 + drift
    weights, smoothed = 1 / variances, _without_spikes(values, z * np.sqrt(variances))
    edges = _partition(smoothed - np.median(smoothed), weights, 0.7 * z**2)
    while True:
        means, mean_variances = _levels(smoothed, weights, edges, drift)
        needed = np.maximum(z * np.sqrt(mean_variances[1:] + mean_variances[:-1]), _LEAST_STEP * np.sqrt(drift))
        strength = np.abs(np.diff(means)) / needed
        if np.all(strength > 1):
            break
        edges = np.delete(edges, 1 + strength.argmin())
    level, days = np.repeat(means, np.diff(edges)), np.repeat(np.diff(edges), np.diff(edges))
    limit = z * np.sqrt(variances * (1 + 1 / days))
    step = np.isin(np.arange(len(values)), edges[1:])
    return Changes(level, limit, (np.abs(values - level) > limit) & ~step, step)
