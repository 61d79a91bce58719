"""Peaks that could be measured but cannot be believed, judged against the others of their run.

A threshold that is not derived where it stands is a choice, checked on real and simulated bead files.
"""

import math
from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np

from cytobayes.beads.channels import ChannelValues, detector, is_height
from cytobayes.beads.prepare import GatedRun
from cytobayes.model import reasons
from cytobayes.model.peaks import Peak, Scale
from cytobayes.model.reasons import Reason
from cytobayes.model.runs import FEWEST_POPULATIONS

_SURE = 3.0  # standard errors by which a variance must be off: chance does that to about one peak in 700
_SURER = 4.0  # the same for a test that is made against every other run, and so has more chances to err
_DIMMER_BY = 1.5  # the factor by which another run must be dimmer, to be trusted where this one may flatten
_NEAR_CEILING = 3.0  # a detector may flatten within this factor of its ceiling
_MISFIT = 0.03  # real peaks' variances stray from the quadratic by a few per cent
_NONLINEARITY = {"linear": 0.03, "log": 0.08}  # the shortfall of a mean that a sound amplifier may show


def screen(run: GatedRun, channel: str, column: ChannelValues, peaks: list[Peak]) -> list[Peak]:
    peaks = leave_out(peaks, _pulse_clipped(run, channel, peaks) | _too_wide(run, peaks) | _too_narrow(peaks))
    peaks = leave_out(peaks, _compressed(column, peaks))
    return leave_out(peaks, _out_of_order(peaks))


def leave_out(peaks: list[Peak], left_out: dict[int, Reason]) -> list[Peak]:
    return [replace(p, reason=left_out[j], sample=None) if p.used and j in left_out else p for j, p in enumerate(peaks)]


def _out_of_order(peaks: list[Peak]) -> dict[int, Reason]:
    """Pairs of peaks that the other channels put in one order, and this one in the other by more than an SD."""
    used = [j for j, peak in enumerate(peaks) if peak.used]
    pairs = [(j, k) for j, k in combinations(used, 2) if peaks[j].mean - peaks[k].mean > math.sqrt(peaks[j].variance)]
    return {j: reasons.OUT_OF_ORDER for pair in pairs for j in pair}


def _too_narrow(peaks: list[Peak], *, least_share: float = 0.4) -> dict[int, Reason]:
    """With few events, a mixture can settle on a chance lump in a neighbour's tail.

    Such a peak has under `least_share` of the least variance that the peaks without overlap predict.
    """
    clean = [peak for peak in peaks if peak.used and peak.sample is not None]
    left_out = {}
    for j, peak in enumerate(peaks):
        if j and peak.used and peak.sample is None and len(clean) >= FEWEST_POPULATIONS:
            predicted, error = predict_variance(clean, peak.mean)
            if peak.variance < least_share * (predicted - _SURE * error):
                left_out[j] = reasons.MERGED
    return left_out


def _pulse_clipped(run: GatedRun, channel: str, peaks: list[Peak], *, most: float = 0.1) -> dict[int, Reason]:
    """An area is too small where the pulse's top was cut off, although the area itself is in range.

    A pulse that just touches the ceiling loses little area, so the share `most` of a peak's heights may do so.
    """
    if len(run.files) != 1 or is_height(channel):
        return {}
    names = [c.name for c in run.files[0].channels if is_height(c.name) and detector(c.name) == detector(channel)]
    if not names:
        return {}
    clipped = run.column(names[0]).high
    return {
        j: reasons.pulse_clipped(names[0])
        for j, peak in enumerate(peaks)
        if peak.used and clipped[run.gated & (run.labels == j)].mean() > most
    }


def _compressed(column: ChannelValues, peaks: list[Peak], *, near: float = 0.6, far: float = 0.3) -> dict[int, Reason]:
    """A detector that flattens near its ceiling makes a peak narrower than the dimmer ones allow.

    It must keep the share `near` of their least variance near the ceiling, and `far` below, where that is less likely.
    """
    used = [j for j, peak in enumerate(peaks) if peak.used]
    for position in range(FEWEST_POPULATIONS, len(used)):
        peak, dimmer = peaks[used[position]], [peaks[j] for j in used[:position]]
        allowed = near if peak.mean > column.scale.upper / _NEAR_CEILING else far
        if peak.variance < allowed * _least_variance(dimmer, peak):
            return dict.fromkeys(used[position:], reasons.COMPRESSED)
    return {}


