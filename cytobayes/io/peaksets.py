"""A set of peaks as a result keeps it: the runs and summaries in its record, and the events in one table."""

from dataclasses import replace

import numpy as np
import xarray as xr

from cytobayes.model.peaks import PeakSet


def pack(peak_set: PeakSet) -> tuple[PeakSet, xr.Dataset]:
    """The set without its events, and those of the used peaks. Their `peak` is a position in `peak_set.peaks`."""
    kept = {i: peak.sample for i, peak in enumerate(peak_set.peaks) if peak.sample and peak.used}
    sizes, none = [len(sample.values) for sample in kept.values()], np.empty(0, int)
    events = {
        "signal": np.concatenate([none, *(sample.values for sample in kept.values())], dtype=float),
        "row": np.concatenate([none, *(sample.rows for sample in kept.values())], dtype=np.int32),
        "peak": np.repeat(np.array(list(kept), np.int32), sizes),
    }
    emptied = {i: replace(sample, values=none, rows=none) for i, sample in kept.items()}
    peaks = tuple(replace(peak, sample=emptied.get(i)) for i, peak in enumerate(peak_set.peaks))
    regated = {gate: tuple(replace(peak, sample=None) for peak in other) for gate, other in peak_set.regated.items()}
    table = xr.Dataset({name: ("event", column) for name, column in events.items()})
    return replace(peak_set, peaks=peaks, regated=regated), table


def unpack(summaries: PeakSet, events: xr.Dataset) -> PeakSet:
    ends = np.searchsorted(events["peak"].values, np.arange(1, len(summaries.peaks)))
    values, rows = (np.split(events[name].values, ends) for name in ("signal", "row"))
    peaks = (
        replace(peak, sample=peak.sample and replace(peak.sample, values=values[i], rows=rows[i]))
        for i, peak in enumerate(summaries.peaks)
    )
    return replace(summaries, peaks=tuple(peaks))
