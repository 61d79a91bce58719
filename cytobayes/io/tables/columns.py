"""The columns of an event table, and what each may hold."""

from dataclasses import replace
from typing import Any, get_args

import numpy as np
import pandas as pd

from cytobayes.errors import InputError
from cytobayes.io.fcs.channels import unique
from cytobayes.io.size_limits import MAX_PEAKS, MAX_RUNS, check_limit
from cytobayes.io.tables.sheet import NUMBER_COLUMNS, TEXT_COLUMNS, Sheet, find_column, heading, is_number, no_signal
from cytobayes.model.arrays import Floats, Mask
from cytobayes.model.peaks import Kind

_NOT_APPLICABLE = ("", "na", "n/a", "nan", "none", "null", "-", "-1", "-1.0")


def read_columns(sheet: Sheet, signal: str) -> dict[str, Any]:
    """The checked fields of an EventTable, from `channel` on."""
    at = _signal_place(sheet, signal)
    if sheet.cells.empty:
        raise InputError(sheet.source, "it has a header, but no events", "Export it again, with one event a row.")
    found = {name: _place(sheet, name) for name in NUMBER_COLUMNS + TEXT_COLUMNS}
    # A template's column that was left empty is as good as absent.
    places = {name: place for name, place in found.items() if place is not None and not sheet.empty(place).all()}

    columns: dict[str, Any] = {"channel": sheet.names[at], "signal": sheet.numbers(at)}
    sheet.require(np.isfinite(columns["signal"]), at, "a number")
    beads = np.ones(len(sheet.cells), bool)
    if "kind" in places:
        columns["kind"] = _kinds(sheet, places["kind"])
        beads = columns["kind"] == "beads"
    if "gain" in places:
        gain = columns["gain"] = sheet.numbers(places["gain"])
        sheet.require(np.isfinite(gain) & (gain > 0), places["gain"], "a positive number")
    if "population" in places:
        columns["population"] = _populations(sheet, places["population"], beads)
    if "run" in places:
        check_limit(sheet.source, "runs", sheet.cells[places["run"]].nunique(), MAX_RUNS, "Fit fewer runs at a time.")
        columns["run"] = sheet.texts(places["run"])
        sheet.require(columns["run"] != "", places["run"], "the name of a run")
    return columns | {"others": _others(sheet, {at, *found.values()})}


def _place(sheet: Sheet, name: str) -> int | None:
    found = find_column(sheet.names, name)
    if len(found) > 1:
        cause = f"columns {' and '.join(str(place + 1) for place in found)} are each called {name!r}"
        raise InputError(sheet.source, cause, "Rename or delete all but one.")
    return found[0] if found else None


def _signal_place(sheet: Sheet, name: str) -> int:
    place = _place(sheet, name)
    if place is None:
        raise no_signal(sheet.source, name, sheet.names)
    return place


def events_only(sheet: Sheet, channel: str) -> Sheet:
    """Drop a file's empty rows, its comments, and the repeats of the header that joining files leaves."""
    cells, signal = sheet.cells, _signal_place(sheet, channel)
    empty = np.array([sheet.empty(place) for place in cells])
    drop = np.logical_and.reduce(empty)
    if cells[signal].dtype.kind not in "fiu":
        name = sheet.names[signal]
        drop |= np.array([isinstance(c, str) and name[:1] in c and heading(c) == name for c in cells[signal]], bool)
    if cells[0].dtype.kind not in "fiu":
        alone = np.flatnonzero(empty[1:].all(axis=0) & ~drop)
        drop[alone] = [isinstance(cell, str) and cell.startswith("# ") for cell in cells[0].iloc[alone]]
    return replace(sheet, cells=cells[~drop]) if drop.any() else sheet


def _kinds(sheet: Sheet, place: int) -> Any:
    codes, stated = pd.factorize(sheet.texts(place))
    kinds = np.array(["beads" if kind.lower() in ("", "bead") else kind.lower() for kind in stated])
    sheet.require(np.isin(kinds, get_args(Kind))[codes], place, "beads, background or led")
    return kinds[codes]


def _populations(sheet: Sheet, place: int, beads: Mask) -> Any:
    values = sheet.numbers(place)
    counted = (values >= 0) & (values < MAX_PEAKS) & (values == np.floor(values))
    good = counted.copy()
    if not good.all():
        good |= ~beads & np.isin(np.char.lower(sheet.texts(place)), _NOT_APPLICABLE)
    sheet.require(good, place, f"a whole number from 0 (the blank) to {MAX_PEAKS - 1}")
    return np.where(counted, values, -1).astype(np.int64)


def _others(sheet: Sheet, used: set[int | None]) -> dict[str, Floats]:
    others = {}
    for place, name in enumerate(unique(list(sheet.names))):
        if place in used or not sheet.names[place] or not is_number(sheet.cells[place].iloc[0]):
            continue
        try:
            values = sheet.numbers(place)
        except InputError:  # ambiguous numbers in a column that nobody asked for
            continue
        if np.isfinite(values).all():
            others[name] = values
    return others
