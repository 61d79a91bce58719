"""Many mixtures of normals at once: one a row, with its components along the row."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from cytobayes.model.arrays import Floats
from cytobayes.model.intervals import TAIL

_TOLERANCE = 1e-3  # the last Newton step, in SDs of the mixture
_MOST_STEPS = 60


@dataclass(frozen=True)
class Mixtures:
    """A distribution on a grid, with each point blurred by an independent normal error."""

    weight: Floats  # each row sums to 1
    centre: Floats
    variance: Floats
    cell: Floats  # the grid's spacing

    def moments(self) -> tuple[Floats, Floats]:
        """Mean and variance."""
        mean = np.sum(self.weight * self.centre, axis=1)
        return mean, np.sum(self.weight * ((self.centre - mean[:, None]) ** 2 + self.variance), axis=1)

    def _widths(self) -> Floats:
        # Points blurred by less than half a cell would give a distribution function with steps.
        return np.sqrt(np.maximum(self.variance, self.cell**2 / 4)) + 1e-300

    def above(self, value: float) -> Floats:
        return np.clip(np.sum(self.weight * ndtr((self.centre - value) / self._widths()), axis=1), 0, 1)

    def limits(self) -> tuple[Floats, Floats]:
        """The central 95 %."""
        return self._quantile(TAIL), self._quantile(1 - TAIL)

    def _quantile(self, share: float) -> Floats:
        """Newton's method, which halves a bracket wherever a step would leave it."""
        widths = self._widths()
        mean, variance = self.moments()
        sd = np.sqrt(variance + np.sum(self.weight * self.cell**2, axis=1) / 4)
        reach = sd / np.sqrt(min(share, 1 - share))  # Chebyshev's bound
        low, high, at = mean - reach, mean + reach, mean + ndtri(share) * sd
        rows = np.arange(len(at))
        for _ in range(_MOST_STEPS):
            z = (at[rows, None] - self.centre[rows]) / widths[rows]
            excess = np.sum(self.weight[rows] * ndtr(z), axis=1) - share
            density = np.sum(self.weight[rows] * np.exp(-0.5 * np.minimum(np.abs(z), 30) ** 2) / widths[rows], axis=1)
            low[rows], high[rows] = np.where(excess < 0, (at[rows], high[rows]), (low[rows], at[rows]))
            step = -excess * np.sqrt(2 * np.pi) / density
            inside = (at[rows] + step >= low[rows]) & (at[rows] + step <= high[rows])
            step = np.where(inside, step, (low[rows] + high[rows]) / 2 - at[rows])
            at[rows] += step
            rows = rows[np.abs(step) > _TOLERANCE * sd[rows]]
            if not rows.size:
                break
        return at
