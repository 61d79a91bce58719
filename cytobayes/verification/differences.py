"""Everything in which a result differs from its refit.

A refit with the same software usually repeats every draw, and all is then held to rounding error. Otherwise what
depends on the draws is held to its Monte Carlo error, and all else still to rounding error.
"""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import xarray as xr

from cytobayes.analysis.lots.record import ComparisonRecord, Transferred
from cytobayes.analysis.lots.transfer import written_forms
from cytobayes.inference.by_channel import ByChannel
from cytobayes.inference.diagnostics import diagnose
from cytobayes.inference.record import AssignedScale, FitRecord, SampledRecord
from cytobayes.inference.result import Result
from cytobayes.inference.stored import Stored
from cytobayes.io.codec import encode
from cytobayes.model.peaks import PeakSet
from cytobayes.verification.agreement import LIMIT, distances, ridge_distances

# These have checks of their own, or say only when and by what the result was made.
_NOT_REFITTED = {"created", "command", "versions", "checksum", "format_version"}
_NOT_REFITTED |= {"inputs", "settings", "lot_settings", "instrument_settings", "options"}
_IN_PIECES = {"channels", "status", "warnings", "peak_set", "peak_sets", "illumination_supplied"}
_DRAWN = ("posterior", "prior", "posterior_predictive")
_ROUNDING = 1e-4  # relative; searches for a peak or a mode stop at about 1e-6
# What Monte Carlo error may do to a recorded estimate, in its own SDs, at the least number of draws that passes.
_ESTIMATE = {"mean": 0.35, "sd": 0.35, "median": 0.45, "lower": 1.0, "upper": 1.0}


@dataclass(frozen=True, order=True)
class Difference:
    topic: str  # "draws", "peaks", "dates", "warning CODE", or a field of the record
    name: str  # for the reader


def _same(one: Any, other: Any, exact: bool) -> bool:
    """Of two pieces of JSON."""
    if isinstance(one, Mapping) and isinstance(other, Mapping):
        if not exact and one.keys() == other.keys() == _ESTIMATE.keys() and other["sd"]:
            return all(abs(one[key] - other[key]) <= sds * other["sd"] for key, sds in _ESTIMATE.items())
        return one.keys() == other.keys() and all(_same(one[key], other[key], exact) for key in one)
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(_same(a, b, exact) for a, b in zip(one, other, strict=True))
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=1e-7 if exact else _ROUNDING, abs_tol=1e-12)
    return bool(one == other)


def _same_values(one: xr.Variable, other: xr.Variable | None, relative: float, absolute: Any = 0.0) -> bool:
    if other is None or (one.dims, one.shape) != (other.dims, other.shape):
        return False
    if one.dtype.kind != "f":
        return bool(np.array_equal(one.values, other.values))
    return bool(np.allclose(one.values, other.values, relative, absolute + 1e-12, equal_nan=True))


def _channels(stored: Stored) -> Mapping[str, Stored]:
    """The one-channel results that it holds; none if it is one itself."""
    return stored.channels if isinstance(stored, ByChannel) else {}


def _pairs(stored: Stored, again: Stored) -> list[tuple[str, Stored, Stored]]:
    return [(name, own, _channels(again)[name]) for name, own in _channels(stored).items() if name in _channels(again)]


def repeats_draws(stored: Stored, again: Stored) -> bool:
    """Whether the refit took the sampler's very path, which one untouched variable is enough to show."""
    if not isinstance(stored.record, SampledRecord):
        return True  # it has none, and all that it has is held to rounding error
    if _channels(stored):
        return any(repeats_draws(own, theirs) for _, own, theirs in _pairs(stored, again))
    return stored.record.versions == again.record.versions and any(
        np.ptp(values.values) > 0 and _same_values(values.variable, again.posterior.variables.get(name), 1e-9)
        for name, values in stored.posterior.data_vars.items()
    )


def _variables(stored: Stored, again: Stored) -> Iterator[tuple[str, str, xr.Variable | None, xr.Variable | None]]:
    for group in sorted({*stored.groups, *again.groups}):
        ours, theirs = (result.groups.get(group, xr.Dataset()).variables for result in (stored, again))
        for name in dict.fromkeys([*ours, *theirs]):
            if (group.rpartition("/")[2], name) != ("events", "file"):  # a path, which may have moved
                yield group, str(name), ours.get(name), theirs.get(name)


def changed_variables(stored: Stored, again: Stored, relative: float = 1e-7) -> Iterator[Difference]:
    """For a refit that repeats the draws."""
    for group, name, ours, theirs in _variables(stored, again):
        if ours is None or theirs is None or ours.attrs != theirs.attrs or not _same_values(ours, theirs, relative):
            yield Difference("draws", f"{group}/{name}")


def _other_draws(stored: Stored, again: Stored) -> Iterator[Difference]:
    for group in stored.groups.keys() & again.groups.keys() & {*_DRAWN, "ridge"}:
        pair = stored.groups[group], again.groups[group]
        for name, distance in ridge_distances(*pair, again.posterior) if group == "ridge" else distances(*pair):
            if not distance <= LIMIT:
                yield Difference("draws", name if group == "posterior" else f"{group}/{name}")
    for group, name, ours, theirs in _variables(stored, again):
        if ours is None or theirs is None:
            yield Difference("draws", f"{group}/{name}")
        elif group in ("peaks", "observed_data", "events") and not name.startswith("f_"):
            relative, absolute = _ROUNDING, 1e-6
            if name in ("model_mean", "model_sd"):  # posterior means
                relative, absolute = 0.01, 0.05 * np.nan_to_num(again.groups[group]["model_sd"].values)
            elif name.startswith("p_"):  # shares of the predictive draws
                absolute = 0.1
            if not _same_values(ours, theirs, relative, absolute):
                yield Difference("peaks", f"{group}/{name}")


