"""A formula over the posterior draws, with a status that says whether the data determine its value.

The formula is evaluated twice: on the draws, and on draws moved to the ends of whatever the data leave open. Where it
moves, the prior chose its value, and only the range over the whole ridge is a result.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from cytobayes.analysis.gains import gain_at
from cytobayes.errors import InputError
from cytobayes.inference.diagnostics import ess_mean
from cytobayes.inference.quantities import estimate
from cytobayes.inference.result import Result
from cytobayes.inference.status import WIDEST
from cytobayes.model.arrays import Floats
from cytobayes.model.assumptions import PAPER_PARAMETERS
from cytobayes.model.moments import Parameters

Numbers = float | Sequence[float] | Floats

STATES = ("fixed", "identified", "bounded", "unidentified")
_MOVED = 0.5  # SDs from one end of the ridge to the other; a 95 % interval then still covers 94 % at either end
_WIDEST_SHARE = 25.0  # percentage points
_RUNAWAY = 8.0  # an end of the ridge this far beyond the posterior is where the sweep stopped, not a limit
_ZERO = 3e-4  # of a range's top
_HUGE = 1e100  # stands for infinity, which quantiles and variances cannot take


@dataclass(frozen=True)
class Where:
    """The brightnesses and gains at which to evaluate. By default, the bead populations in the reference run."""

    brightness: Numbers | None = None  # label above the blank, in the calibration's unit
    run: str | None = None
    gain: Numbers | None = None  # relative, as in the fit's table of runs
    setting: Numbers | None = None


@dataclass(frozen=True)
class Point:
    """What a formula is given. Arrays are (chain, draw, brightness, gain), or (sample, position, ...) on the ridge."""

    p: Parameters
    c: Floats
    gain: Floats  # signal per unit of the calibration
    group: str
    column: Callable[[xr.DataArray], Floats]  # shapes any other variable of the group alike


@dataclass(frozen=True)
class Meaning:
    definition: str
    unit: str = ""
    rests_on: tuple[str, ...] = ()  # parameters, none of which it can be better determined than
    signed: bool = False  # zero is a value like any other


Formula = Callable[[Point], Mapping[str, Floats]]


def numbers(name: str, given: Any, *, zero: bool = False, below: float = np.inf, single: bool = False) -> Floats:
    """An argument as floats, or a refusal."""
    try:
        values = np.asarray(given, float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.ndim > (not single) or not values.size or not np.all((values > 0) | (zero & (values == 0))):
        wanted = "a number" if single else "a number, or a list of numbers,"
        raise InputError(name, f"{given!r} cannot be used", f"Give {wanted} {'from' if zero else 'above'} 0.")
    if not np.all(values < below):
        raise InputError(name, f"{given!r} is too large", f"Give a value below {below:g}.")
    return values


def _checked(result: Result, where: Where) -> Where:
    if sum(item is not None for item in (where.run, where.gain, where.setting)) > 1:
        raise InputError("the options", "run, gain and setting each choose the gain", "Give only one of them.")
    runs = list(result.posterior["run"].values)
    if where.run is not None and where.run not in runs:
        remedy = f"Choose one of {', '.join(runs)}."
        raise InputError(result.path or "the calibration", f"it has no fitted run named {where.run!r}", remedy)
    given = {name: getattr(where, name) for name in ("brightness", "gain", "setting")}
    found = {name: numbers(name, item, zero=name == "brightness") for name, item in given.items() if item is not None}
    return replace(where, **found)  # type: ignore[arg-type]


def populations(result: Result) -> list[int]:
    return [0] * result.peak_set.has_blank + result.posterior["population"].values.tolist()


def _point(result: Result, where: Where, group: str, most: int | None) -> Point:
    draws = result.groups[group]
    dims = ("sample", "position") if group == "ridge" else ("chain", "draw")
    chains, length = (draws.sizes[dim] for dim in dims)
    if most is None:
        taken: tuple[slice, ...] = ()
    elif group == "ridge":
        taken = (slice(None, None, -(-chains // most)),)
    else:
        taken = (slice(None), slice(None, None, -(-chains * length // most)))

    def plain(values: xr.DataArray) -> Floats:
        return values.transpose(*dims, ...).values[taken]

    def column(values: xr.DataArray) -> Floats:
        return plain(values)[..., None, None]

    if where.brightness is None:
        c = plain(draws["c"])
        c = np.concatenate([np.zeros_like(c[..., :1])] * result.peak_set.has_blank + [c], axis=-1)[..., None]
    else:
        c = np.reshape(where.brightness, (1, 1, -1, 1))
    if where.gain is not None:
        gain = column(draws["scale"]) * np.ravel(where.gain)
    elif where.setting is not None:
        gain = np.concatenate([column(gain_at(result, float(one), group)) for one in np.ravel(where.setting)], axis=-1)
    else:
        gain = column(result.gains(group).sel(run=where.run or result.record["reference_run"]))
    values = {name: column(draws[name]) for name in (*PAPER_PARAMETERS, "B_mean")}
    return Point(Parameters(**values, power=result.assumed.power), c, gain, group, column)


def _evaluated(formula: Formula, point: Point) -> dict[str, Floats]:
    shape = np.broadcast_shapes(point.c.shape, point.gain.shape)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return {name: np.broadcast_to(values, shape) for name, values in formula(point).items()}


def _judged(posterior: Floats, ridge: Floats, meaning: Meaning, least: int) -> tuple[Floats, Floats, Floats]:
    """For each brightness and gain: a position in `STATES`, and the 95 % interval or the range over the ridge."""
    posterior, ridge = (np.nan_to_num(v, nan=_HUGE, posinf=_HUGE, neginf=-_HUGE) for v in (posterior, ridge))
    low, median, high = np.quantile(posterior, [0.025, 0.5, 0.975], axis=(0, 1))
    ends = ridge.min(axis=1), ridge.max(axis=1)
    bottom = np.minimum(low, np.quantile(ends[0], 0.025, axis=0))
    top = np.maximum(high, np.quantile(ends[1], 0.975, axis=0))
    noise = np.ptp(np.quantile(ridge.mean(axis=1), [0.16, 0.84], axis=0), axis=0) / 2
    rounding = 1e-9 * np.abs(median)
    loose = np.median(ends[1] - ends[0], axis=0) > _MOVED * noise + rounding
    if not meaning.signed:
        loose |= (np.maximum(-low, high) > WIDEST * np.minimum(np.abs(low), np.abs(high))) | (low * high < 0)
    if meaning.unit == "%":
        loose |= high - low > _WIDEST_SHARE
    endless = top > _HUGE / 1e9
    if meaning.unit != "%" and not meaning.signed:
        endless |= top > _RUNAWAY * np.maximum(np.abs(low), np.abs(high))
    state = np.maximum(np.select([endless, loose | (bottom < -_HUGE / 1e9), top - bottom > rounding], [3, 2, 1]), least)
    # The ridge is swept to just short of its ends, so an end at zero shows as a tiny number.
    tiny = bottom < np.where(endless, low / _RUNAWAY, _ZERO * top)
    bottom = np.where(tiny & (bottom > 0) & (not meaning.signed), 0.0, bottom)
    limits = np.where(state > 1, [bottom, np.where(endless, np.inf, top)], [low, high])
    lower, upper = np.where(np.abs(limits) > _HUGE / 1e9, np.copysign(np.inf, limits), limits)
    return state, lower, upper


def _least(result: Result, meaning: Meaning) -> int:
    status = result.status
    # An outside value that the beads contradict bends every term of the variance.
    doubted = any(warning.code == "outside_conflict" for warning in result.warnings)
    # Where assigned values fix no peak's brightness, they do not fix their unit.
    if "assigned" in result.record and meaning.unit.removeprefix("per ") == result.record["unit"]:
        doubted |= all(state != "identified" for name, state in status.items() if name.startswith("c["))
    return 2 * (doubted or any(status[name] in STATES[2:] for name in meaning.rests_on))


def derive(
    result: Result, formula: Formula, meanings: Mapping[str, Meaning], where: Where, most: int | None = None
) -> xr.Dataset:
    """One variable of draws for each of `meanings`, and their `status`, `lower` and `upper` along `quantity`.

    `most` thins the draws to about that many, for a picture.
    """
    where = _checked(result, where)
    posterior, ridge = (_evaluated(formula, _point(result, where, group, most)) for group in ("posterior", "ridge"))
    judged = [_judged(posterior[name], ridge[name], one, _least(result, one)) for name, one in meanings.items()]
    state, lower, upper = (np.stack(part) for part in zip(*judged, strict=True))
    light = ("population", populations(result)) if where.brightness is None else ("brightness", where.brightness)
    choices = {"gain": where.gain, "setting": where.setting, "run": where.run or result.record["reference_run"]}
    place = next((name, value) for name, value in choices.items() if value is not None)
    dims = (light[0], place[0])
    variables: dict[str, Any] = {
        name: (
            ("chain", "draw", *dims),
            np.array(posterior[name]),
            {"definition": one.definition, "unit": one.unit, "status": STATES[state[i].max()]},
        )
        for i, (name, one) in enumerate(meanings.items())
    }
    figures = {"status": np.array(STATES)[state], "lower": lower, "upper": upper}
    variables |= {name: (("quantity", *dims), values) for name, values in figures.items()}
    coords = {"quantity": list(meanings), **{name: np.ravel(values) for name, values in (light, place)}}
    found = xr.Dataset(variables, coords, {"diagnostics_passed": int(result.passed)})
    return found.isel({name: 0 for name, values in (light, place) if not np.ndim(values)})


def monte_carlo_error(draws: Floats) -> float:
    """Of the mean of (chain, draw) values."""
    return float(draws.std(ddof=1) / np.sqrt(ess_mean(draws[None])[0])) if np.ptp(draws) else 0.0


def row(found: xr.Dataset, name: str) -> dict[str, Any]:
    """One figure, laid out as a parameter is in a fit's summary. `found` must hold one brightness and one gain."""
    at = list(found["quantity"].values).index(name)
    status, low, high = (found[key].values[at].item() for key in ("status", "lower", "upper"))
    if status in STATES[:2]:
        draws = np.clip(found[name].values, -_HUGE, _HUGE)
        return {**estimate(draws), "status": status, "mcse": monte_carlo_error(draws)}
    return {"status": status, "range": {"lower": low, "upper": high if high < np.inf else None}}
