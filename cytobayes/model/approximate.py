"""The approximate model's log density and its gradient. `stan/approximate.stan` is its twin.

Functions that take a `slope` array add their derivatives to it, from the likelihood back to the coordinates.
"""

import math
from typing import Any

import numpy as np

from cytobayes.model.arrays import Floats
from cytobayes.model.jit import jit
from cytobayes.model.parameterisation import (
    B_MEAN,
    K_A,
    OMEGA,
    SHIFT,
    SIGMA_S2,
    SIGMA_T2,
    SIGMA_V2,
    SIZE,
    B,
    parameters_at,
)

# The logarithms of the three discrepancy scales follow the chart's coordinates.
X_NONLINEARITY, X_OFFSET, X_VARIANCE = SIZE, SIZE + 1, SIZE + 2

# x = centre + width * theta[free], and theta is standard logistic. A coordinate with free = -1 stays at its centre.
SLOT = np.dtype([("centre", "f8"), ("width", "f8"), ("free", "i8")])

# Peaks of one population at one setting form a cell, and stand together; `last` marks a cell's end.
PEAK = np.dtype(
    [
        ("gain", "i8"),  # coordinate of the log gain
        ("level", "i8"),  # coordinate of the log height above the dimmest population, or -1; an LED's log floor
        ("last", "i8"),
        ("bead", "f8"),  # 0 for a background run
        ("mean", "f8"),  # for an LED level: above the dimmest level
        ("variance", "f8"),
        ("n_mean", "f8"),
        ("n_variance", "f8"),
    ]
)

OUTSIDE = np.dtype([("parameter", "i8"), ("value", "f8"), ("sd", "f8")])

# Columns of a peak's state, in the file's units: the variance is BEADS + SHOT * LIGHT + STEADY.
MEAN, BEADS, SHOT, LIGHT, STEADY = range(5)


@jit
def coordinates(theta: Floats, slots: Any) -> Floats:
    x = np.empty(len(slots))
    for i in range(len(slots)):
        x[i] = slots[i].centre + (slots[i].width * theta[slots[i].free] if slots[i].free >= 0 else 0.0)
    return x


@jit
def add_prior(theta: Floats, slots: Any, x_slope: Floats, slope: Floats) -> float:
    """The log prior. Completes `slope`, the gradient in `theta`, from the likelihood's gradient in `x`."""
    total = 0.0
    for i in range(len(slots)):
        j = slots[i].free
        if j >= 0:
            total -= abs(theta[j]) + 2 * math.log1p(math.exp(-abs(theta[j])))
            slope[j] = slots[i].width * x_slope[i] - math.tanh(theta[j] / 2)
    return total


@jit
def peak_states(x: Floats, p: Floats, power: float, peaks: Any) -> Floats:
    states = np.empty((len(peaks), 5))
    for i in range(len(peaks)):
        peak = peaks[i]
        gain = math.exp(x[peak.gain])
        c = p[SHIFT] + (math.exp(x[peak.level]) if peak.level >= 0 else 0.0)
        states[i, MEAN] = gain * (p[B_MEAN] + peak.bead * (c + p[K_A]))
        states[i, BEADS] = peak.bead * gain**2 * ((power * c + p[K_A]) ** 2 * p[SIGMA_V2] + c * p[SIGMA_T2])
        states[i, SHOT] = gain * p[SIGMA_S2]
        states[i, LIGHT] = gain * (p[B] + peak.bead * (c + p[K_A]))
        states[i, STEADY] = p[OMEGA]
    return states


