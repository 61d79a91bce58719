"""Coordinates to named, labelled quantities."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from cytobayes.model.arrays import Floats
from cytobayes.model.assumptions import PAPER_PARAMETERS
from cytobayes.model.model_data import ModelData
from cytobayes.model.names import Name

SCALARS = (*PAPER_PARAMETERS, "blank", "linear", "floor")


def populations(data: ModelData) -> list[int]:
    """The labelled populations, whether or not any of their peaks could be used."""
    beads = {run.name for run in data.peak_set.runs if run.kind == "beads"}
    return sorted({peak.population for peak in data.peak_set.peaks if peak.run in beads and peak.population})


def _unseen(c: dict[int, Floats], j: int, share: Floats) -> Floats:
    """A population with no usable peak lies between its neighbours, or anywhere above the brightest."""
    below = max((i for i in c if i < j), default=None)
    above = min((i for i in c if i > j), default=None)
    low = 0.0 if below is None else c[below]
    return low / (1 - share) if above is None else low + share * (c[above] - low)


def quantities(data: ModelData, theta: Floats, dims: Sequence[str], rng: np.random.Generator | None) -> xr.Dataset:
    """One value for each point of `theta`. Without `rng`, an unseen population spans its range on the last axis."""
    parameters, c, gains = data.unpack(theta)
    shape = theta.shape[:-1]
    ends = np.resize([1e-4, 1 - 1e-4], shape)
    labels = populations(data)
    every = [c[j] if j in c else _unseen(c, j, ends if rng is None else rng.random(shape)) for j in labels]
    scalars = {name: getattr(parameters, name) for name in (*SCALARS, "B_mean")} | {"scale": np.ones(shape)}
    scalars |= data.discrepancies(theta)
    return xr.Dataset(
        {
            "c": ((*dims, "population"), np.stack(every, axis=-1)),
            **{name: (dims, values) for name, values in scalars.items()},
            "gain": ((*dims, "run"), np.stack(list(gains.values()), axis=-1)),
        },
        {
            "population": labels,
            "run": list(gains),
            **{dim: np.arange(size) for dim, size in zip(dims, shape, strict=True)},
        },
    )


def by_name(group: xr.Dataset) -> dict[Name, Floats]:
    """The draws of each reported parameter that the group has."""
    c = np.moveaxis(group["c"].values, -1, 0)
    labels = {Name("c", j): draws for j, draws in zip(group["population"].values.tolist(), c, strict=True)}
    return labels | {Name(symbol): group[symbol].values for symbol in (*SCALARS, "illumination") if symbol in group}
