"""A table's cells under their headings, whatever they were saved in."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from cytobayes.errors import InputError
from cytobayes.io.output import unguarded
from cytobayes.io.tables import numbers
from cytobayes.messages import Message
from cytobayes.model.arrays import Floats, Mask
from cytobayes.model.sameness import matching_channels

NUMBER_COLUMNS = ("gain", "population")
TEXT_COLUMNS = ("run", "kind")
FIXED_COLUMNS = NUMBER_COLUMNS + TEXT_COLUMNS
HEAD_ROWS = 500  # searched for the header
_LONGEST_TEXT = 255  # NumPy gives every cell the width of the longest


def heading(cell: Any) -> str:
    return "" if cell is None else _name(str(cell).strip().strip('"'))


def _name(text: str) -> str:
    """One spelling for names that look the same, so that a no-break space cannot split a run in two."""
    return unguarded(unicodedata.normalize("NFC", " ".join(text.replace("\u200b", "").split())))


def _parts(name: str) -> list[str]:
    """FlowJo exports a channel as "name :: label", and NumPy writes "# " before a header."""
    return name.removeprefix("# ").split(" :: ")


def find_column(names: Sequence[str], wanted: str) -> list[int]:
    """The places of the headings that are `wanted` (in lower case) or, failing any, that have it as a part."""
    whole = [at for at, name in enumerate(names) if name.casefold() == wanted]
    return whole or [at for at, name in enumerate(names) if wanted in _parts(name.casefold())]


def find_signal(names: Sequence[str], channel: str) -> list[int]:
    """The places of the headings that `channel` can mean, in any case. A heading's parts count as a channel's labels.

    `matching_channels` overlooks punctuation. So a number, or a row that was split at the wrong separator (",signal"),
    has to meet the rule of `find_column` as well.
    """
    channel, names = heading(channel).casefold(), [name.casefold() for name in names]
    labels = [(at, part) for at, name in enumerate(names) for part in _parts(name)]
    matches = matching_channels(channel, [names[at] for at, _ in labels], [part for _, part in labels])
    places = sorted({labels[match][0] for match in matches})
    doubtful = [at for at in places if is_number(names[at]) or re.search("[,;|]", names[at])]
    return [at for at in places if at not in doubtful or find_column([names[at]], channel)]


def is_number(cell: Any) -> bool:
    return bool(numbers.readings(cell)) if isinstance(cell, str) else isinstance(cell, Real)


@dataclass(frozen=True, order=True)
class Header:
    """A row that may be the header. Of two, the greater is the likelier: they compare by these fields in turn."""

    has_signal: bool  # without it, a header is good only for listing the columns that there are
    fixed_columns: int
    number_below_signal: bool
    headings: int
    row: int = field(compare=False)  # from 0
    names: list[str] = field(compare=False)
    signal: list[int] = field(compare=False)  # the places that fit it

    def places(self, columns: Sequence[str]) -> list[int]:
        return [place for column in columns for place in find_column(self.names, column)]


def find_header(rows: Sequence[Sequence[Any]], signal: str) -> Header:
    """The first of the rows that are most like a header. It has no names if no row is like one."""
    filled = [at for at, row in enumerate(rows) if any(heading(cell) for cell in row)]
    headers = []
    for at, below in zip(filled, [*(rows[at] for at in filled[1:]), ()], strict=False):
        names = [heading(cell) for cell in rows[at]]
        places = find_signal(names, signal)
        if places or (not any(map(is_number, names)) and any(map(is_number, below))):
            fixed = sum(name.casefold() in FIXED_COLUMNS for name in names) if places else 0
            has_number = any(is_number(below[place]) for place in places[:1] if place < len(below))
            headers.append(Header(bool(places), fixed, has_number, sum(map(bool, names)), at, names, places))
    return max(headers, default=Header(False, 0, False, 0, 0, [], []))


def no_signal(source: str, signal: str, names: Sequence[str]) -> InputError:
    columns = [name[:60] for name in names if name]
    return InputError.of("no_column" if columns else "no_header", source, signal=signal, columns=columns)


@dataclass(frozen=True)
class Sheet:
    """Columns are numbered as `names` are, and the index holds the row numbers that the user sees."""

    source: str
    names: Sequence[str]
    cells: pd.DataFrame
    delimiter: str = ""
    mark: str | None = None  # the decimal mark, where the table as a whole shows it

    def empty(self, column: int) -> Mask:
        cells = self.cells[column]
        missing = cells.isna().to_numpy()
        if cells.dtype.kind in "fiub":
            return missing
        codes, values = cells.factorize()
        return missing | np.array([isinstance(value, str) and not value.strip() for value in values] + [True])[codes]

    def texts(self, column: int) -> Any:
        codes, values = self.cells[column].factorize()
        # A spreadsheet turns the name 400 into the number 400.0.
        texts = [str(int(v)) if isinstance(v, float) and v.is_integer() else _name(str(v)) for v in values]
        for code in (code for code, text in enumerate(texts) if len(text) > _LONGEST_TEXT):
            self.require(codes != code, column, Message("cell_expected-short_name", longest=_LONGEST_TEXT))
        return np.array([*texts, ""])[codes]

    def numbers(self, column: int) -> Floats:
        """A column's numbers, with NaN for every cell that is not one."""
        cells = self.cells[column]
        if cells.dtype.kind in "fiu":
            return cells.to_numpy(dtype=float, na_value=np.nan, copy=True)
        values = cells.to_numpy(dtype=object)
        return numbers.parse(values, numbers.shown_mark(values) or self.mark or self._unshown_mark(column, values))

    def _unshown_mark(self, column: int, values: Any) -> str:
        doubtful = [at for at, cell in enumerate(values) if numbers.is_ambiguous(cell)]
        # Three decimals throughout are ordinary. Among whole numbers, or beside semicolons, they may be thousands.
        whole = any(isinstance(cell, str) and re.fullmatch(r"\s*-?\d{1,3}\s*", cell) for cell in values)
        if self.delimiter == "," or not (self.delimiter == ";" or whole):
            doubtful = [at for at in doubtful if "," in values[at]]
        if not doubtful:
            return "."
        cell = values[doubtful[0]].strip()
        small, large = sorted((numbers.parse([cell], mark)[0] for mark in ".,"), key=abs)
        place = {"row": int(self.cells.index[doubtful[0]]), "column": self.names[column]}
        raise InputError.of("ambiguous_number", self.source, **place, cell=cell, small=small, large=large)

    def require(self, good: Mask, column: int, expected: Message) -> None:
        """Refuse the first cell of a column that is not `good`."""
        if count := int(np.sum(~good)):
            at, key = int(np.argmin(good)), "bad_cell-several" if count > 1 else "bad_cell-one"
            place = {"row": int(self.cells.index[at]), "column": self.names[column]}
            text = str(self.cells[column].iloc[at])[:40]
            content = Message("cell_content-empty" if self.empty(column)[at] else "cell_content-text", text=text)
            raise InputError.of(key, self.source, **place, content=content, expected=expected, count=count)
