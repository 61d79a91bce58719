"""The result of comparing two lots in several channels."""

from collections.abc import Mapping, Sequence
from typing import Any

from cytobayes.analysis.lots.comparison import Comparison, save_transferred
from cytobayes.analysis.lots.decision import Verdict, decide_lot
from cytobayes.analysis.lots.record import ComparisonRecord, InstrumentComparisonRecord
from cytobayes.errors import Notice
from cytobayes.inference.by_channel import ByChannel, combined
from cytobayes.io.codec import encode
from cytobayes.io.netcdf import Groups
from cytobayes.io.source import PathName
from cytobayes.messages import Message


class InstrumentComparison(ByChannel[Comparison]):
    """A candidate bead lot against a reference in each channel. `result["FITC-A"]` is that channel's `Comparison`.

    Iterating gives the channels' names. `print` it for the lot's verdict and a row a channel.
    """

    record: InstrumentComparisonRecord

    def _one(self, groups: Groups, record: ComparisonRecord) -> Comparison:
        return Comparison(groups, record, self.path)

    @property
    def verdict(self) -> str:
        """`different` if one channel is, `equivalent` if all compared channels are, and otherwise `inconclusive`."""
        return str(decide_lot([comparison.decision().verdict for comparison in self.channels.values()]))

    def with_verdict(self, verdict: Verdict) -> list[str]:
        return [name for name, comparison in self.channels.items() if comparison.verdict == verdict]

    @property
    def rule(self) -> str:
        return str(Message("channels_rule"))

    def save_transferred(self, path: PathName, force: bool = False) -> None:
        """Write the candidate's values in all channels, with their uncertainties, as CSV that `assigned` reads."""
        save_transferred(self, list(self.channels.values()), path, force)

    def summary(self) -> dict[str, Any]:
        """The command's JSON."""
        from cytobayes.analysis.lots.channel_tables import in_words

        return {
            "verdict": self.verdict,
            "answer": in_words(self),
            "decision_rule": self.rule,
            "channels": {name: comparison.summary() for name, comparison in self.channels.items()},
            **encode({key: getattr(self.record, key) for key in ("left_out", "diagnostics", "warnings")}),
        }

    def text(self, warnings: bool = True) -> str:
        from cytobayes.analysis.lots.channel_tables import as_text

        return as_text(self, warnings)


def gather(
    comparisons: Mapping[str, Comparison], left_out: Mapping[str, str], warnings: Sequence[Notice] = ()
) -> InstrumentComparison:
    """The comparisons as one result. `warnings` are those of no single channel."""
    groups, fields = combined(comparisons, left_out, warnings)
    return InstrumentComparison(groups, InstrumentComparisonRecord(**fields))
