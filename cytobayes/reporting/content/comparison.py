"""The report of a comparison of two lots."""

from collections.abc import Iterator, Mapping

from cytobayes.analysis.lots import Comparison
from cytobayes.analysis.lots.answer import advice, in_words, percent
from cytobayes.analysis.lots.decision import Contrast
from cytobayes.analysis.lots.record import LotRecord
from cytobayes.analysis.lots.tables import judged_cells, meaning, probability, transferred_table, without_verdict
from cytobayes.inference.tables import left_out
from cytobayes.io.text import Column, Table, value
from cytobayes.messages import Message
from cytobayes.messages.lists import counted
from cytobayes.model.names import Name
from cytobayes.reporting import document
from cytobayes.reporting.content import method, shared
from cytobayes.reporting.content.figures import error_sizes, estimate_cells, sentence
from cytobayes.reporting.document import Block, Bullets, Cards, Document, Facts, Formulas, Heading, Note, Paragraph
from cytobayes.reporting.plots import draws, events
from cytobayes.reporting.plots.ratios import draw_ratios

TERMS = {
    "Ratio": "The candidate's figure over the reference's. For a peak, it is that of the brightness above the blank.",
    "Common factor": "The ratio that all peaks share. A change of the instrument would look the same.",
    "Shape": "Each peak's ratio over the common factor. A change of the instrument's gain does not affect it.",
    "Margin": "The largest difference that is taken not to matter. It should be chosen before the data are seen.",
    "Drift": "How much the instrument's gain, or its baseline, changes from run to run, as one SD.",
}
NOT_COVERED = (
    "Any change of the instrument between the lots that is larger than the drift, such as a service.",
    "Differences between the vials of one lot, and the ageing of either lot.",
    "Other channels, and other instruments' filters: the lots' dyes may differ in spectrum.",
)


def lot_in_words(lot: LotRecord) -> str:
    return "; ".join(
        filter(None, [lot.product, lot.lot and f"lot {lot.lot}", lot.label, counted(len(lot.runs), "run")])
    )


def _first_page(comparison: Comparison) -> Iterator[Block]:
    record, common, decision = comparison.record, comparison.common_factor, comparison.decision()
    if comparison.peaks_withheld:
        yield Cards([("Verdict", sentence(decision.verdict), str(comparison.peaks_withheld))])
    elif comparison.passed:
        within = f"that every compared peak agrees within {percent(record.margins.brightness)}"
        within += "" if common else " in shape"
        on_shape = str(Message("lot_card-shape", shape=comparison.decision("shape").verdict))
        whole = value(common.estimate) if common else "not determined"
        yield Cards(
            [
                ("Verdict", sentence(decision.verdict), "on the peaks' brightness" if common else on_shape),
                ("Probability", probability(decision.p_equivalent), within),
                ("Brightness as a whole", whole, "candidate over reference"),
            ]
        )
    yield from shared.warnings(comparison)
    entries = [("Can the candidate replace the reference?", in_words(comparison))]
    if comparison.passed and (more := " ".join(advice(comparison))):
        entries.append(("What would settle more?", more))
    yield Facts([*entries, *((f"The {name}", lot_in_words(lot)) for name, lot in record.lots.items())], prominent=True)
    if not comparison.passed:
        yield from _computation(comparison)
        return
    symbols = [f"{name} is the {meaning(name)}" for name in comparison.quantities if name.symbol not in ("c", "blank")]
    caption = "Peaks are numbered by brightness, from 1; the blank is a bead without label."
    caption += " “Common” is the factor that all peaks share." if common else ""
    caption += f" Under Spread, {'; '.join(symbols)}."
    yield document.picture(draw_ratios(comparison), "The candidate against the reference", caption)


def ratio_table(comparison: Comparison, contrasts: Mapping[Name, Contrast], common: Contrast | None = None) -> Table:
    titled = {sentence(meaning(name)) + ("" if name.population else f" ({name})"): x for name, x in contrasts.items()}
    rows = []
    for title, contrast in (titled | ({"Common factor": common} if common else {})).items():
        mean, sd, _, error = estimate_cells(contrast.estimate, contrast.draws) if contrast.verdict else ("",) * 4
        interval, *judged = judged_cells(contrast, comparison.passed)
        rows.append((title, mean, sd, interval, error, *judged))
    widths = {"Estimate": 0.95, "Standard uncertainty": 1.2, "95 % interval": 1.7, "Monte Carlo error": 1.25}
    widths |= {"Margin": 0.8, "Probability within it": 1.15}
    numbers = (Column(*item) for item in widths.items())
    return Table([Column("Quantity", 2.2, "text"), *numbers, Column("Verdict", 1.25, "text")], rows)


