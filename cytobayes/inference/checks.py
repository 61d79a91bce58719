"""Warnings about how well the model suits the peaks."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.special import ndtr

from cytobayes.errors import InputError, Notice
from cytobayes.inference.mode import Whitening, find_mode
from cytobayes.inference.predictive import residuals
from cytobayes.model.approximate import X_VARIANCE
from cytobayes.model.arrays import Floats
from cytobayes.model.model_data import ModelData, build
from cytobayes.model.peaks import Peak

SURPRISE = 4.0  # standard errors
BENT = 0.015  # relative error of a bright peak's mean
POOR_VARIANCE = 0.25  # typical relative error of a peak's variance
ODD_SKEW, ODD_KURTOSIS = 0.35, 0.8  # real beads have a skew of their own, up to about 0.2
SKEW_LIMIT, DARK_LIMIT = 0.1, 0.02  # where the approximate model and the full one part


def _listed(peaks: Sequence[Peak]) -> str:
    names = [peak.run if peak.population is None else f"peak {peak.population} of {peak.run}" for peak in peaks]
    return ", ".join(names[:4]) + (f" and {len(names) - 4} more" if len(names) > 4 else "")


def misfits(problem: ModelData, observed: xr.Dataset, again: xr.Dataset) -> Iterator[Notice]:
    peaks = [problem.peak_set.peaks[i] for i in observed["peak"].values]
    mean, sd = observed["peak_mean"].values, observed["peak_sd"].values
    (off, off_z), (wide, wide_z) = (residuals(observed, again, name) for name in ("peak_mean", "peak_sd"))
    errors = sd / np.sqrt([peak.n_mean for peak in peaks])
    bent = (mean > 5 * sd) & (np.abs(off) > np.maximum(BENT * mean, SURPRISE * errors))
    if bent.any() and problem.design.gains > 1:  # at one setting, a bend cannot be told from the label
        worst = int(np.argmax(np.where(bent, np.abs(off / mean), 0)))
        yield Notice(
            "nonlinear_detector",
            f"The detector is not linear: the runs disagree on the peaks' ratios by up to "
            f"{abs(off[worst] / mean[worst]):.1%} ({_listed([peaks[worst]])}). "
            + (
                "--strict ignores this, so its intervals are too narrow. "
                if problem.assumed.strict
                else "The intervals allow for it. "
            )
            + "Calibrate at the setting that the samples use, and keep bright peaks well below the ceiling.",
        )
    odd = [peak for peak, a, b in zip(peaks, off_z, wide_z, strict=True) if max(abs(a), abs(b)) > SURPRISE]
    excess = np.mean(np.log1p(wide / (sd - wide)) ** 2 * 4 - [2 / peak.n_variance for peak in peaks])
    if odd or excess > POOR_VARIANCE**2:
        what = f"the mean or SD of {_listed(odd)}" if odd else f"the peaks' variances, by about {math.sqrt(excess):.0%}"
        advice = (
            "Leave out --strict, whose intervals are then too narrow"
            if problem.assumed.strict
            else "Look at the peaks with --plot"
        )
        advice += ", and try --baseline unknown." if problem.assumed.baseline != "unknown" else "."
        yield Notice("poor_fit", f"The model misses {what}. {advice}")
    shapes = [
        (*residuals(observed, again, name), limit)
        for name, limit in (("peak_skew", ODD_SKEW), ("peak_kurtosis", ODD_KURTOSIS))
    ]
    misshapen = np.any([(np.abs(gap) > limit) & (np.abs(z) > SURPRISE) for gap, z, limit in shapes], axis=0)
    if misshapen.any():
        yield Notice(
            "peak_shape",
            f"The shape of {_listed([peaks[i] for i in np.flatnonzero(misshapen)])} is not the model's, so the SD "
            "there describes the core of the peak and not its tails. Look at the peaks with --plot.",
        )


def approximation(problem: ModelData, draws: Floats) -> Iterator[Notice]:
    """Where the approximate model should give way to the full one."""
    p, c, gains = problem.unpack(draws[:: max(len(draws) // 200, 1)])
    beads = [peak for peak, row in zip(problem.members, problem.peaks, strict=True) if row["bead"]]
    skew = max(np.median(p.skew(c[peak.population or 0], gains[peak.run])) for peak in beads)
    dark = max(
        np.median(ndtr(-(label + p.k_a + p.B) / np.sqrt(p.bead_variance(label) + 1e-300))) for label in c.values()
    )
    if skew > SKEW_LIMIT or dark > DARK_LIMIT:
        cause = (
            f"predicts a skew of up to {skew:.2f}"
            if skew > SKEW_LIMIT
            else f"puts F + B below zero for {dark:.0%} of some beads"
        )
        yield Notice("approximation", f"Shot noise {cause}, which the approximate model leaves out. Use --model full.")


def foreign_blank(problem: ModelData, mode: Whitening, rng: np.random.Generator) -> Iterator[Notice]:
    """Predict the blank's variance from the labelled peaks alone. Its mean can show nothing: any value fits."""
    blank = np.array(
        [peak.population == 0 and row["bead"] > 0 for peak, row in zip(problem.members, problem.peaks, strict=True)]
    )
    if not blank.any() or problem.design.populations < 4:
        return
    peaks = problem.peaks.copy()
    peaks["n_variance"][blank] = 1e-6
    without = replace(problem, peaks=peaks)
    draws = find_mode(without.log_density, mode.origin).draw(400, rng)
    errors = np.log(peaks["variance"][blank] / without.moments(draws)[1][:, blank])
    relative = np.exp(2 * np.median(problem.coordinates(draws)[:, X_VARIANCE])) * (not problem.assumed.strict)
    own = 2 / problem.peaks["n_variance"][blank] + relative
    # The blank may show in one run alone, as where omega hides it at low gains, or weakly in all.
    tests = [(errors[:, i], own[i]) for i in range(len(own))] + [(errors.mean(axis=1), own.mean() / len(own))]
    size, error = max((abs(np.median(e)) / math.sqrt(e.var() + v), float(np.median(e))) for e, v in tests)
    if size > SURPRISE:
        yield Notice(
            "blank_mismatch",
            f"The blank's variance is {math.exp(error):.2g} times what the labelled peaks predict, so it may not come "
            "from their lot, and each c[j] would then be off by the difference in autofluorescence. Use a blank of the "
            "same lot, or leave its events out and fit with --no-blank.",
        )


def gate_sensitivity(problem: ModelData, mode: Whitening, median: float) -> dict[str, float]:
    """`sigma_v2` under the other gate rules: its posterior median, moved as its mode moves."""
    found = {}
    for name, peaks in problem.peak_set.regated.items():
        left_out = {run.name for run in problem.peak_set.runs if run.reason}
        try:
            other = build(
                replace(problem.peak_set, peaks=tuple(p for p in peaks if p.run not in left_out)), problem.assumed
            )
        except InputError:
            continue
        moved = other.unpack(find_mode(other.log_density, other.start).origin)[0].sigma_v2
        found[name] = float(median * moved / problem.unpack(mode.origin)[0].sigma_v2)
    return found
