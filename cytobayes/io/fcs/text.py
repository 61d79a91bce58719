"""The HEADER and TEXT segments: where the parts of a file lie, and its keywords."""

import math
import os
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from cytobayes.errors import InputError
from cytobayes.io.size_limits import MAX_KEYWORDS, MAX_TEXT_BYTES, check_limit
from cytobayes.io.source import decode_narrow
from cytobayes.messages import Message

Keywords = Mapping[str, str]

HEADER_BYTES = 58
LARGEST_OFFSET = 99_999_999  # a HEADER field has eight digits
SIGNATURE = re.compile(rb"FCS\d\.\d")
_EXPORT_AGAIN = Message("export_fcs_again")

_STANDARD = re.compile(
    rb"\$(P\d+[A-Z]+|(BEGIN|END)[A-Z]+|PAR|TOT|DATATYPE|BYTEORD|MODE|NEXTDATA|DATE|[BE]TIM|CYT(SN)?|TIMESTEP|SPILLOVER"
    rb"|FIL|SYS|SRC|OP|INST|EXP|PROJ|SMNO|CELLS|COM|TR|VOL|LOST|ABRT)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Head:
    """What a data set says about itself. Offsets count from its own first byte, as 0, and include their last."""

    path: Path
    size: int  # in bytes, from there to the end of the file
    version: str
    text: tuple[int, int]
    data: tuple[int, int]  # as the HEADER has it; 0 where it is blank
    analysis: int  # the start of the ANALYSIS segment, or 0
    raw: bytes  # the primary TEXT segment
    keywords: Keywords


def damaged(path: Path, fault: Message) -> InputError:
    return InputError.of("damaged_fcs", path, fault=fault, remedy=_EXPORT_AGAIN)


def number(text: str | None) -> float | None:
    """A keyword's finite number. Some software writes the decimal comma of its locale."""
    try:
        value = float((text or "").replace(",", "."))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def positive(text: str | None) -> float | None:
    value = number(text)
    return value if value is not None and value > 0 else None


def whole(text: str | None) -> int | None:
    """A keyword's count or offset."""
    value = number(text)
    return int(value) if value is not None and 0 <= value < 2**53 and value.is_integer() else None


def read_head(stream: BinaryIO, path: Path) -> Head:
    size = stream.seek(0, os.SEEK_END)
    stream.seek(0)
    header = stream.read(HEADER_BYTES)
    if not SIGNATURE.match(header):
        raise damaged(path, Message("fcs_fault-signature" if size else "fcs_fault-empty"))
    first, last, *data = (whole(header[at : at + 8].decode("latin-1")) or 0 for at in (10, 18, 26, 34, 42))
    if size < HEADER_BYTES or last > size:
        raise damaged(path, Message("fcs_fault-keywords_cut", size=size))
    if not 0 < first < last:
        raise damaged(path, Message("fcs_fault-header"))
    if last == data[0]:  # an end offset that is one too large
        last -= 1
    raw = _segment(stream, path, first, last)
    keywords = _keywords(raw, raw[:1], path)

    begin, end = whole(keywords.get("$BEGINSTEXT")) or 0, whole(keywords.get("$ENDSTEXT")) or 0
    if 0 < begin < end <= size and (begin > last or end < first):
        extra = _segment(stream, path, begin, end)
        # Some instruments keep a zip archive or XML there instead of keywords.
        if extra.startswith((raw[:1], b"$")):
            keywords = _keywords(extra, raw[:1], path) | keywords
    return Head(path, size, header[3:6].decode(), (first, last), (data[0], data[1]), data[2], raw, keywords)


def _segment(stream: BinaryIO, path: Path, first: int, last: int) -> bytes:
    check_limit(path, "bytes of keywords", last - first + 1, MAX_TEXT_BYTES, _EXPORT_AGAIN)
    stream.seek(first)
    return stream.read(last - first + 1)


def _keywords(raw: bytes, delimiter: bytes, path: Path) -> dict[str, str]:
    check_limit(path, "keywords", raw.count(delimiter) // 2, MAX_KEYWORDS, _EXPORT_AGAIN)
    return parse_keywords(raw.removeprefix(delimiter), delimiter)


def parse_keywords(raw: bytes, delimiter: bytes) -> dict[str, str]:
    """Split TEXT, after its opening delimiter, into upper-case keywords and their values.

    By the standard a doubled delimiter is a literal one, and no value is empty. Real files have empty values, which
    look the same. They are told apart by place: doubled after a keyword is an empty value, and within a value a
    literal. A standard keyword met where a value should be shows that a writer did not double a delimiter, and puts
    the reading back in step.
    """
    parts = re.split(b"(" + re.escape(delimiter) + b"+)", raw.rstrip(b" \0\r\n".replace(delimiter, b"")))
    words, runs = parts[::2], [len(run) for run in parts[1::2]] + [1]
    # A name that occurs twice may be a value that refers to the keyword.
    anchors = {word for word, count in Counter(words).items() if count == 1 and _STANDARD.fullmatch(word)}
    pairs: list[tuple[bytes, list[bytes]]] = []
    in_value = False
    for word, run, following in zip(words, runs, [*words[1:], b""], strict=True):
        if in_value:
            in_value = run % 2 == 0 and bool(following) and following not in anchors
            pairs[-1][1].extend((word, delimiter * (run // 2 if in_value else (run - 1) // 2)))
        elif run == 1 and following in anchors and pairs and not word.startswith(b"$"):
            pairs[-1][1].extend((delimiter, word))
        else:
            in_value = run % 2 == 1 and following not in anchors
            pairs.append((word, [delimiter * ((run - 1) // 2)]))
    keywords: dict[str, str] = {}
    for word, pieces in pairs:
        key, value = decode_narrow(word).strip().upper(), decode_narrow(b"".join(pieces)).strip("\0").strip()
        if key and not keywords.get(key):
            keywords[key] = value
    return keywords
