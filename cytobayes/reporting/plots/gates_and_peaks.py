"""A picture of what was found: each run's gate, and its histogram with the peaks, used or not."""

import math
import textwrap
from collections.abc import Sequence
from itertools import groupby, pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, NullFormatter

from cytobayes.model.arrays import Floats
from cytobayes.model.peaks import Peak, PeakSet, Run
from cytobayes.reporting.fonts import label
from cytobayes.reporting.plots import style

_USED, _LEFT_OUT, _EVENTS = style.BLUE, style.VERMILION, "#C4C4C4"  # line styles tell the first two apart too
_MOST_RUNS = 36
_ROW_INCHES = 2.5
_LETTER = 0.064  # inches


def draw_peak_set(peak_set: PeakSet) -> Figure:
    """One gate and one histogram a run; past eight runs they stand in columns."""
    runs = peak_set.runs[:_MOST_RUNS]
    gated = any(run.gate is not None and run.gate.scatter is not None for run in runs)
    columns = min(3, max(1, math.ceil(len(runs) / 8)))
    rows = max(1, math.ceil(len(runs) / columns))
    widths = ([2.9, 7.1] if gated else [8.0]) * columns
    figure = Figure(figsize=(sum(widths), _ROW_INCHES * rows + 0.7), layout="constrained")
    grid = figure.add_gridspec(rows, len(widths), width_ratios=widths)
    for index, run in enumerate(runs):
        row, place = index % rows, index // rows * (1 + gated)
        if gated:
            draw_gate(figure.add_subplot(grid[row, place]), run)
        ax = figure.add_subplot(grid[row, place + gated])
        draw_histogram(ax, run, peak_set.peaks)
        ax.set_xlabel(label(peak_set.channel, 60), parse_math=False, fontsize=8)
    title = f"Peaks in {label(peak_set.channel, 60)}" if peak_set.channel and runs else "Nothing was found"
    if len(runs) < len(peak_set.runs):
        title += f": the first {len(runs)} of {len(peak_set.runs)} runs"
    figure.suptitle(title, parse_math=False, fontsize=11)
    keys = [Line2D([], [], color=_USED, label="used"), Line2D([], [], color=_LEFT_OUT, ls="--", label="left out")]
    figure.legend(handles=keys, loc="outside lower center", ncols=2, frameon=False, fontsize=8)
    return figure


def draw_gate(ax: Axes, run: Run) -> None:
    """All events in scatter, with the gate's outline."""
    gate = run.gate
    if gate is None or gate.scatter is None or not gate.scatter.counts.any():
        _say(ax, "No gate" if gate is None or gate.kept == gate.total else gate.rule)
        return
    edges, counts = gate.scatter.edges, gate.scatter.counts
    ax.set(xscale="log", yscale="log")
    if len(edges) == 2:
        shades = LogNorm(0.3, max(2, counts.max()))
        ax.pcolormesh(*edges, np.ma.masked_equal(counts.T, 0), cmap="Greys", norm=shades, rasterized=True)
        if gate.outline is not None:
            bounds = np.array([[e[0], e[-1]] for e in edges])
            ax.plot(*np.clip(gate.outline, bounds[:, 0], bounds[:, 1]).T, color=_USED, lw=1)
        ax.set_ylim(edges[1][0], edges[1][-1])
    else:
        ax.stairs(np.maximum(counts, 0.1), edges[0], baseline=0.1, fill=True, color=_EVENTS)
        ax.set_ylim(bottom=0.7)
        for limit in [] if gate.outline is None else gate.outline[np.isfinite(gate.outline)]:
            ax.axvline(limit, color=_USED, lw=1)
    style.scale(ax, "x", edges[0][0], edges[0][-1], most=5)
    style.scale(ax, "y", *ax.get_ylim(), most=5)
    for axis, name in zip((ax.xaxis, ax.yaxis), [*gate.channels, "events"], strict=False):
        axis.set_label_text(label(name, 30), parse_math=False, fontsize=8)
    ax.tick_params(labelsize=7)
    ax.set_title(f"{gate.kept:,} of {gate.total:,} events kept", loc="left", fontsize=9)


