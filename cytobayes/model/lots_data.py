"""Two paired lots, laid out as the arrays that their joint density takes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from cytobayes.model import approximate, lots_density, priors
from cytobayes.model.arrays import Floats, Ints
from cytobayes.model.assumptions import Assumptions
from cytobayes.model.initial_estimates import Pilot, estimate
from cytobayes.model.lots_pairing import LOTS, Pairing
from cytobayes.model.model_data import ModelData, build
from cytobayes.model.peaks import Peak
from cytobayes.model.priors import Slot, positive

# The relative error of a peak's mean from run to run, beyond a common gain and baseline, until replicates say more.
WOBBLE = {"digital": 0.002, "logarithmic": 0.006}
BASELINE_WIDTH = 0.25  # of the prior on a run's baseline, in SDs of the dimmest peak
_SPARE = 3  # degrees of freedom that it takes to estimate the wobble

Key = tuple[int, str]  # a lot's position in LOTS, and one of its runs


@dataclass(frozen=True)
class LotsData:
    """`middle` holds the arrays of both lots. Its chart describes the lot midway between them."""

    middle: ModelData
    gain_at: Mapping[Key, int]
    baseline_at: Mapping[Key, int]
    level_at: tuple[Mapping[int, int], ...]  # by lot, as in `Problem`
    sides: Floats  # of each peak: -1 for the reference, 1 for the candidate
    baselines: Ints  # of each peak, the coordinate of its run's baseline

    def log_density(self, theta: Floats) -> tuple[float, Floats]:
        one = self.middle
        return lots_density.log_density(
            theta, one.slots, one.charts, one.peaks, self.sides, self.baselines, one.assumed.strict
        )


def _cells(pairing: Pairing) -> list[tuple[tuple[int, int], int, Peak]]:
    """Each peak after its cell and its lot. Peaks of one population at one setting share a cell, whatever the lot."""
    rows = []
    for lot, side in enumerate(pairing.sides):
        for at, runs in enumerate(side.settings):
            setting = pairing.shared.get(at, -1 - at) if lot else at
            rows += [((setting, peak.population or 0), lot, peak) for peak in side.peak_set.peaks if peak.run in runs]
    return sorted(rows, key=lambda row: (*row[:2], row[2].run))


def _middle_pilot(pairing: Pairing, pilots: list[Pilot], several_gains: bool) -> Pilot:
    peaks = [replace(p, run=f"{lot} {p.run}") for lot, side in enumerate(pairing.sides) for p in side.peak_set.peaks]
    gains = {f"{lot} {name}": gain for lot, side in enumerate(pairing.sides) for name, gain in side.gains.items()}
    levels = {j: (pilots[0].levels[j] + pilots[1].levels[j]) / 2 for j in pairing.populations}
    return replace(estimate(peaks, gains, several_gains), levels=levels)


def _discrepancy_slots(pairing: Pairing, alone: list[ModelData], cells: list[tuple[int, int]]) -> list[Slot]:
    """A scale is estimated where either lot's peaks could estimate it, and the wobble where peaks are repeated."""
    pairs = zip(*(one.described[approximate.X_NONLINEARITY : lots_density.X_WOBBLE] for one in alone), strict=True)
    slots = [replace(a, centre=max(a.centre, b.centre), width=max(a.width, b.width)) for a, b in pairs]
    logarithmic = any(run.scale.log_step for side in pairing.sides for run in side.peak_set.runs)
    repeats = sum(len(side.gains) for side in pairing.sides) - len({setting for setting, _ in cells})
    spare = len(cells) - len(set(cells)) - 2 * repeats - (len(pairing.populations) - 2) * bool(pairing.shared)
    width = priors.DISCREPANCY_WIDTH if spare >= _SPARE and not alone[0].assumed.strict else 0.0
    return [*slots, positive("wobble", WOBBLE["logarithmic" if logarithmic else "digital"], width)]


def build_lots(pairing: Pairing, assumed: Assumptions) -> LotsData:
    # What is compared does not depend on the baseline's mode, and priors and outside values are one lot's.
    assumed = Assumptions("unknown", assumed.labelling, assumed.strict)
    alone = [build(side.peak_set, assumed) for side in pairing.sides]
    rows = _cells(pairing)
    cells = [cell for cell, _, _ in rows]
    settings = len({setting for setting, _ in cells})
    pilots = [estimate(side.peak_set.peaks, side.gains, len(side.settings) > 1) for side in pairing.sides]
    pilot = _middle_pilot(pairing, pilots, settings > 1)
    gains = np.array([gain for side in pairing.sides for gain in side.gains.values()])
    dimmest, *brighter = pairing.populations
    charts = priors.choose_chart(assumed, pilot, gains, dimmest == 0, settings == 1, False, False)
    described = [*priors.chart_slots(assumed, pilot, charts), *_discrepancy_slots(pairing, alone, cells)]
    apart = pilots[1].levels[dimmest] - pilots[0].levels[dimmest]
    described += [Slot("sigma_v2 ratio"), Slot("linear ratio")]
    described.append(Slot("blank difference", "linear", 0.0, 3 * max(abs(apart), pilot.dimmest_sd), apart))

    def add(slot: Slot) -> int:
        described.append(slot)
        return len(described) - 1

    gain_at, baseline_at, level_at = {}, {}, []
    for lot, (side, own) in enumerate(zip(pairing.sides, pilots, strict=True)):
        heights = {j: max(own.levels[j] - own.levels[dimmest], 0.02 * own.dimmest_sd) for j in brighter}
        level_at.append({dimmest: -1} | {j: add(positive(f"{LOTS[lot]} c[{j}]", h)) for j, h in heights.items()})
        # A lot's levels are those that one of its runs shows, whose gain and baseline therefore stay put.
        still = max(side.anchor, key=lambda name: sum(peak.run == name for peak in side.peak_set.peaks))
        for name, gain in side.gains.items():
            free, noise = float(name != still), math.sqrt(gain**2 * pilot.floor + pilot.omega)
            gain_at[lot, name] = add(positive(f"{LOTS[lot]} gain[{name}]", gain, free))
            slot = Slot(f"{LOTS[lot]} baseline[{name}]", "linear", 0.0, free * BASELINE_WIDTH * noise)
            baseline_at[lot, name] = add(slot)

    slots = np.array([(slot.centre, slot.width, -1) for slot in described], approximate.SLOT)
    slots["free"][slots["width"] > 0] = np.arange(np.count_nonzero(slots["width"]))
    peaks = []
    for i, (cell, lot, peak) in enumerate(rows):
        seen = peak.mean, peak.variance, peak.n_mean, peak.n_variance
        peaks.append((gain_at[lot, peak.run], level_at[lot][cell[1]], cells[i + 1 : i + 2] != [cell], 1.0, *seen))
    middle = replace(
        alone[0],
        described=tuple(described),
        gain_at={},
        level_at={dimmest: -1},
        members=tuple(peak for _, _, peak in rows),
        slots=slots,
        charts=charts,
        peaks=np.array(peaks, approximate.PEAK),
    )
    sides = np.array([2.0 * lot - 1 for _, lot, _ in rows])
    baselines = np.array([baseline_at[lot, peak.run] for _, lot, peak in rows], np.int64)
    return LotsData(middle, gain_at, baseline_at, tuple(level_at), sides, baselines)
