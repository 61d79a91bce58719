"""One coefficient of y = a + b x + q x^2 over the peaks of each run, pooled over runs, for many series at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from cytobayes.beads.covariance import BLOCKS
from cytobayes.model.arrays import Floats

FEWEST_PEAKS = 4  # one more than the coefficients, so that a misfit can show
_QUANTILES = 2000


@dataclass(frozen=True)
class Coefficient:
    """Where a series has too few peaks, all its entries are 0."""

    blocks: Floats  # (block, ...): the estimate from each block of events
    precision: Floats  # of their mean, if the peaks are normal
    chi_square: Floats
    freedom: Floats

    @property
    def value(self) -> Floats:
        return self.blocks.mean(axis=0)

    @property
    def misfit(self) -> Floats:
        """Chi-square for each degree of freedom."""
        return self.chi_square / np.maximum(self.freedom, 1)


def fit_quadratic(x: Floats, y: Floats, precision: Floats, power: int) -> Coefficient:
    """The coefficient of x^`power`, by weighted least squares.

    `x` and `precision` are (peak, ...), and `y` is (block, peak, ...). A peak with no precision is not used.
    """
    count = (precision > 0).sum(axis=0)
    enough = count >= FEWEST_PEAKS
    root, design = np.sqrt(precision * enough), x[..., None] ** np.arange(3)
    weighted = np.moveaxis(design * root[..., None], 0, -2)
    norms = np.linalg.norm(weighted, axis=-2)[..., None]
    norms[norms == 0] = 1
    solver = np.linalg.pinv(weighted / norms.swapaxes(-1, -2)) / norms  # (..., coefficient, peak)
    fitted = np.einsum("...cp,p...->...c", solver, root * y.mean(axis=0))
    residual = root * (y.mean(axis=0) - (design * fitted).sum(axis=-1))
    variance = (solver[..., power, :] ** 2).sum(axis=-1)
    return Coefficient(
        np.einsum("p...,kp...->k...", np.moveaxis(solver[..., power, :], -1, 0) * root, y),
        np.divide(1, variance, out=np.zeros(variance.shape), where=enough),
        (residual**2).sum(axis=0),
        (count - 3.0) * enough,
    )


def pooled(runs: Sequence[Coefficient]) -> Coefficient:
    """Their mean, weighted by precision. What they differ by adds to the misfit."""
    precision = np.sum([run.precision for run in runs], axis=0)
    blocks = np.sum([run.blocks * run.precision for run in runs], axis=0) / np.where(precision > 0, precision, 1)
    between = [run.precision * (run.value - blocks.mean(axis=0)) ** 2 for run in runs]
    chi_square = np.sum([*between, *(run.chi_square for run in runs)], axis=0)
    freedom = np.sum([run.freedom + (run.precision > 0) for run in runs], axis=0) - (precision > 0)
    return Coefficient(blocks, precision, chi_square, freedom)


def standard_error(blocks: Floats, misfit: Floats | float = 1.0) -> Floats:
    """Of the mean of the blocks. Where the curve misses the peaks by more than chance, it grows in proportion."""
    return np.sqrt(blocks.var(axis=0, ddof=1) / BLOCKS * np.maximum(misfit, 1))


def student_quantiles(count: int = _QUANTILES) -> Floats:
    """Evenly spaced in probability: the error of a mean of blocks, in standard errors."""
    return stdtrit(BLOCKS - 1, (np.arange(count) + 0.5) / count)
