"""Cells from an xlsx workbook."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

import pandas as pd

from cytobayes.errors import InputError
from cytobayes.io.size_limits import MAX_CHANNELS, MAX_TABLE_CELLS, MAX_XLSX_BYTES, check_limit
from cytobayes.io.tables.sheet import HEAD_ROWS, Sheet, find_column, find_header, heading, no_signal

_EXCEL_ROWS = 2**20


def read_workbook(raw: bytes, source: str, signal: str) -> Sheet:
    """The one visible worksheet that has the signal column."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            # zipfile never unpacks more than a member's stated size.
            unpacked = sum(member.file_size for member in archive.infolist())
        check_limit(source, "bytes once unpacked", unpacked, MAX_XLSX_BYTES, "Save it as CSV.")
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which do not matter here
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True, keep_links=False)
            return _choose([page for page in book.worksheets if page.sheet_state == "visible"], source, signal)
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib, the XML parser and openpyxl each have errors of their own
        cause = f"it is not a readable xlsx workbook ({str(error)[:100]})"
        raise InputError(source, cause, "Save it again as xlsx or CSV.") from None


def _choose(pages: list[Any], source: str, signal: str) -> Sheet:
    found, other_names = {}, []
    for page in pages:
        page.reset_dimensions()  # some writers state them wrongly, and rows would be lost
        rows = page.iter_rows(values_only=True)
        head = list(islice(rows, HEAD_ROWS))
        if header := find_header(head, signal):
            (_, *rank), at = header
            names = [heading(cell) for cell in head[at]]
            if find_column(names, signal):
                found[page.title] = names, chain(head[at + 1 :], rows), at + 2, any(rank[:2])
            other_names += names
    # A page of notes may mention the signal with no events below it.
    found = {title: entry for title, entry in found.items() if entry[-1]} or found
    if not found:
        raise no_signal(source, signal, other_names)
    if len(found) > 1:
        cause = f"several worksheets have a column {signal!r}: {', '.join(found)}"
        raise InputError(source, cause, "Join them in one with a run column, or save each as its own file.")
    names, body, first, _ = found.popitem()[1]
    return _sheet(source, names, body, first)


def _sheet(source: str, names: list[str], body: Iterator[tuple[Any, ...]], first: int) -> Sheet:
    while not names[-1]:
        names.pop()
    check_limit(source, "columns", len(names), MAX_CHANNELS)
    rows, seen = {}, 0
    for number, row in enumerate(body, first):
        check_limit(source, "rows or more", number, _EXCEL_ROWS, "Save it as CSV.")
        seen += max(len(row), len(names))
        check_limit(source, "cells or more", seen, MAX_TABLE_CELLS)
        if any(cell is not None for cell in row[: len(names)]):
            rows[number] = row[: len(names)] + (None,) * (len(names) - len(row))
    cells = pd.DataFrame(list(rows.values()), index=list(rows), columns=range(len(names)), dtype=object)
    return Sheet(source, names, cells)
