"""Figures that hold the model against the measured peaks."""

import math

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from cytobayes.analysis.gains import bead_runs
from cytobayes.inference.predictive import residuals as standardised
from cytobayes.inference.result import Result
from cytobayes.model.intervals import TAIL, central_interval
from cytobayes.reporting.fonts import label
from cytobayes.reporting.plots import style
from cytobayes.reporting.plots.style import BLUE, GREY, INK, LOOKS


def _against_mean(result: Result, name: str | None, relative: bool) -> Figure:
    """As a function of the measured mean, a run's variance is the same all along the ridge."""
    figure, (ax,) = style.panels(2.9)
    keys, xs, ys = [], [], []
    for look, run in zip(LOOKS, style.chosen(result, style.one_per_setting(result), name, len(LOOKS)), strict=False):
        used = [(peak.mean, math.sqrt(peak.variance)) for peak in result.peak_set.used if peak.run == run.name]
        mean, sd = np.array(used).T
        start = max(mean.min(), sd.min() / 10) if relative else mean.min()
        x = style.spaced(start, max(mean.max(), start + sd.min()), start if relative else sd.min())
        terms = result.parameters().coefficients(result.gains().sel(run=run.name))
        c0, c1, c2 = (style.thinned(term.values)[:, None] for term in terms)
        low, high = central_interval(np.sqrt(np.maximum(c0 + c1 * x + c2 * x**2, 0)), axis=0)
        if relative:
            low, high, mean, sd = low / x, high / x, mean[mean >= start], sd[mean >= start] / mean[mean >= start]
        style.band(ax, x, low, high, look, run.name)
        ax.plot(mean, sd, look.marker, color=look.colour, mec="white", mew=0.5, ms=5)
        keys.append(Line2D([], [], color=look.colour, ls=look.line, marker=look.marker, label=label(run.name)))
        xs += [x[0], x[-1]]
        ys += [*sd, *high, *low[low > 0]]
    knee = 0.0 if relative else min(ys)
    style.scale(ax, "x", min(xs) / 1.4 if relative else min(min(xs), 0) * 1.3 - knee / 2, max(xs) * 1.4, knee)
    style.scale(ax, "y", min(ys) / 1.3, max(ys) * 1.3)
    ax.set(xlabel="mean of a peak (signal)", ylabel="SD over mean" if relative else "SD of a peak (signal)")
    ax.grid(color="#E6E9EC", lw=0.5)
    ax.set_axisbelow(True)
    style.legend(figure, keys, 3 if max(len(str(key.get_label())) for key in keys) > 12 else 6)
    return figure


def spread(result: Result, name: str | None) -> Figure:
    return _against_mean(result, name, False)


def noise_to_signal(result: Result, name: str | None) -> Figure:
    return _against_mean(result, name, True)


def residuals(result: Result, name: str | None) -> Figure:
    figure, axes = style.panels(2.5, 1, 2)
    observed, again = result.groups["observed_data"], result.groups["posterior_predictive"]
    owners, numbers = observed["peak_run"].values, observed["peak_population"].values
    beads = [run.name for run in bead_runs(result) if name in (None, run.name)]
    sets = {label(run): [run] for run in beads} if len(beads) <= len(LOOKS) else {"all bead runs": beads}
    keys: list[Artist] = []
    for ax, statistic, title in zip(
        axes, ("peak_mean", "peak_sd"), ("Mean of each peak", "SD of each peak"), strict=True
    ):
        z = standardised(observed, again, statistic)[1]
        keys = [ax.axhspan(-2, 2, color=GREY, alpha=0.22, lw=0, label="where 95 % should lie")]
        ax.axhline(0, color=INK, lw=0.5)
        for i, (look, (text, runs)) in enumerate(zip(LOOKS, sets.items(), strict=False)):
            own = np.isin(owners, runs)
            shift = 0.11 * (i - (len(sets) - 1) / 2)
            keys += ax.plot(numbers[own] + shift, z[own], look.marker, color=look.colour, label=text)
        others = (numbers < 0) & (name is None)
        if others.any():
            keys += ax.plot(numbers[others], z[others], "x", color=INK, label="no beads")
        reach = max(3.2, 1.1 * np.abs(z[np.isfinite(z)]).max(initial=0))
        ax.set(title=title, xlabel="peak", ylabel="measured less predicted (SDs)", ylim=(-reach, reach))
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: "none" if value < 0 else f"{value:.0f}"))
    style.legend(figure, keys, 3 if max(map(len, sets)) > 12 else 5)
    return figure


def gain(result: Result, name: str | None) -> Figure:
    """Against the setting, or else the stated gain, or else the order of the runs."""
    runs = bead_runs(result)
    axis = next((key for key in ("setting", "gain") if all((getattr(run, key) or 0) > 0 for run in runs)), None)
    x = np.array([getattr(run, axis) for run in runs] if axis else range(1, len(runs) + 1), float)
    draws = style.thinned(result.posterior["gain"].sel(run=[run.name for run in runs]).values)
    figure, (ax, beside) = style.panels(2.2, 1, 2)
    logs = np.log(draws)
    if axis == "gain":
        trend, titles = np.log(x), ("Gain of each run", "Departure from the stated gain")
    elif axis and np.ptp(x) > 0:
        slope, level = np.polyfit(np.log(x), logs.T, 1)
        trend = level[:, None] + slope[:, None] * np.log(x)
        ends = np.argsort(x)[[0, -1]]
        ax.plot(x[ends], np.exp(np.median(trend, axis=0))[ends], color=GREY, ls="--")
        titles = f"Dashed: a power law with exponent {np.median(slope):.2f}", "Departure from the power law"
    else:
        trend, titles = logs.mean(axis=1, keepdims=True), ("Gain of each run", "Departure from their mean")
    for panel, values, title in zip((ax, beside), (draws, 100 * np.expm1(logs - trend)), titles, strict=True):
        low, middle, high = np.quantile(values, [TAIL, 0.5, 1 - TAIL], axis=0)
        panel.errorbar(x, middle, [middle - low, high - middle], fmt="o", color=BLUE, lw=1, capsize=2)
        panel.set(title=title, xlabel={"setting": "detector setting", "gain": "stated gain", None: "run"}[axis])
        if axis:
            style.scale(panel, "x", x.min() / 1.1, x.max() * 1.1)
        if not axis or len(set(x)) <= 6:
            panel.set_xticks(np.unique(x)[:: math.ceil(len(set(x)) / 12)])
    style.scale(ax, "y", draws.min() / 1.5, draws.max() * 1.5, most=6)
    beside.axhline(0, color=GREY, ls="--")
    ax.set_ylabel("relative gain")
    beside.set(ylabel="per cent", ylim=(min(beside.get_ylim()[0], -0.2), max(beside.get_ylim()[1], 0.2)))
    if axis == "setting" and len(x) == len(set(x)) == 2:  # a line through two points has no departure
        beside.remove()
    return figure
