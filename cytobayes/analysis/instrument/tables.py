"""The table of an instrument's detectors, for the terminal and the report, and the text that the terminal prints."""

from dataclasses import astuple

from cytobayes.analysis.answers import OPEN
from cytobayes.analysis.calibration import Calibration
from cytobayes.analysis.instrument.result import Instrument
from cytobayes.inference.by_channel import by_reason, left_out_by_reason
from cytobayes.inference.tables import sampler_line
from cytobayes.io.text import Column, Table, aligned, bullets, value, wrapped
from cytobayes.messages import Message
from cytobayes.messages.lists import counted
from cytobayes.model.intervals import Estimate
from cytobayes.model.names import Name


def own_warnings(instrument: Instrument, channel: str) -> list[str]:
    """The codes of a channel's warnings, but for those that the whole instrument has."""
    own = (notice for notice in instrument.channels[channel].warnings if notice not in instrument.warnings)
    return list(dict.fromkeys(notice.code for notice in own))


def _row(instrument: Instrument, channel: str, fit: Calibration) -> tuple[str, ...]:
    record, answers = fit.record, fit.answers
    setting = record.peak_set.run(record.reference_run).setting
    figures = ("-",) * 4
    if answers is not None:
        figures = (
            value(answers.detection_limit.figure, record.unit if record.assigned else ""),
            value(answers.q.figure),
            f"{value(answers.cv_percent.figure)} (peak {answers.brightest})",
            answers.setting.brief or OPEN,
        )
    return channel, f"{setting:g}" if setting else "", *figures, ", ".join(own_warnings(instrument, channel))


def detector_table(instrument: Instrument) -> Table:
    columns = [
        Column("Detector", kind="text"),
        *map(Column, ("Setting", "Detection limit", "Q", "CV, %", "Setting to use")),
    ]
    rows = [_row(instrument, channel, fit) for channel, fit in instrument.channels.items()]
    return Table([*columns, Column("Warnings", kind="text")], rows, str(Message("instrument_table-note")))


def sharing_table(instrument: Instrument) -> Table:
    """A row for each group of detectors, if any was found."""
    columns = [Column("Group", 0.4), Column("CV, %", 0.8), Column("Detectors", 4.0, "text")]
    rows = [
        (str(number), value(_in_per_cent(group.cv)), ", ".join(group.channels))
        for number, group in enumerate(instrument.record.shared.groups, 1)
    ]
    return Table(columns, rows, str(Message("sharing_table-note")))


def _in_per_cent(fraction: Estimate) -> Estimate:
    return Estimate(*(100 * figure for figure in astuple(fraction)))


def shot_noise_table(instrument: Instrument) -> Table:
    """A row for each detector that has a `sigma_s2_if_shared`. The note is its assumption, and must stay with it."""
    rows = []
    for channel, estimate in instrument.record.shared.sigma_s2_if_shared.items():
        fit = instrument.channels[channel]
        unit = fit.record.unit if fit.record.assigned else ""
        rows.append((channel, value(fit.quantities[Name("sigma_s2")].figure, unit), value(estimate, unit)))
    columns = [Column("Detector", kind="text"), Column("Shot noise, sigma_s2"), Column("sigma_s2 if shared")]
    return Table(columns, rows, str(Message("shot_noise_table-note")))


def sharing_words(instrument: Instrument) -> list[str]:
    """The limit on volume, each group that stands out, and the detectors that could not be compared."""
    shared, said = instrument.record.shared, []
    if shared.volume_cv:
        key = "sharing-volume" if shared.limits_volume else "sharing-one_group"
        said.append(Message(key, cv=shared.volume_cv.upper))
    for group in (group for group in shared.groups if group.stands_out):
        key = "sharing-stands_out" if len(group.channels) > 1 else "sharing-stands_out_alone"
        said.append(Message(key, channels=group.channels, cv=group.cv.mean))
    said += [Message("sharing-left_out", channels=own, reason=why) for why, own in by_reason(shared.left_out).items()]
    return list(map(str, said))


def _sharing_lines(instrument: Instrument) -> list[str]:
    groups, shot_noise = sharing_table(instrument), shot_noise_table(instrument)
    lines = bullets("What the detectors share", sharing_words(instrument))
    if groups.rows:  # a group of sixteen detectors is too long for one line
        header, *starts = aligned(
            [[column.name for column in groups.columns], *([*row[:2], "-"] for row in groups.rows)]
        )
        lines += ["", header]
        for start, row in zip(starts, groups.rows, strict=True):
            lines += wrapped(row[2], start[:-1], " " * len(start[:-1]))
        lines += wrapped(groups.note)
    return lines + (["", *shot_noise.lines()] if shot_noise.rows else [])


def as_text(instrument: Instrument, warnings: bool) -> str:
    record, runs = instrument.record, next(iter(instrument.record.channels.values())).peak_set.runs
    name = next((run.instrument for run in runs if run.instrument), "The instrument")
    lines = [
        f"{name}: {counted(len(instrument), 'detector')}, from {counted(len(runs), 'run')}.",
        "",
        *detector_table(instrument).lines(),
        *bullets("Left out", left_out_by_reason(instrument)),
        *_sharing_lines(instrument),
        "",
        sampler_line(record.diagnostics),
        *wrapped(str(Message("instrument_table-more"))),
    ]
    return "\n".join(lines + bullets("Warnings", [notice.message for notice in record.warnings if warnings]))
