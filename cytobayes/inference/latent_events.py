"""The latent model's figures for each event, with the illumination taken out.

The sampler draws each bead as it was lit, L. Its fluorophores F and its illumination are independent normal parts of
the departure of L from its population's mean m = c + k_a. With V the variance of L, and w the share that is F's,

    F | L ~ Normal(mean = m + w (L - m),  variance = w (1 - w) V)
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from cytobayes.inference.full_sampling import PerEvent
from cytobayes.inference.illumination import illumination_status
from cytobayes.inference.ridge import open_range
from cytobayes.model.arrays import Floats, Ints
from cytobayes.model.intervals import central_interval
from cytobayes.model.model_data import ModelData
from cytobayes.model.moments import Parameters
from cytobayes.model.peaks import Peak

_AT_ONCE = 500  # events, which keeps the copies of their draws small
_TRIED = 7  # values of an open illumination, over which an event's limits must hold
_STREAM = 73  # of the result's seed


def _unlit(p: Parameters, c: Floats, factor: Floats | float, lit: Floats, normal: Floats) -> Floats:
    """Draws of F from those of L, by the equation above. Both are (event, draw); `factor` multiplies V."""
    whole = np.maximum(p.bead_variance(c), 1e-300)
    w = np.minimum(p.own_variance(c) / whole, 1)
    return lit - (1 - w) * (lit - c - p.k_a) + np.sqrt(w * (1 - w) * factor * whole) * normal


def _blocks(model: ModelData, events: xr.Dataset) -> Iterator[tuple[Peak, slice, Ints]]:
    """Some events of one peak: their place among the latents, and their rows in `events`."""
    first = 0
    for peak, at in zip(model.members, model.member_at, strict=True):
        rows = np.flatnonzero(events["peak"].values == at)
        for start in range(0, len(rows), _AT_ONCE):
            own = rows[start : start + _AT_ONCE]
            yield peak, slice(first + start, first + start + len(own)), own
        first += len(rows)


def latent_summaries(
    model: ModelData, drawn: Mapping[str, xr.Dataset], events: xr.Dataset, latent: PerEvent, keep_draws: bool, seed: int
) -> tuple[xr.Dataset, Floats | None]:
    """`events` with each one's file and the posterior of its `F`; and the draws themselves, if they are to be kept.

    Where the illumination is open, the limits span all of it, while the mean, the SD and the draws average over it.
    """
    assert latent.counts is not None and latent.rhat is not None
    shape, rng = latent.counts.shape[:2], np.random.default_rng([seed, _STREAM])
    shares = drawn["posterior"]["illumination"].values.ravel()
    p, labels, gains = model.unpack(latent.sampled.pooled)
    p, tried = replace(p, illumination=shares), []
    if illumination_status(model.assumed).is_open:
        ends = open_range(shares, drawn["ridge"]["illumination"].values)
        tried = [replace(p, illumination=share) for share in np.linspace(*ends, _TRIED)]

    figures = np.full((5, events.sizes["event"]), np.nan)  # an LED level has events, but no F
    kept = np.full((*shape, events.sizes["event"]), np.nan) if keep_draws else None
    for peak, place, rows in _blocks(model, events):
        counts = lit = np.ascontiguousarray(latent.counts[..., place].reshape(len(shares), -1).T)
        limits = []
        if shares.any() and model.peak_set.run(peak.run).kind == "beads":
            c, normal = labels[peak.population or 0], rng.standard_normal(lit.shape)
            # Unless the model is exact, a peak's discrepancy takes up what separates its variance from the model's.
            factor = 1.0 if model.assumed.strict else peak.variance / p.variance(c, gains[peak.run])
            counts = _unlit(p, c, factor, lit, normal)
            limits = [central_interval(_unlit(one, c, factor, lit, normal), axis=1) for one in tried]
        lower, upper = np.stack([*limits, central_interval(counts, axis=1)], axis=1)
        figures[:2, rows] = counts.mean(axis=1), counts.std(axis=1, ddof=1)
        figures[2:, rows] = lower.min(axis=0), upper.max(axis=0), latent.rhat[place]
        if kept is not None:
            kept[..., rows] = counts.T.reshape(*shape, -1)

    files = [
        (model.peak_set.run(peak.run).files or (peak.run,))[peak.sample.file if peak.sample else 0]
        for peak in model.peak_set.peaks
    ]
    names = ("f_mean", "f_sd", "f_lower", "f_upper", "f_rhat")
    events = events.assign({name: ("event", values) for name, values in zip(names, figures, strict=True)})
    events["file"] = "event", np.array(files)[events["peak"].values]
    return events, kept
