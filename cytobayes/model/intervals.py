"""The one rule for an interval, and the two forms in which a quantity is reported."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from cytobayes.model.arrays import Floats

TAIL = 0.025  # of the probability on each side of an interval
Z = 1.959964  # the normal quantile at 1 - TAIL


def central_interval(draws: Any, axis: int | tuple[int, ...] | None = None) -> Floats:
    """The ends of the central 95 %, along a new first axis."""
    return np.quantile(draws, [TAIL, 1 - TAIL], axis=axis)


@dataclass(frozen=True)
class Estimate:
    """A posterior's mean, SD, median and central 95 % interval."""

    mean: float
    sd: float
    median: float
    lower: float
    upper: float

    @classmethod
    def of(cls, draws: Any) -> Self:
        values = np.asarray(draws, float).ravel()
        lower, median, upper = map(float, np.quantile(values, [TAIL, 0.5, 1 - TAIL]))
        mean, sd = (median, 0.0) if np.ptp(values) == 0 else (float(values.mean()), float(values.std(ddof=1)))
        return cls(mean, sd, median, lower, upper)

    @classmethod
    def normal(cls, mean: float, sd: float) -> Self:
        return cls(float(mean), float(sd), float(mean), float(mean - Z * sd), float(mean + Z * sd))


@dataclass(frozen=True)
class Range:
    """What the data leave open: they allow any value in it, and favour none. An end with no limit is infinite."""

    lower: float
    upper: float = math.inf
