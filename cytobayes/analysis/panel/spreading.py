"""The variance that one dye adds to the amounts of the others, as its control shows it.

The usual coefficient sums it up at the control's brightness (Nguyen et al., Cytometry A 83, 2013):

    spreading[k, j] = sqrt(variance of j among the positives of k - that among the negatives) / sqrt(amount of k)

Intervals need it at every brightness, and need the tails. So the control is cut into classes of brightness, and each
gets the added variance with which 95 % of its events' intervals hold zero.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from cytobayes.analysis.panel.controls import FEWEST_POSITIVES, brightness_classes, core
from cytobayes.analysis.panel.spillover import block_errors
from cytobayes.model.arrays import Floats
from cytobayes.model.dye_intervals import ABOVE, BELOW, LIMIT, SCORES
from cytobayes.model.intervals import TAIL, Z

Curve = Callable[[Floats], Floats]  # from amounts to the (amount, into) variance that they add

_FEWEST_IN_CLASS = 150
_QUANTILE_ERROR = 1.9  # relative SD of a variance that comes from the central 95 % of n normal events, times sqrt(n)


def null_quantiles(amounts: Floats) -> Floats:
    """(dye, side, score): how far from their median the negatives' quantiles lie. They rise even where values tie."""
    median = np.median(amounts, axis=0)
    sides = [np.abs(np.quantile(amounts, ndtr(sign * SCORES), axis=0) - median) for sign in (-1, 1)]
    least = 1e-3 * np.maximum(amounts.std(axis=0), 1e-30)
    return np.moveaxis(np.array(sides), -1, 0) + least[:, None, None] * SCORES


@dataclass(frozen=True)
class Observed:
    """For each dye that one control spreads into."""

    added: Floats
    sd: Floats
    negatives: Floats  # their variance
    brightness: float  # the mean amount of the control's dye


def _variance(amounts: Floats) -> tuple[Floats, Floats]:
    """Without outliers, and its standard error."""
    kept = core(amounts)
    squares = (kept - np.nanmean(kept, axis=0)) ** 2
    variance, count = np.nanmean(squares, axis=0), np.isfinite(squares).sum(axis=0)
    return variance, np.linalg.norm(block_errors(np.nan_to_num(squares - variance)), axis=0) / count


def observed_spreading(positives: Floats, negatives: Floats, dye: int) -> Observed:
    """From (event, dye) amounts, of which the negatives' median is zero."""
    (bright, bright_error), (dim, dim_error) = _variance(positives), _variance(negatives)
    return Observed(bright - dim, np.hypot(bright_error, dim_error), dim, float(positives[:, dye].mean()))


def spreading_curve(amounts: Floats, null: Floats, dye: int, predicted: Curve | None, at: Floats) -> Floats:
    """(knot, into): the variance that the amounts `at` add. `amounts` are a control's, and `null` is of its negatives.

    Between and beyond the classes the variance follows the `predicted` curve. With none it is proportional to the
    amount, and beyond the control to its square: of a linear and a quadratic term, each is the more that could hold.
    A class that lies within one standard error of what was expected, which is the prediction or else nothing, keeps
    that. Otherwise chance alone would widen the intervals of an event with many dyes.
    """
    amounts = amounts[amounts[:, dye] >= min(null[dye, ABOVE, LIMIT], np.sort(amounts[:, dye])[-FEWEST_POSITIVES])]
    amount, usual = amounts[:, dye], (null[:, :, LIMIT] ** 2).mean(axis=1) / Z**2
    top = float(np.quantile(amount, 0.995))

    def shape(f: Floats) -> Floats:
        plain = np.outer(f * np.maximum(f / top, 1), usual / top)
        return plain if predicted is None else predicted(f) + 0.01 * plain

    reach = np.where(amounts > 0, null[:, ABOVE, LIMIT], null[:, BELOW, LIMIT])
    needed = (amounts**2 - reach**2) / Z**2 / shape(amount)
    expected, centres, ratios = float(predicted is not None), [], []
    for rows in brightness_classes(amount, _FEWEST_IN_CLASS):
        ratio = np.quantile(needed[rows], 1 - 2 * TAIL, axis=0, method="weibull").clip(0)
        typical = shape(amount[rows]).mean(axis=0)
        error = _QUANTILE_ERROR / math.sqrt(len(rows)) * (usual / typical + expected)
        centres.append(np.log(amount[rows]).mean())
        ratios.append(np.where(np.abs(ratio - expected) < error, expected, ratio))
    logs = np.log(np.maximum(at, 1e-300))
    curve = shape(at) * np.column_stack([np.interp(logs, centres, column) for column in np.transpose(ratios)])
    curve[:, dye] = 0
    return curve
