"""The one rule for a status: whether the data decide a quantity, or only limit it.

A quantity is identified if nothing but the data decides it, and its 95 % interval is narrow. Otherwise it is given as
the range that it takes over the whole ridge: bounded if that has an upper limit, and unidentified if not. A parameter
has a prior of its own to be held against. A quantity derived from the parameters is moved along the ridge instead.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

import numpy as np
import xarray as xr

from cytobayes.inference.diagnostics import ess_mean
from cytobayes.inference.quantities import by_name
from cytobayes.inference.ridge import as_share, loose_shares, open_range
from cytobayes.model.arrays import Floats
from cytobayes.model.identifiability import determined
from cytobayes.model.intervals import TAIL, Estimate, Range, central_interval
from cytobayes.model.model_data import ModelData, log_prior
from cytobayes.model.names import Name

WIDEST = 2.5  # ratio of the ends of a narrow interval, for a quantity that cannot be negative
WIDEST_SHARE = 25.0  # its length for a share, in percentage points

# For a parameter.
_CONTRACTION = 0.5  # its posterior's interquartile range, over its prior's
_PRIOR_SHARE = 0.3  # of its posterior variance that shares left to the prior may explain
_PRIOR_PULL = 1.0  # SDs by which it may move when the prior is squared; a neighbour at its limit pulls by about a half
_UNBOUNDED = 100  # an upper limit this many times the median is the prior's and not the data's

# For a derived quantity.
_MOVED = 0.5  # SDs from one end of the ridge to the other; a 95 % interval then still covers 94 % at either end
_RUNAWAY = 8.0  # an end of the ridge this far beyond the posterior is where the sweep stopped, not a limit
_ZERO = 3e-4  # of a range's top. The ridge is swept to just short of its ends, so an end at zero is a tiny number.
HUGE = 1e100  # stands for infinity, which quantiles and variances cannot take


class Status(StrEnum):
    FIXED = "fixed"
    IDENTIFIED = "identified"
    BOUNDED = "bounded"
    UNIDENTIFIED = "unidentified"

    @property
    def is_open(self) -> bool:
        return self in (Status.BOUNDED, Status.UNIDENTIFIED)


@dataclass(frozen=True)
class Quantity:
    """A quantity as it is reported: an estimate, or the range if its status is open."""

    status: Status
    figure: Estimate | Range
    draws: Floats  # (chain, draw)

    def as_json(self) -> dict[str, Any]:
        entry = {**vars(Estimate.of(self.draws)), "status": self.status}
        return entry | {"range": self.figure} if isinstance(self.figure, Range) else entry


def monte_carlo_error(draws: Floats) -> float:
    """Of the mean of (chain, draw) values: their SD over the root of their effective number."""
    draws = np.clip(draws, -HUGE, HUGE)
    return float(draws.std(ddof=1) / np.sqrt(ess_mean(draws[None])[0])) if np.ptp(draws) else 0.0


def is_narrow(lower: Any, upper: Any) -> Any:
    """Whether an interval lies to one side of zero, with its ends within a factor of `WIDEST`."""
    return (lower * upper >= 0) & (np.maximum(-lower, upper) <= WIDEST * np.minimum(np.abs(lower), np.abs(upper)))


def moves_along_ridge(ridge: Floats, sds: float = _MOVED) -> Any:
    """Whether the ridge's ends lie over `sds` SDs apart. `ridge` is (sample, position, ...)."""
    middle = ridge.mean(axis=1)
    sd = np.ptp(np.quantile(middle, [0.16, 0.84], axis=0), axis=0) / 2
    return np.median(np.ptp(ridge, axis=1), axis=0) > sds * sd + 1e-9 * np.abs(np.median(middle, axis=0))


def _status(constant: Any, decided: Any, endless: Any) -> Any:
    choices = [Status.UNIDENTIFIED, Status.BOUNDED, Status.FIXED]
    return np.select([endless, np.logical_not(decided), constant], choices, Status.IDENTIFIED)


