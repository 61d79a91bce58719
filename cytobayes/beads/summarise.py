"""The peaks of one run in one channel, each with the reason if it cannot be used."""

import math
from dataclasses import replace

import numpy as np

from cytobayes.beads.channels import ChannelValues, OnLimit, detector
from cytobayes.beads.estimate import CORE_WINDOW, WINDOW, Elsewhere, PeakEstimate, fit_overlap, fit_peak
from cytobayes.beads.mixture import APART, RESOLVED, EventMatrix, Mixture, fit_mixture
from cytobayes.beads.prepare import GatedRun
from cytobayes.model import reasons
from cytobayes.model.arrays import Ints, Mask
from cytobayes.model.peaks import Peak, PeakEvents
from cytobayes.model.reasons import Reason

_LEAST_EVENTS = 20  # with fewer, a variance is uncertain by over 30 %


def summarise(run: GatedRun, channel: str, column: ChannelValues, inside: Mask) -> list[Peak]:
    """One peak for each cluster, numbered by cluster, from the events `inside` a gate.

    Several populations in one cluster are not normal together, so the fit misjudges their tail under a neighbour.
    A neighbour d SDs away gets the added error exp(-d^2 / 6). With aggregates between them too, it cannot be used.
    """
    assert run.populations is not None
    mixture, multiplicity = run.populations.mixture, run.populations.multiplicity
    members = run.members(inside & np.isfinite(column.values))
    peaks = [single_peak(run, j, column, rows) for j, rows in enumerate(members)]
    for group in [] if run.labelled else mixture.groups():
        if len(group) > 1:
            for j, peak in zip(group, _overlapping(run, channel, column, group, members, peaks), strict=True):
                peaks[j] = peak
    for j, peak in enumerate(peaks):
        if multiplicity[j] > 1 and peak.reason != reasons.SATURATED:
            peaks[j] = replace(peak, reason=reasons.MERGED_EVERYWHERE, sample=None)
    for j, distance in enumerate(mixture.distances().tolist()):
        for merged, beside in ((j, j + 1), (j + 1, j)):
            if peaks[merged].reason == reasons.MERGED_EVERYWHERE and peaks[beside].used:
                peaks[beside] = _with_doubt(peaks[beside], math.exp(-(distance**2) / 6))
                if run.crowded and distance < APART:
                    peaks[beside] = replace(peaks[beside], reason=reasons.MERGED, sample=None)
    return peaks


def single_peak(run: GatedRun, population: int | None, column: ChannelValues, rows: Ints) -> Peak:
    """The peak of events that all belong to one population."""
    part = column[rows]
    estimate = fit_peak(part, CORE_WINDOW if run.crowded else WINDOW)
    peak = _judge(run.name, population, part, estimate)
    low, high = estimate.window
    if not peak.used or part.low.mean() > 0.1:
        return peak
    kept = rows[(part.values >= low) & (part.values <= high) & ~part.low]
    return replace(peak, sample=PeakEvents(column.values[kept], run.rows[kept], int(run.tube[kept[0]]), (low, high)))


def unmeasured(run: str, population: int | None, events: int, reason: Reason, mean: float = math.nan) -> Peak:
    return Peak(run, population, events, mean, math.nan, 0.0, 0.0, reason)


def _judge(run: str, population: int | None, part: ChannelValues, estimate: PeakEstimate) -> Peak:
    """The peak with the rounding to bins taken out of its variance, or the reason why it cannot be used.

    What lies below the lower limit is inferred from a normal shape, which no real peak has exactly. A share s on the
    limit therefore adds the error s^2 / 4.
    """
    events = part.values.size
    if not events:
        return unmeasured(run, population, 0, reasons.NOT_FOUND)
    clipped, saturated = part.low.mean(), part.high.mean()
    rounding = float(part.scale.quantisation(estimate.mean))
    mean, variance, reason = estimate.mean, estimate.variance - rounding, None
    if saturated > OnLimit.TRACE:
        reason = reasons.SATURATED
        if saturated > OnLimit.MANY or math.isnan(mean):
            mean, variance = float(np.median(part.values)), math.nan
    elif clipped > OnLimit.NEARLY_ALL or (clipped > 0.2 and math.isnan(mean)):
        reason, mean, variance = reasons.CLIPPED, math.nan, math.nan
    elif events < _LEAST_EVENTS:
        reason = reasons.FEW_EVENTS
    elif estimate.variance <= 4 * rounding:
        reason, variance = reasons.NARROWER_THAN_BINS, math.nan
    elif math.isnan(mean) or not estimate.n_variance > 0:
        reason, mean = reasons.NOT_ONE_PEAK, float(np.median(part.values))
    if reason:
        return Peak(run, population, events, mean, variance if variance > 0 else math.nan, 0.0, 0.0, reason)
    kept = variance / estimate.variance
    peak = Peak(run, population, estimate.events, mean, variance, estimate.n_mean * kept, estimate.n_variance * kept**2)
    return _with_doubt(peak, 0.25 * float(clipped) ** 2)


