"""How the runs hang together: which can be used, which is the reference, and which share a setting."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from cytobayes.errors import InputError, Notice
from cytobayes.messages.lists import some
from cytobayes.model import reasons
from cytobayes.model.initial_estimates import measured_gains, reference_run
from cytobayes.model.peaks import Peak, PeakSet, Run
from cytobayes.model.reasons import Reason
from cytobayes.model.sameness import other_setting

FEWEST_POPULATIONS = 3  # the variance has three terms in the brightness


@dataclass(frozen=True)
class Arrangement:
    peak_set: PeakSet  # with whatever the model cannot use marked
    reference: str
    gains: Mapping[str, float]  # a first estimate, for each run that has a gain of its own
    setting: Mapping[str, str]  # for each usable run, the run that stands for its detector setting


def source_of(peak_set: PeakSet) -> str:
    """The inputs, briefly, for a message."""
    return some(list(dict.fromkeys(name for run in peak_set.runs for name in run.files or (run.name,))), 3)


def leave_out(peak_set: PeakSet, left_out: Mapping[str, Reason]) -> PeakSet:
    """Mark whole runs, by name, as left out."""
    return replace(
        peak_set,
        runs=tuple(replace(run, reason=run.reason or left_out.get(run.name)) for run in peak_set.runs),
        peaks=tuple(replace(peak, reason=peak.reason or left_out.get(peak.run)) for peak in peak_set.peaks),
    )


def bead_peaks(peak_set: PeakSet) -> list[Peak]:
    kinds = {run.name: run.kind for run in peak_set.runs}
    return [peak for peak in peak_set.used if kinds[peak.run] == "beads"]


def led_series(peak_set: PeakSet, setting: Mapping[str, str]) -> dict[str, list[Peak]]:
    """The usable LED levels at each setting."""
    series: dict[str, list[Peak]] = {}
    for peak in peak_set.used:
        if peak_set.run(peak.run).kind == "led":
            series.setdefault(setting[peak.run], []).append(peak)
    return series


def _require_populations(peak_set: PeakSet) -> None:
    count = len({peak.population for peak in bead_peaks(peak_set)})
    if count < FEWEST_POPULATIONS:
        raise InputError.of("too_few_peaks-in_model", source_of(peak_set), count=count, needed=FEWEST_POPULATIONS)


def _alike(a: Run, b: Run, gains: Mapping[str, float]) -> bool:
    """Whether two runs were taken at one setting. Their signals must agree too, as a file may omit an amplifier."""
    if other_setting(a, b):
        return False
    if (a.gain and b.gain) or a.name not in gains or b.name not in gains:
        return True
    return abs(math.log(gains[a.name] / gains[b.name])) < (0.15 if a.setting is None else 0.4)


def _misstated(peak_set: PeakSet, measured: Mapping[str, float]) -> list[Notice]:
    return [
        Notice.of("gain_mismatch-stated", run=run.name, stated=run.gain, measured=measured[run.name])
        for run in peak_set.runs
        if run.gain and run.name in measured and abs(math.log(measured[run.name] / run.gain)) > 0.2
    ]


def arrange(peak_set: PeakSet, strict: bool) -> Arrangement:
    peaks = tuple(
        replace(peak, reason=reasons.NO_SPREAD) if peak.used and not peak.variance > 0 else peak
        for peak in peak_set.peaks
    )
    peak_set = replace(peak_set, peaks=peaks)
    _require_populations(peak_set)
    reference = reference_run(peak_set)
    gains = measured_gains(bead_peaks(peak_set), reference)
    peak_set = replace(peak_set, warnings=(*peak_set.warnings, *_misstated(peak_set, gains)))
    usable = {peak.run for peak in peak_set.used}
    left_out = {run.name: reasons.NO_USABLE_PEAK for run in peak_set.runs if run.name not in usable}
    setting: dict[str, str] = {}
    for run in sorted(peak_set.runs, key=lambda run: (run.kind != "beads", run.name != reference.name, run.name)):
        if run.name in left_out:
            continue
        if run.kind == "beads" and run.gain and (strict or run.name not in gains):
            gains[run.name] = run.gain
        if run.kind == "beads" and run.name not in gains:
            left_out[run.name] = reasons.NO_SHARED_PEAK
            continue
        alike = [name for name in dict.fromkeys(setting.values()) if _alike(run, peak_set.run(name), gains)]
        if run.kind != "beads" and not run.gain and len(alike) != 1:
            left_out[run.name] = reasons.NO_BEADS_AT_SETTING
            continue
        setting[run.name] = alike[0] if alike else run.name
        if run.gain and not alike:
            gains.setdefault(run.name, run.gain)
    peak_set = leave_out(peak_set, left_out)
    _require_populations(peak_set)
    return Arrangement(peak_set, reference.name, gains, setting)
