"""Whether the dimmest population is a blank, or a labelled bead.

The thresholds are choices, checked on real and simulated bead files: one run cannot prove either answer.
"""

import math

import numpy as np
from scipy.special import ndtri

from cytobayes.beads.census import LARGEST_STEP
from cytobayes.beads.channels import Columns, OnLimit, areas_first
from cytobayes.beads.mixture import Mixture, describe
from cytobayes.model.arrays import Ints

_FULL_SET = 7  # populations from which a set nearly always has a blank
_MIDDLING_SET = 5  # populations from which it usually has one; smaller sets often have none
_SIZES_WITH_BLANK = (6, 8, 9)  # of the usual calibration sets, which have one
_PARTED = 2.0  # SDs to the next cluster: two equal normals that are closer make one mode
_BASELINE_ERROR = 0.25  # SDs by which a channel's zero may be out, and so hide a label
_NO_SIGNAL = 1.5  # SDs above zero within which a cluster shows no signal
_IN_NOISE = 2.5  # SDs above zero within which its lower tail still reaches zero
_FAINT = 3.5  # SDs above zero under which the labelled beads of real sets seldom lie
_AUTOFLUORESCENT = 7.0  # SDs above zero to which its own fluorescence lifts a blank on a sensitive detector
_ON_BACKGROUND = 12.0  # SDs above zero that a background may lift a blank; beyond, its CV of 1 in 12 is a bead's
_BEAD_CV = 0.05  # a narrower peak is taken for a labelled bead in any set
_LIKE_STEP = (0.7, 1.3)  # the first ratio between peaks over the second, where the dimmest continues the series
_FAULTY_SHARE = 0.15  # of the channels, which may show too little of a label through a fault of their own


def label_height(signals: Columns, dimmest: Ints, following: Ints) -> float:
    """How far above zero a label could lift the dimmest population, in its own SDs.

    A label adds about the same share r of the following population's signal in every channel, whereas background and
    autofluorescence lift a blank in some channels only. So r is at most the least share that the channels show, and

        height in a channel = min(centre, r * following centre) / SD.

    A label also shows in most channels. So a greatest height above `_NO_SIGNAL` is drawn towards the median one, or
    towards 1 if that is less, by their geometric mean.
    """
    pair = describe(areas_first(signals), [dimmest, following])
    (centre, above), sd, piled = pair.centre, pair.spread[0], pair.low[0]
    # With the share p of a normal on the lower limit, its centre is ndtri(1 - p) SDs above that.
    limits = np.array([signals[name].scale.lower for name in pair.channels])
    clipped = (piled > OnLimit.FEW) & (centre - limits < _PARTED * sd)
    own = np.where(clipped, np.clip(ndtri(1 - piled), 0, np.abs(centre) / sd), centre / sd)
    parted = (pair.steps()[0] > _PARTED) & (above > 0)
    on_scale = parted & (pair.high[1] < OnLimit.MOST)
    if not on_scale.any():
        return float(own[above > centre].max(initial=0.0))
    shares = ((np.abs(own) + _BASELINE_ERROR) * sd)[on_scale] / above[on_scale]
    share = np.quantile(shares, _FAULTY_SHARE, method="lower")
    heights = np.minimum(own, share * above / sd)[parted]
    greatest = float(heights.max())
    return greatest if greatest < _NO_SIGNAL else max(math.sqrt(greatest * max(np.median(heights), 1)), _NO_SIGNAL)


def surely_blank(mixture: Mixture, multiplicity: tuple[int, ...], height: float) -> bool:
    """Whether the dimmest cluster holds a blank beyond doubt. It does if its `label_height` shows no signal.

    In a full set, less is enough. Any one of these shows it:

    - In a channel that parts it from the next cluster, it is more than a step of a bead set below that cluster and no
      higher than a background can lift it, or it is mostly on the lower limit.
    - It holds several populations, which happens where they are lost in the noise, and is not far above zero.
    """
    if height < _NO_SIGNAL:
        return True
    (dimmest, following), sd = mixture.centre[:2], mixture.spread[0]
    parted = (mixture.steps()[0] > _PARTED) & (mixture.high[1] < OnLimit.MOST)
    faint = (dimmest < following / LARGEST_STEP) & (dimmest < _ON_BACKGROUND * sd)
    dark = (parted & (faint | (mixture.low[0] > OnLimit.MOST))).any()
    return bool(sum(multiplicity) >= _FULL_SET and (dark or (multiplicity[0] > 1 and height < _AUTOFLUORESCENT)))


def probably_blank(mixture: Mixture, count: int, height: float) -> bool:
    """The better guess where `surely_blank` does not decide. The larger the set, the higher its blank may lie.

    Makers space the labels by about equal ratios. So a set whose dimmest peak is a step like the next has no blank,
    unless it is of a size that always has one. A set whose other peaks make such a series above the dimmest has one.
    """
    usable = (mixture.centre[0] > 0) & (mixture.high[:3] < OnLimit.MOST).all(axis=0)
    centre = mixture.centre[:3, usable]
    ratios, (least, most) = centre[1:] / centre[:-1], _LIKE_STEP
    in_series = len(ratios) == 2 and ((least * ratios[1] < ratios[0]) & (ratios[0] < most * ratios[1])).all()
    alone = len(mixture.channels) == 1  # so that nothing tells a label from a background
    if count > _FULL_SET or (count == _FULL_SET and alone):
        cv = (mixture.spread[0, usable] / centre[0]).min(initial=np.inf)
        return bool(cv > _BEAD_CV and (count in _SIZES_WITH_BLANK or not in_series))
    if count >= _MIDDLING_SET and not in_series and height < _ON_BACKGROUND and _series_above_dimmest(mixture):
        return True
    apart = not in_series and (count in _SIZES_WITH_BLANK or (ratios[0] > LARGEST_STEP).any())
    highest = _AUTOFLUORESCENT if alone else _FAINT
    return bool(height < (highest if count >= _MIDDLING_SET and apart else _IN_NOISE))


def _series_above_dimmest(mixture: Mixture) -> bool:
    """Whether the first three peaks above the dimmest, less its signal, rise by two like steps of a bead set."""
    on_scale = (mixture.high[:4] < OnLimit.MOST).all(axis=0) & (mixture.steps()[:3] > _PARTED).all(axis=0)
    if len(mixture) < 4 or not on_scale.any():
        return False
    labels = mixture.centre[1:4, on_scale] - mixture.centre[0, on_scale]
    first, second = np.median(labels[1:] / labels[:-1], axis=1)
    return bool(_LIKE_STEP[0] < first / second < _LIKE_STEP[1] and second < LARGEST_STEP)
