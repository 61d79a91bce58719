"""How dim a particle can be seen, and the classical figures of merit."""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.special import ndtri

from cytobayes.analysis.derived import Meaning, Point, Where, derive
from cytobayes.inference.result import Result
from cytobayes.model.arrays import Floats

ERROR_RATE = 0.05  # of false positives, and of false negatives
PRECISION = 0.2  # relative SD of one event at the limit of quantitation


def _reach(at: Point, start: Floats | float, sds: float) -> Floats:
    """The label that lies `sds` of its own SDs above `start`; infinite where the spread grows as fast as the label."""
    p = at.p
    a = 1 - sds**2 * p.quadratic
    half_b = start + sds**2 * p.linear / 2
    c = start**2 - sds**2 * p.variance(0, at.gain) / at.gain**2
    return np.where(a > 0, (half_b + np.sqrt(half_b**2 - a * c)) / a, np.inf)


def _limit_of_blank(at: Point, alpha: float) -> Floats:
    return -ndtri(alpha) * np.sqrt(at.p.variance(0, at.gain)) / at.gain


def detection_limit(at: Point, alpha: float = ERROR_RATE, beta: float = ERROR_RATE) -> Floats:
    return _reach(at, _limit_of_blank(at, alpha), -ndtri(beta))


def limits(result: Result, where: Where, alpha: float, beta: float, cv: float) -> xr.Dataset:
    """Currie's three limits (Analytical Chemistry 40, 586, 1968), for one event with a normal spread."""

    def formula(at: Point) -> dict[str, Floats]:
        blank = _limit_of_blank(at, alpha)
        return {
            "blank": blank,
            "detection": detection_limit(at, alpha, beta),
            "quantitation": _reach(at, 0.0, 1 / cv),
            "threshold": at.p.mean(blank, at.gain),
        }

    unit = result.record["unit"]
    meanings = {
        "blank": Meaning(f"{100 * alpha:g} % of blank beads read more than this above their mean", unit),
        "detection": Meaning(f"{100 * beta:g} % of particles with this label read below the limit of blank", unit),
        "quantitation": Meaning(f"one event measures this label with an SD of {100 * cv:g} %", unit),
        "threshold": Meaning("the limit of blank as the instrument reads it", "signal", signed=True),
    }
    found = derive(result, formula, meanings, replace(where, brightness=0.0))
    return found.drop_vars("brightness").assign_attrs(alpha=alpha, beta=beta, cv=cv)


def _classical(at: Point) -> dict[str, Floats]:
    p = at.p
    q = 1 / (p.sigma_t2 + p.sigma_s2)
    background = q * (p.sigma_s2 * p.B - p.k_a * p.sigma_t2)
    return {"Q": q, "B": background, "B_effective": background + q * p.omega / at.gain**2}


def classical(result: Result, where: Where) -> xr.Dataset:
    """The mapping of Bedekar et al. (arXiv:2411.19191) to the Q and B of Chase and Hoffman."""
    unit = result.record["unit"]
    meanings = {
        "Q": Meaning("apparent photoelectrons per unit of label", f"per {unit}", ("linear",)),
        "B": Meaning("background, as the label that would be as noisy", unit, ("floor",)),
        "B_effective": Meaning("the same, with the electronic noise at this gain", unit),
    }
    return derive(result, _classical, meanings, replace(where, brightness=0.0)).drop_vars("brightness")


def volume_cv(result: Result) -> xr.Dataset:
    meanings = {"cv_percent": Meaning("SD of the gated beads' volume over its mean", "%", ("sigma_v2",))}
    return derive(result, lambda at: {"cv_percent": 100 * np.sqrt(at.p.sigma_v2)}, meanings, Where(0.0))


def diameter_sd(result: Result, diameter: float) -> xr.Dataset:
    """Volume goes as the cube of the diameter, so its relative SD is three times the diameter's."""

    def formula(at: Point) -> dict[str, Floats]:
        relative = np.sqrt(at.p.sigma_v2) / 3
        return {"sd": diameter * relative, "cv_percent": 100 * relative}

    meanings = {
        "sd": Meaning("SD of the gated beads' diameter", "µm", ("sigma_v2",)),
        "cv_percent": Meaning("the same, as a share of the diameter", "%", ("sigma_v2",)),
    }
    return (
        derive(result, formula, meanings, Where(0.0)).drop_vars(["brightness", "run"]).assign_attrs(diameter=diameter)
    )
