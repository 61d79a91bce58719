"""The tables of a comparison, for the terminal and the report, and the text that the terminal prints."""

from cytobayes.analysis.lots.answer import advice, in_words, percent
from cytobayes.analysis.lots.comparison import Comparison
from cytobayes.analysis.lots.decision import Contrast
from cytobayes.analysis.lots.record import Transferred
from cytobayes.inference.tables import sampler_line
from cytobayes.io.text import Column, Table, aligned, bullets, rounded, span, value, wrapped
from cytobayes.messages import Message
from cytobayes.messages.lists import counted, joined
from cytobayes.model.names import Name

_MEANINGS = {
    "c": "peak {}",
    "sigma_v2": "variance of volume and illumination",
    "linear": "variance per label",
    "sigma_t2": "labelling variance",
    "k_a": "autofluorescence",
    "blank": "difference of blanks",
}


def meaning(name: Name) -> str:
    return _MEANINGS[name.symbol].format(name.population)


def probability(chance: float) -> str:
    return "> 0.999" if chance > 0.999 else "< 0.001" if chance < 0.001 else f"{chance:.3f}"


def judged_cells(contrast: Contrast, passed: bool) -> tuple[str, str, str, str]:
    """Its interval, margin, probability and verdict. Without a verdict, the interval claims no precision."""
    estimate, margin = contrast.estimate, contrast.margin
    if contrast.p_equivalent is None:
        return f"{estimate.lower:.3g} to {estimate.upper:.3g}", "", "", "none"
    limit = f"± {rounded(margin, margin)}" if contrast.difference else percent(margin)
    return span(estimate), limit, probability(contrast.p_equivalent), str(contrast.verdict) if passed else "none"


def transferred_table(transferred: Transferred) -> Table:
    rows = [
        (
            str(peak.population),
            "not given" if peak.reference is None else f"{peak.reference:.7g}",
            *((value(peak.value), span(peak.value)) if peak.value else ("not compared", "")),
        )
        for peak in transferred.peaks
    ]
    names = "Peak", f"Reference ({transferred.unit})", f"Candidate ({transferred.unit})", "95 % interval"
    return Table([Column(name) for name in names], rows)


def _ratios(comparison: Comparison) -> list[str]:
    def cells(contrast: Contrast) -> tuple[str, ...]:
        return value(contrast.estimate) if contrast.verdict else "", *judged_cells(contrast, comparison.passed)

    record, common, shape = comparison.record, comparison.common_factor, comparison.decision("shape")
    rows: list[tuple[str, ...]] = [
        ("", "", "ratio" if common else "ratio (shape)", "95 % interval", "margin", "P(within)", "verdict"),
        *((str(name), meaning(name), *cells(contrast)) for name, contrast in comparison.quantities.items()),
    ]
    if not common:
        return aligned(rows)
    judged = percent(record.margins.brightness), probability(shape.p_equivalent), shape.verdict
    of_shape = ("", "", "none") if comparison.peaks_withheld else judged
    rows += [
        ("",) * 7,
        ("common", "factor of all peaks", *cells(common)),
        ("shape", "ratios over that", "", "", *of_shape),
    ]
    parts = ", ".join(f"{contrast.estimate.median:.3f}" for contrast in comparison.peaks("shape").values())
    unit = f" The blank is in {record.unit}." if record.margins.blank else ""
    return [*aligned(rows), *wrapped(f"The shape, peak by peak: {parts}.{unit}")]


def without_verdict(comparison: Comparison) -> dict[str, str]:
    """By reason, the quantities that get no verdict for it."""
    names: dict[str, list[str]] = {}
    for name, contrast in comparison.quantities.items():
        if contrast.withheld:
            names.setdefault(contrast.withheld, []).append(str(name))
    return {reason: joined(own) for reason, own in names.items()}


def headline(comparison: Comparison) -> str:
    """The verdict, with that on the shape where nothing else was compared."""
    if comparison.record.basis == "brightness" or comparison.peaks_withheld:
        return comparison.verdict
    return str(Message("lot_headline-shape", verdict=comparison.verdict, shape=comparison.decision("shape").verdict))


def lot_lines(comparison: Comparison) -> list[str]:
    return [
        f"{name.capitalize()}: {lot.label}{f', lot {lot.lot}' if lot.lot else ''}, {counted(len(lot.runs), 'run')}."
        for name, lot in comparison.record.lots.items()
    ]


def as_text(comparison: Comparison, warnings: bool) -> str:
    record = comparison.record
    fitted = "one joint fit" if record.model == "joint" else "a fit of each lot"
    lines = [
        f"Verdict: {headline(comparison)}",
        *wrapped(in_words(comparison)),
        "",
        *lot_lines(comparison),
        f"{record.channel}: {fitted}, sampled by {record.engine}. A ratio is candidate over reference.",
        sampler_line(record.diagnostics),
        "",
        *_ratios(comparison),
    ]
    if transferred := record.transferred:
        lines += ["", *transferred_table(transferred).lines(), f"Fit the candidate with {transferred.options}"]
        lines += ["or, to carry the uncertainties too, with this in a config:", transferred.config]
    lines += bullets("Not compared", [f"peak {peak.population} ({peak.reason})." for peak in record.not_compared])
    lines += bullets("No verdict", [f"{names}: {reason}." for reason, names in without_verdict(comparison).items()])
    lines += bullets("What to measure", list(advice(comparison))) + bullets("Assumed", record.assumptions)
    return "\n".join(lines + bullets("Warnings", [notice.message for notice in record.warnings if warnings]))
