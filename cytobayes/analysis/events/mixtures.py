"""Many mixtures of normals at once: one a row, with its components along the row."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from cytobayes.model.arrays import Floats, Ints
from cytobayes.model.intervals import TAIL

_TOLERANCE = 1e-3  # the last Newton step, in SDs of the mixture
_MOST_STEPS = 60


@dataclass(frozen=True)
class Mixtures:
    """A distribution on a grid, with each point blurred by an independent normal error.

    `relative` is the variance of a further error, in proportion to the true value's height above `zero`. Its size is
    that at the value t which is being tested, so the limits are exact for it, and the mean is left unbiased:

        P(value < t) = sum of weight * Phi((t - centre) / sqrt(variance + relative (t - zero)^2))
    """

    weight: Floats  # each row sums to 1
    centre: Floats
    variance: Floats
    cell: Floats  # the grid's spacing
    relative: float = 0.0
    zero: float = 0.0

    def moments(self) -> tuple[Floats, Floats]:
        """Mean and variance."""
        mean = np.sum(self.weight * self.centre, axis=1)
        blur = self.variance + self.relative * (self.centre - self.zero) ** 2
        return mean, np.sum(self.weight * ((self.centre - mean[:, None]) ** 2 + blur), axis=1)

    def _widths(self, at: Floats | float, rows: Ints | slice = slice(None)) -> Floats:
        variance = np.broadcast_to(self.variance, self.centre.shape)[rows] + self.relative * (at - self.zero) ** 2
        # Points blurred by less than half a cell would give a distribution function with steps.
        return np.sqrt(np.maximum(variance, self.cell[rows] ** 2 / 4)) + 1e-300

    def above(self, value: float) -> Floats:
        return np.clip(np.sum(self.weight * ndtr((self.centre - value) / self._widths(value)), axis=1), 0, 1)

    def limits(self) -> tuple[Floats, Floats]:
        """The central 95 %."""
        return self._quantile(TAIL), self._quantile(1 - TAIL)

    def _quantile(self, share: float) -> Floats:
        """Newton's method, which halves a bracket wherever a step would leave it."""
        mean, variance = self.moments()
        sd = np.sqrt(variance + np.sum(self.weight * self.cell**2, axis=1) / 4)
        reach = sd / np.sqrt(min(share, 1 - share))  # Chebyshev's bound
        low, high, at = mean - reach, mean + reach, mean + ndtri(share) * sd
        rows = np.arange(len(at))
        for _ in range(_MOST_STEPS):
            widths = self._widths(at[rows, None], rows)
            z = (at[rows, None] - self.centre[rows]) / widths
            excess = np.sum(self.weight[rows] * ndtr(z), axis=1) - share
            z = z.clip(-30, 30)
            rate = np.maximum(1 - z * self.relative * (at[rows, None] - self.zero) / widths, 0.1) / widths  # dz / dt
            density = np.sum(self.weight[rows] * np.exp(-0.5 * z**2) * rate, axis=1)
            low[rows], high[rows] = np.where(excess < 0, (at[rows], high[rows]), (low[rows], at[rows]))
            step = -excess * np.sqrt(2 * np.pi) / density
            inside = (at[rows] + step >= low[rows]) & (at[rows] + step <= high[rows])
            step = np.where(inside, step, (low[rows] + high[rows]) / 2 - at[rows])
            at[rows] += step
            rows = rows[np.abs(step) > _TOLERANCE * sd[rows]]
            if not rows.size:
                break
        return at
