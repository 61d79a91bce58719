"""The coordinates and their priors. Every prior is logistic in its coordinate, so log-logistic in a positive quantity.

With a width of 1 that density is flat near zero and has a heavy tail: it says little but the order of magnitude,
which is taken from the data so that the unit does not matter.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from cytobayes.model import parameterisation as at
from cytobayes.model.arrays import Floats
from cytobayes.model.assumptions import Assumptions, PriorInterval
from cytobayes.model.identifiability import Design
from cytobayes.model.initial_estimates import InitialEstimates
from cytobayes.model.intervals import TAIL

HALF_SPAN = math.log((1 - TAIL) / TAIL)  # a standard logistic has 95 % of its mass within this of zero

# What the discrepancies' sizes are taken to be until the data say more.
NONLINEARITY = {"digital": 0.004, "logarithmic": 0.03}
OFFSET_ERROR = 0.05  # of a peak's SD
VARIANCE_ERROR = 0.06
DISCREPANCY_WIDTH = 0.4
STATED_GAIN_WIDTH = 0.05
OVER_SUBTRACTION = 0.25  # the baseline may lie below zero by this fraction of the blank's SD

# Each parameter's place in p, and the place in x that holds its logarithm where it is pinned.
PLACES = {
    "k_a": (at.P_K_A, at.X_K_A),
    "B": (at.P_B, at.X_NOISE),
    "sigma_v2": (at.P_SIGMA_V2, at.X_SIGMA_V2),
    "sigma_t2": (at.P_SIGMA_T2, at.X_LINEAR),
    "sigma_s2": (at.P_SIGMA_S2, at.X_SIGMA_S2),
    "omega": (at.P_OMEGA, at.X_OMEGA),
}
PARAMETER_AT = {name: in_p for name, (in_p, _) in PLACES.items()}


@dataclass(frozen=True)
class Coordinate:
    """One coordinate and its prior: x = `centre + width * theta`, with `theta` standard logistic."""

    name: str
    scale: str = "log"  # how it maps to the quantity of that name: "log", "share" (logit) or "linear"
    centre: float = 0.0
    width: float = 1.0  # 0 fixes it
    start: float | None = None  # where the search for the mode begins, if not at the centre

    def quantity(self, x: float) -> float:
        return {"log": math.exp, "share": lambda y: 1 / (1 + math.exp(-y)), "linear": float}[self.scale](x)

    def with_prior(self, priors: Mapping[str, PriorInterval]) -> "Coordinate":
        """This coordinate under the user's prior, if there is one for it. A fixed one moves to the prior's median."""
        if self.name not in priors:
            return self
        to_x = math.log if self.scale == "log" else float
        low, high = to_x(priors[self.name].lower), to_x(priors[self.name].upper)
        start = self.centre if self.start is None else self.start
        width = (high - low) / (2 * HALF_SPAN) if self.width else 0.0
        return replace(self, centre=(low + high) / 2, width=width, start=start)


def positive(name: str, median: float, width: float = 1.0, start: float | None = None) -> Coordinate:
    return Coordinate(
        name, "log", math.log(median), width, None if start is None else math.log(max(start, median / 100))
    )


UNUSED = Coordinate("", width=0.0)


def append(coordinates: list[Coordinate], new: Coordinate) -> int:
    """Add a coordinate, and return its place in x."""
    coordinates.append(new)
    return len(coordinates) - 1


def _pinned(assumed: Assumptions) -> set[str]:
    """But for sigma_v2, which is a coordinate of its own in every case."""
    return {name for name, known in assumed.outside.items() if known.pinned} - {"sigma_v2"}


def choose_parameterisation(assumed: Assumptions, design: Design, initial: InitialEstimates, gains: Floats) -> Floats:
    """The case in which this design's posterior is closest to a normal. `docs/coordinates.md` has them in a table."""
    pinned, informed = _pinned(assumed), set(assumed.outside) - {"sigma_v2", "omega"}
    kept, restored = assumed.baseline == "kept", assumed.baseline == "restored"
    case = np.zeros(1, at.CASE)
    if design.backgrounds and not design.blank and "k_a" not in pinned:
        case["evidence"] = at.BACKGROUND_SHOT_KNOWN if kept or design.led or informed else at.BACKGROUND_SHOT_OPEN
    elif restored or design.backgrounds or pinned or "k_a" in informed or (kept and (design.led or informed)):
        case["evidence"] = at.MORE_THAN_BEADS
    else:
        case["evidence"] = at.BEADS_ALONE
    case["baseline"] = {"unknown": at.UNKNOWN, "kept": at.KEPT, "restored": at.RESTORED}[assumed.baseline]
    case["has_blank"] = design.blank
    omega_open = design.gains == 1 and design.backgrounds < 2 and "omega" not in assumed.outside
    linear_pinned = bool(pinned & {"sigma_s2", "sigma_t2"})
    case["omega_last"] = not kept and not pinned & {"omega", "B"} and (omega_open or linear_pinned)
    case["direct"] = linear_pinned or "B" in pinned or (kept and "omega" in pinned)
    case["pinned"][0, [PARAMETER_AT[name] for name in pinned]] = 1
    case["power"] = assumed.power
    crossing = math.sqrt(initial.omega / initial.floor) if initial.floor else math.inf  # where G^2 floor = omega
    case["middle_gain"] = np.clip(crossing, gains.min(), gains.max())
    case["over_subtraction"] = OVER_SUBTRACTION * initial.dimmest_sd
    return case


