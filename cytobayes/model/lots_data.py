"""Two paired lots, laid out as the arrays that their joint density takes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from cytobayes.model import lots_density, priors
from cytobayes.model.arrays import Floats, Ints
from cytobayes.model.assumptions import Assumptions
from cytobayes.model.initial_estimates import InitialEstimates, estimate
from cytobayes.model.lots_pairing import LOTS, Pairing
from cytobayes.model.model_data import DISCREPANCY_AT, SPARE, ModelData, build, peak_rows
from cytobayes.model.names import Name
from cytobayes.model.peaks import Peak
from cytobayes.model.priors import Coordinate, append, positive

# The relative error of a peak's mean from run to run, beyond a common gain and baseline, until replicates say more.
REPEATABILITY = {"digital": 0.002, "logarithmic": 0.006}
BASELINE_WIDTH = 0.25  # of the prior on a run's baseline, in SDs of the dimmest peak

Key = tuple[int, str]  # a lot's position in LOTS, and one of its runs


@dataclass(frozen=True)
class LotsData:
    """`middle` holds the arrays of both lots. Its parameters are those of the lot midway between them."""

    middle: ModelData
    gain_at: Mapping[Key, int]
    baseline_at: Mapping[Key, int]
    level_at: tuple[Mapping[int, int], ...]  # by lot, as in `ModelData`
    lots: Ints  # of each peak, its lot's position in LOTS
    baselines: Ints  # of each peak, the place in x of its run's baseline

    def log_density(self, theta: Floats) -> tuple[float, Floats]:
        return lots_density.log_density(theta, self.middle.arrays, self.lots, self.baselines)


def _grouped(pairing: Pairing) -> list[tuple[tuple[int, int], int, Peak]]:
    """Each peak after its group and its lot. A group is one population at one setting, whatever the lot."""
    rows = []
    for lot, side in enumerate(pairing.sides):
        for at, runs in enumerate(side.settings):
            setting = pairing.shared.get(at, -1 - at) if lot else at
            rows += [((setting, peak.population or 0), lot, peak) for peak in side.peak_set.peaks if peak.run in runs]
    return sorted(rows, key=lambda row: (*row[:2], row[2].run))


def _middle_estimates(pairing: Pairing, each: list[InitialEstimates], several_gains: bool) -> InitialEstimates:
    peaks = [replace(p, run=f"{lot} {p.run}") for lot, side in enumerate(pairing.sides) for p in side.peak_set.peaks]
    gains = {f"{lot} {name}": gain for lot, side in enumerate(pairing.sides) for name, gain in side.gains.items()}
    levels = {j: (each[0].levels[j] + each[1].levels[j]) / 2 for j in pairing.populations}
    return replace(estimate(peaks, gains, several_gains), levels=levels)


def _discrepancy_sizes(pairing: Pairing, alone: list[ModelData], groups: list[tuple[int, int]]) -> list[Coordinate]:
    """A size is estimated where either lot's peaks could estimate it, and the repeatability where peaks repeat."""
    pairs = [(alone[0].described[at], alone[1].described[at]) for at in DISCREPANCY_AT]
    sizes = [replace(a, centre=max(a.centre, b.centre), width=max(a.width, b.width)) for a, b in pairs]
    logarithmic = any(run.scale.log_step for side in pairing.sides for run in side.peak_set.runs)
    repeats = sum(len(side.gains) for side in pairing.sides) - len({setting for setting, _ in groups})
    ratios = len(pairing.populations) - 2 if pairing.shared else 0
    spare = len(groups) - len(set(groups)) - 2 * repeats - ratios
    width = priors.DISCREPANCY_WIDTH if spare >= SPARE and not alone[0].assumed.strict else 0.0
    return [*sizes, positive("repeatability", REPEATABILITY["logarithmic" if logarithmic else "digital"], width)]


def build_lots(pairing: Pairing, assumed: Assumptions) -> LotsData:
    # What is compared does not depend on the baseline's mode, and priors and outside values are one lot's.
    assumed = Assumptions("unknown", assumed.labelling, assumed.strict)
    alone = [build(side.peak_set, assumed) for side in pairing.sides]
    rows = _grouped(pairing)
    groups, members = [group for group, _, _ in rows], tuple(peak for _, _, peak in rows)
    settings = len({setting for setting, _ in groups})
    each = [estimate(side.peak_set.peaks, side.gains, len(side.settings) > 1) for side in pairing.sides]
    initial = _middle_estimates(pairing, each, settings > 1)
    gains = np.array([gain for side in pairing.sides for gain in side.gains.values()])
    dimmest = pairing.populations[0]
    design = replace(alone[0].design, blank=dimmest == 0, gains=settings)
    parameterisation = priors.choose_parameterisation(assumed, design, initial, gains)
    x = priors.first_coordinates(assumed, initial, parameterisation) + _discrepancy_sizes(pairing, alone, groups)
    apart = each[1].levels[dimmest] - each[0].levels[dimmest]
    x += [Coordinate("sigma_v2 ratio"), Coordinate("linear ratio")]
    x.append(Coordinate("blank difference", "linear", 0.0, 3 * max(abs(apart), initial.dimmest_sd), apart))

    gain_at, baseline_at, level_at = {}, {}, []
    for lot, (label, side) in enumerate(zip(LOTS, pairing.sides, strict=True)):
        heights = {j: append(x, positive(f"{label} {Name('c', j)}", h)) for j, h in each[lot].heights.items()}
        level_at.append({dimmest: -1} | heights)
        # A lot's levels are those that one of its runs shows, whose gain and baseline therefore stay put.
        fixed = max(side.compared_runs, key=lambda name: sum(peak.run == name for peak in side.peak_set.peaks))
        for name, gain in side.gains.items():
            gain_at[lot, name] = append(x, positive(f"{label} gain[{name}]", gain, 0.0 if name == fixed else 1.0))
            width = 0.0 if name == fixed else BASELINE_WIDTH * math.sqrt(gain**2 * initial.floor + initial.omega)
            baseline_at[lot, name] = append(x, Coordinate(f"{label} baseline[{name}]", "linear", 0.0, width))

    peaks = peak_rows(members, groups, [(gain_at[lot, peak.run], level_at[lot][j], True) for (_, j), lot, peak in rows])
    middle = replace(alone[0], described=tuple(x), gain_at={}, level_at=level_at[0], members=members)
    middle = replace(middle, parameterisation=parameterisation, peaks=peaks)
    lots = np.array([lot for _, lot, _ in rows], np.int64)
    baselines = np.array([baseline_at[lot, peak.run] for _, lot, peak in rows], np.int64)
    return LotsData(middle, gain_at, baseline_at, tuple(level_at), lots, baselines)
