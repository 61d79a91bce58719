"""Peaks and assumptions, laid out as the arrays that the log densities take."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cytobayes.model import approximate, layout, priors, reasons
from cytobayes.model.arrays import Floats
from cytobayes.model.assumptions import Assumptions
from cytobayes.model.identifiability import Design
from cytobayes.model.initial_estimates import estimate
from cytobayes.model.moments import Parameters
from cytobayes.model.names import Name
from cytobayes.model.parameterisation import P_B_MEAN, P_C_DIMMEST, parameters_of
from cytobayes.model.peaks import Peak, PeakSet
from cytobayes.model.priors import Coordinate, append, positive
from cytobayes.model.runs import Arrangement, arrange, bead_peaks, leave_out, led_series

DISCREPANCY_AT = layout.X_NONLINEARITY, layout.X_OFFSET_ERROR, layout.X_VARIANCE_ERROR
SPARE = 3  # peaks beyond the parameters that they determine, before they can say how large a discrepancy is


@dataclass(frozen=True)
class ModelData:
    peak_set: PeakSet
    assumed: Assumptions
    design: Design
    reference: str  # the run whose gain is 1, or as stated
    setting: Mapping[str, str]  # see `Arrangement`
    described: tuple[Coordinate, ...]  # every coordinate of x, free or fixed
    gain_at: Mapping[str, int]  # place in x of each usable run's log gain
    level_at: Mapping[int, int]  # place in x of each usable population's log height; -1 for the dimmest
    members: tuple[Peak, ...]  # the peak behind each row of `peaks`
    parameterisation: Floats
    peaks: Floats
    led: Floats

    @cached_property
    def arrays(self) -> layout.Arrays:
        coordinates = np.array([(one.centre, one.width, -1) for one in self.described], layout.COORDINATE)
        coordinates["free"][coordinates["width"] > 0] = np.arange(len(self.free))
        uncertain = [(priors.PARAMETER_AT[name], k.value, k.sd) for name, k in self.assumed.outside.items() if k.sd]
        outside = np.array(uncertain, layout.OUTSIDE)
        return layout.Arrays(
            coordinates, self.parameterisation, self.peaks, self.led, outside, len(self.free), self.assumed.strict
        )

    @property
    def free(self) -> list[Coordinate]:
        return [one for one in self.described if one.width]

    @property
    def start(self) -> Floats:
        return np.array([0.0 if one.start is None else (one.start - one.centre) / one.width for one in self.free])

    @property
    def member_at(self) -> list[int]:
        """The place of each of `members` among all the peaks."""
        place = {id(peak): i for i, peak in enumerate(self.peak_set.peaks)}
        return [place[id(peak)] for peak in self.members]

    def log_density(self, theta: Floats) -> tuple[float, Floats]:
        """The approximate model's, with its gradient."""
        return approximate.log_density(theta, self.arrays)

    def coordinates(self, theta: Floats) -> Floats:
        """x = centre + width theta, for any array of points."""
        x = self.arrays.coordinates
        return x["centre"] + x["width"] * theta[..., x["free"].clip(0)]

    def discrepancies(self, theta: Floats) -> dict[str, Floats]:
        """The sizes of the three discrepancies, by name, for any array of points. A strict fit has none."""
        x = self.coordinates(theta)
        return {} if self.assumed.strict else {self.described[at].name: np.exp(x[..., at]) for at in DISCREPANCY_AT}

    def unpack(self, theta: Floats) -> tuple[Parameters, dict[int, Floats], dict[str, Floats]]:
        """The parameters, each population's `c` and each run's gain, for any array of points."""
        x = self.coordinates(theta)
        rows = parameters_of(np.ascontiguousarray(x.reshape(-1, x.shape[-1])), self.parameterisation)
        p = rows.T.reshape(-1, *x.shape[:-1])
        # Rounding can leave a share of nothing just below zero.
        named = {name: np.maximum(p[at], 0) for name, at in priors.PARAMETER_AT.items()}
        for name, known in self.assumed.outside.items():
            if not known.sd:
                named[name] = np.full(x.shape[:-1], known.value)
        c = {j: p[P_C_DIMMEST] + (np.exp(x[..., at]) if at >= 0 else 0) for j, at in self.level_at.items()}
        gains = {name: np.exp(x[..., at]) for name, at in self.gain_at.items()}
        return Parameters(**named, B_mean=p[P_B_MEAN], power=self.assumed.power), c, gains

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


