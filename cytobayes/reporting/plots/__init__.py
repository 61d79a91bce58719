"""Every figure of a fit, by name."""

from collections.abc import Callable, Mapping
from types import MappingProxyType

from matplotlib.figure import Figure

from cytobayes.analysis.gains import bead_runs
from cytobayes.inference.result import Result
from cytobayes.reporting.plots import budgets, draws, events, peaks, style

KINDS: Mapping[str, Callable[[Result, str | None], Figure]] = MappingProxyType(
    {
        "histograms": events.histograms,
        "spread": peaks.spread,
        "budget": budgets.budget,
        "shares": budgets.shares,
        "noise_to_signal": peaks.noise_to_signal,
        "bead_share_map": budgets.bead_share_map,
        "noise_map": budgets.noise_map,
        "gate": events.gate,
        "residuals": peaks.residuals,
        "ridge": draws.ridge,
        "gain": peaks.gain,
        "chains": draws.chains,
    }
)


def runs_for(result: Result, kind: str) -> list[str]:
    """The runs for which a figure can be drawn alone."""
    if kind in ("histograms", "gate"):
        return [run.name for run in result.peak_set.runs]
    by_run = kind in ("spread", "noise_to_signal", "budget", "shares", "residuals")
    return [run.name for run in bead_runs(result) if by_run]


def draw(result: Result, kind: str, run: str | None = None) -> Figure:
    with style.styled():
        return KINDS[kind](result, run)
