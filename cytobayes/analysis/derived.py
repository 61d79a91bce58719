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
from cytobayes.inference.result import Result
from cytobayes.inference.status import HUGE, Quantity, Status, derived_status
from cytobayes.messages import Message
from cytobayes.model.arrays import Floats
from cytobayes.model.assumptions import PAPER_PARAMETERS
from cytobayes.model.intervals import Estimate, Range
from cytobayes.model.moments import Parameters

Numbers = float | Sequence[float] | Floats


@dataclass(frozen=True)
class Where:
    """The brightnesses and gains at which to evaluate. By default, the bead populations in the reference run."""

    brightness: Numbers | None = None  # label above the blank, in the calibration's unit
    run: str | None = None
    gain: Numbers | None = None  # relative, as in the fit's table of runs
    setting: Numbers | None = None


@dataclass(frozen=True)
class Point:
    """What a formula is given. Arrays are (chain, draw, brightness, gain), or (sample, position, ...) on the ridge.

    There `p.illumination` has one more axis in front, for its two ends, and so has whatever depends on it.
    """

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
        wanted = Message("one_number" if single else "some_numbers")
        raise InputError.of("bad_number-negative" if zero else "bad_number", name, given=given, wanted=wanted)
    if not np.all(values < below):
        raise InputError.of("bad_number-large", name, given=given, below=below)
    return values


def _checked(result: Result, where: Where) -> Where:
    if sum(item is not None for item in (where.run, where.gain, where.setting)) > 1:
        raise InputError.of("several_gains", "the options")
    runs = list(result.posterior["run"].values)
    if where.run is not None and where.run not in runs:
        raise InputError.of("no_such_run", result.source, run=where.run, runs=runs)
    given = {name: getattr(where, name) for name in ("brightness", "gain", "setting")}
    checked: Any = {name: numbers(name, x, zero=name == "brightness") for name, x in given.items() if x is not None}
    return replace(where, **checked)


def populations(result: Result) -> list[int]:
    return ([0] if result.record.peak_set.has_blank else []) + result.posterior["population"].values.tolist()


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
        return (values if values.dims[:2] == dims else values.transpose(*dims, ...)).values[taken]

    def column(values: xr.DataArray) -> Floats:
        return plain(values)[..., None, None]

    if where.brightness is None:
        c = plain(draws["c"])
        c = (np.insert(c, 0, 0.0, axis=-1) if result.record.peak_set.has_blank else c)[..., None]
    else:
        c = np.reshape(where.brightness, (1, 1, -1, 1))
    if where.gain is not None:
        gain = column(draws["scale"]) * np.ravel(where.gain)
    elif where.setting is not None:
        gain = np.concatenate([column(gain_at(result, float(one), group)) for one in np.ravel(where.setting)], axis=-1)
    else:
        run = draws["run"].values.tolist().index(where.run or result.record.reference_run)
        gain = plain(draws["gain"])[..., run, None, None] * column(draws["scale"])
    values = {name: column(draws[name]) for name in (*PAPER_PARAMETERS, "B_mean")}
    if group == "ridge":
        illumination = draws["illumination"].transpose("sample", "end").values[taken].T[..., None, None, None]
    else:
        illumination = column(draws["illumination"])
    p = Parameters(**values, power=result.record.assumed.power, illumination=illumination)
    return Point(p, c, gain, group, column)


def _filled(values: Floats, shape: tuple[int, ...]) -> Floats:
    """The ends of `illumination` become further positions on the ridge."""
    if np.ndim(values) > len(shape):
        return np.concatenate([np.broadcast_to(end, shape) for end in values], axis=1)
    return np.broadcast_to(values, shape)


def _evaluated(formula: Formula, point: Point) -> dict[str, Floats]:
    shape = np.broadcast_shapes(point.c.shape, point.gain.shape)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return {name: _filled(values, shape) for name, values in formula(point).items()}


def _doubted(result: Result, meaning: Meaning) -> bool:
    """Whether it rests on something that the data leave open, or contradict."""
    # An outside value that the beads contradict bends every term of the variance.
    if any(warning.code == "outside_conflict" for warning in result.warnings):
        return True
    # Where assigned values fix no peak's brightness, they do not fix their unit.
    labels = [status for name, status in result.record.status.items() if name.symbol == "c"]
    in_assigned_unit = result.record.assigned and meaning.unit.removeprefix("per ") == result.record.unit
    return bool(in_assigned_unit and Status.IDENTIFIED not in labels) or any(map(result.is_open, meaning.rests_on))


def derive(
    result: Result, formula: Formula, meanings: Mapping[str, Meaning], where: Where, most: int | None = None
) -> xr.Dataset:
    """One variable of draws for each of `meanings`, and their `status`, `lower` and `upper` along `quantity`.

    `most` thins the draws to about that many, for a picture.
    """
    where = _checked(result, where)
    posterior, ridge = (_evaluated(formula, _point(result, where, group, most)) for group in ("posterior", "ridge"))
    judged = [
        derived_status(posterior[name], ridge[name], meaning.signed, meaning.unit == "%", _doubted(result, meaning))
        for name, meaning in meanings.items()
    ]
    status, lower, upper = (np.stack(part) for part in zip(*judged, strict=True))
    brightness_axis = (
        ("population", populations(result)) if where.brightness is None else ("brightness", where.brightness)
    )
    choices = {"gain": where.gain, "setting": where.setting, "run": where.run or result.record.reference_run}
    gain_axis = next((name, value) for name, value in choices.items() if value is not None)
    dims = (brightness_axis[0], gain_axis[0])
    variables: dict[str, Any] = {
        name: (
            ("chain", "draw", *dims),
            np.array(posterior[name]),
            {
                "definition": one.definition,
                "unit": one.unit,
                "status": str(max(map(Status, status[i].flat), key=list(Status).index)),
            },
        )
        for i, (name, one) in enumerate(meanings.items())
    }
    figures = {"status": status, "lower": lower, "upper": upper}
    variables |= {name: (("quantity", *dims), values) for name, values in figures.items()}
    coords = {"quantity": list(meanings), **{name: np.ravel(values) for name, values in (brightness_axis, gain_axis)}}
    derived = xr.Dataset(variables, coords, {"diagnostics_passed": int(result.passed)})
    return derived.isel({name: 0 for name, values in (brightness_axis, gain_axis) if not np.ndim(values)})


def quantity(derived: xr.Dataset, name: str) -> Quantity:
    """One quantity of what `derive` gave, which must hold one brightness and one gain."""
    at = list(derived["quantity"].values).index(name)
    status, lower, upper = (derived[key].values[at].item() for key in ("status", "lower", "upper"))
    draws = derived[name].values
    figure = Range(lower, upper) if Status(status).is_open else Estimate.of(np.clip(draws, -HUGE, HUGE))
    return Quantity(Status(status), figure, draws)
