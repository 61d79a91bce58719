"""How many populations a cluster holds: none, one or several. Makers mix them in about equal numbers.

A threshold that is not derived where it stands is a choice, checked on real and simulated bead files.
"""

import numpy as np

from cytobayes.beads.channels import OnLimit
from cytobayes.beads.mixture import CLEAR, Mixture
from cytobayes.model.arrays import Mask

LARGEST_STEP = 5  # the ratio between neighbouring labelled beads of a set is taken to be no more than this
_LARGEST_SET = 9  # no more populations than this are supposed to hide in the dimmest cluster and beyond
_ISOLATED = 8.0  # SDs to the next cluster, in all channels together, at which a hidden population would have shown
_LONE = 12.0  # SDs above zero from which the dimmest cluster is too narrow to be several populations
_QUARTILE_ERROR = 5.4  # n times the squared relative error of a normal's variance from its quartiles: 4 x 1.36
_CAUTION = 0.1  # off a share before rounding: one too many shifts all later numbers, so the brightest is exempt
_LEAST_SURPLUS = 0.3  # of a population: the spare events that a cluster needs to be taken for two at the user's word


def top_saturated(mixture: Mixture, *, least_rise: float = 3.0) -> bool:
    """Whether the brightest cluster is on the ceiling of every channel that sees the beads at all.

    A channel sees them if that cluster is `least_rise` SDs above the dimmest, and so outside its noise.
    """
    rise = (mixture.centre[-1] - mixture.centre[0]) / mixture.spread[0]
    on_ceiling = mixture.high[-1] > OnLimit.MANY
    return bool((on_ceiling | (rise < least_rise)).all() and on_ceiling.any())


def usual_size(mixture: Mixture) -> float:
    """The events in one population, judged without the clusters that may hold several.

    It is the median of their sizes, weighted by sqrt(size), so that many small clusters of debris do not set it.
    """
    lone_dimmest = (mixture.centre[0] > _LONE * mixture.spread[0]).any()
    single = np.sort(mixture.size[0 if lone_dimmest else 1 : -1 if top_saturated(mixture) else None])
    if not single.size:
        return float(mixture.size.min())
    weight = np.cumsum(np.sqrt(single))
    return float(single[np.searchsorted(weight, weight[-1] / 2)])


def smeared(mixture: Mixture, *, major_share: float = 0.8, cv_ratio: float = 3.0, most_offset: float = 0.9) -> Mask:
    """Minor clusters far wider than a dimmer one allows, such as the doublets of all the populations together.

    A CV falls with brightness. So a cluster with under `major_share` of the usual events is smeared if, in most
    channels, its CV is `cv_ratio` times the least of the dimmer major ones. A CV is taken of the height above the
    dimmest cluster, which may take off no more than `most_offset` of the centre.
    """
    height = mixture.centre - np.minimum(mixture.centre[0], most_offset * mixture.centre)
    has_cv = (height > 0) & (mixture.on_limit < OnLimit.MANY)
    has_cv[0] = False
    cv = mixture.spread / np.where(has_cv, height, np.nan)
    major = mixture.size >= major_share * usual_size(mixture)
    narrowest = np.fmin.accumulate(np.where(major[:, None], cv, np.nan), axis=0)
    wide, judged = (cv > cv_ratio * narrowest).sum(axis=1), np.isfinite(cv + narrowest).sum(axis=1)
    return ~major & (wide > judged / 2)


def _dimmest_can_hide(mixture: Mixture, share: float, *, sd_ratio: float = 1.3, standard_errors: float = 2.5) -> bool:
    """Whether the dimmest cluster is wide enough to be `share` populations, in the channel that best parts it.

    Variance grows with brightness, so it is if its SD is `sd_ratio` times the next cluster's. Otherwise, a hidden
    population would lie d >= step / `LARGEST_STEP` SDs up, and with 1 / share of the events would add
    d^2 (share - 1) / share^2 to the relative variance. That is ruled out if the variance falls `standard_errors`
    short of it, against one population's variance on the line through the next two clusters.
    """
    step = (mixture.centre[1] - mixture.centre[0]) / mixture.spread[0]
    best = int(step.argmax())
    if mixture.spread[0, best] > sd_ratio * mixture.spread[1, best] and mixture.high[1, best] < OnLimit.FEW:
        return True
    if step @ np.linalg.solve(mixture.correlation[0], step) > _ISOLATED**2:
        return False
    if len(mixture) < 3 or step[best] < CLEAR or mixture.on_limit[:3, best].max() > OnLimit.FEW:
        return True
    centre, variance = mixture.centre[:3, best], mixture.spread[:3, best] ** 2
    slope = max(variance[2] - variance[1], 0) / max(centre[2] - centre[1], centre[1] - centre[0])
    single = variance[1] - slope * (centre[1] - centre[0])
    least_excess = (step[best] / LARGEST_STEP) ** 2 * (share - 1) / share**2
    error = np.sqrt(_QUARTILE_ERROR / mixture.size[:2].min())
    return bool(variance[0] > single * (1 + least_excess - standard_errors * error))


def multiplicities(mixture: Mixture, expected: int | None, *, variance_ratio: float = 1.6) -> tuple[int, ...]:
    """The populations in each cluster. More than one takes both too many events, and a way for them to hide.

    They can hide on the lower limit, in a wide dimmest cluster, on the ceiling, or in a cluster whose variance is
    `variance_ratio` times that on the line between its neighbours. Such a cluster has round(size / usual size) of
    them. The counts that fit their clusters worst are then changed, as far as is plausible, to total `expected`.
    """
    if len(mixture) < 2:
        return (1,) * len(mixture)
    shares = mixture.size / usual_size(mixture)
    can_hide = np.zeros(len(mixture), bool)
    can_hide[0] = mixture.low[0].min() > OnLimit.MOST or _dimmest_can_hide(mixture, max(2.0, shares[0]))
    best = np.abs(mixture.steps()).argmax(axis=1)
    for j in range(1, len(mixture) - 1):
        centre, spread = mixture.centre[j - 1 : j + 2, best[j]], mixture.spread[j - 1 : j + 2, best[j]]
        can_hide[j] = spread[1] ** 2 > variance_ratio * np.interp(centre[1], centre[::2], spread[::2] ** 2)
    can_hide[-1] = top_saturated(mixture)
    rounded = np.rint([*(shares[:-1] - _CAUTION), shares[-1]])
    counts = np.where(can_hide, np.maximum(1, rounded), 1).astype(int)
    if expected is None:
        counts[0] = min(counts[0], max(1, _LARGEST_SET - counts[1:].sum()))
        return tuple(counts.tolist())
    while counts.sum() > expected and counts.max() > 1:
        counts[np.where(counts > 1, counts - shares, -np.inf).argmax()] -= 1
    while counts.sum() < expected and (spare := np.where(can_hide, shares - counts, -np.inf)).max() > -_LEAST_SURPLUS:
        if spare.max() < _LEAST_SURPLUS and counts[spare.argmax()] == 1:
            break
        counts[spare.argmax()] += 1
    return tuple(counts.tolist())
