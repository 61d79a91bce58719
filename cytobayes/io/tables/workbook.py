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
from cytobayes.io.tables.sheet import HEAD_ROWS, Sheet, find_header, no_signal
from cytobayes.messages import Message

_EXCEL_ROWS = 2**20


def read_workbook(raw: bytes, source: str, signal: str) -> Sheet:
    """The one visible worksheet that has the signal column."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            # zipfile never unpacks more than a member's stated size.
            unpacked = sum(member.file_size for member in archive.infolist())
        check_limit(source, "bytes once unpacked", unpacked, MAX_XLSX_BYTES, Message("limit_remedy-csv"))
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which do not matter here
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True, keep_links=False)
            return _choose([page for page in book.worksheets if page.sheet_state == "visible"], source, signal)
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib, the XML parser and openpyxl each have errors of their own
        raise InputError.of("unreadable_table-workbook", source, detail=str(error)[:100]) from None


def _choose(pages: list[Any], source: str, signal: str) -> Sheet:
    headers, bodies = {}, {}
    for page in pages:
        page.reset_dimensions()  # some writers state them wrongly, and rows would be lost
        rows = page.iter_rows(values_only=True)
        head = list(islice(rows, HEAD_ROWS))
        headers[page.title] = header = find_header(head, signal)
        bodies[page.title] = chain(head[header.row + 1 :], rows)
    titles = [title for title, header in headers.items() if header.has_signal]
    # A page of notes may mention the signal with no events below it.
    titles = [title for title in titles if headers[title].fixed_columns or headers[title].number_below_signal] or titles
    if not titles:
        raise no_signal(source, signal, [name for header in headers.values() for name in header.names])
    if len(titles) > 1:
        raise InputError.of("several_worksheets", source, signal=signal, titles=titles)
    return _sheet(source, headers[titles[0]].names, bodies[titles[0]], headers[titles[0]].row + 2)


def _sheet(source: str, names: list[str], body: Iterator[tuple[Any, ...]], first: int) -> Sheet:
    while not names[-1]:
        names.pop()
    check_limit(source, "columns", len(names), MAX_CHANNELS)
    rows, seen = {}, 0
    for number, row in enumerate(body, first):
        check_limit(source, "rows or more", number, _EXCEL_ROWS, Message("limit_remedy-csv"))
        seen += max(len(row), len(names))
        check_limit(source, "cells or more", seen, MAX_TABLE_CELLS)
        if any(cell is not None for cell in row[: len(names)]):
            rows[number] = row[: len(names)] + (None,) * (len(names) - len(row))
    cells = pd.DataFrame(list(rows.values()), index=list(rows), columns=range(len(names)), dtype=object)
    return Sheet(source, names, cells)
