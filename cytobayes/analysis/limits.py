"""The detection limit and its two companions, and the classical figures of merit.

Let SD(c) = sqrt(variance(c, G)) / G be the SD of one event at brightness c, and z(p) the normal quantile at 1 - p.
Currie's limits (Analytical Chemistry 40, 586, 1968) are then

    limit of blank          L_B = z(alpha) SD(0)
    limit of detection      L_D = L_B + z(beta) SD(L_D)
    limit of quantitation   L_Q = SD(L_Q) / cv

The last two have the form L = start + k SD(L). The variance is a quadratic in L, so L is the larger root of

    (1 - k^2 quadratic) L^2 - (2 start + k^2 linear) L + start^2 - k^2 SD(0)^2 = 0
"""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.special import ndtri

from cytobayes.analysis.derived import Meaning, Point, Where, derive
from cytobayes.inference.result import Result
from cytobayes.model.arrays import Floats

ERROR_RATE = 0.05  # of false positives, and of false negatives
PRECISION = 0.2  # relative SD of one event at the limit of quantitation
_VOLUME = ("sigma_v2", "illumination")  # what the spread of volume rests on


def _blank_sd(at: Point) -> Floats:
    return np.sqrt(at.p.variance(0, at.gain)) / at.gain


def _sds_above(at: Point, start: Floats | float, k: float) -> Floats:
    """The L that lies `k` of its own SDs above `start`; infinite where the spread grows as fast as the label."""
    a = 1 - k**2 * at.p.quadratic
    half_b = start + k**2 * at.p.linear / 2
    return np.where(a > 0, (half_b + np.sqrt(half_b**2 - a * (start**2 - (k * _blank_sd(at)) ** 2))) / a, np.inf)


def detection_limit(at: Point, alpha: float = ERROR_RATE, beta: float = ERROR_RATE) -> Floats:
    return _sds_above(at, -ndtri(alpha) * _blank_sd(at), -ndtri(beta))


def currie_limits(
    result: Result, where: Where, alpha: float = ERROR_RATE, beta: float = ERROR_RATE, cv: float = PRECISION
) -> xr.Dataset:
    def formula(at: Point) -> dict[str, Floats]:
        blank = -ndtri(alpha) * _blank_sd(at)
        return {
            "blank": blank,
            "detection": detection_limit(at, alpha, beta),
            "quantitation": _sds_above(at, 0.0, 1 / cv),
            "threshold": at.p.mean(blank, at.gain),
        }

    unit = result.record.unit
    meanings = {
        "blank": Meaning(f"{100 * alpha:g} % of blank beads read more than this above their mean", unit),
        "detection": Meaning(f"{100 * beta:g} % of particles with this label read below the limit of blank", unit),
        "quantitation": Meaning(f"one event measures this label with an SD of {100 * cv:g} %", unit),
        "threshold": Meaning("the limit of blank as the instrument reads it", "signal", signed=True),
    }
    limits = derive(result, formula, meanings, replace(where, brightness=0.0))
    return limits.drop_vars("brightness").assign_attrs(alpha=alpha, beta=beta, cv=cv)


def q_and_b(result: Result, where: Where) -> xr.Dataset:
    """The Q and B of Chase and Hoffman, as Bedekar et al. (arXiv:2411.19191) map them.

    Q = 1 / (sigma_t2 + sigma_s2), and B_classical = Q (sigma_s2 B - k_a sigma_t2). B_effective adds Q omega / G^2.
    """

    def formula(at: Point) -> dict[str, Floats]:
        q = 1 / (at.p.sigma_t2 + at.p.sigma_s2)
        background = q * (at.p.sigma_s2 * at.p.B - at.p.k_a * at.p.sigma_t2)
        return {"Q": q, "B": background, "B_effective": background + q * at.p.omega / at.gain**2}

    unit = result.record.unit
    meanings = {
        "Q": Meaning("apparent photoelectrons per unit of label", f"per {unit}", ("linear",)),
        "B": Meaning("background, as the label that would be as noisy", unit, ("floor",)),
        "B_effective": Meaning("the same, with the electronic noise at this gain", unit),
    }
    return derive(result, formula, meanings, replace(where, brightness=0.0)).drop_vars("brightness")


def volume_cv(result: Result) -> xr.Dataset:
    meanings = {"cv_percent": Meaning("SD of the gated beads' volume over its mean", "%", _VOLUME)}
    return derive(result, lambda at: {"cv_percent": 100 * np.sqrt(at.p.volume_variance)}, meanings, Where(0.0))


def bright_cv(result: Result) -> xr.Dataset:
    meanings = {"cv_percent": Meaning("the CV that ever brighter beads approach", "%", ("sigma_v2",))}
    return derive(result, lambda at: {"cv_percent": 100 * np.sqrt(at.p.quadratic)}, meanings, Where(0.0))


def diameter_spread(result: Result, diameter: float) -> xr.Dataset:
    """Volume goes as the cube of the diameter, so SD = diameter sqrt((1 - illumination) sigma_v2) / 3."""

    def formula(at: Point) -> dict[str, Floats]:
        relative = np.sqrt(at.p.volume_variance) / 3
        return {"sd": diameter * relative, "cv_percent": 100 * relative}

    meanings = {
        "sd": Meaning("SD of the gated beads' diameter", "µm", _VOLUME),
        "cv_percent": Meaning("the same, as a share of the diameter", "%", _VOLUME),
    }
    spread = derive(result, formula, meanings, Where(0.0))
    return spread.drop_vars(["brightness", "run"]).assign_attrs(diameter=diameter)
