"""Whether background runs, LED levels and outside values agree with what the beads alone allow."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cytobayes.errors import Notice
from cytobayes.inference.ridge import open_range, sweep
from cytobayes.model import reasons
from cytobayes.model.approximate import X_OFFSET, X_VARIANCE
from cytobayes.model.arrays import Floats
from cytobayes.model.assumptions import Assumptions
from cytobayes.model.model_data import ModelData, build
from cytobayes.model.peaks import Peak, PeakSet
from cytobayes.model.runs import leave_out

LIMIT = 4.0  # standard errors beyond the beads' range


@dataclass(frozen=True)
class Conflicts:
    notices: tuple[Notice, ...] = ()
    runs: frozenset[str] = frozenset()  # to be left out
    outside: bool = False


def beads_alone(peak_set: PeakSet, assumed: Assumptions) -> ModelData:
    others = {run.name: reasons.NOT_BEADS for run in peak_set.runs if run.kind != "beads"}
    return build(leave_out(peak_set, others), replace(assumed, outside={}))


def _beyond(value: Floats | float, low: Floats, high: Floats, error: float) -> float:
    """By how many standard errors a value misses a range, given as draws of each end."""
    gaps = (np.asarray(low - value), np.asarray(value - high))
    misses = []
    for gap in gaps:
        near, middle = np.quantile(gap, [0.025, 0.5])
        misses.append(middle / math.hypot((middle - near) / 1.96, error, 1e-300))
    return float(max(misses))


def _background(alone: ModelData, points: Floats, peak: Peak, setting: str) -> str:
    p, _, gains = alone.unpack(points)
    gain = gains[setting][:, 0]
    offset, relative = (
        (0, 0)
        if alone.assumed.strict
        else np.exp(np.median(alone.coordinates(points)[:, 0, [X_OFFSET, X_VARIANCE]], axis=0))
    )
    means = p.background(gain[:, None])[0]
    error = math.sqrt(peak.variance * (1 / peak.n_mean + offset**2))
    if _beyond(peak.mean, means.min(axis=1), means.max(axis=1), error) > LIMIT:
        low, high = open_range(means, means)
        return f"its mean is {peak.mean:.3g}, where the beads allow {low:.3g} to {high:.3g}"
    # Its mean gives k_a. Its variance must then be the blank's, less the volume and shot noise of that much light.
    k_a = np.clip(p.blank[:, 0] - peak.mean / gain, p.k_a.min(axis=1), p.k_a.max(axis=1))
    most = p.variance(0, gain[:, None]).max(axis=1) - gain**2 * k_a**2 * p.sigma_v2[:, 0]
    least = p.variance(0, gain[:, None]).min(axis=1) - gain**2 * k_a * (k_a * p.sigma_v2[:, 0] + p.sigma_s2.max(axis=1))
    if _beyond(peak.variance, least, most, peak.variance * math.sqrt(2 / peak.n_variance + relative**2)) > LIMIT:
        low, high = np.median([least, most], axis=1)
        return f"its variance is {peak.variance:.3g}, where the beads allow {low:.3g} to {high:.3g}"
    return ""


def _led(alone: ModelData, points: Floats, levels: list[Peak], setting: str) -> str:
    p, _, gains = alone.unpack(points)
    relative = 0 if alone.assumed.strict else np.exp(np.median(alone.coordinates(points)[..., X_VARIANCE]))
    errors = np.array([peak.variance * math.sqrt(2 / peak.n_variance + relative**2) for peak in levels])
    columns = np.array([(peak.mean, 1) for peak in levels]) / errors[:, None]
    covariance = np.linalg.pinv(columns.T @ columns)
    slope = (covariance @ columns.T @ (np.array([peak.variance for peak in levels]) / errors))[0]
    allowed = gains[setting] * p.sigma_s2
    if _beyond(slope, allowed.min(axis=1), allowed.max(axis=1), math.sqrt(covariance[0, 0])) > LIMIT:
        low, high = open_range(allowed, allowed)
        return f"its variance grows by {slope:.3g} per unit of signal, where the beads allow {low:.3g} to {high:.3g}"
    return ""


def _runs(problem: ModelData, alone: ModelData, points: Floats) -> Iterator[tuple[str, list[str], str]]:
    series: dict[str, list[Peak]] = {}
    for peak in problem.peak_set.used:
        kind, setting = problem.peak_set.run(peak.run).kind, problem.setting[peak.run]
        if kind == "background" and setting in alone.gain_at:
            yield kind, [peak.run], _background(alone, points, peak, setting)
        elif kind == "led" and setting in alone.gain_at:
            series.setdefault(setting, []).append(peak)
    for setting, levels in series.items():
        yield "led", [peak.run for peak in levels], _led(alone, points, levels, setting)


def find_conflicts(problem: ModelData, alone: ModelData, draws: Floats) -> Conflicts:
    """`draws` are from `alone`, the same beads with nothing else."""
    points = sweep(alone, draws, draws)[1]
    notices, runs = [], set()
    for kind, names, conflict in _runs(problem, alone, points):
        if conflict:
            what = f"The background run {names[0]}" if kind == "background" else "The LED series"
            advice = "Repeat it on the day of the beads, with the same settings, sheath and flow rate."
            notices.append(
                Notice(f"{kind}_conflict", f"{what} conflicts with the beads and was left out: {conflict}. {advice}")
            )
            runs.update(names)
    doubted = False
    for name, known in problem.assumed.outside.items():
        values = getattr(alone.unpack(points)[0], name)
        # The ridge is swept to within 1e-4 of its ends, so an end at zero shows as a tiny positive number.
        low = np.where(values.min(axis=1) < 0.01 * values.max(axis=1), 0, values.min(axis=1))
        near_zero = np.quantile(low, 0.025) < 0.1 * np.median(low)
        if _beyond(known.value, low * (not near_zero), values.max(axis=1), known.sd) > LIMIT:
            lower, upper = open_range(values, values)
            message = (
                f"The outside value of {name}, {known.value:.3g}, conflicts with the beads, which allow {lower:.3g} to "
                f"{upper:.3g}. It was used, so no term of the variance counts as identified. Check that it is per "
                f"unit of the gain of {problem.reference}."
            )
            notices.append(Notice("outside_conflict", message))
            doubted = True
    return Conflicts(tuple(notices), frozenset(runs), doubted)
