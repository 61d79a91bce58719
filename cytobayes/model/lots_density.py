"""The log density of two bead lots on one instrument, and its gradient. `stan/lots.stan` is its twin."""

import math
from typing import Any

import numpy as np

from cytobayes.model import approximate
from cytobayes.model.approximate import MEAN, X_NONLINEARITY, X_OFFSET, X_VARIANCE
from cytobayes.model.arrays import Floats, Ints
from cytobayes.model.jit import jit
from cytobayes.model.parameterisation import K_A, SHIFT, SIGMA_S2, SIGMA_T2, SIGMA_V2, SIZE, parameters_at

X_WOBBLE = X_VARIANCE + 1  # log of the relative error of a peak's mean from run to run
# How far the lots are apart: the log ratios of sigma_v2 and of linear, and the difference of the dimmest peaks.
X_VOLUMES, X_LINEARS, X_LEVELS = X_WOBBLE + 1, X_WOBBLE + 2, X_WOBBLE + 3


@jit
def _linear(p: Floats, power: float) -> float:
    return p[SIGMA_S2] + p[SIGMA_T2] + 2 * power * p[K_A] * p[SIGMA_V2]


@jit
def _lot_parameters(x: Floats, p: Floats, side: float, chart: Any) -> Floats:
    """`p` is the lot midway between the two; `side` is -1 for the reference and 1 for the candidate."""
    own = p.copy()
    own[SIGMA_V2] *= 1 + side * math.tanh(x[X_VOLUMES] / 2)
    own[K_A if chart.has_blank else SHIFT] += side * x[X_LEVELS] / 2
    own[SIGMA_T2] += _linear(p, chart.power) * (1 + side * math.tanh(x[X_LINEARS] / 2)) - _linear(own, chart.power)
    return own


@jit
def _pull_lot(x: Floats, p: Floats, side: float, chart: Any, slope: Floats, p_slope: Floats, x_slope: Floats) -> None:
    """Carry the slopes of one lot's parameters back to the middle lot's and to the coordinates."""
    own = _lot_parameters(x, p, side, chart)
    volumes, linears = side * math.tanh(x[X_VOLUMES] / 2), side * math.tanh(x[X_LINEARS] / 2)
    by_linear, twice = slope[SIGMA_T2], 2 * chart.power
    slope[K_A] -= by_linear * twice * own[SIGMA_V2]
    slope[SIGMA_V2] -= by_linear * twice * own[K_A]
    x_slope[X_LEVELS] += side * slope[K_A if chart.has_blank else SHIFT] / 2
    x_slope[X_VOLUMES] += side * slope[SIGMA_V2] * p[SIGMA_V2] * (1 - volumes**2) / 2
    x_slope[X_LINEARS] += side * by_linear * _linear(p, chart.power) * (1 - linears**2) / 2
    slope[K_A] += by_linear * (1 + linears) * twice * p[SIGMA_V2]
    slope[SIGMA_V2] = slope[SIGMA_V2] * (1 + volumes) + by_linear * (1 + linears) * twice * p[K_A]
    slope[SIGMA_S2] += by_linear * linears
    slope[SIGMA_T2] += by_linear * linears
    for i in range(SIZE):
        p_slope[i] += slope[i]


@jit
def _summaries(x: Floats, peaks: Any, strict: bool, states: Floats, slope: Floats, x_slope: Floats) -> float:
    """The one-lot likelihood, in which an error that is new in every run is as if there were fewer events."""
    size, worth = len(peaks), peaks.copy()
    wobble = 0.0 if strict else math.exp(2 * x[X_WOBBLE])
    error, own, shared, slopes = np.empty(size), np.empty(size), np.empty(size), np.empty((3, size))
    for i in range(size):
        worth[i].n_mean = 1 / (1 / peaks[i].n_mean + wobble * peaks[i].mean ** 2 / peaks[i].variance)
        error[i] = peaks[i].mean - states[i, MEAN]
        own[i] = peaks[i].variance * (1 / worth[i].n_mean + math.exp(2 * x[X_OFFSET]))
        shared[i] = math.exp(x[X_NONLINEARITY]) * peaks[i].mean
    approximate.shared_errors(peaks, error, own, shared, slopes)
    for i in range(size):
        x_slope[X_WOBBLE] += slopes[1, i] * 2 * wobble * peaks[i].mean ** 2
    return approximate.summaries(x, worth, strict, states, slope, x_slope)


@jit
def log_density(
    theta: Floats, slots: Any, charts: Any, peaks: Any, sides: Floats, baseline_at: Ints, strict: bool
) -> tuple[float, Floats]:
    """For each peak, `sides` has its lot and `baseline_at` the coordinate of its run's baseline."""
    x, p, jacobian = approximate.coordinates(theta, slots), np.empty(SIZE), np.empty((SIZE, SIZE))
    chart = charts[0]
    parameters_at(x, chart, p, jacobian)
    states, by_state = np.empty((len(peaks), 5)), np.zeros((len(peaks), 5))
    p_slope, x_slope = np.zeros(SIZE), np.zeros(len(x))
    lots = _lot_parameters(x, p, -1.0, chart), _lot_parameters(x, p, 1.0, chart)
    either = (
        approximate.peak_states(x, lots[0], chart.power, peaks),
        approximate.peak_states(x, lots[1], chart.power, peaks),
    )
    for i in range(len(peaks)):
        for column in range(5):
            states[i, column] = either[int(sides[i] > 0)][i, column]
        states[i, MEAN] += x[baseline_at[i]]
    total = _summaries(x, peaks, strict, states, by_state, x_slope)
    for i in range(len(peaks)):
        x_slope[baseline_at[i]] += by_state[i, MEAN]
    for lot in range(2):
        side, by_own, by_lot = 2.0 * lot - 1, np.empty(states.shape), np.zeros(SIZE)
        for i in range(len(peaks)):
            for column in range(5):
                by_own[i, column] = by_state[i, column] if sides[i] == side else 0.0
        approximate.pull_states(x, lots[lot], chart.power, peaks, either[lot], by_own, by_lot, x_slope)
        _pull_lot(x, p, side, chart, by_lot, p_slope, x_slope)
    approximate.pull_parameters(jacobian, p_slope, x_slope)
    slope = np.zeros(len(theta))
    return total + approximate.add_prior(theta, slots, x_slope, slope), slope
