"""Peaks above a channel's stated range. A file of floats can hold them, though the detector may not be linear there."""

import numpy as np

from cytobayes.beads.channels import OnLimit, detector
from cytobayes.beads.mixture import OUTLIER
from cytobayes.beads.prepare import GatedRun
from cytobayes.beads.screen import leave_out
from cytobayes.errors import Notice
from cytobayes.model import reasons
from cytobayes.model.peaks import Peak
from cytobayes.model.runs import FEWEST_POPULATIONS

_SAME_STEP = 1.3  # factor within which a step matches the other channels': beads' steps differ so much by colour


def check_range(run: GatedRun, channel: str, peaks: list[Peak]) -> tuple[list[Peak], tuple[Notice, ...]]:
    """The peaks of each cluster, and a warning of those above the range whose spacing no other channel confirms.

    Where the other channels contradict it, they are left out, as long as enough remain for a fit.
    """
    limit = _stated_range(run, channel)
    within = [j for j, peak in enumerate(peaks) if peak.used and peak.mean <= limit]
    above = [j for j, peak in enumerate(peaks) if peak.used and peak.mean > limit]
    bright = [j for j in within if peaks[j].mean > OUTLIER * peaks[j].variance ** 0.5]
    misfit = {j: _against_others(run, channel, peaks, bright[-1], j) if bright else np.nan for j in above}
    doubted = [j for j in above if not abs(misfit[j]) < np.log(_SAME_STEP)]
    if not doubted:
        return peaks, ()
    facts = {"run": run.name, "channel": channel, "limit": limit}
    if np.isnan(misfit[doubted[0]]) or len(within) < FEWEST_POPULATIONS:
        return peaks, (Notice.of("above_range-used", count=len(doubted), **facts),)
    left_out = dict.fromkeys(above[above.index(doubted[0]) :], reasons.ABOVE_RANGE)
    notice = Notice.of("above_range-left_out", count=len(left_out), ratio=np.exp(misfit[doubted[0]]), **facts)
    return leave_out(peaks, left_out), (notice,)


def _stated_range(run: GatedRun, channel: str) -> float:
    """$PnR. A log amplifier's is in bins, and no value can pass it."""
    fields = [file.layout.fields[file.find(channel).index] for file in run.files]
    return min((field.span for field in fields if not field.decades), default=np.inf)


def _against_others(run: GatedRun, channel: str, peaks: list[Peak], base: int, j: int) -> float:
    """The log ratio of cluster `j` to cluster `base` here, less its median in the detectors that have both in range."""
    assert run.populations is not None
    mixture = run.populations.mixture
    sound = mixture.bright[base] & (mixture.on_limit[j] < OnLimit.TRACE)
    for k, name in enumerate(mixture.channels):
        sound[k] &= detector(name) != detector(channel) and mixture.centre[j, k] <= _stated_range(run, name)
    if not sound.any():
        return np.nan
    elsewhere = np.median(mixture.centre[j, sound] / mixture.centre[base, sound])
    return float(np.log(peaks[j].mean / peaks[base].mean / elsewhere))