@jit
def pull_states(
    x: Floats, p: Floats, power: float, peaks: Any, states: Floats, slope: Floats, p_slope: Floats, x_slope: Floats
) -> None:
    """Carry the slopes of the peaks' states back to the parameters and the coordinates."""
    for i in range(len(peaks)):
        peak = peaks[i]
        gain = math.exp(x[peak.gain])
        height = math.exp(x[peak.level]) if peak.level >= 0 else 0.0
        c = p[SHIFT] + height
        size = power * c + p[K_A]
        by_content = peak.bead * gain * (slope[i, MEAN] + slope[i, LIGHT])
        by_spread = peak.bead * gain**2 * slope[i, BEADS]
        by_c = by_content + by_spread * (2 * power * size * p[SIGMA_V2] + p[SIGMA_T2])
        p_slope[K_A] += by_content + by_spread * 2 * size * p[SIGMA_V2]
        p_slope[B] += gain * slope[i, LIGHT]
        p_slope[B_MEAN] += gain * slope[i, MEAN]
        p_slope[SIGMA_V2] += by_spread * size**2
        p_slope[SIGMA_T2] += by_spread * c
        p_slope[SIGMA_S2] += gain * slope[i, SHOT]
        p_slope[OMEGA] += slope[i, STEADY]
        p_slope[SHIFT] += by_c
        if peak.level >= 0:
            x_slope[peak.level] += by_c * height
        for column in (MEAN, BEADS, BEADS, SHOT, LIGHT):  # BEADS grows with the gain squared
            x_slope[peak.gain] += slope[i, column] * states[i, column]


@jit
def state_variance(states: Floats, i: int) -> float:
    return states[i, BEADS] + states[i, SHOT] * states[i, LIGHT] + states[i, STEADY]


@jit
def pull_log_variance(states: Floats, i: int, by_log: float, slope: Floats) -> None:
    by_variance = by_log / state_variance(states, i)
    slope[i, BEADS] += by_variance
    slope[i, SHOT] += by_variance * states[i, LIGHT]
    slope[i, LIGHT] += by_variance * states[i, SHOT]
    slope[i, STEADY] += by_variance


@jit
def normal_summary(peak: Any, mean: float, variance: float) -> tuple[float, float, float]:
    """The paper's log likelihood of one peak, with its slopes in the mean and the log variance."""
    misfit = (peak.n_mean * (peak.mean - mean) ** 2 + peak.n_variance * peak.variance) / variance
    value = -0.5 * (peak.n_variance * math.log(variance / peak.variance) + misfit - peak.n_variance)
    return value, peak.n_mean * (peak.mean - mean) / variance, 0.5 * (misfit - peak.n_variance)


@jit
def shared_errors(peaks: Any, error: Floats, own: Floats, shared: Floats, slope: Floats) -> float:
    """Normal errors with variance `own` and, within a cell, one common part of SD `shared`.

    `slope` gets three rows: along `error`, `own` and `log(shared)`.
    """
    total, first = 0.0, 0
    weight, pull = 1.0, 0.0
    for i in range(len(peaks)):
        total -= 0.5 * (math.log(own[i]) + error[i] ** 2 / own[i])
        weight += shared[i] ** 2 / own[i]
        pull += shared[i] * error[i] / own[i]
        if peaks[i].last:
            total += 0.5 * (pull**2 / weight - math.log(weight))
            common = pull / weight
            for j in range(first, i + 1):
                left = (error[j] - shared[j] * common) / own[j]
                slope[0, j] = -left
                slope[1, j] = 0.5 * (left**2 - 1 / own[j] + (shared[j] / own[j]) ** 2 / weight)
                slope[2, j] = shared[j] * (left * common - shared[j] / (own[j] * weight))
            first, weight, pull = i + 1, 1.0, 0.0
    return total


@jit
def mean_discrepancy(x: Floats, peaks: Any, error: Floats, sampling: float, x_slope: Floats) -> tuple[float, Floats]:
    """Log density of the errors in the means, and its slope in each. `sampling` is 1 to add the sampling error."""
    offset, nonlinearity = math.exp(2 * x[X_OFFSET]), math.exp(x[X_NONLINEARITY])
    own, shared, slope = np.empty(len(peaks)), np.empty(len(peaks)), np.empty((3, len(peaks)))
    for i in range(len(peaks)):
        own[i] = peaks[i].variance * (sampling / peaks[i].n_mean + offset)
        shared[i] = nonlinearity * peaks[i].mean
    total = shared_errors(peaks, error, own, shared, slope)
    for i in range(len(peaks)):
        x_slope[X_OFFSET] += slope[1, i] * 2 * offset * peaks[i].variance
        x_slope[X_NONLINEARITY] += slope[2, i]
    return total, slope[0]


