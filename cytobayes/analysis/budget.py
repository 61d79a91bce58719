"""Where the variance of an event comes from."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from cytobayes.analysis.derived import Meaning, Point, Where, derive
from cytobayes.inference.result import Result
from cytobayes.model.arrays import Floats

SOURCES = {
    "volume": "bead volume",
    "illumination": "uneven illumination",
    "labelling": "labelling",
    "shot_signal": "shot noise of the signal",
    "shot_background": "shot noise of the background",
    "electronic": "electronic noise",
}
# Beads reveal the sum of each pair far better than its members. The split is the first member's share.
PAIRS = {
    "volume_and_illumination": ("volume", "illumination"),
    "labelling_and_shot": ("labelling", "shot_signal"),
    "electronic_and_background": ("electronic", "shot_background"),
}
NAMES = SOURCES | {
    "volume_and_illumination": "bead volume and illumination",
    "labelling_and_shot": "labelling and shot noise of the signal",
    "electronic_and_background": "electronic and background noise",
    "beads": "the beads",
    "instrument": "the instrument",
}
_OPEN_SPLIT = 20.0  # percentage points, beyond which a pair is shown as one
_RESTS_ON = {
    "volume": ("sigma_v2", "illumination"),
    "illumination": ("sigma_v2", "illumination"),
    "volume_and_illumination": ("sigma_v2",),
    "labelling": ("sigma_t2",),
    "shot_signal": ("sigma_s2",),
    "shot_background": ("floor",),
    "electronic": ("omega",),
}


def terms(at: Point) -> dict[str, Floats]:
    """Variances in the signal's unit, their sums, and their shares in per cent."""
    p, variances = at.p, at.p.variance_terms(at.c, at.gain)
    variances |= {pair: variances[first] + variances[second] for pair, (first, second) in PAIRS.items()}
    variances["beads"] = variances["volume"] + variances["labelling"]
    variances["instrument"] = sum(variances[x] for x in ("illumination", "shot_signal", "electronic_and_background"))
    total = p.variance(at.c, at.gain)
    splits = {
        "volume_split": 100 * (1 - p.illumination),
        "labelling_split": 100 * p.sigma_t2 / (p.sigma_t2 + p.sigma_s2),
        "electronic_split": 100 * variances["electronic"] / variances["electronic_and_background"],
    }
    return (
        variances
        | {f"{name}_percent": 100 * values / total for name, values in variances.items()}
        | splits
        | {"total": total}
    )


def meanings() -> dict[str, Meaning]:
    rests = {name: _RESTS_ON.get(name, ()) for name in NAMES}
    return {
        **{name: Meaning(f"variance from {text}", "signal squared", rests[name]) for name, text in NAMES.items()},
        "total": Meaning("variance of one event", "signal squared"),
        **{f"{name}_percent": Meaning(f"share of {text}", "%", rests[name]) for name, text in NAMES.items()},
        **{
            f"{first}_split": Meaning(f"share of {NAMES[first]} in {NAMES[pair]}", "%", rests[first])
            for pair, (first, _) in PAIRS.items()
        },
        "volume_split": Meaning("share of bead volume in sigma_v2", "%", ("illumination",)),
    }


def _parts(result: Result, budget: xr.Dataset) -> list[str]:
    """The finest terms that the data separate; they sum to the total."""
    parts = [part for part in SOURCES if part != "illumination" or result.posterior["illumination"].values.any()]
    for pair, members in PAIRS.items():
        split = budget[["lower", "upper"]].sel(quantity=f"{members[0]}_split")
        measured = not all(any(map(result.is_open, _RESTS_ON[member])) for member in members)
        if (split["upper"] - split["lower"] > _OPEN_SPLIT).any() and not measured:
            parts = list(dict.fromkeys(pair if part in members else part for part in parts))
    return parts


def _dominant(budget: xr.Dataset, parts: list[str]) -> xr.DataArray:
    """The part whose least share exceeds the greatest share of every other; empty where there is none."""
    shares = budget[["lower", "upper"]].sel(quantity=[f"{part}_percent" for part in parts])
    lower, upper = shares["lower"].values, shares["upper"].values
    clear = [lower[i] > np.delete(upper, i, axis=0).max(axis=0) for i in range(len(parts))]
    return xr.DataArray(np.select(clear, parts, ""), dims=shares["lower"].dims[1:])


def variance_budget(
    result: Result, where: Where, most: int | None = None, only: list[int] | None = None, shares: bool = False
) -> xr.Dataset:
    """`only` keeps some of the bead populations. `shares` gives the percentages alone, which is quicker."""
    wanted = {name: meaning for name, meaning in meanings().items() if meaning.unit == "%" or not shares}
    budget = derive(result, terms, wanted, where, most)
    budget = budget if only is None else budget.sel(population=only)
    parts = _parts(result, budget)
    return budget.assign(dominant=_dominant(budget, parts)).assign_attrs(parts=parts)


def _spread(at: Point) -> Mapping[str, Floats]:
    mean, sd = at.p.mean(at.c, at.gain), np.sqrt(at.p.variance(at.c, at.gain))
    # A subtracted baseline can leave a mean at or below zero, where the ratio has no upper limit.
    return {"mean": mean, "sd": sd, "ratio": sd / np.maximum(mean, 0)}


def noise_ratio(result: Result, where: Where, most: int | None = None) -> xr.Dataset:
    described = {
        "ratio": Meaning("SD of one event over its mean"),
        "mean": Meaning("mean of the population", "signal", signed=True),
        "sd": Meaning("SD of one event", "signal"),
    }
    return derive(result, _spread, described, where, most)
