"""The posterior of each calibration bead, with its own population as the prior.

In the file's units, a bead departs from its population by e, and its signal from the peak's mean by d:

    p(e | d)  is in proportion to  Normal(e | 0, beads) Normal(d | e, shot max(light + e, 0) + steady)

with beads = G^2 Var(F), shot = G sigma_s2, light = G (c + k_a + B) and steady = omega. That is the bead as it was lit.
Of the variance `beads`, the share w is the bead's own and the rest is illumination, so its fluorophores are

    F | e ~ Normal(mean = c + k_a + w e / G,  variance = w (1 - w) beads / G^2)
"""

import numpy as np
import pandas as pd

from cytobayes.analysis.events.detector import plain, plain_parameters, shot_noise_settled
from cytobayes.analysis.events.mixtures import Mixtures
from cytobayes.analysis.events.posterior import FIGURES, LookupTable
from cytobayes.errors import InputError
from cytobayes.inference.result import Result
from cytobayes.inference.ridge import open_range
from cytobayes.model.arrays import Floats
from cytobayes.model.identifiability import determined
from cytobayes.model.intervals import Z
from cytobayes.model.peaks import Peak
from cytobayes.model.runs import bead_peaks

_DRAWS = 32  # that stand for the posterior, evenly spaced in the beads' share of the variance
_STEPS = np.linspace(-6, 6, 49)  # of the integral, in SDs of the normal approximation
_NODES = 25


def _terms(result: Result, peak: Peak, group: str) -> dict[str, Floats]:
    """A peak over the draws of a group: its centre as `f` and `net`, and the rest in the file's units."""
    p, gain = plain_parameters(result, group), plain(result.gains(group).sel(run=peak.run))
    c = plain(result.groups[group]["c"].sel(population=peak.population)) if peak.population else 0 * p.k_a
    # Unless the model is exact, a peak's discrepancy takes up what separates its mean and variance from the model's.
    exact = result.record.assumed.strict
    factor = 1 if exact else peak.variance / p.variance(c, gain)
    terms = {
        "f": c + p.k_a,
        "net": c,
        "gain": gain,
        "mean": p.mean(c, gain) if exact else peak.mean + 0 * gain,
        "beads": (factor * gain**2 * p.bead_variance(c)).clip(1e-14 * peak.variance),
        "shot": factor * gain * p.sigma_s2,
        "light": gain * (c + p.k_a + p.B),
        "steady": (factor * p.omega).clip(1e-8 * peak.variance),
    }
    terms["total"] = factor * p.variance(c, gain)
    terms["lit_share"] = terms["beads"] / terms["total"]
    terms["own"] = (p.own_variance(c) / p.bead_variance(c).clip(1e-300)).clip(max=1)
    terms["share"] = terms["own"] * terms["lit_share"]
    if group == "ridge":  # the ends of `illumination` become further positions
        terms["share"] = np.hstack(terms["share"])
    return terms


def _departures(terms: dict[str, Floats], signal: Floats, rounding: float) -> tuple[Floats, ...]:
    """Each signal's posterior of F's departure from its population: weights, points, their variance and spacing."""
    order = np.argsort(terms["share"], axis=None)
    taken = order[((np.arange(_DRAWS) + 0.5) / _DRAWS * len(order)).astype(int)]
    t = {name: values.ravel()[taken, None] for name, values in terms.items()}
    d, share, w = signal[:, None, None] - t["mean"], t["lit_share"], t["own"]
    spread = np.sqrt(t["beads"] * (1 - share) + rounding * share**2)
    e = d * t["beads"] / (t["total"] + rounding) + spread * _STEPS
    noise = t["shot"] * np.maximum(t["light"] + e, 0) + t["steady"] + rounding
    exponent = -0.5 * (e**2 / t["beads"] + (d - e) ** 2 / noise + np.log(noise))
    weight = np.exp(exponent - exponent.max(axis=2, keepdims=True))
    weight /= _DRAWS * weight.sum(axis=2, keepdims=True)
    factor = np.mean(1 / terms["gain"])
    blur, cell = factor**2 * w * (1 - w) * t["beads"], factor * w * spread * (_STEPS[1] - _STEPS[0])
    return tuple(np.broadcast_to(x, e.shape).reshape(len(signal), -1) for x in (weight, factor * w * e, blur, cell))


def _over_ridge(drawn: dict[str, Floats], swept: dict[str, Floats], name: str, signal: Floats) -> tuple[Floats, Floats]:
    """Limits that hold however the peak's variance is split between the beads and the instrument."""
    share = np.linspace(*open_range(drawn["share"], swept["share"]), 15)[:, None]
    factor = np.mean(1 / drawn["gain"])
    centre = share * (signal - drawn["mean"].mean()) * factor
    own = drawn["total"].mean() * share * (1 - share) * factor**2
    ends = []
    for side, level in ((-1, swept[name].min(axis=1)), (1, swept[name].max(axis=1))):
        ends.append(level.mean() + side * np.max(side * centre + Z * np.sqrt(own + level.var()), axis=0))
    return ends[0], ends[1]


def _table(result: Result, peak: Peak, values: Floats) -> LookupTable:
    margin = 0.01 * peak.variance**0.5
    signal = np.linspace(values.min() - margin, values.max() + margin, _NODES)
    drawn, swept = _terms(result, peak, "posterior"), _terms(result, peak, "ridge")
    rounding = float(result.peak_set.run(peak.run).scale.quantisation(peak.mean))
    weight, e, blur, cell = _departures(drawn, signal, rounding)
    settled = {"k_a", "c"} <= determined(result.record.design) and shot_noise_settled(result)
    is_open = not settled or result.is_open("illumination")
    unsure = np.var(1 / drawn["gain"]) / np.mean(1 / drawn["gain"]) ** 2
    rows: list[Floats] = []
    for name in ("f", "net"):
        mixtures = Mixtures(weight, e + drawn[name].mean(), drawn[name].var() + blur + unsure * e**2, cell)
        (mean, variance), (lower, upper) = mixtures.moments(), mixtures.limits()
        if is_open:
            low, high = _over_ridge(drawn, swept, name, signal)
            lower, upper = np.minimum(lower, low), np.maximum(upper, high)
        rows += [mean, np.sqrt(variance), lower, upper]
    return LookupTable(signal, np.array([*rows, mixtures.above(0)]))


def own_beads(result: Result) -> pd.DataFrame:
    frames = []
    for peak in bead_peaks(result.peak_set):
        if peak.sample is not None and len(values := peak.sample.values):
            run = result.peak_set.run(peak.run)
            where = {"run": run.name, "file": (run.files or (run.name,))[peak.sample.file], "row": peak.sample.rows}
            figures = dict(zip(FIGURES, _table(result, peak, values)(values), strict=True))
            frames.append(pd.DataFrame({**where, "population": peak.population, "signal": values, **figures}))
    if not frames:
        raise InputError.of("no_separate_beads", result.source)
    return pd.concat(frames, ignore_index=True)
