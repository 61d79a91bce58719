"""The arrays that the Numba log densities take, and names for the places in them. `stan/data/` is the twin."""

from typing import NamedTuple

import numpy as np

from cytobayes.model.arrays import Floats

# The logs of the discrepancies' sizes follow the eight coordinates of `parameterisation.py`.
X_NONLINEARITY, X_OFFSET_ERROR, X_VARIANCE_ERROR = 8, 9, 10

# A peak's state: its mean, the four terms of `quadrature.py`, and its variance, in the file's units.
MEAN, BEADS, SHOT, LIGHT, STEADY, VARIANCE = range(6)
STATE_SIZE = 6

# x = centre + width * theta[free], and theta is standard logistic. A coordinate with free = -1 stays at its centre.
COORDINATE = np.dtype([("centre", "f8"), ("width", "f8"), ("free", "i8")])

# A name that ends in `_at` is a place in x, which holds a logarithm there.
PEAK = np.dtype(
    [
        ("gain_at", "i8"),
        ("height_at", "i8"),  # above the dimmest population; -1 for that one, and for a background run
        ("last", "i8"),  # of its group: the replicates of one population at one setting, which stand together
        ("bead", "f8"),  # 0 for a background run
        ("mean", "f8"),
        ("variance", "f8"),
        ("n_mean", "f8"),
        ("n_variance", "f8"),
    ]
)
# A level's mean is counted from that of the dimmest level.
LED = np.dtype([("gain_at", "i8"), ("floor_at", "i8"), ("mean", "f8"), ("variance", "f8"), ("n_variance", "f8")])
OUTSIDE = np.dtype([("parameter", "i8"), ("value", "f8"), ("sd", "f8")])


class Arrays(NamedTuple):
    """A model's data, in a form that Numba takes."""

    coordinates: Floats
    parameterisation: Floats  # one record
    peaks: Floats
    led: Floats
    outside: Floats
    free: int  # how many coordinates are
    strict: bool
