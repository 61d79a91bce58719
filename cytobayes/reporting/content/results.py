"""A fit's results: the budget, the limits, the settings and the parameters."""

from collections.abc import Iterator

import numpy as np

from cytobayes.analysis import budget
from cytobayes.analysis.derived import Where, quantity
from cytobayes.analysis.limits import bright_cv, diameter_spread, q_and_b, volume_cv
from cytobayes.analysis.setting_range import HEADROOM, TOLERANCE, separation_at
from cytobayes.inference.tables import assigned_table, listed_parameters, meaning, run_table
from cytobayes.io.text import Column, Table, rounded, value
from cytobayes.reporting.content.figures import error_sizes, estimates, sentence, share
from cytobayes.reporting.content.reported_fit import ReportedFit
from cytobayes.reporting.document import Block, Bullets, Heading, Paragraph, Picture
from cytobayes.reporting.plots import style

NOT_COVERED = (
    "Change of the instrument or the beads after these runs.",
    "Any way in which samples differ from beads: size, spectrum, autofluorescence, and spillover from other dyes. "
    "Cells, being larger, may be lit more or less evenly than beads.",
    "The tails of a peak, such as doublets and debris. Error rates assume that a peak is normal.",
)
_MOST_SETTINGS = 16
_LIMITS = ("blank", "detection", "quantitation")
_BANDS = "Each band holds the value with 95 % probability. Hatching marks a range that the data leave open."


def shares_picture(fit: ReportedFit) -> Picture:
    return fit.picture("shares", f"Where the variance comes from, {fit.place()}", _BANDS)


def _budget(fit: ReportedFit) -> Iterator[Block]:
    parts = fit.budget.attrs["parts"]
    yield Heading("Variance budget")
    yield Paragraph(
        f"The variance of single events {fit.place()}, and each source's share of it. The beads bring volume and "
        "labelling; the instrument brings uneven illumination, shot noise and electronic noise."
    )
    columns = [Column("Peak", 0.45), Column("Variance (signal²)", 1.6)]
    columns += [Column(f"{sentence(budget.NAMES[part])} (%)") for part in (*parts, "beads")]
    rows = []
    for number in fit.measured:
        own = fit.budget.sel(population=number)
        shares = [share(quantity(own, f"{part}_percent").figure) for part in (*parts, "beads")]
        rows.append((str(number), value(quantity(own, "total").figure), *shares))
    notes = ["The last column is volume and labelling together."]
    for pair, (first, second) in budget.PAIRS.items():
        if pair in parts:
            split = share(quantity(fit.budget.sel(population=fit.dimmest), f"{first}_split").figure, "%")
            notes.append(
                f"The data do not separate {budget.NAMES[first]} from {budget.NAMES[second]}, so they share a column: "
                f"the first makes {split} of it."
            )
    yield Table(columns, rows, " ".join(notes))
    yield fit.picture("budget", f"Variance against brightness, {fit.place()}", _BANDS)
    caption = "The SD of a peak over its mean, which is the CV. Points are measured peaks; bands are the model's 95 %."
    caption += fit.some_settings
    yield fit.picture("noise_to_signal", "Noise-to-signal ratio", caption)


def _limits(fit: ReportedFit) -> Iterator[Block]:
    at_reference, classical, unit = fit.limits(), q_and_b(fit.result, Where()), fit.unit
    entries = [(f"Limit of {name}", quantity(at_reference, name), unit) for name in _LIMITS]
    entries += [
        ("Threshold", quantity(at_reference, "threshold"), "signal"),
        ("Classical Q", quantity(classical, "Q"), f"1/{'unit' if unit == 'units' else unit}"),
        ("Classical B", quantity(classical, "B"), unit),
        ("Classical B, with electronic noise", quantity(classical, "B_effective"), unit),
        ("CV that bright beads approach", quantity(bright_cv(fit.result), "cv_percent"), "%"),
        ("CV of bead volume", quantity(volume_cv(fit.result), "cv_percent"), "%"),
    ]
    if diameter := fit.result.record.config.beads.diameter:
        spread = diameter_spread(fit.result, diameter)
        entries.append((f"SD of diameter, for {diameter:g} µm beads", quantity(spread, "sd"), "µm"))
    yield Heading(f"Limits and figures of merit, {fit.place()}")
    yield estimates(entries)
    yield Bullets(
        [
            *(f"Limit of {name}: {at_reference[name].attrs['definition']}." for name in _LIMITS),
            "Threshold: the limit of blank as the instrument reads it. Count an event above it as labelled.",
            "Q is the apparent number of photoelectrons per unit of label, and counts uneven labelling as shot noise, "
            "as the classical method does. Classical B is the background, as the label that would be as noisy.",
            "The CV that bright beads approach comes from their volume and from uneven illumination, which one channel "
            "cannot tell apart. Unless illumination was given or assumed, the spread of volume and diameter has only "
            "an upper limit. It is that of the gated beads.",
        ]
    )


