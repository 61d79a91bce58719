"""Each draw, moved to the ends of the ridge: the range that the data leave open, whatever the prior on the shares."""

import itertools

import numpy as np

from cytobayes.inference.mode import guarded
from cytobayes.model.arrays import Floats, Ints
from cytobayes.model.intervals import TAIL
from cytobayes.model.model_data import ModelData, log_prior

SAMPLES = 400
_END = 9.0  # a share within about 1e-4 of its limit
_LOOSE = 0.1  # a share's posterior SD above which the prior, whose own is 0.29, still decides it
_DROP = 4.0  # in log likelihood, beyond which the data forbid a move


def _likelihood(model: ModelData, points: Floats) -> Floats:
    density = guarded(model.log_density)
    return np.array([density(theta)[0] for theta in points]) - log_prior(points).sum(axis=1)


def as_share(theta: Floats) -> Floats:
    return 1 / (1 + np.exp(-theta))


def loose_shares(model: ModelData, draws: Floats) -> list[int]:
    """The coordinates that are shares and that the data have left wide open."""
    return [i for i, one in enumerate(model.free) if one.scale == "share" and as_share(draws[:, i]).std() > _LOOSE]


def _is_flat(model: ModelData, theta: Floats, i: int) -> bool:
    points = np.tile(theta, (3, 1))
    points[:, i] = -_END, 0, _END
    return bool(np.ptp(_likelihood(model, points)) < 1e-4)


def sweep(model: ModelData, draws: Floats, moments_only: Floats) -> tuple[Ints, Floats]:
    """Which of `draws` were taken, and their coordinates as (sample, position, coordinate).

    What is open is read from `moments_only`, the approximate model's draws. The full model narrows the ridge through
    the peaks' skew, but real beads have a skew of their own.
    """
    taken = np.unique(np.linspace(0, len(draws) - 1, SAMPLES).astype(int))
    base = draws[taken, : len(model.free)]
    loose = loose_shares(model, moments_only)
    flat = [i for i in loose if _is_flat(model, np.median(moments_only, axis=0), i)]
    stops = [(-_END, 0, _END) if i in flat else np.quantile(moments_only[:, i], [0.001, 0.5, 0.999]) for i in loose]
    grid = np.array(list(itertools.product(*stops))) if loose else np.empty((2, 0))  # a range needs two ends
    points = np.repeat(base[:, None], len(grid), axis=1)
    points[:, :, loose] = grid
    weak = [i for i in loose if i not in flat]
    if weak:
        moved = _likelihood(model, points.reshape(-1, base.shape[1])).reshape(len(base), -1)
        allowed = moved > _likelihood(model, base)[:, None] - _DROP
        points[:, :, weak] = np.where(allowed[..., None], points[:, :, weak], base[:, None, weak])
    return taken, points


def open_range(posterior: Floats, ridge: Floats, tail: float = TAIL) -> tuple[float, float]:
    """Limits that hold wherever on the ridge the truth lies. `ridge` is (sample, position)."""
    low, high = np.quantile(posterior, [tail, 1 - tail])
    return min(low, np.quantile(ridge.min(axis=1), tail)), max(high, np.quantile(ridge.max(axis=1), 1 - tail))
