"""The data sets of one file, and what a later one may take from the first."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, cast

from cytobayes.io.fcs.text import SIGNATURE, Head, Keywords, read_head, whole

_OF_THE_RUN = ("$CYT", "$CYTSN", "$DATE", "$BTIM", "$ETIM")


class _Tail:
    """A stream that starts at a data set, since each counts its offsets from its own first byte."""

    def __init__(self, stream: BinaryIO, base: int) -> None:
        self.read, self._seek, self._base = stream.read, stream.seek, base

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return self._seek(offset + (self._base if whence == os.SEEK_SET else 0), whence) - self._base


def from_byte(stream: BinaryIO, base: int) -> BinaryIO:
    return cast(BinaryIO, _Tail(stream, base))


def starts(stream: BinaryIO, path: Path) -> Iterator[int]:
    """The first byte of each data set. A set's keywords are read only when the next one is asked for."""
    base: int | None = 0
    while base is not None:
        yield base
        base = following(stream, base, read_head(from_byte(stream, base), path))


def following(stream: BinaryIO, base: int, head: Head) -> int | None:
    """Where the next set starts. $NEXTDATA should count from this set's start, and may count from the file's."""
    offset = whole(head.keywords.get("$NEXTDATA")) or 0
    for start in (base + offset, offset):
        if base + head.text[1] <= start < base + head.size:
            stream.seek(start)
            if SIGNATURE.match(stream.read(6)):
                return start
    return None


def repeats_events(first: Keywords, later: Keywords) -> bool:
    """Whether a later set is an LMD file's second: the first's events again, in 20 bits, linear and uncompensated.

    Other files' later sets are other samples, which may have other dates and settings.
    """
    one_instrument = "@CYTOMETERID" in first and first["@CYTOMETERID"] == later.get("@CYTOMETERID")
    return one_instrument and whole(first.get("$TOT")) == whole(later.get("$TOT")) and "$CYT" not in later


def _by_detector(keywords: Keywords) -> Iterator[tuple[int, str]]:
    """Each channel's number, and its detector: FL1 for FL1 INT LOG and for FL1-A."""
    for key, name in keywords.items():
        if match := re.fullmatch(r"\$P(\d{1,4})N", key):
            yield int(match[1]), re.split(r"[- ]", name.upper())[0]


def completed(first: Keywords, later: Keywords) -> Keywords:
    """The keywords of a set that `repeats_events`, with the instrument, date and settings that only the first states.

    A detector's setting is taken where all of its channels in the first set agree on it.
    """
    stated: dict[tuple[str, str], set[str]] = {}
    for n, detector in _by_detector(first):
        for letter in "VG":
            if value := first.get(f"$P{n}{letter}"):
                stated.setdefault((detector, letter), set()).add(value)
    taken = {key: first[key] for key in _OF_THE_RUN if key in first}
    for n, detector in _by_detector(later):
        for letter in "VG":
            if len(values := stated.get((detector, letter), set())) == 1:
                taken[f"$P{n}{letter}"] = min(values)
    return taken | dict(later)
