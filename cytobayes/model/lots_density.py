"""The log density of two bead lots on one instrument, and its gradient. `stan/lots.stan` is its twin.

`p` is the lot midway between the two, and `side` is -1 for the reference and 1 for the candidate. `grad_a` is the
gradient of the log density in `a`.
"""

import math
from typing import Any

import numpy as np

from cytobayes.model import approximate
from cytobayes.model.arrays import Floats, Ints
from cytobayes.model.jit import jit
from cytobayes.model.layout import MEAN, STATE_SIZE, Arrays
from cytobayes.model.parameterisation import P_C_DIMMEST, P_K_A, P_SIGMA_S2, P_SIGMA_T2, P_SIGMA_V2, SIZE
from cytobayes.model.summaries import summaries

# Further places in x: the log of the relative error of a peak's mean from run to run, and how far the candidate is
# from the reference, as two log ratios and the difference of the dimmest peaks.
X_REPEATABILITY, X_SIGMA_V2_RATIO, X_LINEAR_RATIO, X_BLANK_DIFFERENCE = 11, 12, 13, 14


@jit
def _linear(p: Floats, power: float) -> float:
    return p[P_SIGMA_S2] + p[P_SIGMA_T2] + 2 * power * p[P_K_A] * p[P_SIGMA_V2]


@jit
def _lot_parameters(x: Floats, p: Floats, side: float, case: Any) -> Floats:
    """For a log ratio r, a lot's sigma_v2 or linear is the middle one's times 1 + side tanh(r / 2)."""
    own = p.copy()
    own[P_SIGMA_V2] *= 1 + side * math.tanh(x[X_SIGMA_V2_RATIO] / 2)
    own[P_K_A if case.has_blank else P_C_DIMMEST] += side * x[X_BLANK_DIFFERENCE] / 2
    own[P_SIGMA_T2] += _linear(p, case.power) * (1 + side * math.tanh(x[X_LINEAR_RATIO] / 2)) - _linear(own, case.power)
    return own


@jit
def _backpropagate_lot(
    x: Floats, p: Floats, side: float, case: Any, own: Floats, grad_own: Floats, grad_p: Floats, grad_x: Floats
) -> None:
    """Carry the gradient back through `_lot_parameters`."""
    more_v2, more_linear = side * math.tanh(x[X_SIGMA_V2_RATIO] / 2), side * math.tanh(x[X_LINEAR_RATIO] / 2)
    grad_linear, twice = grad_own[P_SIGMA_T2], 2 * case.power
    grad_own[P_K_A] -= grad_linear * twice * own[P_SIGMA_V2]
    grad_own[P_SIGMA_V2] -= grad_linear * twice * own[P_K_A]
    grad_x[X_BLANK_DIFFERENCE] += side * grad_own[P_K_A if case.has_blank else P_C_DIMMEST] / 2
    grad_x[X_SIGMA_V2_RATIO] += side * grad_own[P_SIGMA_V2] * p[P_SIGMA_V2] * (1 - more_v2**2) / 2
    grad_x[X_LINEAR_RATIO] += side * grad_linear * _linear(p, case.power) * (1 - more_linear**2) / 2
    grad_p[P_K_A] += grad_linear * (1 + more_linear) * twice * p[P_SIGMA_V2]
    grad_p[P_SIGMA_V2] += grad_own[P_SIGMA_V2] * more_v2 + grad_linear * (1 + more_linear) * twice * p[P_K_A]
    grad_p[P_SIGMA_S2] += grad_linear * more_linear
    grad_p[P_SIGMA_T2] += grad_linear * more_linear
    for i in range(SIZE):
        grad_p[i] += grad_own[i]


@jit
def log_density(theta: Floats, model: Arrays, lot: Ints, baseline_at: Ints) -> tuple[float, Floats]:
    """For each peak, `lot` is 0 or 1, and `baseline_at` is the place in x of its run's baseline."""
    case, peaks = model.parameterisation[0], model.peaks
    x, p, jacobian = approximate.transform(theta, model.coordinates, case)
    states, grad_states = np.empty((len(peaks), STATE_SIZE)), np.zeros((len(peaks), STATE_SIZE))
    grad_p, grad_x, grad_theta = np.zeros(SIZE), np.zeros(len(x)), np.zeros(len(theta))
    own = _lot_parameters(x, p, -1.0, case), _lot_parameters(x, p, 1.0, case)
    grad_own = np.zeros(SIZE), np.zeros(SIZE)
    for i in range(len(peaks)):
        approximate.fill_states(x, own[lot[i]], case.power, peaks[i : i + 1], states[i : i + 1])
        states[i, MEAN] += x[baseline_at[i]]
    repeatability = math.exp(x[X_REPEATABILITY])
    total, grad_x[X_REPEATABILITY] = summaries(x, peaks, model.strict, repeatability, states, grad_states, grad_x)
    for i in range(len(peaks)):
        grad_x[baseline_at[i]] += grad_states[i, MEAN]
        states[i, MEAN] -= x[baseline_at[i]]
        one = slice(i, i + 1)
        approximate.backpropagate_states(
            x, own[lot[i]], case.power, peaks[one], states[one], grad_states[one], grad_own[lot[i]], grad_x
        )
    for k in range(2):
        _backpropagate_lot(x, p, 2.0 * k - 1, case, own[k], grad_own[k], grad_p, grad_x)
    return total + approximate.add_prior(theta, model.coordinates, jacobian, grad_p, grad_x, grad_theta), grad_theta
