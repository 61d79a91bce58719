"""How a fit was made and checked."""

import math
from collections.abc import Iterator, Sequence

from cytobayes.inference.diagnostics import ESS_LIMIT, RHAT_LIMIT
from cytobayes.inference.record import Prior, SamplerChecks
from cytobayes.inference.result import Result
from cytobayes.inference.status import WIDEST
from cytobayes.inference.tables import left_out
from cytobayes.io.text import Column, Table, rounded
from cytobayes.model.peaks import Run
from cytobayes.reporting.content.reported_fit import ReportedFit
from cytobayes.reporting.document import Block, Bullets, Formulas, Heading, Paragraph
from cytobayes.reporting.plots import events

CHAINS = "The draws of some quantities, in order. Chains that agree overlap, and show no trend."
ONE_LOT = "Every peak comes from one lot of beads, which differ in their label alone."
_MODELS = {
    "approximate": "The approximate model was fitted: each peak is normal, and enters by its count, mean and variance.",
    "full": "The full model was fitted: every event in a peak's window enters, with the skew that shot noise gives.",
    "latent": "The latent model was fitted: every event in a peak's window enters, with its own amount of label.",
}
_COORDINATES = {
    "noise": "By noise is meant a blank's variance over the squared gain, at a middle gain.",
    "share": "A share says where a parameter lies between the least and the most that the others leave it.",
    "label share": "The label share says how much of the dimmest peak's signal is label.",
    "LED floor": "An LED floor is the variance at the dimmest level of an LED series.",
    "_error": "The offset_error and variance_error are a peak's offset and the error of its variance, as fractions.",
}


def model(result: Result) -> Iterator[Block]:
    quadratic, cross = ("4/9 · ", "4/3") if result.record.assumed.labelling == "surface" else ("", "2")
    yield Paragraph(
        "A bead's light varies with its volume and its labelling. The detector adds background light, shot noise and "
        "electronic noise (Bedekar et al., arXiv:2411.19191). A bead's path through the laser beam multiplies its "
        "light as its volume does, so sigma_v2 holds both, and illumination is the beam's share of it. A peak of "
        "beads with brightness c, at gain G, has:"
    )
    yield Formulas(
        [
            "mean     = G · (blank + c)",
            f"variance = G² · ({quadratic}sigma_v2 · c² + linear · c + floor) + omega",
            f"linear   = sigma_s2 + sigma_t2 + {cross} · k_a · sigma_v2",
            "floor    = k_a² · sigma_v2 + sigma_s2 · (k_a + B)",
            "blank    = k_a + the part of B that the instrument does not subtract",
        ]
    )
    yield Paragraph(_MODELS[result.record.model])


def priors(rows: Sequence[Prior]) -> Table:
    columns = [Column("Prior of", 2, "text"), Column("Distribution", 1, "text")]
    columns += [Column("Median"), Column("95 % between", 2)]

    def short(figure: float) -> str:
        return rounded(figure, abs(figure) / 10)

    cells = [(x.name, x.family, short(x.median), f"{short(x.lower)} and {short(x.upper)}") for x in rows]
    notes = [text for key, text in _COORDINATES.items() if any(key in x.name for x in rows)]
    scale = (
        "Values are in the signal's unit at a gain of 1. Unless a config sets it, a prior takes its order of magnitude "
        "from the data, and says little more."
    )
    return Table(columns, cells, " ".join([scale, *notes]))


def excluded(rows: Sequence[Sequence[str]]) -> Block:
    columns = [Column("Run", 1.3, "text"), Column("Left out", 1, "text"), Column("Reason", 2.6, "text")]
    return Table(columns, rows) if rows else Paragraph("Every run and every peak was used.")


