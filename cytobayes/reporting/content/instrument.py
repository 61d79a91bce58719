"""The report of an instrument: its detectors compared, a short section for each, and the method once."""

from collections.abc import Iterator
from dataclasses import replace

from cytobayes.analysis.calibration import Calibration
from cytobayes.analysis.instrument.result import Instrument
from cytobayes.analysis.instrument.tables import (
    detector_table,
    sharing_table,
    sharing_words,
    shot_noise_table,
)
from cytobayes.inference.by_channel import left_out_by_reason
from cytobayes.io.text import Column, Table, value
from cytobayes.messages.lists import counted
from cytobayes.model.peaks import Run
from cytobayes.reporting.content import method, shared
from cytobayes.reporting.content.calibration import TERMS
from cytobayes.reporting.content.detector_sections import detector_sections
from cytobayes.reporting.content.results import NOT_COVERED
from cytobayes.reporting.document import Block, Bullets, Callout, Document, Heading, Paragraph, picture
from cytobayes.reporting.plots.detectors import draw_detectors

_WIDTHS = {"Detector": 76, "Setting": 38, "Q": 77, "Background": 58, "Setting to use": 52}  # points; 64 for the rest
_TERMS = {
    "Detection limit": "A single particle this much brighter than a blank bead is seen 95 times in 100, with 5 % of "
    "blanks as false alarms.",
    "Q": "The apparent number of photoelectrons per unit of label. It counts uneven labelling as shot noise, as the "
    "classical method does.",
    "Background": "Classical B with the electronic noise: the label that would be as noisy as both are.",
    "Unit": "Brightness is the label above that of a blank bead. Unless a unit is named, one unit of it gives a signal "
    "of 1 in that detector, at the setting shown or at a stated gain of 1.",
}


def _brief_cells(fit: Calibration, one_peak: bool) -> dict[str, str]:
    """By column, the cells that the terminal's table lacks, or has too wide for a page."""
    if (answers := fit.answers) is None:
        return {"Background": "-"}
    advised = answers.setting
    return {
        "Background": value(answers.background.figure),
        "CV, %": value(answers.cv_percent.figure) + ("" if one_peak else f" (peak {answers.brightest})"),
        "Setting to use": f"gain {advised.brief}"
        if advised.brief and advised.axis == "gain"
        else advised.brief or "open",
    }


def detectors_compared(instrument: Instrument, where_more: str) -> Table:
    """That of the terminal, with the background after Q. Its note ends in `where_more`."""
    table, fits, rows = detector_table(instrument), list(instrument.channels.values()), []
    names, peaks = [column.name for column in table.columns], {fit.answers.brightest for fit in fits if fit.answers}
    columns = list(table.columns)
    columns.insert(names.index("Q") + 1, Column("Background"))
    for row, fit in zip(table.rows, fits, strict=True):
        cells = dict(zip(names, row, strict=True)) | _brief_cells(fit, len(peaks) == 1)
        cells["Warnings"] = cells["Warnings"].replace("_", " ")
        rows.append([cells[column.name] for column in columns])
    note = table.note + (f" That is peak {min(peaks)}." if len(peaks) == 1 else "")
    note += (
        " The background is in the unit of the detection limit. A figure after ± is a standard uncertainty, and one "
        "such as “2 to 40” is a range: the data allow any value in it."
    )
    if all(fit.record.design.gains == 1 for fit in fits):
        note += " The setting to use is open until the same beads are run at a lower and a higher one too."
    return Table(
        [replace(column, width=_WIDTHS.get(column.name, 64)) for column in columns], rows, f"{note} {where_more}"
    )


def _first_page(instrument: Instrument) -> Iterator[Block]:
    yield from shared.warnings(instrument)
    caption = (
        "The first three are in each detector's own unit, which depends on its gain and on the beads' dye. Hold them "
        "against the same detector on another day: they do not rank one detector against another. The CV has no unit."
    )
    if any(fit.passed for fit in instrument.channels.values()):
        yield picture(draw_detectors(instrument), "The detectors", caption)
    yield detectors_compared(instrument, "A detector's section has its warnings in full.")
    if instrument.left_out:
        yield Callout(f"{counted(len(instrument.left_out), 'detector')} left out", left_out_by_reason(instrument))


def sharing(instrument: Instrument) -> Iterator[Block]:
    yield Heading("What the detectors share", 1)
    yield from map(Paragraph, sharing_words(instrument))
    yield from (table for table in (sharing_table(instrument), shot_noise_table(instrument)) if table.rows)


def _method(instrument: Instrument, runs: list[Run]) -> Iterator[Block]:
    yield Heading("Method and checks", 1)
    yield Heading("Model")
    yield from method.model(next(iter(instrument.channels.values())))
    yield Paragraph(
        "Each detector was fitted by itself, with priors that take their order of magnitude from its own data unless "
        "a config sets them. Its full report lists them, and shows the model against the events."
    )
    if rules := list(dict.fromkeys(run.gate.rule for run in runs if run.gate)):
        yield Paragraph(f"One gate in each run serves all detectors: {'; or '.join(rules[:3])}.")
    yield Heading("Assumptions")
    yield Bullets([method.ONE_LOT, *instrument.record.assumptions])
    yield Heading("What the uncertainty leaves out")
    own = [
        "The choice of gate, which selects beads by volume and so changes the CV.",
        "Any link to an outside standard, where a detector has no assigned values; and the maker's uncertainty of "
        "those values, unless it was given.",
    ]
    yield Bullets([*NOT_COVERED, *own])
    yield Heading("Checks of the computation")
    checks = method.diagnostics(instrument.record.diagnostics)
    yield replace(checks, note="The worst value among all detectors; for divergences, their sum.")
    yield from method.decision_rule()


def _runs(instrument: Instrument) -> list[Run]:
    """Each run once. It counts as compensated if any of its channels is."""
    runs: dict[str, Run] = {}
    for run in (run for record in instrument.record.channels.values() for run in record.peak_set.runs):
        if run.name not in runs or run.compensated:
            runs[run.name] = run
    return list(runs.values())


def describe(instrument: Instrument) -> Document:
    runs, lot = _runs(instrument), shared.bead_lot(instrument.record.config.beads)
    facts = [("Beads", lot), ("Detectors", ", ".join(instrument))]
    blocks = [
        *_first_page(instrument),
        *sharing(instrument),
        *detector_sections(instrument),
        *_method(instrument, runs),
        *shared.terms(_TERMS | {name: TERMS[name] for name in ("Shot noise", "Range")}),
        *shared.traceability(instrument, [(run.kind, run) for run in runs], facts, settings=False),
    ]
    name = next((run.instrument for run in runs if run.instrument), "")
    about = [name, counted(len(instrument), "detector"), shared.dates(runs), lot]
    failed = sum(not fit.passed for fit in instrument.channels.values())
    stamp = f"No figures are given for {counted(failed, 'detector')}, whose diagnostics failed."
    return shared.document(instrument, "Instrument calibration report", about, blocks, stamp)
