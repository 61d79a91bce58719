"""What the detectors of an instrument share, from the covariance within the bead peaks. It needs no sampler."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from cytobayes.analysis.calibration import Calibration
from cytobayes.analysis.instrument import shot_noise
from cytobayes.analysis.instrument.groups import Group, find_groups
from cytobayes.analysis.instrument.proportional import proportional_covariance
from cytobayes.analysis.instrument.record import DetectorGroup, Sharing
from cytobayes.analysis.instrument.spreads import between_groups, common_cv_limit, group_cv
from cytobayes.beads.channels import detector, is_height
from cytobayes.beads.covariance import RunCovariances, run_covariances
from cytobayes.beads.prepare import GatedRun
from cytobayes.inference import illumination
from cytobayes.messages import Message
from cytobayes.model.arrays import Floats
from cytobayes.model.intervals import Estimate, Range
from cytobayes.model.peaks import PeakSet

Gains = Mapping[str, Mapping[str, Floats]]  # by channel and run: draws of the signal for each unit of the calibration

# A group stands out if its CV is surely above both of these. Sound lasers differ by up to a factor of 2, below 2 %.
_TIMES_THE_OTHERS = 2.0
_ORDINARY_CV = 0.02


def gains_of(fits: Mapping[str, Calibration]) -> Gains:
    """Of the fits whose figures can be used: the sampler passed, and any assigned values set the scale."""
    gains = {}
    for name, fit in fits.items():
        labels = [status for one, status in fit.record.status.items() if one.symbol == "c"]
        if fit.passed and not (fit.record.assigned and all(status.is_open for status in labels)):
            draws = fit.gains().transpose("run", ...)
            gains[name] = dict(zip(draws["run"].values.tolist(), draws.values, strict=True))
    return gains


def _unsuited(peak_sets: Mapping[str, PeakSet]) -> dict[str, Message]:
    """The channels whose covariances would mislead, each with the reason."""
    reasons, detectors = {}, dict[str, str]()
    for name, peak_set in peak_sets.items():
        if any(run.compensated for run in peak_set.runs):
            reasons[name] = Message("unshared-compensated")
        elif is_height(name):
            reasons[name] = Message("unshared-height")
        elif (first := detectors.setdefault(detector(name), name)) != name:
            reasons[name] = Message("unshared-same_detector", other=first)
    return reasons


def _stands_out(place: int, groups: Sequence[Group], cvs: Sequence[Estimate]) -> bool:
    others = [cv.median for k, (group, cv) in enumerate(zip(groups, cvs, strict=True)) for _ in group if k != place]
    return bool(others) and cvs[place].lower > max(_ORDINARY_CV, _TIMES_THE_OTHERS * float(np.median(others)))


def _shot_noise(
    runs: Sequence[RunCovariances], groups: Sequence[Group], names: Sequence[str], gains: Gains, seed: int
) -> dict[str, Estimate]:
    found = {}
    for group in (group for group in groups if len(group) > 1):
        by_run = {run.run: shot_noise.slopes(run, group) for run in runs}
        for place, i in enumerate(group):
            found[names[i]] = shot_noise.per_unit(by_run, place, gains.get(names[i], {}), seed)
    return {name: estimate for name in names if (estimate := found.get(name))}


def find_sharing(
    runs: Sequence[GatedRun], peak_sets: Mapping[str, PeakSet], gains: Gains, *, power: float = 1.0, seed: int = 1
) -> Sharing:
    """The label on a bead grows as its volume to `power`. Only channels with `gains` get a `sigma_s2_if_shared`."""
    left_out = _unsuited(peak_sets)
    names = [name for name in peak_sets if name not in left_out]
    # Aggregates that lie close beside the peaks are brighter in every detector at once, as a larger bead is.
    clean = [run for run in runs if run.kind == "beads" and run.beadlike and not run.crowded]
    measured = [run_covariances(run, [peak_sets[name] for name in names]) for run in clean if names]
    measured = [run for run in measured if run.usable.any()]
    if not measured:
        reason = Message("unshared-few_peaks" if clean else "unshared-aggregates")
        return Sharing(left_out={name: str(left_out.get(name, reason)) for name in peak_sets})

    q = proportional_covariance(measured)
    groups = find_groups(q)
    for i in sorted(set(range(len(names))).difference(*groups)):
        left_out[names[i]] = Message("unshared-noisy" if q.precision[i, i] else "unshared-few_peaks")
    cvs, limit = [group_cv(q, group) for group in groups], common_cv_limit(q, groups) if groups else 0.0
    covariance = between_groups(q, groups) if groups else np.empty((0, 0))
    np.fill_diagonal(covariance, [cv.median**2 for cv in cvs])
    return Sharing(
        volume_cv=Range(0.0, limit / power) if limit else None,
        groups=tuple(
            DetectorGroup(tuple(names[i] for i in group), cvs[k], _stands_out(k, groups, cvs))
            for k, group in enumerate(groups)
        ),
        sigma_s2_if_shared=_shot_noise(measured, groups, names, gains, seed),
        left_out={name: str(left_out[name]) for name in peak_sets if name in left_out},
        covariance=tuple(map(tuple, covariance.tolist())),
    )


def with_volume_limit(fit: Calibration, shared: Sharing) -> Calibration:
    """With its `illumination` narrowed, but for a height or a compensated channel, which may not follow volume."""
    if not (shared.volume_cv and shared.limits_volume) or _unsuited({fit.record.channel: fit.record.peak_set}):
        return fit
    groups, record = illumination.limited(fit.groups, fit.record, shared.volume_cv.upper)
    return replace(fit, groups=groups, record=record)
