"""Writing FCS 3.1 files: new ones, and copies with added channels. Callers make them whole with `output.atomic`."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from types import MappingProxyType

import numpy as np

from cytobayes.io.fcs import FcsFile
from cytobayes.io.fcs.channels import unique
from cytobayes.io.fcs.compensation import COMPENSATED, applied_spillover
from cytobayes.io.fcs.encoding import LARGEST_FLOAT
from cytobayes.io.fcs.text import HEADER_BYTES, LARGEST_OFFSET, number
from cytobayes.io.output import check_output
from cytobayes.io.source import PathName
from cytobayes.model.arrays import Floats

_DELIMITERS = "|/\\\f!~^\x1e\x1f"
_FLOAT32_INTEGERS = 2**24  # above this a float32 skips whole numbers
_DEFAULT_RANGE = 262144
_LARGEST = LARGEST_FLOAT  # stands for an infinite value, which FCS does not have


def write_fcs(
    path: PathName,
    columns: Mapping[str, Floats],
    *,
    settings: Mapping[str, float] = MappingProxyType({}),
    ceiling: float = _DEFAULT_RANGE,
    keywords: Mapping[str, str] = MappingProxyType({}),
) -> None:
    """Write float32 channels. `ceiling` is $PnR, so that `ceiling - 1` reads as saturated; `settings` are $PnV."""
    text: dict[str, str] = {}
    for n, name in enumerate(columns, 1):
        text |= {f"$P{n}N": name, f"$P{n}R": str(math.ceil(ceiling)), f"$P{n}E": "0,0"}
        if name in settings:
            text[f"$P{n}V"] = f"{settings[name]:.15g}"
    text |= {key.upper(): str(value) for key, value in keywords.items()}
    values = np.column_stack([np.asarray(column, np.float32) for column in columns.values()])
    _write(path, text, values.shape, 32, [values])


def copy_with_channels(source: FcsFile, path: PathName, names: Sequence[str], chunks: Iterable[Floats]) -> None:
    """Copy a file with channels added. `chunks` hold their values, one event a row, in the file's order.

    FCS 3.1 has one data type a file and no logarithmic floats, so every channel is stored as its linear value. A
    keyword that this changes keeps its first value under `ORIGINAL_` and its name. An added channel's range holds
    all of its finite values, since some readers cut off what lies above it.
    """
    check_output(path, force=True, inputs=[source.path])
    fields = source.layout.fields
    exact = all(field.kind == "F" or (field.kind != "D" and field.span <= _FLOAT32_INTEGERS) for field in fields)
    text = {key: value for key, value in source.keywords.items() if not re.fullmatch(r"\$P\d+DATATYPE", key)}
    changes: dict[str, str] = {}
    for n, name in enumerate(unique([*(channel.name for channel in source.channels), *names]), 1):
        changes |= {f"$P{n}N": name, f"$P{n}E": "0,0"}
        if n > len(fields) or math.isinf(fields[n - 1].span) or not number(text.get(f"$P{n}R")):
            changes[f"$P{n}R"] = ""  # left to the values
        elif fields[n - 1].decades:
            changes[f"$P{n}R"] = str(math.floor(source.channels[n - 1].scale.upper) + 1)
            # Readers ignore a log channel's gain, but would divide a linear one by it.
            changes |= {key: "1" for key in (f"$P{n}G", f"CYTEKP{n:02}G") if number(text.get(key)) not in (None, 1)}
        elif not text[f"$P{n}R"].isdigit():
            changes[f"$P{n}R"] = str(math.ceil(fields[n - 1].span))
    # Other readers stop at a word where the standard has a number.
    for key in filter(re.compile(r"\$TIMESTEP|\$P\d+G").fullmatch, text):
        value = number(text[key])
        if not value or "," in text[key]:
            changes[key] = str(value or "")
    if source.compensated:
        # What shows this depends on the version of the standard, and a matrix left in place would be applied again.
        changes |= {COMPENSATED: "TRUE"} | dict.fromkeys(applied_spillover(source.keywords, source.version), "")
    changes["$ORIGINALITY"] = "DataModified"
    text |= {f"ORIGINAL_{key.lstrip('$')}": text[key] for key in changes if text.get(key, changes[key]) != changes[key]}
    text |= changes
    text = {key: value for key, value in text.items() if value or key not in changes}
    shape = source.events, len(fields) + len(names)
    _write(path, text, shape, 32 if exact else 64, _joined(source, chunks))


def _joined(source: FcsFile, chunks: Iterable[Floats]) -> Iterator[Floats]:
    done = 0
    for chunk in chunks:
        for first in range(0, len(chunk), source.layout.block):
            added = chunk[first : first + source.layout.block].clip(-_LARGEST, _LARGEST)
            yield np.hstack([source.columns(source.channels, done, done + len(added)), added])
            done += len(added)


def _write(path: PathName, text: dict[str, str], shape: tuple[int, ...], bits: int, blocks: Iterable[Floats]) -> None:
    """A channel that has no $PnR gets the range of its values, so TEXT is written last."""
    events, channels = shape
    rangeless = [n for n in range(1, channels + 1) if f"$P{n}R" not in text]
    text = text | {f"$P{n}B": str(bits) for n in range(1, channels + 1)}
    text |= dict.fromkeys(("$BEGINANALYSIS", "$ENDANALYSIS", "$BEGINSTEXT", "$ENDSTEXT", "$NEXTDATA"), "0")
    text |= {"$MODE": "L", "$BYTEORD": "1,2,3,4", "$DATATYPE": "F" if bits == 32 else "D"}
    text |= {"$PAR": str(channels), "$TOT": str(events)}

    def encoded(first: int, last: int, tops: Floats) -> bytes:
        # Offsets have a fixed width. A range is one more than the largest value that it holds.
        ranges = {f"$P{n}R": str(math.ceil(top) + 1) for n, top in zip(rangeless, tops, strict=True)}
        return _encode(text | ranges | {"$BEGINDATA": f"{first:016}", "$ENDDATA": f"{last:016}"})

    first = HEADER_BYTES + len(encoded(0, 0, np.full(len(rangeless), _LARGEST)))
    last = first + events * channels * bits // 8 - 1
    with Path(path).open("wb") as stream:
        stream.seek(first)
        written, tops = 0, np.ones(len(rangeless))
        for block in blocks:
            if block.shape[1] != channels:
                raise ValueError(f"{block.shape[1]} channels were given for {channels} names")
            with np.errstate(over="ignore"):
                stored = block.astype(f"<f{bits // 8}")
            values = stored[:, [n - 1 for n in rangeless]]
            tops = np.maximum(tops, values.max(axis=0, where=values < _LARGEST, initial=0))
            stream.write(stored.tobytes())
            written += len(block)
        if written != events:
            raise ValueError(f"{written} rows were given for {events} events")
        stream.write(b"0" * 8)  # the standard's mark for no checksum
        keywords = encoded(first, last, tops)
        data = (first, last) if last <= LARGEST_OFFSET else (0, 0)
        header = b"FCS3.1    " + b"%8d" * 6 % (HEADER_BYTES, HEADER_BYTES + len(keywords) - 1, *data, 0, 0)
        stream.seek(0)
        stream.write((header + keywords).ljust(first))


def _encode(text: Mapping[str, str]) -> bytes:
    """TEXT, with a delimiter that occurs nowhere in it if there is one, since readers differ on doubled ones."""
    words = [word or " " for pair in text.items() for word in pair]  # the standard allows no empty value
    used = set("".join(words))
    delimiter = next((mark for mark in _DELIMITERS if mark not in used), _DELIMITERS[-1])
    joined = delimiter.join(word.replace(delimiter, 2 * delimiter) for word in words)
    return f"{delimiter}{joined}{delimiter}".encode(errors="replace")
