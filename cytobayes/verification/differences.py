"""Everything in which a result differs from its refit.

A refit with the same software usually repeats every draw, and all is then held to rounding error. Otherwise what
depends on the draws is held to its Monte Carlo error, and all else still to rounding error.
"""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from cytobayes.analysis.lots.transfer import written_forms
from cytobayes.inference.diagnostics import Diagnostics, diagnose
from cytobayes.inference.stored import Stored
from cytobayes.verification.agreement import LIMIT, distances, ridge_distances

# These have checks of their own, or say only when and by what the result was made.
_NOT_REFITTED = {"created", "command", "versions", "checksum", "format_version"}
_NOT_REFITTED |= {"inputs", "settings", "lot_settings", "options"}
_DRAWN = ("posterior", "prior", "posterior_predictive")
_ROUNDING = 1e-4  # relative; searches for a peak or a mode stop at about 1e-6
# What Monte Carlo error may do to a recorded summary, in its own SDs, at the least number of draws that passes.
_ESTIMATE = {"mean": 0.35, "sd": 0.35, "median": 0.45, "lower": 1.0, "upper": 1.0}


@dataclass(frozen=True, order=True)
class Difference:
    topic: str  # "draws", "peaks", "dates", "warning CODE", or a key of the record
    name: str  # for the reader


def _same(one: Any, other: Any, exact: bool) -> bool:
    """Of two pieces of JSON."""
    if isinstance(one, Mapping) and isinstance(other, Mapping):
        if not exact and one.keys() == other.keys() == _ESTIMATE.keys() and other["sd"]:
            return all(abs(one[key] - other[key]) <= sds * other["sd"] for key, sds in _ESTIMATE.items())
        return one.keys() == other.keys() and all(_same(one[key], other[key], exact) for key in one)
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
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


def repeats_draws(stored: Stored, again: Stored) -> bool:
    """Whether the refit took the sampler's very path, which one untouched variable is enough to show."""
    return stored.record["versions"] == again.record["versions"] and any(
        np.ptp(values.values) > 0 and _same_values(values.variable, again.posterior.variables.get(name), 1e-9)
        for name, values in stored.posterior.data_vars.items()
    )


def _variables(stored: Stored, again: Stored) -> Iterator[tuple[str, str, xr.Variable | None, xr.Variable | None]]:
    for group in sorted({*stored.groups, *again.groups}):
        ours, theirs = (result.groups.get(group, xr.Dataset()).variables for result in (stored, again))
        for name in dict.fromkeys([*ours, *theirs]):
            if (group, name) != ("events", "file"):  # a path, which may have moved
                yield group, str(name), ours.get(name), theirs.get(name)


def changed_variables(stored: Stored, again: Stored, relative: float = 1e-7) -> Iterator[Difference]:
    """For a refit that repeats the draws."""
    for group, name, ours, theirs in _variables(stored, again):
        if ours is None or theirs is None or ours.attrs != theirs.attrs or not _same_values(ours, theirs, relative):
            yield Difference("draws", f"{group}/{name}")


def _other_draws(stored: Stored, again: Stored) -> Iterator[Difference]:
    for group in set(_DRAWN) & set(again.groups) & set(stored.groups):
        for name, distance in distances(stored.groups[group], again.groups[group]):
            if not distance <= LIMIT:
                yield Difference("draws", name if group == "posterior" else f"{group}/{name}")
    if "ridge" in stored.groups and "ridge" in again.groups:
        for name, distance in ridge_distances(stored.groups["ridge"], again.groups["ridge"]):
            if not distance <= LIMIT:
                yield Difference("draws", f"the range of {name}")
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


def _peaks(found: Mapping[str, Any]) -> Iterator[tuple[Difference, Any]]:
    runs = [{key: value for key, value in run.items() if key not in ("files", "acquired")} for run in found["runs"]]
    yield Difference("dates", "the runs' dates"), [run["acquired"] for run in found["runs"]]
    yield Difference("peaks", "the runs"), runs
    yield Difference("peaks", "the peaks"), [found[key] for key in ("channel", "peaks", "has_blank")]


def _steady(stored: Stored, key: str) -> Any:
    """A fact, with the figures that follow from other recorded ones replaced by how well they follow."""
    fact = stored.record[key]
    if key == "gate_sensitivity":
        return {gate: value / float(stored.posterior["sigma_v2"].median()) for gate, value in fact.items()}
    if key == "assumptions":
        return list(map(_without_figures, fact))
    if key == "diagnostics":
        return [fact["passed"], fact["chains"]]
    if key == "assigned":
        peaks = [
            peak | {"residual": peak["residual"] and (1 + peak["residual"]) / peak["fitted"]["median"]}
            for peak in fact["peaks"]
        ]
        return fact | {"peaks": peaks}
    if key == "transferred" and fact:
        medians = [peak["value"] and float(f"{peak['value']['median']:.4g}") for peak in fact["peaks"]]
        follows = medians == fact["assigned"]["values"] and written_forms(fact["assigned"]).items() <= fact.items()
        return [fact["unit"], fact["peaks"], follows]
    return fact


def _facts(stored: Stored, exact: bool) -> dict[Difference, Any]:
    """The record, in the pieces that a difference names."""
    facts: dict[Difference, Any] = {}
    for key in stored.record.keys() - _NOT_REFITTED - (set() if exact else {"engine"}):
        fact = stored.record[key] if exact else _steady(stored, key)
        if key == "status":
            facts |= {Difference(key, f"the status of {name}"): status for name, status in fact.items()}
        elif key == "warnings":
            for warning in fact:
                texts = facts.setdefault(
                    Difference(f"warning {warning['code']}", f"the warning {warning['code']}"), set()
                )
                texts.add(warning["message"] if exact else _without_figures(warning["message"]))
        elif key == "found":
            for found in [fact] if "runs" in fact else fact.values():
                for piece, value in _peaks(found):
                    facts.setdefault(piece, []).append(value)
        else:
            facts[Difference(key, f"the {key.replace('_', ' ')}")] = fact
    return facts


def _diagnostics_hold(stored: Stored) -> bool:
    """No refit repeats the sampler's figures, but they can be no better than the stored draws show."""
    recorded = stored.record["diagnostics"]
    stated = Diagnostics(*(recorded[key] for key in ("rhat_max", "ess_bulk_min", "ess_tail_min", "divergences")))
    if stored.passed and stated.faults:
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
        and diverging.shape == (recorded["chains"], recorded["draws"])
        and stated.ess_bulk_min <= 1.01 * seen.ess_bulk_min
        and stated.ess_tail_min <= 1.01 * seen.ess_tail_min
        and stated.rhat_max >= seen.rhat_max - 0.005  # its folded part depends a little on the scale
    )


def differences(stored: Stored, again: Stored, exact: bool) -> set[Difference]:
    """`exact` is for a refit that `repeats_draws`."""
    ours, theirs = _facts(stored, exact), _facts(again, exact)
    found = {piece for piece in ours | theirs if not _same(ours.get(piece), theirs.get(piece), exact)}
    if not _diagnostics_hold(stored):
        found.add(Difference("diagnostics", "the diagnostics"))
    return found | set((changed_variables if exact else _other_draws)(stored, again))
