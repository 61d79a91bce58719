"""Events drawn from the full model."""

import numpy as np

from cytobayes.model.arrays import Floats
from cytobayes.model.moments import Parameters


def draw_fluorophores(truth: Parameters, c: Floats, rng: np.random.Generator) -> Floats:
    """The fluorophores on one bead, for each entry of `c`."""
    return rng.normal(c + truth.k_a, np.sqrt(truth.own_variance(c)))


def illuminate(truth: Parameters, fluorophores: Floats, rng: np.random.Generator) -> Floats:
    """Each particle as its own path through the beam lights it. Even light takes no random number."""
    if not truth.unevenness:
        return fluorophores
    return fluorophores * rng.normal(1, np.sqrt(truth.unevenness), np.shape(fluorophores))


def draw_signal(truth: Parameters, fluorophores: Floats, gain: float, rng: np.random.Generator) -> Floats:
    """What the detector reports for each `F` as it was lit, or for the light of an LED."""
    shot = truth.sigma_s2 * np.maximum(fluorophores + truth.B, 0)
    return rng.normal(gain * (fluorophores + truth.B_mean), np.sqrt(gain**2 * shot + truth.omega))
