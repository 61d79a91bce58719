"""The model's parameters, and the moments of a peak that follow from them.

    F     ~ Normal(mean = c + k_a,         variance = (power c + k_a)^2 sigma_v2 + c sigma_t2)
    X | F ~ Normal(mean = G (F + B_mean),  variance = G^2 sigma_s2 (F + B) + omega)

The paper has power = 1 and B_mean = B, and puts all of sigma_v2 down to the bead's volume. But its path through the
beam multiplies its light too, and `illumination` is that share of sigma_v2. So the F above is the bead as it was lit,
and no mean or variance of a peak depends on the share. The fluorophores that the bead carries vary less:

    own variance = (1 - illumination) (power c + k_a)^2 sigma_v2 + c sigma_t2

The formulas use arithmetic alone, so they take numbers, NumPy arrays and xarray objects alike.
"""

from dataclasses import dataclass
from typing import Any, Literal

Baseline = Literal["unknown", "kept", "restored"]
Labelling = Literal["volume", "surface"]

# The label on a bead grows as its volume to this power.
LABEL_POWER: dict[str, float] = {"volume": 1.0, "surface": 2 / 3}


@dataclass(frozen=True)
class Parameters:
    """A bead lot on an instrument, per unit of gain. `B_mean` is the part of `B` that is left in the mean."""

    k_a: Any
    B: Any
    B_mean: Any
    sigma_v2: Any
    sigma_t2: Any
    sigma_s2: Any
    omega: Any
    power: float = 1.0
    illumination: Any = 0.0

    @property
    def blank(self) -> Any:
        return self.B_mean + self.k_a

    @property
    def quadratic(self) -> Any:
        return self.power**2 * self.sigma_v2

    @property
    def volume_variance(self) -> Any:
        """Of a bead's volume over the mean volume."""
        return self.sigma_v2 * (1 - self.illumination)

    @property
    def unevenness(self) -> Any:
        """The relative variance of the light that falls on a particle: its share of a bright peak's CV squared."""
        return self.illumination * self.quadratic

    @property
    def linear(self) -> Any:
        return self.sigma_s2 + self.sigma_t2 + 2 * self.power * self.k_a * self.sigma_v2

    @property
    def floor(self) -> Any:
        return self.k_a**2 * self.sigma_v2 + self.sigma_s2 * (self.k_a + self.B)

    def bead_variance(self, c: Any) -> Any:
        """The variance of `F`, as it was lit, in a population with label `c`."""
        return (self.power * c + self.k_a) ** 2 * self.sigma_v2 + c * self.sigma_t2

    def own_variance(self, c: Any) -> Any:
        """The part of `bead_variance` that the beads would keep under even light."""
        return (self.power * c + self.k_a) ** 2 * self.volume_variance + c * self.sigma_t2

    def mean(self, c: Any, gain: Any) -> Any:
        return gain * (self.blank + c)

    def variance(self, c: Any, gain: Any) -> Any:
        """A peak's variance, G^2 (Var(F) + sigma_s2 (c + k_a + B)) + omega, in powers of `c`."""
        return gain**2 * (self.quadratic * c**2 + self.linear * c + self.floor) + self.omega

    def variance_terms(self, c: Any, gain: Any) -> dict[str, Any]:
        """`variance` by source. A bead's autofluorescence counts as background: the blank has it too."""
        proportional = gain**2 * (self.power * c + self.k_a) ** 2 * self.sigma_v2
        return {
            "volume": proportional * (1 - self.illumination),
            "illumination": proportional * self.illumination,
            "labelling": gain**2 * c * self.sigma_t2,
            "shot_signal": gain**2 * c * self.sigma_s2,
            "shot_background": gain**2 * (self.B + self.k_a) * self.sigma_s2,
            "electronic": self.omega + 0 * gain,
        }

    def skew(self, c: Any, gain: Any) -> Any:
        """The full model's skewness, 3 sigma_s2 Var(F) / (variance / G^2)^1.5, where `F + B` stays positive."""
        return 3 * self.sigma_s2 * self.bead_variance(c) / (self.variance(c, gain) / gain**2) ** 1.5

    def background(self, gain: Any) -> tuple[Any, Any]:
        """Mean and variance of a run without beads."""
        return gain * self.B_mean, gain**2 * self.sigma_s2 * self.B + self.omega

    def coefficients(self, gain: Any) -> tuple[Any, Any, Any]:
        """`c0`, `c1`, `c2` of variance = c0 + c1 M + c2 M^2 at a run's measured mean M, as flowQB reports them."""
        c0 = self.variance(-self.blank, gain)
        return c0, gain * (self.linear - 2 * self.quadratic * self.blank), self.quadratic + 0 * gain
