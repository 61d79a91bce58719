"""Two lots side by side: the peaks that both resolve, and what ties the gain of one to that of the other."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from cytobayes.errors import InputError
from cytobayes.model.peaks import Peak, PeakSet, Run
from cytobayes.model.runs import FEWEST_POPULATIONS, Arrangement, arrange, bead_peaks, source_of
from cytobayes.model.sameness import other_instrument, other_setting

LOTS = ("reference", "candidate")

# Both lots were run at one setting; at different ones whose gains are stated; or nothing ties their gains.
Link = Literal["setting", "stated", "none"]


@dataclass(frozen=True)
class Side:
    """One lot. Its `compared_runs` share one setting, and are set against the other lot's."""

    peak_set: PeakSet  # the usable bead peaks of the populations that both lots resolve
    gains: Mapping[str, float]  # first estimates, in a unit that is nearly the other lot's
    settings: tuple[tuple[str, ...], ...]  # the runs at each setting
    compared_runs: tuple[str, ...]
    unit: float  # the gain at their setting

    def peaks(self, runs: tuple[str, ...], population: int) -> list[Peak]:
        return [peak for peak in self.peak_set.peaks if peak.run in runs and peak.population == population]


@dataclass(frozen=True)
class Pairing:
    sides: tuple[Side, Side]
    populations: tuple[int, ...]
    link: Link
    one_instrument: bool
    shared: Mapping[int, int]  # for a setting of the candidate, the reference's that is the same


def usable_populations(peak_set: PeakSet) -> set[int]:
    return {peak.population or 0 for peak in bead_peaks(peak_set)}


def _in_common(lots: list[PeakSet]) -> list[Arrangement]:
    """Leaving a population out can cut a run off from the rest, and another population with it."""
    source = " and ".join(map(source_of, lots))
    while True:
        both = usable_populations(lots[0]) & usable_populations(lots[1])
        if len(both) < FEWEST_POPULATIONS:
            raise InputError.of("too_few_peaks-in_both_lots", source, count=len(both), needed=FEWEST_POPULATIONS)
        kept = [tuple(peak for peak in bead_peaks(lot) if peak.population in both) for lot in lots]
        arranged = [arrange(replace(lot, peaks=peaks), False) for lot, peaks in zip(lots, kept, strict=True)]
        lots = [one.peak_set for one in arranged]
        if all(usable_populations(lot) == both for lot in lots):
            return arranged


def _same_setting(a: Run, b: Run) -> bool:
    """With no setting recorded, a gain that only one lot states ties nothing."""
    return not other_setting(a, b) and (a.setting is not None or bool(a.gain) == bool(b.gain))


def _settings(arranged: Arrangement) -> tuple[tuple[str, ...], ...]:
    runs: dict[str, list[str]] = {}
    for name, setting in sorted(arranged.setting.items()):
        runs.setdefault(setting, []).append(name)
    return tuple(map(tuple, runs.values()))


def _log_heights(side: Side) -> float:
    """The mean log height of the peaks above the dimmest."""
    levels: dict[int, list[float]] = {}
    for peak in side.peak_set.peaks:
        levels.setdefault(peak.population or 0, []).append(peak.mean / side.gains[peak.run])
    dimmest, *others = (np.median(levels[j]) for j in sorted(levels))
    return float(np.log(np.maximum(np.subtract(others, dimmest), 1e-30)).mean())


def _rescaled(side: Side, factor: float) -> Side:
    return replace(side, gains={name: gain * factor for name, gain in side.gains.items()}, unit=side.unit * factor)


def pair(reference: PeakSet, candidate: PeakSet) -> Pairing:
    arranged = _in_common([reference, candidate])
    lots = [replace(one.peak_set, peaks=one.peak_set.used) for one in arranged]
    settings = [_settings(one) for one in arranged]
    first, second = ([lot.run(runs[0]) for runs in own] for lot, own in zip(lots, settings, strict=True))
    one_instrument = not any(other_instrument(a, b) for a in lots[0].runs for b in lots[1].runs)
    every = [(i, k) for i in range(len(first)) for k in range(len(second))]
    alike = [(i, k) for i, k in every if one_instrument and _same_setting(first[i], second[k])]
    # A setting that matches two of the other lot's was not recorded in full.
    alike = [(i, k) for i, k in alike if sum(i == a or k == b for a, b in alike) == 1]
    stated = [(i, k) for i, k in every if one_instrument and first[i].gain and second[k].gain]
    link: Link = "setting" if alike else "stated" if stated else "none"

    def merit(choice: tuple[int, int]) -> tuple[float, ...]:
        """The best setting shows the blank, then the most peaks, has the most runs, and is the brightest."""
        runs = [own[at] for own, at in zip(settings, choice, strict=True)]
        seen = [{p.population for p in lot.peaks if p.run in own} for lot, own in zip(lots, runs, strict=True)]
        gain = math.prod(one.gains[own[0]] for one, own in zip(arranged, runs, strict=True))
        return 0 in seen[0] & seen[1], len(seen[0] & seen[1]), -sum(1 / len(own) for own in runs), gain

    chosen = max(alike or stated or every, key=merit)
    units = first[chosen[0]].gain, second[chosen[1]].gain
    sides = []
    for one, lot, own, at, gain in zip(arranged, lots, settings, chosen, units, strict=True):
        unit = gain if gain and all(units) else 1.0
        seen = math.exp(np.mean([math.log(one.gains[name]) for name in own[at]]))
        sides.append(Side(lot, {name: one.gains[name] * unit / seen for name in one.setting}, own, own[at], unit))
    if link == "none":
        # The lots' common factor is then unknown, and is taken as 1.
        half = math.exp((_log_heights(sides[1]) - _log_heights(sides[0])) / 2)
        sides = [_rescaled(sides[0], 1 / half), _rescaled(sides[1], half)]
    populations = tuple(sorted(usable_populations(lots[0])))
    return Pairing((sides[0], sides[1]), populations, link, one_instrument, {k: i for i, k in alike})
