"""`illumination`: the instrument's share of `sigma_v2`.

A bead's path through the beam multiplies its light just as its volume does, so one channel sees only their sum. The
likelihood does not depend on the share, and the sampler never meets it: its draws are added to the finished groups.

It is a flat direction like those of `ridge.py`, but one that is independent of all the others. So the ridge group
holds only its least and its most for each sample, along `end`, and whatever depends on it pairs each of these with
every position. Evidence that limits the share, draw by draw, need only move these two ends, as `limited` does.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri

from cytobayes.inference.advice import advice
from cytobayes.inference.record import FitRecord
from cytobayes.inference.status import WIDEST_SHARE, Status, with_statuses
from cytobayes.messages import Message
from cytobayes.model.arrays import Floats
from cytobayes.model.assumptions import Assumptions, Outside
from cytobayes.model.intervals import TAIL
from cytobayes.model.names import Name

NAME = Name("illumination")
_GROUPS = ("posterior", "prior", "ridge")
_STREAM = 72  # of the result's seed; with a stream of its own, it changes no other draw

Groups = Mapping[str, xr.Dataset]


def _quantile(known: Outside | None, probability: Floats) -> Floats:
    """Uniform if nothing is known. An outside value is a normal, cut at 0 and 1."""
    if known is None:
        return probability
    if not known.sd:
        return np.full(probability.shape, known.value)
    low, high = ndtr((np.array([0, 1]) - known.value) / known.sd)
    return (known.value + known.sd * ndtri(low + (high - low) * probability)).clip(0, 1)


def illumination_status(assumed: Assumptions) -> Status:
    """An outside value counts as identified if its interval is as narrow as that of any share must be."""
    if (known := assumed.known_illumination) is None:
        return Status.BOUNDED
    if not known.sd:
        return Status.FIXED
    width = 100 * np.ptp(_quantile(known, np.array([TAIL, 1 - TAIL])))
    return Status.IDENTIFIED if width <= WIDEST_SHARE else Status.BOUNDED


def illumination_assumptions(assumed: Assumptions) -> tuple[str, ...]:
    """An open share assumes nothing."""
    if given := assumed.illumination:
        key = "assumed-outside" if given.sd else "assumed-outside_exactly"
        return (str(Message(key, name=NAME.symbol, value=given.value, sd=given.sd)),)
    return (str(Message("assumed-even_illumination")),) if assumed.strict else ()


def with_draws(groups: Groups, assumed: Assumptions, seed: int) -> dict[str, xr.Dataset]:
    """The groups, with `illumination` in the posterior, the prior and the ridge."""
    known, rng = assumed.known_illumination, np.random.default_rng([seed, _STREAM])
    posterior, prior = (_quantile(known, rng.random(groups[name]["sigma_v2"].shape)) for name in _GROUPS[:2])
    taken = posterior.ravel()[groups["ridge"]["sample"].values, None]
    ends = np.broadcast_to([0.0, 1.0] if known is None else taken, (len(taken), 2)).copy()
    drawn = groups["posterior"].assign(illumination=(("chain", "draw"), posterior))
    return {
        **groups,
        "posterior": with_statuses(drawn, {NAME: illumination_status(assumed)}),
        "prior": groups["prior"].assign(illumination=(("chain", "draw"), prior)),
        "ridge": groups["ridge"].assign(illumination=(("sample", "end"), ends)),
    }


def limited(groups: Groups, record: FitRecord, volume_cv: float) -> tuple[dict[str, xr.Dataset], FitRecord]:
    """An open share, once the volume's CV is known to be at most `volume_cv`. One that was given stays as it is.

    1 - volume_cv^2 / sigma_v2 <= illumination <= 1
    """
    if record.assumed.known_illumination is not None:
        return dict(groups), record
    posterior, ridge = groups["posterior"], groups["ridge"]

    def least(sigma_v2: Floats) -> Floats:
        return 1 - volume_cv**2 / np.maximum(sigma_v2, volume_cv**2)

    low, shares = least(posterior["sigma_v2"].values), posterior["illumination"]
    drawn = (low + (1 - low) * shares.values).astype(np.float32)  # as an instrument's other draws, for its file's size
    ends = ridge["illumination"].values.copy()
    ends[:, 0] = least(ridge["sigma_v2"].min("position").values)
    narrowed = {
        "posterior": posterior.assign(illumination=shares.copy(data=drawn.astype(float))),
        "ridge": ridge.assign(illumination=ridge["illumination"].copy(data=ends)),
    }
    # The advice has no key, so the line to go is made again as the fit made it.
    (unlimited,) = advice(record.design, {NAME: record.status[NAME]})
    instead = f"{NAME}: {Message('illumination_limited')}"
    return {**groups, **narrowed}, replace(
        record,
        volume_cv_limit=volume_cv,
        assumptions=(*record.assumptions, str(Message("assumed-volume_limit", cv=volume_cv))),
        advice=tuple(instead if line == unlimited else line for line in record.advice),
    )


def predates(groups: Groups, record: FitRecord) -> bool:
    """Whether a result has no trace of `illumination`, as those of the first release have none."""
    return NAME not in record.status and not any(NAME.symbol in groups[name] for name in _GROUPS)


def supplied(groups: Groups, record: FitRecord) -> tuple[dict[str, xr.Dataset], FitRecord]:
    """A result that `predates` it, with the draws and the status that a new fit would have."""
    status = {**record.status, NAME: illumination_status(record.assumed)}
    return with_draws(groups, record.assumed, record.seed), replace(record, status=status, illumination_supplied=True)


def as_written(groups: Groups, record: FitRecord) -> tuple[dict[str, xr.Dataset], FitRecord]:
    """Undoes `supplied`, so that a copy of a file still holds what the version that it names wrote."""
    status = {name: one for name, one in record.status.items() if name != NAME}
    bare = {name: group.drop_vars(NAME.symbol) if name in _GROUPS else group for name, group in groups.items()}
    return bare, replace(record, status=status, illumination_supplied=False)
