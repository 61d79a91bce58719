"""A calibration at one gain, reduced to what an event needs: the noise of a signal, and the brightness that it means.

Throughout, `y` is the signal that a particle would give without noise, in the file's units.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from cytobayes.inference.result import Result
from cytobayes.inference.ridge import open_range
from cytobayes.model.arrays import Floats
from cytobayes.model.assumptions import PAPER_PARAMETERS
from cytobayes.model.identifiability import determined
from cytobayes.model.intervals import TAIL
from cytobayes.model.moments import Parameters
from cytobayes.model.runs import bead_peaks

Gain = Callable[[str], xr.DataArray]  # signal per unit of the calibration, over the draws of a named group

_DRAWS = 24  # of the noise; they are moved to the mean of all draws, so they need only show its spread
_LOOSE = 1.15  # the ridge may raise the noise variance by this factor and leave 95 % intervals covering 93.5 % or more


@dataclass(frozen=True)
class Noise:
    """Draws of the variance `max(level + slope * (y - origin), floor)`."""

    origin: float
    level: Floats
    slope: Floats
    floor: Floats

    @classmethod
    def of(cls, origin: float, level: Floats | float, slope: Floats | float, floor: Floats | float) -> "Noise":
        """From any number of draws. A term that is nothing is made very small, so that it can divide."""
        columns = [np.ravel(values) for values in (level, slope, floor)]
        taken = np.unique(np.linspace(0, len(columns[0]) - 1, _DRAWS).astype(int))
        level, slope, floor = (v[taken] * (v.mean() / v[taken].mean() if v[taken].any() else 0) for v in columns)
        size = max(level.mean(), floor.mean())
        return cls(origin, level, np.maximum(slope, 1e-7 * size**0.5), np.maximum(floor, 1e-8 * size))

    @property
    def kink(self) -> float:
        """Where the light, and with it the shot noise, reaches zero."""
        return float(self.origin + (self.floor.mean() - self.level.mean()) / self.slope.mean())

    def draws(self, y: Floats) -> Floats:
        """The variance, with the draws along a new first axis."""
        level, slope, floor = (v.reshape(-1, *[1] * y.ndim) for v in (self.level, self.slope, self.floor))
        return np.maximum(level + slope * (y - self.origin), floor)

    def typical(self, y: Floats | float) -> Floats:
        return np.maximum(self.level.mean() + self.slope.mean() * (y - self.origin), self.floor.mean())


@dataclass(frozen=True)
class Readout:
    """A brightness as y factor - offset, where the factor is 1 / G and the offset is B_mean or the blank.

    variance = y^2 Var(factor) - 2 y Cov(factor, offset) + Var(offset) + factor^2 (relative y^2 + additive v(y))
    """

    mean: Floats  # of the factor and the offset
    covariance: Floats
    relative: float = 0.0  # variance of the nonlinearity, as a share of y
    additive: float = 0.0  # variance of the offset error, as a share of the noise's
    unlit: float = 0.0  # the brightness of a particle that gives no light: 0 as f, and -k_a as net

    def at(self, y: Floats, noise: Floats | float = 0.0) -> tuple[Floats, Floats]:
        """Mean and variance of the brightness."""
        (of_factor, both), (_, of_offset) = self.covariance
        discrepancy = self.mean[0] ** 2 * (self.relative * y**2 + self.additive * noise)
        return y * self.mean[0] - self.mean[1], np.maximum((of_factor * y - 2 * both) * y + of_offset, 0) + discrepancy


@dataclass(frozen=True)
class Detector:
    noise: Noise  # the largest that the data allow, where they leave it open
    rivals: tuple[Noise, ...]  # where it is open: a middling noise, and those at the ends of the ridge
    readouts: dict[str, tuple[Readout, ...]]  # of `f` and `net`: the posterior's, then any at the ends of the ridge
    span: tuple[float, float]  # the signals that the beads cover
    unevenness: float  # relative variance of the light on a particle; again the largest, where it is open


def plain(values: xr.DataArray) -> Floats:
    dims = ("sample", "position") if "sample" in values.dims else ("chain", "draw")
    return values.transpose(*dims).values


def plain_parameters(result: Result, group: str) -> Parameters:
    """On bare arrays, whose arithmetic is many times as fast as xarray's.

    On the ridge, `illumination` has one more axis in front, for its two ends.
    """
    p = result.parameters(group)
    bare = {name: plain(getattr(p, name)) for name in (*PAPER_PARAMETERS, "B_mean")}
    share = p.illumination.transpose("end", "sample").values[..., None] if group == "ridge" else plain(p.illumination)
    return Parameters(**bare, power=p.power, illumination=share)


def _noise_terms(result: Result, group: str, gain: Floats, origin: float) -> tuple[Floats, ...]:
    """The variance at `origin`, its slope, its floor, and its value for a particle that gives no light."""
    p = plain_parameters(result, group)
    (mean, dark), slope = p.background(gain), gain * p.sigma_s2
    return np.maximum(dark + slope * (origin - mean), p.omega), slope, p.omega, dark


def shot_noise_settled(result: Result) -> bool:
    return not result.is_open("sigma_s2")


def unevenness_open(result: Result) -> bool:
    """Whether the calibration gives only limits for how unevenly the particles are lit."""
    some = result.posterior["illumination"].values.any()
    return result.is_open("illumination") or bool(some and result.is_open("sigma_v2"))


def _unevenness(result: Result) -> float:
    drawn, swept = (plain_parameters(result, group).unevenness for group in ("posterior", "ridge"))
    return float(open_range(drawn, np.hstack(swept))[1] if unevenness_open(result) else drawn.mean())


def _noises(result: Result, gains: dict[str, Floats], origin: float) -> tuple[Noise, tuple[Noise, ...]]:
    level, slope, floor, dark = _noise_terms(result, "posterior", gains["posterior"], origin)
    levels, slopes, _, darks = _noise_terms(result, "ridge", gains["ridge"], origin)
    settled = shot_noise_settled(result)
    if settled and ("omega" in determined(result.record.design) or levels.max(axis=1).mean() < _LOOSE * level.mean()):
        return Noise.of(origin, level, slope, floor), ()
    pairs = ((level, levels), (slope, slopes), (dark, darks))
    upper = [max(np.quantile(drawn, 1 - TAIL), np.quantile(swept.max(axis=1), 1 - TAIL)) for drawn, swept in pairs]
    least, most = (
        np.array([np.median(end(swept, axis=1)) for swept in (levels, slopes, darks)]) for end in (np.min, np.max)
    )
    if not settled:  # a poorly measured slope is open too, though the ridge does not move it
        least[1], most[1] = min(least[1], np.quantile(slope, TAIL)), upper[1]
    # Below the blank, it is the steepest slope that gives the least noise.
    steep = [(least[0], most[1], least[2])] if least[2] * _LOOSE < most[2] else []
    rivals = ((least + most) / 2, least, most, *steep)
    return Noise.of(origin, *upper), tuple(Noise.of(origin, *terms) for terms in rivals)


def _discrepancy(result: Result, name: str) -> float:
    return float(np.median(result.posterior[name].values) ** 2) if name in result.posterior else 0.0


def _readouts(result: Result, gains: dict[str, Floats], offset: str, is_open: bool) -> tuple[Readout, ...]:
    errors = _discrepancy(result, "nonlinearity"), _discrepancy(result, "offset_error")
    unlit = float(result.posterior["B_mean"].values.mean() - result.posterior[offset].values.mean())

    def readout(gain: Floats, values: Floats) -> Readout:
        pair = np.array([1 / gain.ravel(), values.ravel()])
        return Readout(pair.mean(axis=1), np.cov(pair), *errors, unlit)

    swept = plain(result.groups["ridge"][offset])
    # An assigned unit can move along the ridge too, so the ends are those of the gain as well as of the offset.
    ends = {int(pick(v.mean(axis=0))) for v in (swept, gains["ridge"]) if is_open for pick in (np.argmin, np.argmax)}
    return (
        readout(gains["posterior"], plain(result.posterior[offset])),
        *(readout(gains["ridge"][:, i], swept[:, i]) for i in sorted(ends)),
    )


def _population_signal(result: Result, gain: Floats, population: int) -> tuple[float, float]:
    """The mean and SD of a bead population at this gain."""
    p = plain_parameters(result, "posterior")
    c = plain(result.posterior["c"].sel(population=population)) if population else 0.0
    return float(np.median(p.mean(c, gain))), float(np.median(p.variance(c, gain)) ** 0.5)


def _span(result: Result, gain: Floats) -> tuple[float, tuple[float, float]]:
    """The signal of the dimmest beads, and the range of signals over which beads were measured."""
    peaks = bead_peaks(result.peak_set)
    labels = [peak.population or 0 for peak in peaks]
    (low, below), (high, above) = (_population_signal(result, gain, pick(labels)) for pick in (min, max))
    strongest = max(peak.mean + 3 * peak.variance**0.5 for peak in peaks)
    return low, (low - 3 * below if min(labels) else -np.inf, min(high + 3 * above, strongest))


def detector_at(result: Result, gain: Gain) -> Detector:
    gains = {group: plain(gain(group)) for group in ("posterior", "ridge")}
    origin, span = _span(result, gains["posterior"])
    known = determined(result.record.design)
    readouts = {
        "f": _readouts(
            result, gains, "B_mean", not {"k_a", "blank"} <= known and result.record.assumed.baseline != "restored"
        ),
        "net": _readouts(result, gains, "blank", "blank" not in known),
    }
    return Detector(*_noises(result, gains, origin), readouts, span, _unevenness(result))
