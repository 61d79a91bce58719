"""Where a set has room for a population that no run shows.

The thresholds are choices, checked on real and simulated bead files.
"""

import numpy as np

from cytobayes.beads.channels import OnLimit
from cytobayes.beads.mixture import APART, Mixture

_DOUBLE_STEP = 1.55  # times the median of a set's other steps, in logarithms; real sets stay within 1.5
_FEWEST_STEPS = 3  # between labelled peaks, for one to stand out from the others
_USUAL_STEP = 2.5  # the ratio between neighbouring beads of an eight-peak set


def double_steps(mixture: Mixture) -> list[int]:
    """The clusters that are about two of the set's steps above the one before, the longest step first."""
    shown = mixture.bright & (mixture.high < OnLimit.MOST)
    logs = {
        j: np.median(np.log(mixture.centre[j, both] / mixture.centre[j - 1, both]))
        for j in range(2, len(mixture))
        if (both := shown[j] & shown[j - 1]).any()
    }
    if len(logs) < _FEWEST_STEPS:
        return []
    double = [j for j in logs if logs[j] > _DOUBLE_STEP * np.median([logs[other] for other in logs if other != j])]
    return sorted(double, key=lambda j: -logs[j])


def room_above_dimmest(mixture: Mixture, *, tail: float = 1.5 * APART) -> bool:
    """Whether a few events one step below the second cluster would lie within `tail` SDs of the first, and be lost."""
    return bool(mixture.distances()[0] / _USUAL_STEP < tail)
