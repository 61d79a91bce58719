"""`inspect`: what is in a file."""

from typing import Any

import numpy as np

from cytobayes import beads
from cytobayes.api import compensation, settings
from cytobayes.api.pictures import check_picture, save_picture
from cytobayes.api.sources import check_no_data_set
from cytobayes.errors import InputError, explained_by
from cytobayes.io.codec import encode
from cytobayes.io.fcs import FcsFile, read_data_sets, read_fcs
from cytobayes.io.fcs.compensation import named_as_compensated
from cytobayes.io.schema import Config
from cytobayes.io.source import PathName
from cytobayes.io.tables import is_table, read_table
from cytobayes.model.arrays import Floats

_SAMPLE_NAMES = ("$WELLID", "GTI$SAMPLEID", "TUBE NAME", "@SAMPLEID1", "$SMNO", "$SRC")  # keywords, the best first


def _channel(
    name: str,
    values: Floats,
    compensated: bool,
    label: str = "",
    setting: float | None = None,
    peaks: int | None = None,
) -> dict[str, Any]:
    finite = values[np.isfinite(values)]
    median = float(np.median(finite)) if len(finite) else None
    facts = {"name": name, "label": label or None, "setting": setting, "median": median}
    return facts | {"peaks": peaks, "compensated": compensated}


def _data_set(number: int, found: FcsFile | InputError) -> dict[str, Any]:
    if isinstance(found, InputError):
        unknown = dict.fromkeys(("sample", "events", "acquired", "compensated"))
        return {"number": number, **unknown, "channels": [], "reason": found.cause}
    return {
        "number": number,
        "sample": next(filter(None, map(found.keywords.get, _SAMPLE_NAMES)), None),
        "events": found.events,
        "acquired": found.acquired or None,
        "compensated": found.compensated,
        "channels": [channel.name for channel in found.channels],
        "reason": None,
    }


def _table(
    path: PathName, channel: str | None, options: beads.PeakOptions, plot: PathName | None, force: bool
) -> dict[str, Any]:
    table = read_table(path, channel)
    columns = {table.channel: table.signal, **table.others}
    if plot is not None:
        try:
            peak_set = beads.from_tables([table], options)
        except beads.PeakError as error:
            peak_set = error.peak_set
        save_picture(peak_set, plot, force, [path])
    return {
        "events": len(table.signal),
        **dict.fromkeys(("instrument", "serial", "acquired", "data_set")),
        "data_sets": [],
        "compensated": any(map(named_as_compensated, columns)),
        "channels": [_channel(name, values, named_as_compensated(name)) for name, values in columns.items()],
        "warnings": encode([*compensation.in_tables([table]), *table.warnings]),
    }


def inspect(
    path: PathName,
    *,
    channel: str | None = None,
    data_set: int | None = None,
    plot: PathName | None = None,
    force: bool = False,
    peaks: int | None = None,
    blank: bool | None = None,
) -> dict[str, Any]:
    """The events, instrument and channels of an FCS file or event table, and in which channels bead peaks are seen.

    All data sets of a file are listed, and the first is described, or the one that `data_set` names, from 1.
    `plot` draws the gate and the peaks of `channel`, or of the channel that shows the most. `peaks` and `blank`
    are those of `fit`.
    """
    check_picture(plot, force, [path])
    options = settings.peak_options(settings.merged(Config(), {"peaks": peaks, "blank": blank}))
    if is_table(path):
        check_no_data_set(path, data_set)
        return _table(path, channel, options, plot, force)
    file = read_fcs(path, data_set)
    with explained_by(file.warnings):
        if channel is not None:
            file.find(channel)
        run = beads.prepare([file], options, name=file.path.name)
    counts = beads.peak_channels(run)
    if plot is not None:
        save_picture(beads.survey(run, channel, options), plot, force, [path])
    channels = [
        _channel(c.name, file.column(c), bool(compensation.of_channel(file, c)), c.label, c.setting, counts.get(c.name))
        for c in file.channels
    ]
    return {
        "events": file.events,
        **{key: getattr(file, key) or None for key in ("instrument", "serial", "acquired", "data_set")},
        "data_sets": [_data_set(number, found) for number, found in enumerate(read_data_sets(path), 1)],
        "compensated": file.compensated,
        "channels": channels,
        "warnings": encode(list(dict.fromkeys((*compensation.in_file(file), *file.warnings, *run.warnings)))),
    }
