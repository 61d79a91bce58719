"""The tidy table: every reading, with its series and whether it moved."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from cytobayes.batches.change_detection import FEWEST, detect_changes
from cytobayes.batches.readings import Row
from cytobayes.batches.schema import BatchConfig
from cytobayes.errors import Notice
from cytobayes.messages import Message
from cytobayes.messages.lists import some
from cytobayes.model.sameness import known_setting

COLUMNS = (
    *("instrument", "group", "acquired", "channel", "setting", "quantity", "unit", "status"),
    *("mean", "sd", "median", "lower", "upper", "peaks", "peak", "series"),
    *("expected", "control_lower", "control_upper", "moved", "change", "change_percent"),
    *("passed", "warnings", "result", "compensated"),
)
_UNPRINTED = ("amplifier", "blank", "yardstick", "rank", "centre", "error")
_FIGURES = ("setting", "mean", "sd", "median", "lower", "upper")
_NAMED = 5  # fits or groups in one warning
_KNEE = 4  # standard errors
# The least drift of each quantity, in units of the gain's: c0 goes as its square, and c2 follows the flow and the gate.
_DRIFTS = {"brightness": 1, "c0": 3, "c1": 3, "c2": 5, "detection_limit": 2}


def _as_first_stated(settings: pd.Series) -> pd.Series:
    """Each setting as the first that is the same."""
    known = settings.unique().tolist()
    return settings.map({setting: known_setting(setting, known) for setting in known})


def _series(charted: pd.DataFrame, config: BatchConfig) -> pd.Series:
    """Numbered from 1 for each instrument and channel. A setting that comes back rejoins its series."""
    place = ["instrument", "channel"]
    keys = charted[[*place, "peaks", "blank", "peak", "yardstick", "compensated"]].assign(
        period=np.searchsorted(sorted(map(str, config.restart)), charted["acquired"].str[:10].tolist(), "right"),
        setting=0.0 if config.across_settings else _as_first_stated(charted["setting"].fillna(0.0)),
        amplifier=0.0 if config.across_settings else _as_first_stated(charted["amplifier"].fillna(1.0)),
    )
    # Runs at several gains may state no setting, or the same one: they are then known by their order.
    within = [charted["result"], keys["setting"], keys["amplifier"]]
    keys["rank"] = charted["rank"].groupby(within).rank(method="dense")
    return keys.assign(number=keys.groupby(list(keys), sort=False).ngroup()).groupby(place)["number"].rank("dense")


def _control_columns(points: pd.DataFrame, least_drift: float) -> pd.DataFrame:
    """The level, the limits and the changes of one series.

    Changes are sought in asinh(x / k), which is logarithmic except within k = `_KNEE` median standard errors of zero.
    A standard error s becomes s / sqrt(k^2 + x^2) there.
    """
    centres, errors = points["centre"].to_numpy(float), points["error"].to_numpy(float)
    knee = _KNEE * np.median(errors)
    changes = detect_changes(np.arcsinh(centres / knee), errors / np.hypot(knee, centres), least_drift)
    expected, lower, upper = (knee * np.sinh(changes.level + side * changes.limit) for side in (0, -1, 1))
    if points["quantity"].iloc[0] not in ("c0", "c1"):
        lower = np.maximum(lower, 0)
    before, after = np.where(changes.step, [np.roll(expected, 1), expected], [expected, centres])
    moved = changes.step | changes.single
    columns = {
        "expected": expected,
        "control_lower": lower,
        "control_upper": upper,
        "moved": np.select([changes.step, changes.single], ["step", "day"], ""),
        "change": np.where(moved, after - before, np.nan),
        "change_percent": 100 * (after / np.where(moved & (before > knee), before, np.nan) - 1),
    }
    return pd.DataFrame(columns, index=points.index)


def _change(row: Any) -> str:
    size = f"{row.change:+.3g}" if np.isnan(row.change_percent) else f"{row.change_percent:+.1f} %"
    return f"{row.quantity.replace('_', ' ')} {size}"


def tabulate(rows: Iterable[Row], config: BatchConfig) -> pd.DataFrame:
    """`rows` come in order of instrument and date."""
    table = pd.DataFrame(list(rows)).reindex(columns=[*COLUMNS, *_UNPRINTED])
    table = table.astype(dict.fromkeys(_FIGURES, float) | {"passed": bool}).assign(
        moved="", compensated=table["compensated"].eq(True)
    )
    charted = table[table["peak"].notna() & (table["acquired"] != "") & table["passed"]]
    if len(charted):
        table["series"] = _series(charted, config)
    # A compensated channel also moves with the matrix and with the other detectors, so it is charted and not judged.
    known = table[table["series"].notna() & table["error"].notna() & ~table["compensated"]]
    series = [
        _control_columns(points, config.drift * _DRIFTS[points["quantity"].iloc[0]])
        for _, points in known.groupby(["instrument", "channel", "series", "quantity"])
        if len(points) >= FEWEST
    ]
    if series:
        table.update(pd.concat(series))
    return table[list(COLUMNS)].astype(dict.fromkeys(("peaks", "peak", "series"), "Int64"))


def moves(table: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """One entry for each group and channel that moved."""
    keys = ["instrument", "group", "acquired", "channel"]
    for (*place, series), rows in table[table["moved"] != ""].groupby([*keys, "series"], sort=False):
        steps, days = (list(map(_change, rows[rows["moved"] == kind].itertuples())) for kind in ("step", "day"))
        parts = Message("batch_report-step", changes=steps), Message("batch_report-day", changes=days)
        description = "; ".join(str(part) for part in parts if part.values["changes"])
        quantities = dict(zip(rows["quantity"], rows["moved"], strict=True))
        yield dict(zip(keys, place, strict=True), series=int(series), description=description, quantities=quantities)


def _named(rows: pd.DataFrame) -> str:
    return some(list((rows["group"] + " (" + rows["channel"] + ")").unique()), _NAMED)


def notices(table: pd.DataFrame) -> Iterator[Notice]:
    if failed := list(table.loc[~table["passed"], "result"].unique()):
        yield Notice.of("diagnostics_failed-batch", results=some(failed, _NAMED))
    if undated := list(table.loc[table["acquired"] == "", "group"].unique()):
        yield Notice.of("no_date", groups=some(undated, _NAMED))
    if len(mixed := table[table["compensated"]]):
        yield Notice.of("compensated-batch", groups=_named(mixed))
    days = table[(table["quantity"] == "brightness") & table["series"].notna() & ~table["compensated"]]
    groups = days.groupby(["instrument", "channel"])["group"].transform("nunique")
    if len(apart := days[days["expected"].isna() & (groups > FEWEST)]):
        yield Notice.of("not_judged", fewest=FEWEST, groups=_named(apart))
