"""Opening an input, for reading only, and decoding the text in it."""

import codecs
import locale
import os
import re
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from io import BufferedReader
from pathlib import Path
from typing import Any

from cytobayes.errors import InputError, Notice
from cytobayes.io.size_limits import check_limit

PathName = str | os.PathLike[str]

_HDF5 = b"\x89HDF"


@contextmanager
def opened(path: PathName) -> Iterator[BufferedReader]:
    """Open a regular file. A failure, then or while it is read, is an InputError."""
    path = Path(path)
    try:
        mode = path.stat().st_mode
        if not stat.S_ISREG(mode):
            raise InputError.of("not_a_file-folder" if stat.S_ISDIR(mode) else "not_a_file-device", path)
        with path.open("rb") as stream:
            yield stream
    except (FileNotFoundError, NotADirectoryError):
        raise InputError.of("no_such_file", path) from None
    except OSError as error:
        raise InputError.of("unreadable_file", path, detail=error.strerror or str(error)) from None


def natural_order(path: Path) -> list[Any]:
    """So that 200V comes before 1000V."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]+)", path.name.casefold()))]


def first_bytes(path: PathName, count: int) -> bytes:
    """The start of a file; nothing where it cannot be read."""
    try:
        with opened(path) as stream:
            return stream.read(count)
    except ValueError:
        return b""


def is_result(path: PathName) -> bool:
    """Whether a file starts as a result does, or is named as one and has had its start wiped."""
    start = first_bytes(path, len(_HDF5))
    return start == _HDF5 or (start == bytes(len(_HDF5)) and Path(path).suffix.lower() == ".nc")


def read_bytes(path: PathName, limit: int) -> bytes:
    with opened(path) as stream:
        check_limit(path, "bytes", os.fstat(stream.fileno()).st_size, limit)
        return stream.read()


def decode_narrow(raw: bytes) -> str:
    """UTF-8, else this computer's code page, else the Western one, else Latin-1, which reads every byte."""
    with suppress(UnicodeDecodeError):
        return raw.decode()
    valid = raw.decode(errors="ignore")
    stray = len(raw) - len(valid.encode())
    if len(valid) - len(valid.encode("ascii", "ignore")) > stray:  # UTF-8, with a few bytes pasted from elsewhere
        return re.sub("[\udc80-\udcff]", lambda byte: chr(ord(byte[0]) & 0xFF), raw.decode(errors="surrogateescape"))
    for encoding in (locale.getencoding(), "cp1252"):
        with suppress(UnicodeDecodeError, LookupError):
            return raw.decode(encoding)
    return raw.decode("latin-1")


def assumed_code_page(path: Path, raw: bytes, names: Iterable[str]) -> list[Notice]:
    """A warning if the text does not show its encoding, and the guess decides some of the `names` read from it."""
    if wide_encoding(raw) or len(raw.decode(errors="ignore").encode()) == len(raw):
        return []
    guessed = [name[:60] for name in names if not name.isascii()]
    return [Notice.of("assumed_code_page", file=path.name, names=guessed[:3])] if guessed else []


def wide_encoding(raw: bytes) -> str | None:
    """The UTF-16 or UTF-32 encoding that a mark shows, or that the zero bytes of mostly ASCII text betray."""
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):  # first, since one starts as UTF-16's does
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    head = raw[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def decode(raw: bytes, source: PathName) -> str:
    """The text of a file as an editor or a spreadsheet saved it, with plain line ends."""
    encoding = wide_encoding(raw)
    try:
        text = raw.decode(encoding) if encoding else decode_narrow(raw.removeprefix(codecs.BOM_UTF8))
    except UnicodeDecodeError as error:
        raise InputError.of("not_text-damaged", source, encoding=encoding, byte=error.start) from None
    text = text.rstrip("\0\x1a")  # padding, and the end-of-file mark of DOS
    if "\0" in text:
        raise InputError.of("not_text-binary", source)
    # Files that were joined end to end carry a mark in the middle too.
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
