"""Log likelihoods of peak summaries, up to constants. `stan/functions/summaries.stan` is the twin.

`grad_a` is the gradient of the log density in `a`. A function that takes such an array adds its own part to it.
"""

import math
from typing import Any

import numpy as np

from cytobayes.model.arrays import Floats
from cytobayes.model.jit import jit
from cytobayes.model.layout import MEAN, VARIANCE, X_NONLINEARITY, X_OFFSET_ERROR, X_VARIANCE_ERROR
from cytobayes.model.parameterisation import P_SIGMA_S2

ERROR, OWN, LOG_SHARED = range(3)  # rows of the gradient of `shared_errors`


@jit
def normal_summary(peak: Any, mu: float, v: float) -> tuple[float, float, float]:
    """The paper's log likelihood of one peak's events under Normal(mu, v), and its gradient in `mu` and `log(v)`.

    It is -(n_mean (mean - mu)^2 / v + n log(v / variance) + n_variance (variance / v - 1)) / 2, and in the paper all
    three counts are the number of events. One of those logarithms is the mean's, which stays whole however little
    the variance weighs, or else v would be too high by a share of 1 / n_variance:

        n = n_variance + max(1 - n_variance / n_mean, 0)
    """
    n = peak.n_variance + max(1 - peak.n_variance / peak.n_mean, 0.0)
    misfit = (peak.n_mean * (peak.mean - mu) ** 2 + peak.n_variance * peak.variance) / v
    value = -0.5 * (n * math.log(v / peak.variance) + misfit - peak.n_variance)
    return value, peak.n_mean * (peak.mean - mu) / v, 0.5 * (misfit - n)


@jit
def shared_errors(peaks: Any, error: Floats, own: Floats, shared: Floats) -> tuple[float, Floats]:
    """In each group, error ~ Normal(0, diag(own) + shared shared'), by the Sherman-Morrison formula."""
    gradient = np.empty((3, len(peaks)))
    total, first, precision, score = 0.0, 0, 1.0, 0.0
    for i in range(len(peaks)):
        total -= 0.5 * (math.log(own[i]) + error[i] ** 2 / own[i])
        precision += shared[i] ** 2 / own[i]
        score += shared[i] * error[i] / own[i]
        if peaks[i].last:
            total += 0.5 * (score**2 / precision - math.log(precision))
            common = score / precision
            for j in range(first, i + 1):
                left = (error[j] - shared[j] * common) / own[j]
                gradient[ERROR, j] = -left
                gradient[OWN, j] = 0.5 * (left**2 - 1 / own[j] + (shared[j] / own[j]) ** 2 / precision)
                gradient[LOG_SHARED, j] = shared[j] * (left * common - shared[j] / (own[j] * precision))
            first, precision, score = i + 1, 1.0, 0.0
    return total, gradient


@jit
def mean_discrepancy(x: Floats, peaks: Any, error: Floats, sampling: Floats, grad_x: Floats) -> tuple[float, Floats]:
    """`shared_errors` of the means: own = variance (sampling + offset_error^2), and shared = nonlinearity mean."""
    nonlinearity, offset_error = math.exp(x[X_NONLINEARITY]), math.exp(x[X_OFFSET_ERROR])
    own, shared = np.empty(len(peaks)), np.empty(len(peaks))
    for i in range(len(peaks)):
        own[i] = peaks[i].variance * (sampling[i] + offset_error**2)
        shared[i] = nonlinearity * peaks[i].mean
    total, gradient = shared_errors(peaks, error, own, shared)
    for i in range(len(peaks)):
        grad_x[X_OFFSET_ERROR] += gradient[OWN, i] * 2 * offset_error**2 * peaks[i].variance
        grad_x[X_NONLINEARITY] += gradient[LOG_SHARED, i]
    return total, gradient


