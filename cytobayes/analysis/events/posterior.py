"""The per-event posterior: of the fluorophore count F, given one event's signal x.

Let y = G (F + B_mean) be the signal that the particle would give without noise. For one draw of the calibration,

    x | y ~ Normal(mean = y, variance = v(y)),      v(y) = G^2 sigma_s2 max(F + B, 0) + omega + rounding

The likelihood is averaged over the calibration's draws, and the prior on y is flat or the sample's own distribution:

    p(y | x)  is in proportion to  prior(y) * mean over draws of Normal(x | y, v(y))

The reported quantities are f = F = y / G - B_mean, and net = F - k_a = y / G - blank. The calibration's errors in
1 / G and in the offset, and the detector's discrepancy, blur each y by a normal (`detector.Readout`). So the posterior
of f or net is a mixture of normals over a grid in y. `p_above_blank` is its probability that net > 0.

So far F is the particle as it was lit. Its path through the beam multiplied its fluorophores by a normal factor, with
mean 1 and the variance `Detector.unevenness`. That widens the SD and limits (`mixtures.Mixtures`), and leaves the mean.

All this depends on x alone, so it is integrated at some signals and interpolated.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from cytobayes.analysis.events.detector import Detector, Noise
from cytobayes.analysis.events.mixtures import Mixtures
from cytobayes.model.arrays import Floats
from cytobayes.model.peaks import Scale

FIGURES = (*(f"{name}_{part}" for name in ("f", "net") for part in ("mean", "sd", "lower", "upper")), "p_above_blank")
# The rows that hold each figure, of f and of net.
_MEAN, _SD, LOWER, UPPER = (np.array([row, row + 4]) for row in range(4))

Density = Callable[[Floats], Floats]  # a prior on the noiseless signal, up to a factor

_NODE_STEP = 0.06  # in asinh of noise SDs; a straight line between nodes is then off by 1e-3 SDs
_REACH = 7.0  # noise SDs either side of a signal
_FLAT_STEP, _FINE_STEP = 0.1, 0.04  # of the integral, in noise SDs; an empirical prior can be narrower than the noise
_NEGLIGIBLE = 1e-13  # probability of a cell
_NODES_AT_ONCE = 48
_BLOCK = 2**15  # events interpolated at a time, to stay in the processor's cache


@dataclass(frozen=True)
class LookupTable:
    signal: Floats  # rising
    figures: Floats  # one row for each of FIGURES

    def __call__(self, signal: Floats) -> Floats:
        out = np.empty((len(self.figures), len(signal)))
        slopes = np.diff(self.figures) / np.diff(self.signal)
        for start in range(0, len(signal), _BLOCK):
            x = signal[start : start + _BLOCK]
            node = np.searchsorted(self.signal[1:-1], x)
            beyond = x - self.signal[node]
            for row, values, slope in zip(out[:, start : start + _BLOCK], self.figures, slopes, strict=True):
                np.multiply(slope.take(node), beyond, out=row)
                row += values.take(node)
        np.clip(out[-1], 0, 1, out=out[-1])
        return out


def _lattice(centre: float, width: float, low: float, high: float) -> Floats:
    first, last = np.arcsinh((np.array([low, high]) - centre) / width) / _NODE_STEP
    return centre + width * np.sinh(np.arange(np.floor(first) - 1, np.ceil(last) + 2) * _NODE_STEP)


def nodes(noise: Noise, low: float, high: float) -> Floats:
    """Signals that span `low` to `high`. They lie at fixed places, so that no event's figures depend on the others."""
    width = float(noise.typical(noise.origin)) ** 0.5
    about_blank = _lattice(noise.origin, width, low, high)
    narrow, reach = noise.floor.mean() ** 0.5, min(abs(noise.kink - noise.origin) + width, 20 * noise.slope.mean())
    about_kink = _lattice(noise.kink, narrow, noise.kink - reach, noise.kink + reach)
    return np.union1d(about_blank, about_kink[(about_kink > about_blank[0]) & (about_kink < about_blank[-1])])


