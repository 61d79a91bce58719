"""The tables of a panel, for the terminal and the report."""

from collections.abc import Sequence

import numpy as np

from cytobayes.analysis.panel.result import Panel, Spreading
from cytobayes.io.text import Column, Table, bullets, rounded, value
from cytobayes.messages import Message
from cytobayes.messages.lists import counted
from cytobayes.model.intervals import Estimate

_LISTED = 8  # pairs, or entries of the lab's matrix


def in_percent(share: Estimate) -> str:
    return value(Estimate.normal(100 * share.mean, 100 * share.sd))


def _largest_spillover(panel: Panel, name: str) -> str:
    dyes, spillover = panel.record.dyes, panel.spillover(name)
    others = [dye.channel for dye in dyes.values() if dye.channel != dyes[name].channel]
    channel = max(others, key=lambda channel: spillover[channel].mean, default=None)
    return f"{in_percent(spillover[channel])} into {channel}" if channel else "-"


def dye_table(panel: Panel) -> Table:
    rows = []
    for (name, dye), threshold in zip(panel.record.dyes.items(), panel.thresholds, strict=True):
        amounts = (f"{rounded(x, x / 10)} {dye.unit}".strip() for x in (dye.brightness * dye.per_signal, threshold))
        rows.append((name, dye.channel, *amounts, _largest_spillover(panel, name)))
    columns = [Column("Dye", 1.2, "text"), Column("Detector", 1.6, "text"), Column("Control"), Column("Threshold")]
    return Table([*columns, Column("Spillover, %", 2.8, "text")], rows, str(Message("panel_table-note")))


def pair_table(pairs: Sequence[Spreading]) -> Table:
    columns = [Column("From", 1, "text"), Column("Into", 1, "text"), Column("Widening"), Column("Spreading", 1.3)]
    rows = [[x.source, x.into, f"{x.widening:.1f}", value(x.observed)] for x in pairs]
    if any(pair.predicted for pair in pairs):
        columns.append(Column("Predicted", 1.3))
        rows = [[*row, value(x.predicted) if x.predicted else "-"] for row, x in zip(rows, pairs, strict=True)]
    return Table(columns, rows, str(Message("panel_pairs-note")))


def costliest(panel: Panel) -> list[Spreading]:
    return [pair for pair in panel.costliest if pair.matters][:_LISTED]


def far_above(panel: Panel) -> list[Spreading]:
    return [pair for pair in panel.costliest if pair.far_above]


def prediction_words(panel: Panel) -> str:
    predicted = [pair for pair in panel.spreading if pair.matters and pair.predicted and pair.predicted.median]
    if not panel.record.has_beads:
        return str(Message("prediction-no_beads"))
    if not predicted:
        return str(Message("prediction-no_pairs"))
    ratio = float(np.median([x.observed.median / x.predicted.median for x in predicted if x.predicted]))
    pairs = [f"{pair.source} into {pair.into}" for pair in far_above(panel)]
    verdict = Message("prediction-far_above", pairs=pairs) if pairs else Message("prediction-explained")
    return str(Message("prediction-ratio", ratio=ratio, pairs=counted(len(predicted), "pair"), verdict=verdict))


def lab_table(panel: Panel) -> Table:
    """The entries that differ most."""
    matrix = panel.record.lab_matrix
    rows = [
        (x.dye, x.channel, in_percent(x.ours), f"{100 * x.lab:.2f}", "differs" if x.differs else "")
        for x in (matrix.entries[:_LISTED] if matrix else ())
    ]
    columns = [Column("Dye", 1, "text"), Column("Into", 1.5, "text"), Column("Controls, %"), Column("Files, %")]
    note = Message("lab_table-note", keyword=matrix.keyword, file=matrix.file) if matrix else ""
    return Table([*columns, Column("", 0.7, "text")], rows, str(note))


def headline(panel: Panel) -> str:
    used, every = len(panel.channels_used), len(panel.record.detectors)
    how = f"unmixed from {counted(used, 'detector')}" if used > len(panel.dyes) else "each in its own detector"
    return f"{counted(len(panel.dyes), 'dye')}, {how}" + (f" (of {every})" if used < every else "")


def as_text(panel: Panel, warnings: bool) -> str:
    lines = [f"A panel of {headline(panel)}", "", *dye_table(panel).lines()]
    if pairs := costliest(panel):
        lines += ["", "The pairs that cost the most", *pair_table(pairs).lines()]
    lines += bullets("The instrument's part", [prediction_words(panel)])
    if panel.record.lab_matrix:
        lines += ["", "Against the files' own matrix", *lab_table(panel).lines()]
    return "\n".join(lines + bullets("Warnings", [notice.message for notice in panel.warnings if warnings]))
