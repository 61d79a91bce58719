"""The gain of a sample, or the reason why the calibration does not apply to it."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial

import numpy as np

from cytobayes.analysis.events.detector import Gain
from cytobayes.analysis.events.sample import Sample
from cytobayes.analysis.gains import along, bead_runs, extent, knot_at, runs_by, spans
from cytobayes.errors import InputError, Notice
from cytobayes.inference.result import Result
from cytobayes.io.fcs import Channel, FcsFile
from cytobayes.io.size_limits import MAX_RUNS, check_limit
from cytobayes.io.tables import EventTable
from cytobayes.model.arrays import Ints
from cytobayes.model.peaks import Run
from cytobayes.model.sameness import bare, instrument_name, other_instrument

_OR_GAIN = "If you know its linear gain, on the scale of the fit's table of runs, give it with --gain."
_CONTRADICTED = 3.0  # SDs between a stated gain and the beads' estimate of it
_STALE_DAYS = 7


@dataclass(frozen=True)
class GainMatch:
    gain: Gain
    origin: str  # where the gain came from, in words
    outside: bool = False  # beyond what the beads calibrated
    warnings: tuple[Notice, ...] = ()


def _foreign(result: Result, sample: Sample) -> str:
    """How a sample's instrument or detector differs from the beads'."""
    if not isinstance(sample.source, FcsFile) or sample.channel is None:
        return ""
    for run in bead_runs(result):
        if other_instrument(run, sample.source):
            names = instrument_name(sample.source), instrument_name(run)
            return "it comes from {!r}, and the beads from {!r}: that is another instrument".format(*names)
    ours, name = result.peak_set.channel, re.sub(r"^(FJ)?Comp-", "", sample.channel.name)
    if any(run.instrument or run.setting for run in bead_runs(result)) and bare(name) != bare(ours):
        return f"its channel {sample.channel.name} is another detector than the beads' {ours}"
    return ""


def _at_setting(result: Result, knots: Mapping[float, Sequence[str]], setting: float) -> GainMatch:
    if knot_at(knots, setting):
        return GainMatch(partial(along, result, knots, setting), f"the beads at the same setting, {setting:g}")
    gain = partial(along, result, knots, setting)
    relative = (gain("posterior") / result.posterior["scale"]).values
    message = (
        f"No beads were run at the setting {setting:g}. Its gain was interpolated, to within "
        f"{np.log(relative).std():.1%} (one SD), which the intervals include. Beads at this setting would tighten them."
    )
    return GainMatch(
        gain, f"interpolation to the setting {setting:g}", warnings=(Notice("gain_interpolated", message),)
    )


def _only_setting(result: Result, runs: Sequence[Run]) -> Gain | None:
    if len({result.record["same_setting"][run.name] for run in runs}) != 1:
        return None
    return partial(along, result, {1.0: [run.name for run in runs]}, 1.0)


def _from_setting(result: Result, file: FcsFile, channel: Channel) -> GainMatch:
    """Only this channel's keywords matter."""
    runs, setting = bead_runs(result), channel.setting
    alike = [run for run in runs if run.amplifier_gain in (None, channel.amplifier_gain, run.setting)]
    knots = runs_by((run.setting, run) for run in alike)
    remedy = "Run the beads at the sample's setting, or either side of it, and fit again."
    if not alike:
        cause = (
            f"has an amplifier gain ($PnG) of {channel.amplifier_gain:g}, and the beads had {runs[0].amplifier_gain:g}"
        )
    elif setting is not None and spans(knots, setting):
        return _at_setting(result, knots, setting)
    elif setting is not None and knots:
        cause = f"has the setting {setting:g}, outside the calibrated range ({extent(knots)})"
    elif setting is None and not knots and (gain := _only_setting(result, alike)):
        message = f"Neither the sample nor the beads state a setting of {channel.name}, so it is taken to be the same."
        return GainMatch(gain, "the beads, at their one setting", warnings=(Notice("gain_assumed", message),))
    elif setting is None:
        cause, remedy = "states no detector setting, so its gain is unknown", "Use the instrument's own file."
    else:
        cause = f"has the setting {setting:g}, but the calibration records no settings"
        remedy = "Calibrate with the beads' own FCS files."
    raise InputError(file.path, f"{channel.name} {cause}", f"{remedy} {_OR_GAIN}")


