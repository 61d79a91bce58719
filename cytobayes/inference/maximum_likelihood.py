"""The maximum-likelihood estimate."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from cytobayes.errors import InputError
from cytobayes.inference.mode import find_mode
from cytobayes.inference.quantities import SCALARS
from cytobayes.model.arrays import Floats
from cytobayes.model.assumptions import Assumptions
from cytobayes.model.identifiability import determined
from cytobayes.model.model_data import build, log_prior
from cytobayes.model.names import Name
from cytobayes.model.peaks import PeakSet

# This much of the prior stays, to pick one point of a flat ridge; it moves the others by less than 1e-4 of their error.
_TIE_BREAK = 1e-4


@dataclass(frozen=True)
class PointEstimate:
    parameters: Mapping[str, float]
    gains: Mapping[str, float]
    arbitrary: tuple[str, ...]  # parameters for which other values fit exactly as well
    log_likelihood: float  # unweighted; of the events, where they came from a labelled table


def point_estimate(peak_set: PeakSet, assumed: Assumptions, weights: Mapping[int, float]) -> PointEstimate:
    if not all(np.isfinite(weight) and weight > 0 for weight in weights.values()):
        raise InputError.of("bad_weight", "weights")
    model = build(peak_set, assumed)
    peaks = model.peaks.copy()
    for name in ("n_mean", "n_variance"):
        peaks[name] *= [weights.get(-1 if peak.population is None else peak.population, 1.0) for peak in model.members]
    weighted = replace(model, peaks=peaks)

    def likelihood(theta: Floats) -> tuple[float, Floats]:
        value, gradient = weighted.log_density(theta)
        return value - (1 - _TIE_BREAK) * log_prior(theta).sum(), gradient + (1 - _TIE_BREAK) * np.tanh(theta / 2)

    theta = find_mode(likelihood, model.start, least=_TIE_BREAK, tolerance=1e-6).origin
    p, c, gains = model.unpack(theta)
    values = {Name("c", j): label for j, label in c.items() if j} | {Name(name): getattr(p, name) for name in SCALARS}
    ruled = determined(model.design)
    constant = -0.5 * model.peaks["n_variance"] @ (1 + np.log(2 * np.pi * model.peaks["variance"]))
    return PointEstimate(
        {str(name): float(value) for name, value in values.items()},
        {name: float(gain) for name, gain in gains.items()},
        tuple(str(name) for name in values if name.symbol not in ruled),
        float(model.log_density(theta)[0] - log_prior(theta).sum() + constant),
    )
