"""The full model's density of one event. `stan/functions/quadrature.stan` is its twin.

An event lies `d` from its peak's mean. With e = G (F - mu_b), in the file's units, and variances second:

    e     ~ Normal(0, beads)                               beads = G^2 sigma_b2    shot   = G sigma_s2
    d | e ~ Normal(e, shot max(light + e, 0) + steady)     light = G (mu_b + B)    steady = omega + rounding

The approximate model puts e = 0 in that variance, which is then `noise`. With total = beads + noise, it has

    e | d ~ Normal(d beads / total, beads noise / total)

Each function returns log p(d), and fills `gradient` with its derivatives in `d` and those four terms, in the columns
of a peak's state.
"""

import math

import numpy as np

from cytobayes.model.arrays import Floats
from cytobayes.model.jit import jit
from cytobayes.model.layout import BEADS, LIGHT, MEAN, SHOT, STATE_SIZE, STEADY

_LOG_2PI = math.log(2 * math.pi)
_REACH = 56.0  # the split rule covers the integrand down to exp(-REACH / 2) of its height


def hermite_rule(size: int) -> tuple[Floats, Floats]:
    """Nodes and weights of a standard normal."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(size)
    return nodes, weights / weights.sum()


def graded_rule(size: int) -> tuple[Floats, Floats]:
    """Nodes and weights on (0, 1), crowded towards 0, where the noise can all but vanish."""
    nodes, weights = np.polynomial.legendre.leggauss(size)
    t = (nodes + 1) / 2
    return t**3, 1.5 * t**2 * weights


@jit
def hermite_marginal(d: float, state: Floats, nodes: Floats, weights: Floats, gradient: Floats) -> tuple[float, float]:
    """The approximate model's normal density, times the mean of a correction over its normal for `e` given `d`.

        p(d) = Normal(d; 0, total) sum_k weights[k] Normal(d; e_k, variance at e_k) / Normal(d; e_k, noise)

    One node of weight 1 gives the latent model's density, with that node as the latent; the second value returned is
    the gradient in it.
    """
    beads, shot, light, steady = state[BEADS], state[SHOT], state[LIGHT], state[STEADY]
    noise = shot * light + steady
    total = beads + noise
    spread = math.sqrt(beads * noise / total)
    lone = mass = grad_left = grad_node = grad_spread = 0.0
    grad_noise = grad_steady = grad_shot = grad_light = 0.0
    for k in range(len(nodes)):
        left = d * noise / total - spread * nodes[k]  # d - e
        lit = max(light + d - left, 0.0)
        precision = 1 / (shot * lit + steady)
        exponent = 0.5 * left**2 * (1 / noise - precision)
        if len(nodes) == 1:  # a lone term could underflow, and needs no sum
            lone, exponent = exponent, 0.0
        term = weights[k] * math.sqrt(noise * precision) * math.exp(exponent)
        grad_variance = term * 0.5 * precision * (left**2 * precision - 1)
        grad_lit = grad_variance * shot if lit > 0 else 0.0
        along = term * left * (1 / noise - precision) - grad_lit
        mass += term
        grad_left += along
        grad_node -= along * spread
        grad_spread -= along * nodes[k]
        grad_noise += term * 0.5 * (1 - left**2 / noise) / noise
        grad_steady += grad_variance
        grad_shot += grad_variance * lit
        grad_light += grad_lit
    grad_total = 0.5 * (d**2 / total - 1) / total
    grad_total -= (grad_left * d * noise / total + 0.5 * grad_spread * spread) / total / mass
    grad_noise = grad_total + (grad_noise + grad_left * d / total + 0.5 * grad_spread * spread / noise) / mass
    gradient[MEAN] = -d / total + (grad_left * noise / total + grad_light) / mass
    gradient[BEADS] = grad_total + 0.5 * grad_spread * spread / beads / mass
    gradient[SHOT] = grad_noise * light + grad_shot / mass
    gradient[LIGHT] = grad_noise * shot + grad_light / mass
    gradient[STEADY] = grad_noise + grad_steady / mass
    return lone + math.log(mass) - 0.5 * (_LOG_2PI + math.log(total) + d**2 / total), grad_node / mass


@jit
def _lit_range(d: float, beads: float, shot: float, light: float, steady: float) -> tuple[float, float]:
    """The part of `light + e > 0` outside which one of the two normal factors makes the integrand negligible."""
    guess = max(d * beads / (beads + shot * light + steady), -light)
    reach = _REACH + guess**2 / beads + (d - guess) ** 2 / (shot * (light + guess) + steady)
    middle = d + reach * shot / 2
    half = math.sqrt(reach * max(shot * (light + d) + steady + reach * shot**2 / 4, 1e-12 * steady))
    prior = math.sqrt(reach * beads)
    return max(max(middle - half, -prior), -light), min(middle + half, prior)


@jit
def split_marginal(d: float, state: Floats, nodes: Floats, weights: Floats, gradient: Floats) -> float:
    """The integral split where the light reaches zero: a closed form below, and `graded_rule` above.

    With dark = beads + steady, the part below is

        Normal(d; 0, dark) Phi(-(light + d beads / dark) / sqrt(beads steady / dark))

    The integrand is continuous at the split, so moving the split adds nothing to the derivatives.
    """
    beads, shot, light, steady = state[BEADS], state[SHOT], state[LIGHT], state[STEADY]
    dark = beads + steady
    spread = math.sqrt(beads * steady / dark)
    z = (-light - d * beads / dark) / spread
    normal = math.exp(-0.5 * d**2 / dark) / math.sqrt(2 * math.pi * dark)
    mass = normal * 0.5 * math.erfc(-z / math.sqrt(2))
    edge = normal * math.exp(-0.5 * z**2) / math.sqrt(2 * math.pi)
    grad_dark = mass * 0.5 * (d**2 / dark - 1) / dark
    grad_d = -mass * d / dark - edge * beads / (dark * spread)
    grad_beads = grad_dark - edge * steady / dark * (d / (dark * spread) + 0.5 * z / beads)
    grad_steady = grad_dark + edge * beads / dark * (d / (dark * spread) - 0.5 * z / steady)
    grad_shot = grad_light = 0.0
    low, high = _lit_range(d, beads, shot, light, steady)
    for k in range(len(nodes)):
        e = low + (high - low) * nodes[k]
        precision = 1 / (shot * (light + e) + steady)
        term = math.exp(-0.5 * (e**2 / beads + (d - e) ** 2 * precision)) * math.sqrt(precision / beads)
        term *= weights[k] * (high - low) / (2 * math.pi)
        grad_variance = term * 0.5 * precision * ((d - e) ** 2 * precision - 1)
        mass += term
        grad_d -= term * (d - e) * precision
        grad_beads += term * 0.5 * (e**2 / beads - 1) / beads
        grad_steady += grad_variance
        grad_shot += grad_variance * (light + e)
        grad_light += grad_variance * shot
    gradient[MEAN], gradient[BEADS], gradient[STEADY] = grad_d / mass, grad_beads / mass, grad_steady / mass
    gradient[SHOT], gradient[LIGHT] = grad_shot / mass, grad_light / mass
    return math.log(mass)


@jit
def marginal(d: float, state: Floats, is_split: int, nodes: Floats, weights: Floats, gradient: Floats) -> float:
    if is_split:
        return split_marginal(d, state, nodes, weights, gradient)
    return hermite_marginal(d, state, nodes, weights, gradient)[0]


@jit
def log_marginals(d: Floats, state: Floats, is_split: int, nodes: Floats, weights: Floats) -> Floats:
    out, gradient = np.empty(len(d)), np.empty(STATE_SIZE)
    for i in range(len(d)):
        out[i] = marginal(d[i], state, is_split, nodes, weights, gradient)
    return out
