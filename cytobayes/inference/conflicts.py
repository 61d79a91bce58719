"""Whether background runs, LED levels and outside values agree with what the beads alone allow."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cytobayes.errors import Notice
from cytobayes.inference.ridge import open_range, sweep
from cytobayes.messages import Message
from cytobayes.model import reasons
from cytobayes.model.arrays import Floats
from cytobayes.model.assumptions import Assumptions
from cytobayes.model.intervals import Z, central_interval
from cytobayes.model.model_data import ModelData, build
from cytobayes.model.peaks import Peak, PeakSet
from cytobayes.model.runs import leave_out, led_series

LIMIT = 4.0  # standard errors beyond the beads' range


@dataclass(frozen=True)
class Conflicts:
    notices: tuple[Notice, ...] = ()
    runs: frozenset[str] = frozenset()  # to be left out
    outside: bool = False


def beads_alone(peak_set: PeakSet, assumed: Assumptions) -> ModelData:
    others = {run.name: reasons.NOT_BEADS for run in peak_set.runs if run.kind != "beads"}
    return build(leave_out(peak_set, others), replace(assumed, outside={}))


def _beyond(value: float, low: Floats, high: Floats, error: float) -> float:
    """By how many standard errors a value misses a range, given as draws of each end."""
    misses = []
    for gap in (low - value, value - high):
        near, middle = central_interval(gap)[0], np.median(gap)
        misses.append(middle / math.hypot((middle - near) / Z, error, 1e-300))
    return float(max(misses))


def _discrepancy(alone: ModelData, points: Floats, name: str) -> float:
    return float(np.median(alone.discrepancies(points).get(name, 0.0)))


def _variance_error(alone: ModelData, points: Floats, peak: Peak) -> float:
    """The standard error of a peak's variance, from sampling and from the discrepancy."""
    return peak.variance * math.sqrt(2 / peak.n_variance + _discrepancy(alone, points, "variance_error") ** 2)


def _background(alone: ModelData, points: Floats, peak: Peak, setting: str) -> Message | None:
    """`points` are (sample, position on the ridge, coordinate), and a gain is the same at every position."""
    p, _, gains = alone.unpack(points)
    gain = gains[setting][:, :1]
    means = p.background(gain)[0]
    error = math.sqrt(peak.variance * (1 / peak.n_mean + _discrepancy(alone, points, "offset_error") ** 2))
    if _beyond(peak.mean, means.min(axis=1), means.max(axis=1), error) > LIMIT:
        low, high = open_range(means, means)
        return Message("background_conflict-mean", seen=peak.mean, low=low, high=high)
    # Its mean gives k_a. Its variance must then be the blank's, less what sigma_v2 and shot noise add to that light.
    k_a = np.clip(p.blank[:, 0] - peak.mean / gain[:, 0], p.k_a.min(axis=1), p.k_a.max(axis=1))
    of_bead = replace(p, k_a=k_a[:, None], B=0.0).variance_terms(0, gain)
    without_volume = p.variance(0, gain) - of_bead["volume"]
    least, most = without_volume.min(axis=1) - of_bead["shot_background"].max(axis=1), without_volume.max(axis=1)
    if _beyond(peak.variance, least, most, _variance_error(alone, points, peak)) > LIMIT:
        low, high = np.median([least, most], axis=1)
        return Message("background_conflict-variance", seen=peak.variance, low=low, high=high)
    return None


def _led(alone: ModelData, points: Floats, levels: list[Peak], setting: str) -> Notice | None:
    """The weighted least-squares slope of the levels' variances on their means should be G sigma_s2."""
    p, _, gains = alone.unpack(points)
    errors = np.array([_variance_error(alone, points, peak) for peak in levels])
    columns = np.array([(peak.mean, 1) for peak in levels]) / errors[:, None]
    covariance = np.linalg.pinv(columns.T @ columns)
    slope = (covariance @ columns.T @ (np.array([peak.variance for peak in levels]) / errors))[0]
    allowed = gains[setting] * p.sigma_s2
    if _beyond(slope, allowed.min(axis=1), allowed.max(axis=1), math.sqrt(covariance[0, 0])) > LIMIT:
        low, high = open_range(allowed, allowed)
        return Notice.of("led_conflict", seen=slope, low=low, high=high)
    return None


def find_conflicts(model: ModelData, alone: ModelData, draws: Floats) -> Conflicts:
    """`draws` are from `alone`, the same beads with nothing else."""
    points = sweep(alone, draws, draws)[1]
    notices, runs = [], set()
    for peak in model.peak_set.used:
        kind, setting = model.peak_set.run(peak.run).kind, model.setting[peak.run]
        if kind == "background" and setting in alone.gain_at and (how := _background(alone, points, peak, setting)):
            notices.append(Notice.of("background_conflict", run=peak.run, conflict=how))
            runs.add(peak.run)
    for setting, levels in led_series(model.peak_set, model.setting).items():
        if setting in alone.gain_at and (notice := _led(alone, points, levels, setting)):
            notices.append(notice)
            runs.update(peak.run for peak in levels)
    doubted = False
    for name, known in model.assumed.outside.items():
        values = getattr(alone.unpack(points)[0], name)
        # The ridge is swept to within 1e-4 of its ends, so an end at zero shows as a tiny positive number.
        least = np.where(values.min(axis=1) < 0.01 * values.max(axis=1), 0, values.min(axis=1))
        if central_interval(least)[0] < 0.1 * np.median(least):
            least = np.zeros_like(least)
        if _beyond(known.value, least, values.max(axis=1), known.sd) > LIMIT:
            low, high = open_range(values, values)
            numbers = {"name": name, "value": known.value, "low": low, "high": high}
            notices.append(Notice.of("outside_conflict", reference=model.reference, **numbers))
            doubted = True
    return Conflicts(tuple(notices), frozenset(runs), doubted)
