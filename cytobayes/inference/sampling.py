"""Whiten a density, sample it, check the draws, and try again with more care if they are poor."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cytobayes.inference import engines
from cytobayes.inference.diagnostics import Diagnostics, diagnose
from cytobayes.inference.engines.protocol import Effort, LogDensity, Target
from cytobayes.inference.mode import Whitening, guarded
from cytobayes.model.arrays import Floats
from cytobayes.progress import step

_RETRIES = ((0.98, 1), (0.997, 2))  # acceptance rate, and how many times the draws


@dataclass(frozen=True)
class Density:
    """A posterior over `theta`. Its program takes `D`, `origin` and `whitening` beside `data`, and samples `z`."""

    program: str
    data: Mapping[str, Any]
    log_density: LogDensity
    latents: int = 0  # coordinates at the end that are standardised already, and are not whitened
    reported: Callable[[Floats], list[Floats]] | None = None  # quantities to check besides the coordinates


@dataclass(frozen=True)
class Sampled:
    theta: Floats  # (chain, draw, coordinate)
    statistics: Mapping[str, Floats]
    diagnostics: Diagnostics
    engine: str
    engine_version: str
    effort: Effort
    attempts: int

    @property
    def pooled(self) -> Floats:
        return self.theta.reshape(-1, self.theta.shape[-1])


def whiten(density: Density, whitening: Whitening) -> Target:
    origin, matrix, size = whitening.origin, whitening.matrix, len(whitening.origin)
    log_density = guarded(density.log_density)

    def plain(z: Floats) -> tuple[float, Floats]:
        value, gradient = log_density(origin + matrix @ z)
        return value, gradient @ matrix

    def with_latents(z: Floats) -> tuple[float, Floats]:
        value, gradient = log_density(np.concatenate([origin + matrix @ z[:size], z[size:]]))
        gradient[:size] = gradient[:size] @ matrix
        return value, gradient

    data = {**density.data, "D": size, "origin": origin, "whitening": matrix}
    return Target(density.program, data, with_latents if density.latents else plain)


def _starts(target: Target, size: int, latents: int, chains: int, rng: np.random.Generator) -> Floats:
    """Points scattered about the mode, drawn in where the posterior is much narrower than its curvature says."""
    starts = rng.standard_normal((chains, size + latents))
    for start in starts:
        top = target.log_density(np.concatenate([np.zeros(size), start[size:]]))[0]
        for _ in range(20):
            if target.log_density(start)[0] > top - 2 * size:
                break
            start[:size] /= 2
    return starts


def _whitening_from(theta: Floats, before: Whitening) -> Whitening:
    """From the draws' own covariance, steadied by a little of the earlier one."""
    z = np.linalg.solve(before.matrix, (theta - before.origin).T)
    covariance = np.cov(z) + 0.05 * np.eye(len(z))
    return Whitening(before.origin, before.matrix @ np.linalg.cholesky(covariance))


def sample(
    density: Density, whitening: Whitening, engine: str, effort: Effort, seed: int, first: Effort | None = None
) -> Sampled:
    """`first` stands in for `effort` at the first attempt only."""
    rng = np.random.default_rng(seed)
    size = len(whitening.origin)
    careful = [
        replace(effort, accept=max(accept, effort.accept), warmup=2 * effort.warmup, draws=times * effort.draws)
        for accept, times in _RETRIES
    ]
    for attempt, tried in enumerate([first or effort, *careful], 1):
        target = whiten(density, whitening)
        starts = _starts(target, size, density.latents, tried.chains, rng)
        with step(f"Sampling the {density.program} model" + (" again, with more care" if attempt > 1 else "")):
            used, draws = engines.run(engine, target, starts, tried, int(rng.integers(1, 2**31 - 1)))
        engine, theta = used.name, np.require(draws.values, requirements="W")
        theta[..., :size] = whitening.origin + theta[..., :size] @ whitening.matrix.T
        reported = density.reported(theta[..., :size]) if density.reported else []
        checked = [*np.moveaxis(theta[..., :size], -1, 0), *(values for values in reported if np.ptp(values) > 0)]
        diagnostics = diagnose(np.array(checked), draws.statistics["diverging"])
        sampled = Sampled(theta, draws.statistics, diagnostics, engine, used.version(), tried, attempt)
        if not diagnostics.faults:
            break
        if diagnostics.rhat_max < 1.5:
            whitening = _whitening_from(sampled.pooled[:, :size], whitening)
    return sampled
