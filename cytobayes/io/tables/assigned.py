"""A table of assigned values: a row for each peak and a column for each channel, or the other way round."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cytobayes.errors import InputError
from cytobayes.io.output import write_csv
from cytobayes.io.size_limits import MAX_PEAKS
from cytobayes.io.tables import numbers
from cytobayes.io.tables.grids import SPACES, Grid, read_grids
from cytobayes.io.tables.sheet import heading, is_number
from cytobayes.model.sameness import bare

# What follows a channel's name in the headings of the columns that go with its values.
_OWN, _SHARED, _INCLUDES = "relative SD", "shared relative SD", "includes autofluorescence"
_BRACKETS = re.compile(r"(.*\S)\s*[(\[]\s*([^()\[\]]*[^()\[\]\s])\s*[)\]]\W*")
_USUAL_UNIT = re.compile(r"(.*[^\s_,:/-])[\s_,:/-]+(ME[A-Z][A-Z\d]*|ERF|ABC)")
_OTHER_UNIT = re.compile(r".*%.*|[nuµμ]m|v|r?cv|r?sd|n|counts?|events|mfi|mean|median|no\.?|#", re.IGNORECASE)
_GAP = re.compile(r"[-\u2013\u2014]*|#?n[/.]?[ad]\.?|nan|none|null", re.IGNORECASE)
_BLANK = re.compile(
    r"(\w{0,6}\W*\d\W+)?\W*(blank|unstained|unlabell?ed|negative)( beads?| peak)?[\W\d]*", re.IGNORECASE
)
_NO_PEAK = re.compile(r"#\s.*|(total|sum|mean|average|laser|filter|excitation|emission)\b.*", re.IGNORECASE)
_PEAK_HEADING = re.compile(r"(peak|population|level|bead|channel|detector)s?(no|nr|number|id)?|no|nr|")
_PEAK_NUMBER = re.compile(r"[^\W\d]*[\s#_]*([0-9]{1,2})(\.0)?")


def meanings(title: str) -> list[tuple[str, str]]:
    """The channel and the unit that a heading may state, the likeliest first. The unit may be empty."""
    plain = title[:200].replace("\uff08", "(").replace("\uff09", ")")  # the brackets of East Asian keyboards
    parts = _BRACKETS.fullmatch(plain) or _USUAL_UNIT.fullmatch(plain)
    if parts and not _OTHER_UNIT.fullmatch(parts[2]):
        return [(title, ""), (parts[1], parts[2]), (parts[2], parts[1])]
    return [(title, "")]


def has_unit(title: str) -> bool:
    """Whether a heading has the form of a channel with its unit."""
    return len(both := meanings(title)) > 1 and not _PEAK_HEADING.fullmatch(bare(both[1][0]))


def _rises(values: Sequence[float | None]) -> bool:
    return all(low < high for low, high in pairwise(x for x in values if x is not None and not np.isnan(x)))


@dataclass(frozen=True)
class ValueTable:
    path: Path
    grid: Grid
    top: int  # the row of the headings
    titles: Sequence[str]
    wanted: Sequence[int]  # the columns of values

    def _texts(self, row: int) -> list[str]:
        return [heading(cell) for cell in self.grid.rows[row]]

    def _is_blank(self, row: int) -> bool:
        return any(map(_BLANK.fullmatch, self._texts(row)))

    @cached_property
    def _peak_rows(self) -> list[int]:
        """From the first row with a number to the last, less empty rows, notes and repeated headings."""
        rows = [
            row
            for row in range(self.top + 1, len(self.grid.rows))
            if (first := next(filter(None, self._texts(row)), "")) and not _NO_PEAK.fullmatch(first)
            if self._texts(row) != self._texts(self.top)
        ]

        def is_peak(row: int) -> bool:
            cells = [heading(self.grid.cell(row, column)) for column in self.wanted]
            # Dashes that run on under the other headings too are a rule, and no peak.
            dashes = [text for text in self._texts(row) if re.fullmatch("-+", text)]
            is_rule = len(dashes) > len(self.wanted) or any(len(text) > 2 for text in dashes)
            stated_gap = any(cells) and all(map(_GAP.fullmatch, cells)) and not is_rule
            numbered = _PEAK_NUMBER.fullmatch(next(filter(None, self._texts(row))))
            return bool(stated_gap or numbered or any(is_number(self.grid.cell(row, at)) for at in self.wanted))

        peaks = list(filter(is_peak, rows))
        return [row for row in rows if peaks and peaks[0] <= row <= peaks[-1] and not self._is_blank(row)]

    @cached_property
    def _order(self) -> list[int | None]:
        """The labelled peaks' rows. Where a column numbers them, that gives their order, and shows a missing one."""
        rows = self._peak_rows
        for at, title in sorted(enumerate(self.titles), key=lambda item: not item[1]):
            found = [_PEAK_NUMBER.fullmatch(heading(self.grid.cell(row, at))) for row in rows]
            by_number = {int(match[1]): row for match, row in zip(found, rows, strict=True) if match}
            numbered = rows and len(by_number) == len(rows) and max(by_number) <= MAX_PEAKS
            if numbered and at not in self.wanted and _PEAK_HEADING.fullmatch(bare(title)):
                return [by_number.get(number) for number in range(min(by_number), max(by_number) + 1)]
        return list(rows)

    def _cells(self, column: int) -> list[Any]:
        return [None if row is None else self.grid.cell(row, column) for row in self._order]

    @cached_property
    def _mark(self) -> str:
        """The decimal mark: as a cell shows it, or else the only one under which the values rise."""
        columns = [self._cells(column) for column in self.wanted]
        if shown := numbers.shown_mark(cell for cells in columns for cell in cells):
            return shown
        doubtful = [cell.strip() for cells in columns for cell in cells if numbers.is_ambiguous(cell)]
        if not doubtful:
            return "."

        def in_order(mark: str) -> int:
            parsed = [numbers.parse(cells, mark).tolist() for cells in columns]
            return sum(_rises(values) or _rises(values[::-1]) for values in parsed)

        if in_order(".") != in_order(","):
            return max(".,", key=in_order)
        if self.grid.delimiter == "," and not any("," in cell for cell in doubtful):
            return "."
        small, large = sorted(numbers.parse(doubtful[:1], mark)[0] for mark in ".,")
        raise InputError.of("ambiguous_number-assigned", self.path, cell=doubtful[0], small=small, large=large)

    def _numbers(self, column: int, mark: str) -> list[float | None]:
        cells = self._cells(column)
        values = numbers.parse(cells, mark)
        for row, cell, value in zip(self._order, cells, values, strict=True):
            if row is not None and not (0 <= value < np.inf or _GAP.fullmatch(heading(cell))):
                place = self.grid.place(row, column)
                raise InputError.of("bad_cell-assigned", self.path, **place, title=self.titles[column], text=cell)
        return [None if np.isnan(value) else float(value) for value in values]

    def _check_widths(self) -> None:
        """A number that was split at a separator, or a cell lost among spaces, would put values in other columns."""
        width = max(at for at, title in enumerate(self.titles) if title) + 1
        for row in self._peak_rows:
            cells = self.grid.rows[row]
            short = self.grid.delimiter == SPACES and any(self.grid.cell(row, at) is None for at in self.wanted)
            if short or (self.grid.delimiter and any(map(is_number, cells[width:]))):
                line = self.grid.place(row, self.wanted[-1])["row"]
                raise InputError.of("assigned_table-ragged", self.path, row=line)

    def _beside(self, name: str, what: str) -> int | None:
        return next((at for at, title in enumerate(self.titles) if bare(title) == bare(f"{name} {what}")), None)

    def is_empty(self, column: int) -> bool:
        return all(_GAP.fullmatch(heading(cell)) for cell in self._cells(column))

    def column(self, column: int, name: str) -> dict[str, Any]:
        """The values of the channel `name`, with any uncertainties beside them, as the keys of `[assigned]`."""
        self._check_widths()
        values = self._numbers(column, self._mark)
        step = 1 if _rises(values) else -1
        if not _rises(values[::step]) or not any(values) or 0 in values[::step][1:]:
            listed = [f"{value:.7g}" for value in values if value is not None]
            raise InputError.of("assigned_table-order", self.path, title=self.titles[column], values=listed)
        # A first value of 0 marks the blank, whatever the table gives for it.
        below = range(self.top + 1, len(self.grid.rows))
        blank = [0.0] if any(map(self._is_blank, below)) and values[::step][0] != 0 else []
        keys: dict[str, Any] = {"values": [*blank, *values[::step]]}

        def fractions(at: int) -> list[float | None]:
            return self._numbers(at, numbers.shown_mark(self._cells(at)) or self._mark)

        if (at := self._beside(name, _OWN)) is not None:
            keys["uncertainty"] = [*blank, *fractions(at)[::step]]
        if (at := self._beside(name, _SHARED)) is not None:
            keys["shared_uncertainty"] = max(filter(None, fractions(at)), default=0.0)
        if (at := self._beside(name, _INCLUDES)) is not None:
            keys["includes_autofluorescence"] = next(filter(None, map(heading, self._cells(at))), True)
        return keys


