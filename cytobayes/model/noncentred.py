"""The sampled discrepancies of the per-event models. `placed` in `stan/functions/summaries.stan` is the twin.

Each is centred and scaled by the normal that the peaks' summaries give it, one replicate after another. The
sampler's `z` is then close to standard normal whatever the discrepancy scales are, and meets no funnel.
"""

from typing import Any

import numpy as np

from cytobayes.model import dual
from cytobayes.model.approximate import MEAN, X_NONLINEARITY, X_OFFSET, X_VARIANCE, state_variance
from cytobayes.model.arrays import Floats
from cytobayes.model.jit import jit

# Rows of what `place` returns: the discrepancy, and the pieces of its derivatives.
VALUE, WEIGHT, LOADING, SPREAD, CARRY, PULL = range(6)


@jit
def place(x: Floats, peaks: Any, states: Floats, z: Floats, along: int) -> tuple[Any, complex]:
    """The discrepancies and their log Jacobian, as dual numbers along the coordinate of one discrepancy scale.

    That scale also says which they are: of the log variances for X_VARIANCE, and otherwise of the means.
    """
    offset = dual.exp(complex(x[X_OFFSET], dual.SEED if along == X_OFFSET else 0.0))
    nonlinearity = dual.exp(complex(x[X_NONLINEARITY], dual.SEED if along == X_NONLINEARITY else 0.0))
    half = dual.exp(complex(x[X_VARIANCE], dual.SEED)) / np.sqrt(2.0)
    out = np.empty((6, len(peaks)), np.complex128)
    jacobian, first = 0j, 0
    precision, pull = 1 + 0j, 0j
    for i in range(len(peaks)):
        peak = peaks[i]
        own, shared = offset * offset * peak.variance, nonlinearity * peak.mean
        residual, sampling = peak.mean - states[i, MEAN], peak.variance / peak.n_mean
        if along == X_VARIANCE:
            own, shared = half * half, half
            residual, sampling = np.log(peak.variance / state_variance(states, i)), 2 / peak.n_variance
        out[WEIGHT, i], out[PULL, i] = own / (own + sampling), shared / (own + sampling)
        out[VALUE, i], out[LOADING, i] = out[WEIGHT, i] * residual, out[PULL, i] * sampling
        out[SPREAD, i] = out[WEIGHT, i] * sampling
        precision += out[PULL, i] * shared
        pull += out[PULL, i] * residual
        if peak.last:
            common, unsure = pull / precision, 1 / precision  # mean and variance of the cell's common part
            for j in range(first, i + 1):
                alone = out[SPREAD, j]
                out[SPREAD, j] = dual.sqrt(alone + out[LOADING, j] * out[LOADING, j] * unsure)
                out[VALUE, j] += out[LOADING, j] * common + out[SPREAD, j] * z[j]
                out[CARRY, j] = out[LOADING, j] * unsure / out[SPREAD, j]
                out[PULL, j] /= precision
                common += out[CARRY, j] * z[j]
                unsure *= alone / (out[SPREAD, j] * out[SPREAD, j])
                jacobian += dual.log(out[SPREAD, j])
            first, precision, pull = i + 1, 1 + 0j, 0j
    return out, jacobian


@jit
def scale_slope(placed: Any, jacobian: complex, by_value: Floats) -> float:
    total = jacobian.imag
    for i in range(len(by_value)):
        total += by_value[i] * placed[VALUE, i].imag
    return total / dual.SEED


@jit
def pull_placed(peaks: Any, placed: Any, by_value: Floats, by_z: Floats) -> Floats:
    """From the slopes in the discrepancies, fill those in `z` and return those in the peaks' residuals."""
    by_residual = np.empty(len(peaks))
    last, by_common = len(peaks) - 1, 0.0
    for i in range(len(peaks) - 1, -1, -1):
        by_z[i] = by_value[i] * placed[SPREAD, i].real + by_common * placed[CARRY, i].real
        by_common += by_value[i] * placed[LOADING, i].real
        if i == 0 or peaks[i - 1].last:
            for j in range(i, last + 1):
                by_residual[j] = by_value[j] * placed[WEIGHT, j].real + by_common * placed[PULL, j].real
            last, by_common = i - 1, 0.0
    return by_residual
