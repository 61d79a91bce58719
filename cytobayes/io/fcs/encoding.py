"""How one event is stored, and how its bytes become linear values."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cytobayes.io.fcs.text import Head, damaged, number, whole
from cytobayes.io.size_limits import MAX_CHANNELS, check_limit
from cytobayes.messages import Message
from cytobayes.model.arrays import Floats, Ints

_WIDEST_LOG = 30  # decades; real amplifiers have 3 to 8
LARGEST_FLOAT = float(np.finfo(np.float32).max)  # a larger value is read as infinite, since its powers would overflow


@dataclass(frozen=True)
class Field:
    """One channel's place and coding within an event."""

    offset: int  # bytes
    width: int  # bytes
    kind: str  # as $DATATYPE: I, F, D or A
    order: str  # as NumPy: < or >
    span: float  # $PnR; infinite where a float channel has none
    decades: float = 0.0  # of a log amplifier; 0 for a linear one
    origin: float = 1.0  # a log amplifier's linear value in bin 0
    padded: bool = False  # $PnB is no whole number of bytes, and is taken as the used part of a word, as on an FC 500
    noise: bool = False  # its floats are random bytes, so none of them is a value

    @property
    def mask(self) -> int:
        """The bits of an integer that hold its value. Those above the range may hold the instrument's status."""
        return (1 << (math.ceil(self.span) - 1).bit_length()) - 1

    def stored(self, records: Ints) -> Floats:
        """The numbers as they are in the file, from bytes with one event a row."""
        cells = records[:, self.offset : self.offset + self.width]
        if self.kind == "A":
            digits = np.where(cells == ord(" "), 0, cells.astype(float) - ord("0"))
            digits[(digits < 0) | (digits > 9)] = np.nan
            return digits @ 10.0 ** np.arange(self.width)[::-1]
        if self.width in (1, 2, 4, 8):
            return cells.view(f"{self.order}{'u' if self.kind == 'I' else 'f'}{self.width}")[:, 0]
        padded = np.zeros((len(cells), 8), np.uint8)
        padded[:, : self.width] = cells if self.order == "<" else cells[:, ::-1]
        return padded.view("<u8")[:, 0]

    def values(self, records: Ints) -> Floats:
        if self.noise:
            return np.full(len(records), np.nan)
        stored = self.stored(records)
        with np.errstate(invalid="ignore"):  # a signalling NaN
            values = self.linear((stored & self.mask if self.kind == "I" else stored).astype(np.float64))
            if self.kind == "D" or self.decades:
                values[np.abs(values) > LARGEST_FLOAT] *= np.inf
        return values

    def linear(self, bins: Floats) -> Floats:
        """A log amplifier's value is origin * 10^(decades * bin / span)."""
        if not self.decades:
            return bins
        with np.errstate(over="ignore"):
            return self.origin * 10.0 ** (self.decades * bins / self.span)

    @property
    def top(self) -> float:
        """The largest stored value. Floats have no bins, so a short range is not a whole unit less."""
        return self.span - 1 if self.kind in "IA" else max(self.span - 1, 0.999 * self.span)

    def settled_by(self, sample: Ints) -> "Field":
        """Settle what $PnE means for floats, where the standard forbids it, by the values of the first events."""
        if not self.decades or self.kind in "IA":
            return self
        stored = self.stored(sample)
        with np.errstate(invalid="ignore"):
            if not np.any(stored > self.decades * 1.01):  # Guava stores the logarithm itself
                return replace(self, span=self.decades)
            if np.any(stored > self.span):  # an export that made the values linear and kept the keyword
                return replace(self, span=self.origin * 10**self.decades, decades=0.0, origin=1.0)
        return self


def read_fields(head: Head) -> tuple[Field, ...]:
    if head.keywords.get("$MODE", "L").upper() in ("C", "U"):
        raise damaged(head.path, Message("fcs_fault-histograms"))
    count = whole(head.keywords.get("$PAR"))
    if not count:
        raise damaged(head.path, Message("fcs_fault-channel_count"))
    check_limit(head.path, "channels", count, MAX_CHANNELS)
    fields, offset = [], 0
    for n in range(1, count + 1):
        fields.append(_field(head, n, offset))
        offset += fields[-1].width
    return tuple(fields)


def _field(head: Head, n: int, offset: int) -> Field:
    keywords = head.keywords
    kind = (keywords.get(f"$P{n}DATATYPE") or keywords.get("$DATATYPE", "")).upper()  # the first is new in FCS 3.2
    bits = whole(keywords.get(f"$P{n}B")) or 0
    allowed = {"I": range(8, 65), "F": (32,), "D": (64,), "A": range(1, 21)}
    if kind not in allowed:
        raise damaged(head.path, Message("fcs_fault-data_type", stated=kind[:20]))
    if bits not in allowed[kind]:
        stated = keywords.get(f"$P{n}B", "missing")[:20]
        raise damaged(head.path, Message("fcs_fault-width", n=n, stated=stated, kind=kind))
    width = bits if kind == "A" else bits // 8  # for ASCII, $PnB counts characters
    if padded := kind == "I" and bits % 8 != 0:
        width = next(word for word in (2, 4, 8) if bits < 8 * word)
    span = number(keywords.get(f"$P{n}R")) or 0.0
    decades, origin = _amplifier(head, n, kind)
    if decades and span < 2:
        raise damaged(head.path, Message("fcs_fault-no_range", n=n))
    widest = 2.0**bits if kind == "I" else math.inf
    if decades and span > widest:
        raise damaged(head.path, Message("fcs_fault-wide_range", n=n, bits=bits))
    order = "<" if kind == "A" or width == 1 else _byte_order(head)
    return Field(offset, width, kind, order, min(span, widest) if span >= 1 else widest, decades, origin, padded)


def _byte_order(head: Head) -> str:
    stated = head.keywords.get("$BYTEORD", "")
    digits = "".join(stated.split()).replace(",", "")
    if len(digits) > 1 and "12345678".startswith(digits):
        return "<"
    if len(digits) > 1 and "87654321".endswith(digits):
        return ">"
    raise damaged(head.path, Message("fcs_fault-byte_order", stated=stated[:20]))


def _amplifier(head: Head, n: int, kind: str) -> tuple[float, float]:
    """$PnE: the decades, and the linear value of bin 0, where the standard says to read 0 as 1."""
    stated = head.keywords.get(f"$P{n}E") or "0,0"
    parts = stated.split(",")
    if len(parts) == 4:  # written with decimal commas
        parts = [".".join(parts[:2]), ".".join(parts[2:])]
    decades, origin = number(parts[0]), number(parts[1]) if len(parts) > 1 else 0.0
    # R's flowCore marks values that it has already made linear, and may leave $PnE as it was.
    if decades == 0 or (kind in "FD" and head.keywords.get("TRANSFORMATION") == "applied"):
        return 0.0, 1.0
    if len(parts) > 2 or decades is None or origin is None or not (0 < decades <= _WIDEST_LOG and 0 <= origin < 1e30):
        raise damaged(head.path, Message("fcs_fault-amplifier", n=n, stated=stated[:30]))
    return decades, origin or 1.0
