"""Posterior predictive checks of each peak's mean, SD and shape."""

import math

import numpy as np
import xarray as xr

from cytobayes.model.arrays import Floats
from cytobayes.model.layout import MEAN
from cytobayes.model.model_data import ModelData
from cytobayes.model.peaks import Peak, PeakEvents
from cytobayes.model.quadrature import graded_rule, log_marginals

STATISTICS = ("peak_mean", "peak_sd", "peak_skew", "peak_kurtosis")


def _shape(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Skewness and excess kurtosis, and their SDs for a single event."""
    weights = weights / weights.sum()
    z = values - weights @ values
    z /= math.sqrt(weights @ (z * z)) or 1.0
    square = z * z
    skew, fourth = weights @ (square * z), weights @ (square * square)
    influences = (
        square * z - 3 * z - 1.5 * skew * (square - 1) - skew,
        square * square - 4 * skew * z - 2 * fourth * (square - 1) - fourth,
    )
    return np.array([skew, fourth - 3]), np.sqrt([weights @ (one * one) for one in influences])


def _expected_shape(peak: Peak, sample: PeakEvents, state: Floats | None, log_factor: float) -> tuple[Floats, Floats]:
    """Inside the peak's window: of a normal, or of the full model where its `state` is given."""
    sd = math.sqrt(peak.variance)
    grid = np.linspace(max(sample.window[0], peak.mean - 8 * sd), min(sample.window[1], peak.mean + 8 * sd), 400)
    if state is None:
        return _shape(grid, np.exp(-0.5 * ((grid - peak.mean) / sd) ** 2))
    d = (grid - state[MEAN]) * math.exp(-log_factor / 2)
    return _shape(grid, np.exp(log_marginals(d, state, 1, *graded_rule(48))))


def predictive(
    model: ModelData, theta: Floats, rng: np.random.Generator, full: tuple[Floats, Floats] | None = None
) -> tuple[xr.Dataset, xr.Dataset]:
    """The observed statistics, and one new set for each draw, with new sampling errors and new discrepancies.

    `full` holds the peaks' states and log factors at a central point, where the model is not the approximate one.
    """
    means, variances = model.moments(theta)
    peaks, sizes = model.peaks, model.discrepancies(theta[..., None, :])
    nonlinearity, offset, relative = (sizes.get(name, 0) for name in ("nonlinearity", "offset_error", "variance_error"))
    seen, expected, error = np.full((3, len(peaks), 2), np.nan)
    for i, peak in enumerate(model.members):
        if peak.sample is not None:
            seen[i] = _shape(peak.sample.values, np.ones(len(peak.sample.values)))[0]
            state, log_factor = (full[0][i], full[1][i]) if full else (None, 0.0)
            expected[i], single = _expected_shape(peak, peak.sample, state, log_factor)
            error[i] = single / math.sqrt(len(peak.sample.values))
    noise = rng.standard_normal((4, *means.shape))
    again = (
        means + noise[0] * np.sqrt(variances * (1 / peaks["n_mean"] + offset**2) + (nonlinearity * means) ** 2),
        np.sqrt(variances * np.exp(noise[1] * np.sqrt(2 / peaks["n_variance"] + relative**2))),
        expected[:, 0] + noise[2] * error[:, 0],
        expected[:, 1] + noise[3] * error[:, 1],
    )
    coords = {
        "peak": model.member_at,
        "peak_run": ("peak", [peak.run for peak in model.members]),
        "peak_population": ("peak", [-1 if peak.population is None else peak.population for peak in model.members]),
    }
    observed = (peaks["mean"], np.sqrt(peaks["variance"]), seen[:, 0], seen[:, 1])
    counts = {"chain": np.arange(theta.shape[0]), "draw": np.arange(theta.shape[1])}
    return (
        xr.Dataset({name: ("peak", v) for name, v in zip(STATISTICS, observed, strict=True)}, coords).sortby("peak"),
        xr.Dataset(
            {name: (("chain", "draw", "peak"), v) for name, v in zip(STATISTICS, again, strict=True)}, coords | counts
        ).sortby("peak"),
    )


def residuals(observed: xr.Dataset, again: xr.Dataset, name: str) -> tuple[Floats, Floats]:
    """Each peak's statistic less its predictive mean, and the same in predictive SDs."""
    draws = again[name].values.reshape(-1, again.sizes["peak"])
    gap = observed[name].values - draws.mean(axis=0)
    return gap, gap / draws.std(axis=0)
