"""Rank-normalised R-hat and effective sample sizes (Vehtari et al. 2021, Bayesian Analysis 16, 667).

They are computed here for all quantities at once: ArviZ takes longer to import than a fit takes to run, and loops
over a latent model's thousands of events. A test holds these to ArviZ's figures. Arrays are (quantity, chain, draw).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from cytobayes.messages import Message
from cytobayes.model.arrays import Floats

RHAT_LIMIT = 1.01
ESS_LIMIT = 400


@dataclass(frozen=True)
class Diagnostics:
    rhat_max: float
    ess_bulk_min: float
    ess_tail_min: float
    divergences: int

    @property
    def faults(self) -> list[str]:
        rhat, bulk, tail = self.rhat_max, self.ess_bulk_min, self.ess_tail_min
        checks = [
            (rhat <= RHAT_LIMIT, Message("sampling_fault-rhat", rhat=rhat, limit=RHAT_LIMIT)),
            (bulk >= ESS_LIMIT, Message("sampling_fault-bulk_ess", ess=bulk, limit=ESS_LIMIT)),
            (tail >= ESS_LIMIT, Message("sampling_fault-tail_ess", ess=tail, limit=ESS_LIMIT)),
            (self.divergences == 0, Message("sampling_fault-divergences", count=self.divergences)),
        ]
        return [str(fault) for passed, fault in checks if not passed]


def _halves(draws: Floats) -> Floats:
    half = draws.shape[-1] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)


def _normal_scores(draws: Floats) -> Floats:
    flat = draws.reshape(len(draws), -1)
    count = flat.shape[1]
    order = np.argsort(flat, axis=1)
    ordered, place = np.take_along_axis(flat, order, axis=1), np.arange(count)
    # Tied draws, as after a rejected transition, share the mean of their first and last rank.
    new = np.diff(ordered, axis=1, prepend=-np.inf) > 0
    first = np.maximum.accumulate(np.where(new, place, 0), axis=1)
    last = np.minimum.accumulate(np.where(np.roll(new, -1, axis=1), place, count)[:, ::-1], axis=1)[:, ::-1]
    table = ndtri((np.arange(2 * count + 1) / 2 + 1 - 3 / 8) / (count + 1 / 4) % 1)
    scores = np.empty_like(flat)
    np.put_along_axis(scores, order, table[first + last], axis=1)
    return scores.reshape(draws.shape)


def _variances(draws: Floats) -> tuple[Floats, Floats]:
    within = draws.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (1 - 1 / draws.shape[2]) + draws.mean(axis=2).var(axis=1, ddof=1)


def rhat(draws: Floats) -> Floats:
    split = _halves(draws)
    folded = np.abs(split - np.median(split, axis=(1, 2), keepdims=True))
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = [total / within for within, total in (_variances(_normal_scores(part)) for part in (split, folded))]
    return np.sqrt(np.maximum(*ratios))


def _ess(split: Floats) -> Floats:
    _, chains, length = split.shape
    spectrum = np.fft.rfft(split - split.mean(axis=2, keepdims=True), 2 * length)
    covariance = np.fft.irfft((np.abs(spectrum) ** 2).mean(axis=1))[:, :length] / length
    within, total = _variances(split)
    with np.errstate(divide="ignore", invalid="ignore"):
        correlation = 1 - (within[:, None] - covariance) / total[:, None]
    correlation[:, 0] = 1
    # Geyer's initial monotone sequence of sums of pairs, and one more term that steadies antithetic chains.
    even, odd = correlation[:, : length - 3 : 2], correlation[:, 1 : length - 2 : 2]
    pairs = np.minimum.accumulate(even + odd, axis=1)
    count = np.minimum((pairs > 0).sum(axis=1, keepdims=True), pairs.shape[1] - 1)
    kept = np.where(np.arange(pairs.shape[1]) < count, pairs, 0).sum(axis=1)
    time = 2 * kept - 1 + np.take_along_axis(even, count, axis=1)[:, 0].clip(0)
    return chains * length / np.maximum(time, 1 / np.log10(chains * length))


def ess_bulk(draws: Floats) -> Floats:
    return _ess(_normal_scores(_halves(draws)))


def ess_mean(draws: Floats) -> Floats:
    """What the Monte Carlo error of a mean rests on."""
    return _ess(_halves(draws))


def ess_tail(draws: Floats) -> Floats:
    limits = np.quantile(draws, [0.05, 0.95], axis=(1, 2), keepdims=True)
    return np.minimum(*(_ess(_halves(draws <= limit).astype(float)) for limit in limits))


def diagnose(draws: Floats, diverging: Floats) -> Diagnostics:
    """The worst figures over the quantities. A chain that never moved counts as far from converged."""
    worst = float(np.nan_to_num(rhat(draws), nan=99, posinf=99).max())
    bulk, tail = (float(np.nan_to_num(ess(draws)).min()) for ess in (ess_bulk, ess_tail))
    return Diagnostics(worst, bulk, tail, int(diverging.sum()))
