"""`inspect`: what is in a file."""

from typing import Any

import numpy as np

from cytobayes import beads
from cytobayes.api.pictures import check_picture, save_picture
from cytobayes.io.fcs import read_fcs
from cytobayes.io.peaksets import encode
from cytobayes.io.source import PathName
from cytobayes.io.tables import is_table, read_table


def _median(values: Any) -> float | None:
    finite = values[np.isfinite(values)]
    return float(np.median(finite)) if len(finite) else None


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
                found = beads.from_tables([table], beads.PeakOptions())
            except beads.PeakError as error:
                found = error.peak_set
            save_picture(found, plot, force, [path])
        rows = [
            {"name": n, "label": None, "setting": None, "median": _median(v), "peaks": None} for n, v in columns.items()
        ]
        return {
            "events": len(table.signal),
            "instrument": None,
            "serial": None,
            "acquired": None,
            "channels": rows,
            "warnings": [],
        }
    file = read_fcs(path)
    if channel is not None:
        file.find(channel)
    run = beads.prepare([file], beads.PeakOptions(), name=file.path.name)
    counts = beads.peak_channels(run)
    if plot is not None:
        save_picture(beads.survey(run, channel), plot, force, [path])
    return {
        "events": file.events,
        "instrument": file.instrument or None,
        "serial": file.serial or None,
        "acquired": file.acquired or None,
        "channels": [
            {
                "name": c.name,
                "label": c.label or None,
                "setting": c.setting,
                "median": _median(file.column(c)),
                "peaks": counts.get(c.name),
            }
            for c in file.channels
        ],
        "warnings": encode(list(dict.fromkeys((*file.warnings, *run.warnings)))),
    }
