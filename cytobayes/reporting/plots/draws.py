"""Figures of the draws themselves."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

from cytobayes.inference.quantities import by_name
from cytobayes.inference.result import Result
from cytobayes.inference.status import Status
from cytobayes.model.arrays import Floats
from cytobayes.model.assumptions import PAPER_PARAMETERS
from cytobayes.model.names import Name
from cytobayes.reporting.plots import style
from cytobayes.reporting.plots.style import BLUE, GREY, INK, LOOKS


def _marginal(ax: Axes, prior: Floats, posterior: Floats) -> None:
    prior, posterior = (np.log(np.maximum(values.ravel(), 1e-30)) for values in (prior, posterior))
    ends = np.concatenate([np.quantile(values, [0.02, 0.98]) for values in (prior, posterior)])
    edges = np.linspace(ends.min() - 0.7, ends.max() + 0.7, 41)
    before, after = (np.histogram(values, edges)[0] for values in (prior, posterior))
    ax.stairs(before / (before.max() or 1), np.exp(edges), color=GREY, fill=True, alpha=0.5)
    ax.stairs(after / (after.max() or 1), np.exp(edges), color=BLUE, lw=1.1)
    style.scale(ax, "x", np.exp(edges[0]), np.exp(edges[-1]), most=2)
    ax.set(yticks=[], ylim=(0, 1.05))
    ax.spines["left"].set_visible(False)


def ridge(result: Result, name: str | None) -> Figure:
    figure = Figure(figsize=(style.WIDTH, 2.9), layout="constrained")
    grid = figure.add_gridspec(2, 4, width_ratios=(1.7, 1, 1, 1))
    prior, posterior = result.groups["prior"], result.posterior
    ax = figure.add_subplot(grid[:, 0])
    pair = ("sigma_s2", "sigma_t2")
    ax.plot(*(prior[key].values.ravel() for key in pair), "+", color=GREY, ms=3, mew=0.6, rasterized=True)
    ax.plot(*(style.thinned(posterior[key].values) for key in pair), ".", color=BLUE, ms=2.5, rasterized=True)
    reach = 1.3 * float((posterior[pair[0]] + posterior[pair[1]]).quantile(0.99))
    ax.set(xlim=(0, reach), ylim=(0, reach), xlabel="sigma_s2 (shot noise)", ylabel="sigma_t2 (labelling)")
    ax.locator_params(nbins=4)
    for i, key in enumerate(PAPER_PARAMETERS):
        small = figure.add_subplot(grid[i // 3, 1 + i % 3])
        small.set_title(f"{key}\n{result.status[key]}", fontsize=7.5)
        if result.status[key] == Status.FIXED:
            small.text(0.5, 0.5, f"{posterior[key].values.flat[0]:.4g}", ha="center", transform=small.transAxes)
            small.set(xticks=[], yticks=[])
        else:
            _marginal(small, prior[key].values, posterior[key].values)
    style.legend(figure, [Patch(color=GREY, alpha=0.5, label="prior"), Line2D([], [], color=BLUE, label="posterior")])
    return figure


def traces(draws: Mapping[str, Floats], diverging: Floats) -> Figure:
    """Up to six quantities, each as (chain, draw)."""
    rows = 1 if len(draws) <= 3 else 2
    diverged, (count, length) = np.nonzero(diverging), diverging.shape
    taken = np.arange(0, length, max(length // 250, 1))
    with style.styled():
        figure, axes = style.panels(0.7 + rows, rows, len(draws) // rows, sharex=True)
        for ax, (title, chains) in zip(axes, draws.items(), strict=True):
            for look, values in zip(cycle(LOOKS), chains):
                ax.plot(taken, values[taken], color=look.colour, ls=look.line, lw=0.45, alpha=0.8)
            ax.plot(diverged[1], chains[diverged], "x", color=INK, ms=3)
            ax.set_title(title)
            ax.yaxis.set_major_locator(MaxNLocator(3))
            ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.6g}"))
        for ax in axes[-3:]:
            ax.set_xlabel("draw")
        keys = [Line2D([], [], color=x.colour, ls=x.line, label=f"chain {i + 1}") for i, x in enumerate(LOOKS[:count])]
        keys += [Line2D([], [], color=INK, ls="", marker="x", label="divergence")] if diverging.any() else []
        style.legend(figure, keys, 7)
    return figure


def chains(result: Result, name: str | None) -> Figure:
    draws = by_name(result.posterior)
    dimmest = min(peak.population for peak in result.peak_set.used if peak.population)
    wanted = (Name("c", dimmest), *map(Name, ("blank", "sigma_v2", "linear", "omega", "sigma_s2")))
    return traces({str(key): draws[key] for key in wanted}, result.groups["sample_stats"]["diverging"].values)