def diagnostics(checks: SamplerChecks) -> Table:
    limits = [
        ("R-hat: how far the chains disagree", checks.rhat_max, ".3f", 0, RHAT_LIMIT),
        ("Effective number of draws (ESS), in the bulk", checks.ess_bulk_min, ".0f", ESS_LIMIT, math.inf),
        ("Effective number of draws (ESS), in the tails", checks.ess_tail_min, ".0f", ESS_LIMIT, math.inf),
        ("Divergences: steps that the sampler could not follow", checks.divergences, ".0f", 0, 0),
    ]
    rows = []
    for text, worst, form, least, most in limits:
        needed = f"at least {least}" if least else f"at most {most}" if most else "none"
        rows.append((text, format(worst, form), needed, "passed" if least <= worst <= most else "FAILED"))
    columns = [Column("Check of the sampler", 4, "text"), Column("Worst value"), Column("Needed"), Column("Outcome")]
    return Table(columns, rows, f"{checks.chains} independent chains of {checks.draws} draws each.")


def gate_caption(runs: Sequence[Run]) -> str:
    rules = "; or ".join(list(dict.fromkeys(run.gate.rule for run in runs if run.gate))[:3])
    return f"All events in light scatter, darker where there are more. Blue outlines the gate: {rules}."


def _peaks(fit: ReportedFit) -> Table:
    rows, named, table = [], set(), fit.result.groups["peaks"]
    figures = table[["mean", "model_mean", "sd", "model_sd"]].to_dataarray().values.T
    for peak, own in zip(fit.result.record.peak_set.peaks, figures, strict=True):
        if peak.used:
            cells = (rounded(float(x) if math.isfinite(x) else None, peak.variance**0.5 / 10) for x in own)
            number = "no beads" if peak.population is None else str(peak.population)
            rows.append(("" if peak.run in named else peak.run, number, f"{peak.events:,}", *cells))
            named.add(peak.run)
    names = ("Peak", "Events", "Mean", "Model's mean", "SD", "Model's SD")
    return Table([Column("Run", 2, "text"), *map(Column, names)], rows)


def _checks(fit: ReportedFit) -> Iterator[Block]:
    result = fit.result
    runs = events.fitted_runs(result.peak_set)
    sample = f" {events.MOST_RUNS} of the runs are shown." if len(runs) > events.MOST_RUNS else ""
    yield Heading("Checks of the model")
    yield fit.picture("histograms", "The events, and the model over them", "Numbers name the peaks." + sample)
    caption = "Points are measured peaks; bands are the model's 95 %. Each setting has its own curve."
    caption += fit.some_settings
    yield fit.picture("spread", "SD against mean", caption)
    caption = "Each measured value less the model's, over the SD that the model expects of that difference."
    yield fit.picture("residuals", "Residuals", caption)
    yield Paragraph("The peaks that were used, in the signal's unit:")
    yield _peaks(fit)
    if gated := events.gated(runs):
        yield fit.picture("gate", "The gate", gate_caption(gated) + sample)
    if result.passed:  # otherwise they are on the first page
        yield Heading("Checks of the computation")
        yield from computation(fit)


def computation(fit: ReportedFit) -> Iterator[Block]:
    yield diagnostics(fit.result.record.diagnostics)
    yield fit.picture("chains", "The chains", CHAINS)


def method(fit: ReportedFit) -> Iterator[Block]:
    result = fit.result
    yield Heading("Method and checks", 1)
    yield Heading("Model")
    yield from model(result)
    yield Heading("Priors")
    yield priors(result.record.priors)
    yield Heading("Assumptions")
    yield Bullets([ONE_LOT, *result.assumptions])
    yield Heading("Excluded peaks")
    yield excluded(left_out(result.peak_set))
    yield from _checks(fit)
    yield from decision_rule()


def decision_rule() -> Iterator[Block]:
    yield Heading("Decision rule")
    yield Bullets(
        [
            "A fit stands only if every check of the sampler is passed.",
            "A quantity is identified if the data, and not the prior, decide it. A positive one must also have a 95 % "
            f"interval whose ends lie within a factor of {WIDEST:g}. Otherwise it is given as a range, which holds "
            "whatever the prior favours.",
            "A source is called the largest only if its least possible share exceeds the greatest of every other.",
            "A setting is advised only if it lies beyond the 95 % interval of the lowest, and short of that of the "
            "highest. Where these just overlap, the highest decides.",
            "No result is held against a specification: the report states no conformity.",
        ]
    )
