"""Figures and tables as plain text."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

WIDTH = 110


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


def interval(row: Mapping[str, Any]) -> str:
    return f"{rounded(row['lower'], row['sd'])} to {rounded(row['upper'], row['sd'])}"


def figure(row: Mapping[str, Any]) -> tuple[str, str]:
    """A value with its standard uncertainty, and its interval. What the data do not determine has a range alone."""
    if "range" in row:
        low, high = row["range"]["lower"], row["range"]["upper"]
        if high is None:
            return "", f"above {rounded(low, low)}" if low else "any"
        return "", f"{rounded(low, min(high - low, abs(low)))} to {rounded(high, high - low)}"
    if not row["sd"]:
        return f"{row['mean']:.6g}", ""
    return f"{rounded(row['mean'], row['sd'])} +/- {rounded(row['sd'], row['sd'])}", interval(row)


def columns(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in rows]


def bullets(title: str, items: Sequence[str]) -> list[str]:
    wrapped = [
        textwrap.fill(item, WIDTH, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False)
        for item in items
    ]
    return ["", title, *wrapped] if items else []