def gaps(comparison: Comparison) -> list[str]:
    peaks = [f"Peak {peak.population} was not compared ({peak.reason})." for peak in comparison.record.not_compared]
    return peaks + [f"No verdict on {names}: {reason}." for reason, names in without_verdict(comparison).items()]


def _results(comparison: Comparison) -> Iterator[Block]:
    record, common = comparison.record, comparison.common_factor
    yield Heading("Results", 1)
    yield Heading("Ratios" if common else "Ratios of shape")
    yield ratio_table(comparison, comparison.quantities, common)
    unit = f" For the blank it is a difference, in {record.unit}." if record.margins.blank else ""
    yield Note(f"Each figure is the candidate's over the reference's, and has no unit.{unit}")
    if missing := gaps(comparison):
        yield Bullets(missing)
    if common:
        yield Heading("Shape")
        verdict = comparison.decision("shape").verdict
        yield Paragraph(f"The same ratios over the common factor. On shape alone, the verdict is: {verdict}.")
        yield ratio_table(comparison, comparison.peaks("shape"))
    if record.transferred:
        yield Heading("Values for the candidate")
        yield transferred_table(record.transferred)
        yield Paragraph("To fit the candidate with these values and their uncertainties, put this in a config:")
        yield Formulas(record.transferred.config.splitlines())
    yield Heading("What the uncertainty covers")
    text = "It covers the finite number of events, and each error that is named under Assumptions."
    yield Paragraph(f"{text} Among them is the instrument's drift:" if record.repeats else text)
    if repeats := record.repeats:
        names = {"drift": ("Drift of the gain", "%"), "baseline_drift": ("Drift of the baseline", "% of SD")}
        yield error_sizes([(t, comparison.posterior[x].values, unit, repeats[x] > 0) for x, (t, unit) in names.items()])
    yield Paragraph("It leaves out:")
    yield Bullets(NOT_COVERED)


def _computation(comparison: Comparison) -> Iterator[Block]:
    yield method.diagnostics(comparison.record.diagnostics)
    if statistics := comparison.groups.get("sample_stats"):
        shown = dict.fromkeys([min(comparison.peaks()), max(comparison.peaks()), Name("sigma_v2")])
        traces = {f"ratio of {meaning(name)}": comparison.quantities[name].draws for name in shown}
        yield document.picture(draws.traces(traces, statistics["diverging"].values), "The chains", method.CHAINS)


def model_in_words(model: str) -> str:
    return (
        (
            "The lots were fitted together. They share the detector's noise; each run has its own gain and baseline."
            if model == "joint"
            else "Each lot was fitted by itself, since they were run on different instruments."
        )
        + " A peak is normal, and its variance is sigma_v2 · brightness² + linear · brightness + a constant, scaled by "
        "the gain (Bedekar et al., arXiv:2411.19191). Each brightness and each term of the variance has a log-logistic "
        "prior that spans a factor of 39 either way, with 95 % probability. No prior pulls the lots' peaks together."
    )


def _method(comparison: Comparison) -> Iterator[Block]:
    record, lots = comparison.record, comparison.record.peak_sets
    yield Heading("Method and checks", 1)
    yield Heading("Model and priors")
    yield Paragraph(model_in_words(record.model))
    yield Heading("Assumptions")
    yield Bullets(record.assumptions)
    yield Heading("Excluded peaks")
    yield method.excluded([(f"{lot}: {run}", *rest) for lot in lots for run, *rest in left_out(lots[lot])])
    yield Heading("Checks of the data")
    runs = {lot: events.fitted_runs(peak_set) for lot, peak_set in lots.items()}
    crowded = 2 * max(map(len, runs.values())) > events.MOST_RUNS
    some = f" At most {events.MOST_RUNS // 2} runs of a lot are shown." if crowded else ""
    yield document.picture(
        events.lot_histograms(lots, record.channel), "The events of each lot", "Numbers name the peaks." + some
    )
    if gated := events.gated([run for own in runs.values() for run in own]):
        yield document.picture(events.lot_gates(lots), "The gate", method.gate_caption(gated) + some)
    if comparison.passed:
        yield Heading("Checks of the computation")
        yield from _computation(comparison)
    yield Heading("Decision rule")
    yield Paragraph(comparison.rule)


def describe(comparison: Comparison) -> Document:
    record = comparison.record
    runs = [(lot, run) for lot, peak_set in record.peak_sets.items() for run in peak_set.runs]
    lots = [(f"{sentence(name)} lot", lot_in_words(lot)) for name, lot in record.lots.items()]
    blocks = [*_first_page(comparison), *_results(comparison), *_method(comparison), *shared.terms(TERMS)]
    blocks += shared.traceability(comparison, runs, lots)
    instruments = " and ".join(dict.fromkeys(run.instrument for _, run in runs if run.instrument))
    about = [shared.channel(record), instruments, shared.dates([run for _, run in runs])]
    return shared.document(comparison, "Bead lot comparison", about, blocks)
