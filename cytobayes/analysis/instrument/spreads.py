"""The CV that a group of detectors shares, and the most that the beads' volume can have."""

import numpy as np

from cytobayes.analysis.instrument.groups import Group, weights
from cytobayes.analysis.instrument.quadratics import Coefficient, standard_error, student_quantiles
from cytobayes.model.arrays import Floats
from cytobayes.model.intervals import Estimate

_NONLINEARITY = 0.02  # relative error of any Q: twice that of a mean, which a detector bends by up to 1 %
_RIDGE = 1e-3  # of the groups' mean Q; it keeps the weights finite where two groups are much the same


def _cv(blocks: Floats, misfit: float) -> Estimate:
    """From each block's estimate of its square."""
    error = np.hypot(standard_error(blocks, misfit), _NONLINEARITY * blocks.mean())
    return Estimate.of(np.sqrt((blocks.mean() + error * student_quantiles()).clip(0)))


def group_cv(q: Coefficient, group: Group) -> Estimate:
    """The root of the mean `Q` between two of its detectors; for a detector by itself, of its own."""
    (mean,) = weights(q, [group])
    cells = np.outer(mean, mean) * (q.precision > 0)
    if len(group) > 1:
        np.fill_diagonal(cells, 0)
    cells /= cells.sum()
    return _cv((q.blocks * cells).sum(axis=(1, 2)), float((q.misfit * cells).sum()))


def between_groups(q: Coefficient, groups: list[Group]) -> Floats:
    """The mean `Q` between a detector of one group and one of another."""
    mean = weights(q, groups)
    measured = mean @ (q.precision > 0) @ mean.T
    return mean @ q.value @ mean.T / np.where(measured > 0, measured, 1)


def _steadiest(between: Floats) -> Floats:
    """Weights w, with a sum of 1, that make w' Q w small: Q^-1 1, without the groups that would get a negative one.

    A negative weight would turn a slight difference between two detectors' slopes into a large error.
    """
    spectrum, axes = np.linalg.eigh(between)
    between = (axes * np.maximum(spectrum, _RIDGE * np.abs(spectrum).mean())) @ axes.T
    used, best = np.ones(len(between), bool), np.zeros(len(between))
    while True:
        best[used] = np.linalg.solve(between[np.ix_(used, used)], np.ones(used.sum()))
        if best.min() >= 0:
            return best / best.sum()
        used[best.argmin()], best[best.argmin()] = False, 0


def _comparable(q: Coefficient, groups: list[Group]) -> list[Group]:
    """Without the detectors that have too few peaks in common with others to give a `Q`, the worst first."""
    kept = [i for group in groups for i in group]
    while (gaps := (q.precision[np.ix_(kept, kept)] == 0).sum(axis=1)).any():
        kept.pop(int(gaps.argmax()))
    return [own for group in groups if (own := [i for i in group if i in kept])]


def common_cv_limit(q: Coefficient, groups: list[Group]) -> float:
    """The 97.5 % upper limit of the CV of a factor that all detectors share, and that is independent of the rest.

    If its variance is v, then Q = v 1 1' + R with R a covariance, so v <= w' Q w for any weights with a sum of 1. The
    least of these is 1 / (1' Q^-1 1). Each block is judged by weights from the others, as its own would fit its noise.
    """
    mean = weights(q, _comparable(q, groups))
    between = mean @ q.blocks @ mean.T
    best = np.array([_steadiest(others) for others in (between.sum(axis=0) - between) / (len(between) - 1)])
    share = best.mean(axis=0) @ mean
    return _cv(np.einsum("ki,kij,kj->k", best, between, best), float(share @ q.misfit @ share)).upper
