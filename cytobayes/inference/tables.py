"""The tables of a fit, for the terminal and the report, and the text that the terminal prints."""

from collections.abc import Sequence

from cytobayes.inference.next_measurements import Measurement
from cytobayes.inference.record import AssignedScale, SamplerChecks
from cytobayes.inference.result import RUN_TERMS, Result
from cytobayes.inference.status import Quantity
from cytobayes.io.text import Column, Table, aligned, bullets, span, value, wrapped
from cytobayes.messages.lists import peaks_named
from cytobayes.model.intervals import Estimate
from cytobayes.model.names import Name
from cytobayes.model.peaks import PeakSet, Run
from cytobayes.model.reasons import Reason

# In the order in which the parameters are listed.
_MEANINGS = {
    "c": "label on peak {}",
    "blank": "signal of the blank bead",
    "sigma_v2": "CV squared, from volume and illumination",
    "linear": "variance per unit of label, from all sources",
    "floor": "variance of the blank that grows with gain",
    "omega": "electronic variance, the same at every gain",
    "k_a": "autofluorescence of a bead",
    "B": "background light",
    "sigma_t2": "labelling variance per unit of label",
    "sigma_s2": "shot-noise variance per unit of light",
    "illumination": "the instrument's share of sigma_v2",
}


def meaning(name: Name, brief: bool = False) -> str:
    text = _MEANINGS[name.symbol].format(name.population or "j")
    return f"{text}, above the blank" if name.symbol == "c" and not brief else text


def listed_parameters(result: Result) -> list[tuple[Name, Quantity]]:
    return sorted(result.quantities.items(), key=lambda item: list(_MEANINGS).index(item[0].symbol))


def run_table(result: Result, every_run: bool) -> Table:
    """The bead runs that were used; or every run, with the number of its peaks that were."""
    rows = []
    for run in result.record.peak_set.runs:
        terms = result.run_terms.get(run.name)
        used = [peak.used for peak in result.record.peak_set.peaks if peak.run == run.name]
        cells = [run.name, f"{run.setting:g}" if run.setting else "", value(terms["gain"]) if terms else "left out"]
        if every_run:
            cells.append(f"{sum(used)} of {len(used)}" if run.kind == "beads" else run.kind)
        if terms and run.kind == "beads":
            rows.append([*cells, *(value(terms[term]) for term in RUN_TERMS[1:])])
        elif every_run:
            rows.append([*cells, "", "", ""])
    columns = [Column("Run", 1.3, "text"), Column("Setting", 0.55), Column("Gain", 1.4)]
    columns += [Column("Peaks used")] if every_run else []
    columns += [Column("c0 (signal²)", 1.5), Column("c1 (signal)", 1.3), Column("c2", 1.6)]
    return Table(columns, rows, "In a run, the variance of a peak with mean M is c0 + c1 M + c2 M², as in flowQB.")


def left_out(peak_set: PeakSet) -> list[tuple[str, str, str]]:
    """Rows of a run, what was left out of it, and why."""
    rows = []
    for run in peak_set.runs:
        if run.reason:
            rows.append((run.name, "the whole run", str(run.reason)))
            continue
        numbers: dict[Reason, list[int]] = {}
        for peak in peak_set.peaks:
            if peak.run == run.name and peak.reason:
                numbers.setdefault(peak.reason, []).extend([] if peak.population is None else [peak.population])
        rows += [(run.name, peaks_named(own) if own else "a peak", str(reason)) for reason, own in numbers.items()]
    return rows


def assigned_table(scale: AssignedScale) -> Table:
    rows = [
        (
            str(peak.population),
            "" if peak.assigned is None else f"{peak.assigned:.7g}",
            value(peak.fitted) if peak.fitted else "",
            "" if peak.residual is None else f"{100 * peak.residual:+.1f}",
        )
        for peak in scale.peaks
    ]
    names = ["Peak", f"Assigned ({scale.unit})", f"From the beads ({scale.unit})", "Residual (%)"]
    note = f"One factor sets the scale: {value(scale.per_signal, scale.unit)} for each unit of {scale.signal_unit}."
    if scale.includes_autofluorescence:
        note += " These values include the bead's autofluorescence."
    return Table([Column(name) for name in names], rows, note)


def sampler_line(checks: SamplerChecks) -> str:
    return (
        f"Sampler checks {'passed' if checks.passed else 'FAILED'}: R-hat {checks.rhat_max:.3f}, "
        f"bulk ESS {checks.ess_bulk_min:.0f}, {checks.divergences} divergences."
    )


def what_next(measurements: Sequence[Measurement]) -> list[str]:
    numbered = (line for i, one in enumerate(measurements, 1) for line in wrapped(str(one), f"{i}. ", "   "))
    return ["", "What to measure next", *numbered] if measurements else []


def place(run: Run) -> str:
    """Where a figure holds, as in "at setting 400"."""
    if run.setting:
        return f"at setting {run.setting:g}"
    return f"at gain {run.gain:g}" if run.gain else f"in the run {run.name}"


def as_text(result: Result, warnings: bool, answers: Sequence[str] = ()) -> str:
    """The lines of `answers` stand first, under the title."""
    record, rows = result.record, [("", "", "estimate", "95 % interval or range", "status")]
    for name, quantity in listed_parameters(result):
        estimate = value(quantity.figure) if isinstance(quantity.figure, Estimate) else ""
        rows.append((str(name), meaning(name), estimate, span(quantity.figure), quantity.status))
    lines = [
        f"{record.channel} {place(record.peak_set.run(record.reference_run))}. Unit: {record.unit}.",
        *answers,
        "",
        f"Parameters of the {record.model} model, sampled by {record.engine}",
        sampler_line(record.diagnostics),
        "",
        *aligned(rows),
    ]
    if record.gate_sensitivity:
        others = " and ".join(f"{other:.3g} under a {gate} one" for gate, other in record.gate_sensitivity.items())
        lines.append(f"sigma_v2 depends on the scatter gate: it is {others}.")
    if record.assigned:
        lines += ["", *assigned_table(record.assigned).lines()]
    lines += ["", *run_table(result, every_run=True).lines()]
    lines += bullets("Left out", [f"{run}, {what}: {why}." for run, what, why in left_out(record.peak_set)])
    lines += bullets("Assumed", result.assumptions)
    return "\n".join(lines + bullets("Warnings", [notice.message for notice in record.warnings if warnings]))
