"""What the runs show of each lot, drift and all: from one joint fit, or from a fit on each instrument."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from cytobayes.analysis.lots.compatibility import Lot
from cytobayes.errors import Notice
from cytobayes.inference.fit import Method, fit_peaks, sampler_checks
from cytobayes.inference.lots_sampling import JointDraws, LotDraws, sample_lots
from cytobayes.inference.record import SamplerChecks
from cytobayes.inference.result import Result
from cytobayes.inference.status import Status, is_narrow
from cytobayes.model.arrays import Floats
from cytobayes.model.intervals import central_interval
from cytobayes.model.lots_pairing import Pairing
from cytobayes.model.names import Name


@dataclass(frozen=True)
class PairDraws:
    lots: tuple[LotDraws, LotDraws]
    ratios: Mapping[str, Floats]  # of the terms of the variance
    undetermined: frozenset[str]  # those among them that the prior decides
    joint: JointDraws | None  # None where each lot was fitted by itself
    engine: str
    engine_version: str
    diagnostics: SamplerChecks
    notices: list[Notice]

    @property
    def strict(self) -> bool:
        return self.joint is not None and self.joint.nonlinearity is None


def _determined(middle: Floats, log_ratio: Floats) -> bool:
    """Whether each lot's value is as narrow as an identified parameter's must be."""
    return all(is_narrow(*central_interval(middle / (1 + np.exp(side * log_ratio)))) for side in (1, -1))


def _from_joint_fit(joint: JointDraws) -> PairDraws:
    sampled, logs, middle = joint.sampled, joint.log_ratios, joint.middle
    ratios = {name: np.exp(values) for name, values in logs.items()}
    undetermined = frozenset(name for name, values in logs.items() if not _determined(getattr(middle, name), values))
    engine = sampled.engine, sampled.engine_version
    return PairDraws(joint.lots, ratios, undetermined, joint, *engine, *sampler_checks(sampled))


def own_fits(lots: tuple[Lot, Lot], method: Method) -> list[Result]:
    return [
        lot.result or fit_peaks(lot.peak_set, lot.assumed, replace(method, seed=method.seed + at))
        for at, lot in enumerate(lots)
    ]


def _redrawn(result: Result, shape: tuple[int, ...], rng: np.random.Generator) -> xr.Dataset:
    """The posterior in a random order, so that two fits with one seed are independent."""
    chains, draws = result.posterior["scale"].shape
    taken = np.divmod(np.resize(rng.permutation(chains * draws), shape), draws)
    chain, draw = (xr.DataArray(index, dims=("row", "column")) for index in taken)
    return result.posterior.isel(chain=chain, draw=draw)


def _from_own_fits(pairing: Pairing, fits: list[Result], method: Method, rng: np.random.Generator) -> PairDraws:
    """On two instruments nothing is shared, and each lot's own fit says all there is."""
    draws = [_redrawn(fit, (method.effort.chains, method.effort.draws), rng) for fit in fits]
    lots = []
    for own in draws:
        c = [own["c"].sel(population=j).values if j else 0.0 for j in pairing.populations]
        scale = own["scale"].values
        heights = {j: scale * (level - c[0]) for j, level in zip(pairing.populations[1:], c[1:], strict=True)}
        lots.append(LotDraws(heights, scale * (own["blank"].values + c[0]), scale * own["k_a"].values, {}, {}))
    first, second = (fit.record.diagnostics for fit in fits)
    worst: Any = {"rhat_max": max, "ess_bulk_min": min, "ess_tail_min": min, "divergences": sum, "passed": all}
    return PairDraws(
        (lots[0], lots[1]),
        {"sigma_v2": draws[1]["sigma_v2"].values / draws[0]["sigma_v2"].values},
        frozenset(),
        None,
        " and ".join(dict.fromkeys(fit.record.engine for fit in fits)),
        fits[0].record.versions["engine"],
        replace(first, **{key: pick([getattr(first, key), getattr(second, key)]) for key, pick in worst.items()}),
        fits[0].failure or fits[1].failure,
    )


def split_ratios(
    lots: tuple[Lot, Lot], pairing: Pairing, ratios: Floats, method: Method, rng: np.random.Generator
) -> dict[str, Floats]:
    """The ratios of `sigma_t2` and `k_a`, where each lot has the LED, background or outside values that settle them.

    Each lot's own fit gives them relative to its brightness, and `ratios` are those of the labelled peaks.
    """
    informed = (
        lot.result or lot.assumed.outside or {run.kind for run in lot.peak_set.runs} - {"beads"} for lot in lots
    )
    if pairing.link == "none" or pairing.populations[0] or not all(informed):
        return {}
    fits, common = own_fits(lots, method), np.exp(np.log(ratios).mean(-1))
    known = [fit.record.status if fit.passed else {} for fit in fits]
    names = [name for name in ("sigma_t2", "k_a") if all(own.get(Name(name)) == Status.IDENTIFIED for own in known)]
    draws = [_redrawn(fit, common.shape, rng) for fit in fits]
    levels = [np.exp(np.log(own["c"].sel(population=list(pairing.populations[1:])).values).mean(-1)) for own in draws]
    return {name: common * (draws[1][name].values / levels[1]) / (draws[0][name].values / levels[0]) for name in names}


def draw_lots(lots: tuple[Lot, Lot], pairing: Pairing, method: Method, rng: np.random.Generator) -> PairDraws:
    if not pairing.one_instrument:
        return _from_own_fits(pairing, own_fits(lots, method), method, rng)
    assumed = replace(lots[0].assumed, strict=all(lot.assumed.strict for lot in lots))
    return _from_joint_fit(sample_lots(pairing, assumed, method.engine, method.effort, method.seed))
