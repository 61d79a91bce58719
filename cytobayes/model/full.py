"""Log density and gradient of the full and the latent model. `stan/full.stan` and `stan/latent.stan` are its twins."""

import math
from typing import Any

import numpy as np

from cytobayes.model import approximate as core
from cytobayes.model.approximate import BEADS, MEAN, STEADY, X_NONLINEARITY, X_OFFSET, X_VARIANCE
from cytobayes.model.arrays import Floats
from cytobayes.model.jit import jit
from cytobayes.model.noncentred import VALUE, place, pull_placed, scale_slope
from cytobayes.model.parameterisation import SIZE, parameters_at
from cytobayes.model.quadrature import centred, marginal

# Where a peak's points, window points and nodes stand in their arrays. With no points, its summary is used.
PLAN = np.dtype(
    [
        ("point", "i8"),
        ("points", "i8"),
        ("edge", "i8"),
        ("edges", "i8"),
        ("node", "i8"),
        ("nodes", "i8"),
        ("split", "i8"),
        ("events", "f8"),
        ("rounding", "f8"),  # variance from quantisation
    ]
)

# The share of the noise that stands in for a bead variance of exactly zero, as in a background run.
LEAST_SPREAD = 1e-12


@jit
def _events(
    plan: Any,
    state: Floats,
    stretch: float,
    points: Floats,
    edges: Floats,
    rules: Floats,
    latents: Floats,
    by_state: Floats,
    by_latent: Floats,
) -> tuple[float, float]:
    """Log likelihood of one peak's events inside its window, and its slope in `stretch`, the log variance factor."""
    shrink = math.exp(-stretch / 2)
    nodes, weights = rules[0, plan.node : plan.node + plan.nodes], rules[1, plan.node : plan.node + plan.nodes]
    slope, one, inside = np.empty(5), np.ones(1), np.zeros(5)
    total, by_stretch = -plan.events * stretch / 2, -plan.events / 2
    for i in range(plan.point, plan.point + plan.points):
        d = (points[0, i] - state[MEAN]) * shrink
        if len(latents):
            value, by_node = centred(d, state, latents[i : i + 1], one, slope)
            value -= latents[i] ** 2 / 2
            by_latent[i] = by_node - latents[i]
        else:
            value = marginal(d, state, plan.split, nodes, weights, slope)
        total += points[1, i] * value
        by_stretch -= points[1, i] * slope[MEAN] * d / 2
        slope[MEAN] *= -shrink
        for column in range(5):
            by_state[column] += points[1, i] * slope[column]
    if plan.edges:
        mass = inside_stretch = 0.0
        for i in range(plan.edge, plan.edge + plan.edges):
            d = (edges[0, i] - state[MEAN]) * shrink
            term = edges[1, i] * shrink * math.exp(marginal(d, state, plan.split, nodes, weights, slope))
            mass += term
            inside_stretch -= term * (slope[MEAN] * d + 1) / 2
            slope[MEAN] *= -shrink
            for column in range(5):
                inside[column] += term * slope[column]
        total -= plan.events * math.log(mass)
        by_stretch -= plan.events * inside_stretch / mass
        for column in range(5):
            by_state[column] -= plan.events * inside[column] / mass
    return total, by_stretch


@jit
def log_density(
    theta: Floats,
    slots: Any,
    charts: Any,
    peaks: Any,
    pulses: Any,
    outside: Any,
    strict: bool,
    plans: Any,
    points: Floats,
    edges: Floats,
    rules: Floats,
    size: int,
) -> tuple[float, Floats]:
    """`theta` holds `size` coordinates, two discrepancies a peak unless `strict`, and any latents, one a point."""
    count = len(peaks)
    end = size if strict else size + 2 * count
    x, p, jacobian = core.coordinates(theta, slots), np.empty(SIZE), np.empty((SIZE, SIZE))
    parameters_at(x, charts[0], p, jacobian)
    states = core.peak_states(x, p, charts[0].power, peaks)
    by_state, p_slope, x_slope = np.zeros(states.shape), np.zeros(SIZE), np.zeros(len(x))
    slope, state = np.zeros(len(theta)), np.empty(5)
    total = core.other_evidence(x, p, pulses, outside, strict, p_slope, x_slope)
    offsets, stretches, by_offset, by_stretch = np.zeros(count), np.zeros(count), np.zeros(count), np.zeros(count)
    if not strict:
        of_mean, mean_jacobian = place(x, peaks, states, theta[size:], np.int64(X_OFFSET))
        of_variance, variance_jacobian = place(x, peaks, states, theta[size + count :], np.int64(X_VARIANCE))
        for i in range(count):
            offsets[i], stretches[i] = of_mean[VALUE, i].real, of_variance[VALUE, i].real
        of_means, by_offset = core.mean_discrepancy(x, peaks, offsets, 0.0, x_slope)
        of_variances, by_stretch = core.variance_discrepancy(x, peaks, stretches, 0.0, x_slope)
        total += of_means + of_variances + mean_jacobian.real + variance_jacobian.real
    for i in range(count):
        for column in range(5):
            state[column] = states[i, column]
        state[MEAN] += offsets[i]
        if plans[i].points:
            state[BEADS] += LEAST_SPREAD * peaks[i].variance
            state[STEADY] += plans[i].rounding
            value, by_log = _events(
                plans[i], state, stretches[i], points, edges, rules, theta[end:], by_state[i], slope[end:]
            )
        else:
            variance = core.state_variance(states, i) * math.exp(stretches[i])
            value, by_state[i, MEAN], by_log = core.normal_summary(peaks[i], state[MEAN], variance)
            core.pull_log_variance(states, i, by_log, by_state)
        total += value
        by_offset[i] += by_state[i, MEAN]
        by_stretch[i] += by_log
    if not strict:
        x_slope[X_OFFSET] += scale_slope(of_mean, mean_jacobian, by_offset)
        x_slope[X_VARIANCE] += scale_slope(of_variance, variance_jacobian, by_stretch)
        again, mean_jacobian = place(x, peaks, states, theta[size:], np.int64(X_NONLINEARITY))
        x_slope[X_NONLINEARITY] += scale_slope(again, mean_jacobian, by_offset)
        by_mean = pull_placed(peaks, of_mean, by_offset, slope[size:])
        by_variance = pull_placed(peaks, of_variance, by_stretch, slope[size + count :])
        for i in range(count):
            by_state[i, MEAN] -= by_mean[i]
            core.pull_log_variance(states, i, -by_variance[i], by_state)
    core.pull_states(x, p, charts[0].power, peaks, states, by_state, p_slope, x_slope)
    core.pull_parameters(jacobian, p_slope, x_slope)
    return total + core.add_prior(theta, slots, x_slope, slope), slope
