"""The table of events as CSV, as netCDF, or as channels added to a copy of the FCS file."""

import json
import re
import shutil
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cytobayes.analysis.events.all_channels import COLUMNS, InstrumentEvents
from cytobayes.analysis.events.measured import FLAGS, Events
from cytobayes.analysis.events.posterior import FIGURES
from cytobayes.analysis.events.sample import Sample
from cytobayes.analysis.panel import events as of_panel
from cytobayes.analysis.panel.events import PanelEvents
from cytobayes.errors import InputError
from cytobayes.io import netcdf
from cytobayes.io.fcs import FcsFile
from cytobayes.io.fcs.channels import unique
from cytobayes.io.fcs_writer import copy_with_channels
from cytobayes.io.output import write_csv
from cytobayes.io.source import PathName
from cytobayes.model import dye_intervals

AnyEvents = Events | InstrumentEvents | PanelEvents

FORMAT_VERSION = 1
_SHORT = dict(zip(COLUMNS, ("net", "sd", "lower", "upper", "p", "flag"), strict=True))  # for a menu of axes
_SHORT_OF_DYE = dict(zip(dye_intervals.FIGURES, ("mean", "sd", "lower", "upper", "p"), strict=True))
_LONGEST_NAME = 200  # bytes of a channel's name; netCDF allows 256 in all


def check_format(out: PathName, is_fcs: bool) -> None:
    """`is_fcs` is of the sample."""
    suffix = Path(out).suffix.lower()
    if suffix not in (".csv", ".nc", ".fcs"):
        raise InputError.of("events_format", out)
    if suffix == ".fcs" and not is_fcs:
        raise InputError.of("events_format-table", out)


def _flags(events: AnyEvents) -> tuple[str, ...]:
    return of_panel.FLAGS if isinstance(events, PanelEvents) else FLAGS


def _netcdf_names(names: Iterable[str]) -> dict[str, str]:
    """netCDF would take a slash for a group."""
    cut = {name: name.encode(errors="replace")[:_LONGEST_NAME].decode(errors="ignore") for name in names}
    return dict(zip(cut, unique([re.sub(r"^\W|[/\x00-\x1f\x7f]| $", "_", x) for x in cut.values()]), strict=True))


def _netcdf_layout(events: AnyEvents) -> tuple[dict[str, str], dict[str, pd.DataFrame | None]]:
    """The variable of each column, and each distribution by its group."""
    if isinstance(events, Events):
        return {name: name for name in ("signal", *FIGURES, "flag")}, {"distribution": events.distribution}
    if isinstance(events, PanelEvents):
        dyes = _netcdf_names(events.panel.dyes).items()
        return {f"{dye}:{x}": f"{name}:{x}" for dye, name in dyes for x in dye_intervals.FIGURES} | {"flag": "flag"}, {}
    names = _netcdf_names(events.channels)
    variables = {f"{channel}:{column}": f"{name}:{column}" for channel, name in names.items() for column in COLUMNS}
    return variables, {f"distribution/{names[name]}": one.distribution for name, one in events.channels.items()}


def _write_netcdf(events: AnyEvents, path: Path, record: Mapping[str, Any]) -> None:
    names, distributions = _netcdf_layout(events)
    flags = {column for column in names if column.endswith("flag")}
    words = _flags(events)
    longest = max(map(len, words))
    # HDF5 cannot recover from a failed write, and a large table cannot be made in memory first.
    if (
        shutil.disk_usage(path.parent).free
        < len(events) * (8 * (len(names) - len(flags)) + longest * len(flags)) + 2**22
    ):
        raise OSError("there is not enough free space")
    letters = np.array(words, f"S{longest}").view("S1").reshape(len(words), -1)
    attributes = {key: v if type(v) is str and v.isprintable() else json.dumps(v) for key, v in record.items()}
    with netcdf.created(path) as file:
        netcdf.set_attributes(file, {**attributes, "format_version": FORMAT_VERSION})
        file.set_fill_off()
        file.createDimension("event", len(events))
        file.createDimension("letter", longest)
        variables: dict[str, Any] = {
            column: file.createVariable(name, "S1", ("event", "letter"))
            if column in flags
            else file.createVariable(name, "f8", ("event",))
            for column, name in names.items()
        }
        for frame in events.frames():
            rows = slice(frame.index.start, frame.index.stop)
            for column, variable in variables.items():
                values = frame[column]
                variable[rows] = letters[values.cat.codes.to_numpy()] if column in flags else values.to_numpy()
        for column in flags:
            variables[column].setncattr("_Encoding", "utf-8")  # xarray then reads each row of letters as text
        for name, distribution in distributions.items():
            if distribution is not None:
                group = file.createGroup(name)
                group.createDimension("point", len(distribution))
                for column, values in distribution.items():
                    group.createVariable(column, "f8", ("point",))[:] = values.to_numpy()


def _added_channels(events: AnyEvents) -> dict[str, tuple[str, str]]:
    """The name and the label that each column has in an FCS file. A label keeps the marker's name, if there is one."""
    if isinstance(events, Events):
        return {name: (name, f"{events.sample.channel_name} {name}") for name in (*FIGURES, "flag")}
    added = {}
    if isinstance(events, PanelEvents):
        for dye, facts in events.panel.record.dyes.items():
            for column, short in _SHORT_OF_DYE.items():
                unit = f" ({facts.unit})" if facts.unit and column != "p_positive" else ""
                added[f"{dye}:{column}"] = f"{dye.replace(',', '_')}_{short}", f"{dye} {short}{unit}"
        return added | {"flag": ("flag", "panel flag")}
    for channel, one in events.channels.items():
        marker = one.sample.channel.label.strip() if one.sample.channel else ""
        for column, short in _SHORT.items():
            unit = f" ({one.assigned_unit})" if one.assigned_unit and column.startswith("net") else ""
            name = f"{channel.replace(',', '_')}_{short}"  # the standard allows no comma in a name
            added[f"{channel}:{column}"] = name, f"{marker or channel} {short}{unit}"
    return added


def _write_fcs(events: AnyEvents, file: FcsFile, path: Path, record: Mapping[str, Any]) -> None:
    added = _added_channels(events)
    keywords = {f"$P{n}S": label for n, (_, label) in enumerate(added.values(), len(file.channels) + 1)}
    if isinstance(events, InstrumentEvents):  # a keyword should stay short, and the warnings stand once already
        brief = {name: {k: v for k, v in one.items() if k != "warnings"} for name, one in record["channels"].items()}
        record = {**record, "channels": brief}
    # A copy can be copied again for another channel, so the record is named after its first added channel.
    keywords[f"CYTOBAYES_P{len(file.channels) + 1}"] = json.dumps({**record, "flags": _flags(events)})
    chunks = (
        np.column_stack([frame[column].cat.codes if column.endswith("flag") else frame[column] for column in added])
        for frame in events.frames()
    )
    names = [name for name, _ in added.values()]
    copy_with_channels(replace(file, keywords={**file.keywords, **keywords}), path, names, chunks)


def write(events: AnyEvents, sample: Sample, path: Path, provenance: Mapping[str, Any]) -> None:
    suffix = path.suffix.lower()
    if suffix == ".csv":
        write_csv(events.frames(), path)
    elif suffix == ".nc":
        _write_netcdf(events, path, {**events.summary(), **provenance})
    elif isinstance(sample.source, FcsFile):
        _write_fcs(events, sample.source, path, {**events.summary(), **provenance})
