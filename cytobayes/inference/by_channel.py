"""A result that holds one result for each of several channels."""

import re
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Generic, NoReturn, TypeVar, cast

import xarray as xr

from cytobayes.errors import InputError, Notice
from cytobayes.inference.record import SampledRecord, SamplerChecks
from cytobayes.inference.stored import Stored
from cytobayes.io.netcdf import Groups
from cytobayes.model.sameness import matching_channels

S = TypeVar("S", bound=Stored)

# The fields of a channel's record that the whole's record holds for all of them.
_COMMON = ("inputs", "created", "command", "versions", "options", "format_version", "checksum")


class ByChannel(Stored, Generic[S]):
    """Its record has `channels`, `group_of` and `left_out`. Iterating gives the channels' names."""

    record: Any

    @abstractmethod
    def _one(self, groups: Groups, record: Any) -> S:
        """One channel's result."""

    @cached_property
    def channels(self) -> dict[str, S]:
        common, results = {field: getattr(self.record, field) for field in _COMMON}, {}
        for name, record in self.record.channels.items():
            prefix = f"{self.record.group_of[name]}/"
            groups = {key.removeprefix(prefix): group for key, group in self.groups.items() if key.startswith(prefix)}
            results[name] = self._one(groups, replace(record, **common))
        return results

    @property
    def left_out(self) -> dict[str, str]:
        """The channels that have no result, each with the reason."""
        return dict(self.record.left_out)

    @property
    def posterior(self) -> NoReturn:
        raise self.choose_one()

    def to_arviz(self) -> NoReturn:
        raise self.choose_one()

    def choose_one(self) -> InputError:
        """The refusal of what needs a single channel."""
        return InputError.of("no_channel_chosen-instrument", self.source, channels=list(self))

    def __getitem__(self, channel: str) -> S:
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


def by_reason(reasons: Mapping[str, str]) -> dict[str, list[str]]:
    """The channels that each reason holds for."""
    channels: dict[str, list[str]] = {}
    for channel, reason in reasons.items():
        channels.setdefault(reason, []).append(channel)
    return channels


def left_out_by_reason(result: ByChannel[Any]) -> list[str]:
    return [f"{', '.join(channels)}: {reason}." for reason, channels in by_reason(result.left_out).items()]


def combined(
    results: Mapping[str, Stored], left_out: Mapping[str, str], warnings: Sequence[Notice]
) -> tuple[dict[str, xr.Dataset], dict[str, Any]]:
    """The groups of the whole, and the fields of its record. `warnings` are those of no single channel."""
    records = [cast(SampledRecord, one.record) for one in results.values()]
    first, group_of = records[0], _group_names(list(results))
    everywhere = [notice for notice in first.warnings if all(notice in record.warnings for record in records)]
    failed = [name for name, one in results.items() if not one.passed]
    failure = [Notice.of("diagnostics_failed-channels", channels=failed)] if failed else []
    fields = {key: getattr(first, key) for key in ("model", "engine", "seed", "versions")} | {
        "assumptions": tuple(x for x in first.assumptions if all(x in record.assumptions for record in records)),
        "diagnostics": _worst([record.diagnostics for record in records]),
        "warnings": (*failure, *(notice for notice in everywhere if notice.code != "diagnostics_failed"), *warnings),
        "channels": {name: replace(one.record, inputs=(), versions={}, created="") for name, one in results.items()},
        "group_of": group_of,
        "left_out": dict(left_out),
    }
    return {f"{group_of[name]}/{key}": x for name, one in results.items() for key, x in one.groups.items()}, fields


def _group_names(channels: Sequence[str]) -> dict[str, str]:
    """A channel's own name, but for what netCDF does not allow in one."""
    names: dict[str, str] = {}
    for channel in channels:
        name = re.sub(r"^[^\w]|[^\w .+()-]|[ ]$", "_", channel[:100], flags=re.ASCII) or "_"
        while name in names.values():
            name += "_"
        names[channel] = name
    return names


def _worst(checks: Sequence[SamplerChecks]) -> SamplerChecks:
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