def _discrepancy_sizes(arranged: Arrangement, beads: Sequence[Peak], strict: bool, others: int) -> list[Coordinate]:
    """A size that the peaks are too few to estimate stays at its assumed value."""
    logarithmic = any(arranged.peak_set.run(peak.run).scale.log_step for peak in beads)
    nonlinearity = priors.NONLINEARITY["logarithmic" if logarithmic else "digital"]
    groups = {(arranged.setting[peak.run], peak.population) for peak in beads}
    populations, runs, settings = len({j for _, j in groups}), len({p.run for p in beads}), len({s for s, _ in groups})
    sizes = [
        ("nonlinearity", nonlinearity, len(groups) - settings + 1 - populations),
        ("offset_error", priors.OFFSET_ERROR, len(beads) - runs + 1 - populations),
        ("variance_error", priors.VARIANCE_ERROR, len(beads) + others - 3 - (settings > 1)),
    ]
    width = 0.0 if strict else priors.DISCREPANCY_WIDTH
    return [positive(name, value, width if spare >= SPARE else 0.0) for name, value, spare in sizes]


def _gain(arranged: Arrangement, name: str, strict: bool) -> Coordinate:
    stated, measured = arranged.peak_set.run(name).gain, arranged.gains[name]
    if name == arranged.reference or (stated and strict):
        return positive(f"gain[{name}]", measured, 0.0)
    return positive(f"gain[{name}]", stated or measured, priors.STATED_GAIN_WIDTH if stated else 1.0, start=measured)


def peak_rows(peaks: Sequence[Peak], groups: Sequence[Hashable], places: Sequence[tuple[int, int, bool]]) -> Floats:
    """`places` has each peak's `gain_at`, `height_at` and `bead`. Peaks of one group must stand together."""
    rows = [
        (gain_at, height_at, group != following, bead, peak.mean, peak.variance, peak.n_mean, peak.n_variance)
        for peak, group, following, (gain_at, height_at, bead) in zip(
            peaks, groups, [*groups[1:], None], places, strict=True
        )
    ]
    return np.array(rows, layout.PEAK)


def build(peak_set: PeakSet, assumed: Assumptions) -> ModelData:
    arranged = arrange(peak_set, assumed.strict)
    setting, series = arranged.setting, led_series(arranged.peak_set, arranged.setting)
    if lone := [levels[0].run for levels in series.values() if len(levels) == 1]:
        return build(leave_out(peak_set, dict.fromkeys(lone, reasons.LONE_LED_LEVEL)), assumed)
    peak_set, beads = arranged.peak_set, bead_peaks(arranged.peak_set)
    kinds = {run.name: run.kind for run in peak_set.runs}
    backgrounds = [peak for peak in peak_set.used if kinds[peak.run] == "background"]
    design = Design(
        populations=len({peak.population for peak in beads}),
        blank=any(peak.population == 0 for peak in beads),
        gains=len({setting[peak.run] for peak in beads}),
        backgrounds=len({setting[peak.run] for peak in backgrounds}),
        led=bool(series),
        baseline=assumed.baseline,
        labelling=assumed.labelling,
        outside=frozenset(assumed.outside),
    )
    initial = estimate(beads, arranged.gains, design.gains > 1)
    gains = np.array([arranged.gains[peak.run] for peak in beads])
    parameterisation = priors.choose_parameterisation(assumed, design, initial, gains)
    x = priors.first_coordinates(assumed, initial, parameterisation)
    x += _discrepancy_sizes(arranged, beads, assumed.strict, sum(len(levels) - 2 for levels in series.values()))

    dimmest = min(initial.levels)
    above = "" if design.blank else f" - {Name('c', dimmest)}"
    level_at = {dimmest: -1} | {j: append(x, positive(f"{Name('c', j)}{above}", h)) for j, h in initial.heights.items()}
    own = {name: append(x, _gain(arranged, name, assumed.strict)) for name in sorted(arranged.gains) if name in setting}
    gain_at = {run.name: own.get(run.name, own[setting[run.name]]) for run in peak_set.runs if run.name in setting}

    def group(peak: Peak) -> tuple[str, int]:
        """Its setting and its population, which is -1 for a background run."""
        return setting[peak.run], (peak.population or 0) if kinds[peak.run] == "beads" else -1

    members = tuple(sorted([*beads, *backgrounds], key=lambda peak: (group(peak), peak.run)))
    places = [(gain_at[peak.run], level_at.get(group(peak)[1], -1), kinds[peak.run] == "beads") for peak in members]
    peaks = peak_rows(members, [group(peak) for peak in members], places)
    led = []
    for name, levels in sorted(series.items()):
        levels.sort(key=lambda peak: peak.mean)
        floor_at = append(x, positive(f"LED floor[{name}]", levels[0].variance))
        led += [(gain_at[one.run], floor_at, one.mean - levels[0].mean, one.variance, one.n_variance) for one in levels]
    described = tuple(one.with_prior(assumed.priors) for one in x)
    reference, arrays = arranged.reference, (parameterisation, peaks, np.array(led, layout.LED))
    return ModelData(peak_set, assumed, design, reference, setting, described, gain_at, level_at, members, *arrays)


def log_prior(theta: Floats) -> Floats:
    """The standard logistic log density of each coordinate."""
    return -np.abs(theta) - 2 * np.log1p(np.exp(-np.abs(theta)))
