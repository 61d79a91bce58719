"""The result of comparing two lots."""

from dataclasses import replace
from functools import cached_property
from typing import Any

from cytobayes.analysis.lots.decision import RULE, Contrast, Decision, Verdict, decide, decide_ratios
from cytobayes.analysis.lots.record import ComparisonRecord
from cytobayes.inference.stored import Stored
from cytobayes.io.codec import encode
from cytobayes.model.intervals import Estimate
from cytobayes.model.names import Name

_SPREAD = ("sigma_v2", "linear", "sigma_t2", "k_a")
DRIFTS = ("drift", "baseline_drift")


class Comparison(Stored):
    """A candidate bead lot against a reference. Ratios are candidate over reference. `print` it for the table."""

    record: ComparisonRecord

    @property
    def verdict(self) -> str:
        """`equivalent`, `different` or `inconclusive`."""
        return str(self.decision().verdict)

    def decision(self, ratios: str = "c_ratio") -> Decision:
        """On all peaks together: by their ratios, or by their "shape"."""
        decision = decide_ratios(self.posterior[ratios].values, self.record.margins.brightness)
        return decision if self.passed else replace(decision, verdict=Verdict.INCONCLUSIVE)

    def peaks(self, ratios: str = "c_ratio") -> dict[Name, Contrast]:
        draws, margin = self.posterior[ratios], self.record.margins.brightness
        numbers = draws["population"].values.tolist()
        return {Name("c", j): Contrast.of_ratio(draws.values[..., at], margin) for at, j in enumerate(numbers)}

    @cached_property
    def quantities(self) -> dict[Name, Contrast]:
        """The peaks, then the terms of the spread, then the blank."""
        draws, margins, contrasts = self.posterior, self.record.margins, self.peaks()
        for symbol in (symbol for symbol in _SPREAD if f"{symbol}_ratio" in draws):
            contrast = Contrast.of_ratio(draws[f"{symbol}_ratio"].values, margins.spread)
            if reason := self.record.withheld.get(symbol):
                contrast = replace(contrast, p_equivalent=None, verdict=None, withheld=str(reason))
            contrasts[Name(symbol)] = contrast
        if margins.blank:
            gap = draws["blank_difference"].values
            ratio = Estimate.of(draws["blank_ratio"]) if "blank_ratio" in draws else None
            decision = vars(decide(gap[..., None], margins.blank))
            contrasts[Name("blank")] = Contrast(gap, ratio, margins.blank, difference=Estimate.of(gap), **decision)
        return contrasts

    @cached_property
    def common_factor(self) -> Contrast | None:
        """None where only the shape was compared."""
        if "common_factor" not in self.posterior:
            return None
        return Contrast.of_ratio(self.posterior["common_factor"].values, self.record.margins.brightness)

    def summary(self) -> dict[str, Any]:
        """The command's JSON."""
        from cytobayes.analysis.lots import answer

        record, decision = self.record, self.decision()
        drifts = {n: vars(Estimate.of(self.posterior[n])) | {"repeats": k} for n, k in (record.repeats or {}).items()}
        facts = ("not_compared", "transferred", "lots", "channel", "unit", "engine", "model", "diagnostics")
        return encode(
            {
                "verdict": decision.verdict,
                "answer": answer.in_words(self),
                "p_equivalent": decision.p_equivalent,
                "margin": record.margins.brightness,
                "basis": record.basis,
                "quantities": self.quantities,
                "common_factor": self.common_factor,
                "shape": vars(self.decision("shape")) | {"quantities": self.peaks("shape")},
                **dict.fromkeys(DRIFTS) | drifts,
                **{key: getattr(record, key) for key in facts},
                "decision_rule": RULE,
                "advice": list(answer.advice(self)),
                "assumptions": record.assumptions,
                "warnings": record.warnings,
            }
        )

    def text(self, warnings: bool = True) -> str:
        from cytobayes.analysis.lots.tables import as_text

        return as_text(self, warnings)
