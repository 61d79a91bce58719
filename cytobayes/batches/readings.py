"""A result as rows of the table: its parameters, and at each setting what can be compared with another day.

A fit's parameters are in a unit of its own, and some lie on a ridge. What is charted is therefore in the instrument's
signal, or relative to a bead, and has a value only where the data determine it.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cytobayes.analysis.derived import Meaning, Point, Where, derive, populations, row
from cytobayes.analysis.gains import bead_runs
from cytobayes.analysis.limits import detection_limit
from cytobayes.inference.result import Result
from cytobayes.model.arrays import Floats
from cytobayes.model.peaks import Peak, Run

Row = dict[str, Any]

# The terms of the variance, which may be zero or below, and the parameter that each rests on.
_TERMS = {"c0": "", "c1": "linear", "c2": "sigma_v2"}


def _cells(figure: Mapping[str, Any]) -> Row:
    """What the data leave open has its range for `lower` and `upper`, and no value."""
    shown = figure.get("range") or {key: figure[key] for key in ("mean", "sd", "median", "lower", "upper")}
    return {"status": figure["status"], **shown}


def _by_setting(result: Result) -> list[list[Run]]:
    """The replicates at each setting, by rising gain."""
    alike = defaultdict(list)
    for run in bead_runs(result):
        alike[result.record["same_setting"][run.name]].append(run)
    return [alike[name] for name in sorted(alike, key=lambda name: float(result.gains().sel(run=name).mean()))]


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

    assigned = "assigned" in result.record
    units = {"brightness": "signal", "c0": "signal^2", "c1": "signal", "c2": ""}
    units["detection_limit"] = result.record["unit"] if assigned else f"% of peak {yardstick}"
    keys = {name: f"daily_{name}" for name in units}  # `derive` has a brightness of its own
    meanings = {keys[name]: Meaning(name, unit, signed=name in _TERMS) for name, unit in units.items()}
    found = derive(result, formula, meanings, Where(0.0))
    # The posterior of a brightness includes the detector's nonlinearity, which is the same every day.
    spread = sum(peak.n_mean / peak.variance for peak in peaks if peak.population == marker) ** -0.5
    place = {"setting": runs[0].setting, "amplifier": runs[0].amplifier_gain}
    place |= {"peaks": len(numbers), "blank": result.peak_set.has_blank, "peak": marker, "yardstick": yardstick}
    for name, unit in units.items():
        cells = _cells(row(found, keys[name]))
        judged = {"centre": cells["median"], "error": cells["sd"]} if cells.get("sd") else {}
        if name == "brightness" and judged:
            judged["error"] = spread
        # A term that is known only roughly gets no value. It lies on no ridge, so a leap in it is still seen.
        if judged and result.status.get(_TERMS.get(name, "")) in ("bounded", "unidentified"):
            cells = {"status": "bounded", "lower": cells["lower"], "upper": cells["upper"]}
        yield {"quantity": name, "unit": unit, **cells, **judged, **place}


def readings(result: Result) -> list[Row]:
    """`centre` and `error` are what another day is compared with, and `rank` counts a group's settings from 0."""
    rows = [{**one, "rank": rank} for rank, runs in enumerate(_by_setting(result)) for one in _at_setting(result, runs)]
    unit = result.record["unit"]
    units = {"sigma_v2": "", "omega": "signal^2", "floor": f"({unit})^2"}
    parameters = result.summary()["parameters"].items()
    return rows + [{"quantity": name, "unit": units.get(name, unit), **_cells(one)} for name, one in parameters]