def _with_doubt(peak: Peak, doubt: float) -> Peak:
    """Add an error that more events would not shrink: `doubt` SDs on the mean, and about that share on the SD.

    For each of the two counts, 1 / n becomes 1 / n + doubt^2.
    """
    return replace(peak, n_mean=1 / (1 / peak.n_mean + doubt**2), n_variance=1 / (1 / peak.n_variance + doubt**2))


def _overlapping(
    run: GatedRun, channel: str, column: ChannelValues, group: list[int], members: list[Ints], plain: list[Peak]
) -> list[Peak]:
    """Refit neighbours whose labels are in doubt, as a mixture with odds that do not come from this channel.

    A dimmer neighbour that could not be measured, as on the lower limit, still has to own its events.
    """
    assert run.populations is not None
    mixture = run.populations.mixture.take(group)
    start = [plain[j] for j in group]
    visible = [i for i, peak in enumerate(start) if peak.variance > 0 and peak.reason != reasons.SATURATED]
    if not visible:
        return start
    first = start[visible[0]]
    modelled = [i for i, peak in enumerate(start) if i in visible or (i < visible[-1] and peak.events)]
    below = first.mean - 3 * math.sqrt(first.variance)
    means = np.array([start[i].mean if math.isfinite(start[i].mean) else below for i in modelled])
    sds = np.sqrt([start[i].variance if i in visible else first.variance for i in modelled])
    parts = [members[group[i]] for i in modelled]
    rows = np.concatenate(parts)
    joint = _with_channel(run, mixture.take(modelled), channel, column, parts)
    others = joint.take(np.arange(len(joint)), joint.channels[:-1])
    estimates = fit_overlap(column[rows], _elsewhere(run, joint, others, rows), means, sds)

    fitted = np.array([[estimate.mean, math.sqrt(estimate.variance)] for estimate in estimates])
    here = np.diff(fitted[:, 0]) / ((fitted[1:, 1] + fitted[:-1, 1]) / 2)
    apart = np.concatenate([[APART], np.maximum(here, joint.distances() if others.channels else 0), [APART]])
    peaks = list(start)
    for position, (i, estimate) in enumerate(zip(modelled, estimates, strict=True)):
        if i not in visible:
            continue
        if apart[position : position + 2].min() >= 0.9 * RESOLVED:
            peaks[i] = _judge(run.name, group[i], column[members[group[i]]], estimate)
        else:
            peaks[i] = replace(start[i], reason=reasons.MERGED, sample=None)
    return peaks


def _with_channel(run: GatedRun, group: Mixture, channel: str, column: ChannelValues, members: list[Ints]) -> Mixture:
    """The group in the labelling channels of other detectors and, last, in this one."""
    own = next((name for name, other in run.columns.items() if other is column), None)
    others = [name for name in group.channels if name != own and detector(name) != detector(channel)]
    if own is not None:
        return group.take(np.arange(len(group)), [*others, own])
    columns = {name: run.columns[name] for name in others} | {channel: column}
    return fit_mixture(columns, members)


def _elsewhere(run: GatedRun, joint: Mixture, others: Mixture, rows: Ints) -> Elsewhere:
    """Each event's odds from the other channels, and what their noise predicts of this one's.

    With z the scores there, R their correlations and r those with this channel, regression gives the expected score
    r' R^-1 z, which explains the share r' R^-1 r of the variance.
    """
    if not others.channels:
        nothing = np.zeros((len(others), rows.size))
        return Elsewhere(np.log(others.size)[:, None] + nothing, nothing, np.zeros(len(others)))
    events = EventMatrix.of(run.columns, others.channels, rows)
    z, shared = others.scores(events), joint.correlation[:, :-1, -1]
    slopes = np.linalg.solve(others.correlation, shared[..., None])[..., 0]
    return Elsewhere(others.log_odds(events, z), (slopes[:, None] @ z)[:, 0], (slopes * shared).sum(axis=1))
