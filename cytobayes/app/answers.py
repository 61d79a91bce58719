"""A result as the page sets it out: the answer, a table whose rows open, and the rest. All in the reports' blocks."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from cytobayes.analysis.answers import OPEN
from cytobayes.analysis.calibration import Calibration
from cytobayes.analysis.events.wording import median_cells
from cytobayes.analysis.instrument import tables as of_instrument
from cytobayes.analysis.instrument.result import Instrument
from cytobayes.analysis.lots import InstrumentComparison
from cytobayes.analysis.lots import channel_tables as of_lots
from cytobayes.analysis.lots.answer import in_words
from cytobayes.analysis.panel import tables as of_panel
from cytobayes.analysis.panel.result import Panel
from cytobayes.errors import Notice
from cytobayes.inference.by_channel import ByChannel, left_out_by_reason
from cytobayes.inference.tables import left_out, listed_parameters, meaning
from cytobayes.io.text import Column, Table, rounded, value
from cytobayes.messages import Message
from cytobayes.messages.lists import counted, some
from cytobayes.reporting.content import channel_comparison, instrument, panel
from cytobayes.reporting.document import Block, Bullets, Callout, Cards, Facts, Heading, Paragraph, plain

# By kind of result, the figures that stand under the table.
PICTURES = {
    "instrument": ("detectors",),
    "fit": ("spread", "shares"),
    "instrument comparison": ("ratios",),
    "comparison": ("ratios",),
    "panel": ("spreading", "spillover"),
}


@dataclass(frozen=True)
class Part:
    """A table, with what each of its rows opens to. Row i may have the picture `pictures`-i."""

    title: str
    table: Table
    details: Sequence[Sequence[Block]]
    pictures: str = ""


def _warned(notices: Sequence[Notice], about: str = "") -> Iterator[Block]:
    failed = [notice.message for notice in notices if notice.code == "diagnostics_failed"]
    if failed:
        yield Callout("Do not use these figures", failed, grave=True)
    if others := [notice.message for notice in notices if notice.message not in failed]:
        yield Callout(f"{counted(len(others), 'warning')} {about and 'about the '}{about}".strip(), others)


def _left_out(result: ByChannel[Any]) -> list[Block]:
    return [Callout(f"{counted(len(result.left_out), 'detector')} left out", left_out_by_reason(result))] * bool(
        result.left_out
    )


def _detector(fit: Calibration, said: Sequence[Notice] = ()) -> Iterator[Block]:
    yield from _warned([notice for notice in fit.warnings if notice not in said])
    if fit.passed:
        rows = [(meaning(name), str(name), value(x.figure), str(x.status)) for name, x in listed_parameters(fit)]
        columns = [Column("Quantity", kind="text"), Column("Name", kind="text"), Column("Estimate or range")]
        yield Table([*columns, Column("Status", kind="text")], rows)
    facts = [("Left out", f"{run}, {what}: {why}.") for run, what, why in left_out(fit.record.peak_set)]
    yield Facts([*facts, *(("To measure next", str(one)) for one in fit.next_measurements)])


def _instrument(result: Instrument) -> tuple[list[Block], list[Part], list[Block]]:
    fits, total = result.channels, len(result) + len(result.left_out)
    passed = {name: fit.answers for name, fit in fits.items() if fit.answers}
    warned = [name for name in fits if of_instrument.own_warnings(result, name)]
    cards = [("Detectors calibrated", f"{len(passed)} of {total}", "each with its uncertainty")]
    if passed:
        widest = max(passed, key=lambda name: passed[name].cv_percent.figure.lower)
        cards.append(("Widest bright peak", value(passed[widest].cv_percent.figure, "%"), f"the CV in {widest}"))
    cards.append(("Detectors with a warning", str(len(warned)), some(warned, 3) if warned else "none of its own"))
    lead = [Cards(cards), *_warned(result.warnings), *_left_out(result)]
    details = [list(_detector(fit, result.warnings)) for fit in fits.values()]
    table = instrument.detectors_compared(result, "Open a row for that detector's figures and warnings.")
    table = replace(table, rows=[[OPEN if cell == "open" else cell for cell in row] for row in table.rows])
    return lead, [Part("The detectors", table, details, "detector")], list(instrument.sharing(result))


def _lots(change: InstrumentComparison) -> tuple[list[Block], list[Part], list[Block]]:
    lead = [*channel_comparison.verdict(change), *_warned(change.warnings), *_left_out(change)]
    details = [list(channel_comparison.one_channel(change, one)) for one in change.channels.values()]
    carried = of_lots.transferred_table(change)
    rest: list[Block] = [Heading("The new lot's values", 1), carried] if carried else []
    return lead, [Part("The detectors", of_lots.channel_table(change), details)], rest


def _panel(result: Panel) -> tuple[list[Block], list[Part], list[Block]]:
    cards, worst = (
        [("Dyes", str(len(result.dyes)), of_panel.headline(result).partition(", ")[2])],
        of_panel.costliest(result),
    )
    for pair in worst[:1]:
        cards.append(
            ("Costliest pair", f"{pair.source} into {pair.into}", f"widens the negatives {pair.widening:.1f} times")
        )
    if result.record.has_beads:
        cards.append(
            ("Pairs far above the beads' prediction", str(len(of_panel.far_above(result))), "a sign of a poor dye")
        )
    details: list[list[Block]] = []
    for dye in result.dyes:
        shares = [
            (name, of_panel.in_percent(x)) for name, x in result.spillover(dye).items() if name in result.channels_used
        ]
        pairs = [pair for pair in result.costliest if pair.source == dye]
        spillover = Table([Column("Detector", kind="text"), Column("Spillover, %")], shares)
        details.append([*([of_panel.pair_table(pairs)] if pairs else []), spillover])
    rest = [*panel.costliest_pairs(result, 1), *panel.against_the_lab(result, 1)]
    return [Cards(cards), *_warned(result.warnings)], [Part("The dyes", of_panel.dye_table(result), details)], rest


def _one_channel(stored: Any) -> tuple[list[Block], list[Part], list[Block]]:
    """A fit or a comparison of one channel, as a table of events gives, or a saved file."""
    if not isinstance(stored, Calibration):
        return [Paragraph(in_words(stored)), *_warned(stored.warnings)], [], []
    cards = []
    if answers := stored.answers:
        figures = {"Detection limit": answers.detection_limit, "Q": answers.q, "CV, %": answers.cv_percent}
        cards = [(name, value(one.figure), f"in {stored.record.channel}") for name, one in figures.items()]
    return [Cards(cards), *_detector(stored)], [], []


def _sample(summary: Mapping[str, Any]) -> Iterator[Block]:
    if "dyes" in summary:
        clean = max(summary["events"] - sum(summary["flagged"].values()), 1)
        rows = [
            (
                name,
                f"{rounded(x['threshold'], x['threshold'] / 10)} {x['unit'] or ''}",
                f"{100 * x['positive'] / clean:.1f}",
            )
            for name, x in summary["dyes"].items()
        ]
        columns = [Column("Dye", kind="text"), Column("Threshold"), Column("Positive, %")]
        yield Table(columns, rows, str(Message("panel_events-note")))
        return
    channels = summary.get("channels") or {summary["channel"]: summary}
    cells = [
        (name, *(text.replace("+/-", "±") for text in median_cells(one["median_event"], "net")), one["unit"])
        for name, one in channels.items()
    ]
    columns = [
        Column("Detector", kind="text"),
        Column("Median event"),
        Column("95 % interval"),
        Column("Unit", kind="text"),
    ]
    yield Table(columns, cells, "The light above that of a blank bead.")
    if reasons := summary.get("left_out"):
        yield Bullets([f"{name} was left out: {reason}." for name, reason in reasons.items()])


def _samples(events: Any) -> tuple[list[Block], list[Part]]:
    summaries, counts = events.summary()["samples"], events.counts
    total = sum(own["events"] for own in counts.values())
    written = f"{len(summaries)} of {len(summaries) + len(events.refused)}"
    cards = Cards(
        [("Samples written", written, "download them below"), ("Events", f"{total:,}", "each with its interval")]
    )
    if not summaries:
        return [cards, *_warned(events.warnings, "samples")], []
    names = [name.replace("_", " ").capitalize() for name in next(iter(counts.values()))]
    rows = [(name.removeprefix("samples")[1:], *(f"{x:,}" for x in own.values())) for name, own in counts.items()]
    table = Table([Column("Sample", kind="text"), *map(Column, names)], rows, "The last three columns count the flags.")
    details = [list(_sample(summary)) for summary in summaries.values()]
    return [cards, *_warned(events.warnings, "samples")], [Part("The samples", table, details, "sample")]


def answer(stored: Any, events: Any, only_events: bool) -> dict[str, Any]:
    """`events` are those of a folder of samples, or None."""
    setters: dict[str, Any] = {"instrument": _instrument, "instrument comparison": _lots, "panel": _panel}
    if only_events:
        lead, parts = _samples(events)
        lead += _warned(stored.warnings, "panel" if stored.record.kind == "panel" else "calibration")
        return {"lead": plain(lead), "parts": plain(parts), "rest": [], "pictures": []}
    lead, parts, rest = setters.get(stored.record.kind, _one_channel)(stored)
    if events:
        (_, *warnings), of_samples = _samples(events)
        lead, parts = [*lead, *warnings], [*parts, *of_samples]
    return {"lead": plain(lead), "parts": plain(parts), "rest": plain(rest), "pictures": PICTURES[stored.record.kind]}


def worded(content: Any, wording: Callable[[str], str]) -> Any:
    """With every text of some JSON reworded."""
    if isinstance(content, dict):
        return {key: worded(item, wording) for key, item in content.items()}
    if isinstance(content, list | tuple):
        return [worded(item, wording) for item in content]
    return wording(content) if isinstance(content, str) else content
