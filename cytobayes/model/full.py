"""Log density and gradient of the full and the latent model. `stan/full.stan` and `stan/latent.stan` are its twins.

A peak's discrepancies shift its mean, and multiply its variance by exp(log_factor). With p(d) of `quadrature.py`, an
event X then has the density shrink p((X - mean - shift) shrink), where shrink = exp(-log_factor / 2). That is divided
by its integral over the peak's window. `grad_a` is the gradient of the log density in `a`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cytobayes.model import approximate, summaries
from cytobayes.model import layout as at
from cytobayes.model.arrays import Floats
from cytobayes.model.jit import jit
from cytobayes.model.layout import BEADS, MEAN, STATE_SIZE, STEADY, VARIANCE, Arrays
from cytobayes.model.noncentred import VALUE, backpropagate, noncentred, size_gradient
from cytobayes.model.parameterisation import SIZE
from cytobayes.model.quadrature import hermite_marginal, marginal

# One peak's part of a `Plan`. With no events, its summary is used.
PLANNED = np.dtype(
    [
        ("points", "i8", 2),  # where they start and stop in the plan's array of that name
        ("window", "i8", 2),
        ("rule", "i8", 2),
        ("split", "i8"),  # whether the rule is the split one
        ("events", "f8"),
        ("rounding", "f8"),  # variance from quantisation
    ]
)

# The share of the noise that stands in for a bead variance of exactly zero, as in a background run.
LEAST_SPREAD = 1e-12


class Plan(NamedTuple):
    """The numerical rules of all peaks. Each of the last three has a row of values over a row of weights."""

    peaks: Floats
    points: Floats  # that stand for the events
    window: Floats  # that integrate over a window
    rule: Floats  # that integrate over F

    def part(self, name: str, peak: int) -> Floats:
        start, stop = self.peaks[name][peak]
        return getattr(self, name)[:, start:stop]


@jit
def _events(
    plan: Plan, peak: Any, state: Floats, log_factor: float, latents: Floats, grad_state: Floats, grad_latents: Floats
) -> tuple[float, float]:
    """Log likelihood of one peak's events inside its window, and its gradient in `log_factor`."""
    shrink, start, stop = math.exp(-log_factor / 2), peak.rule[0], peak.rule[1]
    points, window, nodes, weights = plan.points, plan.window, plan.rule[0, start:stop], plan.rule[1, start:stop]
    gradient, one, grad_inside = np.zeros(STATE_SIZE), np.ones(1), np.zeros(STATE_SIZE)
    total, grad_factor = -peak.events * log_factor / 2, -peak.events / 2
    for i in range(peak.points[0], peak.points[1]):
        d, weight = (points[0, i] - state[MEAN]) * shrink, points[1, i]
        if len(latents):
            value, grad_node = hermite_marginal(d, state, latents[i : i + 1], one, gradient)
            value -= latents[i] ** 2 / 2
            grad_latents[i] = grad_node - latents[i]
        else:
            value = marginal(d, state, peak.split, nodes, weights, gradient)
        total += weight * value
        grad_factor -= weight * gradient[MEAN] * d / 2
        gradient[MEAN] *= -shrink
        for column in range(STATE_SIZE):
            grad_state[column] += weight * gradient[column]
    if peak.window[1] > peak.window[0]:
        inside = grad_inside_factor = 0.0
        for i in range(peak.window[0], peak.window[1]):
            d = (window[0, i] - state[MEAN]) * shrink
            term = window[1, i] * shrink * math.exp(marginal(d, state, peak.split, nodes, weights, gradient))
            inside += term
            grad_inside_factor -= term * (gradient[MEAN] * d + 1) / 2
            gradient[MEAN] *= -shrink
            for column in range(STATE_SIZE):
                grad_inside[column] += term * gradient[column]
        total -= peak.events * math.log(inside)
        grad_factor -= peak.events * grad_inside_factor / inside
        for column in range(STATE_SIZE):
            grad_state[column] -= peak.events * grad_inside[column] / inside
    return total, grad_factor


