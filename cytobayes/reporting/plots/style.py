"""The look that all figures share. Every colour comes with a line style, marker or hatch, for grey print."""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Literal

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator

from cytobayes.analysis.gains import replicates
from cytobayes.inference.result import Result
from cytobayes.model.arrays import Floats
from cytobayes.model.peaks import Run
from cytobayes.reporting.fonts import label

WIDTH = 6.9  # inches: the text of an A4 page
DRAWS = 400  # that a band rests on

# Okabe and Ito's palette.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"
INK, GREY = "#1C2733", "#9AA3AD"

_RC = {
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.titlelocation": "left",
    "axes.edgecolor": "#66707A",
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "legend.fontsize": 7.5,
    "legend.frameon": False,
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
    "hatch.linewidth": 0.4,
    "text.parse_math": False,  # a dollar sign in a file's name is a dollar sign
    "svg.hashsalt": "cytobayes",
}


@dataclass(frozen=True)
class Look:
    colour: str
    line: Any
    marker: str
    hatch: str


LOOKS = (
    Look(BLUE, "-", "o", "////"),
    Look(VERMILION, "--", "s", "\\\\\\\\"),
    Look(GREEN, "-.", "^", "||||"),
    Look(PURPLE, ":", "D", "...."),
    Look(ORANGE, (0, (6, 1.5, 1, 1.5, 1, 1.5)), "v", "----"),
    Look(SKY, (0, (2, 1)), "P", "xxxx"),
)


def styled() -> AbstractContextManager[Any]:
    """So that a user's own Matplotlib settings cannot spoil a figure."""
    return matplotlib.style.context(["default", _RC])


def panels(height: float, rows: int = 1, columns: int = 1, **options: Any) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(WIDTH, height), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **options).flat)


def legend(figure: Figure, handles: Sequence[Any], columns: int = 4, side: str = "center") -> None:
    # Labels are passed by name, since Matplotlib would otherwise hide one that starts with an underscore.
    names = [handle.get_label() for handle in handles]
    place: Any = f"outside lower {side}"
    figure.legend(handles, names, loc=place, ncols=min(columns, len(handles)), handlelength=2.6, columnspacing=1.2)


def short(value: float, digits: int = 4) -> str:
    """A tick's label."""
    if value and not 1e-4 <= abs(value) < 1e12:
        return (
            np.format_float_scientific(value, digits - 1, trim="-", exp_digits=1).replace("e+", "e").replace(".e", "e")
        )
    power = int(math.log10(abs(value)) // 3) if abs(value) >= 1000 else 0
    return f"{value / 1000**power:.{digits}g}{('', 'k', 'M', 'G')[power]}"


def _multiples(low: float, high: float, knee: float, leads: Sequence[int]) -> Floats:
    """Those multiples of the powers of ten that are in view. Within the knee, where they would crowd, only zero."""
    least, largest = (0.8 * knee if knee else low), max(high, -low, knee)
    powers = np.arange(math.floor(math.log10(least)), math.ceil(math.log10(largest)) + 1.0)
    sizes = np.outer(10**powers, leads).ravel()
    sizes = sizes[sizes >= least]
    ticks = np.concatenate([-sizes[::-1], [0], sizes])
    return ticks[(low <= ticks) & (ticks <= high)]


def ticks(low: float, high: float, knee: float = 0.0, most: int = 8) -> Floats:
    """At least two round numbers between the limits, and about `most` at the most on either side of zero."""
    span = max(high, -low, knee) / max(low, knee)
    for leads in ((1,), (1, 3), (1, 2, 5))[0 if span > 300 else 1 if span > 20 else 2 :]:
        if len(found := _multiples(low, high, knee, leads)) >= min(most, 3):
            sizes = np.unique(np.abs(found[found != 0]))
            kept = found[np.isin(np.abs(found), [0, *sizes[:: math.ceil(len(sizes) / most)]])]
            return kept if len(kept) > 1 else found[[0, -1]]
    # So narrow an axis is nearly linear.
    even = np.asarray(MaxNLocator(min(most, 6), steps=[1, 2, 5, 10], min_n_ticks=2).tick_values(low, high))
    return even[(low <= even) & (even <= high)]


def scale(ax: Axes, which: Literal["x", "y"], low: float, high: float, knee: float = 0.0, most: int = 8) -> None:
    """A logarithmic axis; with a `knee`, one that is linear within it, and so passes through zero."""
    axis = ax.xaxis if which == "x" else ax.yaxis
    set_scale: Any = ax.set_xscale if which == "x" else ax.set_yscale
    set_scale("asinh", linear_width=knee) if knee else set_scale("log")
    ax.set(**{f"{which}lim": (low, high)})
    axis.set_major_locator(FixedLocator(list(ticks(low, high, knee, most))))
    digits = 4 + math.floor(max(math.log10(max(high, -low) / (high - low)), 0))  # more, the narrower the range
    axis.set_major_formatter(FuncFormatter(lambda value, _: short(value, digits)))
    axis.set_minor_locator(NullLocator())


def spaced(low: float, high: float, knee: float, count: int = 60) -> Floats:
    """Points that are evenly spread on an axis with this knee."""
    return knee * np.sinh(np.linspace(math.asinh(low / knee), math.asinh(high / knee), count))


def band(ax: Axes, x: Floats, low: Floats, high: Floats, look: Look, name: str, is_range: Any = False) -> Patch:
    """A 95 % band, hatched where it is a range that the data leave open. A middle line would suggest a value."""
    fill = to_rgba(look.colour, 0.1 if np.any(is_range) else 0.25)
    ax.fill_between(x, low, high, facecolor=fill, lw=0)
    hatch = look.hatch if np.any(is_range) else None
    if hatch:
        ax.fill_between(x, low, high, where=is_range, facecolor="none", edgecolor=look.colour, hatch=hatch, lw=0)
    ax.plot(x, np.column_stack([low, high]), color=look.colour, ls=look.line, lw=0.9)
    return Patch(facecolor=fill, edgecolor=look.colour, ls=look.line, lw=0.9, hatch=hatch, label=name)


def thinned(values: Floats) -> Floats:
    """About `DRAWS` of (chain, draw, ...) values, along one first axis."""
    pooled = values.reshape(-1, *values.shape[2:])
    return pooled[:: max(len(pooled) // DRAWS, 1)]


def spread_over(runs: Sequence[Run], most: int, keep: str) -> list[Run]:
    """At most `most` of the runs, evenly picked, with the one named `keep` among them."""
    others = [i for i, run in enumerate(runs) if run.name != keep]
    room = min(most - (len(others) < len(runs)), len(others))
    picked = {others[i] for i in np.linspace(0, len(others) - 1, room).round().astype(int)}
    return [run for i, run in enumerate(runs) if i in picked or run.name == keep]


def chosen(result: Result, runs: Sequence[Run], name: str | None, most: int) -> list[Run]:
    """The run that was asked for, or else a spread of `runs`."""
    return [result.peak_set.run(name)] if name else spread_over(runs, most, result.record.reference_run)


def one_per_setting(result: Result) -> list[Run]:
    """A bead run for each detector setting, by rising gain."""
    return [runs[0] for runs in replicates(result)]


def brightness_label(result: Result) -> str:
    return f"brightness ({label(result.record.unit) if result.record.assigned else 'units'})"
