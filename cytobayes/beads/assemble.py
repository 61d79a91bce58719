"""The runs and peaks of one channel, as far as they can be found. Nothing here refuses its input."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cytobayes.beads.census import top_saturated
from cytobayes.beads.channels import ChannelValues
from cytobayes.beads.gate import RADII
from cytobayes.beads.hidden_blank import infer_blank
from cytobayes.beads.histograms import signal_histogram
from cytobayes.beads.numbering import Numbering, number
from cytobayes.beads.options import PeakOptions
from cytobayes.beads.prepare import GatedRun
from cytobayes.beads.screen import compressed_against, screen
from cytobayes.beads.stability import check_drift
from cytobayes.beads.summarise import single_peak, summarise
from cytobayes.errors import Notice
from cytobayes.model import reasons
from cytobayes.model.arrays import Ints
from cytobayes.model.peaks import Peak, PeakSet, Run
from cytobayes.model.reasons import Reason

_BLANK_INFERRED = Notice(
    "blank_inferred",
    "The blank is merged with the next peak in every run, so its mean was inferred from the width of the merged peak "
    "and is only roughly known. A run at a higher gain would show it by itself.",
)


def assemble(runs: Sequence[GatedRun], channel: str, options: PeakOptions, *, regate: bool = True) -> PeakSet:
    channel = runs[0].files[0].find(channel).name if runs and runs[0].files else channel
    beads = [run for run in runs if run.kind == "beads" and run.beadlike]
    numbering = number(beads, options) if beads else Numbering((), 0, options.blank is not False, ())
    places = {id(run): at for run, at in zip(beads, numbering.places, strict=True)}
    columns = [run.column(channel) for run in runs]
    found = [_run_peaks(r, channel, c, numbering, places.get(id(r))) for r, c in zip(runs, columns, strict=True)]
    ladders = [own for run, (own, _) in zip(runs, found, strict=True) if run.kind == "beads"]
    found = [(compressed_against(own, c.scale, ladders), why) for c, (own, why) in zip(columns, found, strict=True)]
    blank_hidden = numbering.has_blank and not any(p.used and p.population == 0 for own, _ in found for p in own)

    records, peaks, warnings = [], [], list(numbering.warnings)
    regated: dict[str, list[Peak]] = {"tighter": [], "looser": []}
    automatic = False
    for run, column, (own, reason) in zip(runs, columns, found, strict=True):
        if (
            blank_hidden
            and not reason
            and own[0].reason == reasons.MERGED_EVERYWHERE
            and (blank := infer_blank(run, column, own))
        ):
            own[0] = blank
            warnings.append(_BLANK_INFERRED)
        records.append(_record(run, channel, column, own, reason))
        peaks += own
        warnings += [notice for file in run.files for notice in file.warnings]
        if reason:
            continue
        warnings += [*run.warnings, *_drift(run, channel, own)]
        gated = regate and run.kind == "beads" and bool(run.distance.any())
        automatic |= gated
        used = [replace(peak, sample=None) for peak in own if peak.used]
        for rule, again in regated.items():
            again += _regate(run, channel, column, used, numbering, places[id(run)], rule) if gated else used
    return PeakSet(
        channel,
        tuple(records),
        tuple(peaks),
        numbering.has_blank,
        tuple(dict.fromkeys(warnings)),
        {rule: tuple(again) for rule, again in regated.items()} if automatic else {},
    )


def _run_peaks(
    run: GatedRun, channel: str, column: ChannelValues, numbering: Numbering, places: Ints | None
) -> tuple[list[Peak], Reason | None]:
    reason: Reason | None
    if run.kind != "beads":
        peak = single_peak(run, None, column, np.flatnonzero(np.isfinite(column.values)))
        return [peak], peak.reason
    first = 0 if numbering.has_blank else 1
    if places is None:
        reason = reasons.OTHER_SPACING if run.beadlike else reasons.NO_BEADS
        return [_absent(run, first + j, 0, reason) for j in range(numbering.count)], reason

    assert run.populations is not None
    clusters = screen(run, channel, column, summarise(run, channel, column, run.gated))
    found: dict[int, Peak] = {}
    for j, (peak, place) in enumerate(zip(clusters, places.tolist(), strict=True)):
        span = range(place, min(place + run.populations.holds[j], [*places, numbering.count][j + 1]))
        if j == 0 and run.populations.holds[0] > 1:
            span = range(0, int(places[1]))
        elif j == len(clusters) - 1 and top_saturated(run.populations.mixture):
            span = range(place, numbering.count)
        for population in span:
            if len(span) == 1:
                found[population] = replace(peak, population=first + population)
            else:
                reason = reasons.SATURATED if peak.reason == reasons.SATURATED else reasons.MERGED_EVERYWHERE
                shared = _absent(run, first + population, peak.events // len(span), reason)
                found[population] = replace(shared, mean=peak.mean)
    peaks = [found.get(j) or _absent(run, first + j, 0, reasons.NOT_FOUND) for j in range(numbering.count)]
    reason = (
        reasons.ONLY_NOISE
        if is_noise(clusters)
        else reasons.FEW_PEAKS
        if sum(peak.used for peak in peaks) < 2
        else None
    )
    if reason:
        peaks = [replace(peak, reason=reason, sample=None) if peak.used else peak for peak in peaks]
    return peaks, reason


def is_noise(peaks: Sequence[Peak]) -> bool:
    """Whether the brightest population is within two SDs of the dimmest, so that the channel cannot see the beads."""
    seen = [peak for peak in peaks if peak.variance > 0]
    if any(peak.reason == reasons.SATURATED for peak in peaks):
        return False
    if len(seen) < 2:
        return len({peak.mean for peak in peaks if math.isfinite(peak.mean)}) < 2
    return seen[-1].mean - seen[0].mean < 2 * math.sqrt(min(seen[0].variance, seen[-1].variance))


def _absent(run: GatedRun, population: int, events: int, reason: Reason | None) -> Peak:
    return Peak(run.name, population, events, math.nan, math.nan, 0.0, 0.0, reason)


def _regate(
    run: GatedRun,
    channel: str,
    column: ChannelValues,
    used: list[Peak],
    numbering: Numbering,
    places: Ints | None,
    rule: str,
) -> list[Peak]:
    """The used peaks under another gate; one that this gate makes unusable keeps its usual summary."""
    assert places is not None
    clusters = summarise(run, channel, column, run.distance < RADII[rule])
    again = dict(zip((places + (not numbering.has_blank)).tolist(), clusters, strict=True))
    return [
        replace(again[peak.population], population=peak.population, sample=None)
        if peak.population in again and again[peak.population].used
        else peak
        for peak in used
    ]


def _drift(run: GatedRun, channel: str, peaks: list[Peak]) -> tuple[Notice, ...]:
    samples = [peak.sample for peak in peaks if peak.used and peak.sample is not None]
    if run.clock is None or not samples:
        return ()
    return check_drift(run.name, channel, samples[-1].values, run.clock[np.searchsorted(run.rows, samples[-1].rows)])


def _record(run: GatedRun, channel: str, column: ChannelValues, peaks: list[Peak], reason: Reason | None) -> Run:
    record = Run(run.name, run.kind, gain=run.gain, scale=column.scale, gate=run.gate, reason=reason)
    record = replace(record, histogram=signal_histogram(column[run.gated], peaks))
    if not run.files:
        return record
    first = run.files[0]
    return replace(
        record,
        setting=first.find(channel).setting,
        amplifier_gain=first.find(channel).amplifier_gain,
        files=tuple(str(file.path) for file in run.files),
        instrument=first.instrument,
        serial=first.serial,
        acquired=first.acquired,
    )
