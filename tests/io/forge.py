"""An FCS writer that shares no code with the package, and has the habits of real instruments."""

import struct
from dataclasses import dataclass, field

from hypothesis import strategies as st

OFFSETS = (
    "right",
    "end_too_large",
    "text_end_too_large",
    "header_zero",
    "header_nines",
    "header_end_nines",
    "no_begindata",
    "no_offsets",
    "header_start_wrong",
    "text_start_wrong",
    "text_inside_text",
    "text_after_data",
)


@dataclass
class Column:
    name: str
    stored: list
    kind: str = "I"
    bits: int = 16
    span: int = 1024
    amplifier: str = "0,0"
    status: int = 0  # written in the bits above the range

    def linear(self):
        decades, origin = map(float, self.amplifier.split(","))
        return [(origin or 1) * 10 ** (decades * x / self.span) if decades else x for x in self.stored]

    def pack(self, row, big):
        if self.kind == "A":
            return str(self.stored[row]).rjust(self.bits).encode()
        if self.kind == "I":
            word = (self.stored[row] | self.status << (self.span - 1).bit_length()) % 2**self.bits
            return word.to_bytes(self.bits // 8, "big" if big else "little")
        return struct.pack("<>"[big] + self.kind.lower(), self.stored[row])


@dataclass
class Recipe:
    columns: list = field(default_factory=lambda: [Column("FSC", [1, 2, 3]), Column("FL1", [10, 500, 1023])])
    extra: dict = field(default_factory=dict)  # None removes a keyword
    version: str = "3.0"
    big: bool = False
    delimiter: str = "/"
    encoding: str = "utf-8"
    case: object = str.upper
    offsets: str = "right"
    gap: int = 0
    tail: bytes = b""
    second: "bool | Recipe" = False  # a further data set
    errors: tuple = (0, 0)  # added to the start and the end, in both HEADER and TEXT

    def text(self, begin, end, following):
        kind = self.columns[0].kind
        words = {"$BYTEORD": "4,3,2,1" if self.big else "1,2,3,4", "$DATATYPE": kind, "$MODE": "L"}
        words |= {"$PAR": len(self.columns), "$TOT": len(self.columns[0].stored), "$NEXTDATA": f"{following:10}"}
        for n, column in enumerate(self.columns, 1):
            words |= {f"$P{n}N": column.name, f"$P{n}B": column.bits, f"$P{n}R": column.span}
            words |= {f"$P{n}E": column.amplifier, f"$P{n}DATATYPE": column.kind if column.kind != kind else None}
        words |= self.extra
        if self.offsets not in ("no_begindata", "no_offsets"):
            words |= {"$BEGINDATA": f"{begin:010}", "$ENDDATA": f"{end:<10}"}
        mark = self.delimiter
        pairs = [(self.case(key), str(value)) for key, value in words.items() if value is not None]
        body = "".join(f"{key}{mark}{value.replace(mark, mark + mark)}{mark}" for key, value in pairs)
        return (mark + body).encode(self.encoding)

    def build(self):
        rows = range(len(self.columns[0].stored))
        data = b"".join(column.pack(row, self.big) for row in rows for column in self.columns)
        length = len(self.text(0, 0, 0))
        text_first = self.offsets != "text_after_data"
        text_at, begin = (58, 58 + length + self.gap) if text_first else (58 + len(data) + self.gap, 58)
        end = begin + len(data) - 1
        right = (begin + self.errors[0], end + self.errors[1])
        in_header, in_text = {
            "end_too_large": ((begin, end + 1), (begin, end + 1)),
            "text_end_too_large": (right, (begin, end + 1)),
            "header_zero": ((0, 0), right),
            "header_nines": ((99999999, 99999999), right),
            "header_end_nines": ((begin, 99999999), right),
            "no_offsets": ((0, 0), right),
            "header_start_wrong": ((begin + 3, end), right),
            "text_start_wrong": (right, (begin + 3, end)),
            "text_inside_text": (right, (begin - self.gap - 40, end - self.gap - 40)),
        }.get(self.offsets, (right, right))
        size = 58 + length + self.gap + len(data) + len(self.tail)
        parts = [self.text(*in_text, size * bool(self.second)), b" " * self.gap, data]
        header = f"FCS{self.version}    " + "".join(f"{n:8}" for n in (text_at, text_at + length - 1, *in_header, 0, 0))
        following = (Recipe() if self.second is True else self.second).build() if self.second else b""
        return header.encode() + b"".join(parts if text_first else parts[::-1]) + self.tail + following


@st.composite
def columns(draw, kind, events):
    name = draw(st.sampled_from(["FSC-A", "FL1", "FL1", "B 530/30", "Grün|1", "R\\2"]))
    if kind in "FD":
        bits = 32 if kind == "F" else 64
        stored = draw(st.lists(st.floats(-1e6, 1e6, width=bits), min_size=events, max_size=events))
        return Column(name, stored, kind, bits, 262144)
    bits = draw(st.sampled_from([8, 16, 24, 32])) if kind == "I" else 6
    span = draw(st.integers(2, 2**bits) | st.integers(1, bits).map(lambda used: 2**used)) if kind == "I" else 1024
    stored = draw(st.lists(st.integers(0, span - 1), min_size=events, max_size=events))
    amplifier = draw(st.sampled_from(["0,0", "0.0,0.0", "4,0", "4,1", "4.5,0.1", " 4.0,0.1024"]))
    return Column(name, stored, kind, bits, span, amplifier, draw(st.integers(0, 255)))


@st.composite
def recipes(draw):
    version = draw(st.sampled_from(["2.0", "3.0", "3.1", "3.2"]))
    events, count = draw(st.integers(1, 12)), draw(st.integers(1, 5))
    kinds = draw(st.sampled_from(["I", "I", "I", "F", "D", "A"])) * count
    if version == "3.2":
        kinds = draw(st.text("IFD", min_size=count, max_size=count))
    values = st.just("") | st.text("ab µé/|\\,$", max_size=8).map(lambda text: f"x{text}".strip())
    keys = st.sampled_from(["$COM", "$SRC", "$P1S", "$CYT", "TUBE NAME", "NOTE", "@LOT"])
    offsets = draw(st.sampled_from(OFFSETS))
    blind = offsets == "no_offsets"  # then only the file's size shows where the events are
    return Recipe(
        columns=[draw(columns(kind, events)) for kind in kinds],
        extra=draw(st.dictionaries(keys, values)),
        version=version,
        big=draw(st.booleans()),
        delimiter=draw(st.sampled_from("/|\\\f*\x1e")),
        encoding=draw(st.sampled_from(["utf-8", "latin-1"])),
        case=draw(st.sampled_from([str.upper, str.lower, str.title])),
        offsets=offsets,
        gap=0 if blind else draw(st.integers(0, 20)),
        tail=draw(st.sampled_from([b"", b"00000000"])),
        second=not blind and draw(st.booleans()),
    )
