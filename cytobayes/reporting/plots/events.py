"""Figures of the events themselves: histograms and gates."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from cytobayes.inference.result import Result
from cytobayes.model.intervals import TAIL
from cytobayes.model.peaks import Peak, PeakSet, Run
from cytobayes.reporting.fonts import label
from cytobayes.reporting.plots import style
from cytobayes.reporting.plots.gates_and_peaks import bin_widths, draw_gate, draw_histogram
from cytobayes.reporting.plots.style import BLUE, VERMILION

MOST_RUNS = 12  # in one figure


def fitted_runs(peak_set: PeakSet) -> list[Run]:
    return [run for run in peak_set.runs if not run.reason]


def gated(runs: Sequence[Run]) -> list[Run]:
    return [run for run in runs if run.gate is not None and run.gate.scatter is not None]


def _grid(count: int, columns: int, height: float) -> tuple[Figure, list[Axes]]:
    rows = math.ceil(count / columns)
    figure, axes = style.panels(rows * height + 0.3, rows, columns)
    for ax in axes[count:]:
        ax.remove()
    return figure, axes[:count]


def _histograms(
    shown: Sequence[tuple[str, Run, Sequence[Peak]]], channel: str, curve: str
) -> tuple[Figure, list[Axes]]:
    """From each panel's title, run and peaks."""
    columns = 1 if len(shown) <= 4 else 2
    figure, axes = _grid(len(shown), columns, 2.4 if len(shown) == 1 else 1.4)
    for ax, (title, run, peaks) in zip(axes, shown, strict=True):
        title = label(title, 80 // columns)
        draw_histogram(ax, replace(run, name=title), [replace(p, run=title) for p in peaks if p.run == run.name], False)
        ax.minorticks_off()
    for ax in axes[-columns:]:
        ax.set_xlabel("signal" if channel == "signal" else f"signal in {label(channel, 40)}")
    keys = [Patch(color="#C4C4C4", label="events"), Line2D([], [], color=BLUE, label=curve)]
    if any(peak.reason and peak.run == run.name for _, run, peaks in shown for peak in peaks):
        keys.append(Line2D([], [], color=VERMILION, ls="--", label="peak left out"))
    style.legend(figure, keys)
    return figure, axes


def _draw_model(ax: Axes, result: Result, run: Run) -> None:
    assert run.histogram is not None
    edges, again = run.histogram.edges[0], result.groups["posterior_predictive"]
    means, sds = (style.thinned(again[name].values) for name in ("peak_mean", "peak_sd"))
    for i in np.flatnonzero(again["peak_run"].values == run.name):
        peak = result.peak_set.peaks[again["peak"].values[i]]
        mean, sd = means[:, i, None], np.sqrt(sds[:, i, None] ** 2 + run.scale.quantisation(peak.mean))
        x = np.median(mean) + np.median(sd) * np.linspace(-4.5, 4.5, 45)
        density = np.exp(-(((x - mean) / sd) ** 2) / 2) / (sd * math.sqrt(2 * math.pi))
        heights = np.quantile(peak.events * bin_widths(x, edges) * density, [TAIL, 0.5, 1 - TAIL], axis=0)
        low, middle, high = np.maximum(heights, 0.1)
        ax.fill_between(x, low, high, color=BLUE, alpha=0.35, lw=0)
        ax.plot(x, middle, color=BLUE, lw=0.8)
        ax.set_ylim(top=max(ax.get_ylim()[1], high.max() ** 1.3))


def histograms(result: Result, name: str | None) -> Figure:
    runs = style.chosen(result, fitted_runs(result.peak_set), name, MOST_RUNS)
    # Without a variance a peak is numbered but gets no curve: the curves here are the model's.
    peaks = [replace(peak, variance=math.nan) for peak in result.peak_set.peaks]
    figure, axes = _histograms(
        [(run.name, run, peaks) for run in runs], result.peak_set.channel, "model, with its 95 % band"
    )
    for ax, run in zip(axes, runs, strict=True):
        if run.histogram is not None and run.histogram.counts.any():
            _draw_model(ax, result, run)
    return figure


def _of_lots(lots: Mapping[str, PeakSet]) -> list[tuple[str, Run]]:
    picked = {lot: style.spread_over(fitted_runs(peak_set), MOST_RUNS // 2, "") for lot, peak_set in lots.items()}
    return [(lot, run) for lot, runs in picked.items() for run in runs]


def lot_histograms(lots: Mapping[str, PeakSet], channel: str) -> Figure:
    shown = [(f"{lot}: {run.name}", run, lots[lot].peaks) for lot, run in _of_lots(lots)]
    with style.styled():
        return _histograms(shown, channel, "normal curve of a measured peak")[0]


def _zoom(ax: Axes, run: Run) -> None:
    """Close enough to see the outline, and wide enough to see the doublets."""
    if run.gate and run.gate.scatter and len(run.gate.scatter.edges) == 2 and run.gate.outline is not None:
        which: tuple[Literal["x", "y"], ...] = ("x", "y")
        for axis, edges, outline in zip(which, run.gate.scatter.edges, run.gate.outline.T, strict=True):
            ends = np.clip([outline.min() / 2.5, outline.max() * 2.5], edges[0], edges[-1])
            if ends[0] < ends[1]:
                style.scale(ax, axis, ends[0], ends[1], most=3)


def _gates(shown: Sequence[tuple[str, Run]]) -> Figure:
    """From each panel's heading, which may be empty, and run."""
    columns = math.ceil(len(shown) / math.ceil(len(shown) / 4))
    figure, axes = _grid(len(shown), columns, 2.0 if len(shown) == 1 else 1.7)
    for ax, (heading, run) in zip(axes, shown, strict=True):
        named = run.gate and replace(run.gate, channels=tuple(label(channel, 20) for channel in run.gate.channels))
        draw_gate(ax, replace(run, gate=named))
        kept = f"kept {run.gate.kept:,} of {run.gate.total:,}" if run.gate else ""
        ax.set_title("\n".join(filter(None, [heading, label(run.name, 20), kept])), fontsize=7)
        ax.set_box_aspect(0.85)
        ax.minorticks_off()
        _zoom(ax, run)
    return figure


def gate(result: Result, name: str | None) -> Figure:
    runs = fitted_runs(result.peak_set)
    return _gates([("", run) for run in style.chosen(result, gated(runs) or runs[:1], name, MOST_RUNS)])


def lot_gates(lots: Mapping[str, PeakSet]) -> Figure:
    with style.styled():
        return _gates(_of_lots(lots))
