"""The event table, from a file or from memory."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cytobayes.errors import InputError, Notice
from cytobayes.io.fcs import is_fcs
from cytobayes.io.size_limits import MAX_CHANNELS, MAX_TABLE_BYTES, check_limit
from cytobayes.io.source import PathName, assumed_code_page, decode, read_bytes
from cytobayes.messages import Message
from cytobayes.model.arrays import Floats, Ints

_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".xlsx", ".xlsm", ".xls", ".ods")
ZIP, OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True, eq=False)
class EventTable:
    """Events in input order. A column that the table lacks is None."""

    name: str
    path: Path | None
    channel: str  # the heading of the signal column
    signal: Floats
    gain: Floats | None = None
    population: Ints | None = None  # -1 where a background or LED row has none
    run: NDArray[np.str_] | None = None
    kind: NDArray[np.str_] | None = None  # beads, background or led
    others: Mapping[str, Floats] = field(default_factory=dict)  # the remaining columns that hold only numbers
    warnings: tuple[Notice, ...] = ()


def is_table(path: PathName) -> bool:
    """Whether a file is named as a table is, and is not an FCS file."""
    return Path(path).suffix.lower() in _SUFFIXES and not Path(path).is_dir() and not is_fcs(path)


def read_table(path: PathName, channel: str | None = None) -> EventTable:
    """Read a CSV, TSV or xlsx file. `channel` names the signal column, where it is not called `signal`."""
    # These import pandas, which a fit of FCS files need not wait for.
    from cytobayes.io.tables.columns import events_only, read_columns
    from cytobayes.io.tables.delimited import read_delimited
    from cytobayes.io.tables.workbook import read_workbook

    path, signal = Path(path), channel or "signal"
    raw = read_bytes(path, MAX_TABLE_BYTES)
    if raw.startswith(OLD_OFFICE):
        raise InputError.of("unreadable_table-old_excel", path)
    is_text = not raw.startswith(ZIP)
    sheet = read_delimited(decode(raw, path), str(path), signal) if is_text else read_workbook(raw, str(path), signal)
    table = EventTable(path.name, path, **read_columns(events_only(sheet, signal), signal))
    names = [table.channel, *([] if table.run is None else np.unique(table.run))]
    return replace(table, warnings=tuple(assumed_code_page(path, raw, names))) if is_text else table


def table_from(data: Any, channel: str | None = None) -> EventTable:
    """Take a frame, a mapping of columns, a structured array, or a series or plain array of signals."""
    import pandas as pd

    from cytobayes.io.tables.columns import read_columns
    from cytobayes.io.tables.sheet import Sheet, heading

    source, signal = "the table", channel or "signal"
    try:
        if not isinstance(data, pd.DataFrame | Mapping) and not getattr(getattr(data, "dtype", None), "names", None):
            values = np.ma.filled(data.astype(float), np.nan) if np.ma.isMaskedArray(data) else np.asarray(data)
            if values.ndim == 0 or values.shape[1:] not in ((), (1,)):
                raise ValueError(Message("unnamed_columns", shape=values.shape))
            data = {signal: values.ravel()}
        frame = pd.DataFrame(dict(data) if isinstance(data, Mapping) else data)
        check_limit(source, "columns", frame.shape[1], MAX_CHANNELS)
        cells = frame.set_axis(range(frame.shape[1]), axis=1).set_axis(range(1, len(frame) + 1))
        return EventTable("table", None, **read_columns(Sheet(source, list(map(heading, frame)), cells), signal))
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError.of("unreadable_table-in_memory", source, detail=str(error)) from None
