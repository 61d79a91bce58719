"""Modes of one channel, found on bins of equal count.

Such bins give the log density the same noise everywhere, so one test serves for any unit, any range, and peaks whose
widths differ a thousandfold. A threshold that is not derived where it stands is a choice, checked on real and simulated
bead files.
"""

from dataclasses import dataclass

import numpy as np

from cytobayes.beads.channels import ChannelValues
from cytobayes.model.arrays import Floats
from cytobayes.model.peaks import Scale

_SIGNIFICANCE = 4.0  # standard errors by which a valley must lie below both of its modes
_LEAST_DIP = 0.35  # in log density; an ADC's uneven bins make shallower ones
_BIN_COUNTS = (100, 16)  # fine bins part narrow peaks; failing that, coarse ones are quiet enough for a shallow valley
_LEAST_BIN = 6  # events; the log density of fewer is too far from normal for the test
_LEAST_GROWTH = 1.1  # of each step between modes over the one before: a bead set's grow, and a comb's stay equal
_LEAST_PILE = 0.3  # of the mode beside it: a smaller pile on a limit may be its doublets or its tail


@dataclass(frozen=True)
class Modes:
    cuts: Floats  # the values between them; one equal to a cut lies above it
    uneven: int  # steps that are no longer than the one before, as in a comb of favoured values but in no bead set

    @property
    def merit(self) -> float:
        """The cuts, of which an uneven step counts against; but any cut is better than none."""
        return max(self.cuts.size - 2 * self.uneven, 0.5) if self.cuts.size else 0


def find_modes(column: ChannelValues, least: int) -> Modes:
    """The modes that hold at least `least` events each."""
    ordered = np.sort(column.values)
    cuts = _cuts(ordered, column.scale, least)
    ends = np.array([0, *np.searchsorted(ordered, cuts), ordered.size])
    medians = ordered[np.minimum((ends[1:] + ends[:-1]) // 2, ordered.size - 1)]
    steps = np.diff(medians[medians < column.scale.upper])
    return Modes(cuts, int(np.sum(steps[1:] < _LEAST_GROWTH * steps[:-1])))


def _cuts(ordered: Floats, scale: Scale, least: int) -> Floats:
    """The values between modes.

    The log density of a bin of w events has variance 1 / w, so the depth of a valley has the error sqrt(2 / w). A pile
    at a limit is a mode of its own unless it is the clipped part of the mode beside it.
    """
    first = int(np.searchsorted(ordered, scale.lower, "right"))
    last = int(np.searchsorted(ordered, scale.upper, "left"))
    inner, below, above = ordered[first:last], first, ordered.size - last
    if inner.size < max(least, 2 * _LEAST_BIN) or inner[0] == inner[-1]:
        return np.array([scale.upper] if min(last, above) >= least else [])

    cuts: list[float] = []
    for bins in _BIN_COUNTS:
        width = max(_LEAST_BIN, inner.size // bins)
        places, density = _log_density(inner, width)
        dip = max(_LEAST_DIP, _SIGNIFICANCE * np.sqrt(2 / width))
        cuts = _keep_large(inner, [places[i] for i in _valleys(density.tolist(), dip)], least)
        if cuts or width == _LEAST_BIN:
            break

    edges = [inner[0], *cuts, inner[-1]]
    bottom, top = inner[inner <= edges[1]], inner[inner >= edges[-2]]
    if above >= max(least, _LEAST_PILE * top.size) and (gap := _gap_before(top, scale.upper)) is not None:
        cuts = [*cuts, gap]
    if below >= max(least, _LEAST_PILE * bottom.size) and (gap := _gap_before(-bottom[::-1], -scale.lower)) is not None:
        cuts = [-gap, *cuts]
    return np.array(cuts)


def _log_density(ordered: Floats, width: int) -> tuple[Floats, Floats]:
    """Midpoints and log densities of overlapping bins of `width` events; ties are spread towards their neighbours."""
    starts = np.flatnonzero(np.concatenate(([True], ordered[1:] > ordered[:-1])))
    ranks = (starts + np.append(starts[1:], ordered.size) - 1) / 2
    quantiles = np.interp(np.arange(ranks[0], ranks[-1], width / 3), ranks, ordered[starts])
    return (quantiles[3:] + quantiles[:-3]) / 2, -np.log(np.maximum(quantiles[3:] - quantiles[:-3], 1e-300))


def _valleys(density: list[float], dip: float) -> list[int]:
    """Positions of the minima that lie `dip` below a maximum on either side."""
    valleys = []
    top, bottom, falling = -np.inf, 0, False
    for i, value in enumerate(density):
        if not falling:
            top = max(top, value)
            if value < top - dip:
                falling, bottom = True, i
        elif value < density[bottom]:
            bottom = i
        elif value > density[bottom] + dip:
            valleys.append(bottom)
            top, falling = value, False
    return valleys


def _keep_large(ordered: Floats, cuts: list[float], least: int) -> list[float]:
    """Join each mode that is too small to a neighbour, the dimmer one if there is one: doublets lie above a peak."""
    while cuts:
        sizes = np.diff([0, *np.searchsorted(ordered, cuts), ordered.size])
        smallest = int(sizes.argmin())
        if sizes[smallest] >= least:
            break
        del cuts[max(smallest - 1, 0)]
    return cuts


def _gap_before(ordered: Floats, limit: float, *, most_near: float = 0.2) -> float | None:
    """A cut between a mode and the limit above it, if the mode has died away by then.

    It has if the limit is 2 SDs above its median, and at most `most_near` of its events are in the last SD; a normal
    would have 14 % there. The sixths of a normal lie about one SD from its median. The cut is an SD under the limit
    where that leaves the mode 3 SDs, and otherwise takes the pile alone.
    """
    low, middle, high = ordered[[ordered.size // 6, ordered.size // 2, 5 * ordered.size // 6]]
    spread = max(min(middle - low, high - middle), (high - low) / 3)
    near = ordered.size - np.searchsorted(ordered, limit - spread)
    if limit - middle < 2 * spread or near > most_near * ordered.size:
        return None
    return float(max(limit - spread, (middle + limit) / 2) if limit - middle > 4 * spread else limit - 1e-9 * spread)
