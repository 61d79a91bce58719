"""The result of a fit."""

import math
from functools import cached_property
from typing import Any

import xarray as xr

from cytobayes.inference.quantities import by_name, estimate
from cytobayes.inference.ridge import open_range
from cytobayes.inference.status import UNBOUNDED
from cytobayes.inference.stored import Stored
from cytobayes.inference.table import as_text
from cytobayes.io.peaksets import decode, unpack
from cytobayes.model.assumptions import PAPER_PARAMETERS, Assumptions
from cytobayes.model.identifiability import Design
from cytobayes.model.moments import Parameters
from cytobayes.model.peaks import PeakSet


class Result(Stored):
    """A calibration: the posterior of one bead lot on one detector. `print` it for the table."""

    @cached_property
    def peak_set(self) -> PeakSet:
        """The runs and peaks that were fitted or left out."""
        return unpack(self.record["found"], self.groups["events"])

    @property
    def assumed(self) -> Assumptions:
        return decode(self.record["assumed"], Assumptions)

    @property
    def design(self) -> Design:
        return decode(self.record["design"], Design)

    @property
    def status(self) -> dict[str, str]:
        return dict(self.record["status"])

    def parameters(self, group: str = "posterior") -> Parameters:
        """The model's parameters over the draws of a group: "posterior", "prior" or "ridge"."""
        values = {name: self.groups[group][name] for name in (*PAPER_PARAMETERS, "B_mean")}
        return Parameters(**values, power=self.assumed.power)

    def gains(self, group: str = "posterior") -> xr.DataArray:
        """Each run's signal per unit of the calibration: the `G` that goes with `parameters`."""
        return self.groups[group]["gain"] * self.groups[group]["scale"]

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        shared = ("engine", "model", "channel", "unit", "reference_run", "gate_sensitivity", "assumptions")
        return {
            **{key: self.record[key] for key in shared},
            "parameters": self._parameter_rows(),
            "discrepancy": {name: estimate(self.posterior[name].values) for name in self.record["discrepancies"]},
            "runs": self._run_rows(),
            "peaks": self._peak_rows(),
            **({"assigned": self.record["assigned"]} if "assigned" in self.record else {}),
            "advice": self.record["advice"],
            "diagnostics": self.record["diagnostics"],
            "warnings": self.record["warnings"],
        }

    def _parameter_rows(self) -> dict[str, Any]:
        ridge, rows = by_name(self.groups["ridge"]), {}
        for name, draws in by_name(self.posterior).items():
            row: dict[str, Any] = {**estimate(draws), "status": self.record["status"][name]}
            if row["status"] in ("bounded", "unidentified"):
                low, high = map(float, open_range(draws, ridge[name]))
                endless = name != "blank" and high > UNBOUNDED * row["median"]
                # The ridge is swept to just short of its ends, so an end at zero shows as a tiny number.
                row["range"] = {
                    "lower": 0.0 if 0 < low < 0.01 * row["median"] else low,
                    "upper": None if endless else high,
                }
            rows[name] = row
        return rows

    def _run_rows(self) -> list[dict[str, Any]]:
        gains = self.posterior["gain"]
        terms = {
            "gain": gains,
            **dict(zip(("c0", "c1", "c2"), self.parameters().coefficients(self.gains()), strict=True)),
        }
        draws = {name: values.transpose("run", ...).values for name, values in terms.items()}
        at = {name: i for i, name in enumerate(gains["run"].values)}
        return [
            {
                "name": run.name,
                "kind": run.kind,
                "setting": run.setting,
                **{name: estimate(values[at[run.name]]) if run.name in at else None for name, values in draws.items()},
                "used": run.name in at,
                "reason": run.reason and str(run.reason),
                "gate": run.gate and {"rule": run.gate.rule, "events": run.gate.total, "kept": run.gate.kept},
            }
            for run in self.peak_set.runs
        ]

    def _peak_rows(self) -> list[dict[str, Any]]:
        table = self.groups["peaks"]
        columns = {
            name: table[name].values for name in ("mean", "sd", "model_mean", "model_sd", "p_mean", "p_sd", "p_skew")
        }
        return [
            {
                "run": peak.run,
                "population": peak.population,
                "events": peak.events,
                **{name: float(values[i]) if math.isfinite(values[i]) else None for name, values in columns.items()},
                "used": peak.used,
                "reason": peak.reason and str(peak.reason),
            }
            for i, peak in enumerate(self.peak_set.peaks)
        ]

    def text(self, warnings: bool = True) -> str:
        return as_text(self.summary(), warnings)
