"""Cells from text with commas, semicolons or tabs between them."""

import csv
import io
import re
import warnings
from itertools import islice

import pandas as pd

from cytobayes.errors import InputError
from cytobayes.io.size_limits import MAX_CHANNELS, MAX_TABLE_CELLS, check_limit
from cytobayes.io.tables import numbers
from cytobayes.io.tables.sheet import HEAD_ROWS, NUMBER_COLUMNS, TEXT_COLUMNS, Sheet, find_header, no_signal

# On a tie the first wins, so a table of one column keeps its commas inside the numbers.
DELIMITERS = "\t;,|"
_HEAD_CHARACTERS = 2**20
# Before 3.1, pandas may get a float's last digit wrong unless it is asked not to.
_EXACT = {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}


def split_line(line: str, delimiter: str) -> list[str]:
    # Line by line, so that a stray quote in a title cannot swallow the header.
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def read_delimited(text: str, source: str, signal: str) -> Sheet:
    head = text if len(text) <= _HEAD_CHARACTERS else text[: text.rfind("\n", 0, _HEAD_CHARACTERS) + 1]
    lines = list(islice(io.StringIO(head, newline="\n"), HEAD_ROWS))
    readings = {mark: [split_line(line, mark) for line in lines] for mark in DELIMITERS}
    headers = {mark: find_header(rows, signal) for mark, rows in readings.items()}
    delimiter, header = max(headers.items(), key=lambda item: item[1])
    at, names, sample = header.row, header.names, readings[delimiter][header.row + 1 :]
    if not header.has_signal:
        raise no_signal(source, signal, names)
    wanted, textual = header.signal + header.places(NUMBER_COLUMNS), header.places(TEXT_COLUMNS)

    body = text[sum(map(len, lines[: at + 1])) :].encode(errors="replace")
    width = max(map(len, [names, *sample]))
    check_limit(source, "columns", width, MAX_CHANNELS)
    check_limit(source, "cells", width * body.count(b"\n"), MAX_TABLE_CELLS)
    mark = _sample_mark(sample, wanted, textual)
    # Until the decimal mark is known, pandas must not convert anything: it would read 1.234 without a doubt.
    trusted = mark or ("." if delimiter == "," else None)
    as_text = range(width + 1) if trusted in (None, delimiter) else textual
    cells = _cells(body, source, delimiter, trusted if trusted != delimiter else None, width + 1, list(as_text), at + 1)
    if mark is None:
        unread = [cells[place].to_numpy(dtype=object) for place in wanted if cells[place].dtype.kind not in "fiu"]
        mark = next(filter(None, map(numbers.shown_mark, unread)), None)

    sheet = Sheet(source, names, cells, delimiter, mark)
    for place in range(len(names), width + 1):
        if not (empty := sheet.empty(place)).all():
            raise InputError.of("surplus_cells-counted", source, row=int(cells.index[empty.argmin()]), count=len(names))
    return Sheet(source, names, cells.iloc[:, : len(names)], delimiter, mark)


def _sample_mark(sample: list[list[str]], wanted: list[int], textual: list[int]) -> str | None:
    """The decimal mark that the first rows show: in the columns that are used, or else in any other of numbers."""
    columns: dict[int, list[str]] = {place: [] for place in wanted}
    for row in sample:
        for place, cell in enumerate(row):
            if cell.strip() and place not in textual:
                columns.setdefault(place, []).append(cell)
    numeric = (cells for place, cells in columns.items() if place in wanted or all(map(numbers.readings, cells)))
    return next(filter(None, map(numbers.shown_mark, numeric)), None)


def _cells(
    body: bytes, source: str, delimiter: str, mark: str | None, width: int, as_text: list[int], above: int
) -> pd.DataFrame:
    """The rows below the header, of which there are `above` lines, counting it."""
    try:
        # An empty first row of the full width makes pandas pad shorter rows, and refuse longer ones.
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            cells = pd.read_csv(
                io.BytesIO(delimiter.encode() * (width - 1) + b"\n" + body),
                sep=delimiter,
                header=None,
                decimal=mark or ".",
                dtype=dict.fromkeys(as_text, object),
                keep_default_na=False,
                na_values=[""],
                skip_blank_lines=False,
                skipinitialspace=True,
                **_EXACT,
            )
    except (pd.errors.ParserError, OverflowError) as error:
        if surplus := re.search(r"fields in line (\d+)", str(error)):
            raise InputError.of("surplus_cells", source, row=int(surplus[1]) + above - 1) from None
        if unclosed := re.search(r"string starting at row (\d+)", str(error)):
            raise InputError.of("unclosed_quote", source, row=int(unclosed[1]) + above) from None
        raise InputError.of("unreadable_table-text", source, detail=str(error)) from None
    cells.index += above
    return cells.iloc[1:]
