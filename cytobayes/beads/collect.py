"""From prepared runs to the peaks that a fit can use, or to the reason why there are none."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from cytobayes.beads.assemble import assemble
from cytobayes.beads.channels import role
from cytobayes.beads.mixture import describe
from cytobayes.beads.options import PeakError, PeakOptions
from cytobayes.beads.populations import RESOLVED
from cytobayes.beads.prepare import GatedRun
from cytobayes.errors import InputError, Notice
from cytobayes.model import reasons
from cytobayes.model.peaks import PeakSet, Run
from cytobayes.model.sameness import instrument_name, other_instrument

_LOOK = "Draw what was found with --plot FILE.png."


def collect(runs: Sequence[GatedRun], channel: str, options: PeakOptions) -> PeakSet:
    """Match the populations of all runs, and summarise each in one channel."""
    for run in runs:
        _check_channel(run, channel)
    found = assemble(runs, channel, options)
    _check_instruments(runs, channel, found)
    return accept(found, options, next((run for run in runs if run.beadlike), None))


def accept(peak_set: PeakSet, options: PeakOptions, example: GatedRun | None = None) -> PeakSet:
    """The set with a warning for each run left out, unless too little of it is usable."""
    beads = [run for run in peak_set.runs if run.kind == "beads"]
    source = ", ".join(run.name for run in beads[:3]) + (" and others" if len(beads) > 3 else "") or peak_set.channel
    populations = {peak.population for peak in peak_set.peaks} - {None}
    usable = {peak.population for peak in peak_set.used} - {None}
    if not beads:
        raise PeakError(source, "there is no run of beads", "Add a file of multi-peak beads.", peak_set)
    if not populations and all(run.gate is not None and run.gate.kept < 50 for run in beads):
        remedy = f"Record a few thousand beads, and check any gate or time window that you gave. {_LOOK}"
        raise PeakError(source, "fewer than 50 events are left to find peaks in", remedy, peak_set)
    if not populations:
        cause = (
            "no channel shows narrow, separate peaks: these are not beads, or the detectors were set too low or high"
        )
        remedy = f"Give a file of multi-peak calibration beads; cells go to `cytobayes events`. {_LOOK}"
        raise PeakError(source, cause, remedy, peak_set)
    if not usable and any(run.reason == reasons.ONLY_NOISE for run in beads):
        remedy = "Raise its gain, or choose another channel." + (f" {_channel_list(example)}" if example else "")
        raise PeakError(source, f"{peak_set.channel} holds only noise", remedy, peak_set)
    if options.peaks is not None and len(populations) != options.peaks:
        cause = f"{len(populations)} populations were found, not the {options.peaks} that were given"
        raise PeakError(source, cause, f"Correct --peaks, which counts the blank, or leave it out. {_LOOK}", peak_set)
    if len(usable) < 3:
        why = "; ".join(dict.fromkeys(str(peak.reason) for peak in peak_set.peaks if peak.reason))
        cause = f"too few peaks: {len(usable)} of the {len(populations)} in {peak_set.channel} can be used, "
        cause += "and a fit needs 3"
        remedy = f"Use beads with three peaks or more, at a gain that keeps them apart and on scale. {_LOOK}"
        raise PeakError(source, cause + (f" (left out: {why})" if why else ""), remedy, peak_set)
    warnings = [
        Notice("run_left_out", f"{run.name} was left out: {run.reason}.") for run in peak_set.runs if run.reason
    ]
    if peak_set.has_blank and 0 not in usable:
        reason = next(peak.reason for peak in peak_set.peaks if peak.population == 0)
        message = f"The blank cannot be used ({reason}), so each c[j] is known only up to a common shift."
        warnings.append(Notice("blank_unusable", f"{message} Add a run at a gain that shows the blank by itself."))
    return replace(peak_set, warnings=(*peak_set.warnings, *warnings))


def peak_channels(run: GatedRun) -> dict[str, int]:
    """The channels in which bead peaks can be told apart, with how many."""
    if not run.beadlike or run.populations is None:
        return {}
    members = [np.flatnonzero(run.gated & (run.labels == j)) for j in range(len(run.populations.mixture))]
    members = [rows for rows in members if rows.size]
    counts = {}
    for name in _light(run):
        column = run.column(name)
        if np.isfinite(column.values).all():
            counts[name] = 1 + int(np.sum(describe({name: column}, members).steps() > RESOLVED))
    return {name: count for name, count in counts.items() if count > 1}


def survey(run: GatedRun, channel: str | None) -> PeakSet:
    """Whatever there is to draw; without a known channel, in the one that shows most peaks."""
    if channel is None or not _has_channel(run, channel):
        counts = peak_channels(run)
        channel = max(counts, key=lambda name: counts[name]) if counts else next(iter(_light(run)), None)
    if channel is None:
        return PeakSet("", (Run(run.name, run.kind, gate=run.gate, reason=reasons.NO_FLUORESCENCE),), ())
    return assemble([run], channel, PeakOptions(), regate=False)


def _light(run: GatedRun) -> list[str]:
    if not run.files:
        return list(run.columns)
    names = [c.name for c in run.files[0].channels if role(c.name, c.label or "") == "fluorescence"]
    return [name for name in names if _has_channel(run, name)]


def _has_channel(run: GatedRun, channel: str) -> bool:
    try:
        for file in run.files:
            file.find(channel)
    except InputError:
        return False
    return True


def _channel_list(run: GatedRun) -> str:
    counts = peak_channels(run)
    names = [
        c.name
        + (f" [{c.label}]" if c.label and c.label != c.name else "")
        + (f" ({counts[c.name]} bead peaks)" if c.name in counts else "")
        for c in run.files[0].channels
    ]
    return f"The channels are: {', '.join(names)}."


def _check_channel(run: GatedRun, channel: str) -> None:
    for file in run.files:
        try:
            file.find(channel)
        except InputError as error:
            remedy = f"Choose one with --channel. {_channel_list(run)}"
            raise PeakError(error.source, error.cause, remedy, survey(run, None)) from None


def _check_instruments(runs: Sequence[GatedRun], channel: str, peak_set: PeakSet) -> None:
    files = [file for run in runs for file in run.files]
    for one, other in combinations({instrument_name(file): file for file in files}.values(), 2):
        if other_instrument(one, other):
            names = f"{instrument_name(other)!r} here, {instrument_name(one)!r} in {one.path}"
            cause = f"the runs come from different instruments ({names})"
            raise PeakError(str(other.path), cause, "Fit each instrument's files by themselves.", peak_set)
    for run in runs:
        settings = [s for file in run.files if (s := file.find(channel).setting) is not None]
        if settings and not math.isclose(min(settings), max(settings)):
            cause = f"its tubes were measured at different settings of {channel} ({min(settings):g}, {max(settings):g})"
            raise PeakError(run.name, cause, "Join only tubes with the same settings into one run.", peak_set)
