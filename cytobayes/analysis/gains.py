"""The gain at a detector setting, with what is not known about it."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import xarray as xr

from cytobayes.errors import InputError
from cytobayes.inference.result import Result
from cytobayes.model.peaks import Run

# How far log gain may bend against log setting, as its quadratic term over its slope. A BD LSR II shows 0.026.
_LEAST_BEND, _UNSEEN_BEND = 0.02, 0.1
_SAME = 1e-5  # relative difference below which two settings are one; files round them
_STREAM = 71  # no other draws from a result's seed may use it, or their errors would move together with the gain's


def bead_runs(result: Result) -> list[Run]:
    """The runs of beads whose gain the fit has."""
    fitted = set(result.posterior["run"].values)
    return [run for run in result.peak_set.runs if run.kind == "beads" and run.name in fitted]


def calibrated_settings(result: Result) -> list[float]:
    """The detector settings of the bead runs that were used, in order; empty where the inputs state none."""
    return sorted(runs_by((run.setting, run) for run in bead_runs(result)))


def gain_at(result: Result, setting: float, group: str = "posterior") -> xr.DataArray:
    """Signal per unit of the calibration at a detector setting, over the draws of a group.

    It is the gain of a new run: replicates add their scatter, and a setting between calibrated ones adds the error of
    interpolating. A setting outside them is refused.
    """
    knots = runs_by((run.setting, run) for run in bead_runs(result))
    if not spans(knots, setting):
        cause = f"the setting {setting:g} is outside its range ({extent(knots)})" if knots else "it states no setting"
        raise InputError(
            result.path or "the calibration", cause, "Run the beads at this setting, or either side of it."
        )
    return along(result, knots, setting, group)


def runs_by(places: Iterable[tuple[float | None, Run]]) -> dict[float, list[str]]:
    """The names of the runs at each place on an axis of settings or of stated gains."""
    knots: dict[float, list[str]] = {}
    for place, run in places:
        if place:
            knots.setdefault(knot_at(knots, place) or float(place), []).append(run.name)
    return knots


def knot_at(knots: Iterable[float], place: float) -> float | None:
    return next((knot for knot in knots if math.isclose(knot, place, rel_tol=_SAME)), None)


def spans(knots: Mapping[float, Sequence[str]], place: float) -> bool:
    return bool(knots) and (min(knots) < place < max(knots) or knot_at(knots, place) is not None)


def extent(knots: Iterable[float]) -> str:
    places = sorted(knots)
    return f"{places[0]:g}" if len(places) == 1 else f"{places[0]:g} to {places[-1]:g}"


def along(result: Result, knots: Mapping[float, Sequence[str]], place: float, group: str = "posterior") -> xr.DataArray:
    """The gain of a new run at a place that `knots` span."""
    logs = xr.apply_ufunc(np.log, result.gains(group))
    places = sorted(knots)
    centres = [logs.sel(run=list(knots[knot])).mean("run") for knot in places]
    x, at = np.log(places), math.log(knot_at(knots, place) or place)
    weights = np.array([np.interp(at, x, one) for one in np.eye(len(x))])
    for knot in np.array(places)[weights > 0]:
        if len({result.record["same_setting"][name] for name in knots[knot]}) > 1:
            cause = f"its runs at {knot:g} differ in gain ({', '.join(knots[knot])}), so that setting gives no one gain"
            raise InputError(
                result.path or "the calibration", cause, "State the gain, or fit only the runs that apply."
            )
    centre = sum(weight * value for weight, value in zip(weights, centres, strict=True))
    repeated = _replicate_variance(result, logs) * (1 + weights**2 @ [1 / len(knots[knot]) for knot in places])
    spread = (repeated + _bend_error(x, np.array([np.median(value) for value in centres]), at) ** 2) ** 0.5
    return xr.apply_ufunc(np.exp, centre + spread * _normal(result, group)).rename("gain")


def _replicate_variance(result: Result, logs: xr.DataArray) -> xr.DataArray | float:
    """Of the log gain between runs at one setting, pooled over the settings."""
    alike: dict[str, list[str]] = {}
    for run in bead_runs(result):
        alike.setdefault(result.record["same_setting"][run.name], []).append(run.name)
    freedom = sum(len(names) - 1 for names in alike.values())
    return sum(len(names) * logs.sel(run=names).var("run") for names in alike.values()) / max(freedom, 1)


def _bend_error(x: np.ndarray, y: np.ndarray, at: float) -> float:
    """The SD of a straight line's error at `at`, from the bend through the neighbouring points."""
    if len(x) < 2:
        return 0.0
    i = int(np.clip(np.searchsorted(x, at) - 1, 0, len(x) - 2))
    slopes = np.diff(y) / np.diff(x)
    seen = np.abs(np.diff(slopes) / (x[2:] - x[:-2]))[max(i - 1, 0) : i + 1]
    bend = max(*seen, _LEAST_BEND * abs(slopes[i])) if seen.size else _UNSEEN_BEND * abs(slopes[i])
    return float(bend * (at - x[i]) * (x[i + 1] - at))


def _normal(result: Result, group: str) -> xr.DataArray:
    """One standard normal for each draw. A draw keeps its own at every setting, and all along the ridge."""
    shape = result.groups["posterior" if group == "ridge" else group]["scale"].shape
    z = np.random.default_rng([result.record["seed"], _STREAM]).standard_normal(shape)
    if group == "ridge":
        return xr.DataArray(z.ravel()[result.groups[group]["sample"].values], dims="sample")
    return xr.DataArray(z, dims=("chain", "draw"))
