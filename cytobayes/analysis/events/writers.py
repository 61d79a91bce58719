"""The table of events as CSV, as netCDF, or as channels added to a copy of the FCS file."""

import json
import shutil
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cytobayes.analysis.events.measured import FLAGS, Events
from cytobayes.analysis.events.posterior import FIGURES
from cytobayes.analysis.events.sample import Sample
from cytobayes.errors import InputError
from cytobayes.io import netcdf
from cytobayes.io.fcs import FcsFile
from cytobayes.io.fcs_writer import copy_with_channels
from cytobayes.io.output import write_csv
from cytobayes.io.source import PathName

FORMAT_VERSION = 1
_FLAG_BYTES = max(map(len, FLAGS))


def check_format(out: PathName, sample: Sample) -> None:
    suffix = Path(out).suffix.lower()
    if suffix not in (".csv", ".nc", ".fcs"):
        raise InputError.of("events_format", out)
    if suffix == ".fcs" and not isinstance(sample.source, FcsFile):
        raise InputError.of("events_format-table", out)


def _write_netcdf(events: Events, path: Path, record: Mapping[str, Any]) -> None:
    # HDF5 cannot recover from a failed write, and a large table cannot be made in memory first.
    if shutil.disk_usage(path.parent).free < len(events) * (8 * (len(FIGURES) + 1) + _FLAG_BYTES) + 2**22:
        raise OSError("there is not enough free space")
    letters = np.array(FLAGS, f"S{_FLAG_BYTES}").view("S1").reshape(len(FLAGS), -1)
    attributes = {key: v if type(v) is str and v.isprintable() else json.dumps(v) for key, v in record.items()}
    with netcdf.created(path) as file:
        netcdf.set_attributes(file, {**attributes, "format_version": FORMAT_VERSION})
        file.set_fill_off()
        file.createDimension("event", len(events))
        file.createDimension("letter", _FLAG_BYTES)
        numbers = {name: file.createVariable(name, "f8", ("event",)) for name in ("signal", *FIGURES)}
        flags = file.createVariable("flag", "S1", ("event", "letter"))
        for frame in events.frames():
            rows = slice(frame.index.start, frame.index.stop)
            for name, variable in numbers.items():
                variable[rows] = frame[name].to_numpy()
            flags[rows] = letters[frame["flag"].cat.codes.to_numpy()]
        flags.setncattr("_Encoding", "utf-8")  # xarray then reads each row of letters as text
        if events.distribution is not None:
            group = file.createGroup("distribution")
            group.createDimension("point", len(events.distribution))
            for name, values in events.distribution.items():
                group.createVariable(name, "f8", ("point",))[:] = values.to_numpy()


def _write_fcs(frames: Iterable[pd.DataFrame], file: FcsFile, path: Path, record: Mapping[str, Any]) -> None:
    names = (*FIGURES, "flag")
    keywords = {f"$P{n}S": f"{record['channel']} {name}" for n, name in enumerate(names, len(file.channels) + 1)}
    # A copy can be copied again for another channel, so the record is named after its first added channel.
    keywords[f"CYTOBAYES_P{len(file.channels) + 1}"] = json.dumps({**record, "flags": FLAGS})
    chunks = (np.column_stack([frame[list(FIGURES)].to_numpy(), frame["flag"].cat.codes]) for frame in frames)
    copy_with_channels(replace(file, keywords={**file.keywords, **keywords}), path, names, chunks)


def write(events: Events, sample: Sample, path: Path, provenance: Mapping[str, Any]) -> None:
    suffix = path.suffix.lower()
    if suffix == ".csv":
        write_csv(events.frames(), path)
    elif suffix == ".nc":
        _write_netcdf(events, path, {**events.summary(), **provenance})
    elif isinstance(sample.source, FcsFile):
        _write_fcs(events.frames(), sample.source, path, {**events.summary(), **provenance})
