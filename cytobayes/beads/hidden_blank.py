"""A rough place for a blank that no run shows by itself.

Without a blank every `c[j]` is only a range, so a mean known to a third of an SD is worth having.
"""

import math

import numpy as np

from cytobayes.beads.channels import ChannelValues, OnLimit, centre_and_spread
from cytobayes.beads.prepare import GatedRun
from cytobayes.beads.screen import predict_variance
from cytobayes.model.peaks import Peak
from cytobayes.model.runs import FEWEST_POPULATIONS

_TOKEN_COUNT = 4.0  # for a variance that came from the other peaks, and must not count as evidence again


def infer_blank(run: GatedRun, column: ChannelValues, peaks: list[Peak]) -> Peak | None:
    """From how much wider the merged dimmest cluster is than one population would be.

    For two to five equally common populations whose steps grow two- to fourfold, the cluster's mean lies above the
    blank's by the SD of their means, to within about a fifth. So

        blank's mean = cluster's mean - sqrt(cluster's variance - one population's variance),

    where the last comes from the other peaks, and is taken to be good to 5 %.
    """
    used = [peak for peak in peaks if peak.used]
    cluster = column[run.gated & (run.labels == 0)]
    merged = run.populations is not None and run.populations.multiplicity[0] > 1
    if not merged or len(used) < FEWEST_POPULATIONS or cluster.low.mean() > OnLimit.FEW:
        return None
    centre, spread = centre_and_spread(cluster.values)
    values = cluster.values[np.abs(cluster.values - centre) < 4.5 * spread]
    if values.size < 100:
        return None
    mean = float(values.mean())
    variance = float(values.var() - column.scale.quantisation(mean))
    single, error = predict_variance(used, mean)
    if not 0 < single < 1.5 * variance:
        return None
    excess = max(variance - single, 0.0)
    error = math.sqrt(error**2 + 2 * variance**2 / values.size + (0.05 * single) ** 2)
    offset = math.sqrt(excess)
    doubt = max(math.sqrt(excess + error) - offset, offset - math.sqrt(max(excess - error, 0.0)))
    mean_variance = doubt**2 + (0.2 * offset) ** 2 + variance / values.size
    single = min(single, variance)
    return Peak(run.name, 0, peaks[0].events, mean - offset, single, single / mean_variance, _TOKEN_COUNT)
