"""A result as rows of the table: its parameters, and at each setting what can be compared with another day.

A fit's parameters are in a unit of its own, and some lie on a ridge. What is charted is therefore in the instrument's
signal, or relative to a bead, and has a value only where the data determine it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cytobayes.analysis.derived import Meaning, Point, Where, derive, populations, quantity
from cytobayes.analysis.gains import replicates
from cytobayes.analysis.limits import detection_limit
from cytobayes.inference.result import Result
from cytobayes.inference.status import Quantity, Status
from cytobayes.io.codec import encode
from cytobayes.model.arrays import Floats
from cytobayes.model.intervals import Estimate, Range
from cytobayes.model.peaks import Peak, Run

Row = dict[str, Any]

# The terms of the variance, which may be zero or below, and the parameter that each rests on.
_TERMS = {"c0": "", "c1": "linear", "c2": "sigma_v2"}


def _cells(one: Quantity) -> Row:
    """What the data leave open has its range for `lower` and `upper`, and no value."""
    return encode({"status": one.status} | encode(one.figure))


def _geometric_mean(values: Floats, axis: int) -> Floats:
    return np.exp(np.log(values).mean(axis))


def _middle(peaks: Sequence[Peak], numbers: Sequence[int]) -> int:
    """The labelled population nearest the middle, which is the last to merge with the noise or to saturate."""
    labelled = sorted({peak.population for peak in peaks if peak.population}, reverse=True)
    return min(labelled, key=lambda j: abs(j - (max(numbers) + 1) / 2))


def _at_setting(result: Result, runs: Sequence[Run]) -> Iterator[Row]:
    names, numbers = [run.name for run in runs], populations(result)
    peaks = [peak for peak in result.peak_set.used if peak.run in names and peak.population]
    if not peaks:
        return
    marker, yardstick = _middle(peaks, numbers), _middle(result.peak_set.used, numbers)

    def formula(at: Point) -> dict[str, Floats]:
        gain = at.column(result.gains(at.group).sel(run=names).reduce(_geometric_mean, "run"))
        label, bead = (at.column(result.groups[at.group]["c"].sel(population=j)) for j in (marker, yardstick))
        limit = detection_limit(replace(at, gain=gain)) * (1 if assigned else 100 / bead)
        return dict(zip(keys.values(), (at.p.mean(label, gain), *at.p.coefficients(gain), limit), strict=True))

    assigned = result.record.assigned is not None
    units = {"brightness": "signal", "c0": "signal^2", "c1": "signal", "c2": ""}
    units["detection_limit"] = result.record.unit if assigned else f"% of peak {yardstick}"
    keys = {name: f"daily_{name}" for name in units}  # `derive` has a brightness of its own
    meanings = {keys[name]: Meaning(name, unit, signed=name in _TERMS) for name, unit in units.items()}
    derived = derive(result, formula, meanings, Where(0.0))
    # The posterior of a brightness includes the detector's nonlinearity, which is the same every day.
    spread = sum(peak.n_mean / peak.variance for peak in peaks if peak.population == marker) ** -0.5
    place = {"setting": runs[0].setting, "amplifier": runs[0].amplifier_gain}
    place |= {"peaks": len(numbers), "blank": result.peak_set.has_blank, "peak": marker, "yardstick": yardstick}
    for name, unit in units.items():
        charted, judged = quantity(derived, keys[name]), {}
        if isinstance(figure := charted.figure, Estimate) and figure.sd:
            judged = {"centre": figure.median, "error": spread if name == "brightness" else figure.sd}
            # A term that is known only roughly gets no value. It lies on no ridge, so a leap in it is still seen.
            if _TERMS.get(name) and result.is_open(_TERMS[name]):
                charted = replace(charted, status=Status.BOUNDED, figure=Range(figure.lower, figure.upper))
        yield {"quantity": name, "unit": unit, **_cells(charted), **judged, **place}


def readings(result: Result) -> list[Row]:
    """`centre` and `error` are what another day is compared with, and `rank` counts a group's settings from 0."""
    rows = [{**one, "rank": rank} for rank, runs in enumerate(replicates(result)) for one in _at_setting(result, runs)]
    unit = result.record.unit
    units = {"sigma_v2": "", "illumination": "", "omega": "signal^2", "floor": f"({unit})^2"}
    parameters = result.quantities.items()
    return rows + [
        {"quantity": str(name), "unit": units.get(name.symbol, unit), **_cells(one)} for name, one in parameters
    ]
