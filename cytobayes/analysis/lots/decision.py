"""The lot verdict: the equivalence decision, from draws of differences and a margin that was fixed beforehand."""

from collections.abc import Collection
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from cytobayes.io.codec import OPTIONAL
from cytobayes.model.arrays import Floats
from cytobayes.model.intervals import Estimate, central_interval

SURE = 0.95

RULE = (
    "A quantity is equivalent when its ratio lies between 1/(1+m) and 1+m, for the margin m, with probability 0.95 or "
    "more; different when its 95 % interval lies wholly outside those limits; and inconclusive otherwise. The lots are "
    "equivalent when all compared peaks lie within the limits together with probability 0.95 or more, and different "
    "when one peak is different. Spread and blank have verdicts of their own, and do not enter this one."
)


class Verdict(StrEnum):
    EQUIVALENT = "equivalent"
    DIFFERENT = "different"
    INCONCLUSIVE = "inconclusive"


@dataclass(frozen=True)
class Decision:
    p_equivalent: float
    verdict: Verdict


def decide(differences: Floats, limit: float) -> Decision:
    """One verdict on all the quantities along the last axis, whose differences may lie within `limit` of zero."""
    draws = differences.reshape(-1, differences.shape[-1])
    inside = float(np.mean((np.abs(draws) <= limit).all(axis=1)))
    lower, upper = central_interval(draws, axis=0)
    if inside >= SURE:
        return Decision(inside, Verdict.EQUIVALENT)
    return Decision(inside, Verdict.DIFFERENT if np.any((lower > limit) | (upper < -limit)) else Verdict.INCONCLUSIVE)


def decide_ratios(ratios: Floats, margin: float) -> Decision:
    return decide(np.log(np.maximum(ratios, 1e-300)), np.log1p(margin))


def decide_lot(channels: Collection[Verdict]) -> Verdict:
    """One channel can make the lots different, and it takes all to make them equivalent."""
    if Verdict.DIFFERENT in channels:
        return Verdict.DIFFERENT
    return Verdict.EQUIVALENT if set(channels) == {Verdict.EQUIVALENT} else Verdict.INCONCLUSIVE


@dataclass(frozen=True)
class Contrast:
    """One quantity of the candidate against the reference's: their ratio, or for the blank their difference."""

    draws: Floats = field(metadata={"stored": False})
    ratio: Estimate | None
    margin: float
    p_equivalent: float | None  # None, with the verdict, where that is withheld
    verdict: Verdict | None
    difference: Estimate | None = field(default=None, metadata=OPTIONAL)
    withheld: str | None = field(default=None, metadata=OPTIONAL | {"key": "reason"})

    @classmethod
    def of_ratio(cls, draws: Floats, margin: float) -> "Contrast":
        return cls(draws, Estimate.of(draws), margin, **vars(decide_ratios(draws[..., None], margin)))

    @property
    def estimate(self) -> Estimate:
        """Of what is judged."""
        return self.difference or self.ratio or Estimate.of(self.draws)
