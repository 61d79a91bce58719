"""A sample with its posteriors, which are worked out piece by piece as they are written or asked for."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from cytobayes.analysis.events.detector import Detector, detector_at, unevenness_open
from cytobayes.analysis.events.posterior import FIGURES, LOWER, UPPER, Density, LookupTable, nodes, tabulate
from cytobayes.analysis.events.sample import PIECE, Sample, Survey, survey, usable
from cytobayes.analysis.events.sample_gain import GainMatch, doubts, match_gains
from cytobayes.analysis.events.wording import as_text, cautions
from cytobayes.errors import InputError, Notice
from cytobayes.inference.result import Result
from cytobayes.io.codec import encode
from cytobayes.io.text import Printable
from cytobayes.model.arrays import Floats, Ints, Mask
from cytobayes.model.intervals import Estimate
from cytobayes.model.peaks import Scale

Prior = Literal["flat", "empirical"]

FLAGS = ("", "saturated", "clipped", "extrapolated")
_SATURATED, _CLIPPED, _EXTRAPOLATED = 1, 2, 3
_FEWEST = 100  # events from which to estimate a distribution


@dataclass(frozen=True)
class AtGain:
    """The events of a sample that share a gain."""

    match: GainMatch
    detector: Detector
    flat: LookupTable
    shrunk: LookupTable | None = None
    densities: tuple[Density, ...] = ()
    share: float = 1.0  # of the sample

    def flags(self, signal: Floats, scale: Scale) -> Ints:
        low, high = self.detector.span
        flags = np.where((signal < low) | (signal > high) | self.match.outside, np.int8(_EXTRAPOLATED), np.int8(0))
        flags[(signal <= scale.lower) & (signal > -np.inf)] = _CLIPPED
        flags[(signal >= scale.upper) & (signal < np.inf)] = _SATURATED
        return flags

    def figures(self, signal: Floats, flags: Ints) -> Floats:
        good = usable(signal)
        signal = signal if good.all() else np.where(good, signal, np.nan)
        figures = (self.shrunk or self.flat)(signal)
        # The sample says nothing of its distribution beyond a limit, so those events keep the flat prior.
        for flag, ends, limit in ((_SATURATED, UPPER, np.inf), (_CLIPPED, LOWER, -np.inf)):
            rows = np.flatnonzero(good & (flags == flag))
            figures[:, rows] = self.flat(signal[rows])
            figures[np.ix_(ends, rows)] = limit
        return figures


def _with_prior(part: AtGain, seen: Survey, rows: Mask, name: str) -> AtGain:
    from cytobayes.analysis.events.deconvolution import cell_edges, deconvolve  # SciPy's optimisers are slow to import

    signal = seen.signal[rows]
    if np.count_nonzero((signal > seen.scale.lower) & (signal < seen.scale.upper)) < _FEWEST:
        raise InputError.of("few_for_prior", name, fewest=_FEWEST)
    # Too much noise would shrink events too far, so where it is open each of its values is tried.
    noises = part.detector.rivals or (part.detector.noise,)
    priors = [(noise, deconvolve(noise, signal, seen.scale)) for noise in noises]
    places = np.union1d(part.flat.signal, cell_edges(noises[0], signal)[::5])
    shrunk = tabulate(part.detector, places, seen.scale, priors)
    return replace(part, shrunk=shrunk, densities=tuple(density for _, density in priors), share=float(rows.mean()))


@dataclass(frozen=True, repr=False, eq=False)
class Events(Printable):
    """The posterior of each event of a sample. `table` has one row an event; `events["net_mean"]` is a column of it."""

    _result: Result
    sample: Sample
    _survey: Survey  # without its events, which many channels could not all keep
    _parts: tuple[AtGain, ...]
    _median: float  # of the signal, at the sample's first gain
    _which: Ints | None = None  # each event's part, if there are several

    def __len__(self) -> int:
        return len(self.sample)

    def __getitem__(self, column: Any) -> Any:
        return self.table[column]

    def _split(self, rows: slice) -> Iterator[tuple[AtGain, Any]]:
        for i, part in enumerate(self._parts):
            yield part, slice(None) if self._which is None else np.flatnonzero(self._which[rows] == i)

    def _flags(self, rows: slice, signal: Floats) -> Ints:
        flags = np.empty(len(signal), np.int8)
        for part, own in self._split(rows):
            flags[own] = part.flags(signal[own], self._survey.scale)
        return flags

    def frames(self, size: int = PIECE) -> Iterator[pd.DataFrame]:
        """The table in pieces of `size` events, for a sample too large to hold."""
        for rows, signal in self.sample.pieces(size):
            flags = self._flags(rows, signal)
            if self._which is None:
                figures = self._parts[0].figures(signal, flags)
            else:
                figures = np.empty((len(FIGURES), len(signal)))
                for part, own in self._split(rows):
                    figures[:, own] = part.figures(signal[own], flags[own])
            columns = {"signal": signal.copy(), **dict(zip(FIGURES, figures, strict=True))}
            columns["flag"] = pd.Categorical.from_codes(flags, FLAGS)
            yield pd.DataFrame(columns, pd.RangeIndex(rows.start, rows.stop), copy=False)

    @cached_property
    def table(self) -> pd.DataFrame:
        return next(self.frames(len(self)))

    @cached_property
    def distribution(self) -> pd.DataFrame | None:
        """Under the empirical prior, the sample's `density` over `f` and `net`, with the noise taken out."""
        places = [
            part.detector.readouts["net"][0].at(np.interp(np.arange(0, len(x) - 1, 0.25), np.arange(len(x)), x))[0]
            for part in self._parts
            if part.shrunk is not None and len(x := part.shrunk.signal)
        ]
        if not places:
            return None
        net = np.unique(np.concatenate(places))
        density = np.zeros_like(net)
        for part in self._parts:
            factor, blank = part.detector.readouts["net"][0].mean
            density += part.share * np.mean([one((net + blank) / factor) for one in part.densities], axis=0) / factor
        k_a = float(self._result.posterior["k_a"].mean())
        return pd.DataFrame({"f": net + k_a, "net": net, "density": density / np.trapezoid(density, net)})

    @property
    def assigned_unit(self) -> str:
        """Such as "MEFL"; empty if the unit is the detector's own."""
        return self._result.record.unit if self._result.record.assigned else ""

    @property
    def conservative(self) -> bool:
        """Whether the calibration leaves the noise or the illumination open, so that intervals allow for the most."""
        return self._noise_open or unevenness_open(self._result)

    @property
    def _noise_open(self) -> bool:
        return any(part.detector.rivals for part in self._parts)

    @property
    def passed(self) -> bool:
        """Whether the calibration met its diagnostics."""
        return self._result.passed

    @cached_property
    def _flagged(self) -> dict[str, int]:
        counts = sum(np.bincount(self._flags(*piece), minlength=len(FLAGS)) for piece in self.sample.pieces())
        return dict(zip(FLAGS[1:], np.asarray(counts)[1:].tolist(), strict=True))

    @cached_property
    def warnings(self) -> tuple[Notice, ...]:
        notices = [*doubts(self._result, self.sample), *self._survey.warnings]
        notices += [notice for part in self._parts for notice in part.match.warnings]
        outside = any(part.match.outside for part in self._parts)
        notices += cautions(self._result, self._noise_open, self._flagged, len(self), outside)
        return tuple(dict.fromkeys(notices))

    def _median_event(self) -> dict[str, Any]:
        """The figures of the event with the median signal, at the sample's first gain."""
        part, signal = self._parts[0], np.array([self._median])
        flags = part.flags(signal, self._survey.scale)
        values = zip(("signal", *FIGURES), [*signal, *part.figures(signal, flags)[:, 0]], strict=True)
        return {**{name: float(v) if np.isfinite(v) else None for name, v in values}, "flag": FLAGS[flags[0]]}

    def summary(self) -> dict[str, Any]:
        """The command's JSON."""
        scale, detector = self._result.posterior["scale"], self._parts[0].detector
        return {
            "sample": self.sample.name,
            "channel": self.sample.channel_name,
            "events": len(self),
            "unit": self._result.record.unit,
            "prior": "flat" if self._parts[0].shrunk is None else "empirical",
            "conservative": self.conservative,
            "illumination_cv": detector.unevenness**0.5,
            "headline": "net" if self._noise_open or len(detector.readouts["f"]) > 1 else "f",
            "gains": [
                vars(Estimate.of(part.match.gain("posterior") / scale)) | {"from": str(part.match.origin)}
                for part in self._parts
            ],
            "flagged": self._flagged,
            "median_event": self._median_event(),
            "warnings": encode(self.warnings),
        }

    def text(self, warnings: bool = True) -> str:
        return as_text(self.summary(), warnings)


def measure(result: Result, sample: Sample, gain: float | None, prior: Prior) -> Events:
    matches, which = match_gains(result, sample, gain)
    seen, parts = survey(sample, result), []
    for i, match in enumerate(matches):
        detector = detector_at(result, match.gain)
        part = AtGain(match, detector, tabulate(detector, nodes(detector.noise, seen.low, seen.high), seen.scale))
        if prior == "empirical":
            part = _with_prior(part, seen, usable(seen.signal) & (which is None or which[seen.rows] == i), sample.name)
        parts.append(part)
    first = seen.signal if which is None else seen.signal[which[seen.rows] == 0]
    median = float(np.nanmedian(first)) if usable(first).any() else seen.low
    return Events(result, sample, replace(seen, signal=np.empty(0)), tuple(parts), median, which)
