"""The result of comparing two lots."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from cytobayes.analysis.lots.decision import RULE, Contrast, Decision, Verdict, decide, decide_ratios
from cytobayes.analysis.lots.record import ComparisonRecord
from cytobayes.errors import InputError
from cytobayes.inference.stored import Stored
from cytobayes.io.codec import encode
from cytobayes.io.output import atomic
from cytobayes.io.source import PathName
from cytobayes.messages import Message
from cytobayes.model.intervals import Estimate
from cytobayes.model.names import Name
from cytobayes.model.reasons import Reason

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
        """On all peaks together: by their ratios, or by their "shape". The shape alone does not decide the first."""
        decision = decide_ratios(self.posterior[ratios].values, self.record.margins.brightness)
        measured = ratios == "shape" or self.record.basis == "brightness"
        stands = self.passed and measured and not self.peaks_withheld
        return decision if stands else replace(decision, verdict=Verdict.INCONCLUSIVE)

    @property
    def peaks_withheld(self) -> Reason | None:
        """Why neither the peaks nor the lots get a verdict, if so."""
        return self.record.withheld.get("c")

    @property
    def rule(self) -> str:
        """The decision rule in words, with any exception that applies here."""
        if self.peaks_withheld:
            return f"{RULE} {Message('lot_rule-withheld', reason=self.peaks_withheld)}"
        return f"{RULE} {Message('lot_rule-shape')}" if self.record.basis == "shape" else RULE

    def _unless_withheld(self, symbol: str, contrast: Contrast) -> Contrast:
        reason = self.record.withheld.get(symbol)
        return replace(contrast, p_equivalent=None, verdict=None, withheld=str(reason)) if reason else contrast

    def peaks(self, ratios: str = "c_ratio") -> dict[Name, Contrast]:
        draws, margin = self.posterior[ratios], self.record.margins.brightness
        numbers = draws["population"].values.tolist()
        contrasts = {j: Contrast.of_ratio(draws.values[..., at], margin) for at, j in enumerate(numbers)}
        return {Name("c", j): self._unless_withheld("c", contrast) for j, contrast in contrasts.items()}

    @cached_property
    def quantities(self) -> dict[Name, Contrast]:
        """The peaks, then the terms of the spread, then the blank."""
        draws, margins, contrasts = self.posterior, self.record.margins, self.peaks()
        for symbol in (symbol for symbol in _SPREAD if f"{symbol}_ratio" in draws):
            contrast = Contrast.of_ratio(draws[f"{symbol}_ratio"].values, margins.spread)
            contrasts[Name(symbol)] = self._unless_withheld(symbol, contrast)
        if margins.blank:
            gap = draws["blank_difference"].values
            ratio = Estimate.of(draws["blank_ratio"]) if "blank_ratio" in draws else None
            decision = vars(decide(gap[..., None], margins.blank))
            contrast = Contrast(gap, ratio, margins.blank, difference=Estimate.of(gap), **decision)
            contrasts[Name("blank")] = self._unless_withheld("blank", contrast)
        return contrasts

    @cached_property
    def common_factor(self) -> Contrast | None:
        """None where only the shape was compared."""
        if "common_factor" not in self.posterior:
            return None
        contrast = Contrast.of_ratio(self.posterior["common_factor"].values, self.record.margins.brightness)
        return self._unless_withheld("c", contrast)

    def save_transferred(self, path: PathName, force: bool = False) -> None:
        """Write the candidate's values, with their uncertainties, as CSV that `assigned` reads."""
        save_transferred(self, [self], path, force)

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
                "decision_rule": self.rule,
                "advice": list(answer.advice(self)),
                "assumptions": record.assumptions,
                "warnings": record.warnings,
            }
        )

    def text(self, warnings: bool = True) -> str:
        from cytobayes.analysis.lots.tables import as_text

        return as_text(self, warnings)


def check_table_name(path: PathName) -> None:
    if Path(path).suffix.lower() != ".csv":
        raise InputError.of("transferred_format", path)


def save_transferred(whole: Stored, comparisons: Sequence[Comparison], path: PathName, force: bool) -> None:
    """A table cannot be marked as failed, so it has only the channels that passed their diagnostics."""
    from cytobayes.io.tables.assigned import write_values

    check_table_name(path)
    records = [comparison.record for comparison in comparisons if comparison.passed]
    columns = {x.peak_sets["candidate"].channel: x.transferred.assigned for x in records if x.transferred}
    if not columns:
        raise InputError.of("nothing_transferred", path)
    with atomic(path, force, whole.protected(path)) as temporary:
        write_values(temporary, columns)
