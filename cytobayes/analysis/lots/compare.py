"""From two lots' peaks to a comparison."""

from dataclasses import replace

import numpy as np
import xarray as xr

from cytobayes.analysis.lots import caveats, compatibility
from cytobayes.analysis.lots.comparison import Comparison
from cytobayes.analysis.lots.compatibility import Lot
from cytobayes.analysis.lots.drift import Drifts, dimmest_sd, draw_drifts
from cytobayes.analysis.lots.lot_draws import PairDraws, draw_lots, split_ratios
from cytobayes.analysis.lots.record import ComparisonRecord, LotRecord, Margins
from cytobayes.analysis.lots.transfer import transfer
from cytobayes.inference.fit import Method
from cytobayes.inference.groups import sample_stats
from cytobayes.io.schema import Comparing
from cytobayes.model.arrays import Floats
from cytobayes.model.lots_pairing import LOTS, Pairing, Side, pair
from cytobayes.model.peaks import PeakSet
from cytobayes.model.priors import OFFSET_ERROR

BLANK_MARGIN = 0.5  # in SDs of the blank, unless a margin is given
WELL_MEASURED = 0.02  # the relative error below which peaks count nearly alike in the common factor


def _signals(pairing: Pairing, paired: PairDraws, drifts: Drifts | None) -> list[dict[int, Floats]]:
    """Each lot's blank, as population 0, and its peaks above that, with half of the drift taken out of each lot.

    Where there is no blank to subtract, a peak is its whole signal.
    """
    gain, baseline = (drifts.gain.between, drifts.baseline.between) if drifts else (0.0, 0.0)
    signals = []
    for half, lot in zip((0.5, -0.5), paired.lots, strict=True):
        dimmest = lot.dimmest + half * baseline
        origin = dimmest if pairing.populations[0] else 0.0
        levels = {pairing.populations[0]: dimmest} | {j: origin + height for j, height in lot.heights.items()}
        signals.append({j: level * np.exp(half * gain) for j, level in levels.items()})
    return signals


def _common_factor(ratios: Floats, pairing: Pairing, compared: list[int]) -> Floats:
    """A geometric mean in which a poorly measured peak counts for less, so that it does not blur the others' shape.

    The weights come from the peaks and not from the draws, whose Monte Carlo error would pass into every shape.
    """

    def variance(side: Side, j: int) -> float:
        """Of the log of a peak's height: twice that of its mean, for the blank that is taken from it."""
        peaks = side.peaks(tuple(side.gains), j)
        return 2 / sum(p.mean**2 / (p.variance * (1 / p.n_mean + OFFSET_ERROR**2)) for p in peaks)

    weights = np.array([1 / (WELL_MEASURED**2 + sum(variance(side, j) for side in pairing.sides)) for j in compared])
    return np.exp(np.log(ratios) @ weights / weights.sum())


def _stood_for(signals: list[dict[int, Floats]], paired: PairDraws, autofluorescence: bool) -> list[dict[int, Floats]]:
    """The signals that assigned values stand for. The instrument is one, so the blanks differ by autofluorescence."""
    if 0 not in signals[0]:
        return signals
    k_a = paired.lots[0].k_a
    own = k_a, np.maximum(k_a + signals[1][0] - signals[0][0], 0)
    return [
        {j: c + k if autofluorescence else c for j, c in lot.items() if j} for lot, k in zip(signals, own, strict=True)
    ]


def _without_events(peak_set: PeakSet) -> PeakSet:
    return replace(peak_set, peaks=tuple(replace(peak, sample=None) for peak in peak_set.peaks), regated={})


def _posterior(draws: dict[str, Floats], populations: list[int]) -> xr.Dataset:
    dims = ("chain", "draw", "population")
    chains, length = draws["c_ratio"].shape[:2]
    coordinates = {"chain": np.arange(chains), "draw": np.arange(length), "population": populations}
    return xr.Dataset({name: (dims[: values.ndim], values) for name, values in draws.items()}, coordinates)


def compare_lots(reference: Lot, candidate: Lot, given: Comparing, method: Method) -> Comparison:
    lots, rng = (reference, candidate), np.random.default_rng([method.seed, 3])
    compatibility.check_products(lots)
    pairing = pair(reference.peak_set, candidate.peak_set)
    compatibility.check_channels(lots, pairing)
    compatibility.check_spacing(lots, pairing)
    paired = draw_lots(lots, pairing, method, rng)
    drifts = None if pairing.link == "none" else draw_drifts(pairing, paired, given, rng)

    old, new = signals = _signals(pairing, paired, drifts)
    # Without a blank, a peak that is not clearly above zero has no ratio.
    compared = [j for j in pairing.populations if j and min(old[j].min(), new[j].min()) > 0]
    compatibility.check_compared(lots, compared)
    ratios = np.stack([new[j] / old[j] for j in compared], axis=-1)
    common = _common_factor(ratios, pairing, compared)
    shape = ratios / common[..., None]
    draws = {"c_ratio": ratios if drifts else shape, "shape": shape}
    spread = {**paired.ratios, **split_ratios(lots, pairing, ratios, method, rng)}
    draws |= {f"{name}_ratio": values for name, values in spread.items()}
    blank_sd = dimmest_sd(pairing) if drifts and 0 in old else None
    if drifts:
        draws |= {"common_factor": common, "drift": drifts.gain.sd, "baseline_drift": drifts.baseline.sd}
    if blank_sd:
        draws["blank_difference"] = new[0] - old[0]
        draws |= {"blank_ratio": new[0] / old[0]} if min(old[0].min(), new[0].min()) > 0 else {}

    notices = [*paired.notices, *caveats.warnings(lots, pairing)]
    transferred = None
    withheld = caveats.withheld(pairing, paired, spread, given.spread_margin)
    if reference.assigned and drifts and "c" not in withheld:
        stood_for = _stood_for(signals, paired, reference.assigned.includes_autofluorescence)
        first, second = ({j: lot[j] for j in compared} for lot in stood_for)
        carried = transfer(lots, first, second, rng)
        draws["transferred"], transferred = carried.draws, carried.record
        notices += carried.notices
    described = {
        name: LotRecord(lot.label, lot.beads.product, lot.beads.lot, tuple(side.gains), len(side.compared_runs))
        for name, lot, side in zip(LOTS, lots, pairing.sides, strict=True)
    }
    record = ComparisonRecord(
        model="joint" if paired.joint else "separate",
        engine=paired.engine,
        versions={"engine": paired.engine_version},
        diagnostics=paired.diagnostics,
        channel=" and ".join(sorted({lot.peak_set.channel for lot in lots} - {"signal"})) or "signal",
        unit=caveats.unit(pairing),
        seed=method.seed,
        basis="brightness" if drifts else "shape",
        margins=Margins(
            given.margin, given.spread_margin, blank_sd and (given.blank_margin or BLANK_MARGIN * blank_sd)
        ),
        lots=described,
        repeats={"drift": drifts.gain.repeats, "baseline_drift": drifts.baseline.repeats} if drifts else None,
        withheld=withheld,
        not_compared=tuple(compatibility.not_compared(lots, pairing, compared)),
        transferred=transferred,
        assumptions=tuple(caveats.assumptions(lots, pairing, paired, drifts, given)),
        warnings=tuple(notices),
        peak_sets={name: _without_events(lot.peak_set) for name, lot in zip(LOTS, lots, strict=True)},
    )
    statistics = {"sample_stats": sample_stats(paired.joint.sampled)} if paired.joint else {}
    return Comparison({"posterior": _posterior(draws, compared), **statistics}, record)
