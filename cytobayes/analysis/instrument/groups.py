"""Which detectors vary together, from their `Q`.

    likeness(A, B) = 2 Q_AB / (Q_AA + Q_BB)

Q_AB is the mean `Q` between a detector of A and one of B, and Q_AA the mean of A's own. The likeness is 1 only if the
same factor multiplies both, and falls if either has a factor of its own. An own Q below Q_AB counts as Q_AB, so that it
cannot make up for what the other has too much.
"""

import numpy as np

from cytobayes.analysis.instrument.quadratics import Coefficient, standard_error
from cytobayes.model.arrays import Floats

Group = list[int]

_SAME = 0.85  # likeness. Two lasers reach it only if the volume's CV is 2.4 times theirs.
_ALIKE = 2 / 3  # at which detectors that are left over still share twice as much as they do not
_UNLIKE = 0.5  # below which no uncertainty excuses joining two
_CLEAR = 3.0  # standard errors; with 64 detectors, two would be passed by chance in most runs
_SMALL_ERROR = 0.01**2  # of a detector's own Q, which then tells one laser from another even if it is small itself


def weights(q: Coefficient, groups: list[Group]) -> Floats:
    """(group, detector): a group's mean of its detectors, in which one with much shot noise counts for little."""
    table = np.zeros((len(groups), len(q.precision)))
    for row, group in zip(table, groups, strict=True):
        row[group] = np.sqrt(q.precision.diagonal()[group])
    return table / table.sum(axis=1, keepdims=True)


def _joined(q: Coefficient, groups: list[Group], least: float, errors: float) -> list[Group]:
    """Join the two that are most alike, for as long as two reach the `least` likeness within `errors` SEs."""
    groups, own = list(groups), np.diagonal(q.blocks, axis1=1, axis2=2)
    while len(groups) > 1:
        mean = weights(q, groups)
        between, within = mean @ q.blocks @ mean.T, (own @ mean.T)[..., None]
        shared = between.mean(axis=0)
        within = np.where(within.mean(axis=0) > shared, within, between)
        within = (within + within.swapaxes(1, 2)) / 2
        excess = between - least * within
        allowed = shared > np.maximum(_CLEAR * standard_error(between), _UNLIKE * within.mean(axis=0))
        allowed &= excess.mean(axis=0) > -errors * standard_error(excess, mean @ q.misfit @ mean.T)
        allowed = np.triu(allowed, 1)
        if not allowed.any():
            break
        likeness = np.divide(shared, within.mean(axis=0), out=np.zeros(shared.shape), where=allowed)
        first, second = np.unravel_index(likeness.argmax(), likeness.shape)
        groups[first] = sorted(groups[first] + groups.pop(second))
    return groups


def find_groups(q: Coefficient) -> list[Group]:
    """In the order of their first detectors. A detector that is too noisy to be placed is in none."""
    error = standard_error(q.blocks).diagonal()
    clear = q.value.diagonal() > _CLEAR * error
    placeable = (q.precision.diagonal() > 0) & (clear | (error < _SMALL_ERROR))
    groups = _joined(q, [[i] for i in np.flatnonzero(placeable).tolist()], _SAME, _CLEAR)
    left_over = _joined(q, [group for group in groups if len(group) == 1 and clear[group[0]]], _ALIKE, 0)
    return sorted([group for group in groups if len(group) > 1] + left_over)