def draw_histogram(ax: Axes, run: Run, peaks: Sequence[Peak], reasons: bool = True) -> None:
    """The gated events of one run, with those of `peaks` that belong to it."""
    title = label(run.name, 60) + (f": left out, {run.reason}" if run.reason else "")
    ax.set_title(label(title, 95), loc="left", fontsize=9, parse_math=False, color=_LEFT_OUT if run.reason else "black")
    if run.histogram is None or not run.histogram.counts.any():
        _say(ax, "No events to draw")
        return
    own = [peak for peak in peaks if peak.run == run.name]
    edges, counts = run.histogram.edges[0], run.histogram.counts
    _signal_axis(ax, edges)
    ax.stairs(np.maximum(counts, 0.1), edges, baseline=0.1, fill=True, color=_EVENTS)
    top = counts.max()
    for peak in own:
        if peak.variance > 0 and peak.events:
            top = max(top, _draw_curve(ax, peak, edges))
    _number_peaks(ax, [peak for peak in own if math.isfinite(peak.mean)])
    ax.set(yscale="log", ylim=(0.7, max(top, 10) ** 1.2))
    ax.set_ylabel("events", fontsize=8)
    ax.yaxis.set_major_formatter(EngFormatter(sep=""))
    ax.yaxis.set_minor_formatter(NullFormatter())
    ax.tick_params(labelsize=7)
    left_out = [peak for peak in own if peak.reason and peak.reason != run.reason]
    notes = [f"{_numbers(list(group))}: {reason}" for reason, group in groupby(left_out, key=lambda peak: peak.reason)]
    if notes and reasons:
        box = {"facecolor": "white", "alpha": 0.85, "edgecolor": "none", "pad": 1}
        text = "\n".join(label(note, 80) for note in notes[:4])
        ax.text(
            0.01, 0.85, text, transform=ax.transAxes, va="top", color=_LEFT_OUT, fontsize=7, bbox=box, parse_math=False
        )


def _number_peaks(ax: Axes, peaks: Sequence[Peak]) -> None:
    """Peaks that were left out share a label where they crowd, and other crowded labels move aside."""
    where = ax.get_xaxis_transform()
    groups: list[tuple[float, list[Peak]]] = []

    def inches(first: float, second: float) -> float:
        return float(np.diff(where.transform([(first, 0), (second, 0)])[:, 0])[0] / ax.figure.dpi)

    for peak in peaks:
        position = float(np.clip(peak.mean, *ax.get_xlim()))
        ax.axvline(position, ymax=0.88, color=_USED if peak.used else _LEFT_OUT, lw=0.6, ls=":" if peak.used else "--")
        if groups and not (peak.used or groups[-1][1][0].used) and inches(groups[-1][0], position) < 2 * _LETTER:
            groups[-1][1].append(peak)
        else:
            groups.append((position, [peak]))
    labels = [
        ax.text(x, 0.9, _numbers(own), transform=where, color=_USED if own[0].used else _LEFT_OUT, ha="center", size=8)
        for x, own in groups
    ]
    for left, right in pairwise(labels):
        needed = (len(left.get_text()) + len(right.get_text()) + 1) * _LETTER / 2
        if inches(left.get_position()[0], right.get_position()[0]) < needed:
            left.set_horizontalalignment("right" if left.get_horizontalalignment() == "center" else "center")
            right.set_horizontalalignment("left")


def _signal_axis(ax: Axes, edges: Floats) -> None:
    """An arcsinh axis on which the bins are about equally wide."""
    middles, widths = np.abs(edges[1:] + edges[:-1]) / 2, np.diff(edges)
    knee = widths.min() * middles.max() / widths[middles.argmax()]
    style.scale(ax, "x", edges[0], edges[-1], min(knee, middles.max()))


def bin_widths(x: Floats, edges: Floats) -> Floats:
    """Smoothed, since bins that follow the converter's steps are uneven and would make a curve jagged."""
    span = min(12, edges.size - 1)
    return np.interp(x, (edges[span:] + edges[:-span]) / 2, (edges[span:] - edges[:-span]) / span)


def _draw_curve(ax: Axes, peak: Peak, edges: Floats) -> float:
    sd = math.sqrt(peak.variance)
    x = peak.mean + sd * np.linspace(-4, 4, 81)
    height = (
        peak.events * bin_widths(x, edges) * np.exp(-(((x - peak.mean) / sd) ** 2) / 2) / (sd * math.sqrt(2 * math.pi))
    )
    ax.plot(x, height, color=_USED if peak.used else _LEFT_OUT, ls="-" if peak.used else "--", lw=1)
    return float(height.max())


def _numbers(peaks: Sequence[Peak]) -> str:
    numbers = [peak.population for peak in peaks if peak.population is not None]
    if len(numbers) > 1 and numbers[-1] - numbers[0] == len(numbers) - 1:
        return f"{numbers[0]}-{numbers[-1]}"
    return ", ".join(map(str, numbers))


def _say(ax: Axes, text: str) -> None:
    ax.text(0.5, 0.5, textwrap.fill(text, 32), transform=ax.transAxes, ha="center", va="center", parse_math=False)
    ax.set(xticks=[], yticks=[])
