"""Mean and variance of normal peaks from their cores, with the information that the cores hold.

Events beyond `WINDOW` SDs are dropped, and the likelihood is divided by the window's probability, so that the
estimates are those of the whole peak. Events piled on the lower limit count as censored.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from cytobayes.beads.channels import ChannelValues, centre_and_spread, shortest_half
from cytobayes.model.arrays import Floats
from cytobayes.model.peaks import Scale

WINDOW = 3.0
CORE_WINDOW = 2.0  # where aggregates lie close beside the peaks
_ROOT_TWO_PI = math.sqrt(2 * math.pi)


@dataclass(frozen=True)
class PeakEstimate:
    """`variance` still holds the quantisation. The counts are those of plain samples that would be as precise."""

    mean: float = math.nan
    variance: float = math.nan
    n_mean: float = 0.0
    n_variance: float = 0.0
    events: int = 0
    window: tuple[float, float] = (-math.inf, math.inf)


def fit_peak(column: ChannelValues, window: float = WINDOW) -> PeakEstimate:
    """Maximum likelihood for one peak, by Fisher scoring.

    In a window (a, b), an event x has the likelihood N(x | mean, SD) / P(a < X < b). Where the lower limit cuts the
    window, an event on it has P(X <= limit) in place of the density, and the divisor is P(X < b).
    """
    x, scale = np.sort(column.values), column.scale
    piled = int(np.searchsorted(x, scale.lower, "right"))
    if x.size - piled < 5:
        return PeakEstimate(events=x.size)
    mean, sd = _start(x, piled)
    sd = max(sd, math.sqrt(scale.quantisation(mean)))
    if not sd > 0:
        return PeakEstimate(mean, 0.0, events=x.size)
    limit, widest = _censoring_limit(scale), 4 * sd
    for turn in range(60):
        if turn < 6:  # after that the window stays, or an event on its edge could go in and out for ever
            low, high = _window(x, mean - window * sd, mean + window * sd, scale)
            censored = piled if limit > low else 0
            low = max(low, limit) if piled else max(low, _threshold(x, mean, sd))
            core = x[max(piled, int(np.searchsorted(x, low))) : np.searchsorted(x, high, "right")]
            if core.size < 5:
                return PeakEstimate(events=x.size)
            core_mean, core_variance, count = core.mean(), core.var(), core.size + censored
        expected, information, tail = _score_moments((low - mean) / sd, (high - mean) / sd, censored > 0)
        z = (core_mean - mean) / sd
        score = (core.size * np.array([z, core_variance / sd**2 + z * z - 1]) + censored * tail) / count - expected
        if sd > widest or not np.linalg.det(information) > 1e-9:
            return PeakEstimate(events=x.size)
        covariance = np.linalg.inv(information)
        step = np.clip(covariance @ score, -0.7, 0.7)
        mean, sd = mean + sd * step[0], sd * math.exp(step[1])
        if turn >= 2 and np.abs(step).max() < 1e-5:
            n_mean, n_variance = count / covariance[0, 0], count / (2 * covariance[1, 1])
            return PeakEstimate(float(mean), sd**2, float(n_mean), float(n_variance), count, (float(low), float(high)))
    return PeakEstimate(events=x.size)


def _start(ordered: Floats, piled: int) -> tuple[float, float]:
    """A first mean and SD: from the quartiles, the shortest half or, above a large pile, two quantiles.

    The shortest half of the events is the core, even where a third of them belong elsewhere.
    """
    if piled < 0.2 * ordered.size:
        core, quartiles = shortest_half(ordered), centre_and_spread(ordered)
        crowded = 0 < core[1] < 0.6 * quartiles[1] and ordered.size >= 30
        return core if crowded else quartiles
    shares = 1 - (1 - piled / ordered.size) * np.array([0.85, 0.25])
    values, z = np.quantile(ordered, shares), ndtri(shares)
    sd = (values[1] - values[0]) / (z[1] - z[0])
    return float(values[0] - sd * z[0]), float(sd)


def _censoring_limit(scale: Scale) -> float:
    """The upper edge of the lowest bin."""
    return scale.lower + (scale.step + scale.log_step * abs(scale.lower)) / 2 if scale.lower > -math.inf else -math.inf


def _threshold(ordered: Floats, mean: float, sd: float) -> float:
    """The least value, if the peak ends there abruptly, as it does at a trigger threshold."""
    return float(ordered[0]) if ordered.size * ndtr((ordered[0] - mean) / sd) > 12 else -math.inf


def _window(ordered: Floats, low: float, high: float, scale: Scale) -> tuple[float, float]:
    """The window below the ceiling, with its ends on the edges of bins."""
    ceiling, anchor = float(np.nextafter(scale.upper, -math.inf)), float(ordered[ordered.size // 2])

    def snap(value: float) -> float:
        if scale.log_step and min(value, anchor) > 0:
            return anchor * math.exp(scale.log_step * (math.floor(math.log(value / anchor) / scale.log_step) + 0.5))
        return anchor + scale.step * (math.floor((value - anchor) / scale.step) + 0.5) if scale.step else value

    return snap(low), min(snap(min(high, ceiling)), ceiling)


def _score_moments(a: float, b: float, censored: bool) -> tuple[Floats, Floats, Floats]:
    """Mean and covariance of the score for (mean / SD, log SD) in the window, and the score of a censored event.

    The score is (z, z^2 - 1). Both come from the standard normal's partial moments between a and b, for which
    M[k] = (k - 1) M[k - 2] + a^(k - 1) phi(a) - b^(k - 1) phi(b).
    """
    at_a, at_b = math.exp(-a * a / 2) / _ROOT_TWO_PI, math.exp(-b * b / 2) / _ROOT_TWO_PI
    moments = [float(ndtr(b) - ndtr(a)), at_a - at_b]
    for k in (2, 3, 4):
        moments.append((k - 1) * moments[k - 2] + a ** (k - 1) * at_a - b ** (k - 1) * at_b)
    m0, m1, m2, m3, m4 = moments
    below = float(ndtr(a)) if censored else 0.0
    tail = np.array([-at_a, -a * at_a]) / below if below else np.zeros(2)
    total = max(m0 + below, 1e-300)
    first = (np.array([m1, m2 - m0]) + below * tail) / total
    second = np.array([[m2, m3 - m1], [m3 - m1, m4 - 2 * m2 + m0]]) + below * np.outer(tail, tail)
    return first, second / total - np.outer(first, first), tail


@dataclass(frozen=True)
class Elsewhere:
    """What the other channels say of each event, as (peaks, events)."""

    log_odds: Floats
    expected: Floats  # its z-score in this channel, were it of that peak
    explained: Floats  # (peaks,): the share of a peak's variance that this accounts for


def fit_overlap(column: ChannelValues, elsewhere: Elsewhere, means: Floats, sds: Floats) -> list[PeakEstimate]:
    """Maximum likelihood for peaks that overlap, given each event's odds from the other channels.

    No event is given to one peak, so the cut between two peaks biases neither. The errors come from the scores'
    outer product, and so carry the doubt about which event is whose. They are widened by the share of the variance
    that the other channels explain, whose own means and SDs were estimated from the same doubtful labels.
    """
    count = means.size
    theta = np.zeros(3 * count)
    log_prior = elsewhere.log_odds - elsewhere.log_odds.max(axis=0)
    keep = (((column.values - means[:, None]) / sds[:, None]) ** 2 - 2 * log_prior).min(axis=0) < 25
    x, log_prior = column.values[keep], log_prior[:, keep]
    left = np.sqrt(1 - elsewhere.explained)[:, None]
    predicted = elsewhere.expected[:, keep] / left if elsewhere.explained.any() else None
    ordered, limit = np.sort(x), _censoring_limit(column.scale)
    # The shares are known only up to a constant, or not at all where other channels settle every event.
    ridge = np.diag(np.concatenate([np.full(2 * count, 1e-6), np.ones(count)]))
    failed = [PeakEstimate(events=x.size // count)] * count
    if x.size < 10 * count:
        return failed

    def unpack(theta: Floats) -> tuple[Floats, Floats, Floats]:
        return means + sds * theta[:count], sds * np.exp(theta[count : 2 * count]), theta[2 * count :]

    def evaluate(theta: Floats) -> tuple[float, Floats, Floats]:
        mean, sd, shift = (part[:, None] for part in unpack(theta))
        width = sd * left
        raw, raw_a, raw_b = (values - mean) / width, (low - mean) / width, (high - mean) / width
        z, a, b = raw - offset, raw_a - offset, raw_b - offset
        at_a, at_b = np.exp(-a * a / 2) / _ROOT_TWO_PI, np.exp(-b * b / 2) / _ROOT_TWO_PI
        log_density, by_mean, by_sd = -z * z / 2 - np.log(width / sds[0]), z, z * raw - 1
        mass, mass_by_mean, mass_by_sd = ndtr(b) - ndtr(a), at_a - at_b, raw_a * at_a - raw_b * at_b
        if piled.any():
            log_tail = log_ndtr(a)
            hazard = np.exp(-a * a / 2 - log_tail) / _ROOT_TWO_PI
            log_density = np.where(piled, log_tail, log_density)
            by_mean, by_sd = np.where(piled, -hazard, by_mean), np.where(piled, -raw_a * hazard, by_sd)
            mass, mass_by_mean, mass_by_sd = ndtr(b), -at_b, -raw_b * at_b
        odds = prior * np.exp(shift)
        joint = odds * np.exp(log_density) + 1e-300
        total, inside = joint.sum(axis=0), (odds * mass).sum(axis=0) + 1e-300
        weight, odds = joint / total, odds / inside
        scores = np.concatenate(
            [
                (weight * by_mean - odds * mass_by_mean) * sds[:, None] / width,
                weight * by_sd - odds * mass_by_sd,
                weight - odds * mass,
            ]
        )
        return float(np.log(total / inside).sum() - theta @ ridge @ theta / 2), scores, weight.sum(axis=1)

    for _ in range(2):
        mean, sd, _shift = unpack(theta)
        low, high = _window(ordered, (mean - WINDOW * sd).min(), (mean + WINDOW * sd).max(), column.scale)
        inside = (x <= high) & ((x >= low) | (limit > low))
        values, prior, low = x[inside], np.exp(log_prior[:, inside]), max(low, limit)
        piled, offset = values <= column.scale.lower, 0.0 if predicted is None else predicted[:, inside]
        value, scores, sizes = evaluate(theta)
        for _ in range(60):
            covariance = np.linalg.inv(scores @ scores.T + ridge)
            gradient = scores.sum(axis=1) - ridge @ theta
            step = covariance @ gradient
            if step @ gradient < 1e-3:
                break
            step /= max(1.0, 2 * np.abs(step).max())
            for _ in range(12):
                trial = evaluate(theta + step)
                if trial[0] >= value:
                    break
                step /= 2
            theta, (value, scores, sizes) = theta + step, trial
        else:
            return failed
    mean, sd, _shift = unpack(theta)
    errors = np.diag(covariance)
    n_mean = (sd / sds) ** 2 / errors[:count] * left[:, 0] ** 2
    n_variance = 1 / (2 * errors[count : 2 * count]) * left[:, 0] ** 2
    columns = (mean, sd**2, np.minimum(n_mean, sizes), np.minimum(n_variance, sizes), np.rint(sizes).astype(int))
    return [PeakEstimate(*row) for row in zip(*(values.tolist() for values in columns), strict=True)]