@jit
def log_density(theta: Floats, model: Arrays, plan: Plan) -> tuple[float, Floats]:
    """`theta` holds the free coordinates, two discrepancies a peak unless strict, and any latents, one a point."""
    case, peaks, count = model.parameterisation[0], model.peaks, len(model.peaks)
    shifts_at, factors_at = model.free, model.free + count
    latents_at = model.free if model.strict else model.free + 2 * count
    x, p, jacobian = approximate.transform(theta, model.coordinates, case)
    states, grad_states, state = np.empty((count, STATE_SIZE)), np.zeros((count, STATE_SIZE)), np.empty(STATE_SIZE)
    grad_p, grad_x, grad_theta = np.zeros(SIZE), np.zeros(len(x)), np.zeros(len(theta))
    approximate.fill_states(x, p, case.power, peaks, states)
    total = summaries.other_evidence(x, p, model.led, model.outside, model.strict, grad_p, grad_x)
    shift, log_factor, grad_shift, grad_factor = np.zeros(count), np.zeros(count), np.zeros(count), np.zeros(count)
    if not model.strict:
        # np.int64 keeps Numba from compiling `noncentred` again for each constant.
        shifts, shift_jacobian = noncentred(x, peaks, states, theta[shifts_at:], np.int64(at.X_OFFSET_ERROR))
        factors, factor_jacobian = noncentred(x, peaks, states, theta[factors_at:], np.int64(at.X_VARIANCE_ERROR))
        for i in range(count):
            shift[i], log_factor[i] = shifts[VALUE, i].real, factors[VALUE, i].real
        no_sampling = np.zeros(count)
        of_shifts, grad_shifts = summaries.mean_discrepancy(x, peaks, shift, no_sampling, grad_x)
        of_factors, grad_factors = summaries.variance_discrepancy(x, peaks, log_factor, no_sampling, grad_x)
        grad_shift, grad_factor = grad_shifts[summaries.ERROR], grad_factors[summaries.ERROR]
        total += of_shifts + of_factors + shift_jacobian.real + factor_jacobian.real
    planned, latents, grad_latents = plan.peaks, theta[latents_at:], grad_theta[latents_at:]
    for i in range(count):
        for column in range(STATE_SIZE):
            state[column] = states[i, column]
        state[MEAN] += shift[i]
        if planned[i].events:
            state[BEADS] += LEAST_SPREAD * peaks[i].variance
            state[STEADY] += planned[i].rounding
            value, grad_log = _events(plan, planned[i], state, log_factor[i], latents, grad_states[i], grad_latents)
        else:
            v = state[VARIANCE] * math.exp(log_factor[i])
            value, grad_states[i, MEAN], grad_log = summaries.normal_summary(peaks[i], state[MEAN], v)
            grad_states[i, VARIANCE] = grad_log / state[VARIANCE]
        total += value
        grad_shift[i] += grad_states[i, MEAN]
        grad_factor[i] += grad_log
    if not model.strict:
        grad_x[at.X_OFFSET_ERROR] += size_gradient(shifts, shift_jacobian, grad_shift)
        grad_x[at.X_VARIANCE_ERROR] += size_gradient(factors, factor_jacobian, grad_factor)
        shifts, shift_jacobian = noncentred(x, peaks, states, theta[shifts_at:], np.int64(at.X_NONLINEARITY))
        grad_x[at.X_NONLINEARITY] += size_gradient(shifts, shift_jacobian, grad_shift)
        grad_mean_residual = backpropagate(peaks, shifts, grad_shift, grad_theta[shifts_at:])
        grad_log_residual = backpropagate(peaks, factors, grad_factor, grad_theta[factors_at:])
        for i in range(count):
            grad_states[i, MEAN] -= grad_mean_residual[i]
            grad_states[i, VARIANCE] -= grad_log_residual[i] / states[i, VARIANCE]
    approximate.backpropagate_states(x, p, case.power, peaks, states, grad_states, grad_p, grad_x)
    return total + approximate.add_prior(theta, model.coordinates, jacobian, grad_p, grad_x, grad_theta), grad_theta
