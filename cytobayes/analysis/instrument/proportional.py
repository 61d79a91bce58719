"""`Q`: the part of two detectors' covariance that grows as the square of the signal.

    Cov(x_i, x_j) = a + b g + Q_ij g^2,        g = sqrt(mean_i mean_j)

`a` and `b` belong to a run. `Q` is the covariance of whatever multiplies a bead's light, so it has no unit and is the
same at every setting. On the diagonal it is `sigma_v2`.
"""

from collections.abc import Sequence

import numpy as np

from cytobayes.analysis.instrument.quadratics import Coefficient, fit_quadratic, pooled
from cytobayes.beads.covariance import RunCovariances
from cytobayes.model.arrays import Floats


def _outer(values: Floats) -> Floats:
    return values[:, :, None] * values[:, None, :]


def _in_run(run: RunCovariances) -> Coefficient:
    """The sampling variance of a covariance is (C_ii C_jj + C_ij^2) / n."""
    covariance = run.covariance
    spread = _outer(np.diagonal(covariance, axis1=1, axis2=2)) + covariance**2
    precision = np.divide(run.events[:, None, None], spread, out=np.zeros(spread.shape), where=spread > 0)
    return fit_quadratic(np.sqrt(_outer(run.mean.clip(0))), run.blocks, precision, power=2)


def proportional_covariance(runs: Sequence[RunCovariances]) -> Coefficient:
    """`Q`, as (detector, detector)."""
    return pooled([_in_run(run) for run in runs])