@jit
def variance_discrepancy(
    x: Floats, peaks: Any, error: Floats, sampling: Floats, grad_x: Floats
) -> tuple[float, Floats]:
    """`shared_errors` of the log variances: own = sampling + variance_error^2 / 2, and shared^2 is the other half."""
    half = math.exp(2 * x[X_VARIANCE_ERROR]) / 2
    own, shared = np.empty(len(peaks)), np.empty(len(peaks))
    for i in range(len(peaks)):
        own[i], shared[i] = sampling[i] + half, math.sqrt(half)
    total, gradient = shared_errors(peaks, error, own, shared)
    for i in range(len(peaks)):
        grad_x[X_VARIANCE_ERROR] += gradient[OWN, i] * 2 * half + gradient[LOG_SHARED, i]
    return total, gradient


@jit
def summaries(
    x: Floats, peaks: Any, strict: bool, repeatability: float, states: Floats, grad_states: Floats, grad_x: Floats
) -> tuple[float, float]:
    """Of the peaks' means and variances, with the discrepancy integrated out unless `strict`.

    `repeatability` is a relative error of a mean that is new in every run, which only the model of two lots has. The
    second value returned is the gradient in its logarithm.
    """
    count, total, grad_repeatability = len(peaks), 0.0, 0.0
    if strict:
        for i in range(count):
            value, grad_mu, grad_log_v = normal_summary(peaks[i], states[i, MEAN], states[i, VARIANCE])
            total += value
            grad_states[i, MEAN] += grad_mu
            grad_states[i, VARIANCE] += grad_log_v / states[i, VARIANCE]
        return total, grad_repeatability
    error, sampling = np.empty(count), np.empty(count)
    for i in range(count):
        error[i] = peaks[i].mean - states[i, MEAN]
        sampling[i] = 1 / peaks[i].n_mean + (repeatability * peaks[i].mean) ** 2 / peaks[i].variance
    of_means, grad_means = mean_discrepancy(x, peaks, error, sampling, grad_x)
    for i in range(count):
        error[i], sampling[i] = math.log(peaks[i].variance / states[i, VARIANCE]), 2 / peaks[i].n_variance
    of_variances, grad_variances = variance_discrepancy(x, peaks, error, sampling, grad_x)
    for i in range(count):
        grad_states[i, MEAN] -= grad_means[ERROR, i]
        grad_states[i, VARIANCE] -= grad_variances[ERROR, i] / states[i, VARIANCE]
        grad_repeatability += grad_means[OWN, i] * 2 * (repeatability * peaks[i].mean) ** 2
    return of_means + of_variances, grad_repeatability


@jit
def other_evidence(x: Floats, p: Floats, led: Any, outside: Any, strict: bool, grad_p: Floats, grad_x: Floats) -> float:
    """Of outside values, which are normal, and of LED levels, which share only sigma_s2 and G with the beads.

    A level has log(variance) ~ Normal(log(sigma_s2 G mean + led_floor), 2 / n_variance + variance_error^2).
    """
    total, sigma_s2 = 0.0, p[P_SIGMA_S2]
    discrepancy = 0.0 if strict else math.exp(2 * x[X_VARIANCE_ERROR])
    for level in led:
        drive, led_floor = math.exp(x[level.gain_at]) * level.mean, math.exp(x[level.floor_at])
        v = sigma_s2 * drive + led_floor
        error, spread = math.log(level.variance / v), 2 / level.n_variance + discrepancy
        total -= 0.5 * (math.log(spread) + error**2 / spread)
        grad_v = error / (spread * v)
        grad_p[P_SIGMA_S2] += grad_v * drive
        grad_x[level.gain_at] += grad_v * sigma_s2 * drive
        grad_x[level.floor_at] += grad_v * led_floor
        grad_x[X_VARIANCE_ERROR] += discrepancy * (error**2 / spread - 1) / spread
    for known in outside:
        z = (p[known.parameter] - known.value) / known.sd
        total -= 0.5 * z**2
        grad_p[known.parameter] -= z / known.sd
    return total
