"""An event's interval for each dye, from its unmixed amounts. It is compiled, as samples have millions of events.

The error of dye j's unmixed amount has, at the normal score z, the quantile

    e(z) = sign(z) sqrt(unstained[j](z)^2 + z^2 (added[j] + own[j](f)))

    added[j]  = sum over the other dyes k of spreading[k, j](amount[k]), + oversize^2 autofluorescence[j]^2
    own[j](f) = linear[j] f + quadratic[j] f^2,   for a true amount f above zero

`oversize` is 0 inside the controls' gate. A clump or a larger cell beyond it may have more autofluorescence, in
proportion to its scatter, and `oversize` is that factor less 1.

The 95 % interval holds each f that would give the unmixed amount with an error between e(-Z) and e(Z). So whether it
holds zero does not depend on the dye's own noise. `p_positive` is the share of events without the dye, and with the
same other dyes, whose unmixed amount would be lower. Under a flat prior, that is the probability that f is above zero.
"""

import math
from dataclasses import dataclass

import numpy as np

from cytobayes.model.arrays import Floats
from cytobayes.model.intervals import Z
from cytobayes.model.jit import jit

FIGURES = ("mean", "sd", "lower", "upper", "p_positive")
SCORES = np.array([0.0, 0.7, 1.4, Z, 2.5, 3.0])  # at which the unstained events' quantiles are kept, on each side
LIMIT = 3  # the place of Z among them
BELOW, ABOVE = 0, 1
KNOTS = 160  # of a spreading curve: 0, and then four to each doubling of the amount
_PER_DOUBLING = 4
_SURE = 8.0  # a normal score whose probability is 1 in double precision


def knots(first: float) -> Floats:
    """0, first, 1.25 first, 1.5 first, 1.75 first, 2 first, 2.5 first and so on."""
    doublings, quarters = np.divmod(np.arange(KNOTS - 1), _PER_DOUBLING)
    return first * np.concatenate([[0.0], 2.0**doublings * (1 + quarters / _PER_DOUBLING)])


@dataclass(frozen=True)
class ErrorModel:
    unstained: Floats  # (dye, side, score): distances from the median
    first_knot: Floats  # (dye,)
    spreading: Floats  # (dye, knot, into): the added variance
    autofluorescence: Floats  # (dye,): the root mean square of the amount that it would be taken for
    linear: Floats  # (dye,)
    quadratic: Floats  # (dye,)
    limits_up_to: Floats  # (dye,): SDs of an absent dye above which the own noise is unknown, and limits are withheld

    def figures(self, amounts: Floats, oversize: Floats | float = 0.0) -> Floats:
        """(figure, dye, event), from (event, dye) amounts."""
        found = np.empty((len(FIGURES), amounts.shape[1], len(amounts)))
        terms = {name: np.array(term, float, order="C") for name, term in vars(self).items()}
        _fill(found, np.require(amounts, float, ["C", "W"]), oversize + np.zeros(len(amounts)), **terms)
        return found


@jit
def _knot_below(amount: float) -> tuple[int, float]:
    """For an amount in units of the first knot: the knot below it, and how far it lies towards the next."""
    if amount < 1:
        return 0, amount
    mantissa, exponent = math.frexp(amount)
    quarters = (2 * mantissa - 1) * _PER_DOUBLING
    knot = 1 + (exponent - 1) * _PER_DOUBLING + int(quarters)
    return (knot, quarters - int(quarters)) if knot < KNOTS - 1 else (KNOTS - 2, 1.0)


@jit
def _limit(amount: float, reach: float, linear: float, quadratic: float, sign: float) -> float:
    """The f above (`sign` 1) or below (-1) the amount with (amount - f)^2 = reach + Z^2 own(f)."""
    without_own = amount + sign * math.sqrt(reach)
    if without_own <= 0:
        return without_own
    leading, middle = 1 - Z * Z * quadratic, amount + Z * Z * linear / 2
    return (middle + sign * math.sqrt(middle * middle - leading * (amount * amount - reach))) / leading


@jit
def _fill(
    found: Floats,
    amounts: Floats,
    oversize: Floats,
    unstained: Floats,
    first_knot: Floats,
    spreading: Floats,
    autofluorescence: Floats,
    linear: Floats,
    quadratic: Floats,
    limits_up_to: Floats,
) -> None:
    events, dyes = amounts.shape
    added, squares = np.empty(dyes), unstained * unstained
    for event in range(events):
        for j in range(dyes):
            added[j] = (oversize[event] * autofluorescence[j]) ** 2
        for k in range(dyes):
            if 0 < amounts[event, k] < math.inf:
                knot, part = _knot_below(amounts[event, k] / first_knot[k])
                for j in range(dyes):
                    added[j] += spreading[k, knot, j] * (1 - part) + spreading[k, knot + 1, j] * part
        for j in range(dyes):
            amount, extra = amounts[event, j], added[j]
            side, step = ABOVE if amount > 0 else BELOW, 1
            while step < len(SCORES) - 1 and amount * amount > squares[j, side, step] + SCORES[step] ** 2 * extra:
                step += 1
            near = math.sqrt(squares[j, side, step - 1] + SCORES[step - 1] ** 2 * extra)
            far = math.sqrt(squares[j, side, step] + SCORES[step] ** 2 * extra)
            score = SCORES[step - 1] + (SCORES[step] - SCORES[step - 1]) * (abs(amount) - near) / (far - near)
            tail = 0.0 if score > _SURE else math.erfc(score / math.sqrt(2)) / 2

            below, above = squares[j, BELOW, LIMIT] + Z * Z * extra, squares[j, ABOVE, LIMIT] + Z * Z * extra
            absent = (below + above) / (2 * Z * Z)
            sd = lower = upper = math.nan
            if amount <= 0 or amount * amount <= limits_up_to[j] ** 2 * absent:
                present = max(amount, 0.0)
                sd = math.sqrt(absent + (linear[j] + quadratic[j] * present) * present)
                lower = _limit(amount, above, linear[j], quadratic[j], -1.0)
                upper = _limit(amount, below, linear[j], quadratic[j], 1.0)
            found[0, j, event] = amount
            found[1, j, event] = sd
            found[2, j, event] = lower
            found[3, j, event] = upper
            found[4, j, event] = 1 - tail if side == ABOVE else tail
