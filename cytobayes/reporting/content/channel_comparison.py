"""The report of a comparison of two lots in several channels."""

from collections.abc import Iterator

from cytobayes.analysis.lots import Comparison, InstrumentComparison
from cytobayes.analysis.lots import channel_tables as tables
from cytobayes.analysis.lots.answer import in_words, percent
from cytobayes.analysis.lots.decision import RULE, Verdict
from cytobayes.analysis.lots.tables import transferred_table
from cytobayes.inference.by_channel import left_out_by_reason
from cytobayes.messages import Message
from cytobayes.messages.lists import counted
from cytobayes.reporting import document
from cytobayes.reporting.content import comparison, method, shared
from cytobayes.reporting.content.figures import sentence
from cytobayes.reporting.document import Block, Bullets, Cards, Document, Facts, Heading, Note, Paragraph
from cytobayes.reporting.plots.channel_ratios import draw_channel_ratios


def verdict(change: InstrumentComparison) -> Iterator[Block]:
    counts = {one: len(change.with_verdict(one)) for one in Verdict}
    others = f"{counts[Verdict.DIFFERENT]} different, {counts[Verdict.INCONCLUSIVE]} inconclusive"
    others += f"; {len(change.left_out)} more left out" if change.left_out else ""
    yield Cards(
        [
            ("Verdict", sentence(change.verdict), "on the peaks' brightness"),
            ("Equivalent channels", f"{counts[Verdict.EQUIVALENT]} of {len(change)}", others),
            ("Margin", percent(tables.any_channel(change).record.margins.brightness), "for each peak"),
        ]
    )
    yield Facts([("Can the candidate replace the reference?", tables.in_words(change))], prominent=True)


def _first_page(change: InstrumentComparison, lots: list[tuple[str, str]]) -> Iterator[Block]:
    yield from verdict(change)
    caption = str(Message("channels_picture"))
    yield document.picture(draw_channel_ratios(change), "The candidate against the reference", caption)
    yield tables.channel_table(change)
    yield Facts(lots)
    yield from shared.warnings(change)
    for title, entries in ("Not equivalent", tables.findings(change)), ("Left out", left_out_by_reason(change)):
        if entries:
            yield from (Heading(title), Bullets(entries))


def one_channel(change: InstrumentComparison, one: Comparison) -> Iterator[Block]:
    yield Paragraph(in_words(one))
    if one.passed:
        yield comparison.ratio_table(one, one.quantities, one.common_factor)
    own = [notice.message for notice in one.warnings if notice not in change.warnings]
    if notes := [*comparison.gaps(one), *own]:
        yield Bullets(notes)
    if one.passed and one.record.transferred:
        yield transferred_table(one.record.transferred)


def _channels(change: InstrumentComparison) -> Iterator[Block]:
    yield Heading("Each channel", 1)
    yield Note(str(Message("channels_report-each")))
    for name, one in change.channels.items():
        yield Heading(f"{name}: {one.verdict}")
        yield from one_channel(change, one)


def _method(change: InstrumentComparison) -> Iterator[Block]:
    yield Heading("Method and checks", 1)
    yield Heading("Model and priors")
    yield Paragraph(f"Each channel was compared by itself. {comparison.model_in_words(change.record.model)}")
    yield Heading("Assumptions")
    yield Bullets(tables.by_sentence(change, lambda one: one.record.assumptions))
    yield Paragraph("The uncertainty leaves out:")
    yield Bullets(comparison.NOT_COVERED)
    yield Heading("Checks of the computation")
    yield Paragraph(str(Message("channels_report-checks")))
    yield method.diagnostics(change.record.diagnostics)
    yield Heading("Decision rule")
    yield Paragraph(f"In one channel: {RULE}")
    yield Paragraph(f"{change.rule} {Message('channels_rule-errors')}")


def describe(change: InstrumentComparison) -> Document:
    record = tables.any_channel(change).record
    runs = [(lot, run) for lot, peak_set in record.peak_sets.items() for run in peak_set.runs]
    lots = [(f"{sentence(name)} lot", comparison.lot_in_words(lot)) for name, lot in record.lots.items()]
    blocks = [*_first_page(change, lots), *_channels(change), *_method(change), *shared.terms(comparison.TERMS)]
    blocks += shared.traceability(change, runs, lots, settings=False)
    instruments = " and ".join(dict.fromkeys(run.instrument for _, run in runs if run.instrument))
    about = [counted(len(change), "channel"), instruments, shared.dates([run for _, run in runs])]
    return shared.document(change, "Bead lot comparison", about, blocks, str(Message("channels_report-failed")))
