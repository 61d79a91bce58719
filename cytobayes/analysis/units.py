"""A calibration in a bead maker's unit."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from cytobayes.analysis.assigned import Line, Values, align, doubts, fit_line
from cytobayes.errors import Notice
from cytobayes.inference.quantities import by_name, estimate
from cytobayes.inference.result import Result
from cytobayes.inference.status import WIDEST
from cytobayes.io.peaksets import encode
from cytobayes.io.schema import Assigned
from cytobayes.model.arrays import Floats
from cytobayes.model.runs import bead_peaks, source_of

# The power of the unit in each quantity. omega stays in the file's units.
_POWERS = {"floor": 2, "scale": -1} | dict.fromkeys(
    ("c", "k_a", "B", "B_mean", "blank", "linear", "sigma_t2", "sigma_s2", "F"), 1
)


def _signal(group: xr.Dataset, populations: list[int], autofluorescence: bool) -> dict[int, Floats]:
    """What an assigned value stands for, in each population."""
    return {j: group["c"].sel(population=j).values + autofluorescence * group["k_a"].values for j in populations}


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
    unit, mean = estimate(slope), events["f_mean"]
    ends = {}
    for end, other, side in (("lower", "upper", -1), ("upper", "lower", 1)):
        of_scale = mean * xr.where(mean > 0, unit[end] - unit["mean"], unit[other] - unit["mean"])
        ends[f"f_{end}"] = unit["mean"] * mean + side * np.hypot(unit["mean"] * (events[f"f_{end}"] - mean), of_scale)
    sd = np.hypot(events["f_sd"] * np.hypot(unit["mean"], unit["sd"]), mean * unit["sd"])
    return events.assign(f_mean=unit["mean"] * mean, f_sd=sd, **ends)


def _trouble(slope: Floats, on_ridge: Floats, notices: list[Notice]) -> str:
    """Why the data do not determine the scale, if they do not."""
    if any(notice.code == "assigned_shifted" for notice in notices):
        return "the assigned values seem to be on the wrong peaks. Correct them."
    low, high = np.quantile(slope, [0.025, 0.975])
    if high > WIDEST * low:
        return "the assigned values are too uncertain, or agree too poorly. Check them."
    # Anywhere on the ridge, the 95 % interval must still nearly hold.
    if np.median(np.ptp(np.log(on_ridge), axis=1)) > 0.5 * np.log(high / low):
        return (
            "it rests on how much of the dimmest peak is the bead's own light, which these data leave open. Assign "
            "brighter peaks, or add a blank and a background run."
        )
    return ""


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


def _rows(labels: list[int], values: Values, fitted: Mapping[int, Floats]) -> list[dict[str, Any]]:
    return [
        {
            "population": j,
            "assigned": values.value.get(j),
            "fitted": estimate(fitted[j]) if j in fitted else None,
            "residual": float(np.median(fitted[j])) / values.value[j] - 1
            if j in fitted and j in values.value
            else None,
        }
        for j in labels
    ]


def assign(result: Result, assigned: Assigned) -> Result:
    """The result in the unit of the assigned values, with their uncertainty in every draw.

    The values set the scale and nothing else: wrong ones cannot bend the ratios of the peaks or the noise.
    """
    found, record, groups = result.peak_set, result.record, dict(result.groups)
    labels = result.posterior["population"].values.tolist()
    usable = sorted({peak.population for peak in bead_peaks(found) if peak.population})
    signal, swept = (
        _signal(groups[name], usable, assigned.includes_autofluorescence) for name in ("posterior", "ridge")
    )
    middle = {j: float(np.median(draws)) for j, draws in signal.items()}
    values = align(assigned, max(labels), found.has_blank, middle, source_of(found))
    line = fit_line(values, signal)
    notices = list(doubts(values, line, middle, assigned.unit, found.channel))

    rng = np.random.default_rng([record["seed"], 2])
    noise = line.noise(values.shared, groups["posterior"]["scale"].shape, rng)
    slope = np.exp(line.log_slope(signal) + noise)
    slopes = {
        "posterior": slope,
        "ridge": np.exp(line.log_slope(swept) + noise.ravel()[groups["ridge"]["sample"].values, None]),
        "prior": rng.choice(slope.ravel(), groups["prior"]["scale"].shape),
    }
    groups |= {name: _rescaled(groups[name], factor) for name, factor in slopes.items()}
    groups["events"] = _rescaled_events(groups["events"], slope)

    status, advice = result.status, list(record["advice"])
    if trouble := _trouble(slope, slopes["ridge"], notices):
        scaled = [name for name in by_name(groups["posterior"]) if name.split("[")[0] in _POWERS]
        status |= {name: "bounded" for name in scaled if status[name] == "identified"}
        advice.append(f"The scale in {assigned.unit}, and every figure in that unit: {trouble}")
        for name in _POWERS.keys() & {name.split("[")[0] for name in status}:
            states = (state for key, state in status.items() if key.split("[")[0] == name)
            groups["posterior"][name].attrs["status"] = " ".join(states)
    changes = {
        "unit": assigned.unit,
        "status": status,
        "advice": advice,
        "assumptions": [*record["assumptions"], _assumption(assigned, values, line)],
        "warnings": [*record["warnings"], *encode(notices)],
        "assigned": {
            "unit": assigned.unit,
            "includes_autofluorescence": assigned.includes_autofluorescence,
            "signal_unit": record["unit"],
            "per_signal": estimate(slope),
            "peaks": _rows(labels, values, {j: draws * slope for j, draws in signal.items()}),
        },
    }
    return replace(result, groups=groups, record={**record, **changes})
