"""How far the instrument may have moved between the lots, which no comparison can tell from a change of lot."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cytobayes.analysis.lots.lot_draws import PairDraws
from cytobayes.io.schema import Comparing
from cytobayes.model.arrays import Floats
from cytobayes.model.lots_pairing import Pairing, Side

# An assumed drift counts as this many repeats, so that two runs which happen to agree do not make it zero.
ASSUMED_REPEATS = 2
STATED_GAIN_ERROR = 0.02  # the least relative SD of a stated gain, unless the fit is strict


@dataclass(frozen=True)
class Drift:
    sd: Floats  # of one run
    repeats: int  # runs beyond the first at each setting of each lot; without any, `sd` is as assumed
    between: Floats  # the candidate's mean drift less the reference's


@dataclass(frozen=True)
class Drifts:
    gain: Drift  # in natural logarithms
    baseline: Drift  # `sd` in SDs of the dimmest peak, `between` in the unit of the comparison
    one_day_each: bool  # the replicates cannot show the drift between the lots' days
    stated_error: float  # relative SD of a stated gain, where the comparison rests on two of them


def dimmest_sd(pairing: Pairing) -> float | None:
    """In the compared runs, in the unit of the comparison. None unless both lots show that peak in them."""
    each = [
        [peak.variance / side.unit**2 for peak in side.peaks(side.compared_runs, pairing.populations[0])]
        for side in pairing.sides
    ]
    return math.sqrt(np.mean([np.mean(own) for own in each])) if all(each) else None


def days(side: Side) -> set[str]:
    return {side.peak_set.run(name).acquired[:10] for name in side.compared_runs}


def _sd(groups: Sequence[Sequence[Floats]], assumed: float, shape: tuple[int, ...], rng: np.random.Generator) -> Drift:
    """The conjugate posterior of an SD, from the scatter within each group. `between` is one run's drift.

    sd^2 = (k assumed^2 + sum of squares) / chi^2(k + repeats), with k = `ASSUMED_REPEATS`.
    """
    repeats = sum(len(group) - 1 for group in groups if group)
    sd = np.full(shape, assumed)
    if repeats:
        squares = sum(len(group) * np.var(group, axis=0) for group in groups if group)
        sd = np.sqrt((ASSUMED_REPEATS * assumed**2 + squares) / rng.chisquare(ASSUMED_REPEATS + repeats, shape))
    return Drift(sd, repeats, sd * rng.standard_normal(shape))


def _stated_error(pairing: Pairing, paired: PairDraws) -> float:
    """Where a lot was run at several stated gains, its beads show how good such a statement is."""
    squares, spare = 0.0, 0
    for side, lot in zip(pairing.sides, paired.lots, strict=True):
        errors = [
            np.mean([lot.log_gains[name] for name in runs]) - math.log(gain)
            for runs in side.settings
            if (gain := side.peak_set.run(runs[0]).gain)
        ]
        squares, spare = squares + len(errors) * float(np.var(errors)), spare + len(errors) - 1
    return max(math.sqrt(squares / max(spare, 1)), 0.0 if paired.strict else STATED_GAIN_ERROR)


def draw_drifts(pairing: Pairing, paired: PairDraws, given: Comparing, rng: np.random.Generator) -> Drifts:
    shape = paired.lots[0].dimmest.shape
    gains, baselines = [], []
    for side, lot in zip(pairing.sides, paired.lots, strict=True):
        for runs in side.settings:
            gains.append([lot.log_gains[name] for name in runs])
            peaks = side.peaks(runs, pairing.populations[0])
            baselines.append([lot.baselines[p.run] / np.mean([q.variance for q in peaks]) ** 0.5 for p in peaks])
    first, second = map(days, pairing.sides)
    repeated = any(len(group) > 1 for group in gains)
    one_day_each = repeated and first != second and all(len(own) == 1 and "" not in own for own in (first, second))
    averaged = math.sqrt(sum(1 / len(side.compared_runs) for side in pairing.sides))
    stated_error = _stated_error(pairing, paired) if pairing.link == "stated" else 0.0

    def drawn(groups: list[list[Floats]], assumed: float, unit: float, other: float) -> Drift:
        one = _sd(groups, assumed, shape, rng)
        unseen = math.sqrt(2) * math.hypot(assumed if one_day_each else 0.0, other) * rng.standard_normal(shape)
        return Drift(one.sd, one.repeats, unit * (averaged * one.between + unseen))

    return Drifts(
        drawn(gains, given.drift, 1.0, stated_error),
        drawn(baselines, given.baseline_drift, dimmest_sd(pairing) or 0.0, 0.0),
        one_day_each,
        stated_error,
    )
