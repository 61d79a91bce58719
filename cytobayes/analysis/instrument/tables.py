"""The table of an instrument's detectors, for the terminal and the report, and the text that the terminal prints."""

from cytobayes.analysis.answers import OPEN
from cytobayes.analysis.calibration import Calibration
from cytobayes.analysis.instrument.result import Instrument
from cytobayes.inference.tables import sampler_line
from cytobayes.io.text import Column, Table, bullets, value, wrapped
from cytobayes.messages import Message
from cytobayes.messages.lists import counted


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


def left_out_by_reason(instrument: Instrument) -> list[str]:
    by_reason: dict[str, list[str]] = {}
    for channel, reason in instrument.record.left_out.items():
        by_reason.setdefault(reason, []).append(channel)
    return [f"{', '.join(channels)}: {reason}." for reason, channels in by_reason.items()]


def as_text(instrument: Instrument, warnings: bool) -> str:
    record, runs = instrument.record, next(iter(instrument.record.channels.values())).peak_set.runs
    name = next((run.instrument for run in runs if run.instrument), "The instrument")
    lines = [
        f"{name}: {counted(len(instrument), 'detector')}, from {counted(len(runs), 'run')}.",
        "",
        *detector_table(instrument).lines(),
        *bullets("Left out", left_out_by_reason(instrument)),
        "",
        sampler_line(record.diagnostics),
        *wrapped(str(Message("instrument_table-more"))),
    ]
    return "\n".join(lines + bullets("Warnings", [notice.message for notice in record.warnings if warnings]))
