"""The approximate model's log density and its gradient. `stan/approximate.stan` is its twin.

The values go from `theta` to the coordinates `x`, the parameters `p` and the peaks' states. The gradient goes back
the same way: `grad_a` is that of the log density in `a`, and a function that takes such an array adds to it.
"""

import math
from typing import Any

import numpy as np

from cytobayes.model import parameterisation as at
from cytobayes.model.arrays import Floats
from cytobayes.model.jit import jit
from cytobayes.model.layout import BEADS, LIGHT, MEAN, SHOT, STATE_SIZE, STEADY, VARIANCE, Arrays
from cytobayes.model.parameterisation import SIZE, parameters_at
from cytobayes.model.summaries import other_evidence, summaries


@jit
def transform(theta: Floats, coordinates: Any, case: Any) -> tuple[Floats, Floats, Floats]:
    """x = centre + width theta, the parameters `p` there, and the Jacobian of `p` in `x`."""
    x, p, jacobian = np.empty(len(coordinates)), np.empty(SIZE), np.empty((SIZE, SIZE))
    for i in range(len(x)):
        one = coordinates[i]
        x[i] = one.centre + (one.width * theta[one.free] if one.free >= 0 else 0.0)
    parameters_at(x, case, p, jacobian)
    return x, p, jacobian


@jit
def add_prior(
    theta: Floats, coordinates: Any, jacobian: Floats, grad_p: Floats, grad_x: Floats, grad_theta: Floats
) -> float:
    """The standard logistic log prior. Carries the likelihood's gradient back through `transform`, and adds its own."""
    for i in range(SIZE):
        for j in range(SIZE):
            grad_x[i] += jacobian[i, j] * grad_p[j]
    total = 0.0
    for i in range(len(coordinates)):
        j = coordinates[i].free
        if j >= 0:
            total -= abs(theta[j]) + 2 * math.log1p(math.exp(-abs(theta[j])))
            grad_theta[j] = coordinates[i].width * grad_x[i] - math.tanh(theta[j] / 2)
    return total


@jit
def fill_states(x: Floats, p: Floats, power: float, peaks: Any, states: Floats) -> None:
    """The model. `mu_b` and `sigma_b2` are the mean and variance of a bead's F; a background run has F = 0."""
    k_a, B, B_mean, omega = p[at.P_K_A], p[at.P_B], p[at.P_B_MEAN], p[at.P_OMEGA]
    sigma_v2, sigma_t2, sigma_s2 = p[at.P_SIGMA_V2], p[at.P_SIGMA_T2], p[at.P_SIGMA_S2]
    for i in range(len(peaks)):
        peak = peaks[i]
        G = math.exp(x[peak.gain_at])
        c = p[at.P_C_DIMMEST] + (math.exp(x[peak.height_at]) if peak.height_at >= 0 else 0.0)
        mu_b = peak.bead * (c + k_a)
        sigma_b2 = peak.bead * ((power * c + k_a) ** 2 * sigma_v2 + c * sigma_t2)
        states[i, MEAN] = G * (mu_b + B_mean)
        states[i, VARIANCE] = G**2 * (sigma_b2 + sigma_s2 * (mu_b + B)) + omega
        states[i, BEADS], states[i, SHOT] = G**2 * sigma_b2, G * sigma_s2
        states[i, LIGHT], states[i, STEADY] = G * (mu_b + B), omega


@jit
def backpropagate_states(
    x: Floats, p: Floats, power: float, peaks: Any, states: Floats, grad_states: Floats, grad_p: Floats, grad_x: Floats
) -> None:
    """Carry the gradient back through `fill_states`, in which VARIANCE = BEADS + SHOT LIGHT + STEADY."""
    for i in range(len(peaks)):
        peak = peaks[i]
        G = math.exp(x[peak.gain_at])
        height = math.exp(x[peak.height_at]) if peak.height_at >= 0 else 0.0
        c = p[at.P_C_DIMMEST] + height
        by_volume = power * c + p[at.P_K_A]  # the part of F that varies with the volume
        grad_mu, grad_v = grad_states[i, MEAN], grad_states[i, VARIANCE]
        grad_beads = grad_states[i, BEADS] + grad_v
        grad_shot = grad_states[i, SHOT] + grad_v * states[i, LIGHT]
        grad_light = grad_states[i, LIGHT] + grad_v * states[i, SHOT]
        grad_mu_b, grad_sigma_b2 = peak.bead * G * (grad_mu + grad_light), peak.bead * G**2 * grad_beads
        grad_c = grad_mu_b + grad_sigma_b2 * (2 * power * by_volume * p[at.P_SIGMA_V2] + p[at.P_SIGMA_T2])
        grad_p[at.P_K_A] += grad_mu_b + grad_sigma_b2 * 2 * by_volume * p[at.P_SIGMA_V2]
        grad_p[at.P_B] += G * grad_light
        grad_p[at.P_B_MEAN] += G * grad_mu
        grad_p[at.P_SIGMA_V2] += grad_sigma_b2 * by_volume**2
        grad_p[at.P_SIGMA_T2] += grad_sigma_b2 * c
        grad_p[at.P_SIGMA_S2] += G * grad_shot
        grad_p[at.P_OMEGA] += grad_states[i, STEADY] + grad_v
        grad_p[at.P_C_DIMMEST] += grad_c
        if peak.height_at >= 0:
            grad_x[peak.height_at] += grad_c * height
        grad_x[peak.gain_at] += grad_mu * states[i, MEAN] + 2 * grad_beads * states[i, BEADS]
        grad_x[peak.gain_at] += grad_shot * states[i, SHOT] + grad_light * states[i, LIGHT]


@jit
def log_density(theta: Floats, model: Arrays) -> tuple[float, Floats]:
    case, peaks = model.parameterisation[0], model.peaks
    x, p, jacobian = transform(theta, model.coordinates, case)
    states, grad_states = np.empty((len(peaks), STATE_SIZE)), np.zeros((len(peaks), STATE_SIZE))
    grad_p, grad_x, grad_theta = np.zeros(SIZE), np.zeros(len(x)), np.zeros(len(theta))
    fill_states(x, p, case.power, peaks, states)
    total = summaries(x, peaks, model.strict, 0.0, states, grad_states, grad_x)[0]
    total += other_evidence(x, p, model.led, model.outside, model.strict, grad_p, grad_x)
    backpropagate_states(x, p, case.power, peaks, states, grad_states, grad_p, grad_x)
    return total + add_prior(theta, model.coordinates, jacobian, grad_p, grad_x, grad_theta), grad_theta
