"""Finding the DATA segment when the offsets are missing, slightly wrong or at odds."""

from typing import BinaryIO

from cytobayes.errors import InputError, Notice
from cytobayes.io.fcs.encoding import Field
from cytobayes.io.fcs.layout import Layout
from cytobayes.io.fcs.misreading import CHECKSUM_BYTES, Room, misreading, some_records
from cytobayes.io.fcs.plausibility import disorder
from cytobayes.io.fcs.text import LARGEST_OFFSET, Head, damaged, whole
from cytobayes.io.size_limits import MAX_EVENTS, check_limit
from cytobayes.messages import Message

_WIDEST_PADDING = 2**16  # bytes
_CLEAR_EVIDENCE = 0.05  # more disorder than a clock that wraps round, or a few wild values, would give


def locate(stream: BinaryIO, head: Head, fields: tuple[Field, ...]) -> tuple[Layout, list[Notice]]:
    """Take the offsets that the event count and size confirm; where both pairs fit, let the values decide."""
    width = sum(field.width for field in fields)
    in_text = whole(head.keywords.get("$BEGINDATA")) or 0, whole(head.keywords.get("$ENDDATA")) or 0
    stated = [pair for pair in (head.data, in_text) if pair[0] not in (0, LARGEST_OFFSET)]
    events = _count(head, stated, width)
    size = events * width
    # By the standard, widths of odd bits are packed. Only the size of the segment can show that they fill words.
    if padded := [n for n, field in enumerate(fields, 1) if field.padded]:
        stated = [(first, last) for first, last in stated if abs(last - first + 1 - size) <= 1]
        if not (stated and whole(head.keywords.get("$TOT"))):
            raise damaged(head.path, Message("fcs_fault-packed", n=padded[0]))
    truncated = Message("fcs_fault-events_cut", events=events, size=head.size)
    if size > head.size - len(head.raw):
        raise damaged(head.path, truncated)
    check_limit(head.path, "events", events, MAX_EVENTS)

    possible = [(first, last) for first, last in stated if _fits(head, first, size)]
    confirmed = [first for first, last in possible if abs(last - first + 1 - size) <= 1]
    # An end past eight digits is written as 0 or 99999999, or loses a digit.
    unbounded = [first for first, last in possible if last == 0 or last <= LARGEST_OFFSET < first + size - 1]
    roomy = {first: min(last + 1, head.size) - first - size for first, last in possible if last - first + 1 > size}
    clean = [first for first, _ in possible if _ends_cleanly(stream, head, Layout(first, events, fields))]
    starts = confirmed or unbounded or clean or list(roomy) or ([] if stated else _unstated(stream, head, size))
    if not starts:
        if stated and all(first + size > head.size for first, _ in stated):
            raise damaged(head.path, truncated)
        raise damaged(head.path, Message("fcs_fault-offsets", events=events, width=width))

    layouts = [Layout(start, events, fields) for start in dict.fromkeys(starts)]
    layout, notices = _most_plausible(stream, head, layouts), []
    if len(layouts) > 1:
        notices.append(Notice.of("offsets_disagree", file=head.path.name, starts=starts, used=layout.start))
    if stated and not confirmed and not unbounded:
        more = roomy.get(layout.start, 0) // width
        if more and not clean:
            notices.append(Notice.of("data_longer_than_stated", file=head.path.name, more=more, events=events))
        else:
            notices.append(Notice.of("end_offsets_wrong", file=head.path.name, events=events, start=layout.start))
    return layout, notices


def _most_plausible(stream: BinaryIO, head: Head, layouts: list[Layout]) -> Layout:
    """HEADER's start comes first, and is kept unless TEXT's is clearly better. Neither may give nonsense."""
    faults = [misreading(stream, head, layout) for layout in layouts]
    sound = [layout for layout, fault in zip(layouts, faults, strict=True) if fault is None]
    if faults[0] and not sound:
        raise damaged(head.path, faults[0])
    if len(sound) == 1:
        return sound[0]
    by_header, by_text = (_disorder(stream, head, layout) for layout in sound)
    return sound[1] if by_text < by_header - _CLEAR_EVIDENCE else sound[0]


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
    stream.seek(head.size - CHECKSUM_BYTES)
    if slack >= CHECKSUM_BYTES and stream.read().isdigit():
        gap = gap[:-CHECKSUM_BYTES]
    # Zeros could as well be the first event, with the padding at the end.
    stream.seek(after_text + size)
    padded_at_end = bool(gap) and not stream.read(len(gap)).strip(b" \0")
    padded_at_start = not gap.strip(b" \0")
    if padded_at_start == padded_at_end:
        return []
    return [after_text + len(gap) if padded_at_start else after_text]


def _ends_cleanly(stream: BinaryIO, head: Head, layout: Layout) -> bool:
    """Whether the last event is data and what follows it is not, which confirms a start and $TOT without an end."""
    room, stop = Room.around(layout.start, stream, head), layout.stop
    ends_in_data = room.holds(layout) and room.has_data(stream, head, stop - layout.width, stop)
    return ends_in_data and not room.has_data(stream, head, stop, stop + layout.width)


def _disorder(stream: BinaryIO, head: Head, layout: Layout) -> float:
    """How wrong a start looks. Data left unread before it, or padding read as an event, count for a little."""
    records = some_records(stream, head, layout)
    stream.seek(head.text[1] + 1)
    skipped = stream.read(min(max(layout.start - head.text[1] - 1, 0), _WIDEST_PADDING))
    untidy = skipped.strip(b" \0") or records.tobytes().startswith(b"    ")
    return disorder(layout.fields, head.keywords, records) + (2 * _CLEAR_EVIDENCE if untidy else 0.0)
