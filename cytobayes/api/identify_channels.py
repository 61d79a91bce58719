"""What an instrument's runs determine, channel by channel."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from cytobayes.analysis.instrument.result import Instrument
from cytobayes.inference.by_channel import left_out_by_reason
from cytobayes.io.codec import encode
from cytobayes.io.text import Printable, aligned, bullets, wrapped
from cytobayes.messages import Message
from cytobayes.messages.lists import joined


@dataclass(frozen=True, repr=False, eq=False)
class InstrumentIdentification(Printable):
    instrument: Instrument
    channels: Mapping[str, Printable]  # what `identify` gives for each

    def summary(self) -> dict[str, Any]:
        """The command's JSON."""
        return {
            "kind": "instrument",
            "channels": {name: one.summary() for name, one in self.channels.items()},
            "left_out": self.instrument.left_out,
            "warnings": encode(self.instrument.failure),
        }

    def _named(self, names: list[str]) -> str:
        others = [name for name in self.channels if name not in names]
        if not others:
            return "every detector"
        return f"all but {joined(others)}" if len(others) < len(names) else joined(names)

    def text(self, warnings: bool = True) -> str:
        rows = [("detector", "populations", "settings", "left open")]
        wanted: dict[str, list[str]] = {}  # the channels that each measurement would help
        for name, fit in self.instrument.channels.items():
            design, loose = fit.record.design, [str(x) for x, status in fit.record.status.items() if status.is_open]
            left_open = ", ".join(loose) or "nothing" if fit.passed else str(Message("channel_failed"))
            rows.append((name, str(design.populations), str(design.gains), left_open))
            for measurement in fit.next_measurements:
                wanted.setdefault(str(measurement), []).append(name)
        advice = [
            f"{text} (For {self._named(names)}.)"
            for text, names in sorted(wanted.items(), key=lambda item: -len(item[1]))
        ]
        lines = [
            *aligned(rows),
            *bullets("What to measure next", advice),
            *bullets("Left out", left_out_by_reason(self.instrument)),
            "",
            *wrapped(str(Message("identify-more"))),
        ]
        return "\n".join(lines)