@jit
def variance_discrepancy(
    x: Floats, peaks: Any, error: Floats, sampling: float, x_slope: Floats
) -> tuple[float, Floats]:
    """The same for the log variances. Replicates share half of the discrepancy."""
    half = math.exp(2 * x[X_VARIANCE]) / 2
    own, shared, slope = np.empty(len(peaks)), np.empty(len(peaks)), np.empty((3, len(peaks)))
    for i in range(len(peaks)):
        own[i] = sampling * 2 / peaks[i].n_variance + half
        shared[i] = math.sqrt(half)
    total = shared_errors(peaks, error, own, shared, slope)
    for i in range(len(peaks)):
        x_slope[X_VARIANCE] += slope[1, i] * 2 * half + slope[2, i]
    return total, slope[0]


@jit
def summaries(x: Floats, peaks: Any, strict: bool, states: Floats, slope: Floats, x_slope: Floats) -> float:
    """Log likelihood of the peaks' means and variances, with the discrepancy integrated out unless `strict`."""
    total = 0.0
    if strict:
        for i in range(len(peaks)):
            value, by_mean, by_log = normal_summary(peaks[i], states[i, MEAN], state_variance(states, i))
            total += value
            slope[i, MEAN] += by_mean
            pull_log_variance(states, i, by_log, slope)
        return total
    mean_error, log_error = np.empty(len(peaks)), np.empty(len(peaks))
    for i in range(len(peaks)):
        mean_error[i] = peaks[i].mean - states[i, MEAN]
        log_error[i] = math.log(peaks[i].variance / state_variance(states, i))
    of_means, by_means = mean_discrepancy(x, peaks, mean_error, 1.0, x_slope)
    of_variances, by_logs = variance_discrepancy(x, peaks, log_error, 1.0, x_slope)
    for i in range(len(peaks)):
        slope[i, MEAN] -= by_means[i]
        pull_log_variance(states, i, -by_logs[i], slope)
    return of_means + of_variances


@jit
def other_evidence(
    x: Floats, p: Floats, pulses: Any, outside: Any, strict: bool, p_slope: Floats, x_slope: Floats
) -> float:
    """Log likelihood of LED levels, which share only sigma_s2 and the gain with the beads, and of outside values."""
    total = 0.0
    extra = 0.0 if strict else math.exp(2 * x[X_VARIANCE])
    for pulse in pulses:
        drive, floor = math.exp(x[pulse.gain]) * pulse.mean, math.exp(x[pulse.level])
        variance = p[SIGMA_S2] * drive + floor
        error, spread = math.log(pulse.variance / variance), 2 / pulse.n_variance + extra
        total -= 0.5 * (math.log(spread) + error**2 / spread)
        by_variance = error / (spread * variance)
        p_slope[SIGMA_S2] += by_variance * drive
        x_slope[pulse.gain] += by_variance * p[SIGMA_S2] * drive
        x_slope[pulse.level] += by_variance * floor
        x_slope[X_VARIANCE] += extra * (error**2 / spread - 1) / spread
    for known in outside:
        z = (p[known.parameter] - known.value) / known.sd
        total -= 0.5 * z**2
        p_slope[known.parameter] -= z / known.sd
    return total


@jit
def pull_parameters(jacobian: Floats, p_slope: Floats, x_slope: Floats) -> None:
    for i in range(SIZE):
        for j in range(SIZE):
            x_slope[i] += jacobian[i, j] * p_slope[j]


@jit
def log_density(
    theta: Floats, slots: Any, charts: Any, peaks: Any, pulses: Any, outside: Any, strict: bool
) -> tuple[float, Floats]:
    x, p, jacobian = coordinates(theta, slots), np.empty(SIZE), np.empty((SIZE, SIZE))
    parameters_at(x, charts[0], p, jacobian)
    states = peak_states(x, p, charts[0].power, peaks)
    by_state, p_slope, x_slope = np.zeros(states.shape), np.zeros(SIZE), np.zeros(len(x))
    total = summaries(x, peaks, strict, states, by_state, x_slope)
    total += other_evidence(x, p, pulses, outside, strict, p_slope, x_slope)
    pull_states(x, p, charts[0].power, peaks, states, by_state, p_slope, x_slope)
    pull_parameters(jacobian, p_slope, x_slope)
    slope = np.zeros(len(theta))
    return total + add_prior(theta, slots, x_slope, slope), slope
