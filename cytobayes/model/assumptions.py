"""What the user tells the model besides the data."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from cytobayes.model.moments import LABEL_POWER, Baseline, Labelling

PAPER_PARAMETERS = ("k_a", "B", "sigma_v2", "sigma_t2", "sigma_s2", "omega")


@dataclass(frozen=True)
class PriorInterval:
    """The central 95 % of a prior."""

    lower: float
    upper: float


@dataclass(frozen=True)
class Outside:
    """A parameter's value from another measurement, with its standard uncertainty; 0 fixes it."""

    value: float
    sd: float = 0.0

    @property
    def pinned(self) -> bool:
        """Known so well that, as a share of something else, it would be a needle for the sampler."""
        return self.sd <= 0.02 * self.value


@dataclass(frozen=True)
class Assumptions:
    baseline: Baseline = "unknown"
    labelling: Labelling = "volume"
    strict: bool = False
    priors: Mapping[str, PriorInterval] = field(default_factory=dict)
    outside: Mapping[str, Outside] = field(default_factory=dict)  # of `PAPER_PARAMETERS`, which the likelihood has
    illumination: Outside | None = None

    @property
    def power(self) -> float:
        return LABEL_POWER[self.labelling]

    @property
    def known_illumination(self) -> Outside | None:
        """As it was given, or the paper's zero in a strict fit. None leaves it open."""
        return self.illumination or (Outside(0.0) if self.strict else None)