def compressed_against(peaks: list[Peak], scale: Scale, others: list[list[Peak]]) -> list[Peak]:
    """Leave out peaks near the ceiling that fall short of the line through the dimmer ones, against a dimmer run.

    With means x in the dimmer run and y in this one, peak j falls short by 1 - (y[j] - y[0]) / (slope (x[j] - x[0])),
    where the slope is that from peak 0 to peak j - 1. That must surely be more than the amplifier's own error.
    """
    tolerance = _NONLINEARITY["log" if scale.log_step else "linear"]
    for other in others:
        pairs = [(there, here) for there, here in zip(other, peaks, strict=False) if there.used and here.used]
        for (x1, y1), (there, here) in pairwise(pairs[1:]):
            if here.mean < scale.upper / _NEAR_CEILING or not 0 < there.mean < here.mean / _DIMMER_BY:
                continue
            x0, y0 = pairs[0]
            slope = (y1.mean - y0.mean) / (x1.mean - x0.mean)
            shortfall = 1 - (here.mean - y0.mean) / (slope * (there.mean - x0.mean))
            error = math.sqrt(_step_error(x0, x1) ** 2 + _step_error(y0, y1) ** 2 + _step_error(x0, there) ** 2)
            if shortfall > tolerance + _SURER * error:
                peaks = leave_out(peaks, dict.fromkeys(range(peaks.index(here), len(peaks)), reasons.COMPRESSED))
                break
    return peaks


def _step_error(dim: Peak, bright: Peak) -> float:
    """The relative standard error of the difference between two means."""
    return math.sqrt(dim.variance / dim.n_mean + bright.variance / bright.n_mean) / abs(bright.mean - dim.mean)


def _least_variance(dimmer: list[Peak], peak: Peak) -> float:
    """`_SURE` standard errors below the variance that the dimmer peaks predict."""
    predicted, error = predict_variance(dimmer, peak.mean)
    return max(predicted - _SURE * error, dimmer[-1].variance) * math.exp(-_SURE * math.sqrt(2 / peak.n_variance))


def predict_variance(peaks: list[Peak], mean: float) -> tuple[float, float]:
    """The variance at a mean, and its standard error, from a quadratic through three peaks or more.

    The fit is by weighted least squares, where a peak's variance v has the error v sqrt(2 / n + `_MISFIT`^2).
    """
    means, variance, count = np.array([(p.mean, p.variance, p.n_variance) for p in peaks]).T
    error = variance * np.sqrt(2 / count + _MISFIT**2)
    design = np.vander(means - mean, 3) / error[:, None]
    norms = np.linalg.norm(design, axis=0)
    weights = np.linalg.pinv(design / norms)[-1] / norms[-1]
    return float(weights @ (variance / error)), float(np.linalg.norm(weights))


def _too_wide(run: GatedRun, peaks: list[Peak], *, over_next: float = 1.5, over_last: float = 4.0) -> dict[int, Reason]:
    """Variance grows with brightness, but no faster than its square; a wider peak holds something else too.

    With margins, a peak may have `over_next` times the variance of the next brighter one, and `over_last` times what
    the square allows from the last dimmer one. The two brightest may be compressed, and are no measure for those below.
    """
    used = [j for j, peak in enumerate(peaks) if peak.used]
    if run.labelled or len(used) < FEWEST_POPULATIONS:
        return {}

    def exceeds(peak: Peak, other: Peak, factor: float) -> bool:
        error = math.sqrt(2 / peak.n_variance + 2 / other.n_variance)
        return math.log(peak.variance / other.variance / factor) > _SURE * error

    wide = [j for j, k in pairwise(used[: max(2, len(used) - 2)]) if exceeds(peaks[j], peaks[k], over_next)]
    origin = min(peaks[used[0]].mean, peaks[used[0]].mean / 2)
    for j, k in pairwise(used[1:]):
        growth = (peaks[k].mean - origin) / (peaks[j].mean - origin) if peaks[j].mean > origin else math.inf
        if 1 < growth < math.inf and exceeds(peaks[k], peaks[j], over_last * growth**2):
            wide.append(k)
    return dict.fromkeys(wide, reasons.TOO_WIDE)
