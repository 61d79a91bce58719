"""A sample as `events` is given it, opened in one channel, in each of an instrument's, or in a panel's."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from cytobayes.analysis.events.sample import Sample, fcs_sample
from cytobayes.analysis.panel.result import Panel
from cytobayes.analysis.panel.sample import PanelSample, fcs_in_panel, table_in_panel
from cytobayes.api.sources import check_no_data_set
from cytobayes.errors import InputError, explained_by
from cytobayes.io.fcs import FcsFile, read_fcs
from cytobayes.io.source import is_result
from cytobayes.io.tables import EventTable, is_table, read_table, table_from


def is_path(sample: Any) -> bool:
    return isinstance(sample, str | os.PathLike)


def name_of(sample: Any) -> str:
    return str(Path(sample)) if is_path(sample) else "the sample"


def fcs_file(sample: Any, data_set: int | None) -> FcsFile | None:
    """None for a table. What is no sample at all is refused."""
    if is_path(sample):
        if Path(sample).is_dir():
            raise InputError.of("sample_is_folder", sample)
        if is_result(sample):
            raise InputError.of("sample_is_result", sample)
        if not is_table(sample):
            return read_fcs(sample, data_set)
    check_no_data_set(sample if is_path(sample) else "the sample", data_set)
    return None


def _table(sample: Any, names: list[str]) -> EventTable:
    """By the first of these column names that it has."""
    read = read_table if is_path(sample) else table_from
    errors = []
    for name in dict.fromkeys(names):
        try:
            return read(sample, name)
        except InputError as error:
            errors.append(error)
    # A fault in a column that was found says more than the want of another.
    raise next((error for error in errors if error.code not in ("no_column", "no_header")), errors[0])


def in_one_channel(sample: Any, file: FcsFile | None, channel: str | None, calibrated: str) -> Sample:
    """`file` is from `fcs_file`. `channel` is the sample's, where that is not called as the `calibrated` one is."""
    if file is None:
        return Sample(_table(sample, [channel] if channel else [calibrated, "signal", f"Comp-{calibrated}"]))
    with explained_by(file.warnings):
        return fcs_sample(file, channel or calibrated)


def _has_names(sample: Any) -> bool:
    named = hasattr(sample, "keys") and getattr(sample, "ndim", 2) == 2  # a series has keys too
    return bool(is_path(sample) or named or getattr(getattr(sample, "dtype", None), "names", None))


def in_any_channel(sample: Any, file: FcsFile | None) -> Callable[[str], Sample]:
    """A table's column must bear the channel's name: one called `signal` could be of any detector."""
    if file is not None:
        return lambda channel: fcs_sample(file, channel)
    if not _has_names(sample):
        raise InputError.of("no_channel_chosen-signals", "the sample")
    first: list[EventTable] = []

    def column(channel: str) -> Sample:
        """A table is read once, if its headings are the channels' own names, and is never held twice."""
        if first and channel in first[0].others:
            return Sample(replace(first[0], channel=channel, signal=first[0].others[channel]))
        table = _table(sample, [channel, f"Comp-{channel}"])
        if first:
            return Sample(replace(table, others={}))
        first.append(table)
        return Sample(table)

    return column


def in_panel(sample: Any, file: FcsFile | None, panel: Panel) -> PanelSample:
    if file is not None:
        return fcs_in_panel(panel, file)
    if not _has_names(sample):
        raise InputError.of("panel_signals", "the sample", channels=panel.channels_used)
    return table_in_panel(panel, in_any_channel(sample, None))
