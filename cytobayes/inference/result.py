"""The result of a fit."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import xarray as xr

from cytobayes.inference import illumination
from cytobayes.inference.next_measurements import Measurement, next_measurements
from cytobayes.inference.quantities import by_name
from cytobayes.inference.record import FitRecord
from cytobayes.inference.status import Quantity, Status, parameter_range
from cytobayes.inference.stored import Stored
from cytobayes.io.codec import encode
from cytobayes.io.peaksets import unpack
from cytobayes.io.source import PathName
from cytobayes.model.assumptions import PAPER_PARAMETERS
from cytobayes.model.intervals import Estimate
from cytobayes.model.moments import Parameters
from cytobayes.model.names import Name
from cytobayes.model.peaks import PeakSet

RUN_TERMS = ("gain", "c0", "c1", "c2")
_PEAK_FIGURES = ("mean", "sd", "model_mean", "model_sd", "p_mean", "p_sd", "p_skew")


class Result(Stored):
    """A calibration: the posterior of one bead lot on one detector. `print` it for the table."""

    record: FitRecord

    @cached_property
    def peak_set(self) -> PeakSet:
        """The runs and peaks that were fitted or left out, with their events."""
        return unpack(self.record.peak_set, self.groups["events"])

    @property
    def status(self) -> dict[str, str]:
        """Of each parameter: `identified`, `bounded`, `unidentified` or `fixed`."""
        return encode(self.record.status)

    def is_open(self, symbol: str) -> bool:
        return self.record.status[Name(symbol)].is_open

    @property
    def assumptions(self) -> tuple[str, ...]:
        """Those of the record, and the one about `illumination` that an earlier version made without saying so."""
        unsaid = illumination.illumination_assumptions(self.record.assumed) if self.record.illumination_supplied else ()
        return (*unsaid, *self.record.assumptions)

    @cached_property
    def next_measurements(self) -> tuple[Measurement, ...]:
        """At most three, the most useful first. A fit that failed its diagnostics shows nothing about them."""
        if not self.passed:
            return ()
        if any(notice.code == "outside_conflict" for notice in self.warnings):
            return (Measurement("next-outside"),)
        record, used = self.record, {peak.population for peak in self.record.peak_set.used}
        unused = {j for peak in record.peak_set.peaks if (j := peak.population) is not None and j not in used}
        # Once other lasers have limited the illumination, no measurement of beads narrows it further.
        status = {
            name: x for name, x in record.status.items() if name != illumination.NAME or not record.volume_cv_limit
        }
        return next_measurements(record.design, status, unused, record.assigned is not None)

    def parameters(self, group: str = "posterior") -> Parameters:
        """The model's parameters over the draws of a group: "posterior", "prior" or "ridge".

        On the ridge, `illumination` has its least and its most along `end`, in place of `position`.
        """
        values = {name: self.groups[group][name] for name in (*PAPER_PARAMETERS, "B_mean", "illumination")}
        return Parameters(**values, power=self.record.assumed.power)

    def gains(self, group: str = "posterior") -> xr.DataArray:
        """Each run's signal per unit of the calibration: the `G` that goes with `parameters`."""
        return self.groups[group]["gain"] * self.groups[group]["scale"]

    @cached_property
    def quantities(self) -> dict[Name, Quantity]:
        """Each parameter as it is reported."""
        ridge, quantities = by_name(self.groups["ridge"]), {}
        for name, draws in by_name(self.posterior).items():
            status: Status = self.record.status[name]
            figure = parameter_range(name, draws, ridge[name]) if status.is_open else Estimate.of(draws)
            quantities[name] = Quantity(status, figure, draws)
        return quantities

    @cached_property
    def run_terms(self) -> dict[str, dict[str, Estimate]]:
        """`RUN_TERMS` for each run that was used: its relative gain, and its variance c0 + c1 M + c2 M^2 at mean M."""
        terms = self.posterior["gain"], *self.parameters().coefficients(self.gains())
        draws = {term: values.transpose("run", ...).values for term, values in zip(RUN_TERMS, terms, strict=True)}
        runs = self.posterior["run"].values.tolist()
        return {run: {term: Estimate.of(draws[term][i]) for term in RUN_TERMS} for i, run in enumerate(runs)}

    def as_bytes(self, path: PathName) -> bytes:
        if not self.record.illumination_supplied:
            return super().as_bytes(path)
        groups, record = illumination.as_written(self.groups, self.record)
        return replace(self, groups=groups, record=record).as_bytes(path)

    def summary(self) -> dict[str, Any]:
        """The command's JSON."""
        record, table = self.record, {name: self.groups["peaks"][name].values for name in _PEAK_FIGURES}
        runs = [
            {"name": run.name, "kind": run.kind, "setting": run.setting}
            | self.run_terms.get(run.name, dict.fromkeys(RUN_TERMS))
            | {"used": run.name in self.run_terms, "reason": run.reason}
            | {"gate": run.gate and {"rule": run.gate.rule, "events": run.gate.total, "kept": run.gate.kept}}
            for run in record.peak_set.runs
        ]
        peaks = [
            {"run": peak.run, "population": peak.population, "events": peak.events}
            | {name: values[i] if math.isfinite(values[i]) else None for name, values in table.items()}
            | {"used": peak.used, "reason": peak.reason}
            for i, peak in enumerate(record.peak_set.peaks)
        ]
        facts = ("engine", "model", "channel", "unit", "reference_run", "gate_sensitivity", "assumptions")
        return encode(
            {
                **{key: getattr(record, key) for key in facts},
                "parameters": {name: quantity.as_json() for name, quantity in self.quantities.items()},
                "discrepancy": {name: Estimate.of(self.posterior[name]) for name in record.discrepancies},
                "runs": runs,
                "peaks": peaks,
                **({"assigned": record.assigned} if record.assigned else {}),
                "next_measurements": [one.as_json() for one in self.next_measurements],
                **{key: getattr(record, key) for key in ("advice", "diagnostics", "warnings")},
            }
        )

    def text(self, warnings: bool = True) -> str:
        from cytobayes.inference.tables import as_text

        return as_text(self, warnings)
