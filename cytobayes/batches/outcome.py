"""What a batch returns."""

import html
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from cytobayes.errors import Notice
from cytobayes.io.codec import encode
from cytobayes.io.text import bullets

TABLE, CHARTS = "table.csv", "charts.html"
_MOST = 15  # lines of one kind on a console


@dataclass(frozen=True)
class Problem:
    """A file or a fit that gave no result. The message names it, the cause and the remedy."""

    message: str
    file: str | None = None
    instrument: str | None = None
    group: str | None = None
    channel: str | None = None
    unfinished: bool = False  # the fault is not in the data, so the next run tries again

    def __str__(self) -> str:
        return f"{self.group}, {self.channel}: {self.message}" if self.channel else self.message


def _shortened(lines: Sequence[str]) -> list[str]:
    return [*lines[:_MOST], f"{len(lines) - _MOST} more are listed in {CHARTS}."] if len(lines) > _MOST else [*lines]


@dataclass(frozen=True, repr=False, eq=False)
class Batch:
    """A finished batch. `table` is the tidy table, and `print` gives the counts and the days that moved."""

    out: Path
    table: pd.DataFrame
    fitted: int  # results made by this run
    reused: int
    moved: Sequence[Mapping[str, Any]]
    problems: Sequence[Problem]
    notices: Sequence[Notice]

    @property
    def passed(self) -> bool:
        """Whether every fit met its diagnostics, and none is left to do. A refused file does not count against it."""
        return bool(self.table["passed"].all()) and not any(problem.unfinished for problem in self.problems)

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        left_out = [Notice("left_out", line) for line in _shortened([str(problem) for problem in self.problems])]
        fits = self.table[["instrument", "group", "channel", "result", "passed"]].drop_duplicates()
        return {
            "table": str(self.out / TABLE),
            "charts": str(self.out / CHARTS),
            "fitted": self.fitted,
            "reused": self.reused,
            "results": fits.to_dict("records"),
            "moved": list(self.moved),
            "problems": [asdict(problem) for problem in self.problems],
            "warnings": [encode(notice) for notice in (*left_out, *self.notices)],
        }

    def __repr__(self) -> str:
        latest = sorted(self.moved, key=lambda move: move["acquired"], reverse=True)
        moves = [f"{m['acquired'][:10]}, {m['instrument']}, {m['channel']}: {m['description']}" for m in latest]
        lines = [
            f"Results: {self.fitted} fitted, {self.reused} up to date. Files or fits left out: {len(self.problems)}.",
            f"Table:   {self.out / TABLE}",
            f"Charts:  {self.out / CHARTS}",
        ]
        if self.table["expected"].isna().all():
            return "\n".join([*lines, "", "No series has enough days yet to say whether one moved."])
        return "\n".join([*lines, *(bullets("Moved, latest first", _shortened(moves)) or ["", "No day moved."])])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"
