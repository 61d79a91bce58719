"""Particles that carry several dyes, as a simulated instrument records them.

    X[d] = (autofluorescence[d] + sum over k of amount[k] spillover[k, d]) light[laser of d] + detector noise

The lasers and the detectors' noise are those with which `acquisition.simulate_run` records beads.
"""

from collections.abc import Sequence

import numpy as np

from cytobayes.model.arrays import Floats
from cytobayes.model.moments import Parameters
from cytobayes.model.simulation import draw_signal

_SIZE_CV = 0.25  # of a cell's size, which its scatter and its autofluorescence follow
_BEAD_CV = 0.02


def simulate_particles(
    truth: Parameters,
    beams: Sequence[tuple[Sequence[str], float]],
    spillover: Floats,
    amounts: Floats,
    rng: np.random.Generator,
    *,
    autofluorescence: Floats | float = 0.0,
    beads: bool = False,
    ceiling: float = 262144,
) -> dict[str, Floats]:
    """The columns of a run at a gain of 1, of cells or of `beads`. `amounts` is (event, dye).

    Each of the `beams` is the channels that one laser lights, and the CV of its light.
    """
    count, spread = len(amounts), _BEAD_CV if beads else _SIZE_CV
    size = rng.lognormal(0, spread, count)
    light = np.hstack([np.tile(rng.normal(1, cv, (count, 1)), len(names)) for names, cv in beams])
    channels = [name for names, _ in beams for name in names]
    emitted = (size[:, None] * autofluorescence + amounts @ spillover) * light
    columns = {
        "FSC-A": ceiling / 4 * size ** (2 / 3) * rng.lognormal(0, spread / 2, count),
        "SSC-A": ceiling / 8 * size * rng.lognormal(0, spread, count),
        **{name: draw_signal(truth, own, 1.0, rng) for name, own in zip(channels, emitted.T, strict=True)},
    }
    return {"Time": np.arange(count, dtype=float)} | {name: x.clip(max=ceiling - 1) for name, x in columns.items()}
