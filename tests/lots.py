"""Simulated lots, as peak summaries: for the tests of comparisons, and for the study of their error rates."""

from dataclasses import replace

import numpy as np

from cytobayes.analysis.lots import Lot, compare_lots
from cytobayes.inference.engines.protocol import Effort
from cytobayes.inference.fit import Method
from cytobayes.io.schema import Comparing
from cytobayes.model.peaks import Peak, PeakSet, Run, Scale
from tests.cases import DIGITAL

TRUTH, LABELS = DIGITAL[0], np.array(DIGITAL[1], float)
LOGARITHMIC = Scale(log_step=0.009)


def lot(rng, ratios=1.0, gains=(1.0,), truth=TRUTH, bend=0.0, baselines=None, events=3000, labels=LABELS, **run):
    """One run for each of the true `gains`. `bend` is each peak's nonlinearity, and `run` what the files record."""
    c = labels * ratios
    runs, peaks = [], []
    for i, gain in enumerate(gains):
        stated = {key: value[i] if isinstance(value, list) else value for key, value in run.items()}
        runs.append(Run(f"run {i}", **{"setting": 400.0, **stated}))
        variances = truth.variance(c, gain)
        means = rng.normal(truth.mean(c, gain) * (1 + bend), np.sqrt(variances / events))
        means += 0 if baselines is None else baselines[i]
        variances = variances * rng.chisquare(events - 1, len(c)) / (events - 1)
        for j, (mean, variance) in enumerate(zip(means, variances, strict=True), int(c[0] > 0)):
            peaks.append(Peak(f"run {i}", j, events, mean, variance, events, events))
    return Lot("simulated", PeakSet("FITC-A", tuple(runs), tuple(peaks), bool(c[0] == 0)))


def one_peak(j, ratio):
    return np.where(np.arange(len(LABELS)) == j, ratio, 1.0)


def compared(reference, candidate, seed=1, engine="stanli", **rules):
    return compare_lots(
        reference, candidate, Comparing(**rules), Method(engine=engine, seed=seed, effort=Effort(2, 250))
    )


def at_margin(comparison, margin):
    """The same draws, decided at another margin."""
    return comparison.recording(margins=replace(comparison.record.margins, brightness=margin))
