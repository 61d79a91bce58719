"""What a user can say about how peaks are found, and how finding them fails."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

from cytobayes.errors import InputError
from cytobayes.model.peaks import PeakSet


@dataclass(frozen=True)
class PeakOptions:
    peaks: int | None = None  # counts the blank
    blank: bool | None = None  # None decides from the data
    strict: bool = False  # plain means and variances for labelled tables
    gate: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # in place of the automatic gate
    time: tuple[float, float] | None = None  # seconds


class PeakError(InputError):
    """The events gave no usable set of peaks."""

    peak_set: PeakSet  # what there was, so that it can be drawn

    def showing(self, peak_set: PeakSet) -> Self:
        self.peak_set = peak_set
        return self
