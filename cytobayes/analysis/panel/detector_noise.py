"""The noise that the instrument adds to a dye's light: from calibration beads, or as far as the controls limit it.

Let the amount f of dye k give the signals m[d] = f S[k, d], and let v[d] = S[k, d] U[d, j] be the part of it that
detector d hands to dye j. Shot noise is independent between detectors, and uneven light multiplies them:

    variance added to j = f sum of shot[d] S[k, d] U[d, j]^2  +  f^2 v' Q v

    v' Q v = sum of v[d] Q[d, d] - v' gap v / 2,        gap[p, d] = Q[p, p] + Q[d, d] - 2 Q[p, d]

For another dye v sums to 0, so that a bead's volume drops out, and with two detectors this is
`shot[d] m[d] + s^2 shot[p] m[p] + m[d]^2 gap[p, d]`. For the dye itself v sums to 1, and Q[d, d] is the illumination's.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cytobayes.analysis.events.detector import Gain, detector_at, plain, plain_parameters, shot_noise_settled
from cytobayes.analysis.events.sample import Sample
from cytobayes.analysis.events.sample_gain import doubts, match_gains
from cytobayes.analysis.instrument.record import Sharing
from cytobayes.analysis.panel.spillover import Spectrum
from cytobayes.errors import InputError, Notice
from cytobayes.inference.result import Result
from cytobayes.io.fcs import Channel, FcsFile
from cytobayes.model.arrays import Floats, Mask
from cytobayes.model.intervals import Estimate, central_interval
from cytobayes.model.sameness import matching_channels

_CLEAR_SPILL = 5.0  # SDs above zero, for a spillover to say anything of the detector's shot noise
_GAP_ERROR = 0.2  # relative SD of a gap, which is a difference of figures that are each good to about 5 %


@dataclass(frozen=True)
class Beads:
    """A calibration, of one detector or of many."""

    source: str
    fits: Mapping[str, Result]
    shared: Sharing


@dataclass(frozen=True)
class Calibrated:
    """One detector at the controls' setting."""

    shot: Estimate  # variance for each unit of signal
    proportional: float  # Q[d, d], at its least
    unevenness: float  # the part of Q[d, d] that the light may cause, at its most
    scale_variance: float  # relative, of an amount: from the detector's bend, and the assigned unit
    unit: str = ""  # that was assigned
    per_signal: float = 1.0
    group: int | None = None


def _calibrated(fit: Result, gain: Gain, shared: Sharing) -> Calibrated:
    """Each of the three figures for the shot noise is an upper limit of the one before it."""
    name, p, signal = fit.record.channel, plain_parameters(fit, "posterior"), plain(gain("posterior"))
    shot = Estimate.of(signal * (p.sigma_s2 if shot_noise_settled(fit) else p.linear))
    if not shot_noise_settled(fit) and (if_shared := shared.sigma_s2_if_shared.get(name)):
        scaled = Estimate.normal(*np.median(signal) * np.array([if_shared.mean, if_shared.sd]))
        shot = min(shot, scaled, key=lambda one: one.mean)
    detector = detector_at(fit, gain)
    readout = detector.readouts["net"][0]
    group = next((i for i, one in enumerate(shared.groups) if name in one.channels), None)
    proportional = float(central_interval(p.quadratic)[0])
    labels_known = not all(status.is_open for one, status in fit.record.status.items() if one.symbol == "c")
    if not (fit.record.assigned and labels_known):
        return Calibrated(shot, proportional, detector.unevenness, readout.relative, group=group)
    per_signal = float(readout.mean[0])
    of_scale = readout.relative + float(readout.covariance[0, 0]) / per_signal**2
    return Calibrated(shot, proportional, detector.unevenness, of_scale, fit.record.unit, per_signal, group)


