"""A calibration in a bead maker's unit."""

from dataclasses import replace
from typing import TypeVar

import numpy as np
import xarray as xr

from cytobayes.analysis.assigned import Line, Values, align, doubts, fit_line
from cytobayes.errors import Notice
from cytobayes.inference.record import AssignedPeak, AssignedScale
from cytobayes.inference.result import Result
from cytobayes.inference.status import Status, is_narrow, moves_along_ridge, with_statuses
from cytobayes.io.schema import Assigned
from cytobayes.messages import Message
from cytobayes.model.arrays import Floats
from cytobayes.model.intervals import Estimate, Z, central_interval
from cytobayes.model.runs import bead_peaks, source_of

R = TypeVar("R", bound=Result)

# SDs by which the ridge may move the scale. Its draws average over the ridge, so each end is half as far from them.
_SCALE_MOVED = Z
# The power of the unit in each quantity. omega stays in the file's units.
_POWERS = {"floor": 2, "scale": -1} | dict.fromkeys(
    ("c", "k_a", "B", "B_mean", "blank", "linear", "sigma_t2", "sigma_s2", "F"), 1
)


def _signal(group: xr.Dataset, populations: list[int], autofluorescence: bool) -> dict[int, Floats]:
    """What an assigned value stands for, in each population."""
    k_a = group["k_a"].values if autofluorescence else 0.0
    return {j: group["c"].sel(population=j).values + k_a for j in populations}


def _rescaled(group: xr.Dataset, slope: Floats) -> xr.Dataset:
    factor = group["scale"].copy(data=slope)
    return group.assign(
        {
            name: (group[name] * factor**power).assign_attrs(group[name].attrs)
            for name, power in _POWERS.items()
            if name in group
        }
    )


def _rescaled_events(events: xr.Dataset, slope: Floats) -> xr.Dataset:
    """The latent model's figures for each event. Its error and that of the scale add in quadrature."""
    if "f_mean" not in events:
        return events
    unit, mean = Estimate.of(slope), events["f_mean"]
    ends = {}
    for name, end, other, side in (("f_lower", unit.lower, unit.upper, -1), ("f_upper", unit.upper, unit.lower, 1)):
        of_scale = mean * (xr.where(mean > 0, end, other) - unit.mean)
        ends[name] = unit.mean * mean + side * np.hypot(unit.mean * (events[name] - mean), of_scale)
    sd = np.hypot(events["f_sd"] * np.hypot(unit.mean, unit.sd), mean * unit.sd)
    return events.assign(f_mean=unit.mean * mean, f_sd=sd, **ends)


def _trouble(slope: Floats, on_ridge: Floats, notices: list[Notice]) -> Message | None:
    """Why the data do not determine the scale, if they do not."""
    if any(notice.code == "assigned_shifted" for notice in notices):
        return Message("scale_open-shifted")
    if not is_narrow(*central_interval(slope)):
        return Message("scale_open-wide")
    return Message("scale_open-ridge") if moves_along_ridge(np.log(on_ridge), _SCALE_MOVED) else None


def _assumption(assigned: Assigned, values: Values, line: Line) -> str:
    includes = "includes" if assigned.includes_autofluorescence else "leaves out"
    shared = (
        f"All values share an uncertainty of {values.shared:.1%}."
        if values.shared
        else "No uncertainty was stated for the values as a whole, so an error that they share is not in the intervals."
    )
    return (
        f"An assigned value {includes} the bead's autofluorescence, and {assigned.unit} are proportional to signal. "
        f"The values scatter about that line by {line.scatter:.1%}. {shared}"
    )


def _peak(population: int, assigned: float | None, fitted: Floats | None) -> AssignedPeak:
    estimate = None if fitted is None else Estimate.of(fitted)
    return AssignedPeak(
        population, assigned, estimate, estimate.median / assigned - 1 if estimate and assigned else None
    )


def assign(result: R, assigned: Assigned) -> R:
    """The result in the unit of the assigned values, with their uncertainty in every draw.

    The values set the scale and nothing else: wrong ones cannot bend the ratios of the peaks or the noise.
    """
    peak_set, record, groups = result.peak_set, result.record, dict(result.groups)
    labels = result.posterior["population"].values.tolist()
    usable = sorted({peak.population for peak in bead_peaks(peak_set) if peak.population})
    signal, swept = (
        _signal(groups[name], usable, assigned.includes_autofluorescence) for name in ("posterior", "ridge")
    )
    middle = {j: float(np.median(draws)) for j, draws in signal.items()}
    values = align(assigned, max(labels), peak_set, middle, source_of(peak_set))
    line = fit_line(values, signal)
    notices = list(doubts(values, line, middle, assigned.unit, peak_set.channel))

    rng = np.random.default_rng([record.seed, 2])
    noise = line.noise(values.shared, groups["posterior"]["scale"].shape, rng)
    slope = np.exp(line.log_slope(signal) + noise)
    slopes = {
        "posterior": slope,
        "ridge": np.exp(line.log_slope(swept) + noise.ravel()[groups["ridge"]["sample"].values, None]),
        "prior": rng.choice(slope.ravel(), groups["prior"]["scale"].shape),
    }
    groups |= {name: _rescaled(groups[name], factor) for name, factor in slopes.items()}
    groups["events"] = _rescaled_events(groups["events"], slope)

    statuses, advice = dict(record.status), record.advice
    if trouble := _trouble(slope, slopes["ridge"], notices):
        scaled = [name for name, status in statuses.items() if name.symbol in _POWERS and status == Status.IDENTIFIED]
        statuses |= dict.fromkeys(scaled, Status.BOUNDED)
        advice += (str(Message("scale_open", unit=assigned.unit, trouble=trouble)),)
        groups["posterior"] = with_statuses(groups["posterior"], statuses)
    peaks = tuple(_peak(j, values.value.get(j), signal[j] * slope if j in signal else None) for j in labels)
    return replace(result, groups=groups).recording(
        unit=assigned.unit,
        status=statuses,
        advice=advice,
        assumptions=(*record.assumptions, _assumption(assigned, values, line)),
        warnings=(*record.warnings, *notices),
        assigned=AssignedScale(
            assigned.unit, assigned.includes_autofluorescence, record.unit, Estimate.of(slope), peaks
        ),
    )
