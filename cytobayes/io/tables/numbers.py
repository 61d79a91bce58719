"""Numbers as people write them: with a decimal point or comma, and with or without thousands separators."""

import re
from collections.abc import Iterable
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from cytobayes.model.arrays import Floats

_SPACES = " '\u2019\u00a0\u2009\u202f"  # can only separate thousands


def _pattern(mark: str, separator: str) -> re.Pattern[str]:
    # Groups of two are the Indian lakh and crore.
    grouped = rf"[1-9]\d{{0,2}}(?:[{separator}{_SPACES}]\d{{3}})+|[1-9]\d?(?:[{separator}]\d\d)+[{separator}]\d{{3}}"
    return re.compile(rf"[-+]?(?:(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = {".": str.maketrans("", "", "," + _SPACES), ",": str.maketrans(",", ".", "." + _SPACES)}
# The minus sign, and the full-width forms of East Asian keyboards.
_TO_ASCII = {0x2212: ord("-")} | {code + 0xFEE0: code for code in range(0x21, 0x7F)}


def _tidy(cell: str) -> str:
    # Spreadsheets keep a number as text with a leading apostrophe, or as ="1.5".
    return (cell if cell.isascii() else cell.translate(_TO_ASCII)).strip().removeprefix("=").strip("\"'")


def readings(cell: str) -> str:
    """The decimal marks under which a cell is a number: ".", ",", both or neither."""
    cell = _tidy(cell)
    return "".join(mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell))


def shown_mark(cells: Iterable[Any]) -> str | None:
    """The decimal mark of the first cell that can be read in only one way."""
    marked = (cell for cell in cells if isinstance(cell, str) and ("." in cell or "," in cell))
    return next((marks for marks in map(readings, marked) if len(marks) == 1), None)


def is_ambiguous(cell: Any) -> bool:
    """Whether a cell, such as 1,234, is one number under a decimal point and another under a decimal comma."""
    return isinstance(cell, str) and ("." in cell or "," in cell) and len(readings(cell)) == 2


def parse(cells: Iterable[Any], mark: str) -> Floats:
    """Each cell's number; NaN where it has none."""
    pattern, plain = _PATTERNS[mark], _PLAIN[mark]

    def one(cell: Any) -> float:
        if isinstance(cell, str):
            cell = _tidy(cell)
            return float(cell.translate(plain)) if pattern.fullmatch(cell) else np.nan
        try:
            return float(cell) if isinstance(cell, Real | Decimal) and not isinstance(cell, bool) else np.nan
        except OverflowError:  # a whole number of hundreds of digits
            return np.nan

    return np.fromiter(map(one, cells), float)
