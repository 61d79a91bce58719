"""Populations with too few events to make a valley. To miss one would give all the brighter ones wrong numbers.

One is a clump among the events that no cluster explains. It is as narrow as a bead of its brightness, in order with its
neighbours in all channels, and not the sum of two known beads. The thresholds are choices, checked on real and
simulated bead files.
"""

from itertools import combinations_with_replacement

import numpy as np

from cytobayes.beads.census import usual_size
from cytobayes.beads.channels import Columns, OnLimit
from cytobayes.beads.mixture import CLEAR, OUTLIER, RESOLVED, EventMatrix, Mixture, describe
from cytobayes.beads.pruning import MOST_DOUBLET, partly_missed
from cytobayes.beads.vacancies import double_steps
from cytobayes.model.arrays import Floats, Ints, Mask

_FEWEST_EVENTS = 8  # in a clump; fewer may be chance
_LEAST_SHARE = 0.01  # of the usual size; the stray events of real runs make smaller clumps
_MOST_SEEDS = 300  # stray events that are tried as a clump's centre, to bound the time
_MOST_CLUMPS = 6  # that are examined, the fullest first
_RADIUS = 2.0  # of a clump, as the root mean square of its events' z-scores
_CORE, _FLANK = 1.5, (2.0, 3.5)  # SDs from its centre: a normal is 19 times as dense in the first as in the second
_DENSER = 3.0  # times as dense as either flank, at which the core is a peak and not a neighbour's tail
_WIDEST = 1.6  # times the SD that its neighbours predict
_LEAST_STEP = (1.7, 1.5)  # ratios from the dimmer neighbour, whose aggregates lie closer, and to the brighter one
_OFF_LINE = 0.5  # of the way between its neighbours; the beads of real sets differ by up to 0.3 between colours
_SUM_ERROR = 0.05  # by which a doublet may differ from the sum of its beads, as a detector is not quite linear
_SIBLINGS = 0.25  # of a clump's events, which another sum of beads must hold for both to be doublets


def add_thin_peaks(columns: Columns, mixture: Mixture, expected: int | None) -> Mixture:
    """The mixture with each thin population in its place."""
    events = EventMatrix.of(columns, mixture.channels, slice(None))
    strays = np.flatnonzero(mixture.strays(columns))
    fewest = max(_FEWEST_EVENTS, _LEAST_SHARE * usual_size(mixture))
    for _ in range(_MOST_CLUMPS):
        if strays.size < fewest:
            break
        centre = _fullest_spot(mixture, events.values[:, strays])
        near = _distance(mixture, events.values, centre) < _RADIUS
        if near[strays].sum() < fewest:
            break
        clump = describe(columns, [np.flatnonzero(near)])
        place = _place(mixture, clump)
        if place is not None and _is_peak(mixture, clump, events.values, place):
            wanted = expected is not None and len(mixture) < expected
            if not _is_aggregate(mixture, clump, events.values[:, strays], place, wanted=wanted):
                mixture = mixture.inserting(place, clump)
        strays = strays[_distance(mixture, events.values[:, strays], centre) > OUTLIER]
    return mixture


def _expected_sd(mixture: Mixture, centre: Floats) -> Floats:
    """In each channel: between the clusters' SDs, and with the brightest one's CV above them."""
    sds = np.empty_like(centre)
    for k, order in enumerate(np.argsort(mixture.centre, axis=0).T):
        centres, spreads = mixture.centre[order, k], mixture.spread[order, k]
        beyond = np.maximum(centre[k] / centres[-1], 1) if centres[-1] > spreads[-1] else 1
        sds[k] = np.interp(centre[k], centres, spreads) * beyond
    return sds


def _distance(mixture: Mixture, values: Floats, centre: Floats) -> Floats:
    """Each event's root mean square z-score about `centre`, were that a population's."""
    distance: Floats = np.sqrt(np.mean(((values.T - centre) / _expected_sd(mixture, centre)) ** 2, axis=1))
    return distance