def _titles(grid: Grid, top: int) -> list[str]:
    """The headings, each with any unit that stands in a row of its own below."""
    titles = [heading(cell) for cell in grid.rows[top]]
    below = [heading(grid.cell(top + 1, at)) for at in range(len(titles))] if top + 1 < len(grid.rows) else []
    if not below or any(is_number(text) or _BLANK.fullmatch(text) or _PEAK_NUMBER.fullmatch(text) for text in below):
        return titles
    units = ["" if _GAP.fullmatch(text) else text.strip("()[]") for text in below]
    return [
        f"{title} ({unit})" if title and unit and not has_unit(title) else title
        for title, unit in zip(titles, units, strict=True)
    ]


def read_values(path: Path, is_channel: Callable[[str], bool]) -> ValueTable:
    """The reading of the file with the most headings that name a channel and have numbers below them.

    Failing any, it is one whose headings have units, so that a refusal can list them.
    """
    is_channel, readings = cache(is_channel), []
    for grid in read_grids(path):
        last = {at: row for row, cells in enumerate(grid.rows) for at, cell in enumerate(cells) if is_number(cell)}
        for top in range(max(last.values(), default=0)):
            titles = _titles(grid, top)
            named = [at for at, title in enumerate(titles) if title and not is_number(title)]
            filled = [at for at in named if last.get(at, 0) > top and not re.search("[;|\t]|^,|,$", titles[at])]
            known = [at for at in filled if is_channel(titles[at])]
            with_unit = [at for at in filled if has_unit(titles[at])]
            if known or with_unit:
                merit = len(known), len(with_unit), sum(map(bool, titles)) if grid.delimiter != SPACES else 0
                readings.append((merit, ValueTable(path, grid, top, titles, sorted({*known, *with_unit}))))
    if not readings:
        raise InputError.of("assigned_table-no_header", path)
    merit, table = max(readings, key=lambda reading: reading[0])
    sheets = list(dict.fromkeys(other.grid.sheet for its, other in readings if its[0]))
    if merit[0] and len(sheets) > 1:
        raise InputError.of("several_worksheets-assigned", path, titles=sheets)
    return table


def write_values(path: Path, columns: Mapping[str, Mapping[str, Any]]) -> None:
    """Write each channel's keys of `[assigned]` as CSV, from which `read_values` gives them back."""
    values, beside = {}, {}
    for name, keys in columns.items():
        count = len(keys["values"])
        values[f"{name} ({keys['unit']})"] = pd.Series(keys["values"], dtype=float)
        beside[f"{name} {_OWN}"] = pd.Series(keys["uncertainty"], dtype=float)
        beside[f"{name} {_SHARED}"] = pd.Series([keys["shared_uncertainty"]] * count, dtype=float)
        if not keys["includes_autofluorescence"]:
            beside[f"{name} {_INCLUDES}"] = pd.Series(["no"] * count)
    frame = pd.DataFrame(values | beside)
    frame.insert(0, "Peak", range(1, len(frame) + 1))
    write_csv(frame, path)
