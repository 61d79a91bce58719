"""The posterior mode, and the curvature there."""

import math
from dataclasses import dataclass

import numpy as np

from cytobayes.inference.engines.protocol import LogDensity
from cytobayes.model.arrays import Floats


@dataclass(frozen=True)
class Whitening:
    """`origin + matrix @ z`, for standard normal `z`, approximates the posterior."""

    origin: Floats
    matrix: Floats

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        return self.origin + rng.standard_normal((count, len(self.origin))) @ self.matrix.T


def guarded(log_density: LogDensity) -> LogDensity:
    """A point so far out that the arithmetic fails has no probability."""

    def evaluate(theta: Floats) -> tuple[float, Floats]:
        try:
            value, gradient = log_density(theta)
        except ZeroDivisionError:
            return -math.inf, np.zeros(len(theta))
        return (value, gradient) if math.isfinite(value + gradient.sum()) else (-math.inf, np.zeros(len(theta)))

    return evaluate


def _curvature(log_density: LogDensity, theta: Floats, gradient: Floats, least: float) -> Floats:
    """A square root of the inverse of the negative Hessian, made positive definite with no eigenvalue below `least`."""
    hessian = np.array([gradient - log_density(theta + move)[1] for move in 1e-7 * np.eye(len(theta))]) / 1e-7
    # The stiff coordinates' differences are the least exact: between two coordinates, trust the step along the softer.
    stiffness = np.abs(np.diag(hessian))
    softer = (np.sign(stiffness[None, :] - stiffness[:, None]) + 1) / 2
    sizes, directions = np.linalg.eigh(softer * hessian + softer.T * hessian.T)
    return directions / np.sqrt(np.maximum(np.abs(sizes), least))


def find_mode(log_density: LogDensity, start: Floats, least: float = 0.2, tolerance: float = 1e-5) -> Whitening:
    """Newton's method. The coordinates' scales differ by five orders of magnitude, which defeats gradient methods.

    `least` is the smallest curvature believed: by default a little below that of a standard logistic prior.
    """
    log_density = guarded(log_density)
    theta = start
    value, gradient = log_density(theta)
    for _ in range(200):
        root = _curvature(log_density, theta, gradient, least)
        move = root @ (root.T @ gradient)
        if move @ gradient < tolerance:
            break
        move /= max(1.0, np.abs(move).max() / 2)
        for _ in range(30):
            trial, trial_gradient = log_density(theta + move)
            if trial > value:
                break
            move /= 2
        else:
            break
        theta, value, gradient = theta + move, trial, trial_gradient
    return Whitening(theta, root)
