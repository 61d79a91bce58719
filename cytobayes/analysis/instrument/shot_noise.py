"""`sigma_s2_if_shared`: a detector's shot noise, if the labelling noise is common to its group.

Shot noise is independent between detectors, while those that see the same dye molecules share the labelling noise.
With c a peak's label, M its mean, and r the relative deviation that the group's other detectors show,

    Var(x) - c Cov(x, r) = a + s M + q M^2,        sigma_s2 = s / gain

Noise that is proportional to the signal and belongs to one detector alone goes into `s` in full. So `s` is an upper
limit in any case.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from cytobayes.analysis.instrument.groups import Group
from cytobayes.analysis.instrument.quadratics import (
    Coefficient,
    fit_quadratic,
    pooled,
    standard_error,
    student_quantiles,
)
from cytobayes.beads.covariance import RunCovariances
from cytobayes.inference.status import is_narrow
from cytobayes.model.arrays import Floats
from cytobayes.model.intervals import Estimate

_DISCREPANCY = 0.04  # relative SD between this slope and that of an LED series, beyond their sampling errors
_UNSHARED = 0.1  # of what is taken off, as an SD for each peak: a dye is loaded more evenly in some populations
_STREAM = 73  # of the result's seed


def slopes(run: RunCovariances, group: Group) -> Coefficient:
    """`s` for each detector of the group, in the run's signal.

    r is a mean of the others' deviation / label, weighted by label^2 / variance. The left side is Cov(x, x - c r), with
    the sampling variance (Var(x) Var(x - c r) + Cov(x, x - c r)^2) / n.

    Detectors also share noise that needs no label, such as electrical pickup. The blank's covariances are taken from
    all peaks' first, or that noise would be removed from every peak but the blank, and bend the curve.
    """
    blocks, usable = run.blocks[:, :, group][..., group], run.usable[:, group]
    covariance, identity = blocks.mean(axis=0), np.eye(len(group))
    variance = np.diagonal(covariance, axis1=1, axis2=2)
    label = (run.mean - run.blank)[:, group].clip(0) * (usable & ~run.is_blank[:, None])
    pull = np.divide(label, variance, out=np.zeros(label.shape), where=usable)[:, None, :] * (1 - identity)
    total = (pull * label[:, None, :]).sum(axis=2)
    shared = np.divide(label, total, out=np.zeros(label.shape), where=total > 0)
    contrast = identity - shared[..., None] * pull  # (peak, detector, detector): x - c r
    blank = run.is_blank & usable.all(axis=1)
    blocks = blocks - blocks[:, blank].sum(axis=1, keepdims=True) * (1 - identity)
    own = (blocks * contrast).sum(axis=-1)
    spread = variance * ((contrast @ covariance) * contrast).sum(axis=-1) + own.mean(axis=0) ** 2
    known = usable & (blank[:, None] | (shared > 0)) & (spread > 0)
    error = spread / run.events[:, None] + (_UNSHARED * (variance - own.mean(axis=0))) ** 2
    precision = np.divide(1, error, out=np.zeros(error.shape), where=known)
    return fit_quadratic(run.mean[:, group], own, precision, power=1)


def per_unit(by_run: Mapping[str, Coefficient], place: int, gains: Mapping[str, Floats], seed: int) -> Estimate | None:
    """For the detector at `place` in its group, whose `gains` are draws by run. None unless its interval is narrow."""
    runs = [run for run, slope in by_run.items() if run in gains and slope.precision[place] > 0]
    if not runs:
        return None
    typical = [float(np.median(gains[run])) for run in runs]
    scaled = [_over(by_run[run], place, gain) for run, gain in zip(runs, typical, strict=True)]
    slope = pooled(scaled)
    shares = [one.precision / slope.precision for one in scaled]
    of_gains = _weighted(shares, [gain / gains[run].ravel() for run, gain in zip(runs, typical, strict=True)])
    of_fit = np.maximum(standard_error(slope.blocks), slope.precision**-0.5) * np.sqrt(np.maximum(slope.misfit, 1))
    error = np.hypot(of_fit, _DISCREPANCY * slope.value)
    errors = np.random.default_rng([seed, _STREAM]).permutation(student_quantiles(of_gains.size))
    estimate = Estimate.of((slope.value + error * errors) * of_gains)
    return estimate if estimate.lower > 0 and is_narrow(estimate.lower, estimate.upper) else None


def _over(slope: Coefficient, place: int, gain: float) -> Coefficient:
    one = Coefficient(*(values[..., place] for values in vars(slope).values()))
    return replace(one, blocks=one.blocks / gain, precision=one.precision * gain**2)


def _weighted(shares: Sequence[Floats], values: Sequence[Floats]) -> Floats:
    return np.sum([share * value for share, value in zip(shares, values, strict=True)], axis=0)
