"""Parameter sets and simulated peaks that many tests share."""

import numpy as np
import pandas as pd
from hypothesis import strategies as st

from cytobayes.inference.diagnostics import ess_mean
from cytobayes.inference.quantities import by_name
from cytobayes.model.moments import Parameters
from cytobayes.model.peaks import Peak, PeakEvents, PeakSet, Run
from cytobayes.model.simulation import draw_fluorophores, draw_signal, illuminate


def kept(k_a, B, sigma_v2, sigma_t2, sigma_s2, omega, power=1.0):
    return Parameters(k_a, B, B, sigma_v2, sigma_t2, sigma_s2, omega, power)


# The paper's two tables, and a second point on the ridge of its real one: truth, labels, gains.
REAL_C = [0, 52.3001, 174.0296, 514.9349, 1578.2, 4702, 12415, 33158, 85245]
SYNTHETIC = kept(0.01, 1, 0.001, 0.001, 0.001, 10), [0, 10, 30, 90, 270], [1, 3, 9]
REAL = kept(0.035, 5.812, 0.0044, 0.1015, 0.11, 25301), REAL_C, [30, 90, 270, 810]
REAL_TWIN = kept(2.9235, 2.9235, 0.0044, 0.082512, 0.103569, 25301), REAL_C, [30, 90, 270, 810]
# A digital instrument that subtracts its baseline, and dim populations that shot noise rules.
DIGITAL = Parameters(6, 60, 0, 0.0005, 0.6, 1.8, 316), [0, 150, 400, 1250, 3200, 9000, 25000, 54000], [0.11, 1, 4]
DIM = kept(0.5, 0.5, 0.04, 1.0, 2.0, 1.0), [0, 2, 6, 20, 80], [1, 3, 9]


def groups(truth, c, gains, events, rng, background=False, led=False):
    """Yield (run, kind, gain, population, signal)."""
    for gain in gains:
        for j, label in enumerate(c, 0 if c[0] == 0 else 1):
            count = illuminate(truth, draw_fluorophores(truth, np.full(events, float(label)), rng), rng)
            yield f"gain {gain}", "beads", gain, j, draw_signal(truth, count, gain, rng)
        if background:
            yield f"dark {gain}", "background", gain, None, draw_signal(truth, np.zeros(events), gain, rng)
    for level, light in enumerate(c if led else ()):
        yield f"led {level}", "led", gains[-1], None, draw_signal(truth, np.full(events, float(light)), gains[-1], rng)


def table(truth, c, gains, events=2000, seed=0, **extras):
    parts = [
        pd.DataFrame({"signal": x, "gain": gain, "population": j or 0, "run": run, "kind": kind})
        for run, kind, gain, j, x in groups(truth, c, gains, events, np.random.default_rng(seed), **extras)
    ]
    return pd.concat(parts, ignore_index=True)


def peak_set(truth, c, gains, events=2000, seed=0, window=np.inf, copies=1, **extras):
    """Plain summaries of simulated events; the samples are cut at `window` SDs."""
    runs, peaks, rng = {}, [], np.random.default_rng(seed)
    for copy in range(copies):
        for run, kind, gain, j, x in groups(truth, c, gains, events, rng, **extras):
            name = run + "'" * copy
            runs[name] = Run(name, kind, gain=gain)
            limits = (x.mean() - window * x.std(), x.mean() + window * x.std())
            rows = np.flatnonzero((x > limits[0]) & (x < limits[1]))
            peaks.append(
                Peak(name, j, events, x.mean(), x.var(), events, events, sample=PeakEvents(x[rows], rows, 0, limits))
            )
    return PeakSet("signal", tuple(runs.values()), tuple(peaks), c[0] == 0)


def decades(low, high):
    return st.floats(low, high).map(lambda power: 10**power)


def distance(one, other):
    """The largest difference between two posteriors' quartiles, in Monte Carlo errors."""
    worst = 0
    for name, a in by_name(one.posterior).items():
        b = by_name(other.posterior)[name]
        for cut in np.quantile([a, b], [0.25, 0.5, 0.75]):
            below = [(draws < cut).astype(float) for draws in (a, b)]
            error = np.sqrt(sum(0.25 / np.nan_to_num(ess_mean(x[None])[0], nan=x.size) for x in below))
            worst = max(worst, abs(below[0].mean() - below[1].mean()) / error)
    return worst