def first_coordinates(assumed: Assumptions, initial: InitialEstimates, parameterisation: Floats) -> list[Coordinate]:
    """The eight coordinates of the parameterisation, in its order."""
    case, kept, pinned = parameterisation[0], assumed.baseline == "kept", _pinned(assumed)
    level, noise = initial.levels[min(initial.levels)], initial.floor + initial.omega / case["middle_gain"] ** 2
    share = float(np.clip(initial.floor / noise, 0.05, 0.95)) if initial.omega else 0.5
    x = [
        positive("sigma_v2", 1e-3, start=initial.quadratic / assumed.power**2),
        Coordinate("blank", "linear", level, 3 * max(abs(level), initial.dimmest_sd)),
        positive("linear", initial.linear_limit, start=initial.linear),
        positive("noise", noise),
        Coordinate("floor share", "share", start=math.log(share / (1 - share))),
        Coordinate("k_a share", "share"),
        UNUSED if kept else Coordinate("sigma_s2 share", "share"),
        UNUSED if case["has_blank"] else Coordinate("label share", "share"),
    ]
    if assumed.baseline != "unknown":
        taken = sum(assumed.outside[name].value for name in pinned & ({"k_a", "B"} if kept else {"k_a"}))
        x[at.X_BLANK] = positive("blank", max(level - taken, 0.02 * initial.dimmest_sd))
    if case["direct"]:
        x[at.X_LINEAR] = positive("sigma_t2", initial.linear_limit, start=initial.linear / 2)
        x[at.X_SIGMA_S2] = positive("sigma_s2", initial.linear_limit, start=initial.linear / 2)
        if not case["omega_last"]:
            x[at.X_OMEGA] = positive("omega", noise * case["middle_gain"] ** 2, start=initial.omega)
        if kept:
            x[at.X_NOISE] = UNUSED
    if assumed.baseline == "restored" or (kept and "B" in pinned):
        # The whole level is then the bead's, and there is nothing to share.
        x[at.X_K_A] = UNUSED
        if "k_a" in pinned:
            x[at.X_BLANK if case["has_blank"] else at.X_C_DIMMEST] = UNUSED
    for name, known in assumed.outside.items():
        if known.pinned:
            x[PLACES[name][1]] = positive(name, max(known.value, 1e-30), 1.0 if known.sd else 0.0)
    return x
