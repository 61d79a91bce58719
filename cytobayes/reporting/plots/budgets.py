"""Figures of the variance's sources, over brightness and gain."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from cytobayes.analysis import budget as budgets
from cytobayes.analysis.derived import Where, derive
from cytobayes.analysis.setting_range import recorded_ceiling, usable_labels
from cytobayes.inference.result import Result
from cytobayes.inference.status import Status
from cytobayes.model.arrays import Floats
from cytobayes.reporting.plots import style
from cytobayes.reporting.plots.style import GREY, INK, LOOKS, Look

_TOTAL = Look(INK, "-", "o", "++++")
_LOOKS = {
    **dict.fromkeys(("volume", "volume_and_illumination", "beads"), LOOKS[0]),
    **dict.fromkeys(("shot_signal", "labelling_and_shot"), LOOKS[1]),
    **dict.fromkeys(("electronic", "electronic_and_background"), LOOKS[2]),
    "shot_background": LOOKS[3],
    "labelling": LOOKS[5],
    **dict.fromkeys(("illumination", "instrument"), LOOKS[4]),
}
_OFF_SCALE = 1e30  # where a band with no upper limit is drawn to
_SHARES = (5, 10, 25, 50, 75, 90, 95)
_RATIOS = (0.01, 0.02, 0.03, 0.05, 0.1, 0.2, 0.5, 1)


def _brightnesses(result: Result, count: int) -> tuple[Floats, float]:
    """From zero to the brightest measured bead, and the knee of their axis."""
    labels = usable_labels(result)
    return style.spaced(0, labels[-1], labels[0] / 20, count), labels[0] / 20


def _brightness_axis(ax: Axes, result: Result) -> None:
    x, knee = _brightnesses(result, 2)
    style.scale(ax, "x", 0, x[-1], knee)
    ax.set_xlabel(style.brightness_label(result))


def _bands(ax: Axes, derived: xr.Dataset, names: Sequence[str], suffix: str = "") -> list[Patch]:
    keys = []
    for name in names:
        one = derived[["lower", "upper", "status"]].sel(quantity=name + suffix)
        low, high = one["lower"].values, one["upper"].values.clip(max=_OFF_SCALE)
        # A range that is as narrow as an interval needs no hatching.
        wide = np.array([Status(status).is_open for status in one["status"].values]) & (
            high - low > (6 if suffix else 0.3 * high)
        )
        text = budgets.NAMES.get(name, name).removeprefix("the ")
        keys.append(style.band(ax, derived["brightness"].values, low, high, _LOOKS.get(name, _TOTAL), text, wide))
    return keys


def _by_source(result: Result, name: str | None, suffix: str) -> tuple[Figure, list[Axes], list[list], xr.Dataset]:
    derived = budgets.variance_budget(result, Where(_brightnesses(result, 60)[0], name), style.DRAWS)
    figure, axes = style.panels(2.8, 1, 2, sharey=True)
    panels = {"By source": derived.attrs["parts"], "The beads against the instrument": ("beads", "instrument")}
    keys = []
    for ax, (title, names) in zip(axes, panels.items(), strict=True):
        keys.append(_bands(ax, derived, names, suffix))
        _brightness_axis(ax, result)
        ax.set_title(title)
    return figure, axes, keys, derived


def _legends(figure: Figure, keys: list[list]) -> None:
    style.legend(figure, keys[0], 1 if len(keys[0]) <= 3 else 2, "left")
    style.legend(figure, keys[1], 2 if len(keys[1]) > 2 else 1, "right")


def budget(result: Result, name: str | None) -> Figure:
    figure, axes, keys, derived = _by_source(result, name, "")
    labels = result.posterior["c"].median(("chain", "draw")).to_series().to_dict() | {0: 0.0}
    run = name or result.record.reference_run
    seen = [(labels[peak.population], peak.variance) for peak in result.peak_set.used if peak.run == run]
    total = derived["total"].median(("chain", "draw")).values
    for ax in axes:
        last: list = _bands(ax, derived, ["total"])
        last += ax.plot(*np.array(seen).T, "o", color="white", mec=INK, label="peaks", clip_on=False, zorder=5)
        style.scale(ax, "y", total.min() / 100, max(total.max(), *(variance for _, variance in seen)) * 2)
    axes[0].set_ylabel("variance (signal squared)")
    _legends(figure, [keys[0], keys[1] + last])
    return figure


def shares(result: Result, name: str | None) -> Figure:
    figure, axes, keys, _ = _by_source(result, name, "_percent")
    axes[0].set(ylim=(0, 100), ylabel="share of the variance (%)")
    _legends(figure, keys)
    return figure


def _plane(result: Result) -> Where:
    gains = result.posterior["gain"].median(("chain", "draw")).values
    margin = 2 if gains.max() > 2 * gains.min() else 10
    return Where(_brightnesses(result, 36)[0], gain=np.geomspace(gains.min() / margin, gains.max() * margin, 24))


def _map(result: Result, derived: xr.Dataset, levels: Sequence[float], unit: float, title: str) -> Figure:
    """Two panels, the least and the most that the data allow, with the same contours."""
    figure, axes = style.panels(2.8, 1, 2, sharey=True)
    x, y = derived["brightness"].values, derived["gain"].values
    edges = np.log([1e-9, *levels, 1e9])
    shades = colormaps["Blues"](np.linspace(0.0, 0.9, len(edges) - 1))
    ceiling, middle = recorded_ceiling(result), result.posterior[["scale", "blank"]].median()
    for ax, end, words in zip(axes, ("lower", "upper"), ("at least", "at most"), strict=True):
        _brightness_axis(ax, result)
        style.scale(ax, "y", y[0], y[-1], most=7)
        z = np.log(np.clip(derived[end].values[0].T, 1e-6, 1e6))
        filled = ax.contourf(x, y, z, edges, colors=shades)
        if crossed := [edge for edge in edges if z.min() < edge < z.max()]:
            ax.contour(x, y, z, crossed, colors=INK, linewidths=0.4, linestyles="-")
        if ceiling is not None:
            top = ceiling / (middle["scale"].item() * np.maximum(x + middle["blank"].item(), x[1]))
            ax.fill_between(
                x,
                top.clip(max=2 * y[-1]),
                2 * y[-1],
                facecolor="#F2F2F2",
                edgecolor=GREY,
                hatch="xxxx",
                lw=0.6,
                zorder=6,
            )
        ax.set_title(f"{title}: {words}")
    bar = figure.colorbar(filled, ax=axes, location="bottom", shrink=0.55, aspect=35, pad=0.05, drawedges=True)
    bar.set_ticks(list(edges[1:-1]), labels=[f"{unit * level:g} %" for level in levels])
    axes[0].set_ylabel("relative gain")
    runs = style.spread_over(style.one_per_setting(result), 8, result.record.reference_run)
    gains = result.posterior["gain"].sel(run=[run.name for run in runs]).median(("chain", "draw")).values
    side = axes[1].secondary_yaxis("right")
    stated = all(run.setting is not None for run in runs)
    side.set_yticks(gains, [f"{run.setting:g}" if stated else "" for run in runs])
    side.set_yticks([], minor=True)
    side.set_ylabel("settings that were run" if stated else "gains that were run")
    return figure


def bead_share_map(result: Result, name: str | None) -> Figure:
    wanted = {"beads_percent": budgets.meanings()["beads_percent"]}
    derived = derive(result, budgets.terms, wanted, _plane(result), style.DRAWS // 2)
    return _map(result, derived, _SHARES, 1, "The beads' share")


def noise_map(result: Result, name: str | None) -> Figure:
    derived = budgets.noise_ratio(result, _plane(result), style.DRAWS // 2)
    return _map(result, derived, _RATIOS, 100, "SD over mean")
