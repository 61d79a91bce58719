"""A derived quantity for every channel of an instrument, as one dataset along `channel`."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from cytobayes.analysis.instrument.result import Instrument
from cytobayes.errors import InputError
from cytobayes.inference.result import Result
from cytobayes.inference.status import Status
from cytobayes.messages import Message


def _cell(attribute: Any) -> Any:
    if isinstance(attribute, list):
        return ", ".join(map(str, attribute))
    return np.nan if attribute is None else attribute


def _joined(derived: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """What a channel lacks, such as a population, is NaN or empty. An attribute that differs becomes a coordinate."""
    parts = list(derived.values())
    # A fit that was sampled again has more draws. Its status and limits still rest on all of them.
    fewest = {dim: slice(min(part.sizes[dim] for part in parts)) for dim in ("chain", "draw")}
    texts = {name: "" for part in parts for name, values in part.data_vars.items() if values.dtype.kind in "UO"}
    joined = xr.concat(
        [part.isel(fewest) for part in parts],
        "channel",
        data_vars="all",
        coords="different",
        compat="equals",
        join="outer",
        fill_value=texts,
        combine_attrs="drop_conflicts",
    ).assign_coords(channel=list(derived))
    for name in joined["quantity"].values:
        statuses = [Status(part[name].attrs["status"]) for part in parts if name in part]
        joined[name].attrs["status"] = str(max(statuses, key=list(Status).index))
    for key in dict.fromkeys(key for part in parts for key in part.attrs):
        cells = [_cell(part.attrs.get(key)) for part in parts]
        if any(part.attrs.get(key) != parts[0].attrs.get(key) for part in parts):
            joined.attrs.pop(key, None)
            joined = joined.assign_coords({key: ("channel", cells)})
    return joined


def across_channels(instrument: Instrument, derive: Callable[[Result], xr.Dataset]) -> xr.Dataset:
    """A channel that failed its diagnostics, or cannot answer, is named in the attribute `left_out` with the reason."""
    derived, refusals, left_out = {}, [], instrument.left_out
    for channel, fit in instrument.channels.items():
        try:
            if fit.passed:
                derived[channel] = derive(fit)
            else:
                left_out[channel] = str(Message("channel_failed"))
        except InputError as error:
            refusals.append(error)
            left_out[channel] = error.cause
    if not derived:
        raise refusals[0] if refusals else InputError.of("all_channels_failed", instrument.source)
    units = [instrument.channels[channel].record.unit for channel in derived]
    reasons = [f"{channel}: {reason}" for channel, reason in left_out.items()]
    return _joined(derived).assign_coords(unit=("channel", units)).assign_attrs(left_out="; ".join(reasons))
