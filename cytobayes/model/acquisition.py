"""A bead file as a cytometer would record it: scatter, several colours, doublets, debris and a ceiling."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType

import numpy as np

from cytobayes.model.arrays import Floats
from cytobayes.model.moments import Parameters
from cytobayes.model.optics import Optics
from cytobayes.model.simulation import draw_signal, illuminate

# The label's brightness in the other channels, relative to the modelled one.
_OTHERS: Mapping[str, float] = MappingProxyType({"PE-A": 0.6, "Pacific Blue-A": 2.5, "APC-A": 0.2})
_EVENTS_PER_SECOND = 500.0
_TICKS_PER_SECOND = 100.0


def simulate_run(
    truth: Parameters,
    c: Sequence[float],
    gain: float,
    events_per_peak: int,
    rng: np.random.Generator,
    *,
    doublets: float = 0.03,
    debris: float = 0.1,
    ceiling: float = 262144,
    nonlinearity: float = 0.0,
    others: Mapping[str, float] = _OTHERS,
    optics: Optics | None = None,
) -> dict[str, Floats]:
    """The columns of one run, in time order; `Time` is in hundredths of a second.

    Single beads follow the full model in `FITC-A`. `c` includes 0 for a blank. `doublets` and `debris` are further
    events for each single bead, and `nonlinearity` is the SD of a relative error on each population's mean. Values
    stop at `ceiling - 1`. A bead has one volume, and each colour has a beam of its own. With `optics`, the colours
    are its detectors instead.
    """
    levels = np.asarray(c, float)
    singles = levels.size * events_per_peak
    pairs, specks = round(doublets * singles), round(debris * singles)
    population = np.concatenate([np.arange(singles) % levels.size, rng.integers(levels.size, size=2 * pairs)])
    label = levels[population]
    excess = rng.normal(0, np.sqrt(truth.volume_variance), label.size)  # volume - 1
    size = rng.lognormal(-2.5, 0.9, specks)  # of debris, in beads

    def events(beads: Floats, other: Floats) -> Floats:
        return np.concatenate([beads[:singles], beads[singles:].reshape(2, pairs).sum(axis=0), other])

    def detect(brightness: float, amount: Floats) -> Floats:
        means = truth.mean(brightness * levels, gain)
        error = (means * rng.normal(0, nonlinearity, levels.size))[population]
        signal = draw_signal(truth, events(illuminate(truth, amount, rng), truth.k_a * size), gain, rng)
        return signal + events(error, np.zeros(specks))

    def colour(brightness: float) -> Floats:
        own = brightness * label
        amount = (
            own + truth.k_a + (truth.power * own + truth.k_a) * excess + rng.normal(0, np.sqrt(own * truth.sigma_t2))
        )
        return detect(brightness, amount)

    def scatter(share: float, power: float, noise: float) -> Floats:
        beads = np.maximum(1 + excess, 0.01) ** power * rng.lognormal(0, noise, label.size)
        return share * ceiling * events(beads, size * rng.lognormal(0, 0.4, specks))

    forward = scatter(0.25, 2 / 3, 0.02)
    # Two beads pass one after the other, so their pulse is longer and hardly higher.
    length = np.concatenate([np.ones(singles), rng.uniform(1.4, 1.95, pairs), np.ones(specks)])
    columns = {
        "FSC-A": forward,
        "FSC-H": 0.9 * forward / length * rng.lognormal(0, 0.01, forward.size),
        "SSC-A": scatter(0.15, 1.0, 0.04),
    }
    if optics is None:
        columns |= {"FITC-A": colour(1.0), **{name: colour(brightness) for name, brightness in others.items()}}
    else:
        columns |= {name: detect(share, lit) for name, share, lit in optics.fluorophores(truth, label, excess, rng)}
    order = rng.permutation(forward.size)
    time = np.floor(rng.exponential(_TICKS_PER_SECOND / _EVENTS_PER_SECOND, order.size).cumsum())
    return {"Time": time} | {name: np.minimum(values[order], ceiling - 1) for name, values in columns.items()}