def _grid(noise: Noise, signal: Floats, step: float) -> Floats:
    """For each signal, the edges of cells over the noiseless ones that could have given it, in steps of noise SDs.

    Above the kink, where the light reaches zero, the SD grows: h SDs further up lies y + h sd + h^2 slope / 4.
    """
    slope, floor = noise.slope.mean(), noise.floor.mean() ** 0.5
    sd = np.sqrt(noise.typical(signal))[:, None]
    lit = np.maximum(signal - noise.kink, 0)[:, None]
    height = np.minimum(signal - noise.kink, 0)[:, None] / floor + 2 * lit / (sd + floor)  # above the kink, in SDs
    steps = np.arange(-_REACH, _REACH + step / 2, step)
    # A far kink is never subtracted from, since that would lose the digits of a signal beside it.
    start, stop = np.maximum(height, 0), np.maximum(height + steps, 0)
    climb = np.where(height > _REACH, steps, stop - start)
    y = signal[:, None] + climb * (sd + slope * climb / 4) + (steps - climb) * floor
    # Just above the kink the noise changes fast, and under heavy shot noise even a signal far below it can have come
    # from there. Such a signal has one grid up to the kink, and another that widens away from it.
    near = ((height < _REACH) & (noise.kink - signal[:, None] < _REACH * floor + 15 * slope))[:, 0]
    if not near.any():
        return y
    height, count = height[near], len(steps)
    dark = np.linspace(np.minimum(height - _REACH, 0), np.minimum(height + _REACH, 0), count, axis=1)[..., 0]
    bright = (np.maximum(height, 0) + _REACH + 2) * np.linspace(0, 1, 2 * count) ** 1.5
    y = np.pad(y, ((0, 0), (0, 2 * count)), "edge")
    y[near] = noise.kink + np.hstack([dark * floor, bright * (floor + slope * bright / 4)])
    return y


def _likelihood(noise: Noise, signal: Floats, y: Floats, rounding: Floats) -> Floats:
    total, square = np.zeros_like(y), -0.5 * (signal[:, None] - y) ** 2
    for variance in noise.draws(y):
        variance += rounding[:, None]
        total += np.exp(np.maximum(square / variance, -700)) / np.sqrt(variance)
    return total


def _figures(detector: Detector, noise: Noise, prior: Density | None, signal: Floats, scale: Scale) -> Floats:
    # A value that was rounded to a wide bin reaches further than the noise alone would take it.
    rounding = np.asarray(scale.quantisation(signal))
    edges = _grid(noise, signal, _FLAT_STEP if prior is None else _FINE_STEP)
    edges = signal[:, None] + (edges - signal[:, None]) * np.sqrt(1 + rounding / noise.typical(signal))[:, None]
    y, cell = (edges[:, 1:] + edges[:, :-1]) / 2, np.diff(edges)
    weight = _likelihood(noise, signal, y, rounding) * cell * (1 if prior is None else prior(y))
    weight /= weight.sum(axis=1, keepdims=True)
    held = weight.max(axis=0) > _NEGLIGIBLE
    y, cell, weight = y[:, held], cell[:, held], weight[:, held]
    rows: list[Floats] = []
    for readouts in detector.readouts.values():
        mixtures = [
            Mixtures(weight, *one.at(y, noise.typical(y)), cell * one.mean[0], detector.unevenness, one.unlit)
            for one in readouts
        ]
        mean, variance = mixtures[0].moments()
        limits = np.array([one.limits() for one in mixtures])
        rows += [mean, np.sqrt(variance), limits[:, 0].min(axis=0), limits[:, 1].max(axis=0)]
    return np.array([*rows, np.min([one.above(0) for one in mixtures], axis=0)])


def _joined(rivals: Floats) -> Floats:
    """Several noises as one: moments of their mixture, limits that hold under each, the least chance."""
    out = rivals.mean(axis=0)
    out[_SD] = np.sqrt(np.mean(rivals[:, _SD] ** 2, axis=0) + rivals[:, _MEAN].var(axis=0))
    # A rare, far mode can pull the mean past a limit.
    out[LOWER] = np.minimum(rivals[:, LOWER].min(axis=0), out[_MEAN])
    out[UPPER] = np.maximum(rivals[:, UPPER].max(axis=0), out[_MEAN])
    out[-1] = rivals[:, -1].min(axis=0)
    return out


def tabulate(
    detector: Detector, signal: Floats, scale: Scale, priors: Sequence[tuple[Noise, Density]] | None = None
) -> LookupTable:
    """Under a flat prior, or under the priors that each of several noises implies."""
    pairs: Sequence[tuple[Noise, Density | None]] = priors or [(detector.noise, None)]
    # In blocks, which keep the memory small and spare most signals the longer grid about the kink.
    blocks = [signal[start : start + _NODES_AT_ONCE] for start in range(0, len(signal), _NODES_AT_ONCE)]
    figures = np.hstack([_joined(np.array([_figures(detector, *pair, x, scale) for pair in pairs])) for x in blocks])
    return LookupTable(signal, figures)
