"""The page of control charts, drawn from a batch's table."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

from cytobayes.errors import Notice
from cytobayes.io.text import Column, Table, span, value
from cytobayes.model.intervals import Estimate, Range
from cytobayes.reporting import document as blocks
from cytobayes.reporting.fonts import label
from cytobayes.reporting.plots import style
from cytobayes.reporting.render import as_html
from cytobayes.version import __version__

_TITLES = {
    "brightness": "Brightness",
    "c0": "c0: electronic noise and background",
    "c1": "c1: shot noise and labelling",
    "c2": "c2: bead volume and illumination",
    "detection_limit": "Detection limit",
}
_MARKS = {"day": ("o", "moved on this day"), "step": ("D", "first day of a lasting step")}
_RANGE: dict[str, Any] = {"color": "#66707A", "ls": ":", "lw": 0.8, "marker": "_", "ms": 3}
_BAND = "#E3E9EF"
_FEW = 5  # points outside the judged series that are listed rather than drawn
_CROWDED = 300  # points, beyond which they are drawn as pixels to keep the page small


def _segments(x: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Upright lines as one broken line, which is far smaller in an SVG."""
    return np.repeat(x, 3), np.column_stack([low, high, np.full(len(x), np.nan)]).ravel()


def _mark(kind: str) -> dict[str, Any]:
    return {"ls": "", "marker": _MARKS[kind][0], "ms": 7, "mfc": "none", "mec": style.VERMILION, "mew": 1.3}


def _panel(ax: Axes, points: pd.DataFrame) -> None:
    known, crowded = points[points["median"].notna()], len(points) > _CROWDED
    judged = points[points["expected"].notna()]
    if len(judged):
        x, low, high = (judged[name].to_numpy() for name in ("x", "control_lower", "control_upper"))
        ax.fill_between(x, low, high, step="mid", color=_BAND, lw=0, rasterized=crowded)
        ax.plot(x, judged["expected"].to_numpy(), drawstyle="steps-mid", color=style.INK, lw=0.7)
    x, low, high = (known[name].to_numpy() for name in ("x", "lower", "upper"))
    ax.plot(*_segments(x, low, high), color=style.BLUE, lw=0.4 if crowded else 0.7, alpha=0.6, rasterized=crowded)
    ax.plot(x, known["median"].to_numpy(), "o", color=style.BLUE, ms=1.2 if crowded else 2.4, rasterized=crowded)
    for kind in _MARKS:
        moved = points[points["moved"] == kind]
        height = moved["median"].fillna((moved["lower"] + moved["upper"]) / 2)
        ax.plot(moved["x"].to_numpy(), height.to_numpy(), clip_on=False, in_layout=False, **_mark(kind))
    if len(loose := points[points["median"].isna()]):
        ax.update_datalim([(loose["x"].iloc[0], end) for end in pd.concat([loose["lower"], loose["upper"]]).dropna()])
        ax.autoscale_view()
        bottom, top = ax.get_ylim()  # a range may be open at the top
        lines = _segments(loose["x"].to_numpy(), loose["lower"].to_numpy(), loose["upper"].fillna(top).to_numpy())
        ax.plot(*lines, rasterized=crowded, **_RANGE)
        ax.set_ylim(bottom, top)
    ax.yaxis.set_major_locator(MaxNLocator(4))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda tick, _: f"{tick:.6g}"))


def control_chart(rows: pd.DataFrame) -> Figure:
    """One panel for each quantity of a channel."""
    rows = rows.assign(x=date2num(np.array(rows["acquired"].tolist(), "datetime64[s]")))
    with style.styled():
        figure, axes = style.panels(5.6, len(_TITLES), sharex=True)
        for ax, (name, title) in zip(axes, _TITLES.items(), strict=True):
            points = rows[rows["quantity"] == name]
            _panel(ax, points)
            units = label(", ".join(points["unit"].unique()).replace("^2", "²"), 60)
            peaks = ", ".join(map(str, points["peak"].unique()))
            title += f" of peak {peaks}" if name == "brightness" else ""
            ax.set_title(f"{title} ({units})" if units else title, pad=3)
        first, last = rows["x"].min(), rows["x"].max()
        margin = max(0.02 * (last - first), 0.5, 2 - (last - first) / 2)
        axes[-1].set_xlim(first - margin, last + margin)
        axes[-1].xaxis.set_major_locator(dates := AutoDateLocator(minticks=3, maxticks=9))
        axes[-1].xaxis.set_major_formatter(ConciseDateFormatter(dates))
        keys: list[Any] = [
            Line2D([], [], color=style.BLUE, marker="o", ms=2.4, lw=0.7, label="median and 95 % interval")
        ]
        if rows["expected"].notna().any():
            keys.append(Patch(color=_BAND, label="ordinary days"))
        keys += [Line2D([], [], label=_MARKS[kind][1], **_mark(kind)) for kind in _MARKS if kind in set(rows["moved"])]
        if rows["median"].isna().any():
            keys.append(Line2D([], [], label="not determined: the range left open", **_RANGE))
        style.legend(figure, keys, 4 if len(keys) < 5 else 3)
    return figure


def _about(rows: pd.DataFrame) -> str:
    first, last, count = rows["acquired"].min()[:10], rows["acquired"].max()[:10], rows["group"].nunique()
    settings = sorted(rows["setting"].dropna().unique())
    period = f"settings {settings[0]:g} to {settings[-1]:g}" if len(settings) > 1 else "no stated setting"
    return "; ".join(
        [
            f"{count} groups, {first} to {last}" if count > 1 else f"One group, {first}",
            f"setting {settings[0]:g}" if len(settings) == 1 else period,
            f"{' or '.join(map(str, sorted(rows['peaks'].unique())))} peaks.",
        ]
    )