def _without_figures(text: str) -> str:
    return re.sub(r"[-+]?\d[\d.,]*(e[-+]\d+)?", "#", text)


def _steady(stored: Stored, key: str) -> Any:
    """A fact, with the figures that follow from other recorded ones replaced by how well they follow."""
    fact = getattr(stored.record, key)
    if isinstance(fact, AssignedScale):
        implied = [peak.residual and peak.fitted and (1 + peak.residual) / peak.fitted.median for peak in fact.peaks]
        return replace(fact, peaks=tuple(replace(peak, residual=None) for peak in fact.peaks)), implied
    if isinstance(fact, Transferred):
        medians = [peak.value and float(f"{peak.value.median:.4g}") for peak in fact.peaks]
        follows = medians == fact.assigned["values"] and replace(fact, **written_forms(fact.assigned)) == fact  # type: ignore[arg-type]
        return fact.unit, fact.peaks, follows
    if key == "gate_sensitivity":
        return {gate: value / float(stored.posterior["sigma_v2"].median()) for gate, value in fact.items()}
    if key == "assumptions":
        return list(map(_without_figures, stored.assumptions if isinstance(stored, Result) else fact))
    if key == "diagnostics":
        return stored.passed, fact.chains
    return None if key == "engine" else fact


def _facts(stored: Stored, exact: bool) -> dict[Difference, Any]:
    """The record, in the pieces that a difference names."""
    record = stored.record
    facts: dict[Difference, Any] = {
        Difference(key, f"the {key.replace('_', ' ')}"): getattr(record, key) if exact else _steady(stored, key)
        for key in {field.name for field in fields(record)} - _NOT_REFITTED - _IN_PIECES
    }
    for code in {notice.code for notice in record.warnings}:
        texts = frozenset(
            x.message if exact else _without_figures(x.message) for x in record.warnings if x.code == code
        )
        facts[Difference(f"warning {code}", f"the warning {code}")] = texts
    peak_sets: list[PeakSet] = list(record.peak_sets.values()) if isinstance(record, ComparisonRecord) else []
    if isinstance(record, FitRecord):
        peak_sets = [record.peak_set]
        facts |= {Difference("status", f"the status of {name}"): status for name, status in record.status.items()}
    runs = [run for peak_set in peak_sets for run in peak_set.runs]
    facts[Difference("dates", "the runs' dates")] = [run.acquired for run in runs]
    facts[Difference("peaks", "the runs")] = [replace(run, files=(), acquired="") for run in runs]
    facts[Difference("peaks", "the peaks")] = [(one.channel, one.peaks, one.has_blank) for one in peak_sets]
    return facts


def _diagnostics_hold(stored: Stored) -> bool:
    """No refit repeats the sampler's figures, but they can be no better than the stored draws show."""
    if not isinstance(stored.record, SampledRecord):
        return True
    stated = stored.record.diagnostics
    if stated.passed and stated.faults:
        return False
    if "sample_stats" not in stored.groups:
        return True
    # These are among the quantities that the recorded figures are the worst of, whatever the unit.
    names = [name for name in ("sigma_v2", "omega", "sigma_v2_ratio") if name in stored.posterior]
    draws = np.array([stored.posterior[name].values for name in names if np.ptp(stored.posterior[name].values)])
    diverging = stored.groups["sample_stats"]["diverging"].values
    seen = diagnose(draws, diverging) if len(draws) else stated
    return (
        stated.divergences == diverging.sum()
        and diverging.shape == (stated.chains, stated.draws)
        and stated.ess_bulk_min <= 1.01 * seen.ess_bulk_min
        and stated.ess_tail_min <= 1.01 * seen.ess_tail_min
        and stated.rhat_max >= seen.rhat_max - 0.005  # its folded part depends a little on the scale
    )


def _before_illumination(stored: Stored) -> Iterator[Difference]:
    """Where a file lacks `illumination`, its draws were supplied on reading. A strict fit's answers stay the same."""
    if isinstance(stored, Result) and stored.record.illumination_supplied and stored.is_open("illumination"):
        yield Difference("illumination", "illumination, which the file lacks")
        if "f_mean" in stored.groups["events"]:
            yield Difference("latent events", "the beads' own intervals")


def _in_channels(stored: Stored, again: Stored, exact: bool) -> Iterator[Difference]:
    if list(_channels(stored)) != list(_channels(again)):
        yield Difference("peaks", "the channels")
    for name, own, theirs in _pairs(stored, again):
        yield from (replace(one, name=f"{one.name} in {name}") for one in differences(own, theirs, exact))
        # The check of the settings reads those of the whole result, from which the refit's channels have theirs.
        if any(own.record.settings.get(key) != theirs.record.settings.get(key) for key in ("lab", "beads")):
            yield Difference("settings", f"the labels in {name}")


def differences(stored: Stored, again: Stored, exact: bool) -> set[Difference]:
    """`exact` is for a refit that `repeats_draws`."""
    ours, theirs = _facts(stored, exact), _facts(again, exact)
    differing = {x for x in ours | theirs if not _same(encode(ours.get(x)), encode(theirs.get(x)), exact)}
    if not _diagnostics_hold(stored):
        differing.add(Difference("diagnostics", "the diagnostics"))
    differing.update(_before_illumination(stored))
    if _channels(stored):
        return differing | set(_in_channels(stored, again, exact))
    return differing | set((changed_variables if exact else _other_draws)(stored, again))
