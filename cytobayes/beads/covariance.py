"""The covariance of several detectors within each bead peak."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cytobayes.beads.mixture import OUTLIER
from cytobayes.beads.prepare import GatedRun
from cytobayes.model.arrays import Floats, Mask
from cytobayes.model.peaks import Peak, PeakSet, Scale

BLOCKS = 25  # stretches of a run, whose scatter gives the sampling error of whatever follows from the covariances
_FEWEST_EVENTS = 4 * BLOCKS  # in a peak; with fewer, weights that come from its own variance bias a fit by over 4 %
_CLEAR_OF_LIMITS = 3.0  # SDs between a peak and an end of the scale, which then takes under 0.3 % from its variance


@dataclass(frozen=True)
class RunCovariances:
    """The peaks of one run. Where a detector cannot use a peak, its entries are 0."""

    run: str
    events: Floats  # (peak,)
    is_blank: Mask  # (peak,)
    usable: Mask  # (peak, detector)
    mean: Floats  # (peak, detector)
    blank: Floats  # (detector,): the blank's mean, or 0 where that was not measured
    blocks: Floats  # (block, peak, detector, detector), about the whole peak's mean and without the quantisation

    @property
    def covariance(self) -> Floats:
        return self.blocks.mean(axis=0)


def _whole(peak: Peak, scale: Scale) -> bool:
    """Whether the peak's events are known, and no end of the scale cuts it."""
    if not peak.used or peak.sample is None:
        return False
    reach = _CLEAR_OF_LIMITS * math.sqrt(peak.variance)
    return scale.lower < peak.mean - reach and peak.mean + reach < scale.upper


def _cluster(run: GatedRun, peak: Peak) -> int:
    assert peak.sample is not None
    return int(run.labels[(run.tube == peak.sample.file) & (run.rows == peak.sample.rows[0])][0])


def _blocks(values: Floats, peaks: Sequence[Peak], scales: Sequence[Scale]) -> tuple[int, Floats, Floats] | None:
    """The count, the mean and each block's covariance of (event, detector) values; None if they are too few.

    An event that is an outlier in any detector is dropped from all, so that every matrix is of the same beads.
    """
    centre = np.array([peak.mean for peak in peaks])
    rounding = np.array([scale.quantisation(peak.mean) for peak, scale in zip(peaks, scales, strict=True)])
    sd = np.sqrt([peak.variance for peak in peaks] + rounding)
    core = values[(np.abs(values - centre) < OUTLIER * sd).all(axis=1)]
    if len(core) < _FEWEST_EVENTS:
        return None
    mean = core.mean(axis=0)
    products = np.array([part.T @ part for part in np.array_split(core - mean, BLOCKS)])
    return len(core), mean, products * BLOCKS / (len(core) - 1) - np.diag(rounding)


def run_covariances(run: GatedRun, peak_sets: Sequence[PeakSet]) -> RunCovariances:
    """The detectors are those of `peak_sets`, in that order."""
    records, count = [peak_set.run(run.name) for peak_set in peak_sets], len(peak_sets)
    blank, clusters = np.zeros(count), dict[int, dict[int, Peak]]()
    for i, (peak_set, record) in enumerate(zip(peak_sets, records, strict=True)):
        for peak in (peak for peak in peak_set.used if peak.run == run.name and not record.reason):
            if peak.population == 0:
                blank[i] = peak.mean
            if _whole(peak, record.scale):
                clusters.setdefault(_cluster(run, peak), {})[i] = peak

    values, members = np.column_stack([run.column(one.channel).values for one in peak_sets]), run.members(run.gated)
    shape = len(clusters), count
    events, usable, mean = np.ones(len(clusters)), np.zeros(shape, bool), np.zeros(shape)
    blocks = np.zeros((BLOCKS, *shape, count))
    for p, (cluster, peaks) in enumerate(sorted(clusters.items())):
        seen = np.array(list(peaks))
        own = values[np.ix_(members[cluster], seen)]
        if found := _blocks(own, list(peaks.values()), [records[i].scale for i in peaks]):
            usable[p, seen] = True
            events[p], mean[p, seen], blocks[:, p, seen[:, None], seen] = found
    is_blank = np.array([any(one.population == 0 for one in clusters[j].values()) for j in sorted(clusters)], bool)
    return RunCovariances(run.name, events, is_blank, usable, mean, blank, blocks)
