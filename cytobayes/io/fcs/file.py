"""An FCS file whose keywords have been read, and whose events are read on request."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from cytobayes.errors import InputError, Notice
from cytobayes.io.fcs import acquisition
from cytobayes.io.fcs.channels import Channel, read_channels
from cytobayes.io.fcs.encoding import read_fields
from cytobayes.io.fcs.layout import Layout, locate
from cytobayes.io.fcs.library import cross_check
from cytobayes.io.fcs.text import SIGNATURE, Head, Keywords, read_head, whole
from cytobayes.io.source import PathName, first_bytes, opened
from cytobayes.model.arrays import Floats


def _bare(name: str) -> str:
    return re.sub(r"[\s_.\-]", "", name.casefold())


# From the strictest way to match a channel to the loosest.
_MATCHES: tuple[tuple[str, Callable[[str], str]], ...] = (
    ("name", str),
    ("name", str.casefold),
    ("label", str),
    ("label", str.casefold),
    ("name", _bare),
    ("label", _bare),
)


@dataclass(frozen=True)
class FcsFile:
    """The first data set of a file."""

    path: Path
    version: str  # such as "3.1"
    keywords: Keywords = field(repr=False, hash=False)  # upper case, with their `$`
    events: int
    channels: tuple[Channel, ...] = field(repr=False)
    instrument: str
    serial: str
    acquired: str  # ISO 8601, or empty
    timestep: float | None  # seconds for each unit of the time channel
    compensated: bool
    warnings: tuple[Notice, ...]
    layout: Layout = field(repr=False)

    def column(self, channel: Channel, start: int = 0, stop: int | None = None) -> Floats:
        """A channel's values for a slice of the events: linear, and not divided by $PnG. Floats may hold NaN."""
        return self.columns([channel], start, stop)[:, 0]

    def columns(self, channels: Sequence[Channel], start: int = 0, stop: int | None = None) -> Floats:
        """Several channels in one pass over the file, with one event a row."""
        start, stop, _ = slice(start, stop).indices(self.events)
        values = np.empty((max(stop - start, 0), len(channels)), order="F")
        # Plain reads, because the pages of a memory map would count as resident memory.
        with opened(self.path) as stream:
            for first in range(start, stop, self.layout.block):
                records = self.layout.records(stream, self.path, first, min(first + self.layout.block, stop))
                rows = slice(first - start, first - start + len(records))
                for place, channel in enumerate(channels):
                    values[rows, place] = self.layout.fields[channel.index].values(records)
        return values

    def find(self, name: str) -> Channel:
        """The channel with this name or, failing that, this label, in any case."""
        for part, spelling in _MATCHES:
            found = [c for c in self.channels if spelling(name) and spelling(getattr(c, part)) == spelling(name)]
            if len(found) == 1:
                return found[0]
            if found:
                raise InputError(self.path, f"{name!r} fits several channels", f"Choose one of: {_listing(found)}.")
        raise InputError(self.path, f"it has no channel {name!r}", f"Choose one of: {_listing(self.channels)}.")


def _listing(channels: Sequence[Channel]) -> str:
    return ", ".join(c.name if c.label in ("", c.name) else f"{c.name} [{c.label}]" for c in channels)


def is_fcs(path: PathName) -> bool:
    """Whether a file starts as an FCS file does, whatever its name."""
    return bool(SIGNATURE.match(first_bytes(path, 6)))


def read_fcs(path: PathName) -> FcsFile:
    """Read a file's keywords, and check that the events which they promise are there."""
    path = Path(path)
    with opened(path) as stream:
        head = read_head(stream, path)
        layout, misplaced = locate(stream, head, read_fields(head))
        sample = layout.records(stream, path, 0, layout.block)
    layout = replace(layout, fields=tuple(coding.as_found(sample) for coding in layout.fields))
    channels, renamed = read_channels(head, layout.fields, sample)
    keywords = head.keywords
    return FcsFile(
        path=path,
        version=head.version,
        keywords=keywords,
        events=layout.events,
        channels=channels,
        instrument=keywords.get("$CYT", ""),
        serial=acquisition.serial(keywords),
        acquired=acquisition.acquired(keywords),
        timestep=acquisition.timestep(keywords),
        compensated=acquisition.compensated(keywords, head.version, [channel.name for channel in channels]),
        warnings=(
            *misplaced,
            *renamed,
            *_unread(head),
            *_undated(head),
            *_doubtful(head, layout, channels),
            *cross_check(head),
        ),
        layout=layout,
    )


def _doubtful(head: Head, layout: Layout, channels: Sequence[Channel]) -> list[Notice]:
    codings = zip(channels, layout.fields, strict=True)
    names = [channel.name for channel, c in codings if c.kind in "FD" and c.decades not in (0, c.span)]
    message = (
        f"{head.path.name}: {', '.join(names[:5])} are floats marked as logarithmic, and were made linear by $PnE. "
        "If the export had done so already, they are wrong: compare a median with the instrument's software."
    )
    return [Notice("logarithmic_floats", message)] if names else []


def _unread(head: Head) -> list[Notice]:
    if not 0 < (whole(head.keywords.get("$NEXTDATA")) or 0) < head.size:
        return []
    message = f"{head.path.name} holds several data sets, and the first was read. To use another, export it alone."
    return [Notice("several_data_sets", message)]


def _undated(head: Head) -> list[Notice]:
    stated = head.keywords.get("$DATE", "")
    if acquisition.acquired(head.keywords) or len(days := acquisition.possible_dates(stated)) < 2:
        return []
    message = (
        f"{head.path.name}: its date, {stated[:40]}, may be {' or '.join(map(str, days))}, so none is recorded. "
        "Export it with the month in letters; `batch` also takes a date such as 2026-03-31 from its name or folder."
    )
    return [Notice("ambiguous_date", message)]
