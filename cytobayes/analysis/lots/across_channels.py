"""The result of comparing two lots in several channels."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NoReturn

from cytobayes.analysis.instrument.result import COMMON, group_names, worst_checks
from cytobayes.analysis.lots.comparison import Comparison, save_transferred
from cytobayes.analysis.lots.decision import Verdict, decide_lot
from cytobayes.analysis.lots.record import InstrumentComparisonRecord
from cytobayes.errors import InputError, Notice
from cytobayes.inference.stored import Stored
from cytobayes.io.codec import encode
from cytobayes.io.source import PathName
from cytobayes.messages import Message
from cytobayes.model.sameness import matching_channels


class InstrumentComparison(Stored):
    """A candidate bead lot against a reference in each channel. `result["FITC-A"]` is that channel's `Comparison`.

    Iterating gives the channels' names. `print` it for the lot's verdict and a row a channel.
    """

    record: InstrumentComparisonRecord

    @cached_property
    def channels(self) -> dict[str, Comparison]:
        common = {field: getattr(self.record, field) for field in COMMON}
        comparisons = {}
        for name, record in self.record.channels.items():
            prefix = f"{self.record.group_of[name]}/"
            groups = {key.removeprefix(prefix): group for key, group in self.groups.items() if key.startswith(prefix)}
            comparisons[name] = Comparison(groups, replace(record, **common), self.path)
        return comparisons

    @property
    def left_out(self) -> dict[str, str]:
        """The channels that could not be compared, each with the reason. The verdict does not cover them."""
        return dict(self.record.left_out)

    @property
    def verdict(self) -> str:
        """`different` if one channel is, `equivalent` if all compared channels are, and otherwise `inconclusive`."""
        return str(decide_lot([comparison.decision().verdict for comparison in self.channels.values()]))

    def with_verdict(self, verdict: Verdict) -> list[str]:
        return [name for name, comparison in self.channels.items() if comparison.verdict == verdict]

    @property
    def rule(self) -> str:
        return str(Message("channels_rule"))

    @property
    def posterior(self) -> NoReturn:
        raise self.choose_one()

    def to_arviz(self) -> NoReturn:
        raise self.choose_one()

    def choose_one(self) -> InputError:
        """The refusal of what needs a single channel."""
        return InputError.of("no_channel_chosen-instrument", self.source, channels=list(self))

    def __getitem__(self, channel: str) -> Comparison:
        names = [*self.record.channels, *self.record.left_out]
        matches = [names[i] for i in matching_channels(str(channel), names)]
        if len(matches) != 1:
            key = "ambiguous_channel" if matches else "no_channel"
            raise InputError.of(key, self.source, name=channel, channels=", ".join(matches or self))
        if (reason := self.record.left_out.get(matches[0])) is not None:
            raise InputError.of("channel_left_out", self.source, channel=matches[0], reason=reason, channels=list(self))
        return self.channels[matches[0]]

    def __iter__(self) -> Iterator[str]:
        return iter(self.record.channels)

    def __len__(self) -> int:
        return len(self.record.channels)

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
    records, group_of = [one.record for one in comparisons.values()], group_names(list(comparisons))
    first = records[0]
    everywhere = [notice for notice in first.warnings if all(notice in record.warnings for record in records)]
    failed = [name for name, one in comparisons.items() if not one.passed]
    failure = [Notice.of("diagnostics_failed-channels", channels=failed)] if failed else []
    record = InstrumentComparisonRecord(
        model=first.model,
        engine=first.engine,
        seed=first.seed,
        assumptions=tuple(x for x in first.assumptions if all(x in record.assumptions for record in records)),
        diagnostics=worst_checks([record.diagnostics for record in records]),
        warnings=(*failure, *(notice for notice in everywhere if notice.code != "diagnostics_failed"), *warnings),
        versions=first.versions,
        channels={name: replace(one.record, inputs=(), versions={}, created="") for name, one in comparisons.items()},
        group_of=group_of,
        left_out=dict(left_out),
    )
    groups = {f"{group_of[name]}/{key}": x for name, one in comparisons.items() for key, x in one.groups.items()}
    return InstrumentComparison(groups, record)
