"""Figures as only a report prints them."""

import math
from collections.abc import Sequence

from cytobayes.inference.status import Quantity, monte_carlo_error
from cytobayes.io.text import Column, Table, rounded, span, value
from cytobayes.model.arrays import Floats
from cytobayes.model.intervals import Estimate, Range

_LEAST_SHARE = 0.1  # per cent
_COLUMNS = (
    Column("Quantity", 3.2, "text"),
    Column("Estimate", 1.1),
    Column("Standard uncertainty", 1.25),
    Column("95 % interval, or range", 2.2),
    Column("Monte Carlo error", 1.2),
    Column("Unit", 0.9, "text"),
    Column("Status", 1.25, "text"),
)


def share(figure: Estimate | Range, unit: str = "") -> str:
    """A percentage, without digits that are of no use to anyone."""
    low, high = figure.lower, figure.upper
    if high < _LEAST_SHARE:
        text = f"< {_LEAST_SHARE}" if high else "0"
    elif low > 100 - _LEAST_SHARE:
        text = f"> {100 - _LEAST_SHARE}"
    elif isinstance(figure, Range):
        places = 0 if high - low > 5 else 1
        limits = math.floor(max(low, 0) * 10**places), math.ceil(min(high, 100) * 10**places)
        text = " to ".join(f"{limit / 10**places:.{places}f}" for limit in limits)
    else:
        text = value(figure)
    return f"{text} {unit}".strip()


def estimate_cells(figure: Estimate | Range, draws: Floats) -> tuple[str, str, str, str]:
    """The estimate, its standard uncertainty, its interval or range, and its Monte Carlo error."""
    if isinstance(figure, Range):
        return "", "", span(figure), ""
    if not figure.sd:
        return value(figure), "", "", ""
    error = monte_carlo_error(draws)
    shown = rounded(error, error) if math.isfinite(error) else ""
    return rounded(figure.mean, figure.sd), rounded(figure.sd, figure.sd), span(figure), shown


def estimates(entries: Sequence[tuple[str, Quantity, str]], note: str = "") -> Table:
    """The table of the GUM, from (name, quantity, unit)."""
    rows = [(name, *estimate_cells(one.figure, one.draws), unit, str(one.status)) for name, one, unit in entries]
    return Table(_COLUMNS, rows, note)


def error_sizes(entries: Sequence[tuple[str, Floats, str, bool]]) -> Table:
    """The same in per cent, from (name, draws of a fraction, unit, whether it was fitted)."""
    rows = [
        (name, *estimate_cells(Estimate.of(100 * draws), 100 * draws), unit, "fitted" if fitted else "assumed")
        for name, draws, unit, fitted in entries
    ]
    return Table(_COLUMNS, rows)


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]
