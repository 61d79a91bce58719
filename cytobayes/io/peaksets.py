"""A set of peaks as it is kept in a result: JSON for the runs and summaries, and one table of the events."""

import dataclasses
import math
import types
from collections.abc import Mapping
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

import numpy as np
import xarray as xr

from cytobayes.model.peaks import PeakSet
from cytobayes.model.reasons import Reason


def encode(value: Any) -> Any:
    """Dataclasses, arrays and containers as JSON. Infinities and NaN, which JSON lacks, become text."""
    if isinstance(value, Reason):
        return str(value)
    if dataclasses.is_dataclass(value):
        fields = {
            f.name: encode(getattr(value, f.name)) for f in dataclasses.fields(value) if f.metadata.get("stored", True)
        }
        return fields | ({"reason": ""} if fields.get("reason", "") is None else {})
    if isinstance(value, Mapping):
        return {key: encode(item) for key, item in value.items()}
    if isinstance(value, frozenset):
        return sorted(value)
    if isinstance(value, tuple | list):
        return [encode(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist() if np.isfinite(value).all() else encode(value.tolist())
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def decode(value: Any, kind: Any) -> Any:
    origin, arguments = get_origin(kind), get_args(kind)
    if value is None or origin is Literal:
        return value
    if origin in (Union, types.UnionType):
        return decode(value, arguments[0])
    if kind is Reason:
        return Reason.recorded(value) if value else None
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        hints = get_type_hints(kind)
        return kind(**{name: decode(item, hints[name]) for name, item in value.items() if name in hints})
    if origin in (tuple, frozenset):
        return origin(decode(item, arguments[0]) for item in value)
    if origin is Mapping:
        return {key: decode(item, arguments[1]) for key, item in value.items()}
    if kind in (float, int, str, bool):
        return kind(value)
    array = np.array(value)
    return array.astype(float) if array.dtype.kind == "U" else array


def pack(peak_set: PeakSet) -> tuple[dict[str, Any], xr.Dataset]:
    """The events are those of the used peaks; `peak` is a position in `peak_set.peaks`."""
    kept = [(i, peak.sample) for i, peak in enumerate(peak_set.peaks) if peak.sample and peak.used]
    sizes, none = [len(sample.values) for _, sample in kept], np.empty(0, int)
    events = xr.Dataset(
        {
            "signal": ("event", np.concatenate([none, *(sample.values for _, sample in kept)], dtype=float)),
            "row": ("event", np.concatenate([none, *(sample.rows for _, sample in kept)], dtype=np.int32)),
            "peak": ("event", np.repeat(np.array([i for i, _ in kept], np.int32), sizes)),
        }
    )
    peaks = [
        dataclasses.replace(
            peak, sample=dataclasses.replace(peak.sample, values=none, rows=none) if peak.sample and peak.used else None
        )
        for peak in peak_set.peaks
    ]
    regated = {
        name: [dataclasses.replace(peak, sample=None) for peak in other] for name, other in peak_set.regated.items()
    }
    return encode(dataclasses.replace(peak_set, peaks=(), regated={})) | encode(
        {"peaks": peaks, "regated": regated}
    ), events


def unpack(summaries: Mapping[str, Any], events: xr.Dataset) -> PeakSet:
    peak_set: PeakSet = decode(summaries, PeakSet)
    ends = np.searchsorted(events["peak"].values, np.arange(1, len(peak_set.peaks)))
    values, rows = (np.split(events[name].values, ends) for name in ("signal", "row"))
    peaks = [
        dataclasses.replace(
            peak, sample=peak.sample and dataclasses.replace(peak.sample, values=values[i], rows=rows[i])
        )
        for i, peak in enumerate(peak_set.peaks)
    ]
    return dataclasses.replace(peak_set, peaks=tuple(peaks))