def _settings(fit: ReportedFit) -> Iterator[Block]:
    result, usable, dim = fit.result, fit.setting_range, fit.dimmest
    yield Heading("Choice of setting")
    names = {f"{end}_separation": f"separation at the {end}" for end in ("lowest", "highest")}
    entries = [
        (sentence(names.get(x, x.replace("_", " "))), quantity(usable, x), "") for x in usable["quantity"].values
    ]
    note = (
        f"At the lowest, electronic noise is {100 * TOLERANCE:g} % of a blank's variance. "
        + (
            f"At the highest, peak {fit.measured[-1]} lies {HEADROOM:g} SDs below the channel's ceiling of "
            f"{usable.attrs['ceiling']:.7g}. "
            if "ceiling" in usable.attrs
            else ""
        )
        + f"The separation is the gap between a blank and peak {dim}, over the sum of their SDs: at 2, a threshold "
        "between them misplaces 2.3 % of each. Gains are relative; settings are as the files state them."
    )
    yield estimates(entries, note)
    rows = []
    for run in style.spread_over(fit.settings, _MOST_SETTINGS, fit.reference.name):
        own, at = fit.limits(run), Where(0.0, run.name)
        apart = separation_at(result, 0.0, usable.attrs["populations"][1], at)
        rows.append(
            (
                sentence(fit.place(run).split(" ", 1)[1]),
                share(quantity(budget.variance_budget(result, at), "electronic_percent").figure),
                *(value(quantity(own, name).figure) for name in _LIMITS),
                value(quantity(apart, "separation").figure),
            )
        )
    heads = ["Electronic noise in a blank (%)", *(f"Limit of {name} ({fit.unit})" for name in _LIMITS)]
    if len(rows) > 1:
        yield Table([Column("Measured at", 1, "text"), *map(Column, [*heads, "Separation"])], rows)
    caption = "The least and the most that the data allow, with 95 % probability."
    caption += " Cross-hatching is off scale." if "ceiling" in usable.attrs else ""
    caption += " Beyond the gains that were run, the map rests on the model alone."
    yield fit.picture("noise_map", "Noise-to-signal ratio over brightness and gain", caption)
    yield fit.picture("bead_share_map", "The beads' share of the variance over brightness and gain", caption)


def _parameters(fit: ReportedFit) -> Iterator[Block]:
    units = {"sigma_v2": "", "illumination": "", "floor": f"{fit.unit}²", "omega": "signal²"}
    entries = [
        (f"{name}: {meaning(name, brief=True)}", parameter, units.get(name.symbol, fit.unit))
        for name, parameter in listed_parameters(fit.result)
    ]
    yield Heading("Parameters of the model")
    yield estimates(entries)
    if measurements := fit.result.next_measurements:
        yield Paragraph("What to measure next, the most useful first:")
        yield Bullets([str(one) for one in measurements])
    yield fit.picture(
        "ridge",
        "What the data changed",
        "The prior is what was assumed before the data, and the posterior what follows from both. Left: where the "
        "points lie along a line, the ridge, the data fix the sum of labelling and shot noise but not the split. "
        "Right: each curve is scaled to the same height. Unless a parameter is identified, its shape is the prior's.",
    )


def _assigned(fit: ReportedFit) -> Iterator[Block]:
    if scale := fit.result.record.assigned:
        yield Heading("Assigned values")
        yield assigned_table(scale)


def _runs(fit: ReportedFit) -> Iterator[Block]:
    yield Heading("Gains")
    yield (table := run_table(fit.result, every_run=False))
    if len(table.rows) > 1:
        yield fit.picture("gain", "Gain of each run", "Bars are 95 % intervals; some are smaller than their points.")


def _uncertainty(fit: ReportedFit) -> Iterator[Block]:
    result, assigned = fit.result, fit.result.record.config.assigned_to(fit.result.record.channel)
    yield Heading("What the uncertainty covers")
    text = "It covers the finite number of events, and every other parameter of the fit"
    if result.record.assumed.strict:
        yield Paragraph(f"{text}. The model is taken as exact, so on a real instrument the intervals are too narrow.")
    else:
        yield Paragraph(f"{text}. It also allows each peak to depart from the model by these amounts, as one SD:")
        names = {
            "nonlinearity": ("Nonlinearity, in a peak's mean", "%"),
            "offset_error": ("Offset of a peak", "% of SD"),
            "variance_error": ("Error of a peak's variance", "%"),
        }
        sizes = [(title, result.posterior[name].values, unit) for name, (title, unit) in names.items()]
        yield error_sizes([(title, draws, unit, bool(np.ptp(draws))) for title, draws, unit in sizes])
    left = list(NOT_COVERED)
    if gates := result.record.gate_sensitivity:
        others = " and ".join(f"{rounded(figure, figure / 10)} under a {name} gate" for name, figure in gates.items())
        left.append(f"The choice of scatter gate, which selects beads by volume: sigma_v2 is {others}.")
    else:
        left.append("The choice of gate, which selects beads by volume and so changes sigma_v2.")
    if assigned is None:
        left.append("Any link to an outside standard: the unit belongs to this detector and these runs.")
    elif not (assigned.uncertainty or assigned.shared_uncertainty):
        left.append("The maker's uncertainty of the assigned values, which was not given.")
    yield Paragraph("It leaves out:")
    yield Bullets(left)


def results(fit: ReportedFit) -> Iterator[Block]:
    yield Heading("Results", 1)
    for part in (_budget, _limits, _settings, _parameters, _assigned, _runs, _uncertainty):
        yield from part(fit)
