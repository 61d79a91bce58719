"""The gain of a sample, or the reason why the calibration does not apply to it."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial

import numpy as np

from cytobayes.analysis.events.detector import Gain
from cytobayes.analysis.events.sample import Sample
from cytobayes.analysis.gains import RunsBySetting, bead_runs, extent, power_law_gain, runs_by, spans
from cytobayes.errors import InputError, Notice
from cytobayes.inference.result import Result
from cytobayes.io.fcs import Channel, FcsFile
from cytobayes.io.size_limits import MAX_RUNS, check_limit
from cytobayes.io.tables import EventTable
from cytobayes.messages import Message
from cytobayes.model.arrays import Ints
from cytobayes.model.peaks import Run
from cytobayes.model.sameness import instrument_name, known_setting, other_instrument, same_channel, same_setting

_OR_GAIN = Message("or_state_gain")
_CONTRADICTED = 3.0  # SDs between a stated gain and the beads' estimate of it
_STALE_DAYS = 7


@dataclass(frozen=True)
class GainMatch:
    gain: Gain
    origin: Message  # where the gain came from
    outside: bool = False  # beyond what the beads calibrated
    warnings: tuple[Notice, ...] = ()


def _foreign(result: Result, sample: Sample) -> Message | None:
    """How a sample's instrument or detector differs from the beads'."""
    if not isinstance(sample.source, FcsFile) or sample.channel is None:
        return None
    for run in bead_runs(result):
        if other_instrument(run, sample.source):
            return Message("other_instrument-sample", sample=instrument_name(sample.source), beads=instrument_name(run))
    ours, name = result.record.channel, re.sub(r"^(FJ)?Comp-", "", sample.channel.name)
    if any(run.instrument or run.setting for run in bead_runs(result)) and not same_channel(name, ours):
        return Message("other_channel", sample=sample.channel.name, beads=ours)
    return None


def _at_setting(result: Result, runs: RunsBySetting, setting: float) -> GainMatch:
    gain = partial(power_law_gain, result, runs, setting)
    if known_setting(setting, runs):
        return GainMatch(gain, Message("gain_from-setting", setting=setting))
    error = np.log((gain("posterior") / result.posterior["scale"]).values).std()
    warning = Notice.of("gain_interpolated", setting=setting, error=error)
    return GainMatch(gain, Message("gain_from-interpolation", setting=setting), warnings=(warning,))


def _only_setting(result: Result, runs: Sequence[Run]) -> GainMatch | None:
    if len({result.record.same_setting[run.name] for run in runs}) != 1:
        return None
    gain = partial(power_law_gain, result, {1.0: [run.name for run in runs]}, 1.0)
    return GainMatch(gain, Message("gain_from-only_setting"))


def _from_setting(result: Result, file: FcsFile, channel: Channel) -> GainMatch:
    """Only this channel's keywords matter."""
    runs, setting, amplifier = bead_runs(result), channel.setting, channel.amplifier_gain
    # Where $PnG is itself the setting, it may differ.
    alike = [r for r in runs if r.amplifier_gain in (None, r.setting) or same_setting(r.amplifier_gain or 0, amplifier)]
    calibrated = runs_by((run.setting, run) for run in alike)
    if setting is not None and spans(calibrated, setting):
        return _at_setting(result, calibrated, setting)
    if setting is None and not calibrated and (match := _only_setting(result, alike)):
        return replace(match, warnings=(Notice.of("gain_assumed-no_setting", channel=channel.name),))
    remedy = Message("run_beads_at_setting")
    if not alike:
        why = Message("other_amplifier", sample=amplifier, beads=runs[0].amplifier_gain)
    elif setting is None:
        why, remedy = Message("sample_unset"), Message("use_own_file")
    elif calibrated:
        why = Message("sample_outside", setting=setting, extent=extent(calibrated))
    else:
        why, remedy = Message("beads_unset", setting=setting), Message("use_bead_files")
    raise InputError.of("gain_unknown", file.path, channel=channel.name, why=why, remedy=remedy, or_gain=_OR_GAIN)


