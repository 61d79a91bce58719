"""An FCS file whose keywords have been read, and whose events are read on request."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from cytobayes.errors import InputError, Notice
from cytobayes.io.fcs import acquisition
from cytobayes.io.fcs.channels import Channel, read_channels
from cytobayes.io.fcs.encoding import read_fields
from cytobayes.io.fcs.layout import Layout, locate
from cytobayes.io.fcs.text import SIGNATURE, Head, Keywords, positive, read_head, whole
from cytobayes.io.source import PathName, first_bytes, opened
from cytobayes.model.arrays import Floats
from cytobayes.model.sameness import matching_channels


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
        places = matching_channels(name, [c.name for c in self.channels], [c.label for c in self.channels])
        if len(places) == 1:
            return self.channels[places[0]]
        choices = [self.channels[place] for place in places] or self.channels
        listed = ", ".join(c.name if c.label in ("", c.name) else f"{c.name} [{c.label}]" for c in choices)
        raise InputError.of("ambiguous_channel" if places else "no_channel", self.path, name=name, channels=listed)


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
    layout = replace(layout, fields=tuple(coding.settled_by(sample) for coding in layout.fields))
    channels, renamed = read_channels(head, layout.fields, sample)
    keywords = head.keywords
    return FcsFile(
        path=path,
        version=head.version,
        keywords=keywords,
        events=layout.events,
        channels=channels,
        instrument=keywords.get("$CYT", ""),
        serial=keywords.get("$CYTSN") or keywords.get("CYTNUM") or keywords.get("@CYTOMETERID", ""),
        acquired=acquisition.acquired(keywords),
        timestep=positive(keywords.get("$TIMESTEP")),
        compensated=acquisition.compensated(keywords, head.version, [channel.name for channel in channels]),
        warnings=(*misplaced, *renamed, *_doubts(head, layout, channels)),
        layout=layout,
    )


def _doubts(head: Head, layout: Layout, channels: Sequence[Channel]) -> Iterator[Notice]:
    """Warnings of data sets that were not read, and of a date or a scale that the keywords leave open."""
    file, date = head.path.name, head.keywords.get("$DATE", "")
    if 0 < (whole(head.keywords.get("$NEXTDATA")) or 0) < head.size:
        yield Notice.of("several_data_sets", file=file)
    if not acquisition.acquired(head.keywords) and len(days := acquisition.possible_dates(date)) > 1:
        yield Notice.of("ambiguous_date", file=file, stated=date[:40], days=" or ".join(map(str, days)))
    codings = zip(channels, layout.fields, strict=True)
    if names := [channel.name for channel, c in codings if c.kind in "FD" and c.decades not in (0, c.span)]:
        yield Notice.of("logarithmic_floats", file=file, names=names[:5])
