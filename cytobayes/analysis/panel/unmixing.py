"""Each dye's own detector, and the matrix that turns the detectors' signals into amounts.

    amounts = (X - autofluorescence) U,      U = W S' (S W S')^-1

S is the spillover, and W is diagonal: one over the negatives' variance for a detector that is used, and 0 for the
others. With as many detectors as dyes, U is the inverse of S, which is ordinary compensation.
"""

from collections.abc import Sequence

import numpy as np

from cytobayes.model.arrays import Floats, Mask
from cytobayes.model.sameness import bare

# Spare detectors let in the light of any dye that has no control, so they are used only if they earn it: by cutting
# the typical dye's noise to this share. Three conventional instruments had 0.98 or more, and a spectral one 0.71.
_WORTH_ALL = 0.85
_WORTH_FOR_ONE = 0.3  # the same, for any one dye
_NAMESAKE = 1 / 3  # of a dye's largest signal, which a detector that bears its name must have to be its own
_STAND_IN = 0.5  # the same, for the second choice of a dye whose brightest detector is another dye's


def unmixing_matrix(spillover: Floats, noise: Floats, used: Mask) -> Floats:
    """(detector, dye). `noise` is each detector's SD among the negatives."""
    weight = used / noise
    return weight[:, None] * np.linalg.pinv(spillover * weight)


def own_detectors(spectra: Floats, dyes: Sequence[str], channels: Sequence[str]) -> list[int]:
    """That which bears the dye's name or has its largest signal, and if possible another for each dye."""
    from scipy.optimize import linear_sum_assignment

    relative = spectra / spectra.max(axis=1, keepdims=True)
    named = np.array([[bare(channel) in (bare(dye), bare(dye) + "a") for channel in channels] for dye in dyes])
    merit = np.where(named & (relative > _NAMESAKE), 2.0, relative)
    distinct = linear_sum_assignment(np.log(merit.clip(1e-9)), maximize=True)[1]
    return [int(one if own[one] > _STAND_IN else own.argmax()) for one, own in zip(distinct, merit, strict=True)]


def detectors_to_use(spillover: Floats, noise: Floats, own: Sequence[int]) -> Mask:
    """The dyes' own detectors, as on a conventional instrument, or all, as on a spectral one."""
    every, few = np.ones(len(noise), bool), np.isin(np.arange(len(noise)), own)
    if np.linalg.matrix_rank(spillover[:, few]) < len(own):
        return every
    with_all, with_few = (
        np.linalg.norm(noise[:, None] * unmixing_matrix(spillover, noise, used), axis=0) for used in (every, few)
    )
    gain = with_all / with_few
    return every if np.median(gain) < _WORTH_ALL or gain.min() < _WORTH_FOR_ONE else few


def distinctness(spillover: Floats, noise: Floats) -> Floats:
    """(dye,): the sine of the angle between a dye's spectrum and the nearest mixture of the others.

    The other dyes multiply the noise of its amount by one over this.
    """
    unit = spillover / noise / np.linalg.norm(spillover / noise, axis=1, keepdims=True)
    return np.diag(np.linalg.inv(unit @ unit.T + 1e-12 * np.eye(len(unit)))) ** -0.5


def look_alikes(spillover: Floats, noise: Floats, dye: int) -> list[int]:
    """The dyes that make up most of the mixture nearest to `dye`, the largest part first."""
    unit = spillover / noise / np.linalg.norm(spillover / noise, axis=1, keepdims=True)
    others = np.delete(np.arange(len(unit)), dye)
    parts = np.abs(np.linalg.lstsq(unit[others].T, unit[dye], rcond=None)[0])
    return [int(others[i]) for i in np.argsort(-parts, kind="stable") if parts[i] > 0.1 * parts.max()]
