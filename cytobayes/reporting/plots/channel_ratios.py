"""Every peak's ratio in every channel, against the margin."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cytobayes.analysis.lots import InstrumentComparison
from cytobayes.analysis.lots.channel_tables import any_channel
from cytobayes.analysis.lots.decision import Verdict
from cytobayes.reporting.fonts import label
from cytobayes.reporting.plots import style
from cytobayes.reporting.plots.ratios import MARKS, WITHIN, verdict_legend

_MOST_IN_ROW = 18  # channels


def draw_channel_ratios(change: InstrumentComparison) -> Figure:
    """The channels stand side by side, each with its peaks from the dimmest to the brightest."""
    limit = 1 + any_channel(change).record.margins.brightness
    shown = {name: one.peaks() if one.passed else {} for name, one in change.channels.items()}
    most = max((peak.population or 1 for peaks in shown.values() for peak in peaks), default=1)
    # The bar of a peak that is lost in the noise may leave the picture, or it would flatten all others.
    ratios = [x.estimate for peaks in shown.values() for x in peaks.values()]
    ends = [end for x in ratios if x.upper < 2 * x.lower or not x.lower < 1 < x.upper for end in (x.lower, x.upper)]
    reach = float(np.exp(1.15 * np.abs(np.log([limit, *ends])).max()))
    rows = np.array_split(np.array(list(change), dtype=object), -(-len(change) // _MOST_IN_ROW))
    drawn = set()
    with style.styled():
        figure, axes = style.panels(0.5 + 2.1 * len(rows), len(rows))
        for ax, names in zip(axes, rows, strict=True):
            ax.axhspan(1 / limit, limit, facecolor=WITHIN, lw=0)
            for level, line in ((1 / limit, "--"), (1, "-"), (limit, "--")):
                ax.axhline(level, color=style.GREY, ls=line, lw=0.7)
            titles = []
            for at, name in enumerate(names):
                one = change.channels[name]
                in_shape = one.record.basis == "shape"
                titles.append(label(name) + (" (failed)" if not one.passed else " (shape)" if in_shape else ""))
                ax.axvline(at + 0.5, color=style.GREY, lw=0.3)
                for peak, contrast in shown[name].items():
                    x, ratio = at + 0.84 * (((peak.population or 1) - 0.5) / most - 0.5), contrast.estimate
                    colour, marker = MARKS[contrast.verdict]
                    ax.plot([x, x], [ratio.lower, ratio.upper], color=colour, lw=0.7)
                    ax.plot(x, ratio.median, marker, color=colour, ms=2.4 if len(names) > 8 else 4)
                    drawn.add(contrast.verdict)
            style.scale(ax, "y", 1 / reach, reach)
            if reach < 3:
                ax.yaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
            slanted = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if len(names) > 5 else {}
            ax.set_xticks(range(len(names)), titles, **slanted)  # type: ignore[arg-type]
            for text, name in zip(ax.get_xticklabels(), names, strict=True):
                if change.channels[name].verdict == Verdict.DIFFERENT:
                    text.set(color=style.VERMILION, weight="bold")
            ax.set(xlim=(-0.5, len(names) - 0.5), ylabel="candidate over reference")
        axes[0].set_title(f"The lot: {change.verdict}. In each channel, the peaks from dim to bright")
        verdict_legend(figure, drawn)
    return figure
