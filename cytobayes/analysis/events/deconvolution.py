"""A sample's distribution with the instrument's noise taken out.

It is a mixture of normals in an asinh scale, which makes a dim population normal and a bright one log-normal. The
mixture is fitted to the binned signals by maximum likelihood, and grows while the Bayesian information criterion falls.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, sparse
from scipy.special import ndtr, softmax

from cytobayes.analysis.events.detector import Noise
from cytobayes.model.arrays import Floats
from cytobayes.model.peaks import Scale

_LINEAR = 3.0  # noise SDs of the blank over which the asinh scale is linear
_CELL, _RELATIVE_CELL = 0.06, 0.0015  # a cell of the grid, in noise SDs and as a share of the signal
_CELLS_IN_BIN = 4
_FINEST = 1.5  # the SD of the narrowest component, in cells
_MOST_COMPONENTS = 20
_SHARES = (3e-4, 3e-3, 0.02, 0.1, 0.3, 0.6)  # at which a new component is tried
_STRAYS = 3.0  # events' worth of prior spread over everything, so that a lone event is not dragged to a population
_OUTLIERS = 1e-4  # share of the events at each end that do not stretch the grid


@dataclass(frozen=True)
class Distribution:
    """Of the noiseless signal."""

    origin: float
    width: float
    weight: Floats  # of each component, on the asinh scale
    mean: Floats
    sd: Floats
    stray: float  # a constant density on that scale

    def __call__(self, y: Floats) -> Floats:
        t = np.arcsinh((y - self.origin) / self.width)
        density = np.full_like(t, self.stray)
        for weight, mean, sd in zip(self.weight, self.mean, self.sd, strict=True):
            density += weight / (sd * np.sqrt(2 * np.pi)) * np.exp(-0.5 * np.minimum(((t - mean) / sd) ** 2, 1000))
        return density / np.hypot(y - self.origin, self.width)


def _cell(noise: Noise, y: Floats) -> Floats:
    # The noise at the blank bounds the cells, which would otherwise be countless wherever omega is tiny.
    variance = np.maximum(noise.typical(y), noise.typical(noise.origin) / 25)
    return np.hypot(_CELL * np.sqrt(variance), _RELATIVE_CELL * (y - noise.origin))


def cell_edges(noise: Noise, signal: Floats) -> Floats:
    """A grid over the sample, fine enough for whatever the noise lets one see."""
    low, high = np.quantile(signal, [_OUTLIERS, 1 - _OUTLIERS], method="nearest")
    width = float(noise.typical(noise.origin)) ** 0.5
    ends = np.array([low, high]) + np.array([-3, 3]) * np.sqrt(noise.typical(np.array([low, high])))
    first, last = np.arcsinh((ends - noise.origin) / width)
    y = noise.origin + width * np.sinh(np.linspace(first, last, 4000))
    count = np.append(0, np.cumsum(np.diff(y) / _cell(noise, (y[1:] + y[:-1]) / 2)))
    return np.interp(np.linspace(0, count[-1], _CELLS_IN_BIN * int(count[-1] / _CELLS_IN_BIN + 1) + 1), count, y)


def _bin_edges(edges: Floats, signal: Floats, scale: Scale) -> Floats:
    """The inner edges. The outer bins are open, and hold any clipped and saturated events."""
    cuts = edges[_CELLS_IN_BIN:-1:_CELLS_IN_BIN]
    if scale.step or scale.log_step:  # an edge must fall between two of the converter's values
        levels = np.unique(signal)
        between = (levels[1:] + levels[:-1]) / 2
        return np.unique(between[np.searchsorted(between, cuts).clip(0, len(between) - 1)]) if between.size else cuts
    ends = [np.nextafter(scale.lower, np.inf)] if np.any(signal <= scale.lower) else []
    ends += [scale.upper] if np.any(signal >= scale.upper) else []
    return np.union1d(cuts[(cuts > scale.lower) & (cuts < scale.upper)], ends)


class _Binned:
    """The likelihood of a mixture, whose parameters are rows of log weights, means and log SDs."""

    def __init__(self, noise: Noise, signal: Floats, scale: Scale) -> None:
        self.noise, self.events = noise, len(signal)
        self.width = _LINEAR * float(noise.typical(noise.origin)) ** 0.5
        edges = cell_edges(noise, signal)
        self.y = (edges[1:] + edges[:-1]) / 2
        self.t = np.arcsinh((edges - noise.origin) / self.width)
        cuts = _bin_edges(edges, signal, scale)
        counts = np.bincount(np.searchsorted(cuts, signal, side="right"), minlength=len(cuts) + 1)
        sd = np.sqrt(noise.typical(self.y) + np.diff(edges) ** 2 / 12)
        bounds, blocks = np.concatenate([[-np.inf], cuts, [np.inf]]), []
        for bins in np.array_split(np.flatnonzero(counts), np.count_nonzero(counts) // 100 + 1):
            chance = ndtr((bounds[bins + 1, None] - self.y) / sd) - ndtr((bounds[bins, None] - self.y) / sd)
            blocks.append(sparse.csr_array(np.where(chance > 1e-9, chance, 0)))
        self.kernel, self.counts = sparse.vstack(blocks, format="csr"), counts[counts > 0]
        self.back = self.kernel.T.tocsr()
        self.stray = min(_STRAYS / self.events, 0.1) / np.ptp(self.t)
        self.strays = self.kernel @ (self.stray * np.diff(self.t)) + 1e-300

    def in_t(self, length: Floats, t: Floats) -> Floats:
        """A length given at each cell, on the asinh scale at `t`."""
        return np.interp(t, (self.t[1:] + self.t[:-1]) / 2, length / np.hypot(self.y - self.noise.origin, self.width))

    def _masses(self, mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
        z = ((self.t - mean[:, None]) / sd[:, None]).clip(-9, 9)
        z[:, 0], z[:, -1] = -9, 9  # the outer cells take whatever lies beyond them
        return np.diff(ndtr(z)), z

    def expected(self, theta: Floats) -> Floats:
        return self.kernel @ (softmax(theta[0]) @ self._masses(theta[1], np.exp(theta[2]))[0]) + self.strays

    def loss(self, theta: Floats) -> tuple[float, Floats]:
        weight, sd = softmax(theta[0]), np.exp(theta[2])
        masses, z = self._masses(theta[1], sd)
        chance = self.kernel @ (weight @ masses) + self.strays
        by_cell = self.back @ (self.counts / chance)
        by_weight, steps = masses @ by_cell, np.diff(by_cell, prepend=by_cell[0], append=by_cell[-1])
        density = np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi)
        gradient = weight * np.array([by_weight - weight @ by_weight, density @ steps / sd, density * z @ steps])
        return -float(self.counts @ np.log(chance)), -gradient

    def fit(self, start: Floats) -> tuple[float, Floats]:
        """Each parameter is scaled by its rough standard error, without which the search takes many times as long."""
        noise = self.in_t(np.sqrt(self.noise.typical(self.y)), start[1])
        finest = np.log(_FINEST * self.in_t(_cell(self.noise, self.y), start[1]))
        start = np.array([start[0], start[1], np.maximum(start[2], finest)])
        seen, ones = np.hypot(np.exp(start[2]), noise), np.ones_like(noise)
        unit = np.array([ones, seen, np.minimum(seen**2 / np.exp(2 * start[2]), 5)])
        unit /= np.sqrt(1 + self.events * softmax(start[0]))
        limits = ([-40 * ones, self.t[0] * ones - 2, finest], [40 * ones, self.t[-1] * ones + 2, 2 * ones])

        def scaled(z: Floats) -> tuple[float, Floats]:
            value, gradient = self.loss(start + unit * z.reshape(3, -1))
            return value, (gradient * unit).ravel()

        bounds = optimize.Bounds(*(((np.array(end) - start) / unit).ravel() for end in limits))
        options = {"maxiter": 150, "gtol": 0.02, "ftol": 1e-3 / self.events}
        optimum = optimize.minimize(scaled, np.zeros(start.size), jac=True, bounds=bounds, options=options)
        return float(optimum.fun), start + unit * optimum.x.reshape(3, -1)

    @cached_property
    def _candidates(self) -> tuple[Floats, Floats, Floats]:
        """Components of many places and widths: their means, their SDs and the chance of each bin under them."""
        blocks = []
        for cells in 3 ** np.arange(1, max(np.log(len(self.y)) / np.log(3), 2)):
            places = np.unique(np.linspace(0, len(self.y) - 1, int(min(2 * len(self.y) / cells, 250))).astype(int))
            mean, sd = self.t[places], cells * np.diff(self.t)[places]
            blocks.append(np.vstack([mean, sd, self.kernel @ self._masses(mean, sd)[0].T]))
        joined = np.hstack(blocks)
        return joined[0], joined[1], joined[2:]

    def grown(self, theta: Floats) -> Floats:
        """The mixture with one more component, of the place, width and weight that explain most."""
        mean, sd, chances = self._candidates
        change = chances / self.expected(theta)[:, None] - 1
        gains = np.array([self.counts @ np.log1p(share * change) for share in _SHARES])
        i, k = np.unravel_index(gains.argmax(), gains.shape)
        weights = np.log(np.append(softmax(theta[0]) * (1 - _SHARES[i]), _SHARES[i]) + 1e-15)
        return np.array([weights, [*theta[1], mean[k]], [*theta[2], np.log(sd[k])]])

    def pruned(self, loss: float, theta: Floats, price: float) -> Floats:
        """Without the components that later ones made needless."""
        for k in np.argsort(theta[0])[:3] if theta.shape[1] > 1 else ():
            fewer = self.fit(np.delete(theta, k, axis=1))
            if fewer[0] < loss + price:
                return self.pruned(*fewer, price)
        return theta


def deconvolve(noise: Noise, signal: Floats, scale: Scale) -> Distribution:
    binned = _Binned(noise, signal, scale)
    t = np.arcsinh((signal - noise.origin) / binned.width).clip(binned.t[0], binned.t[-1])
    loss, theta = binned.fit(np.array([[0.0], [t.mean()], [np.log(t.std() + 1e-9)]]))
    price = 1.5 * np.log(len(signal))  # of a component's three parameters
    while theta.shape[1] < _MOST_COMPONENTS:
        more = binned.fit(binned.grown(theta))
        if more[0] > loss - price:
            break
        loss, theta = more
    theta = binned.pruned(loss, theta, price)

    # A population much narrower than the noise has a width that the sample cannot measure. Taking the estimate as
    # exact would give intervals far too short, so no component is narrower than the error of its own variance.
    weight, mean, variance = softmax(theta[0]), theta[1], np.exp(2 * theta[2])
    blur = binned.in_t(np.sqrt(noise.typical(binned.y)), mean) ** 2
    doubt = binned.in_t(np.sqrt(noise.draws(binned.y).std(axis=0)), mean) ** 2
    events = np.maximum(len(signal) * weight, 1)
    error = np.minimum(np.hypot((variance + blur) * np.sqrt(2 / events), doubt), blur)
    sd = np.sqrt(np.hypot(variance, 1.5 * error) + (variance + blur) / events)
    return Distribution(noise.origin, binned.width, weight, mean, sd, binned.stray)