def _from_gain(result: Result, gain: float, origin: Message) -> GainMatch:
    """A stated gain is exact, unless the beads show that gains stated in that way are not."""
    runs = bead_runs(result)
    logs = {run.name: np.log(result.posterior["gain"].sel(run=run.name).values) for run in runs}
    stated = runs_by((run.gain, run) for run in runs)
    off = [abs(logs[r.name].mean() - math.log(r.gain)) - _CONTRADICTED * logs[r.name].std() for r in runs if r.gain]
    if spans(stated, gain) and max(off) > 1e-6:
        return GainMatch(partial(power_law_gain, result, stated, gain), Message("gain_from-corrected", origin=origin))
    measured = np.exp([values.mean() for values in logs.values()])
    low, high = min([*measured, *stated]), max([*measured, *stated])
    outside = not 0.98 * low <= gain <= 1.02 * high  # a gain that is copied from the fit's table is rounded
    notices = (Notice.of("gain_outside", gain=gain, extent=extent({low, high})),) if outside else ()
    return GainMatch(lambda group: result.groups[group]["scale"] * gain, origin, outside, notices)


def _from_table(result: Result, sample: Sample, table: EventTable) -> tuple[list[GainMatch], Ints | None]:
    if table.gain is None:
        runs = bead_runs(result)
        stated = any(run.gain for run in runs)
        only = None if stated else _only_setting(result, runs)
        match = only or _from_gain(result, 1.0, Message("gain_from-default"))
        if match.outside:
            raise InputError.of("gain_unknown-table", sample.name, or_gain=_OR_GAIN)
        warning = Notice.of("gain_assumed-one" if stated else "gain_assumed-reference", run=result.record.reference_run)
        return [replace(match, warnings=(warning,))], None
    gains, which = np.unique(table.gain, return_inverse=True)
    check_limit(sample.name, "different gains", len(gains), MAX_RUNS, Message("one_gain_a_run"))
    matches = [_from_gain(result, float(gain), Message("gain_from-table")) for gain in gains]
    for gain, match in zip(gains, matches, strict=True):
        if match.outside:
            raise InputError.of("gain_outside-table", sample.name, gain=gain)
    return matches, which if len(gains) > 1 else None


def match_gains(result: Result, sample: Sample, gain: float | None) -> tuple[list[GainMatch], Ints | None]:
    """A match for each gain in the sample and, if there are several, which one each event has."""
    foreign, source = _foreign(result, sample), sample.source
    if gain is not None:
        if isinstance(source, EventTable) and source.gain is not None and np.ptp(source.gain):
            raise InputError.of("gain_twice", sample.name)
        match = _from_gain(result, gain, Message("gain_from-option"))
        if not foreign:
            return [match], None
        warning = Notice.of("other_detector", why=foreign)
        return [replace(match, outside=True, warnings=(*match.warnings, warning))], None
    if foreign:
        raise InputError.of("other_detector-refused", sample.name, why=foreign, or_gain=_OR_GAIN)
    if isinstance(source, EventTable):
        return _from_table(result, sample, source)
    assert sample.channel is not None
    return [_from_setting(result, source, sample.channel)], None


def doubts(result: Result, sample: Sample) -> list[Notice]:
    """What makes the calibration less sure to hold for this sample."""
    notices = [*result.failure, *sample.source.warnings]
    file = sample.source
    if sample.compensated:
        notices.append(Notice.of("compensated"))
    if any(run.compensated for run in bead_runs(result)):
        notices.append(Notice.of("compensated-calibration"))
    dates = [datetime.fromisoformat(run.acquired) for run in bead_runs(result) if run.acquired]
    if isinstance(file, FcsFile) and file.acquired and dates:
        days = min(abs(datetime.fromisoformat(file.acquired) - date) for date in dates).days
        if days > _STALE_DAYS:
            notices.append(Notice.of("calibration_age", days=days))
    return notices
