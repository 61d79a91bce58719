"""The runs and peaks of one channel, as far as they can be found. Nothing here refuses its input."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cytobayes.beads.census import top_saturated
from cytobayes.beads.channels import ChannelValues, OnLimit
from cytobayes.beads.gate import RADII
from cytobayes.beads.heights import check_height
from cytobayes.beads.hidden_blank import infer_blank
from cytobayes.beads.histograms import signal_histogram
from cytobayes.beads.numbering import Numbering, number
from cytobayes.beads.options import PeakOptions
from cytobayes.beads.populations import NARROW, Populations
from cytobayes.beads.prepare import GatedRun
from cytobayes.beads.pruning import MINOR
from cytobayes.beads.screen import compressed_against, leave_out, screen
from cytobayes.beads.stability import Unsteadiness, check_drift, check_widths
from cytobayes.beads.stated_range import check_range
from cytobayes.beads.summarise import single_peak, summarise, unmeasured
from cytobayes.errors import Notice
from cytobayes.model import reasons
from cytobayes.model.peaks import Peak, PeakSet, Run
from cytobayes.model.reasons import Reason


class _Measured(NamedTuple):
    peaks: list[Peak]  # one for every population of the set
    reason: Reason | None = None  # if the whole run is left out
    warnings: tuple[Notice, ...] = ()


def assemble(runs: Sequence[GatedRun], channel: str, options: PeakOptions, *, regate: bool = True) -> PeakSet:
    channel = runs[0].files[0].find(channel).name if runs and runs[0].files else channel
    beads = [run for run in runs if run.kind == "beads" and run.beadlike]
    numbering = number(beads, options) if beads else Numbering((), range(0), options.blank is not False, ())
    numbers = {id(run): own for run, own in zip(beads, numbering.numbers, strict=True) if own is not None}
    columns = [run.column(channel) for run in runs]
    measured = [_run_peaks(r, channel, c, numbering, numbers.get(id(r))) for r, c in zip(runs, columns, strict=True)]
    bead_peaks = [own.peaks for run, own in zip(runs, measured, strict=True) if run.kind == "beads"]
    screened = [compressed_against(own.peaks, c.scale, bead_peaks) for c, own in zip(columns, measured, strict=True)]
    blank_hidden = numbering.has_blank and not any(p.used and p.population == 0 for own in screened for p in own)

    records, peaks, warnings = [], [], [*numbering.warnings, *check_height(beads, channel)]
    regated: dict[str, list[Peak]] = {"tighter": [], "looser": []}
    automatic = False
    for run, column, own, (_, reason, notices) in zip(runs, columns, screened, measured, strict=True):
        blank_merged = blank_hidden and not reason and own[0].reason == reasons.MERGED_EVERYWHERE
        if blank_merged and (blank := infer_blank(run, column, own)):
            own[0] = blank
            warnings.append(Notice.of("blank_inferred"))
        records.append(_record(run, channel, column, own, reason))
        unsteady = Unsteadiness() if reason else _unsteadiness(run, channel, own)
        peaks += unsteady.carried_by(own)
        warnings += [notice for file in run.files for notice in file.warnings]
        if reason:
            continue
        warnings += [*run.warnings, *notices, *unsteady.warnings]
        gated = regate and run.kind == "beads" and bool(run.distance.any())
        automatic |= gated
        used = [replace(peak, sample=None) for peak in own if peak.used]
        for rule, again in regated.items():
            again += unsteady.carried_by(_regate(run, channel, column, used, numbers[id(run)], rule) if gated else used)
    by_gate = {rule: tuple(again) for rule, again in regated.items()} if automatic else {}
    return PeakSet(channel, tuple(records), tuple(peaks), numbering.has_blank, tuple(dict.fromkeys(warnings)), by_gate)


def _run_peaks(
    run: GatedRun, channel: str, column: ChannelValues, numbering: Numbering, numbers: list[int] | None
) -> _Measured:
    if run.kind != "beads":
        peak = single_peak(run, None, column, np.flatnonzero(np.isfinite(column.values)))
        return _Measured([peak], peak.reason)
    if numbers is None or run.populations is None:
        reason = reasons.OTHER_SPACING if run.beadlike else _why_no_set(run)
        return _Measured([unmeasured(run.name, population, 0, reason) for population in numbering.populations], reason)
    clusters, warnings = check_range(run, channel, summarise(run, channel, column, run.gated))
    clusters = screen(run, channel, column, clusters)
    peaks = _by_population(run.name, run.populations, clusters, numbers, numbering.populations)
    if run.crowded:
        warnings += (Notice.of("aggregates", run=run.name, share=run.populations.strays),)
    if not (noise := _is_noise(clusters)) and sum(peak.used for peak in peaks) >= 2:
        return _Measured(peaks, None, warnings)
    reason = reasons.ONLY_NOISE if noise else reasons.FEW_PEAKS
    return _Measured(leave_out(peaks, dict.fromkeys(range(len(peaks)), reason)), reason)


def _why_no_set(run: GatedRun) -> Reason:
    """What a run holds that shows no bead set. Either tight scatter or one narrow peak shows that it holds beads."""
    if run.mixed_sizes:
        return reasons.MIXED_SIZES
    if run.populations is None:
        return reasons.NO_BEADS
    mixture = run.populations.mixture
    whole = mixture.take(np.flatnonzero(mixture.size > MINOR * mixture.size.max()))
    narrow = len(whole) == 1 and ((whole.spread < NARROW / 2 * whole.centre) & (whole.on_limit < OnLimit.FEW)).any()
    if len(whole) > 2 or not (run.bead_sizes or narrow):
        return reasons.NO_BEADS
    if len(whole) == 2:
        return reasons.TWO_POPULATIONS
    return reasons.ONE_POPULATION if whole.bright.any() else reasons.DARK_BEADS


def _by_population(run: str, own: Populations, clusters: list[Peak], numbers: list[int], every: range) -> list[Peak]:
    """From a peak for each cluster to one for each population. A merged or saturated end takes all that lie beyond."""
    peaks = {population: unmeasured(run, population, 0, reasons.NOT_FOUND) for population in every}
    for j, (peak, first, following) in enumerate(zip(clusters, numbers, [*numbers[1:], every.stop], strict=True)):
        span = range(first, min(first + own.multiplicity[j], following))
        if j == 0 and own.multiplicity[0] > 1:
            span = range(every.start, following)
        elif j == len(clusters) - 1 and top_saturated(own.mixture):
            span = range(first, every.stop)
        if len(span) > 1:
            reason = reasons.SATURATED if peak.reason == reasons.SATURATED else reasons.MERGED_EVERYWHERE
            peak = unmeasured(run, None, peak.events // len(span), reason, peak.mean)
        peaks |= {population: replace(peak, population=population) for population in span}
    return [peaks[population] for population in every]


def _is_noise(peaks: Sequence[Peak]) -> bool:
    """Whether the brightest population is within two SDs of the dimmest, so that the channel cannot see the beads."""
    seen = [peak for peak in peaks if peak.variance > 0]
    if any(peak.reason == reasons.SATURATED for peak in peaks):
        return False
    if len(seen) < 2:
        return len({peak.mean for peak in peaks if math.isfinite(peak.mean)}) < 2
    return seen[-1].mean - seen[0].mean < 2 * math.sqrt(min(seen[0].variance, seen[-1].variance))


def _regate(
    run: GatedRun, channel: str, column: ChannelValues, used: list[Peak], numbers: list[int], rule: str
) -> list[Peak]:
    """The used peaks under another gate; one that this gate makes unusable keeps its usual summary."""
    clusters = dict(zip(numbers, summarise(run, channel, column, run.distance < RADII[rule]), strict=True))
    again: dict[int | None, Peak] = {population: peak for population, peak in clusters.items() if peak.used}
    return [replace(again.get(peak.population, peak), population=peak.population, sample=None) for peak in used]


def _unsteadiness(run: GatedRun, channel: str, peaks: list[Peak]) -> Unsteadiness:
    timed = {j: peak.sample for j, peak in enumerate(peaks) if peak.used and peak.sample is not None}
    if run.clock is None or not timed or peaks[max(timed)].mean <= 0:
        return Unsteadiness()
    clocks = [run.clock[np.searchsorted(run.rows, sample.rows)] for sample in timed.values()]
    drift = check_drift(run.name, channel, timed[max(timed)].values, clocks[-1])
    widths = check_widths(run.name, channel, [peaks[j] for j in timed], clocks)
    # A drift also widens the part of the run in which it happens, and is then the cause to name.
    return Unsteadiness(math.hypot(drift.error, widths.error), drift.warnings or widths.warnings)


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
        compensated=any(file.compensation(file.find(channel)) for file in run.files),
    )
