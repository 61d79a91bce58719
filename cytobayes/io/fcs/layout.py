"""Finding the DATA segment when the offsets are missing, slightly wrong or at odds."""

from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from cytobayes.errors import InputError, Notice
from cytobayes.io.fcs.encoding import Field
from cytobayes.io.fcs.text import LARGEST_OFFSET, Head, damaged, whole
from cytobayes.io.size_limits import MAX_EVENTS, check_limit
from cytobayes.messages import Message
from cytobayes.model.arrays import Ints

BLOCK_BYTES = 4 * 2**20  # read at one time
_CHECKSUM_BYTES = 8  # may follow the last segment
_WIDEST_PADDING = 2**16  # bytes
_CLEAR_EVIDENCE = 0.05  # more disorder than a clock that wraps round, or a few wild values, would give


@dataclass(frozen=True)
class Layout:
    """Where a file's events are, and how each is stored."""

    start: int
    events: int
    fields: tuple[Field, ...]

    @property
    def width(self) -> int:
        return self.fields[-1].offset + self.fields[-1].width

    @property
    def block(self) -> int:
        """The number of events to read at one time."""
        return BLOCK_BYTES // self.width

    def records(self, stream: BinaryIO, path: Path, first: int, stop: int) -> Ints:
        """The bytes of events `first` to `stop`, one a row."""
        size = (min(stop, self.events) - first) * self.width
        stream.seek(self.start + first * self.width)
        raw = stream.read(size)
        if len(raw) < size:
            raise InputError.of("file_shrank", path)
        return np.frombuffer(raw, np.uint8).reshape(-1, self.width)


def locate(stream: BinaryIO, head: Head, fields: tuple[Field, ...]) -> tuple[Layout, list[Notice]]:
    """Take the offsets that the event count and size confirm; where both pairs fit, let the values decide."""
    width = sum(field.width for field in fields)
    in_text = whole(head.keywords.get("$BEGINDATA")) or 0, whole(head.keywords.get("$ENDDATA")) or 0
    stated = [pair for pair in (head.data, in_text) if pair[0] not in (0, LARGEST_OFFSET)]
    events = _count(head, stated, width)
    size = events * width
    truncated = Message("fcs_fault-events_cut", events=events, size=head.size)
    if size > head.size - len(head.raw):
        raise damaged(head.path, truncated)
    check_limit(head.path, "events", events, MAX_EVENTS)

    possible = [(first, last) for first, last in stated if _fits(head, first, size)]
    confirmed = [first for first, last in possible if abs(last - first + 1 - size) <= 1]
    # An end past eight digits is written as 0 or 99999999, or loses a digit.
    unbounded = [first for first, last in possible if last == 0 or last <= LARGEST_OFFSET < first + size - 1]
    roomy = {first: last - first + 1 - size for first, last in possible if last - first + 1 > size}
    starts = confirmed or unbounded or list(roomy) or ([] if stated else _unstated(stream, head, size))
    if not starts:
        if stated and all(first + size > head.size for first, _ in stated):
            raise damaged(head.path, truncated)
        raise damaged(head.path, Message("fcs_fault-offsets", events=events, width=width))

    layouts = [Layout(start, events, fields) for start in dict.fromkeys(starts)]
    layout, notices = layouts[0], []
    if len(layouts) > 1:
        by_header, by_text = (_disorder(stream, head, candidate) for candidate in layouts)
        layout = layouts[1] if by_text < by_header - _CLEAR_EVIDENCE else layouts[0]
        notices.append(Notice.of("offsets_disagree", file=head.path.name, starts=starts, used=layout.start))
    if not confirmed and not unbounded and (more := roomy.get(layout.start, 0) // width):
        notices.append(Notice.of("data_longer_than_stated", file=head.path.name, more=more, events=events))
    return layout, notices


def _count(head: Head, stated: list[tuple[int, int]], width: int) -> int:
    """$TOT; FCS 2.0 may leave it out, and an acquisition that was cut short may leave it at 0."""
    events = whole(head.keywords.get("$TOT"))
    if events:
        return events
    for first, last in stated:
        count, left_over = divmod(last - first + 1, width)
        if count > 0 and last > first and left_over <= 1 and last != LARGEST_OFFSET:
            return count
    if events == 0:
        raise InputError.of("no_events-fcs_file", head.path)
    raise damaged(head.path, Message("fcs_fault-event_count"))


def _fits(head: Head, first: int, size: int) -> bool:
    clear_of_text = first >= head.text[1] or first + size <= head.text[0]
    return clear_of_text and first + size <= head.size


def _unstated(stream: BinaryIO, head: Head, size: int) -> list[int]:
    """With no offset at all: the one start that leaves only padding before the events and a checksum after them."""
    after_text = head.text[1] + 1
    slack = head.size - after_text - size
    if not 0 <= slack <= _WIDEST_PADDING:
        return []
    stream.seek(after_text)
    gap = stream.read(slack)
    stream.seek(head.size - _CHECKSUM_BYTES)
    if slack >= _CHECKSUM_BYTES and stream.read().isdigit():
        gap = gap[:-_CHECKSUM_BYTES]
    # Zeros could as well be the first event, with the padding at the end.
    stream.seek(after_text + size)
    padded_at_end = bool(gap) and not stream.read(len(gap)).strip(b" \0")
    padded_at_start = not gap.strip(b" \0")
    if padded_at_start == padded_at_end:
        return []
    return [after_text + len(gap) if padded_at_start else after_text]


def _disorder(stream: BinaryIO, head: Head, layout: Layout) -> float:
    """How wrong a start looks: shares of values outside their range and of times that run backwards, summed."""
    records = layout.records(stream, head.path, 0, min(layout.block, 2000))
    stream.seek(head.text[1] + 1)
    skipped = stream.read(min(max(layout.start - head.text[1] - 1, 0), _WIDEST_PADDING))
    # Data left unread before the start, or padding read as an event, are weaker signs.
    total = 2 * _CLEAR_EVIDENCE if skipped.strip(b" \0") or records.tobytes().startswith(b"    ") else 0.0
    for n, field in enumerate(layout.fields, 1):
        with np.errstate(invalid="ignore"):
            size = np.abs(field.stored(records).astype(float))
            ceiling = field.mask if field.kind == "I" else 100 * field.span
            total += np.mean(~((size == 0) | ((size > 1e-12) & (size <= ceiling))))
            if head.keywords.get(f"$P{n}N", "").upper() == "TIME" and len(size) > 1:
                total += np.mean(np.diff(field.values(records)) < 0)
    return float(total)
