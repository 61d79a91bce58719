"""The report of a comparison of two lots."""

from collections.abc import Iterator, Mapping
from typing import Any

from cytobayes.analysis.derived import monte_carlo_error
from cytobayes.analysis.lots import Comparison
from cytobayes.analysis.lots.answer import percent
from cytobayes.analysis.lots.table import meaning
from cytobayes.io.text import rounded
from cytobayes.reporting.content import method, shared
from cytobayes.reporting.content.figures import estimates, sentence, span, value
from cytobayes.reporting.document import (
    Block,
    Bullets,
    Cards,
    Column,
    Document,
    Facts,
    Formulas,
    Heading,
    Note,
    Paragraph,
    Table,
    picture,
)
from cytobayes.reporting.plots import draws, events
from cytobayes.reporting.plots.ratios import draw_ratios

Summary = Mapping[str, Any]

_TERMS = {
    "Ratio": "The candidate's figure over the reference's. For a peak, it is that of the brightness above the blank.",
    "Common factor": "The ratio that all peaks share. A change of the instrument would look the same.",
    "Shape": "Each peak's ratio over the common factor. A change of the instrument's gain does not affect it.",
    "Margin": "The largest difference that is taken not to matter. It should be chosen before the data are seen.",
    "Drift": "How much the instrument's gain, or its baseline, changes from run to run, as one SD.",
}


def _probability(chance: float | None) -> str:
    return "" if chance is None else "> 0.999" if chance > 0.999 else "< 0.001" if chance < 0.001 else f"{chance:.3f}"


def _named(name: str) -> str:
    return sentence(meaning(name)) + ("" if name.startswith("c[") else f" ({name})")


def _lot(lot: Summary) -> str:
    runs = f"{len(lot['runs'])} run{'s' * (len(lot['runs']) > 1)}"
    return "; ".join(filter(None, [lot["product"], lot["lot"] and f"lot {lot['lot']}", lot["label"], runs]))


def _first_page(comparison: Comparison, summary: Summary) -> Iterator[Block]:
    shape, common = summary["basis"] == "shape", summary["common_factor"]
    if comparison.passed:
        within = f"that every compared peak agrees within {percent(summary['margin'])}"
        yield Cards(
            [
                ("Verdict", sentence(summary["verdict"]), "on shape alone" if shape else "on the peaks' brightness"),
                ("Probability", _probability(summary["p_equivalent"]), within),
                (
                    "Brightness as a whole",
                    value(common["ratio"]) if common else "not determined",
                    "candidate over reference",
                ),
            ]
        )
    yield from shared.warnings(comparison)
    entries = [("Can the candidate replace the reference?", summary["answer"])]
    entries += [("What would settle more?", " ".join(summary["advice"]))] * bool(
        summary["advice"] and comparison.passed
    )
    yield Facts([*entries, *((f"The {name}", _lot(lot)) for name, lot in summary["lots"].items())], prominent=True)
    if not comparison.passed:
        yield from _computation(comparison)
        return
    symbols = [
        f"{name} is the {meaning(name)}" for name in summary["quantities"] if "[" not in name and name != "blank"
    ]
    caption = "Peaks are numbered by brightness, from 1; the blank is a bead without label."
    caption += " “Common” is the factor that all peaks share." * bool(common)
    yield picture(
        draw_ratios(comparison), "The candidate against the reference", f"{caption} Under Spread, {'; '.join(symbols)}."
    )


def _draws(comparison: Comparison, name: str, peaks: str = "c_ratio") -> Any:
    posterior = comparison.posterior
    if name.startswith("c["):
        return posterior[peaks].sel(population=int(name[2:-1])).values
    return posterior[{"blank": "blank_difference", "common": "common_factor"}.get(name, f"{name}_ratio")].values


def _table(comparison: Comparison, rows: Mapping[str, Any], peaks: str) -> Table:
    cells = []
    for name, row in rows.items():
        figure, title = row.get("difference") or row["ratio"], "Common factor" if name == "common" else _named(name)
        if row["verdict"] is None:
            cells.append((title, "", "", f"{figure['lower']:.3g} to {figure['upper']:.3g}", "", "", "", "none"))
            continue
        error = monte_carlo_error(_draws(comparison, name, peaks))
        numbers = rounded(figure["mean"], figure["sd"]), rounded(figure["sd"], figure["sd"]), span(figure)
        margin = f"± {rounded(row['margin'], row['margin'])}" if "difference" in row else percent(row["margin"])
        verdict = row["verdict"] if comparison.passed else "none"
        cells.append((title, *numbers, rounded(error, error), margin, _probability(row["p_equivalent"]), verdict))
    widths = {"Estimate": 0.95, "Standard uncertainty": 1.2, "95 % interval": 1.7, "Monte Carlo error": 1.25}
    widths |= {"Margin": 0.8, "Probability within it": 1.15}
    columns = [
        Column("Quantity", 2.2, "text"),
        *(Column(*item) for item in widths.items()),
        Column("Verdict", 1.25, "text"),
    ]
    return Table(columns, cells)


def _transferred(carried: Summary) -> Iterator[Block]:
    unit = carried["unit"]
    rows = [
        (
            str(peak["population"]),
            "not given" if peak["reference"] is None else f"{peak['reference']:.7g}",
            *((value(peak["value"]), span(peak["value"])) if peak["value"] else ("not compared", "")),
        )
        for peak in carried["peaks"]
    ]
    yield Heading("Values for the candidate")
    yield Table([Column(x) for x in ("Peak", f"Reference ({unit})", f"Candidate ({unit})", "95 % interval")], rows)
    yield Paragraph("To fit the candidate with these values and their uncertainties, put this in a config:")
    yield Formulas(carried["config"].splitlines())


