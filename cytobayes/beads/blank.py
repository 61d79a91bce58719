"""Whether the dimmest population is a blank, or a labelled bead.

The thresholds are choices, checked on real and simulated bead files: one run cannot prove either answer.
"""

import numpy as np

from cytobayes.beads.census import LARGEST_STEP
from cytobayes.beads.channels import OnLimit
from cytobayes.beads.mixture import Mixture

_LARGE_SET = 5  # populations from which a set usually has a blank; smaller ones often have none
_SIZES_WITH_BLANK = (6, 8, 9)  # of the usual calibration sets, which have one
_PARTED = 2.0  # SDs to the next cluster: two equal normals that are closer make one mode
_NO_SIGNAL = 1.5  # SDs above zero within which a cluster shows no signal
_IN_NOISE = 2.5  # SDs above zero within which its lower tail still reaches zero
_ON_BACKGROUND = 12.0  # SDs above zero that a background may lift a blank; beyond, its CV of 1 in 12 is a bead's
_BLANK_CV = 0.3  # a peak that is wider in every channel is mostly noise
_DOUBTFUL_CV = 0.1  # a narrower peak, in a set of four, is taken for a labelled bead
_BEAD_CV = 0.05  # a narrower peak is taken for a labelled bead in any set
_LIKE_STEP = (0.7, 1.3)  # the first ratio between peaks over the second, where the dimmest continues the series


def surely_blank(mixture: Mixture, multiplicity: tuple[int, ...]) -> bool:
    """Whether the dimmest cluster holds a blank beyond doubt. Any one of these shows it:

    - In a channel that parts it from the next cluster, it is in the noise and more than a step of a bead set below
      that cluster, or it is mostly on the lower limit.
    - The set is large, and it is more than a step below the next on a background, or has no signal in any channel.
    - It holds several populations, which happens where they are lost in the noise.
    """
    (dimmest, following), sd = mixture.centre[:2], mixture.spread[0]
    parted = (mixture.steps()[0] > _PARTED) & (mixture.high[1] < OnLimit.MOST)
    far_below = parted & (dimmest < following / LARGEST_STEP)
    dark = (far_below & (dimmest < _IN_NOISE * sd)) | (parted & (mixture.low[0] > OnLimit.MOST))
    faint = (far_below & (dimmest < _ON_BACKGROUND * sd)).any() or (dimmest < _NO_SIGNAL * sd).all()
    return bool(dark.any() or (faint and sum(multiplicity) >= _LARGE_SET) or multiplicity[0] > 1)


def probably_blank(mixture: Mixture, count: int) -> bool:
    """The better guess where `surely_blank` does not decide, from the dimmest peak's least CV and the set's size.

    A set that is a bead short of a usual size, and whose dimmest peak is a step like the next, has lost its blank.
    """
    usable = (mixture.centre[0] > 0) & (mixture.high[:3] < OnLimit.MOST).all(axis=0)
    centre = mixture.centre[:3, usable]
    cv = (mixture.spread[0, usable] / centre[0]).min(initial=np.inf)
    ratios, (least, most) = centre[1:] / centre[:-1], _LIKE_STEP
    in_series = len(ratios) == 2 and ((least * ratios[1] < ratios[0]) & (ratios[0] < most * ratios[1])).all()
    if count >= _LARGE_SET:
        return bool(cv > _BEAD_CV and (count in _SIZES_WITH_BLANK or not in_series))
    return bool(cv > _BLANK_CV or (count == _LARGE_SET - 1 and cv > _DOUBTFUL_CV and not in_series))
