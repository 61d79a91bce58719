"""The coordinates and their priors. Every prior is logistic in its coordinate, so log-logistic in a positive quantity.

With a width of 1 that density is flat near zero and has a heavy tail: it says little but the order of magnitude,
which is taken from the data so that the unit does not matter.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from cytobayes.model import parameterisation
from cytobayes.model.arrays import Floats
from cytobayes.model.assumptions import Assumptions, PriorInterval
from cytobayes.model.initial_estimates import Pilot

HALF_SPAN = math.log(39)  # a standard logistic has 95 % of its mass within this of zero

# What the discrepancy scales are taken to be until the data say more.
NONLINEARITY = {"digital": 0.004, "logarithmic": 0.03}
OFFSET_ERROR = 0.05  # of a peak's SD
VARIANCE_ERROR = 0.06
DISCREPANCY_WIDTH = 0.4
STATED_GAIN_WIDTH = 0.05
SLACK = 0.25  # the baseline may be over-subtracted by this fraction of the blank's SD

PARAMETER_AT = {
    "k_a": parameterisation.K_A,
    "B": parameterisation.B,
    "sigma_v2": parameterisation.SIGMA_V2,
    "sigma_t2": parameterisation.SIGMA_T2,
    "sigma_s2": parameterisation.SIGMA_S2,
    "omega": parameterisation.OMEGA,
}
_PINNED_AT = {
    "k_a": parameterisation.X_AUTO,
    "B": parameterisation.X_NOISE,
    "sigma_v2": parameterisation.X_VOLUME,
    "sigma_t2": parameterisation.X_LINEAR,
    "sigma_s2": parameterisation.X_SHOT,
    "omega": parameterisation.X_FLOOR,
}


@dataclass(frozen=True)
class Slot:
    """One coordinate: `centre + width * theta`, with `theta` standard logistic."""

    name: str
    scale: str = "log"  # how it maps to the quantity of that name: "log", "share" (logit) or "linear"
    centre: float = 0.0
    width: float = 1.0  # 0 fixes it
    start: float | None = None  # where the search for the mode begins, if not at the centre

    def quantity(self, x: float) -> float:
        return {"log": math.exp, "share": lambda y: 1 / (1 + math.exp(-y)), "linear": float}[self.scale](x)

    def with_prior(self, priors: Mapping[str, PriorInterval]) -> "Slot":
        """This slot under the user's prior, if there is one for it. A fixed slot moves to the prior's median."""
        if self.name not in priors:
            return self
        to_x = math.log if self.scale == "log" else float
        low, high = to_x(priors[self.name].lower), to_x(priors[self.name].upper)
        start = self.centre if self.start is None else self.start
        width = (high - low) / (2 * HALF_SPAN) if self.width else 0.0
        return replace(self, centre=(low + high) / 2, width=width, start=start)


def positive(name: str, median: float, width: float = 1.0, start: float | None = None) -> Slot:
    return Slot(name, "log", math.log(median), width, None if start is None else math.log(max(start, median / 100)))


UNUSED = Slot("", width=0.0)


def choose_chart(
    assumed: Assumptions, pilot: Pilot, gains: Floats, blank: bool, one_gain: bool, background: bool, led: bool
) -> Floats:
    """The chart in which this design's posterior is closest to a normal."""
    pinned = {name for name, known in assumed.outside.items() if known.pinned} - {"sigma_v2"}
    informed = set(assumed.outside) - {"sigma_v2", "omega"}
    kept = assumed.baseline == "kept"
    crossing = math.sqrt(pilot.omega / pilot.floor) if pilot.floor else math.inf
    out = np.zeros(1, parameterisation.CHART)
    out["baseline"] = {
        "unknown": parameterisation.UNKNOWN,
        "kept": parameterisation.KEPT,
        "restored": parameterisation.RESTORED,
    }[assumed.baseline]
    out["has_blank"] = blank
    out["anchored"] = bool(
        assumed.baseline == "restored" or background or pinned or "k_a" in informed or (kept and (led or informed))
    )
    if background and not blank and "k_a" not in pinned:
        out["anchored"] = (
            parameterisation.DARK_SHOT_KNOWN if kept or led or informed else parameterisation.DARK_SHOT_OPEN
        )
    open_floor = one_gain and "omega" not in assumed.outside
    out["omega_last"] = (
        not kept and not pinned & {"omega", "B"} and (open_floor or bool(pinned & {"sigma_s2", "sigma_t2"}))
    )
    out["pinned"][0, [PARAMETER_AT[name] for name in pinned]] = 1
    out["power"] = assumed.power
    out["pivot"] = np.clip(crossing, gains.min(), gains.max())
    out["slack"] = SLACK * pilot.dimmest_sd
    return out


def chart_slots(assumed: Assumptions, pilot: Pilot, charts: Floats) -> list[Slot]:
    """The chart's coordinates, in its order."""
    mode = charts[0]
    kept, pinned = assumed.baseline == "kept", {name for name, at in PARAMETER_AT.items() if mode["pinned"][at]}
    level, noise = pilot.levels[min(pilot.levels)], pilot.floor + pilot.omega / mode["pivot"] ** 2
    direct = bool(pinned & {"sigma_s2", "sigma_t2", "B"}) or (kept and "omega" in pinned)
    share = float(np.clip(pilot.floor / noise, 0.05, 0.95)) if pilot.omega else 0.5
    slots = [
        positive("sigma_v2", 1e-3, start=pilot.quadratic / assumed.power**2),
        Slot("blank", "linear", level, 3 * max(abs(level), pilot.dimmest_sd)),
        positive("sigma_t2" if direct else "linear", pilot.linear_limit, start=pilot.linear / (2 if direct else 1)),
        positive("noise", noise),
        Slot("floor share", "share", start=math.log(share / (1 - share))),
        Slot("k_a share", "share"),
        Slot("sigma_s2 share", "share"),
        UNUSED if mode["has_blank"] else Slot("label share", "share"),
    ]
    if assumed.baseline != "unknown":
        taken = sum(assumed.outside[name].value for name in pinned & ({"k_a", "B"} if kept else {"k_a"}))
        slots[parameterisation.X_LEVEL] = positive("blank", max(level - taken, 0.02 * pilot.dimmest_sd))
    if kept:
        slots[parameterisation.X_SHOT] = UNUSED
    if direct:
        slots[parameterisation.X_SHOT] = positive("sigma_s2", pilot.linear_limit, start=pilot.linear / 2)
        if not mode["omega_last"]:
            slots[parameterisation.X_FLOOR] = positive("omega", noise * mode["pivot"] ** 2, start=pilot.omega)
        if kept:
            slots[parameterisation.X_NOISE] = UNUSED
    if assumed.baseline == "restored" or (kept and "B" in pinned):
        # The whole level is then the bead's, and there is nothing to share.
        slots[parameterisation.X_AUTO] = UNUSED
        if "k_a" in pinned:
            slots[parameterisation.X_LEVEL if mode["has_blank"] else parameterisation.X_SHIFT] = UNUSED
    for name, known in assumed.outside.items():
        if known.pinned:
            slots[_PINNED_AT[name]] = positive(name, max(known.value, 1e-30), 1.0 if known.sd else 0.0)
    return slots
