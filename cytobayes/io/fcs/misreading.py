"""Noticing offsets that are a few bytes out, though they agree with each other and with the number of events."""

from dataclasses import dataclass, replace
from typing import BinaryIO, Self

from cytobayes.io.fcs.layout import Layout
from cytobayes.io.fcs.plausibility import FEWEST_EVENTS, bits_a_value, disorder, wild_floats
from cytobayes.io.fcs.text import HEADER_BYTES, Head, whole
from cytobayes.messages import Message
from cytobayes.model.arrays import Ints

CHECKSUM_BYTES = 8  # digits that may follow a data set's last segment
PADDING = b" \0\r\n\x1a"
_JUDGED_EVENTS = 1000
_FURTHEST = 8  # bytes either way: the widest value
_CLEAR_BITS = 1.0  # saved on each value: the other reading is twice as likely for every one of them
_CLEAR_DISORDER = 0.2  # a clock that is read from another channel runs backwards half of the time


@dataclass(frozen=True)
class Room:
    """The bytes around a start that no other segment and no checksum claims."""

    first: int
    stop: int

    @classmethod
    def around(cls, start: int, stream: BinaryIO, head: Head) -> Self:
        later = (head.text[0], head.analysis, whole(head.keywords.get("$NEXTDATA")) or 0)
        stop = min([head.size, *(offset for offset in later if offset > start)])
        if _bytes(stream, stop - CHECKSUM_BYTES, stop).isdigit():
            stop -= CHECKSUM_BYTES
        return cls(head.text[1] + 1 if head.text[0] < start else HEADER_BYTES, stop)

    def holds(self, layout: Layout) -> bool:
        return self.first <= layout.start and layout.stop <= self.stop

    def has_data(self, stream: BinaryIO, head: Head, first: int, stop: int) -> bool:
        """Whether those of these bytes that lie in the room are more than padding, or a stray delimiter."""
        return bool(_bytes(stream, max(first, self.first), min(stop, self.stop)).strip(PADDING + head.raw[:1]))


def _bytes(stream: BinaryIO, first: int, stop: int) -> bytes:
    stream.seek(max(first, 0))
    return stream.read(max(stop - first, 0))


def some_records(stream: BinaryIO, head: Head, layout: Layout, first: int = 0) -> Ints:
    return layout.records(stream, head.path, first, first + min(_JUDGED_EVENTS, layout.block))


def _rotated(stream: BinaryIO, head: Head, room: Room, stated: Layout, other: Layout) -> bool:
    """Whether the events really lie whole values away, so that each channel would get a neighbour's sound values.

    The stated events must then hold padding at one end. At the other they leave out just as many bytes of data, or
    else the clock and the ranges tell.
    """
    if other.start > stated.start:
        spare, missed = (stated.start, other.start), (stated.stop, other.stop)
        beyond = other.stop, other.stop + _FURTHEST
    else:
        spare, missed = (other.stop, stated.stop), (other.start, stated.start)
        beyond = other.start - _FURTHEST, other.start
    if room.has_data(stream, head, *spare):
        return False
    here, there = (disorder(one.fields, head.keywords, some_records(stream, head, one)) for one in (stated, other))
    if abs(here - there) > _CLEAR_DISORDER:
        return there < here
    return room.has_data(stream, head, *missed) and not room.has_data(stream, head, *beyond)


def _torn(stream: BinaryIO, head: Head, room: Room, stated: Layout, other: Layout) -> bool:
    """Whether the events really lie part of a value away, so that each would be pieced together from two."""
    here, there = (some_records(stream, head, one) for one in (stated, other))
    # Values that were scaled up by whole bytes look like ones that are read early or late, so their place decides:
    # a reading that ends just where the room does may be of scaled values.
    return any(
        bits_a_value(stated.fields, there, scaled) < bits_a_value(stated.fields, here, scaled) - _CLEAR_BITS
        for scaled in {stated.stop == room.stop, room.stop in (stated.stop, other.stop)}
    )


def misreading(stream: BinaryIO, head: Head, layout: Layout) -> Message | None:
    """Why the values that this layout gives cannot be the measured ones, if so."""
    if layout.events < FEWEST_EVENTS:
        return None
    fields, last = layout.fields, max(layout.events - _JUDGED_EVENTS, 0)
    # Bytes that were lost or put in part of the way spoil only the later events.
    if any(wild_floats(fields, some_records(stream, head, layout, first)) for first in {0, last // 2, last}):
        return Message("fcs_fault-wild_values")
    room, records = Room.around(layout.start, stream, head), some_records(stream, head, layout)
    for shift in sorted(range(-_FURTHEST, _FURTHEST + 1), key=abs)[1:]:
        if not room.holds(other := replace(layout, start=layout.start + shift)):
            continue
        if all(shift % field.width == 0 for field in fields):
            misplaced = _rotated(stream, head, room, layout, other)
        else:
            misplaced = abs(shift) < max(field.width for field in fields) and _torn(stream, head, room, layout, other)
        if misplaced:
            return Message("fcs_fault-misplaced", start=layout.start)
    swapped = [replace(field, order="<" if field.order == ">" else ">") for field in fields]
    if bits_a_value(swapped, records, True) < bits_a_value(fields, records, True) - _CLEAR_BITS:
        return Message("fcs_fault-wild_values")
    return None
