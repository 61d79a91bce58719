"""A small table's cells under each reading that its file allows, for a reader that knows which headings to seek."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

from cytobayes.errors import InputError
from cytobayes.io.size_limits import MAX_CHANNELS, MAX_CONFIG_BYTES, MAX_XLSX_BYTES, check_limit
from cytobayes.io.source import decode, read_bytes
from cytobayes.io.tables.delimited import DELIMITERS, split_line
from cytobayes.io.tables.events import OLD_OFFICE, ZIP
from cytobayes.io.tables.sheet import HEAD_ROWS

SPACES = " "
# Text that was copied from a PDF has only spaces between its cells. A unit in brackets stays with its name.
_WORD = re.compile(r"\S+(?: #| ?[(\[][^)\]]*[)\]])?")


@dataclass(frozen=True)
class Grid:
    rows: list[list[Any]]
    delimiter: str = ""
    sheet: str = ""  # the worksheet's title
    transposed: bool = False

    def cell(self, row: int, column: int) -> Any:
        return self.rows[row][column] if column < len(self.rows[row]) else None

    def place(self, row: int, column: int) -> dict[str, int]:
        """Where the user sees that cell."""
        row, column = (column, row) if self.transposed else (row, column)
        return {"row": row + 1, "column": column + 1}


def _of_text(text: str) -> Iterator[Grid]:
    lines = text.split("\n")[:HEAD_ROWS]
    for mark in DELIMITERS:
        yield Grid([split_line(line, mark)[:MAX_CHANNELS] for line in lines], mark)
        with suppress(csv.Error):  # a heading in quotes may hold a line break
            rows = csv.reader(io.StringIO(text), delimiter=mark, skipinitialspace=True)
            yield Grid([row[:MAX_CHANNELS] for row in islice(rows, HEAD_ROWS)], mark)
    if not re.search("[\t;|]", text):
        yield Grid([re.split(r"\s{2,}", line.strip())[:MAX_CHANNELS] for line in lines], SPACES)
        yield Grid([_WORD.findall(line[:10_000])[:MAX_CHANNELS] for line in lines], SPACES)


def _of_workbook(raw: bytes, path: Path) -> list[Grid]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        check_limit(path, "bytes once unpacked", unpacked, MAX_XLSX_BYTES)
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which do not matter here
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True, keep_links=False)
            grids = []
            for page in (page for page in book.worksheets if page.sheet_state == "visible"):
                page.reset_dimensions()  # some writers state them wrongly
                rows = islice(page.iter_rows(values_only=True), HEAD_ROWS)
                grids.append(Grid([list(row[:MAX_CHANNELS]) for row in rows], sheet=page.title))
            return grids
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib, the XML parser and openpyxl each have errors of their own
        raise InputError.of("unreadable_table-workbook", path, detail=str(error)[:100]) from None


def read_grids(path: Path) -> list[Grid]:
    """The first rows of each worksheet, or of the text under each delimiter: as they stand, and then transposed."""
    raw = read_bytes(path, MAX_CONFIG_BYTES)
    if raw.startswith(OLD_OFFICE):
        raise InputError.of("unreadable_table-old_excel", path)
    grids = _of_workbook(raw, path) if raw.startswith(ZIP) else list(_of_text(decode(raw, path)))
    return [*grids, *(replace(x, rows=list(map(list, zip_longest(*x.rows))), transposed=True) for x in grids)]