def _fullest_spot(mixture: Mixture, strays: Floats) -> Floats:
    """The median of the events about the stray one that has most neighbours."""
    seeds = strays[:, :: -(-strays.shape[1] // _MOST_SEEDS)]
    squares = np.zeros((seeds.shape[1], strays.shape[1]))
    for seed, sd, values in zip(seeds, _expected_sd(mixture, seeds), strays, strict=True):
        squares += ((values - seed[:, None]) / sd[:, None]) ** 2
    near = squares < _RADIUS**2 * len(strays)
    centre: Floats = np.median(strays[:, near[near.sum(axis=1).argmax()]], axis=1)
    return centre


def _place(mixture: Mixture, clump: Mixture) -> int | None:
    """How many clusters are dimmer, if the clump is a bead set's step from both neighbours, and no channel objects."""
    gaps = (clump.centre - mixture.centre) / ((clump.spread + mixture.spread) / 2)
    above, below = (gaps > RESOLVED).any(axis=1), (gaps < -RESOLVED).any(axis=1)
    place = int(above.sum())
    if (above == below).any() or not above[:place].all():
        return None
    if 0 < place < len(mixture) and _off_line(mixture, clump, place):
        return None
    joined = mixture.inserting(place, clump)
    if partly_missed(joined)[place]:
        return None
    for j, least in zip((place - 1, place), _LEAST_STEP, strict=True):
        if 0 <= j < len(mixture) and _step(joined, j) < least:
            return None
    return place


def _off_line(mixture: Mixture, clump: Mixture, place: int) -> bool:
    """Whether the channels disagree on how far it lies from one neighbour to the other, as where one missed a bead."""
    parted = (mixture.steps()[place - 1] > CLEAR) & (mixture.high[place] < OnLimit.MOST)
    dimmer, brighter = mixture.centre[place - 1 : place + 1, parted]
    return bool(parted.any() and np.ptp((clump.centre[0, parted] - dimmer) / (brighter - dimmer)) > _OFF_LINE)


def _step(mixture: Mixture, j: int) -> float:
    """The ratio of cluster j + 1 to cluster j where it is largest, since a background shrinks it in some channels."""
    ratios = mixture.centre[j + 1] / np.maximum(mixture.centre[j], mixture.spread[j])
    return float(ratios[mixture.high[j + 1] < OnLimit.MOST].max(initial=0.0) or np.inf)


def _is_peak(mixture: Mixture, clump: Mixture, values: Floats, place: int) -> bool:
    """Whether it is narrow, and the events thin out on both sides of it along the line of the populations."""
    centre, neighbour = clump.centre[0], min(place, len(mixture) - 1)
    sd, free = _expected_sd(mixture, centre), clump.on_limit[0] < OnLimit.MOST
    if not free.any() or np.median((clump.spread[0] / sd)[free]) > _WIDEST:
        return False
    line = np.where(free, np.abs(mixture.centre[neighbour] - centre) / sd, 0.0)
    length = np.sqrt(line @ mixture.correlation[neighbour] @ line)
    along = line @ ((values.T - centre) / sd).T / (length or np.inf)
    half_core = np.sum(np.abs(along) < _CORE) / 2
    flank = max(np.sum((side * along > _FLANK[0]) & (side * along < _FLANK[1])) for side in (-1, 1))
    return bool(length and half_core > _DENSER * max(flank, 1))


def _is_aggregate(mixture: Mixture, clump: Mixture, strays: Floats, place: int, *, wanted: bool) -> bool:
    """Whether the clump is two or three beads together, unless the user's count has it `wanted`.

    A set's true step can be two as well. So such a clump is a population after all if it fills a double step of the
    set, and the other sums of two beads are empty: doublets would form among all the populations.
    """
    whole = np.flatnonzero(mixture.size > clump.size[0])
    beads = mixture.centre[whole]
    on_scale = clump.high[0] < OnLimit.MOST
    pairs = np.array([first + second for first, second in combinations_with_replacement(beads, 2)])
    if not pairs.size:
        return False

    def matches(sums: Floats) -> Mask:
        allowed = _SUM_ERROR * np.abs(sums) + _expected_sd(mixture, clump.centre[0])
        return np.asarray((np.abs(sums - clump.centre[0]) < allowed)[:, on_scale].all(axis=1))

    def events_at(sums: Floats) -> Ints:
        return np.array([np.sum(_distance(mixture, strays, one) < _RADIUS) for one in sums], int)

    if (events_at(2 * beads[matches(3 * beads)]) > clump.size[0]).any():
        return True
    twice = matches(pairs).any()
    close = place > 0 and _step(mixture.inserting(place, clump), place - 1) < MOST_DOUBLET
    if wanted or not (twice or close):
        return False
    others = pairs[[_distance(mixture, clump.centre.T, one)[0] > OUTLIER for one in pairs]]
    return place not in double_steps(mixture) or events_at(others).max(initial=0) >= _SIBLINGS * clump.size[0]
