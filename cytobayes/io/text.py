"""Figures and tables as plain text, for the terminal and the reports alike."""

import html
import math
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from cytobayes.model.intervals import Estimate, Range

WIDTH = 110


@dataclass(frozen=True)
class Column:
    name: str
    width: float = 1.0  # relative, in a report
    kind: Literal["number", "text", "code"] = "number"


@dataclass(frozen=True)
class Table:
    columns: Sequence[Column]
    rows: Sequence[Sequence[str]]
    note: str = ""

    def lines(self) -> list[str]:
        return [*aligned([[column.name for column in self.columns], *self.rows]), *wrapped(self.note)]


class Printable(ABC):
    """An answer that prints as its `text`, in a terminal or a notebook."""

    @abstractmethod
    def text(self, warnings: bool = True) -> str:
        """What the command prints."""

    @abstractmethod
    def summary(self) -> dict[str, Any]:
        """The command's JSON."""

    def __repr__(self) -> str:
        return self.text()

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.text())}</pre>"


def rounded(value: float | None, uncertainty: float | None = None) -> str:
    """To the second significant figure of the uncertainty, or to four figures of its own."""
    if value is None:
        return "-"
    step = uncertainty or abs(value) / 100
    if not step:
        return "0"
    places = 1 - math.floor(math.log10(float(f"{step:.2g}")))
    value = round(value, places) + 0.0
    if value and (places > 7 or abs(value) >= 1e9):
        return f"{value:.{max(places + math.floor(math.log10(abs(value))), 0)}e}"
    return f"{value:.{max(places, 0)}f}" if value or places <= 7 else "0"


def span(figure: Estimate | Range) -> str:
    """The 95 % interval, or the range."""
    low, high = figure.lower, figure.upper
    if low == math.inf:
        return "never reached"
    if low == -math.inf:
        return "any" if high == math.inf else f"below {high:.4g}"
    if isinstance(figure, Estimate):
        return f"{rounded(low, figure.sd)} to {rounded(high, figure.sd)}" if figure.sd else ""
    if high < math.inf:
        return f"{rounded(low, min(high - low, abs(low)))} to {rounded(high, high - low)}"
    if low > 0 and low == round(low):  # the last calibrated setting, which is exact
        return f"above {low:.0f}"
    return f"above {rounded(low, abs(low))}" if low else "any"


def value(figure: Estimate | Range, unit: str = "") -> str:
    """An estimate with its standard uncertainty, or the range where the data give no more."""
    if isinstance(figure, Range):
        text = "not determined" if span(figure) == "any" else span(figure)
    else:
        sd = figure.sd
        text = f"{rounded(figure.mean, sd)} ± {rounded(sd, sd)}" if sd else f"{figure.mean:.6g}"
    return f"{text} {unit}" if unit and text[-1].isdigit() else text


def _in_ascii(text: str) -> str:
    """For consoles that have no more."""
    return text.replace("±", "+/-").replace("²", "^2")


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    rows = [list(map(_in_ascii, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in rows]


def wrapped(text: str, first: str = "", rest: str = "") -> list[str]:
    """`first` and `rest` begin the first line and the others."""
    wrapper = textwrap.TextWrapper(WIDTH, first, rest, break_long_words=False, break_on_hyphens=False)
    return wrapper.wrap(_in_ascii(text))


def bullets(title: str, items: Sequence[str]) -> list[str]:
    return ["", title, *(line for item in items for line in wrapped(item, "- ", "  "))] if items else []
