"""The groups of a fit's result that are not draws of parameters."""

import numpy as np
import xarray as xr

from cytobayes.inference.sampling import Sampled
from cytobayes.model.arrays import Floats
from cytobayes.model.model_data import ModelData


def sample_stats(sampled: Sampled) -> xr.Dataset:
    kinds = {"diverging": bool, "tree_depth": int, "n_steps": int}
    chains, draws = sampled.theta.shape[:2]
    dims, statistics = ("chain", "draw"), sampled.statistics
    columns = {name: xr.Variable(dims, values).astype(kinds.get(name, float)) for name, values in statistics.items()}
    return xr.Dataset(columns, {"chain": np.arange(chains), "draw": np.arange(draws)})


def _model_moments(model: ModelData, draws: Floats) -> Floats:
    """The posterior means of each peak's mean and SD, left out or not, where its label and gain are known."""
    p, c, gains = model.unpack(draws)
    x, levels = model.coordinates(draws), {level["variance"]: level for level in model.led}
    moments = np.full((len(model.peak_set.peaks), 2), np.nan)
    for i, peak in enumerate(model.peak_set.peaks):
        kind, gain = model.peak_set.run(peak.run).kind, gains.get(peak.run)
        if gain is not None and kind == "background":
            mean, variance = p.background(gain)
        elif gain is not None and kind == "beads" and peak.population is not None and peak.population in c:
            mean, variance = p.mean(c[peak.population], gain), p.variance(c[peak.population], gain)
        elif kind == "led" and peak.used:
            level = levels[peak.variance]
            mean, variance = peak.mean, p.sigma_s2 * gain * level["mean"] + np.exp(x[:, level["floor_at"]])
        else:
            continue
        moments[i] = np.mean(mean), np.sqrt(variance).mean()
    return moments


def peak_table(model: ModelData, draws: Floats, observed: xr.Dataset, again: xr.Dataset) -> xr.Dataset:
    """Every peak, used or not. A `p_` column is the share of predicted values that lie below the observed one."""
    peaks, moments = model.peak_set.peaks, _model_moments(model, draws)
    columns = {
        "run": [peak.run for peak in peaks],
        "population": [-1 if peak.population is None else peak.population for peak in peaks],
        "events": [peak.events for peak in peaks],
        "mean": [peak.mean for peak in peaks],
        "sd": [peak.variance**0.5 if peak.variance >= 0 else np.nan for peak in peaks],
        "model_mean": moments[:, 0],
        "model_sd": moments[:, 1],
        "used": [peak.used for peak in peaks],
        "reason": [str(peak.reason or "") for peak in peaks],
    }
    for name, seen in observed.items():
        below = np.full(len(peaks), np.nan)
        below[observed["peak"].values] = np.where(
            np.isnan(seen.values), np.nan, (again[name].values < seen.values).mean(axis=(0, 1))
        )
        columns[str(name).replace("peak_", "p_")] = below
    return xr.Dataset({name: ("peak", values) for name, values in columns.items()}, {"peak": np.arange(len(peaks))})