def calibrated_detectors(
    beads: Beads, file: FcsFile, channels: Sequence[Channel], used: Mask
) -> tuple[dict[int, Calibrated], list[Notice]]:
    """Those of the `used` channels of a control that the beads serve, by their place."""
    found, notices, names = {}, [], list(beads.fits)
    for place in np.flatnonzero(used).tolist():
        matches, sample = matching_channels(channels[place].name, names), Sample(file, channels[place])
        if len(matches) != 1 or not (fit := beads.fits[names[matches[0]]]).passed:
            continue
        try:
            (match,), _ = match_gains(fit, sample, None)
        except InputError as error:
            raise InputError.of("panel_beads-settings", file.path, why=error.cause, beads=beads.source) from None
        if any(run.compensated for run in fit.record.peak_set.runs):
            raise InputError.of("panel_beads-compensated", beads.source, channel=fit.record.channel)
        notices += [*match.warnings, *(one for one in doubts(fit, sample) if one.code == "calibration_age")]
        found[place] = _calibrated(fit, match.gain, beads.shared)
    lacking = [channels[place].name for place in np.flatnonzero(used).tolist() if place not in found]
    if not found:
        raise InputError.of("panel_beads-channels", beads.source, channels=lacking)
    return found, notices + ([Notice.of("uncalibrated_detectors", channels=lacking)] if lacking else [])


def shot_noise_limits(spectra: Sequence[Spectrum], peaks: Sequence[int], noise: Floats) -> Floats:
    """The most that each detector's shot noise can be, by the scatter of each control about its line.

    That scatter is at least f (shot[d] s[d] + shot[peak] s[d]^2). Where no dye spills into a detector, one
    photoelectron is taken to give no more signal than the negatives' SD, `noise`.
    """
    limits = noise.copy()
    for spectrum, peak in zip(spectra, peaks, strict=True):
        seen = (spectrum.value > _CLEAR_SPILL * spectrum.sd) & (np.arange(len(noise)) != peak)
        each = spectrum.added[seen] / (spectrum.brightness * spectrum.value[seen])
        limits[seen] = np.minimum(limits[seen], each)
        limits[peak] = np.min(each / spectrum.value[seen], initial=limits[peak])
    return limits


@dataclass(frozen=True)
class AddedVariance:
    """(dye, into): the amount f adds `linear` f + `quadratic` f^2. The diagonal is a dye's own noise."""

    linear: Floats
    linear_sd: Floats
    quadratic: Floats
    from_beads: Mask  # the controls' limits stand in for less than a tenth of `linear`

    def at(self, dye: int, amounts: Floats) -> Floats:
        return np.outer(amounts, self.linear[dye]) + np.outer(amounts**2, self.quadratic[dye])

    def among(self, dye: int, amounts: Floats) -> tuple[Floats, Floats]:
        """The mean variance that events of these amounts add, and its SD."""
        of_light = self.quadratic[dye] * np.mean(amounts**2)
        return self.at(dye, amounts).mean(axis=0), np.hypot(self.linear_sd[dye] * amounts.mean(), _GAP_ERROR * of_light)


def _gaps(detectors: Mapping[int, Calibrated], shared: Sharing, count: int) -> Floats:
    """Zero where the beads do not show one."""
    grouped = {place: one for place, one in detectors.items() if one.group is not None and shared.covariance}
    gaps, groups = np.zeros((count, count)), [one.group for one in grouped.values()]
    if grouped:
        q = np.array(shared.covariance)[np.ix_(groups, groups)]  # type: ignore[arg-type]
        np.fill_diagonal(q, np.maximum(q.diagonal(), [one.proportional for one in grouped.values()]))
        gaps[np.ix_(list(grouped), list(grouped))] = (q.diagonal()[:, None] + q.diagonal() - 2 * q).clip(0)
    return gaps


def added_variance(
    spillover: Floats, unmixing: Floats, limits: Floats, detectors: Mapping[int, Calibrated], shared: Sharing
) -> AddedVariance:
    shot, shot_sd, unevenness, known = limits.copy(), *np.zeros((3, len(limits)))
    for place, one in detectors.items():
        shot[place], shot_sd[place], unevenness[place], known[place] = one.shot.mean, one.shot.sd, one.unevenness, 1

    def linear(of_detector: Floats) -> Floats:
        return (spillover.clip(0) * of_detector) @ unmixing**2

    v = spillover[:, None, :] * unmixing.T  # (dye, into, detector)
    quadratic = -((v @ _gaps(detectors, shared, len(limits))) * v).sum(axis=-1) / 2
    quadratic += np.diag(np.einsum("kkd,d->k", v, unevenness))
    from_beads = (linear(shot * known) >= 0.9 * linear(shot)) & bool(detectors)
    return AddedVariance(linear(shot), linear(shot_sd), quadratic.clip(0), from_beads)
