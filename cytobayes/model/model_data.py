"""Peaks and assumptions, laid out as the arrays that the log densities take."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cytobayes.model import approximate, parameterisation, priors, reasons
from cytobayes.model.arrays import Floats
from cytobayes.model.assumptions import Assumptions
from cytobayes.model.identifiability import Design
from cytobayes.model.initial_estimates import estimate
from cytobayes.model.moments import Parameters
from cytobayes.model.peaks import Peak, PeakSet
from cytobayes.model.priors import Slot, positive
from cytobayes.model.runs import Arrangement, arrange, bead_peaks, leave_out

_SPARE = 3  # peaks beyond the parameters that they determine, before they can say how large a discrepancy is


@dataclass(frozen=True)
class ModelData:
    peak_set: PeakSet
    assumed: Assumptions
    design: Design
    reference: str  # the run whose gain is 1, or as stated
    setting: Mapping[str, str]  # see `Arrangement`
    described: tuple[Slot, ...]
    gain_at: Mapping[str, int]  # coordinate of each usable run's log gain
    level_at: Mapping[int, int]  # coordinate of each usable population's log height; -1 for the dimmest
    members: tuple[Peak, ...]  # the peak behind each row of `peaks`
    slots: Floats
    charts: Floats
    peaks: Floats
    pulses: Floats
    outside: Floats

    @property
    def arrays(self) -> tuple[Any, ...]:
        """What follows `theta` among the arguments of a log density."""
        return self.slots, self.charts, self.peaks, self.pulses, self.outside, self.assumed.strict

    @property
    def free(self) -> list[Slot]:
        return [slot for slot in self.described if slot.width]

    @property
    def start(self) -> Floats:
        return np.array(
            [0 if slot.start is None else (slot.start - slot.centre) / slot.width for slot in self.free], float
        )

    def log_density(self, theta: Floats) -> tuple[float, Floats]:
        """The approximate model's, with its gradient."""
        return approximate.log_density(theta, *self.arrays)

    def coordinates(self, theta: Floats) -> Floats:
        return self.slots["centre"] + self.slots["width"] * theta[..., self.slots["free"].clip(0)]

    def discrepancies(self, theta: Floats) -> dict[str, Floats]:
        """The sizes of the three discrepancies, by name, for any array of points. A strict fit has none."""
        x = self.coordinates(theta)
        places = approximate.X_NONLINEARITY, approximate.X_OFFSET, approximate.X_VARIANCE
        return {} if self.assumed.strict else {self.described[at].name: np.exp(x[..., at]) for at in places}

    def unpack(self, theta: Floats) -> tuple[Parameters, dict[int, Floats], dict[str, Floats]]:
        """The parameters, each population's `c` and each run's gain, for any array of points."""
        x = self.coordinates(theta)
        rows = np.ascontiguousarray(x.reshape(-1, x.shape[-1]))
        values = np.moveaxis(
            parameterisation.parameters_of(rows, self.charts).reshape(*x.shape[:-1], parameterisation.SIZE), -1, 0
        )
        # Rounding can leave a share of nothing just below zero.
        named = {name: np.maximum(values[at], 0) for name, at in priors.PARAMETER_AT.items()}
        for name, known in self.assumed.outside.items():
            if not known.sd:
                named[name] = np.full(x.shape[:-1], known.value)
        c = {
            j: values[parameterisation.SHIFT] + (np.exp(x[..., at]) if at >= 0 else 0)
            for j, at in self.level_at.items()
        }
        gains = {name: np.exp(x[..., at]) for name, at in self.gain_at.items()}
        return Parameters(**named, B_mean=values[parameterisation.B_MEAN], power=self.assumed.power), c, gains

    def moments(self, theta: Floats) -> tuple[Floats, Floats]:
        """The model's mean and variance of each of `members`, along a last axis."""
        p, c, gains = self.unpack(theta)
        pairs = [
            (p.mean(c[peak.population or 0], gains[peak.run]), p.variance(c[peak.population or 0], gains[peak.run]))
            if row["bead"]
            else p.background(gains[peak.run])
            for peak, row in zip(self.members, self.peaks, strict=True)
        ]
        means, variances = np.moveaxis(np.array(pairs), 0, -1)
        return means, variances


def _series(arranged: Arrangement) -> dict[str, list[Peak]]:
    """The LED levels at each setting."""
    series: dict[str, list[Peak]] = {}
    for peak in arranged.peak_set.used:
        if arranged.peak_set.run(peak.run).kind == "led":
            series.setdefault(arranged.setting[peak.run], []).append(peak)
    return series


