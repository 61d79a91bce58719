"""A panel's matrices, and two of its dyes in a sample."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, PowerNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from cytobayes.analysis.panel.events import PanelEvents
from cytobayes.analysis.panel.result import Panel
from cytobayes.model.arrays import Floats
from cytobayes.model.intervals import TAIL
from cytobayes.reporting.fonts import label
from cytobayes.reporting.plots import style

_SHADES = LinearSegmentedColormap.from_list("shades", ["#FFFFFF", style.SKY, style.BLUE]).with_extremes(bad="#E6E9EC")
_MOST_WRITTEN = 20  # columns of a matrix across the page whose cells still have room for their figures
_MOST_DRAWN = 30_000  # events


def _matrix(ax: Axes, values: Floats, rows: Sequence[str], columns: Sequence[str], top: float, share: float) -> None:
    """`share` is of the page's width."""
    shade = PowerNorm(0.5, 0, top, clip=True)
    ax.pcolormesh(np.ma.masked_invalid(values.clip(0)), cmap=_SHADES, norm=shade, edgecolors="white", linewidth=0.3)
    size = 7 if len(columns) <= _MOST_WRITTEN * share else 5
    slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if size == 7 else {"rotation": 90}
    ax.set_xticks(np.arange(len(columns)) + 0.5, map(label, columns), size=size, **slant)  # type: ignore[arg-type]
    ax.set_yticks(np.arange(len(rows)) + 0.5, map(label, rows), size=7 if len(rows) <= 25 else 5)
    ax.set(ylim=(len(rows), 0))
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    for (i, j), x in np.ndenumerate(values if len(columns) <= _MOST_WRITTEN * share else np.empty((0, 0))):
        if np.isfinite(x):
            text = f"{round(x, 1) + 0.0:.1f}" if abs(x) < 9.95 else f"{x:.0f}"
            colour = "white" if shade(max(x, 0)) > 0.75 else style.INK
            ax.text(j + 0.5, i + 0.5, text, ha="center", va="center", size=6.5, color=colour)


def draw_spillover(panel: Panel) -> Figure:
    spillover = 100 * panel.arrays["spillover"].values
    with style.styled():
        figure, (ax,) = style.panels(min(1.3 + 0.22 * len(spillover), 8))
        _matrix(ax, spillover, panel.dyes, [one.name for one in panel.record.detectors], 100, 1)
        ax.set_title("Signal in each detector, as a percentage of that in the dye's own")
    return figure


def draw_spreading(panel: Panel) -> Figure:
    dyes, at = panel.dyes, {name: i for i, name in enumerate(panel.dyes)}
    observed, predicted = np.full((2, len(dyes), len(dyes)), np.nan)
    for pair in panel.spreading:
        observed[at[pair.source], at[pair.into]] = pair.observed.median
        predicted[at[pair.source], at[pair.into]] = pair.predicted.median if pair.predicted else np.nan
    shown = {"Spreading in the controls": observed}
    shown |= {"Predicted from the beads": predicted} if panel.record.has_beads else {}
    top = float(np.nan_to_num([observed, predicted]).max()) or 1.0
    with style.styled():
        figure, axes = style.panels(min(1.4 + 0.24 * len(dyes), 7), 1, len(shown), sharey=True)
        for ax, (title, values) in zip(axes, shown.items(), strict=True):
            _matrix(ax, values, dyes, dyes, top, 1 / len(shown))
            ax.set(title=title, xlabel="into")
        axes[0].set_ylabel("from")
        for pair in (pair for pair in panel.spreading if pair.far_above):
            axes[0].add_patch(Rectangle((at[pair.into], at[pair.source]), 1, 1, fill=False, ec=style.VERMILION, lw=1.2))
    return figure


def draw_two_dyes(events: PanelEvents, across: str, up: str) -> Figure:
    """The curves are for an event with no third dye. Each event is marked by its own interval, which allows for any."""
    panel, table = events.panel, next(events.frames(_MOST_DRAWN))
    table = table[np.isfinite(table[f"{up}:mean"])]
    amounts = {dye: table[f"{dye}:mean"].to_numpy() for dye in (across, up)}
    flagged = (table["flag"] != "").to_numpy()
    positive = (table[f"{up}:p_positive"] > 1 - TAIL).to_numpy() & ~flagged
    kinds = (
        (flagged, "#C9CED4", "flagged"),
        (~positive & ~flagged, style.INK, f"not {label(up)} positive"),
        (positive, style.BLUE, f"{label(up)} positive"),
    )
    with style.styled():
        figure, (ax,) = style.panels(5.2)
        handles, spans = [], {}
        for rows, colour, name in kinds:
            ax.plot(
                amounts[across][rows], amounts[up][rows], ".", color=colour, ms=2.2, mew=0, alpha=0.6, rasterized=True
            )
            handles.append(Line2D([], [], color=colour, marker="o", ls="", label=f"{name} ({rows.sum():,})"))
        for which, dye in (("x", across), ("y", up)):
            knee, own = 2 * float(panel.thresholds[panel.dyes.index(dye)]), panel.record.dyes[dye]
            low, high = np.quantile(amounts[dye], [0.001, 0.9999])
            spans[dye] = style.spaced(min(1.3 * low, -knee), max(1.5 * high, 5 * knee), knee, 200)
            style.scale(ax, which, spans[dye][0], spans[dye][-1], knee)  # type: ignore[arg-type]
            ax.set(**{f"{which}label": f"{label(dye)} ({label(own.unit or f'signal in {own.channel}')})"})
        look = {"color": style.VERMILION, "lw": 1.4}
        above = panel.threshold_curve(up, across, spans[across]), f"{label(up)} is positive above this"
        beyond = panel.threshold_curve(across, up, spans[up]), f"{label(across)} is positive to the right of this"
        handles += ax.plot(spans[across], above[0], label=above[1], **look)  # type: ignore[arg-type]
        handles += ax.plot(beyond[0], spans[up], label=beyond[1], ls="--", **look)  # type: ignore[arg-type]
        shown = f", the first {_MOST_DRAWN:,} events" if len(events) > _MOST_DRAWN else ""
        name = events.sample.path.name if events.sample.path else "The sample"
        ax.set_title(f"{label(name)}{shown}. The curves are for an event with no third dye.")
        style.legend(figure, handles, 2)
    return figure
