"""`inspect`: what is in a file."""

from typing import Any

import numpy as np

from cytobayes import beads
from cytobayes.api.pictures import check_picture, save_picture
from cytobayes.io.codec import encode
from cytobayes.io.fcs import read_fcs
from cytobayes.io.source import PathName
from cytobayes.io.tables import is_table, read_table
from cytobayes.model.arrays import Floats


def _channel(
    name: str, values: Floats, label: str = "", setting: float | None = None, peaks: int | None = None
) -> dict[str, Any]:
    finite = values[np.isfinite(values)]
    median = float(np.median(finite)) if len(finite) else None
    return {"name": name, "label": label or None, "setting": setting, "median": median, "peaks": peaks}


def inspect(
    path: PathName, *, channel: str | None = None, plot: PathName | None = None, force: bool = False
) -> dict[str, Any]:
    """The events, instrument and channels of an FCS file or event table, and in which channels bead peaks are seen.

    `plot` draws the gate and the peaks of `channel`, or of the channel that shows the most.
    """
    check_picture(plot, force, [path])
    if is_table(path):
        table = read_table(path, channel)
        columns = {table.channel: table.signal, **table.others}
        if plot is not None:
            try:
                peak_set = beads.from_tables([table], beads.PeakOptions())
            except beads.PeakError as error:
                peak_set = error.peak_set
            save_picture(peak_set, plot, force, [path])
        channels = [_channel(name, values) for name, values in columns.items()]
        unstated = dict.fromkeys(("instrument", "serial", "acquired"))
        return {"events": len(table.signal), **unstated, "channels": channels, "warnings": encode(table.warnings)}
    file = read_fcs(path)
    if channel is not None:
        file.find(channel)
    run = beads.prepare([file], beads.PeakOptions(), name=file.path.name)
    counts = beads.peak_channels(run)
    if plot is not None:
        save_picture(beads.survey(run, channel), plot, force, [path])
    return {
        "events": file.events,
        **{key: getattr(file, key) or None for key in ("instrument", "serial", "acquired")},
        "channels": [_channel(c.name, file.column(c), c.label, c.setting, counts.get(c.name)) for c in file.channels],
        "warnings": encode(list(dict.fromkeys((*file.warnings, *run.warnings)))),
    }
