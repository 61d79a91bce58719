"""The sampled discrepancies of the per-event models. `stan/functions/noncentred.stan` is the twin.

A peak's discrepancy is e = E[e | residuals, earlier e] + SD[e | the same] u, under the normal model of the summaries.
The sampler's `u` is then close to standard normal whatever the discrepancies' sizes are, and meets no funnel.
`docs/coordinates.md` derives it.
"""

from typing import Any

import numpy as np

from cytobayes.model import dual
from cytobayes.model.arrays import Floats
from cytobayes.model.jit import jit
from cytobayes.model.layout import MEAN, VARIANCE, X_NONLINEARITY, X_OFFSET_ERROR, X_VARIANCE_ERROR

# Rows of what `noncentred` returns. With `common` for the mean of a group's common part, given the earlier peaks:
#   VALUE = OWN_WEIGHT residual + LOADING common + SPREAD u
#   common = sum(WEIGHT residual) over the group + sum(CARRY u) over its earlier peaks
VALUE, OWN_WEIGHT, LOADING, SPREAD, WEIGHT, CARRY = range(6)


@jit
def noncentred(x: Floats, peaks: Any, states: Floats, u: Floats, along: int) -> tuple[Any, complex]:
    """The discrepancies and their log Jacobian, as dual numbers along the coordinate of one discrepancy's size.

    That size also says which they are: of the log variances for X_VARIANCE_ERROR, and otherwise of the means.
    """
    offset_error = dual.exp(complex(x[X_OFFSET_ERROR], dual.SEED if along == X_OFFSET_ERROR else 0.0))
    nonlinearity = dual.exp(complex(x[X_NONLINEARITY], dual.SEED if along == X_NONLINEARITY else 0.0))
    half = dual.exp(complex(x[X_VARIANCE_ERROR], dual.SEED)) / np.sqrt(2.0)
    out = np.empty((6, len(peaks)), np.complex128)
    log_jacobian, first, precision, score = 0j, 0, 1 + 0j, 0j
    for i in range(len(peaks)):
        peak = peaks[i]
        own, shared = offset_error * offset_error * peak.variance, nonlinearity * peak.mean
        residual, sampling = peak.mean - states[i, MEAN], peak.variance / peak.n_mean
        if along == X_VARIANCE_ERROR:
            own, shared = half * half, half
            residual, sampling = np.log(peak.variance / states[i, VARIANCE]), 2 / peak.n_variance
        out[OWN_WEIGHT, i], out[WEIGHT, i] = own / (own + sampling), shared / (own + sampling)
        out[VALUE, i], out[LOADING, i] = out[OWN_WEIGHT, i] * residual, out[WEIGHT, i] * sampling
        out[SPREAD, i] = out[OWN_WEIGHT, i] * sampling
        precision += out[WEIGHT, i] * shared
        score += out[WEIGHT, i] * residual
        if peak.last:
            common, common_variance = score / precision, 1 / precision
            for j in range(first, i + 1):
                alone = out[SPREAD, j]
                out[SPREAD, j] = dual.sqrt(alone + out[LOADING, j] * out[LOADING, j] * common_variance)
                out[VALUE, j] += out[LOADING, j] * common + out[SPREAD, j] * u[j]
                out[CARRY, j] = out[LOADING, j] * common_variance / out[SPREAD, j]
                out[WEIGHT, j] /= precision
                common += out[CARRY, j] * u[j]
                common_variance *= alone / (out[SPREAD, j] * out[SPREAD, j])
                log_jacobian += dual.log(out[SPREAD, j])
            first, precision, score = i + 1, 1 + 0j, 0j
    return out, log_jacobian


@jit
def size_gradient(rows: Any, log_jacobian: complex, grad_value: Floats) -> float:
    """The gradient in the coordinate that `noncentred` was taken along."""
    total = log_jacobian.imag
    for i in range(len(grad_value)):
        total += grad_value[i] * rows[VALUE, i].imag
    return total / dual.SEED


@jit
def backpropagate(peaks: Any, rows: Any, grad_value: Floats, grad_u: Floats) -> Floats:
    """From the gradient in the discrepancies, fill that in `u` and return that in the peaks' residuals."""
    grad_residual = np.empty(len(peaks))
    last, grad_common = len(peaks) - 1, 0.0
    for i in range(len(peaks) - 1, -1, -1):
        grad_u[i] = grad_value[i] * rows[SPREAD, i].real + grad_common * rows[CARRY, i].real
        grad_common += grad_value[i] * rows[LOADING, i].real
        if i == 0 or peaks[i - 1].last:
            for j in range(i, last + 1):
                grad_residual[j] = grad_value[j] * rows[OWN_WEIGHT, j].real + grad_common * rows[WEIGHT, j].real
            last, grad_common = i - 1, 0.0
    return grad_residual