def _discrepancy_slots(arranged: Arrangement, beads: Sequence[Peak], strict: bool, others: int) -> list[Slot]:
    """A scale that the peaks are too few to estimate stays at its assumed value."""
    logarithmic = any(arranged.peak_set.run(peak.run).scale.log_step for peak in beads)
    cells = {(arranged.setting[peak.run], peak.population) for peak in beads}
    populations, runs, settings = len({j for _, j in cells}), len({p.run for p in beads}), len({s for s, _ in cells})
    scales = [
        (
            "nonlinearity",
            priors.NONLINEARITY["logarithmic" if logarithmic else "digital"],
            len(cells) - settings + 1 - populations,
        ),
        ("offset_error", priors.OFFSET_ERROR, len(beads) - runs + 1 - populations),
        ("variance_error", priors.VARIANCE_ERROR, len(beads) + others - 3 - (settings > 1)),
    ]
    width = 0.0 if strict else priors.DISCREPANCY_WIDTH
    return [positive(name, value, width if spare >= _SPARE else 0.0) for name, value, spare in scales]


def _gain_slot(arranged: Arrangement, name: str, strict: bool) -> Slot:
    stated, measured = arranged.peak_set.run(name).gain, arranged.gains[name]
    if name == arranged.reference or (stated and strict):
        return positive(f"gain[{name}]", measured, 0.0)
    return positive(f"gain[{name}]", stated or measured, priors.STATED_GAIN_WIDTH if stated else 1.0, start=measured)


def build(peak_set: PeakSet, assumed: Assumptions) -> ModelData:
    arranged = arrange(peak_set, assumed.strict)
    lone = [levels[0].run for levels in _series(arranged).values() if len(levels) == 1]
    if lone:
        return build(leave_out(peak_set, dict.fromkeys(lone, reasons.LONE_LED_LEVEL)), assumed)
    peak_set, setting, series = arranged.peak_set, arranged.setting, _series(arranged)
    beads = bead_peaks(peak_set)
    kinds = {run.name: run.kind for run in peak_set.runs}
    dark = [peak for peak in peak_set.used if kinds[peak.run] == "background"]
    design = Design(
        populations=len({peak.population for peak in beads}),
        blank=any(peak.population == 0 for peak in beads),
        gains=len({setting[peak.run] for peak in beads}),
        backgrounds=len({setting[peak.run] for peak in dark}),
        led=bool(series),
        baseline=assumed.baseline,
        labelling=assumed.labelling,
        outside=frozenset(assumed.outside),
    )
    pilot = estimate(beads, arranged.gains, design.gains > 1)
    gains = np.array([arranged.gains[peak.run] for peak in beads])
    one_gain = design.gains == 1 and design.backgrounds < 2
    charts = priors.choose_chart(assumed, pilot, gains, design.blank, one_gain, bool(dark), design.led)
    described = priors.chart_slots(assumed, pilot, charts)
    described += _discrepancy_slots(arranged, beads, assumed.strict, sum(len(levels) - 2 for levels in series.values()))

    def add(slot: Slot) -> int:
        described.append(slot)
        return len(described) - 1

    dimmest, *brighter = pilot.levels
    level_at = {dimmest: -1}
    for j in brighter:
        height = max(pilot.levels[j] - pilot.levels[dimmest], 0.02 * pilot.dimmest_sd)
        level_at[j] = add(positive(f"c[{j}]" if design.blank else f"c[{j}] - c[{dimmest}]", height))
    own = {name: add(_gain_slot(arranged, name, assumed.strict)) for name in sorted(arranged.gains) if name in setting}
    gain_at = {run.name: own.get(run.name, own[setting[run.name]]) for run in peak_set.runs if run.name in setting}

    def cell(peak: Peak) -> tuple[str, int]:
        return setting[peak.run], peak.population or 0 if kinds[peak.run] == "beads" else -1

    def row(peak: Peak, level: int, last: bool, origin: float = 0.0) -> tuple[float, ...]:
        counts = peak.n_mean, peak.n_variance
        return gain_at[peak.run], level, last, level > -2, peak.mean - origin, peak.variance, *counts

    members = sorted([*beads, *dark], key=lambda peak: (cell(peak), peak.run))
    cells = [cell(peak) for peak in members]
    rows = [
        row(peak, level_at.get(cells[i][1], -2), cells[i + 1 : i + 2] != [cells[i]]) for i, peak in enumerate(members)
    ]
    pulses = []
    for name, levels in sorted(series.items()):
        levels.sort(key=lambda peak: peak.mean)
        floor = add(positive(f"LED floor[{name}]", levels[0].variance))
        pulses += [row(peak, floor, True, levels[0].mean) for peak in levels]

    described = [slot.with_prior(assumed.priors) for slot in described]
    slots = np.array([(slot.centre, slot.width, -1) for slot in described], approximate.SLOT)
    slots["free"][slots["width"] > 0] = np.arange(np.count_nonzero(slots["width"]))
    outside = [
        (priors.PARAMETER_AT[name], known.value, known.sd) for name, known in assumed.outside.items() if known.sd
    ]
    return ModelData(
        peak_set,
        assumed,
        design,
        arranged.reference,
        setting,
        tuple(described),
        gain_at,
        level_at,
        tuple(members),
        slots,
        charts,
        np.array(rows, approximate.PEAK),
        np.array(pulses, approximate.PEAK),
        np.array(outside, approximate.OUTSIDE),
    )


def log_prior(theta: Floats) -> Floats:
    """Of each coordinate, up to a constant."""
    return -np.abs(theta) - 2 * np.log1p(np.exp(-np.abs(theta)))
