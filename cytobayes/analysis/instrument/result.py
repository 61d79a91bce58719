"""The result of a fit of several detectors."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from cytobayes.analysis.calibration import Calibration
from cytobayes.analysis.instrument.record import InstrumentRecord, Sharing
from cytobayes.errors import Notice
from cytobayes.inference.by_channel import ByChannel, combined
from cytobayes.inference.record import FitRecord
from cytobayes.io.codec import encode
from cytobayes.io.netcdf import Groups

_PREDICTIVE_DRAWS = 100  # of each chain; the probabilities that rest on all of them are in the table of peaks
_SINGLE_PRECISION = ("posterior", "prior", "ridge", "posterior_predictive", "sample_stats")


class Instrument(ByChannel[Calibration]):
    """A calibration of each detector, from the same beads. `result["FITC-A"]` is that channel's `Result`.

    Iterating gives the channels' names. `print` it for a row a detector.
    """

    record: InstrumentRecord

    def _one(self, groups: Groups, record: FitRecord) -> Calibration:
        return Calibration(groups, replace(record, instrument_settings=self.record.settings), self.path)

    def summary(self) -> dict[str, Any]:
        record = self.record
        whole = encode({key: getattr(record, key) for key in ("left_out", "shared", "diagnostics", "warnings")})
        shot = whole["shared"].pop("sigma_s2_if_shared")
        channels = {name: fit.summary() | {"sigma_s2_if_shared": shot.get(name)} for name, fit in self.channels.items()}
        return {"kind": record.kind, "channels": channels, **whole}

    def text(self, warnings: bool = True) -> str:
        from cytobayes.analysis.instrument.tables import as_text

        return as_text(self, warnings)


def compact(fit: Calibration) -> Calibration:
    """With a tenth of its predictive draws, and all draws to seven figures, so that its file is a quarter the size."""
    groups = dict(fit.groups)
    predictive = groups["posterior_predictive"]
    step = max(predictive.sizes["draw"] // _PREDICTIVE_DRAWS, 1)
    groups["posterior_predictive"] = predictive.isel(draw=slice(None, None, step))
    return replace(fit, groups=groups | {name: _to_single(groups[name]) for name in _SINGLE_PRECISION})


def _to_single(group: xr.Dataset) -> xr.Dataset:
    """The values stay doubles in memory. The far tail of a prior may be too large for a single, and is left."""
    rounded = group.copy()
    for name in group.data_vars:
        variable = rounded.variables[name]
        if variable.dtype.kind == "f" and not (np.abs(variable.values) > np.finfo(np.float32).max).any():
            variable.values = variable.values.astype(np.float32).astype(float)
    return rounded


def gather(
    fits: Mapping[str, Calibration], left_out: Mapping[str, str], shared: Sharing, warnings: Sequence[Notice] = ()
) -> Instrument:
    """The fits as one result. `warnings` are those of the instrument itself."""
    groups, fields = combined(fits, left_out, warnings)
    return Instrument(groups, InstrumentRecord(**fields, shared=shared))
