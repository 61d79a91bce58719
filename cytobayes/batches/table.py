"""The tidy table: every reading, with its series and whether it moved."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from cytobayes.batches.change_detection import FEWEST, judge
from cytobayes.batches.readings import Row
from cytobayes.batches.schema import BatchConfig
from cytobayes.errors import Notice

COLUMNS = (
    *("instrument", "group", "acquired", "channel", "setting", "quantity", "unit", "status"),
    *("mean", "sd", "median", "lower", "upper", "peaks", "peak", "series"),
    *("expected", "control_lower", "control_upper", "moved", "change", "change_percent"),
    *("passed", "warnings", "result"),
)
_FIGURES = ("setting", "mean", "sd", "median", "lower", "upper")
_KNEE = 4  # standard errors
# The least drift of each quantity, in units of the gain's: c0 goes as its square, and c2 follows the flow and the gate.
_DRIFTS = {"brightness": 1, "c0": 3, "c1": 3, "c2": 5, "detection_limit": 2}


def _series(charted: pd.DataFrame, config: BatchConfig) -> pd.Series:
    """Numbered from 1 for each instrument and channel. A setting that comes back rejoins its series."""
    place = charted[["instrument", "channel"]]
    keys = charted[["peaks", "blank", "peak", "yardstick"]].assign(
        period=np.searchsorted(sorted(map(str, config.restart)), charted["acquired"].str[:10].tolist(), "right"),
        setting=0.0 if config.across_settings else charted["setting"].fillna(0.0).map(lambda v: float(f"{v:.5g}")),
        amplifier=0.0 if config.across_settings else charted["amplifier"].fillna(1.0),
    )
    # Runs at several gains may state no setting, or the same one: they are then known by their order.
    within = [charted["result"], keys["setting"], keys["amplifier"]]
    keys["rank"] = charted["rank"].groupby(within).rank(method="dense")
    number = keys.groupby([*(place[name] for name in place), *keys], sort=False).ngroup()
    return number.groupby([place[name] for name in place]).rank(method="dense")


def _judged(points: pd.DataFrame, least_drift: float) -> pd.DataFrame:
    """On a scale that is logarithmic, except within a few standard errors of zero."""
    centres, errors = points["centre"].to_numpy(float), points["error"].to_numpy(float)
    knee = _KNEE * np.median(errors)
    verdict = judge(np.arcsinh(centres / knee), errors / np.hypot(knee, centres), least_drift)
    expected, lower, upper = (knee * np.sinh(verdict.level + side * verdict.limit) for side in (0, -1, 1))
    if points["quantity"].iloc[0] not in ("c0", "c1"):
        lower = np.maximum(lower, 0)
    before, after = np.where(verdict.step, [np.roll(expected, 1), expected], [expected, centres])
    columns = {
        "expected": expected,
        "control_lower": lower,
        "control_upper": upper,
        "moved": np.select([verdict.step, verdict.single], ["step", "day"], ""),
        "change": np.where(verdict.step | verdict.single, after - before, np.nan),
        "change_percent": 100
        * (after / np.where((verdict.step | verdict.single) & (before > knee), before, np.nan) - 1),
    }
    return pd.DataFrame(columns, index=points.index)


def _change(row: Any) -> str:
    size = f"{row.change:+.3g}" if np.isnan(row.change_percent) else f"{row.change_percent:+.1f} %"
    return f"{row.quantity.replace('_', ' ')} {size}"


def tabulate(rows: Iterable[Row], config: BatchConfig) -> pd.DataFrame:
    """`rows` come in order of instrument and date."""
    table = pd.DataFrame(list(rows)).reindex(
        columns=[*COLUMNS, "amplifier", "blank", "yardstick", "rank", "centre", "error"]
    )
    table = table.astype(dict.fromkeys(_FIGURES, float) | {"passed": bool}).assign(moved="")
    charted = table[table["peak"].notna() & (table["acquired"] != "") & table["passed"]]
    if len(charted):
        table["series"] = _series(charted, config)
    known = table[table["series"].notna() & table["error"].notna()]
    verdicts = [
        _judged(points, config.drift * _DRIFTS[points["quantity"].iloc[0]])
        for _, points in known.groupby(["instrument", "channel", "series", "quantity"])
        if len(points) >= FEWEST
    ]
    if verdicts:
        judged = pd.concat(verdicts)
        for name in judged:
            table.loc[judged.index, name] = judged[name]
    return table[list(COLUMNS)].astype(dict.fromkeys(("peaks", "peak", "series"), "Int64"))


def moves(table: pd.DataFrame) -> list[dict[str, Any]]:
    """One entry for each group and channel that moved."""
    found = []
    keys = ["instrument", "group", "acquired", "channel"]
    for place, rows in table[table["moved"] != ""].groupby([*keys, "series"], sort=False):
        kinds = {"step": "from this day on", "day": "on this day"}
        parts = [
            ", ".join(map(_change, some.itertuples())) + f" {words}"
            for kind, words in kinds.items()
            if len(some := rows[rows["moved"] == kind])
        ]
        found.append(
            dict(zip(keys, place, strict=False))
            | {"series": int(place[-1]), "description": "; ".join(parts)}
            | {"quantities": dict(zip(rows["quantity"], rows["moved"], strict=True))}
        )
    return found


def _some(names: Iterable[str]) -> str:
    names = list(dict.fromkeys(names))
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")


def notices(table: pd.DataFrame) -> list[Notice]:
    found = []
    if len(failed := table[~table["passed"]]):
        message = f"These fits failed their diagnostics, and are not charted: {_some(failed['result'])}."
        found.append(Notice("diagnostics_failed", f"{message} `cytobayes summary` on each says why."))
    if len(undated := table[table["acquired"] == ""]):
        message = f"These groups state no date that can be read, and are not charted: {_some(undated['group'])}."
        found.append(Notice("no_date", f"{message} Put it in the name of the file or its folder, as in 2026-03-31."))
    days = table[(table["quantity"] == "brightness") & table["series"].notna()]
    groups = days.groupby(["instrument", "channel"])["group"].transform("nunique")
    if len(apart := days[days["expected"].isna() & (groups > FEWEST)]):
        names = _some(apart["group"] + " (" + apart["channel"] + ")")
        message = (
            f"These groups are not judged, since fewer than {FEWEST} share their setting, their peaks and their "
            f"period between restarts: {names}. If the instrument adjusts its own settings, set across_settings = true."
        )
        found.append(Notice("not_judged", message))
    return found
