"""A sample in every channel of an instrument's calibration."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from cytobayes.analysis.events.gathered import by_reason, gathered
from cytobayes.analysis.events.measured import FLAGS, Events, Prior, measure
from cytobayes.analysis.events.sample import PIECE, Sample
from cytobayes.analysis.events.wording import median_cells
from cytobayes.analysis.instrument.result import Instrument
from cytobayes.errors import InputError, Notice
from cytobayes.io.codec import encode
from cytobayes.io.text import Printable, aligned, bullets, wrapped
from cytobayes.messages import Message
from cytobayes.messages.lists import counted, some
from cytobayes.progress import step

COLUMNS = ("net_mean", "net_sd", "net_lower", "net_upper", "p_above_blank", "flag")  # of each channel


@dataclass(frozen=True, repr=False, eq=False)
class InstrumentEvents(Printable):
    """The posteriors of a sample's events in several channels. `events["FITC-A:net_mean"]` is a column of `table`."""

    channels: Mapping[str, Events]
    left_out: Mapping[str, str]  # by channel, the reason
    sample: Sample  # in the first of the channels
    _uncalibrated: frozenset[str]  # of those left out, the ones that the fit left out already

    passed = True  # a channel that failed its diagnostics is left out

    def __len__(self) -> int:
        return len(self.sample)

    def __getitem__(self, column: Any) -> Any:
        return self.table[column]

    def frames(self, size: int | None = None) -> Iterator[pd.DataFrame]:
        """The table in pieces of `size` events. By default a piece takes no more memory than one of one channel."""
        size = size or PIECE // len(self.channels)
        for pieces in zip(*(events.frames(size) for events in self.channels.values()), strict=True):
            named = zip(self.channels, pieces, strict=True)
            yield pd.DataFrame({f"{name}:{column}": piece[column] for name, piece in named for column in COLUMNS})

    @cached_property
    def table(self) -> pd.DataFrame:
        return next(self.frames(len(self)))

    @property
    def conservative(self) -> bool:
        """Whether the intervals of any channel are."""
        return any(events.conservative for events in self.channels.values())

    @cached_property
    def warnings(self) -> tuple[Notice, ...]:
        lost = [name for name in self.left_out if name not in self._uncalibrated]
        own = [Notice.of("channels_left_out", channels=lost)] if lost else []
        return (*own, *gathered({name: events.warnings for name, events in self.channels.items()}))

    def summary(self) -> dict[str, Any]:
        """The command's JSON."""
        return {
            "kind": "instrument",
            "sample": self.sample.name,
            "events": len(self),
            "channels": {name: events.summary() for name, events in self.channels.items()},
            "left_out": dict(self.left_out),
            "warnings": encode(self.warnings),
        }

    def text(self, warnings: bool = True) -> str:
        channels = self.summary()["channels"]
        rows: list[tuple[str, ...]] = [("channel", "median event", "95 % interval", "unit", *FLAGS[1:])]
        for name, one in channels.items():
            counts = (f"{count:,}" for count in one["flagged"].values())
            unit = self.channels[name].assigned_unit or "own"
            rows.append((name, *median_cells(one["median_event"], "net"), unit, *counts))
        lines = [
            f"{self.sample.name}: {len(self):,} events in {counted(len(channels), 'channel')}, "
            f"{next(iter(channels.values()))['prior']} prior"
            + (", conservative intervals" if self.conservative else ""),
            "",
            *aligned(rows),
            *wrapped(str(Message("events_table-note"))),
            *bullets("Left out", by_reason(self.left_out)),
        ]
        return "\n".join(lines + bullets("Warnings", [notice.message for notice in self.warnings if warnings]))


def measure_channels(
    instrument: Instrument, sample_in: Callable[[str], Sample], name: str, prior: Prior
) -> InstrumentEvents:
    """`sample_in` gives the sample called `name` in one channel. It is refused only if no channel can be used."""
    measured, samples, refusals = {}, [], []
    reasons, lacking = {}, str(Message("channel_absent"))
    with step("Working out the posteriors", len(instrument)) as advance:
        for channel, fit in instrument.channels.items():
            try:
                sample = sample_in(channel)
                if fit.passed:
                    measured[channel] = measure(fit, sample, None, prior)
                    samples.append(sample)
                else:
                    reasons[channel] = str(Message("channel_failed"))
            except InputError as error:
                absent = error.code in ("no_channel", "no_column")
                reasons[channel] = lacking if absent else error.cause.rstrip(".")
                refusals.append(error)
            advance()
    if not measured:
        if len(refusals) == len(instrument) and len({error.cause for error in refusals}) == 1:
            raise refusals[0]
        telling = {channel: why for channel, why in reasons.items() if why != lacking} or reasons
        why = some([sentence.rstrip(".") for sentence in by_reason(telling)], 3, "; ")
        raise InputError.of("no_usable_channel", name, reasons=why)
    reasons |= {x: str(Message("channel_uncalibrated", reason=why)) for x, why in instrument.left_out.items()}
    return InstrumentEvents(measured, reasons, samples[0], frozenset(instrument.left_out))
