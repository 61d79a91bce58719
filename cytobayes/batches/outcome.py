"""What a batch returns."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

import pandas as pd

from cytobayes.errors import InputError, Notice
from cytobayes.io.codec import encode
from cytobayes.io.text import Printable, bullets
from cytobayes.messages import Message

TABLE, CHARTS = "table.csv", "charts.html"
_MOST = 15  # lines of one kind on a console


def _explained(refusal: str, warnings: Iterable[Notice]) -> str:
    said = (Message("batch_problem-warning", warning=notice.worded("batch")) for notice in dict.fromkeys(warnings))
    return " ".join([refusal, *map(str, said)])


@dataclass(frozen=True)
class Problem:
    """A file or a fit that gave no result. The message names it, the cause and the remedy."""

    message: str
    file: str | None = None
    instrument: str | None = None
    group: str | None = None
    channel: str | None = None
    unfinished: bool = False  # the fault is not in the data, so the next run tries again

    @classmethod
    def in_file(cls, path: Path | str, cause: Message, warnings: Iterable[Notice] = ()) -> Self:
        return cls(_explained(f"{path}: {cause}", warnings), str(path))

    @classmethod
    def refused(cls, error: InputError, path: Path | None = None, unfinished: bool = False) -> Self:
        return cls(
            _explained(error.worded("batch"), error.warnings), str(path) if path else None, unfinished=unfinished
        )

    def __str__(self) -> str:
        return f"{self.group}, {self.channel}: {self.message}" if self.channel else self.message


def _shortened(lines: Sequence[str]) -> list[str]:
    more = Message("batch_report-more", count=len(lines) - _MOST, page=CHARTS)
    return [*lines[:_MOST], str(more)] if len(lines) > _MOST else [*lines]


@dataclass(frozen=True, repr=False, eq=False)
class Batch(Printable):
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
        """The batch in the form of its JSON."""
        left_out = [Notice.of("left_out-batch", problem=line) for line in _shortened(list(map(str, self.problems)))]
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

    def text(self, warnings: bool = True) -> str:
        latest = sorted(self.moved, key=lambda move: move["acquired"], reverse=True)
        moves = [f"{m['acquired'][:10]}, {m['instrument']}, {m['channel']}: {m['description']}" for m in latest]
        counts = Message("batch_report-counts", fitted=self.fitted, reused=self.reused, problems=len(self.problems))
        no_move = Message("batch_report-too_short" if self.table["expected"].isna().all() else "batch_report-steady")
        if self.table["compensated"].any():
            no_move = Message("batch_report-compensated", others="" if self.table["compensated"].all() else no_move)
        ending = bullets("Moved, latest first", _shortened(moves)) or ["", str(no_move)]
        return "\n".join([str(counts), f"Table:   {self.out / TABLE}", f"Charts:  {self.out / CHARTS}", *ending])
