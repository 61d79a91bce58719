"""The columns of an event table, and what each may hold."""

from contextlib import suppress
from dataclasses import replace
from typing import Any, get_args

import numpy as np
import pandas as pd

from cytobayes.errors import InputError
from cytobayes.io.fcs.channels import unique
from cytobayes.io.size_limits import MAX_PEAKS, MAX_RUNS, check_limit
from cytobayes.io.tables.sheet import FIXED_COLUMNS, Sheet, find_column, find_signal, heading, is_number, no_signal
from cytobayes.messages import Message
from cytobayes.model.arrays import Floats, Mask
from cytobayes.model.peaks import Kind

_NOT_APPLICABLE = ("", "na", "n/a", "nan", "none", "null", "-", "-1", "-1.0")


def read_columns(sheet: Sheet, signal: str) -> dict[str, Any]:
    """The checked fields of an EventTable, from `channel` on."""
    at = _signal_place(sheet, signal)
    if sheet.cells.empty:
        raise InputError.of("no_events-below_header", sheet.source)
    fixed = {name: _only(sheet, name, find_column(sheet.names, name)) for name in FIXED_COLUMNS}
    # A template's column that was left empty is as good as absent.
    places = {name: place for name, place in fixed.items() if place is not None and not sheet.empty(place).all()}

    columns: dict[str, Any] = {"channel": sheet.names[at], "signal": sheet.numbers(at)}
    sheet.require(np.isfinite(columns["signal"]), at, Message("cell_expected-signal"))
    beads = np.ones(len(sheet.cells), bool)
    if "kind" in places:
        columns["kind"] = _kinds(sheet, places["kind"])
        beads = columns["kind"] == "beads"
    if "gain" in places:
        gain = columns["gain"] = sheet.numbers(places["gain"])
        sheet.require(np.isfinite(gain) & (gain > 0), places["gain"], Message("cell_expected-gain"))
    if "population" in places:
        columns["population"] = _populations(sheet, places["population"], beads)
    if "run" in places:
        runs = sheet.cells[places["run"]].nunique()
        check_limit(sheet.source, "runs", runs, MAX_RUNS, Message("limit_remedy-fewer_runs"))
        columns["run"] = sheet.texts(places["run"])
        sheet.require(columns["run"] != "", places["run"], Message("cell_expected-run"))
    return columns | {"others": _others(sheet, {at, *fixed.values()})}


def _only(sheet: Sheet, name: str, places: list[int]) -> int | None:
    if len(places) > 1:
        columns = " and ".join(str(place + 1) for place in places)
        raise InputError.of("repeated_column", sheet.source, columns=columns, name=name)
    return places[0] if places else None


def _signal_place(sheet: Sheet, name: str) -> int:
    place = _only(sheet, name, find_signal(sheet.names, name))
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
    sheet.require(np.isin(kinds, get_args(Kind))[codes], place, Message("cell_expected-kind"))
    return kinds[codes]


def _populations(sheet: Sheet, place: int, beads: Mask) -> Any:
    values = sheet.numbers(place)
    counted = (values >= 0) & (values < MAX_PEAKS) & (values == np.floor(values))
    good = counted.copy()
    if not good.all():
        good |= ~beads & np.isin(np.char.lower(sheet.texts(place)), _NOT_APPLICABLE)
    sheet.require(good, place, Message("cell_expected-population", highest=MAX_PEAKS - 1))
    return np.where(counted, values, -1).astype(np.int64)


def _others(sheet: Sheet, used: set[int | None]) -> dict[str, Floats]:
    others = {}
    for place, name in enumerate(unique(list(sheet.names))):
        if place in used or not sheet.names[place] or not is_number(sheet.cells[place].iloc[0]):
            continue
        with suppress(InputError):  # ambiguous numbers in a column that nobody asked for
            if np.isfinite(values := sheet.numbers(place)).all():
                others[name] = values
    return others
