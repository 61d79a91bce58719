"""The candidate's values, carried over from those assigned to the reference."""

import json
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cytobayes.analysis.assigned import align, doubts, fit_line
from cytobayes.analysis.lots.compatibility import Lot
from cytobayes.analysis.lots.record import Transferred, TransferredPeak
from cytobayes.errors import Notice
from cytobayes.inference.status import is_narrow
from cytobayes.messages import Message
from cytobayes.model.arrays import Floats
from cytobayes.model.intervals import Estimate, central_interval


@dataclass(frozen=True)
class Transfer:
    draws: Floats  # with the compared populations along the last axis
    record: Transferred
    notices: list[Notice]


def written_forms(assigned: Mapping[str, Any]) -> dict[str, str]:
    """The values as options of `fit`, and with their uncertainties as a section of a config."""

    def listed(key: str, gap: str, comma: str) -> str:
        return comma.join(gap if entry is None else f"{entry:.12g}" for entry in assigned[key])

    lines = [f"{key} = [{listed(key, 'nan', ', ')}]" for key in ("values", "uncertainty")]
    unit, others = assigned["unit"], ("shared_uncertainty", "unit", "includes_autofluorescence")
    lines += [f"{key} = {json.dumps(assigned[key], ensure_ascii=False)}" for key in others]
    options = Message("assigned_options", values=shlex.quote(listed("values", "", ",")), unit=shlex.quote(unit))
    return {"options": str(options), "config": "\n".join(["[assigned]", *lines])}


def transfer(
    lots: tuple[Lot, Lot], reference: Mapping[int, Floats], candidate: Mapping[int, Floats], rng: np.random.Generator
) -> Transfer:
    """Each value times its peak's ratio, in which the detector's nonlinearity cancels.

    candidate's value[j] = reference's value[j] * candidate's signal[j] / reference's signal[j]

    `reference` and `candidate` are the signals that the values stand for. A gap is filled from the reference's scale.
    """
    lot, assigned = lots[0], lots[0].assigned
    assert assigned is not None
    middle = {j: float(np.median(draws)) for j, draws in reference.items()}
    values = align(assigned, lot.labelled, lot.peak_set, middle, lot.label)
    line = fit_line(values, reference)
    shape = next(iter(reference.values())).shape
    filled = line.log_slope(reference) + line.noise(0.0, shape, rng)
    logs = [
        np.log(values.value[j] / signal) + values.own[j] * rng.standard_normal(shape)
        if j in values.value
        else filled + line.scatter * rng.standard_normal(shape)
        for j, signal in reference.items()
    ]
    together = values.shared * rng.standard_normal(shape)
    draws = np.stack([np.exp(log + together) * candidate[j] for j, log in zip(reference, logs, strict=True)], axis=-1)

    # A peak that lies in the blank's noise has no ratio to speak of, and so gets no value.
    clear = {j: at for at, j in enumerate(reference) if is_narrow(*central_interval(candidate[j] / reference[j]))}
    # What the values' errors have in common is their least covariance; the rest is each one's own.
    covariance = np.cov(np.log(np.maximum(draws, 1e-300)).reshape(-1, len(reference)).T)
    shared = max(float(min((covariance[a, b] for a in clear.values() for b in clear.values()), default=0)), 0.0)
    rows = {j: Estimate.of(draws[..., at]) for j, at in clear.items()}
    own = {j: np.sqrt(covariance[at, at] - shared) for j, at in clear.items()}
    labels = range(1, lots[1].labelled + 1)
    given = {
        "values": [float(f"{rows[j].median:.4g}") if j in rows else None for j in labels],
        "uncertainty": [min(round(float(own[j]), 4), 0.99) if j in rows else None for j in labels],
        "shared_uncertainty": min(round(shared**0.5, 4), 0.99),
        "unit": assigned.unit,
        "includes_autofluorescence": assigned.includes_autofluorescence,
    }
    peaks = tuple(TransferredPeak(j, values.value.get(j), rows.get(j)) for j in labels)
    notices = list(doubts(values, line, middle, assigned.unit, lot.peak_set.channel))
    return Transfer(draws, Transferred(assigned.unit, peaks, given, **written_forms(given)), notices)
