"""Each event's amount of each dye, worked out piece by piece as it is written or asked for."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cytobayes.analysis.events.sample import Sample
from cytobayes.analysis.panel.result import Panel
from cytobayes.analysis.panel.sample import SURVEYED, PanelSample, read
from cytobayes.errors import InputError, Notice
from cytobayes.io.codec import encode
from cytobayes.io.text import Printable, aligned, bullets, rounded, wrapped
from cytobayes.messages import Message
from cytobayes.messages.lists import counted
from cytobayes.model.arrays import Floats, Ints
from cytobayes.model.dye_intervals import FIGURES
from cytobayes.model.intervals import TAIL

FLAGS = ("", "saturated", "outside_gate", "extrapolated")
_SATURATED, _OUTSIDE, _EXTRAPOLATED = 1, 2, 3
_MEAN, _SD, _P_POSITIVE = (FIGURES.index(name) for name in ("mean", "sd", "p_positive"))
_CELLS = 2**21  # events times columns in a piece
_FAR_BRIGHTER = 2.0  # times the control's brightest positives
_MANY_OUTSIDE = 0.5  # of a sample's events; a tube of beads alone has up to 45 % of clumps
# Light is unexplained beyond the sum of these, in more than a few of the events.
_OF_AUTOFLUORESCENCE, _OF_EXPLAINED, _OF_LARGEST, _FEW = 3.0, 0.25, 0.02, 0.05


@dataclass
class _Tally:
    """What one pass over the events shows."""

    dyes: int
    missing: int = 0
    flagged: Ints = field(default_factory=lambda: np.zeros(len(FLAGS), int))

    def __post_init__(self) -> None:
        self.positive, self.without_limits, self.far_brighter = np.zeros((3, self.dyes), int)

    def add(self, figures: Floats, flags: Ints, brightest: Floats) -> None:
        clean = (flags == 0) & np.isfinite(figures[_MEAN, 0])
        self.missing += int(np.count_nonzero(np.isnan(figures[_MEAN, 0])))
        self.flagged += np.bincount(flags, minlength=len(FLAGS))
        self.positive += np.count_nonzero((figures[_P_POSITIVE] > 1 - TAIL) & clean, axis=1)
        self.without_limits += np.count_nonzero(np.isnan(figures[_SD]) & clean, axis=1)
        self.far_brighter += np.count_nonzero(figures[_MEAN][:, flags == _EXTRAPOLATED] > brightest[:, None], axis=1)


@dataclass(frozen=True, repr=False, eq=False)
class PanelEvents(Printable):
    """The amount of each dye in each event of a sample. `events["FITC:mean"]` is a column of `table`."""

    panel: Panel
    _sample: PanelSample
    _tallies: list[_Tally] = field(default_factory=list)  # of the passes that reached the end

    passed = True

    def __len__(self) -> int:
        return len(self._sample)

    def __getitem__(self, column: Any) -> Any:
        return self.table[column]

    @property
    def sample(self) -> Sample:
        """In the first of the panel's channels."""
        return self._sample.used[0]

    @cached_property
    def _brightest(self) -> Floats:
        return _FAR_BRIGHTER * self.panel.per_signal * [dye.brightest for dye in self.panel.record.dyes.values()]

    def _figures(self, signals: Floats, scatter: Floats) -> tuple[Floats, Ints]:
        """(figure, dye, event), and each event's flag."""
        with np.errstate(invalid="ignore", over="ignore"):
            amounts = self.panel.amounts(signals)
        gate, oversize = self.panel.record.gate, np.zeros(len(amounts))
        outside = np.flatnonzero(~gate.holds(scatter)) if scatter.size else np.empty(0, int)
        oversize[outside] = gate.oversize(scatter[outside]) if outside.size else 0
        figures = self.panel.error_model.figures(amounts, oversize)
        flags = (figures[_MEAN] > self._brightest[:, None]).any(axis=0) * np.int8(_EXTRAPOLATED)
        flags[outside] = _OUTSIDE
        saturated = (signals >= self._sample.ceilings).any(axis=1)
        flags[saturated] = _SATURATED
        figures[_SD:, :, saturated] = np.nan
        figures[:, :, ~np.isfinite(figures[_MEAN]).all(axis=0)] = np.nan
        return figures, flags

    def frames(self, size: int | None = None) -> Iterator[pd.DataFrame]:
        """The table in pieces of `size` events, for a sample too large to hold."""
        dyes = self.panel.dyes
        tally = _Tally(len(dyes))
        for rows, signals, scatter in self._sample.pieces(size or _CELLS // (len(self._sample.used) + 5 * len(dyes))):
            figures, flags = self._figures(signals, scatter)
            if not self._tallies:
                tally.add(figures, flags, self._brightest)
                self._tallies.extend([tally] if rows.stop == len(self) else [])
            columns: dict[str, Any] = {
                f"{dye}:{name}": figures[i, j] for j, dye in enumerate(dyes) for i, name in enumerate(FIGURES)
            }
            columns["flag"] = pd.Categorical.from_codes(flags, FLAGS)
            yield pd.DataFrame(columns, pd.RangeIndex(rows.start, rows.stop), copy=False)

    @cached_property
    def table(self) -> pd.DataFrame:
        return next(self.frames(len(self)))

    @property
    def _tally(self) -> _Tally:
        for _ in () if self._tallies else self.frames():
            pass
        return self._tallies[0]

    @cached_property
    def _first(self) -> tuple[Floats, Floats, Ints]:
        """The signals, amounts and flags of the first events."""
        _, signals, scatter = next(self._sample.pieces(SURVEYED))
        figures, flags = self._figures(signals, scatter)
        return signals, figures[_MEAN].T, flags

    def _unexplained(self) -> Iterator[Notice]:
        """Light beyond what the amounts give, in any detector, is the sign of a dye that has no control."""
        (signals, amounts, flags), spare = self._first, self._sample.spare
        arrays = self.panel.arrays.isel(channel=[*np.flatnonzero(self.panel.arrays["used"].values), *spare])
        if spare:
            signals = np.hstack([signals, read(tuple(spare.values()), slice(0, len(signals)))])
        kept = np.isin(flags, (0, _EXTRAPOLATED)) & np.isfinite(signals).all(axis=1)
        net = signals[kept] - arrays["autofluorescence"].values
        explained = amounts[kept] / self.panel.per_signal @ arrays["spillover"].values
        allowed = _OF_AUTOFLUORESCENCE * (arrays["autofluorescence_top"] - arrays["autofluorescence"]).values
        allowed = allowed + _OF_EXPLAINED * np.abs(explained) + _OF_LARGEST * explained.max(axis=1, keepdims=True)
        if kept.any() and (shares := (net - explained > allowed).mean(axis=0)).max() > _FEW:
            worst = [str(arrays["channel"].values[d]) for d in np.argsort(-shares, kind="stable") if shares[d] > _FEW]
            yield Notice.of("unexplained_light", share=shares.max(), channels=worst)

    @cached_property
    def warnings(self) -> tuple[Notice, ...]:
        tally, events, dyes = self._tally, len(self), np.array(self.panel.dyes)
        notices = [*self._sample.warnings, *self._unexplained()]
        if tally.missing:
            notices.append(Notice.of("missing_values-panel", count=tally.missing))
        if count := int(tally.flagged[_SATURATED]):
            notices.append(Notice.of("saturated-panel", count=count, events=events))
        if (share := tally.flagged[_OUTSIDE] / events) > _MANY_OUTSIDE:
            notices.append(Notice.of("outside_gate", share=share, particles=self.panel.record.gate.particles))
        if count := int(tally.flagged[_EXTRAPOLATED]):
            beyond = dyes[tally.far_brighter > 0].tolist()
            notices.append(
                Notice.of("extrapolated-panel", count=count, events=events, times=_FAR_BRIGHTER, dyes=beyond)
            )
        if tally.without_limits.any():
            notices.append(Notice.of("no_own_noise", dyes=dyes[tally.without_limits > 0].tolist()))
        return tuple(dict.fromkeys(notices))

    def summary(self) -> dict[str, Any]:
        """The command's JSON."""
        tally, thresholds = self._tally, self.panel.thresholds
        return {
            "kind": "panel",
            "sample": self.sample.name,
            "events": len(self),
            "dyes": {
                name: {"channel": dye.channel, "unit": dye.unit or None, "threshold": float(thresholds[j])}
                | {"positive": int(tally.positive[j]), "without_limits": int(tally.without_limits[j])}
                for j, (name, dye) in enumerate(self.panel.record.dyes.items())
            },
            "flagged": dict(zip(FLAGS[1:], tally.flagged[1:].tolist(), strict=True)),
            "warnings": encode(self.warnings),
        }

    def text(self, warnings: bool = True) -> str:
        summary = self.summary()
        clean = max(len(self) - sum(summary["flagged"].values()), 1)
        rows: list[tuple[str, ...]] = [("dye", "unit", "threshold", "positive", "without limits")]
        for name, dye in summary["dyes"].items():
            shares = (f"{100 * dye[key] / clean:.1f} %" for key in ("positive", "without_limits"))
            rows.append(
                (name, dye["unit"] or dye["channel"], rounded(dye["threshold"], dye["threshold"] / 10), *shares)
            )
        flagged = ", ".join(f"{count:,} {flag.replace('_', ' ')}" for flag, count in summary["flagged"].items())
        lines = [f"{self.sample.name}: {len(self):,} events, {counted(len(rows) - 1, 'dye')}. Flagged: {flagged}."]
        lines += ["", *aligned(rows), *wrapped(str(Message("panel_events-note")))]
        return "\n".join(lines + bullets("Warnings", [notice.message for notice in self.warnings if warnings]))


def unmix(panel: Panel, sample: PanelSample) -> PanelEvents:
    events = PanelEvents(panel, sample)
    if not np.isfinite(events._first[1]).any():
        raise InputError.of("no_usable_number", events.sample.name, channel="one of the panel's channels")
    return events
