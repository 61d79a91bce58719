"""The result of a fit of several detectors."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import xarray as xr

from cytobayes.analysis.calibration import Calibration
from cytobayes.analysis.instrument.record import InstrumentRecord, Sharing
from cytobayes.errors import InputError, Notice
from cytobayes.inference.record import SamplerChecks
from cytobayes.inference.stored import Stored
from cytobayes.io.codec import encode
from cytobayes.model.sameness import matching_channels

# The fields of a channel's record that the instrument's holds for all of them.
COMMON = ("inputs", "created", "command", "versions", "options", "format_version", "checksum")
_PREDICTIVE_DRAWS = 100  # of each chain; the probabilities that rest on all of them are in the table of peaks
_SINGLE_PRECISION = ("posterior", "prior", "ridge", "posterior_predictive", "sample_stats")


class Instrument(Stored):
    """A calibration of each detector, from the same beads. `result["FITC-A"]` is that channel's `Result`.

    Iterating gives the channels' names. `print` it for a row a detector.
    """

    record: InstrumentRecord

    @cached_property
    def channels(self) -> dict[str, Calibration]:
        common = {field: getattr(self.record, field) for field in COMMON}
        common["instrument_settings"] = self.record.settings
        fits = {}
        for name, record in self.record.channels.items():
            prefix = f"{self.record.group_of[name]}/"
            groups = {key.removeprefix(prefix): group for key, group in self.groups.items() if key.startswith(prefix)}
            fits[name] = Calibration(groups, replace(record, **common), self.path)
        return fits

    @property
    def left_out(self) -> dict[str, str]:
        """The detectors that have no fit, each with the reason."""
        return dict(self.record.left_out)

    @property
    def posterior(self) -> NoReturn:
        raise self.choose_one()

    def __getitem__(self, channel: str) -> Calibration:
        names = [*self.record.channels, *self.record.left_out]
        matches = [names[i] for i in matching_channels(str(channel), names)]
        if len(matches) != 1:
            key = "ambiguous_channel" if matches else "no_channel"
            raise InputError.of(key, self.source, name=channel, channels=", ".join(matches or self))
        if (reason := self.record.left_out.get(matches[0])) is not None:
            raise InputError.of("channel_left_out", self.source, channel=matches[0], reason=reason, channels=list(self))
        return self.channels[matches[0]]

    def __iter__(self) -> Iterator[str]:
        return iter(self.record.channels)

    def __len__(self) -> int:
        return len(self.record.channels)

    def to_arviz(self) -> NoReturn:
        raise self.choose_one()

    def choose_one(self) -> InputError:
        """The refusal of what needs a single channel."""
        return InputError.of("no_channel_chosen-instrument", self.source, channels=list(self))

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
    first, group_of = next(iter(fits.values())).record, group_names(list(fits))
    everywhere = [notice for notice in first.warnings if all(notice in fit.warnings for fit in fits.values())]
    failed = [name for name, fit in fits.items() if not fit.passed]
    failure = [Notice.of("diagnostics_failed-channels", channels=failed)] if failed else []
    record = InstrumentRecord(
        model=first.model,
        engine=first.engine,
        seed=first.seed,
        assumptions=tuple(x for x in first.assumptions if all(x in fit.record.assumptions for fit in fits.values())),
        diagnostics=worst_checks([fit.record.diagnostics for fit in fits.values()]),
        warnings=(*failure, *(notice for notice in everywhere if notice.code != "diagnostics_failed"), *warnings),
        versions=first.versions,
        channels={name: replace(fit.record, inputs=(), versions={}, created="") for name, fit in fits.items()},
        group_of=group_of,
        left_out=dict(left_out),
        shared=shared,
    )
    groups = {f"{group_of[name]}/{key}": group for name, fit in fits.items() for key, group in fit.groups.items()}
    return Instrument(groups, record)


def group_names(channels: Sequence[str]) -> dict[str, str]:
    """A channel's own name, but for what netCDF does not allow in one."""
    names: dict[str, str] = {}
    for channel in channels:
        name = re.sub(r"^[^\w]|[^\w .+()-]|[ ]$", "_", channel[:100], flags=re.ASCII) or "_"
        while name in names.values():
            name += "_"
        names[channel] = name
    return names


def worst_checks(checks: Sequence[SamplerChecks]) -> SamplerChecks:
    return replace(
        checks[0],
        passed=all(one.passed for one in checks),
        rhat_max=max(one.rhat_max for one in checks),
        ess_bulk_min=min(one.ess_bulk_min for one in checks),
        ess_tail_min=min(one.ess_tail_min for one in checks),
        divergences=sum(one.divergences for one in checks),
        attempts=max(one.attempts for one in checks),
        numerical_error=None,
    )
