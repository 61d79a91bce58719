"""From prepared runs to the peaks that a fit can use, or to the reason why there are none."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from cytobayes.beads.assemble import assemble
from cytobayes.beads.channels import role
from cytobayes.beads.mixture import RESOLVED, describe
from cytobayes.beads.options import PeakError, PeakOptions
from cytobayes.beads.prepare import GatedRun
from cytobayes.errors import InputError, Notice
from cytobayes.messages import Message
from cytobayes.messages.lists import some
from cytobayes.model import reasons
from cytobayes.model.peaks import PeakSet, Run
from cytobayes.model.runs import FEWEST_POPULATIONS
from cytobayes.model.sameness import instrument_name, other_instrument, same_setting

_FEWEST_EVENTS = 50  # in the gate; with fewer, to see no peaks says nothing of what the sample is
_NO_SET = {
    reasons.MIXED_SIZES: "mixed_sizes",
    reasons.TWO_POPULATIONS: "too_few_peaks-two",
    reasons.ONE_POPULATION: "too_few_peaks-one",
    reasons.DARK_BEADS: "too_few_peaks-dark",
}


def collect(runs: Sequence[GatedRun], channel: str | None, options: PeakOptions) -> PeakSet:
    """Match the populations of all runs, and summarise each in one channel. With none, the refusal lists them."""
    example = next((run for run in runs if run.beadlike), None)
    if channel is None:
        run = example or runs[0]
        refusal = PeakError.of("no_channel_chosen-beads", run.files[0].path, channels=_channel_list(run))
        raise refusal.showing(survey(run, None))
    for run in runs:
        if error := _channel_error(run, channel):
            refusal = PeakError.of(
                "unknown_channel-beads", error.source, cause=error.cause, channels=_channel_list(run)
            )
            raise refusal.showing(survey(run, None))
    peak_set = assemble(runs, channel, options)
    if mismatch := _mismatch(runs, channel):
        raise mismatch.showing(peak_set)
    return accept(peak_set, options, example)


def accept(peak_set: PeakSet, options: PeakOptions, example: GatedRun | None = None) -> PeakSet:
    """The set with a warning for each run left out, unless too little of it is usable."""
    if refusal := _shortcoming(peak_set, options, example):
        raise refusal.showing(peak_set)
    warnings = [Notice.of("run_left_out-beads", run=run.name, reason=run.reason) for run in peak_set.runs if run.reason]
    blanks = [peak for peak in peak_set.peaks if peak.population == 0]
    if peak_set.has_blank and not any(peak.used for peak in blanks):
        warnings.append(Notice.of("blank_unusable", reason=blanks[0].reason))
    return replace(peak_set, warnings=(*peak_set.warnings, *warnings))


def _shortcoming(peak_set: PeakSet, options: PeakOptions, example: GatedRun | None) -> PeakError | None:
    beads, channel = [run for run in peak_set.runs if run.kind == "beads"], peak_set.channel
    source = some([run.name for run in beads], most=3) or channel
    count = len({peak.population for peak in peak_set.peaks} - {None})
    usable = len({peak.population for peak in peak_set.used} - {None})
    if not beads:
        return PeakError.of("no_bead_run", source)
    if not count and all(run.gate is not None and run.gate.kept < _FEWEST_EVENTS for run in beads):
        return PeakError.of("too_few_events-gated", source, fewest=_FEWEST_EVENTS)
    if not count:
        seen = {run.reason for run in beads}
        return PeakError.of(next((key for reason, key in _NO_SET.items() if reason in seen), "not_beads"), source)
    if count == 2 and example is not None:
        return PeakError.of(_NO_SET[reasons.TWO_POPULATIONS], source)
    if not usable and any(run.reason == reasons.ONLY_NOISE for run in beads):
        return PeakError.of("only_noise", source, channel=channel, channels=_channel_list(example) if example else "")
    if options.peaks is not None and count != options.peaks:
        return PeakError.of("other_peak_count", source, count=count, given=options.peaks)
    if usable >= FEWEST_POPULATIONS:
        return None
    left_out = dict.fromkeys(str(peak.reason) for peak in peak_set.peaks if peak.reason)
    why = Message("peaks_left_out", reasons="; ".join(left_out)) if left_out else ""
    return PeakError.of(
        "too_few_peaks-usable", source, usable=usable, count=count, channel=channel, fewest=FEWEST_POPULATIONS, why=why
    )


def peak_channels(run: GatedRun) -> dict[str, int]:
    """The channels in which bead peaks can be told apart, with how many."""
    if not run.beadlike:
        return {}
    members = [rows for rows in run.members(run.gated) if rows.size]
    counts = {}
    for name in fluorescence_channels(run):
        column = run.column(name)
        if np.isfinite(column.values).all():
            counts[name] = 1 + int(np.sum(describe({name: column}, members).steps() > RESOLVED))
    return {name: count for name, count in counts.items() if count > 1}


def survey(run: GatedRun, channel: str | None, options: PeakOptions | None = None) -> PeakSet:
    """Whatever there is to draw; without a known channel, in the one that shows most peaks."""
    if channel is None or _channel_error(run, channel):
        counts = peak_channels(run)
        channel = max(counts, key=lambda name: counts[name]) if counts else next(iter(fluorescence_channels(run)), None)
    if channel is None:
        return PeakSet("", (Run(run.name, run.kind, gate=run.gate, reason=reasons.NO_FLUORESCENCE),), ())
    return assemble([run], channel, options or PeakOptions(), regate=False)


def fluorescence_channels(run: GatedRun) -> list[str]:
    if not run.files:
        return list(run.columns)
    names = [c.name for c in run.files[0].channels if role(c.name, c.label or "") == "fluorescence"]
    return [name for name in names if not _channel_error(run, name)]


def _channel_error(run: GatedRun, channel: str) -> InputError | None:
    """Why the name does not pick one channel in each file of the run, if it does not."""
    try:
        for file in run.files:
            file.find(channel)
    except InputError as error:
        return error
    return None


def _channel_list(run: GatedRun) -> Message:
    counts = peak_channels(run)
    entries: list[Message | str] = []
    for channel in run.files[0].channels:
        name = f"{channel.name} [{channel.label}]" if channel.label and channel.label != channel.name else channel.name
        count = counts.get(channel.name)
        entries.append(Message("bead_channels-marked", channel=name, count=count) if count else name)
    return Message("bead_channels", channels=entries)


def _mismatch(runs: Sequence[GatedRun], channel: str) -> PeakError | None:
    """The refusal of runs from two instruments, or of one run's tubes from two settings."""
    files = {instrument_name(file): file for run in runs for file in run.files}
    for (there, one), (here, other) in combinations(files.items(), 2):
        if other_instrument(one, other):
            return PeakError.of("mixed_instruments-runs", other.path, here=here, there=there, path=one.path)
    for run in runs:
        stated = [setting for file in run.files if (setting := file.find(channel).setting) is not None]
        if stated and not same_setting(low := min(stated), high := max(stated)):
            return PeakError.of("mixed_settings-tubes", run.name, channel=channel, lowest=low, highest=high)
    return None
