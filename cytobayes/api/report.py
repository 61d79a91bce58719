"""Figures and reports."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from cytobayes.analysis.instrument.result import Instrument
from cytobayes.api.load import calibration, opened
from cytobayes.api.pictures import check_picture
from cytobayes.errors import InputError
from cytobayes.inference.result import Result
from cytobayes.inference.stored import Stored
from cytobayes.io.output import atomic, check_output
from cytobayes.io.source import PathName
from cytobayes.progress import step
from cytobayes.reporting import plots, render
from cytobayes.reporting.document import Document
from cytobayes.reporting.plots.detectors import draw_detectors

_FORMATS = {".html": render.as_html, ".htm": render.as_html, ".pdf": render.as_pdf}


def _figure(stored: Any, name: str, run: str | None) -> Figure:
    names = list(plots.KINDS) if isinstance(stored, Result) else ["ratios"]
    if isinstance(stored, Instrument):
        names = ["detectors", *plots.KINDS]
    if stored.record.kind == "panel":
        names = ["spillover", "spreading"]
    if name not in names:
        raise InputError.of("no_such_figure", stored.source, name=name, names=names)
    runs = plots.runs_for(stored, name) if isinstance(stored, Result) else []
    if run is not None and run not in runs:
        raise InputError.of("figure_run" if runs else "figure_run-none", stored.source, name=name, run=run, runs=runs)
    if isinstance(stored, Result):
        return plots.draw(stored, name, run)
    if isinstance(stored, Instrument):
        return draw_detectors(stored)
    if stored.record.kind == "panel":
        from cytobayes.reporting.plots import dyes

        return dyes.draw_spillover(stored) if name == "spillover" else dyes.draw_spreading(stored)
    if stored.record.kind == "instrument comparison":
        from cytobayes.reporting.plots.channel_ratios import draw_channel_ratios

        return draw_channel_ratios(stored)
    from cytobayes.reporting.plots.ratios import draw_ratios

    return draw_ratios(stored)


def plot(
    result: Stored | PathName,
    name: str,
    *,
    run: str | None = None,
    out: PathName | None = None,
    force: bool = False,
    channel: str | None = None,
) -> Figure:
    """One figure of a report, as a Matplotlib `Figure`. `out` also saves it, as PNG, PDF or SVG.

    A fit has `histograms`, `spread`, `budget`, `shares`, `noise_to_signal`, `noise_map`, `bead_share_map`, `gate`,
    `residuals`, `ridge`, `gain` and `chains`; a comparison has `ratios`. `run` names the one run to draw.
    An instrument has `detectors`, and with `channel` all those of a fit. A panel has `spillover` and `spreading`.
    """
    stored = opened(result, channel)
    if isinstance(stored, Instrument) and name in plots.KINDS:
        stored = calibration(stored)
    check_picture(out, force, stored.protected(out))
    figure = _figure(stored, name, run)
    if not stored.passed and not hasattr(stored, "channels"):  # a figure of several marks each one that failed
        figure.suptitle("This fit failed its diagnostics", color=plots.style.VERMILION, weight="bold", size=9)
    if out is not None:
        with atomic(out, force, stored.protected(out)) as temporary, plots.style.styled():
            figure.savefig(temporary, dpi=200)
    return figure


def content_of(stored: Any) -> Document:
    if isinstance(stored, Result):
        from cytobayes.reporting.content.calibration import describe

        return describe(stored)
    if isinstance(stored, Instrument):
        from cytobayes.reporting.content import instrument

        return instrument.describe(stored)
    if stored.record.kind == "panel":
        from cytobayes.reporting.content import panel

        return panel.describe(stored)
    if stored.record.kind == "instrument comparison":
        from cytobayes.reporting.content import channel_comparison

        return channel_comparison.describe(stored)
    from cytobayes.reporting.content import comparison

    return comparison.describe(stored)


def report(result: Stored | PathName, out: PathName, *, force: bool = False, channel: str | None = None) -> Path:
    """Write the report of a result: one HTML file or a PDF/A, as the name `out` ends.

    That of an instrument compares its detectors. With `channel` it is the full report of that one.
    """
    setter = _FORMATS.get(Path(out).suffix.lower())
    if setter is None:
        raise InputError.of("report_format", out)
    stored = opened(result, channel)
    check_output(out, force, stored.protected(out))
    with step("Writing the report"):
        content = setter(content_of(stored))
    with atomic(out, force, stored.protected(out)) as temporary:
        temporary.write_bytes(content)
    return Path(out)
