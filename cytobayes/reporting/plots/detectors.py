"""An instrument's detectors side by side: a row for each, and a panel for each figure of merit."""

import math
from collections.abc import Mapping
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from cytobayes.analysis.instrument.result import Instrument
from cytobayes.model.intervals import Estimate, Range
from cytobayes.reporting.fonts import label
from cytobayes.reporting.plots import style

_TITLES = ("Detection limit", "Q", "Background", "CV, %")
_ROW, _ALL_ROWS, _MARGINS = 0.135, 6.6, 0.85  # inches; the rows close up so that any number fits one page
_ESTIMATE: Mapping[str, Any] = {"color": style.BLUE, "lw": 1.1}
_RANGE: Mapping[str, Any] = {"color": style.ORANGE, "lw": 3.2, "solid_capstyle": "butt"}


def _axis(ax: Axes, ends: list[float]) -> tuple[float, float]:
    """Logarithmic, and through zero if a figure reaches it. Returns its limits."""
    sizes = [abs(end) for end in ends if end] or [1.0]
    if ends and min(ends) > 0:
        low, high, knee = min(ends) / 1.3, max(ends) * 1.3, 0.0
    else:
        knee = max(sizes) / 10
        low, high = 1.3 * min([*ends, 0]) - knee / 5, 1.3 * max([*ends, knee])
    style.scale(ax, "x", low, high, knee, most=3)
    return low, high


def _panel(ax: Axes, figures: Mapping[int, Estimate | Range]) -> None:
    """`figures` are by row. One that has no limit on either side is left blank."""
    low, high = _axis(ax, [x for one in figures.values() for x in (one.lower, one.upper) if math.isfinite(x)])
    for row, one in figures.items():
        if one.upper == math.inf and not 0 < one.lower < math.inf:
            continue
        ends = [max(one.lower, low), min(one.upper, high)]
        if isinstance(one, Estimate):
            ax.plot([ends[0], one.mean, ends[1]], [row] * 3, marker="o", markevery=[1], ms=3, **_ESTIMATE)
            continue
        ax.plot(ends, [row] * 2, **_RANGE)
        for end, edge, arrow in ((one.lower, low, "<"), (one.upper, high, ">")):
            if math.isinf(end):
                ax.plot(edge, row, marker=arrow, ms=5, color=style.ORANGE, clip_on=False)


def draw_detectors(instrument: Instrument) -> Figure:
    """A detector that failed its diagnostics keeps its row, which says so and shows no figure."""
    fits, count = list(instrument.channels.values()), len(instrument)
    rows = {
        row: (answers.detection_limit.figure, answers.q.figure, answers.background.figure, answers.cv_percent.figure)
        for row, fit in enumerate(fits)
        if (answers := fit.answers)
    }
    names = [
        label(name, 24) + (f" ({label(fit.record.unit, 10)})" if fit.record.assigned else "")
        for name, fit in instrument.channels.items()
    ]
    pitch = min(_ROW, _ALL_ROWS / count)
    size = min(7.0, 60 * pitch)
    with style.styled():
        figure, axes = style.panels(_MARGINS + pitch * max(count, 2), 1, len(_TITLES))
        for i, (ax, title) in enumerate(zip(axes, _TITLES, strict=True)):
            ax.barh(range(0, count, 2), 1, 1, color="#F1F5F9", transform=ax.get_yaxis_transform(), zorder=0)
            _panel(ax, {row: figures[i] for row, figures in rows.items()})
            ax.set(title=title, ylim=(count - 0.5, -0.5), yticks=[])
            ax.grid(axis="x", color=style.GREY, lw=0.3)
            if not rows:
                ax.set_xticks([])
        axes[0].set_yticks(range(count), names, size=size)
        axes[0].tick_params(axis="y", length=0)
        for row in (row for row in range(count) if row not in rows):
            place = axes[0].get_yaxis_transform()
            axes[0].text(
                0.03, row, "failed its diagnostics", transform=place, va="center", size=size, c=style.VERMILION
            )
        handles = [
            Line2D([], [], marker="o", ms=3, label="estimate, with its 95 % interval", **_ESTIMATE),
            Line2D([], [], label="range that the data leave open", **_RANGE),
        ]
        style.legend(figure, handles)
    return figure
