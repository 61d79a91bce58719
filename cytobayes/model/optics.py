"""A simulated instrument with several lasers, and the fluorophores of each bead as each of its detectors sees them.

    F = brightness (c + k_a + (power c + k_a) (volume - 1) + labelling) light loading

A bead has one volume. The detectors of a laser share its `light`, and the labelling noise of the dye that it excites.
Those that see an unevenly loaded dye share its `loading`, whichever lasers they belong to.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cytobayes.model.arrays import Floats
from cytobayes.model.moments import Parameters

_DIMMEST = 0.25  # the brightness of a laser's last detector; its first has 1


@dataclass(frozen=True)
class Laser:
    detectors: int
    cv: float  # of the light that falls on a bead
    shared_labelling: float = 1.0  # of sigma_t2; the rest is each detector's own


@dataclass(frozen=True)
class UnevenDye:
    channels: tuple[str, ...]
    cv: float  # of its amount on a bead, beyond that of the volume


@dataclass(frozen=True)
class Optics:
    lasers: tuple[Laser, ...]
    dyes: tuple[UnevenDye, ...] = ()

    @property
    def brightness(self) -> list[dict[str, float]]:
        """For each laser, its channels' brightness. `L2D1-A` is the first detector of the second laser."""
        return [
            {f"L{i}D{k}-A": float(share) for k, share in enumerate(np.geomspace(1, _DIMMEST, laser.detectors), 1)}
            for i, laser in enumerate(self.lasers, 1)
        ]

    @property
    def channels(self) -> list[str]:
        return [name for laser in self.brightness for name in laser]

    def fluorophores(
        self, truth: Parameters, c: Floats, excess: Floats, rng: np.random.Generator
    ) -> Iterator[tuple[str, float, Floats]]:
        """Each channel, its brightness, and `F` for beads with the label `c` and the volume 1 + `excess`."""
        carried, labelling_sd = c + truth.k_a + (truth.power * c + truth.k_a) * excess, np.sqrt(c * truth.sigma_t2)
        loadings = [(dye.channels, rng.normal(1, dye.cv, c.size)) for dye in self.dyes]
        for laser, channels in zip(self.lasers, self.brightness, strict=True):
            light, shared = rng.normal(1, laser.cv, c.size), rng.normal(0, np.sqrt(laser.shared_labelling), c.size)
            for name, brightness in channels.items():
                labelling = labelling_sd * rng.normal(shared, np.sqrt(1 - laser.shared_labelling))
                loading = np.prod([amount for seen_by, amount in loadings if name in seen_by], axis=0)
                yield name, brightness, brightness * (carried + labelling) * light * loading