def _results(comparison: Comparison, summary: Summary) -> Iterator[Block]:
    rows, common = summary["quantities"], summary["common_factor"]
    yield Heading("Results", 1)
    yield Heading("Ratios" if common else "Ratios of shape")
    yield _table(comparison, {**rows, **({"common": common} if common else {})}, "c_ratio")
    unit = f" For the blank it is a difference, in {summary['unit']}." * ("blank" in rows)
    yield Note(f"Each figure is the candidate's over the reference's, and has no unit.{unit}")
    gaps = [f"Peak {entry['population']} was not compared ({entry['reason']})." for entry in summary["not_compared"]]
    gaps += [f"{name} has no verdict: {row['reason']}." for name, row in rows.items() if "reason" in row]
    yield from [Bullets(gaps)] * bool(gaps)
    if common:
        yield Heading("Shape")
        verdict = summary["shape"]["verdict"]
        yield Paragraph(f"The same ratios over the common factor. On shape alone, the verdict is: {verdict}.")
        yield _table(comparison, summary["shape"]["quantities"], "shape")
    if summary["transferred"]:
        yield from _transferred(summary["transferred"])
    yield Heading("What the uncertainty covers")
    text = "It covers the finite number of events, and each error that is named under Assumptions."
    yield Paragraph(text + " Among them is the instrument's drift:" * bool(common))
    if common:
        entries = []
        for name, title, per in (
            ("drift", "Drift of the gain", "%"),
            ("baseline_drift", "Drift of the baseline", "% of SD"),
        ):
            row: dict[str, Any] = {key: 100 * figure for key, figure in summary[name].items()}
            row |= {"mcse": monte_carlo_error(100 * comparison.posterior[name].values)}
            entries.append((title, row | {"status": "fitted" if row["repeats"] else "assumed"}, per))
        yield estimates(entries)
    yield Paragraph("It leaves out:")
    yield Bullets(
        [
            "Any change of the instrument between the lots that is larger than the drift, such as a service.",
            "Differences between the vials of one lot, and the ageing of either lot.",
            "Other channels, and other instruments' filters: the lots' dyes may differ in spectrum.",
        ]
    )


def _computation(comparison: Comparison) -> Iterator[Block]:
    yield method.diagnostics(comparison.record["diagnostics"])
    if statistics := comparison.groups.get("sample_stats"):
        names = list(comparison.summary()["quantities"])
        peaks = [name for name in names if "[" in name]
        shown = dict.fromkeys([peaks[0], peaks[-1], "sigma_v2"])
        traces = {f"ratio of {meaning(name)}": _draws(comparison, name) for name in shown}
        yield picture(draws.traces(traces, statistics["diverging"].values), "The chains", method.CHAINS)


def _method(comparison: Comparison, summary: Summary) -> Iterator[Block]:
    lots = comparison.peak_set
    yield Heading("Method and checks", 1)
    yield Heading("Model and priors")
    yield Paragraph(
        (
            "The lots were fitted together. They share the detector's noise; each run has its own gain and baseline."
            if summary["model"] == "joint"
            else "Each lot was fitted by itself, since they were run on different instruments."
        )
        + " A peak is normal, and its variance is sigma_v2 · brightness² + linear · brightness + a constant, scaled by "
        "the gain (Bedekar et al., arXiv:2411.19191). Each brightness and each term of the variance has a log-logistic "
        "prior that spans a factor of 39 either way, with 95 % probability. No prior pulls the lots' peaks together."
    )
    yield Heading("Assumptions")
    yield Bullets(summary["assumptions"])
    yield Heading("Excluded peaks")
    yield method.excluded([(f"{lot}: {run}", *rest) for lot in lots for run, *rest in method.left_out(lots[lot])])
    yield Heading("Checks of the data")
    runs = {lot: events.fitted_runs(found) for lot, found in lots.items()}
    some = f" At most {events.MOST_RUNS // 2} runs of a lot are shown." * (
        2 * max(map(len, runs.values())) > events.MOST_RUNS
    )
    yield picture(
        events.lot_histograms(lots, summary["channel"]), "The events of each lot", "Numbers name the peaks." + some
    )
    if gated := events.gated([run for own in runs.values() for run in own]):
        yield picture(events.lot_gates(lots), "The gate", method.gate_caption(gated) + some)
    if comparison.passed:
        yield Heading("Checks of the computation")
        yield from _computation(comparison)
    yield Heading("Decision rule")
    yield Paragraph(summary["decision_rule"])


def describe(comparison: Comparison) -> Document:
    summary = comparison.summary()
    runs = [(lot, run) for lot, found in comparison.peak_set.items() for run in found.runs]
    blocks = [
        *_first_page(comparison, summary),
        *_results(comparison, summary),
        *_method(comparison, summary),
        *shared.terms(_TERMS),
        *shared.traceability(
            comparison, runs, [(f"{sentence(x)} lot", _lot(lot)) for x, lot in summary["lots"].items()]
        ),
    ]
    instruments = " and ".join(dict.fromkeys(run.instrument for _, run in runs if run.instrument))
    about = [shared.channel(summary), instruments, shared.dates([run for _, run in runs])]
    return shared.document(comparison, "Bead lot comparison", about, blocks)
