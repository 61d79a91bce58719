"""The report of a panel."""

from collections.abc import Iterator

from cytobayes.analysis.panel import tables
from cytobayes.analysis.panel.record import TubeFacts
from cytobayes.analysis.panel.result import Panel
from cytobayes.io.text import Column, Table, rounded, value
from cytobayes.messages.lists import counted
from cytobayes.reporting.content import shared
from cytobayes.reporting.document import Block, Bullets, Document, Formulas, Heading, Paragraph, picture
from cytobayes.reporting.plots.dyes import draw_spillover, draw_spreading

_TERMS = {
    "Amount": "The signal that a dye gives in its own detector, or that in the unit which the beads assign to it.",
    "Spillover": "A dye's signal in another detector, as a share of that in its own.",
    "Spreading": "The noise that one dye leaves in another's amount, once the spillover is taken off.",
    "Positive": "An event whose 95 % interval for a dye lies above zero. So are 2.5 % of those without the dye.",
}
_NOT_COVERED = [
    "A change of the instrument between the controls and a sample, at the same settings.",
    "A dye whose spectrum differs between its control and the sample, as on some capture beads.",
    "Stain that is bound unspecifically. It is dye, and is counted as such.",
    "Autofluorescence that differs from the negatives', as after a treatment.",
]


def costliest_pairs(panel: Panel, level: int = 2) -> Iterator[Block]:
    if len(panel.dyes) > 1:
        yield Heading("The pairs that cost the most", level)
        pairs = tables.costliest(panel)
        yield tables.pair_table(pairs) if pairs else Paragraph("No dye widens another's negatives by over a fifth.")
        yield Paragraph(tables.prediction_words(panel))


def against_the_lab(panel: Panel, level: int = 2) -> Iterator[Block]:
    if panel.record.lab_matrix:
        yield Heading("Against the files' own matrix", level)
        yield tables.lab_table(panel)


def _matrices(panel: Panel) -> Iterator[Block]:
    yield Heading("Spreading and spillover", 1)
    if len(panel.dyes) > 1:
        caption = "The root of the added variance over the root of the amount, at each control's brightness."
        caption += " A frame marks a pair far above its prediction." if tables.far_above(panel) else ""
        yield picture(draw_spreading(panel), "Spreading", caption)
    if pairs := tables.far_above(panel):
        yield Heading("Pairs far above the prediction")
        yield tables.pair_table(pairs)
    yield picture(draw_spillover(panel), "Spillover", "The result file and its JSON have each figure's uncertainty.")
    yield from against_the_lab(panel)


def _tube_row(name: str, tube: TubeFacts) -> tuple[str, ...]:
    acquired = tube.acquired.replace("T", " ") or "not stated"
    return name, tube.file, acquired, tube.particles, f"{tube.gated:,} of {tube.events:,}"


def _controls(panel: Panel) -> Iterator[Block]:
    record = panel.record
    rows = [(*_tube_row(name, x.tube), f"{x.positives:,}", x.against) for name, x in record.dyes.items()]
    rows += [(*_tube_row("no dye", record.unstained), "", "")] if record.unstained else []
    columns = [Column("Dye", 1, "text"), Column("File", 1.4, "text"), Column("Acquired", 1.6, "text")]
    columns += [Column("Particles", 0.8, "text"), Column("Gated", 1.4), Column("Positives", 0.8)]
    rules = dict.fromkeys(tube.gate for tube in (record.unstained, *(x.tube for x in record.dyes.values())) if tube)
    yield Heading("Controls")
    yield Table([*columns, Column("Held against", 1.2, "text")], rows, f"The gates: {'; or '.join(rules)}.")
    yield Heading("Detectors")
    spreads, levels = panel.arrays["autofluorescence_spread"].values, panel.autofluorescence
    detectors = [
        (x.name, f"{x.setting:g}" if x.setting else "none", value(levels[x.name]), rounded(sd, sd / 10))
        for x, sd in zip(record.detectors, spreads, strict=True)
        if x.name in panel.channels_used
    ]
    columns = [
        Column("Detector", 1.5, "text"),
        Column("Setting"),
        Column("Autofluorescence"),
        Column("SD of one event"),
    ]
    yield Table(columns, detectors, "The signal of the negatives, in the detectors that are used.")


def _method(panel: Panel) -> Iterator[Block]:
    yield Heading("Method", 1)
    yield Paragraph(
        "Each dye's spillover is the slope of its control's positives, from the negatives. The amounts of an event are "
        "those that best explain its signals by least squares. The error of a dye's amount has three parts:"
    )
    yield Formulas(
        [
            "signals  = autofluorescence + amounts · spillover + noise",
            "variance = that of the negatives + the other dyes' spreading + the dye's own noise",
        ]
    )
    yield Paragraph(
        "The negatives enter by their own quantiles, since cells have heavy tails. Spreading is measured at each "
        "brightness of a control, and includes the error of the matrix. Thousands of events decide each figure, so its "
        "posterior is taken as normal, with an SD from the scatter between stretches of the run. Nothing is sampled."
    )
    yield from _controls(panel)
    yield Heading("Assumptions")
    yield Bullets(panel.record.assumptions)
    yield Heading("What the uncertainty leaves out")
    yield Bullets(_NOT_COVERED)


def describe(panel: Panel) -> Document:
    record = panel.record
    facts = [("Instrument", record.instrument), ("Serial number", record.serial)]
    blocks = [
        *shared.warnings(panel),
        tables.dye_table(panel),
        *costliest_pairs(panel),
        *_matrices(panel),
        *_method(panel),
        *shared.terms(_TERMS, ("Signal", "SD, CV", "Estimate, ±", "95 % interval")),
        *shared.traceability(panel, [], facts),
    ]
    days = shared.dates([dye.tube for dye in record.dyes.values()])
    about = [record.instrument, counted(len(panel.dyes), "dye"), counted(len(panel.channels_used), "detector"), days]
    return shared.document(panel, "Panel report", about, blocks)