def _from_gain(result: Result, gain: float, origin: str) -> GainMatch:
    """A stated gain is exact, unless the beads show that gains stated in that way are not."""
    runs = bead_runs(result)
    logs = {run.name: np.log(result.posterior["gain"].sel(run=run.name).values) for run in runs}
    knots = runs_by((run.gain, run) for run in runs)
    off = [abs(logs[r.name].mean() - math.log(r.gain)) - _CONTRADICTED * logs[r.name].std() for r in runs if r.gain]
    if spans(knots, gain) and max(off) > 1e-6:
        return GainMatch(partial(along, result, knots, gain), f"{origin}, as the beads correct it")
    measured = np.exp([values.mean() for values in logs.values()])
    low, high = min([*measured, *knots]), max([*measured, *knots])
    outside = not 0.98 * low <= gain <= 1.02 * high  # a gain that is copied from the fit's table is rounded
    message = f"The gain {gain:g} is outside the calibrated range ({extent({low, high})}), so every event is flagged."
    notices = (Notice("gain_outside", message),) * outside
    return GainMatch(lambda group: result.groups[group]["scale"] * gain, origin, outside, notices)


def _from_table(result: Result, sample: Sample, table: EventTable) -> tuple[list[GainMatch], Ints | None]:
    if table.gain is None:
        runs = bead_runs(result)
        stated = any(run.gain for run in runs)
        meaning = "" if stated else f", that of {result.record['reference_run']}"
        message = f"The sample states no gain, so it is taken to be 1{meaning}. If it is not, give it with --gain."
        only = None if stated else _only_setting(result, runs)
        match = GainMatch(only, "the beads, at their one setting") if only else _from_gain(result, 1.0, "the default")
        if match.outside:
            raise InputError(sample.name, "it states no gain, and the beads were not run at a gain of 1", _OR_GAIN)
        return [replace(match, warnings=(Notice("gain_assumed", message),))], None
    gains, which = np.unique(table.gain, return_inverse=True)
    check_limit(sample.name, "different gains", len(gains), MAX_RUNS, "Give each run one gain.")
    matches = [_from_gain(result, float(gain), "the table's gain column") for gain in gains]
    for gain, match in zip(gains, matches, strict=True):
        if match.outside:
            remedy = "Run the beads at that gain, or insist on it with --gain."
            raise InputError(sample.name, f"its gain {gain:g} is outside the calibrated range", remedy)
    return matches, which if len(gains) > 1 else None


def match_gains(result: Result, sample: Sample, gain: float | None) -> tuple[list[GainMatch], Ints | None]:
    """A match for each gain in the sample and, if there are several, which one each event has."""
    foreign, source = _foreign(result, sample), sample.source
    if gain is not None:
        if isinstance(source, EventTable) and source.gain is not None and np.ptp(source.gain):
            cause = "it has events at several gains, and --gain was given too"
            raise InputError(sample.name, cause, "Leave out --gain, or give the events of one gain at a time.")
        match = _from_gain(result, gain, "--gain")
        if not foreign:
            return [match], None
        message = f"The beads' noise may not apply to the sample, so every event is flagged: {foreign}."
        return [replace(match, outside=True, warnings=(*match.warnings, Notice("other_detector", message)))], None
    if foreign:
        raise InputError(sample.name, foreign, f"Calibrate with beads that were run on that detector. {_OR_GAIN}")
    if isinstance(source, EventTable):
        return _from_table(result, sample, source)
    assert sample.channel is not None
    return [_from_setting(result, source, sample.channel)], None


def doubts(result: Result, sample: Sample) -> list[Notice]:
    """What makes the calibration less sure to hold for this sample."""
    notices = [notice for notice in result.warnings if notice.code == "diagnostics_failed"]
    notices += sample.source.warnings
    file = sample.source
    if getattr(file, "compensated", False) or re.match(r"(FJ)?Comp-", sample.channel_name, re.IGNORECASE):
        message = (
            "The sample appears to be compensated. Compensation adds other detectors' noise, which the calibration "
            "does not know, so the intervals are too narrow. Export the uncompensated values."
        )
        notices.append(Notice("compensated", message))
    dates = [datetime.fromisoformat(run.acquired) for run in bead_runs(result) if run.acquired]
    if isinstance(file, FcsFile) and file.acquired and dates:
        days = min(abs(datetime.fromisoformat(file.acquired) - date) for date in dates).days
        message = f"The sample was run {days} days from the nearest beads. Drift in that time is not in the intervals."
        notices += [Notice("calibration_age", message)] * (days > _STALE_DAYS)
    return notices
