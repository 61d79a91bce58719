"""An FCS file whose keywords have been read, and whose events are read on request."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from numbers import Integral
from pathlib import Path
from typing import BinaryIO

import numpy as np

from cytobayes.errors import InputError, Notice, explained_by
from cytobayes.io.fcs import acquisition, data_sets
from cytobayes.io.fcs.channels import Channel, read_channels
from cytobayes.io.fcs.compensation import Compensation, compensations
from cytobayes.io.fcs.encoding import read_fields
from cytobayes.io.fcs.layout import Layout
from cytobayes.io.fcs.offsets import locate
from cytobayes.io.fcs.plausibility import is_noise
from cytobayes.io.fcs.text import SIGNATURE, Head, Keywords, positive, read_head
from cytobayes.io.source import PathName, first_bytes, opened
from cytobayes.messages.lists import counted
from cytobayes.model.arrays import Floats
from cytobayes.model.sameness import matching_channels


@dataclass(frozen=True)
class FcsFile:
    """One data set of a file."""

    path: Path
    version: str  # such as "3.1"
    keywords: Keywords = field(repr=False, hash=False)  # upper case, with their `$`
    events: int
    channels: tuple[Channel, ...] = field(repr=False)
    instrument: str
    serial: str
    acquired: str  # ISO 8601, or empty
    timestep: float | None  # seconds for each unit of the time channel
    compensations: tuple[Compensation, ...]
    warnings: tuple[Notice, ...]
    layout: Layout = field(repr=False)
    data_set: int = 1

    @property
    def compensated(self) -> bool:
        """Whether the stored values of any channel appear compensated."""
        return bool(self.compensations)

    def compensation(self, channel: Channel) -> Compensation | None:
        """What shows that other detectors were subtracted from this channel, if anything does."""
        return next((sign for sign in self.compensations if channel.name not in sign.spared), None)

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


def read_fcs(path: PathName, data_set: int | None = None) -> FcsFile:
    """Read a data set's keywords, and check that the events which they promise are there.

    `data_set` counts from 1. Without it the first is read, with a warning if there are more.
    """
    path = Path(path)
    if data_set is not None and (isinstance(data_set, bool) or not isinstance(data_set, Integral) or data_set < 1):
        raise InputError.of("no_data_set-number", path, given=data_set)
    with opened(path) as file:
        for number, base in enumerate(data_sets.starts(file, path), 1):
            if number == (data_set or 1):
                return _read(file, path, base, number, chosen=data_set is not None)
    raise InputError.of("no_data_set", path, wanted=data_set, held=counted(number, "data set"))


def read_data_sets(path: PathName) -> list[FcsFile | InputError]:
    """Each data set, or why it cannot be read. One whose keywords cannot be read hides those after it."""
    found: list[FcsFile | InputError] = []
    with opened(path) as file, suppress(InputError):
        for number, base in enumerate(data_sets.starts(file, Path(path)), 1):
            try:
                found.append(_read(file, Path(path), base, number, chosen=True))
            except InputError as error:
                found.append(error)
    return found


def _read(file: BinaryIO, path: Path, base: int, number: int, chosen: bool) -> FcsFile:
    """The data set that starts at the byte `base`."""
    stream = data_sets.from_byte(file, base)
    head = read_head(stream, path)
    first = read_head(file, path).keywords if number == 2 else {}
    if repeated := data_sets.repeats_events(first, head.keywords):
        head = replace(head, keywords=data_sets.completed(first, head.keywords))
    unread = () if chosen else tuple(_unread(file, head))
    with explained_by(unread):
        layout, misplaced = locate(stream, head, read_fields(head))
    sample = layout.records(stream, path, 0, layout.block)
    fields = tuple(replace(coding.settled_by(sample), noise=is_noise(coding, sample)) for coding in layout.fields)
    layout = Layout(base + layout.start, layout.events, fields)
    channels, renamed = read_channels(head, layout.fields, sample)
    keywords, names = head.keywords, [channel.name for channel in channels]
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
        # An LMD file's second set is raw, though its $COMP holds the matrix of the first.
        compensations=() if repeated else compensations(keywords, head.version, names),
        warnings=(*misplaced, *renamed, *unread, *_doubts(head, layout, channels)),
        layout=layout,
        data_set=number,
    )


def _unread(stream: BinaryIO, first: Head) -> Iterator[Notice]:
    """The warning that further data sets follow the first."""
    if (base := data_sets.following(stream, 0, first)) is None:
        return
    finer = False
    with suppress(InputError):
        second = read_head(data_sets.from_byte(stream, base), first.path)
        finer = data_sets.repeats_events(first.keywords, second.keywords)
    yield Notice.of("several_data_sets-finer" if finer else "several_data_sets", file=first.path.name)


def _doubts(head: Head, layout: Layout, channels: Sequence[Channel]) -> Iterator[Notice]:
    """Warnings of channels without values, and of a date or a scale that the keywords leave open."""
    file, date = head.path.name, head.keywords.get("$DATE", "")
    if not acquisition.acquired(head.keywords) and len(days := acquisition.possible_dates(date)) > 1:
        yield Notice.of("ambiguous_date", file=file, stated=date[:40], days=" or ".join(map(str, days)))
    codings = list(zip(channels, layout.fields, strict=True))
    if noise := [channel.name for channel, coding in codings if coding.noise]:
        yield Notice.of("nonsense_channel", file=file, names=noise)
    if names := [channel.name for channel, c in codings if c.kind in "FD" and c.decades not in (0, c.span)]:
        yield Notice.of("logarithmic_floats", file=file, names=names[:5])
