"""Peaks that could be measured but cannot be believed, judged against the others of their run."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from cytobayes.beads.channels import ChannelValues, detector, is_height
from cytobayes.beads.prepare import GatedRun
from cytobayes.model import reasons
from cytobayes.model.peaks import Peak, Scale
from cytobayes.model.reasons import Reason


def screen(run: GatedRun, channel: str, column: ChannelValues, peaks: list[Peak]) -> list[Peak]:
    peaks = _leave_out(peaks, _pulse_clipped(run, channel, peaks) | _too_wide(run, peaks) | _too_narrow(peaks))
    return _leave_out(peaks, _compressed(column, peaks))


def _leave_out(peaks: list[Peak], left_out: dict[int, Reason]) -> list[Peak]:
    return [replace(p, reason=left_out[j], sample=None) if p.used and j in left_out else p for j, p in enumerate(peaks)]


def _too_narrow(peaks: list[Peak]) -> dict[int, Reason]:
    """With few events, a mixture can settle on a chance lump in a neighbour's tail."""
    clean = [peak for peak in peaks if peak.used and peak.sample is not None]
    left_out = {}
    for j, peak in enumerate(peaks):
        if j and peak.used and peak.sample is None and len(clean) >= 3:
            predicted, error = predict_variance(clean, peak.mean)
            if peak.variance < 0.4 * (predicted - 3 * error):
                left_out[j] = reasons.MERGED
    return left_out


def _pulse_clipped(run: GatedRun, channel: str, peaks: list[Peak]) -> dict[int, Reason]:
    """An area is too small where the pulse's top was cut off, although the area itself is in range."""
    if not run.files or is_height(channel):
        return {}
    names = [c.name for c in run.files[0].channels if is_height(c.name) and detector(c.name) == detector(channel)]
    if not names or len(run.files) > 1:
        return {}
    clipped = run.column(names[0]).high
    return {
        j: reasons.pulse_clipped(names[0])
        for j, peak in enumerate(peaks)
        if peak.used and clipped[run.gated & (run.labels == j)].mean() > 0.1
    }


def _compressed(column: ChannelValues, peaks: list[Peak]) -> dict[int, Reason]:
    """A detector that flattens near its ceiling makes a peak narrower than the dimmer ones allow."""
    used = [j for j, peak in enumerate(peaks) if peak.used]
    for position in range(3, len(used)):
        peak, dimmer = peaks[used[position]], [peaks[j] for j in used[:position]]
        allowed = 0.6 if peak.mean > column.scale.upper / 3 else 0.3
        if peak.variance < allowed * _least_variance(dimmer, peak):
            return dict.fromkeys(used[position:], reasons.COMPRESSED)
    return {}


def compressed_against(peaks: list[Peak], scale: Scale, others: list[list[Peak]]) -> list[Peak]:
    """Leave out peaks near the ceiling that fall short of the line through the dimmer ones, against a dimmer run."""
    tolerance = 0.08 if scale.log_step else 0.03
    for other in others:
        pairs = [(a, b) for a, b in zip(other, peaks, strict=False) if a.used and b.used]
        for position, (there, here) in enumerate(pairs):
            if position < 2 or here.mean < scale.upper / 3 or not 0 < there.mean < here.mean / 1.5:
                continue
            (x0, y0), (x1, y1) = pairs[0], pairs[position - 1]
            slope = (y1.mean - y0.mean) / (x1.mean - x0.mean)
            shortfall = 1 - (here.mean - y0.mean) / (slope * (there.mean - x0.mean))
            error = math.sqrt(_step_error(x0, x1) ** 2 + _step_error(y0, y1) ** 2 + _step_error(x0, there) ** 2)
            if shortfall > tolerance + 4 * error:
                first = peaks.index(here)
                peaks = peaks[:first] + [
                    replace(p, reason=p.reason or reasons.COMPRESSED, sample=None) for p in peaks[first:]
                ]
                break
    return peaks


def _step_error(dim: Peak, bright: Peak) -> float:
    """The relative standard error of the difference between two means."""
    return math.sqrt(dim.variance / dim.n_mean + bright.variance / bright.n_mean) / abs(bright.mean - dim.mean)


def _least_variance(dimmer: list[Peak], peak: Peak) -> float:
    """Three standard errors below the variance that the dimmer peaks predict."""
    predicted, error = predict_variance(dimmer, peak.mean)
    return max(predicted - 3 * error, dimmer[-1].variance) * math.exp(-3 * math.sqrt(2 / peak.n_variance))


def predict_variance(peaks: list[Peak], mean: float) -> tuple[float, float]:
    """The variance at a mean, and its standard error, from a quadratic through three peaks or more."""
    means, variance, count = np.array([(p.mean, p.variance, p.n_variance) for p in peaks]).T
    error = variance * np.sqrt(2 / count + 0.03**2)  # real peaks stray from the quadratic by a few per cent
    design = np.vander(means - mean, 3) / error[:, None]
    norms = np.linalg.norm(design, axis=0)
    weights = np.linalg.pinv(design / norms)[-1] / norms[-1]
    return float(weights @ (variance / error)), float(np.linalg.norm(weights))


def _too_wide(run: GatedRun, peaks: list[Peak]) -> dict[int, Reason]:
    """Variance grows with brightness, but no faster than its square; a wider peak holds something else too."""
    used = [j for j, peak in enumerate(peaks) if peak.used]
    if run.labelled or len(used) < 3:
        return {}

    def exceeds(peak: Peak, other: Peak, factor: float) -> bool:
        error = math.sqrt(2 / peak.n_variance + 2 / other.n_variance)
        return math.log(peak.variance / other.variance / factor) > 3 * error

    # A peak near the ceiling may be compressed, and is no measure for the one below it.
    wide = [j for j, k in pairwise(used[: max(2, len(used) - 2)]) if exceeds(peaks[j], peaks[k], 1.5)]
    origin = min(peaks[used[0]].mean, peaks[used[0]].mean / 2)
    for j, k in pairwise(used[1:]):
        growth = (peaks[k].mean - origin) / (peaks[j].mean - origin) if peaks[j].mean > origin else math.inf
        if 1 < growth < math.inf and exceeds(peaks[k], peaks[j], 4 * growth**2):
            wide.append(k)
    return dict.fromkeys(wide, reasons.TOO_WIDE)