def _learned(posterior: Floats, prior: Floats, shares: Floats, log_priors: Floats, signed: bool) -> bool:
    """Whether the data, and not the prior or a mere limit, decided a parameter.

    Raising the prior to the power 1 + t moves a posterior mean by t Cov(parameter, log prior), to first order.
    """
    if not signed:
        if not is_narrow(*central_interval(np.maximum(posterior, 1e-300))):
            return False
        posterior, prior = (np.log(np.maximum(values, 1e-300)) for values in (posterior, prior))
    standard = (posterior - posterior.mean()) / posterior.std()
    pull = abs(np.mean(standard * (log_priors - log_priors.mean())))
    after, before = (np.ptp(np.quantile(values, [0.25, 0.75])) for values in (posterior, prior))
    columns = np.column_stack([np.ones(len(standard)), shares, shares**2])
    unexplained = (standard - columns @ np.linalg.lstsq(columns, standard, rcond=None)[0]).var()
    return bool(after < _CONTRACTION * before and pull < _PRIOR_PULL and 1 - unexplained < _PRIOR_SHARE)


def with_statuses(posterior: xr.Dataset, statuses: Mapping[Name, Status]) -> xr.Dataset:
    """With the attribute `status` on each parameter; `c` has one word for each population."""
    words: dict[str, list[str]] = {}
    for name, status in statuses.items():
        words.setdefault(name.symbol, []).append(status)
    return posterior.assign({key: posterior[key].assign_attrs(status=" ".join(own)) for key, own in words.items()})


def parameter_range(name: Name, posterior: Floats, ridge: Floats) -> Range:
    low, high = map(float, open_range(posterior, ridge))
    median = float(np.median(posterior))
    endless = name.symbol != "blank" and high > _UNBOUNDED * median
    return Range(0.0 if 0 < low < median / _UNBOUNDED else low, np.inf if endless else high)


def parameter_statuses(
    data: ModelData, draws: Floats, groups: Mapping[str, xr.Dataset], doubted: bool = False
) -> dict[Name, Status]:
    """`draws` and `groups` (posterior, prior, ridge) are the approximate model's.

    Where an outside value is `doubted`, it bends every term of the variance, so none is called identified.
    """
    by_design = determined(data.design)
    if doubted:
        by_design = determined(replace(data.design, outside=frozenset())) & {"c", "blank"}
    shares, log_priors = as_share(draws[:, loose_shares(data, draws)]), log_prior(draws).sum(axis=1)
    posterior, prior, ridge = (by_name(groups[name]) for name in ("posterior", "prior", "ridge"))
    statuses = {}
    for name, values in posterior.items():
        values, signed = values.ravel(), name.symbol == "blank"
        constant = np.ptp(values) <= 1e-12 * np.abs(values).max()
        possible = name.symbol in by_design and name.population in (None, *data.level_at)
        decided = constant or (possible and _learned(values, prior[name].ravel(), shares, log_priors, signed))
        endless = not decided and parameter_range(name, values, ridge[name]).upper == np.inf
        statuses[name] = Status(_status(constant, decided, endless).item())
    return statuses


def derived_status(posterior: Floats, ridge: Floats, signed: bool, share: bool, doubted: bool) -> tuple[Any, ...]:
    """The status, and the two ends of the 95 % interval or else of the range, for each element of the last axes.

    Zero is a value like any other for a `signed` quantity. A `share` is in per cent. A `doubted` quantity rests on
    something that is open.
    """
    posterior, ridge = (np.nan_to_num(v, nan=HUGE, posinf=HUGE, neginf=-HUGE) for v in (posterior, ridge))
    low, median, high = np.quantile(posterior, [TAIL, 0.5, 1 - TAIL], axis=(0, 1))
    bottom = np.minimum(low, np.quantile(ridge.min(axis=1), TAIL, axis=0))
    top = np.maximum(high, np.quantile(ridge.max(axis=1), 1 - TAIL, axis=0))
    infinite = HUGE / 1e9  # a quantile may lie between a number and HUGE
    decided = ~moves_along_ridge(ridge) & (bottom >= -infinite) & (not doubted)
    endless = top > infinite
    if not signed:
        decided &= is_narrow(low, high)
    if share:
        decided &= high - low <= WIDEST_SHARE
    elif not signed:
        endless |= top > _RUNAWAY * np.maximum(np.abs(low), np.abs(high))
    if not signed:
        bottom = np.where((bottom > 0) & (bottom < np.where(endless, low / _RUNAWAY, _ZERO * top)), 0.0, bottom)
    ends = np.where(decided & ~endless, [low, high], [bottom, np.where(endless, np.inf, top)])
    lower, upper = np.where(np.abs(ends) > infinite, np.copysign(np.inf, ends), ends)
    return _status(top - bottom <= 1e-9 * np.abs(median), decided, endless), lower, upper
