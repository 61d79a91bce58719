"""Whether two sets of draws come from one posterior."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from cytobayes.inference.diagnostics import ess_mean
from cytobayes.model.arrays import Floats

# Monte Carlo errors. A fit has some hundreds of comparisons, and each error is itself estimated.
LIMIT = 5.0
_CUTS = (0.025, 0.1, 0.5, 0.9, 0.975)
_RIDGE_ERROR = 0.03  # of an end of the ridge, as a share of its length
_OUTERMOST = 0.005  # of the draws; half of their span is about the error of the 0.1 % quantile


def _gap(one: Floats, other: Floats) -> float:
    """Between two means. Heavy tails inflate the error as much as the gap, so this then finds little."""
    variance = sum(draws.var() / np.nan_to_num(ess_mean(draws[None])[0], nan=draws.size) for draws in (one, other))
    return float(abs(one.mean() - other.mean()) / np.sqrt(variance))


def distance(one: Floats, other: Floats) -> float:
    """The largest gap between two distribution functions at five quantiles, or between their means or variances.

    It is in Monte Carlo errors. Arrays are (chain, draw).
    """
    if np.isnan(one).all() and np.isnan(other).all():  # the shape of a peak whose events are not known
        return 0.0
    if not np.ptp(one) or not np.ptp(other):  # a fixed value has no error
        return 0.0 if np.allclose(one.mean(), other, rtol=1e-9, atol=0) else np.inf
    worst = max(_gap(one, other), _gap(*((draws - draws.mean()) ** 2 for draws in (one, other))))
    for share, cut in zip(_CUTS, np.quantile(np.concatenate([one.ravel(), other.ravel()]), _CUTS), strict=True):
        below = [(draws <= cut).astype(float) for draws in (one, other)]
        sizes = [np.nan_to_num(ess_mean(x[None])[0], nan=x.size) for x in below]
        error = np.sqrt(share * (1 - share) * sum(1 / size for size in sizes))
        worst = max(worst, abs(below[0].mean() - below[1].mean()) / error)
    return worst


def _scalars(one: xr.Dataset, other: xr.Dataset) -> Iterator[tuple[str, Floats, Floats | None]]:
    """Each scalar of `one` with its draws, and those at the same place in `other` if it has that place."""
    for name, values in one.data_vars.items():
        if "event" in values.dims:
            continue
        if name not in other or other[name].shape[2:] != values.shape[2:]:
            yield str(name), values.values, None
            continue
        for at in np.ndindex(values.shape[2:]):
            labels = [str(values[dim].values[i]) for dim, i in zip(values.dims[2:], at, strict=True)]
            title = f"{name}[{', '.join(labels)}]" if labels else str(name)
            yield title, values.values[:, :, *at], other[name].values[:, :, *at]


def distances(one: xr.Dataset, other: xr.Dataset) -> Iterator[tuple[str, float]]:
    """For groups over (chain, draw)."""
    for title, ours, theirs in _scalars(one, other):
        yield title, np.inf if theirs is None else distance(ours, theirs)


def ridge_distances(one: xr.Dataset, other: xr.Dataset, drawn: xr.Dataset) -> Iterator[tuple[str, float]]:
    """For groups over (sample, position): the gap between the limits that they give, in the limits' errors.

    `drawn` is the posterior of `other`. A share that the data limit is swept only as far as its outermost draws went,
    so a limit that it sets is as uncertain as they are.
    """
    posterior = {title: draws for title, draws, _ in _scalars(drawn, drawn)}
    for title, ours, theirs in _scalars(one, other):
        if theirs is None:
            yield title, np.inf
            continue
        worst = 0.0
        for end, tail in ((np.min, 0.025), (np.max, 0.975)):
            ends = end(ours, axis=1), end(theirs, axis=1)
            # The share of the samples beyond a quantile has a binomial error.
            reach = np.sqrt(2 * tail * (1 - tail) / min(map(len, ends)))
            of_quantile = np.mean(
                [np.ptp(np.quantile(x, np.clip([tail - reach, tail + reach], 0, 1))) / 2 for x in ends]
            )
            of_sweep = _RIDGE_ERROR * np.median(np.ptp(theirs, axis=1))
            if title in posterior and np.ptp(theirs, axis=1).max() > 0.1 * np.ptp(theirs):
                outermost = [0, _OUTERMOST] if tail < 0.5 else [1 - _OUTERMOST, 1]
                of_sweep = max(of_sweep, np.ptp(np.quantile(posterior[title], outermost)) / 2)
            error = np.hypot(of_quantile, of_sweep)
            gap = abs(np.quantile(ends[0], tail) - np.quantile(ends[1], tail))
            worst = max(worst, gap / (error + 1e-9 * np.abs(theirs).mean() + 1e-300))
        yield title, float(worst)
