"""A comparison of several channels in words and tables, for the terminal and the report."""

import math
from collections.abc import Callable, Iterable

from cytobayes.analysis.lots import answer
from cytobayes.analysis.lots.across_channels import InstrumentComparison
from cytobayes.analysis.lots.comparison import Comparison
from cytobayes.analysis.lots.decision import Verdict
from cytobayes.analysis.lots.tables import headline, lot_lines, probability
from cytobayes.inference.by_channel import left_out_by_reason
from cytobayes.inference.tables import sampler_line
from cytobayes.io.text import Column, Table, bullets, value, wrapped
from cytobayes.messages import Message
from cytobayes.messages.lists import counted, peaks_named


def any_channel(change: InstrumentComparison) -> Comparison:
    """For what all of them share: the lots, their runs and the margin."""
    return next(iter(change.channels.values()))


def in_words(change: InstrumentComparison) -> str:
    margin, count = answer.percent(any_channel(change).record.margins.brightness), counted(len(change), "channel")
    different, unsettled = change.with_verdict(Verdict.DIFFERENT), change.with_verdict(Verdict.INCONCLUSIVE)
    agreeing = len(change.with_verdict(Verdict.EQUIVALENT))
    parts = [Message("channels_answer-different", margin=margin, channels=different)] if different else []
    parts += [Message("channels_answer-unsettled", margin=margin, channels=unsettled)] if unsettled else []
    if agreeing:
        key = "channels_answer-others" if parts else "channels_answer-equivalent"
        parts.append(Message(key, margin=margin, count=count, agreeing=agreeing))
    if change.left_out:
        parts.append(Message("channels_answer-left_out", channels=list(change.left_out)))
    if partly := [name for name, one in change.channels.items() if any(x.population for x in one.record.not_compared)]:
        parts.append(Message("channels_answer-some_peaks", channels=partly))
    return " ".join(map(str, parts))


def _row(change: InstrumentComparison, name: str, one: Comparison) -> tuple[str, ...]:
    peaks, common = one.peaks(), one.common_factor
    numbers = peaks_named([peak.population or 0 for peak in peaks]).partition(" ")[2]
    figures, dim = ("-",) * 3, answer.in_the_noise(one) if one.passed else []
    if one.passed and not one.peaks_withheld:
        furthest = max(peaks, key=lambda x: (x.population not in dim, abs(math.log(peaks[x].estimate.median))))
        figures = (
            value(common.estimate) if common else "-",
            f"{value(peaks[furthest].estimate)} ({furthest.population})",
            probability(one.decision().p_equivalent),
        )
    others = [x.symbol for x, its in one.quantities.items() if its.verdict == Verdict.DIFFERENT and not x.population]
    notes = [f"{symbol} differs" for symbol in others if one.passed]
    notes += [f"{peaks_named(dim)} in the noise"] if dim else []
    notes += dict.fromkeys(notice.code for notice in one.warnings if notice not in change.warnings)
    return name, headline(one), numbers, *figures, ", ".join(notes)


def channel_table(change: InstrumentComparison) -> Table:
    columns = [Column("Channel", 1.7, "text"), Column("Verdict", 1.3, "text"), Column("Peaks", 0.8)]
    columns += [Column("Common factor", 1.5), Column("Furthest (peak)", 1.8), Column("P(within)", 1.05)]
    rows = [_row(change, name, one) for name, one in change.channels.items()]
    return Table([*columns, Column("Notes", 1.9, "text")], rows, str(Message("channels_table-note")))


def transferred_table(change: InstrumentComparison) -> Table | None:
    """A row for each channel whose values were carried over."""
    carried = {name: one.record.transferred for name, one in change.channels.items() if one.passed}
    values = {f"{name} ({own.unit})": own.assigned["values"] for name, own in carried.items() if own}
    if not values:
        return None
    most = max(map(len, values.values()))
    rows = [
        (title, *("-" if x is None else f"{x:.7g}" for x in [*own, *[None] * (most - len(own))]))
        for title, own in values.items()
    ]
    columns = [Column("Candidate", 2.4, "text"), *(Column(f"Peak {j + 1}") for j in range(most))]
    return Table(columns, rows, str(Message("channels_table-transferred")))


def by_sentence(change: InstrumentComparison, sentences: Callable[[Comparison], Iterable[str]]) -> list[str]:
    """Each sentence once, after the channels for which it holds, unless those are all."""
    channels: dict[str, list[str]] = {}
    for name, one in change.channels.items():
        for text in dict.fromkeys(sentences(one)):
            channels.setdefault(text, []).append(name)
    return [text if len(own) == len(change) else f"{', '.join(own)}: {text}" for text, own in channels.items()]


def findings(change: InstrumentComparison) -> list[str]:
    """What keeps each channel from being equivalent, and what would settle it."""

    def finding(one: Comparison) -> list[str]:
        settle = [answer.more_runs(one)] if answer.needs_runs(one) else []
        return [] if one.verdict == Verdict.EQUIVALENT else [" ".join([answer.in_words(one), *settle])]

    return by_sentence(change, finding)


def as_text(change: InstrumentComparison, warnings: bool) -> str:
    transferred = transferred_table(change)
    lines = [
        f"Verdict: {change.verdict}",
        *wrapped(in_words(change)),
        "",
        *lot_lines(any_channel(change)),
        "",
        *channel_table(change).lines(),
        *bullets("Not equivalent", findings(change)),
        *bullets("Left out", left_out_by_reason(change)),
        *(["", *transferred.lines(), *wrapped(str(Message("channels_table-save")))] if transferred else []),
        *bullets("Assumed", change.record.assumptions),
        "",
        *wrapped(change.rule),
        sampler_line(change.record.diagnostics),
        *wrapped(str(Message("channels_table-more"))),
    ]
    return "\n".join(lines + bullets("Warnings", [notice.message for notice in change.warnings if warnings]))
