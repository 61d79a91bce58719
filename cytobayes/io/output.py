"""Writing files so that nothing is lost: an output is whole or absent, and is never an input."""

import hashlib
import os
import re
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cytobayes.errors import InputError
from cytobayes.interrupts import heeding_interrupts
from cytobayes.io.source import PathName, first_bytes, opened

if TYPE_CHECKING:
    import pandas as pd

# Apostrophes already there are matched too, so that `unguarded` undoes `guarded` for every text.
_FORMULA = re.compile(r"'*\s*[=+\-@]")


def check_output(path: PathName, force: bool = False, inputs: Iterable[PathName] = ()) -> None:
    """Refuse a path that cannot be written, or whose writing would lose something.

    A folder among `inputs` stands for the FCS files in it.
    """
    try:
        target = Path(os.path.realpath(path))
        if target.exists():
            if not target.is_file():
                raise InputError.of("output_not_a_file", path)
            if any(_is_input(Path(path), Path(source)) for source in inputs):
                raise InputError.of("output_is_input", path)
            if not force:
                raise InputError.of("output_exists", path)
        if not target.parent.is_dir():
            raise InputError.of("unwritable-no_folder", path, folder=target.parent)
        if not os.access(target.parent, os.W_OK | os.X_OK):
            raise InputError.of("unwritable-read_only", path, folder=target.parent)
    except OSError as error:
        raise InputError.of("unwritable-file", path, detail=error.strerror or str(error)) from None


def _is_input(path: Path, source: Path) -> bool:
    if source.is_dir():
        folders = (*path.absolute().parents, *path.resolve().parents)
        inside = any(folder.is_dir() and folder.samefile(source) for folder in folders)
        return inside and first_bytes(path, 3) == b"FCS"
    return source.exists() and path.samefile(source)


@contextmanager
def atomic(path: PathName, force: bool = False, inputs: Iterable[PathName] = ()) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which becomes `path` only if the block ends normally."""
    inputs = tuple(inputs)
    check_output(path, force, inputs)
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".partial-{secrets.token_hex(8)}{Path(path).suffix}")
    try:
        with heeding_interrupts():
            temporary.touch(exist_ok=False)  # unlike mkstemp, this follows the user's umask
            yield temporary
            with temporary.open("rb+") as stream:
                os.fsync(stream.fileno())  # a network disk may say only now that it is full
            check_output(path, force, inputs)  # another process may have taken the name meanwhile
        temporary.replace(target)
    except OSError as error:
        raise InputError.of("unwritable-file", path, detail=error.strerror or str(error)) from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError.of("unwritable-new_folder", folder, detail=error.strerror) from None


def guarded(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    return "'" + text if _FORMULA.match(text) else text


def unguarded(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def write_csv(frames: "Iterable[pd.DataFrame] | pd.DataFrame", path: PathName) -> None:
    """Write frames with the same columns as one UTF-8 table, without their index. A missing value is an empty cell."""
    import pandas as pd
    import pyarrow as pa
    from pyarrow import csv  # ten times as fast as pandas on floats, and keeps every digit too

    names = None
    with Path(path).open("wb") as stream:
        for frame in [frames] if isinstance(frames, pd.DataFrame) else frames:
            if names is None:
                names = list(frame.columns)
                header = pd.DataFrame(columns=[guarded(str(name)) for name in names])
                stream.write(header.to_csv(index=False, lineterminator="\n").encode(errors="replace"))
            if list(frame.columns) != names:
                raise ValueError("the frames of one table must have the same columns")
            table = pa.table({str(place): _cells(frame.iloc[:, place]) for place in range(len(names))})
            csv.write_csv(table, stream, csv.WriteOptions(include_header=False))


def _cells(column: "pd.Series") -> Any:
    import numpy as np
    import pyarrow as pa

    if column.dtype.kind in "fiu":
        return pa.array(column, from_pandas=True)
    codes, values = column.factorize()
    # A file name that the system could not decode holds surrogates, which UTF-8 cannot carry.
    texts = [guarded(v).encode(errors="replace").decode() if isinstance(v, str) else str(v) for v in values]
    cells = pa.array([text or None for text in texts] + [None], pa.string())
    return cells.take(np.where(codes < 0, len(texts), codes))


def sha256(path: PathName) -> str:
    with opened(path) as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
