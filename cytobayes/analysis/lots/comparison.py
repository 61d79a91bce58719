"""The result of comparing two lots."""

from functools import cached_property
from typing import Any

from cytobayes.analysis.lots import answer
from cytobayes.analysis.lots.decision import INCONCLUSIVE, RULE, decide, decide_ratios
from cytobayes.analysis.lots.table import as_text
from cytobayes.inference.quantities import estimate
from cytobayes.inference.stored import Stored
from cytobayes.io.peaksets import decode
from cytobayes.model.arrays import Floats
from cytobayes.model.peaks import PeakSet

_SPREAD = ("sigma_v2", "linear", "sigma_t2", "k_a")


def _row(ratio: Floats, margin: float) -> dict[str, Any]:
    return {"ratio": estimate(ratio), "margin": margin, **decide_ratios(ratio[..., None], margin)}


class Comparison(Stored):
    """A candidate bead lot against a reference. Ratios are candidate over reference. `print` it for the table."""

    @cached_property
    def peak_set(self) -> dict[str, PeakSet]:
        """The runs and peaks of the "reference" and of the "candidate", without their events."""
        return {name: decode(found, PeakSet) for name, found in self.record["found"].items()}

    @property
    def verdict(self) -> str:
        """`equivalent`, `different` or `inconclusive`."""
        return str(self._overall("c_ratio")["verdict"])

    def _overall(self, name: str) -> dict[str, Any]:
        decision = decide_ratios(self.posterior[name].values, self.record["margins"]["brightness"])
        return decision if self.passed else decision | {"verdict": INCONCLUSIVE}

    def _peak_rows(self, name: str) -> dict[str, Any]:
        draws, margin = self.posterior[name], self.record["margins"]["brightness"]
        return {f"c[{j}]": _row(draws.values[..., at], margin) for at, j in enumerate(draws["population"].values)}

    def _quantities(self) -> dict[str, Any]:
        draws, margins = self.posterior, self.record["margins"]
        rows = self._peak_rows("c_ratio")
        rows |= {n: _row(draws[f"{n}_ratio"].values, margins["spread"]) for n in _SPREAD if f"{n}_ratio" in draws}
        for name, reason in self.record["withheld"].items():
            rows[name] |= {"p_equivalent": None, "verdict": None, "reason": reason}
        if "blank_difference" in draws:
            difference = draws["blank_difference"].values
            rows["blank"] = {
                "ratio": estimate(draws["blank_ratio"].values) if "blank_ratio" in draws else None,
                "difference": estimate(difference),
                "margin": margins["blank"],
                **decide(difference[..., None], margins["blank"]),
            }
        return rows

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        record, draws, margin = self.record, self.posterior, self.record["margins"]["brightness"]
        figures = {
            **self._overall("c_ratio"),
            "margin": margin,
            "basis": record["basis"],
            "quantities": self._quantities(),
            "common_factor": _row(draws["common_factor"].values, margin) if "common_factor" in draws else None,
            "shape": {**self._overall("shape"), "quantities": self._peak_rows("shape")},
            **{
                name: {**estimate(draws[name].values), "repeats": record["repeats"][name]} if name in draws else None
                for name in ("drift", "baseline_drift")
            },
            **{
                key: record[key]
                for key in ("not_compared", "transferred", "lots", "channel", "unit", "engine", "model", "diagnostics")
            },
        }
        return {
            "verdict": figures["verdict"],
            "answer": answer.in_words(figures),
            **figures,
            "decision_rule": RULE,
            "advice": list(answer.advice(figures)),
            "assumptions": record["assumptions"],
            "warnings": record["warnings"],
        }

    def text(self, warnings: bool = True) -> str:
        return as_text(self.summary(), warnings)
