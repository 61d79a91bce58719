"""Warnings about how well the model suits the peaks."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.special import ndtr

from cytobayes.beads.channels import is_height
from cytobayes.errors import InputError, Notice
from cytobayes.inference.mode import Whitening, find_mode
from cytobayes.inference.predictive import residuals
from cytobayes.messages import Message
from cytobayes.model.arrays import Floats
from cytobayes.model.model_data import ModelData, build
from cytobayes.model.peaks import Peak

SURPRISE = 4.0  # standard errors
BENT = 0.015  # relative error of a bright peak's mean
POOR_VARIANCE = 0.25  # typical relative error of a peak's variance
SKEW_LIMIT, DARK_LIMIT = 0.1, 0.02  # where the approximate model and the full one part


def peak_name(peak: Peak) -> Message | str:
    return peak.run if peak.population is None else Message("peak_of_run", population=peak.population, run=peak.run)


def misfits(model: ModelData, observed: xr.Dataset, again: xr.Dataset) -> Iterator[Notice]:
    """Where the `observed` statistics of the peaks lie far from those that the posterior predicts `again`."""
    peaks, strict = [model.peak_set.peaks[i] for i in observed["peak"].values], model.assumed.strict
    mean, sd = observed["peak_mean"].values, observed["peak_sd"].values
    (off, off_z), (wide, wide_z) = (residuals(observed, again, name) for name in ("peak_mean", "peak_sd"))
    errors = sd / np.sqrt([peak.n_mean for peak in peaks])
    bent = (mean > 5 * sd) & (np.abs(off) > np.maximum(BENT * mean, SURPRISE * errors))
    if bent.any() and model.design.gains > 1:  # at one setting, a bend cannot be told from the label
        worst = int(np.argmax(np.where(bent, np.abs(off / mean), 0)))
        effect = Message("nonlinear_detector-ignored" if strict else "nonlinear_detector-allowed_for")
        gap = abs(off[worst] / mean[worst])
        yield Notice.of("nonlinear_detector-runs", gap=gap, peak=peak_name(peaks[worst]), effect=effect)
    odd = [peak_name(peak) for peak, a, b in zip(peaks, off_z, wide_z, strict=True) if max(abs(a), abs(b)) > SURPRISE]
    # The mean squared error of the log variances, beyond that of sampling.
    excess = np.mean(np.log1p(wide / (sd - wide)) ** 2 * 4 - [2 / peak.n_variance for peak in peaks])
    advice = Message("poor_fit-relax" if strict else "poor_fit-look")
    if model.assumed.baseline != "unknown":
        advice = Message("poor_fit-and_baseline", first=advice)
    if odd:
        yield Notice.of("poor_fit-peaks", peaks=odd, advice=advice)
    elif excess > POOR_VARIANCE**2:
        yield Notice.of("poor_fit-variances", error=math.sqrt(excess), advice=advice)


def approximation(model: ModelData, draws: Floats) -> Iterator[Notice]:
    """Where the approximate model should give way to the full one."""
    p, c, gains = model.unpack(draws[:: max(len(draws) // 200, 1)])
    beads = [peak for peak, row in zip(model.members, model.peaks, strict=True) if row["bead"]]
    skew = max(np.median(p.skew(c[peak.population or 0], gains[peak.run])) for peak in beads)
    dark = max(
        np.median(ndtr(-(label + p.k_a + p.B) / np.sqrt(p.bead_variance(label) + 1e-300))) for label in c.values()
    )
    if skew > SKEW_LIMIT:
        yield Notice.of("approximation-skew", skew=skew)
    elif dark > DARK_LIMIT:
        yield Notice.of("approximation-no_light", share=dark)


def foreign_blank(model: ModelData, mode: Whitening, rng: np.random.Generator) -> Iterator[Notice]:
    """Predict the blank's variance from the labelled peaks alone. Its mean can show nothing: any value fits."""
    blank = np.array([peak.population == 0 for peak in model.members]) & (model.peaks["bead"] > 0)
    if not blank.any() or model.design.populations < 4:
        return
    peaks = model.peaks.copy()
    peaks["n_variance"][blank] = 1e-6
    without = replace(model, peaks=peaks)
    draws = find_mode(without.log_density, mode.origin).draw(400, rng)
    errors = np.log(peaks["variance"][blank] / without.moments(draws)[1][:, blank])
    variance_error = np.median(model.discrepancies(draws).get("variance_error", 0.0))
    own = 2 / model.peaks["n_variance"][blank] + variance_error**2
    # The blank may show in one run alone, as where omega hides it at low gains, or weakly in all.
    tests = [(errors[:, i], own[i]) for i in range(len(own))] + [(errors.mean(axis=1), own.mean() / len(own))]
    size, error = max((abs(np.median(e)) / math.sqrt(e.var() + v), float(np.median(e))) for e, v in tests)
    if size > SURPRISE:
        key = "blank_mismatch-height" if is_height(model.peak_set.channel) else "blank_mismatch"
        yield Notice.of(key, ratio=math.exp(error))


def gate_sensitivity(model: ModelData, mode: Whitening, median: float) -> dict[str, float]:
    """`sigma_v2` under the other gate rules: its posterior median, moved as its mode moves."""
    medians, left_out = {}, {run.name for run in model.peak_set.runs if run.reason}
    for name, peaks in model.peak_set.regated.items():
        regated = replace(model.peak_set, peaks=tuple(peak for peak in peaks if peak.run not in left_out))
        try:
            other = build(regated, model.assumed)
        except InputError:
            continue
        moved = other.unpack(find_mode(other.log_density, other.start).origin)[0].sigma_v2
        medians[name] = float(median * moved / model.unpack(mode.origin)[0].sigma_v2)
    return medians
