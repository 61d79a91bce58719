"""A comparison's ratios against their margins."""

from collections.abc import Container, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, NullLocator

from cytobayes.analysis.lots import Comparison
from cytobayes.analysis.lots.decision import Contrast, Verdict
from cytobayes.reporting.plots import style

MARKS: Mapping[Verdict | None, tuple[str, str]] = {
    Verdict.EQUIVALENT: (style.BLUE, "o"),
    Verdict.DIFFERENT: (style.VERMILION, "s"),
    Verdict.INCONCLUSIVE: (style.ORANGE, "^"),
    None: (style.GREY, "x"),
}
WITHIN = to_rgba(style.GREEN, 0.12)


def verdict_legend(figure: Figure, drawn: Container[Verdict | None]) -> None:
    handles = [
        Line2D([], [], color=colour, marker=marker, label=verdict or "no verdict")
        for verdict, (colour, marker) in MARKS.items()
        if verdict in drawn
    ]
    margin = Patch(facecolor=WITHIN, edgecolor=style.GREY, ls="--", label="margin (bars are 95 % intervals)")
    style.legend(figure, [*handles, margin], 5)


def _panel(ax: Axes, rows: Mapping[str, Contrast], title: str) -> None:
    """Rows that share a margin. Ratios go on a logarithmic axis, so that a swap of the lots mirrors the picture."""
    first = next(iter(rows.values()))
    margin, of_ratios = first.margin, first.difference is None
    low, middle, high = (1 / (1 + margin), 1, 1 + margin) if of_ratios else (-margin, 0, margin)
    ax.axhspan(low, high, facecolor=WITHIN, lw=0)
    for level, line in ((low, "--"), (middle, "-"), (high, "--")):
        ax.axhline(level, color=style.GREY, ls=line, lw=0.7)
    for at, row in enumerate(rows.values()):
        colour, marker = MARKS[row.verdict]
        ax.plot([at, at], [row.estimate.lower, row.estimate.upper], color=colour)
        ax.plot(at, row.estimate.median, marker, color=colour)
    ends = np.array([high, *(end for row in rows.values() for end in (row.estimate.lower, row.estimate.upper))])
    if of_ratios:
        reach = np.exp(1.2 * np.abs(np.log(ends)).max())
        style.scale(ax, "y", 1 / reach, reach)
        if reach < 3:
            ax.yaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
            ax.yaxis.set_minor_locator(NullLocator())
    else:
        ax.set_ylim(-1.2 * np.abs(ends).max(), 1.2 * np.abs(ends).max())
    ax.set_xticks(range(len(rows)), list(rows), rotation=30 if len(rows) > 2 and "linear" in rows else 0)
    ax.set(xlim=(-0.6, len(rows) - 0.4), title=title)


def draw_ratios(comparison: Comparison) -> Figure:
    rows = {str(name.population or name): contrast for name, contrast in comparison.quantities.items()}
    peaks = {str(name.population): contrast for name, contrast in comparison.peaks().items()}
    spread = {label: contrast for label, contrast in rows.items() if label not in (*peaks, "blank")}
    peaks |= {"common": comparison.common_factor} if comparison.common_factor else {}
    widths = [max(len(peaks), 6), 0.9 + 0.7 * len(spread), *([1.1] if "blank" in rows else [])]
    with style.styled():
        figure, axes = style.panels(2.9, 1, len(widths), width_ratios=widths)
        verdict = comparison.decision("c_ratio" if comparison.common_factor else "shape").verdict
        _panel(axes[0], peaks, f"{comparison.record.basis.capitalize()}: {verdict}")
        axes[0].set(xlabel="peak", ylabel="candidate over reference")
        _panel(axes[1], spread, "Spread")
        if "blank" in rows:
            _panel(axes[2], {"blank": rows["blank"]}, "Blank")
            axes[2].set_ylabel("candidate less reference (signal)")
        verdict_legend(figure, {row.verdict for row in (*rows.values(), *peaks.values())})
    return figure