def _cell(point: Any) -> str:
    if np.isnan(point.median):
        return span(Range(point.lower, np.inf if np.isnan(point.upper) else point.upper))
    return value(Estimate(point.mean, point.sd, point.median, point.lower, point.upper))


def _strays(rows: pd.DataFrame) -> Table:
    columns = [Column("Not judged", 1.2, "text"), Column("Setting", 0.7), Column("Peaks", 0.6)]
    columns += [Column(title.partition(":")[0], 1.3) for title in _TITLES.values()]
    lines = []
    for _, point in rows.groupby(["result", "series"], sort=False):
        day, setting, peaks = point[["acquired", "setting", "peaks"]].iloc[0]
        lines.append(
            [day[:10], "" if np.isnan(setting) else f"{setting:g}", str(peaks), *map(_cell, point.itertuples())]
        )
    return Table(columns, lines, "Too few groups share these settings and peaks to say whether one moved.")


def _channel(name: str, rows: pd.DataFrame) -> Iterator[blocks.Block]:
    """A chart for each series that was judged, the latest first, and one for all the others."""
    judged = rows["expected"].notna().groupby(rows["series"]).transform("any")
    series = sorted(rows[judged].groupby("series"), key=lambda pair: pair[1]["acquired"].max(), reverse=True)
    for number, some in series:
        title = f"{name}, series {number}" if rows["series"].nunique() > 1 else name
        yield blocks.picture(control_chart(some), title, _about(some))
    rest, mixed = rows[~judged & ~rows["compensated"]], rows[rows["compensated"]]
    if len(mixed):
        caption = f"{_about(mixed)} These are not judged, since the matrix or another detector could move them."
        yield blocks.picture(control_chart(mixed), f"{name}, compensated", caption)
    if series and 0 < len(rest) <= _FEW * len(_TITLES):
        yield _strays(rest)
    elif len(rest):
        caption = f"{_about(rest)} Too few are alike to say whether one moved."
        yield blocks.picture(control_chart(rest), f"{name}, not judged", caption)


def _method(drift: float) -> Iterator[blocks.Block]:
    yield blocks.Heading("How to read the charts", 1)
    yield blocks.Bullets(
        [
            "Each point is one group's fit at one detector setting. A new series starts with another setting, another "
            "count of peaks, or a restart date in the config, since figures cannot be compared across those.",
            "Brightness is the mean signal of one bead peak, counted from the blank as 0. A peak's variance at the "
            "mean M is c0 + c1 M + c2 M². At the detection limit, 95 % of particles read above 95 % of blank beads.",
            "The band allows for each fit's own uncertainty and for the drift from day to day that the series shows, "
            f"which is taken as at least {100 * drift:g} % in brightness. A day outside it is marked. Three days or "
            "more at a new level are a step: its first day is marked, and the band follows it.",
            "The whole series is judged together, so later days can turn a marked day into a step. A new bead lot "
            "shows as a step too. A mark says that something changed, not whether the instrument is fit for a purpose.",
        ]
    )


def chart_page(
    table: pd.DataFrame,
    moved: Sequence[Mapping[str, Any]],
    problems: Sequence[str],
    notices: Sequence[Notice],
    drift: float,
) -> bytes:
    """One HTML file that needs nothing else."""
    charted = table[table["series"].notna()]
    judged = charted["expected"].notna().any()
    days = {(move["instrument"], move["acquired"][:10]) for move in moved}
    latest = f"the latest on {max(day for _, day in days)}" if days else "" if judged else "too few days to judge"
    if len(charted) and charted["compensated"].all():
        latest = "compensated values are not judged"
    page: list[blocks.Block] = [
        blocks.Cards(
            [
                ("Fits", f"{table['result'].nunique():,}", "one for each group and channel"),
                ("Days that moved", str(len(days)) if judged else "-", latest),
                ("Left out", str(len(problems)), "files or fits, listed below" if problems else "files or fits"),
            ]
        )
    ]
    if notices:
        page.append(blocks.Callout("Warnings", [notice.message for notice in notices]))
    if moved:
        widths = {"Date": 1.1, "Instrument": 1.7, "Channel": 1.3, "Group": 1.7, "What moved": 4.0}
        rows = [(m["acquired"][:10], m["instrument"], m["channel"], m["group"], m["description"]) for m in moved]
        columns = [Column(name, width, "text") for name, width in widths.items()]
        page += [blocks.Heading("Days that moved", 1), Table(columns, sorted(rows, key=lambda r: r[0])[::-1])]
    for instrument, own in charted.groupby("instrument", sort=False):
        page.append(blocks.Heading(str(instrument), 1))
        for channel, some in own.groupby("channel", sort=False):
            page += [blocks.Heading(str(channel)), *_channel(str(channel), some)]
    if problems:
        page += [blocks.Heading("Left out", 1), blocks.Bullets(problems)]
    period = (
        " to ".join(dict.fromkeys(charted["acquired"].str[:10].agg(["min", "max"]))) if len(charted) else "no dates"
    )
    footer = f"Made by cytobayes {__version__}. The figures are in table.csv."
    return as_html(blocks.Document("Control charts", f"Bead runs, {period}", footer, [*page, *_method(drift)]))
