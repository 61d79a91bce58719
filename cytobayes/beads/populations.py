"""Bead populations of one run, from all its fluorescence channels together.

Events are split at the valleys of whichever channel shows most, and each part is split again, until no channel and
no principal component shows a valley. Peaks that merge or saturate in one channel are thus parted by another.

A threshold that is not derived where it stands is a choice, checked on real and simulated bead files.
"""

from dataclasses import dataclass

import numpy as np

from cytobayes.beads.census import multiplicities, usual_size
from cytobayes.beads.channels import (
    ChannelValues,
    Columns,
    OnLimit,
    areas_first,
    centre_and_spread,
    detector,
    is_height,
    select,
)
from cytobayes.beads.mixture import OUTLIER, RESOLVED, Mixture, describe, fit_between_valleys, fit_mixture, members_of
from cytobayes.beads.modes import find_modes
from cytobayes.beads.pruning import (
    by_brightness,
    drop_satellites,
    join_alike,
    join_equals,
    join_fragments,
    join_spikes,
    join_unresolved,
)
from cytobayes.beads.thin_peaks import add_thin_peaks
from cytobayes.model.arrays import Floats, Ints
from cytobayes.model.peaks import Scale
from cytobayes.model.runs import FEWEST_POPULATIONS

NARROW = 0.2  # the largest CV of a bright bead peak; cells are wider
_CROWDED = 0.07  # share of stray events from which others must lie under the peaks too; sound runs have under 5 %
_MOST_FALLING = 0.2  # steps down for each step up that beads may show, as one channel can be at fault
_SEARCHED = 24_000  # events; more find nothing more
_MOST_CHANNELS = 8  # to bound the time; further ones repeat what these show
_FEWEST_EVENTS = 10  # in a cluster, for its quartiles to mean something
_FEWEST_SEARCHED = 3 * _FEWEST_EVENTS  # enough for the three populations that a fit needs
_SMALLEST_PART = 80  # a mode has one in this many events or more: a tenth of one population in eight
_SMALLEST_SUBPART = 25  # the same of a part that is split again, or the search would shave its tails
_DEEPEST = 5  # further splits of a part, to bound the time
_ORDINARY = 1.25  # times the median size of the modes, under which one has too few events to be two populations
_REMNANT = 0.05  # of the usual size: a cluster that the mixture's fit leaves smaller has been emptied
_ONE_POPULATION = (0.7, 1.4)  # of the size expected: within a factor sqrt(2), so nearer one than a half or two


@dataclass(frozen=True)
class Populations:
    """Clusters from dim to bright. One may hold several populations that are merged or saturated."""

    mixture: Mixture
    multiplicity: tuple[int, ...]  # the populations in each cluster
    strays: float = 0.0  # the share of the events that lie far from every cluster
    tight_scatter: bool = False  # the events came from a cloud as tight as only beads make
    like_debris: bool = False  # or from a wide cloud that holds few of the file's events

    @property
    def crowded(self) -> bool:
        return self.strays >= _CROWDED

    @property
    def beadlike(self) -> bool:
        """Whether the clusters rise together in all channels, and a bright one is as narrow as only beads are.

        Two must have a CV under `NARROW`, or one under half of that. With tight scatter, one under `NARROW` will do.
        Where scatter is like that of debris, the peaks alone must convince: three, or one under a quarter of `NARROW`.
        """
        centre, spread, steps = self.mixture.centre, self.mixture.spread, self.mixture.steps()
        has_cv = (centre - centre[0] > RESOLVED * spread) & (self.mixture.on_limit < OnLimit.MANY) & (centre > 0)
        cv = np.divide(spread, centre, out=np.full_like(spread, np.inf), where=has_cv).min(axis=1)
        rising = np.sum(steps < -RESOLVED) <= _MOST_FALLING * np.sum(steps > RESOLVED)
        needed, convincing = (3, NARROW / 4) if self.like_debris else (1 if self.tight_scatter else 2, NARROW / 2)
        narrow = cv.min() < convincing or np.sum(cv < NARROW) >= needed
        return bool(rising and narrow and not _is_comb(self.mixture))


def _is_comb(mixture: Mixture, *, fewest: int = 10, least_growth: float = 4.0) -> bool:
    """Whether there are `fewest` clusters whose gaps stay alike, as a converter's bins do. Those of a bead set grow."""
    if len(mixture) < fewest:
        return False
    gaps = np.abs(np.diff(mixture.centre[:, np.median(mixture.steps(), axis=0).argmax()]))
    dim, bright = np.array_split(gaps, 2)
    return bool(np.median(bright) < least_growth * np.median(dim))


def find_populations(columns: Columns, expected: int | None = None) -> Populations | None:
    """None where there are too few events or no channel varies."""
    columns = {name: c for name, c in columns.items() if c.values.size >= _FEWEST_SEARCHED and np.ptp(c.values) > 0}
    if not columns:
        return None
    columns = _choose_channels(_thin(columns))
    events = next(iter(columns.values())).values.size
    members = _split(columns, np.arange(events), max(_FEWEST_EVENTS, events // _SMALLEST_PART))
    columns = _without_blind(columns, members)
    for step in (by_brightness, join_spikes, join_equals, drop_satellites, join_fragments, join_alike):
        members = step(columns, members)
    mixture = fit_between_valleys(columns, members)
    mixture = join_unresolved(columns, mixture.take(np.flatnonzero(mixture.size >= _REMNANT * usual_size(mixture))))
    strays = float(mixture.strays(columns).mean())
    for j in reversed(range(len(mixture) - 1) if strays < _CROWDED else ()):
        mixture = _split_shoulder(columns, mixture, j, multiplicities(mixture, expected)[j])
    if len(mixture) >= (FEWEST_POPULATIONS if expected is None else 2):
        mixture = add_thin_peaks(columns, mixture, expected)
    if expected is not None and len(mixture) > expected:
        mixture = _drop_smallest(mixture, expected)
    return Populations(mixture, multiplicities(mixture, expected), strays)


def _thin(columns: Columns) -> Columns:
    """An even sample in an order of its own, so that the order of events cannot matter."""
    order = np.argsort(sum(column.values / np.ptp(column.values) for column in columns.values()))
    return select(columns, order[:: -(-order.size // _SEARCHED)])


def _choose_channels(columns: Columns, *, smallest_part: int = 30) -> Columns:
    """One channel a detector, since two would count its noise twice; of many, those that see the ends best.

    Heights of dim events are maxima of noise, and far from normal, so they serve only where there is little else.
    Channels are ranked by their modes that hold one in `smallest_part` events: populations, rather than doublets.
    """
    detectors = {detector(name) for name in columns}
    if len(detectors) == len(columns) <= _MOST_CHANNELS:
        return columns
    if len(detectors) > 2:
        columns = areas_first(columns)
    modes = {name: find_modes(c, max(_FEWEST_EVENTS, c.values.size // smallest_part)) for name, c in columns.items()}
    best: dict[str, str] = {}
    for name in sorted(columns, key=lambda name: (-modes[name].merit, is_height(name))):
        best.setdefault(detector(name), name)
    unsaturated = sorted(best.values(), key=lambda name: columns[name].high.mean() > OnLimit.TRACE)[:2]
    chosen = list(dict.fromkeys([*unsaturated, *best.values()]))[:_MOST_CHANNELS]
    return {name: column for name, column in columns.items() if name in chosen}


def _without_blind(columns: Columns, members: list[Ints], *, most_skew: float = 0.3) -> Columns:
    """Leave out channels that see no difference between the modes and whose noise is lopsided, which EM would fit.

    Bowley's skew is (Q3 + Q1 - 2 median) / (Q3 - Q1), and 0 for a normal.
    """
    if len(members) < FEWEST_POPULATIONS:
        return columns
    modes = describe(columns, members)
    blind = np.ptp(modes.centre, axis=0) < np.median(modes.spread, axis=0)
    seeing = {}
    for (name, column), unseeing in zip(columns.items(), blind, strict=True):
        low, middle, high = np.quantile(column.values, [0.25, 0.5, 0.75]) if unseeing else (0, 0, 0)
        if abs(high + low - 2 * middle) <= most_skew * (high - low):
            seeing[name] = column
    return seeing or columns


def _split(columns: Columns, rows: Ints, least: int, depth: int = 0) -> list[Ints]:
    """The rows of each mode of at least `least` events, split again until none shows a valley.

    Among four modes or more that are spaced as beads are, one of ordinary size is one population: a further search
    would find only a channel's faults.
    """
    if rows.size < 2 * least or depth > _DEEPEST:
        return [rows]
    views = [column[rows] for column in columns.values()]
    if len(views) > 1 and (component := _principal_component(views)) is not None:
        views.append(component)
    smallest = max(least, rows.size // _SMALLEST_SUBPART) if depth else least
    modes, view = max(((find_modes(view, smallest), view) for view in views), key=lambda pair: pair[0].merit)
    if not modes.cuts.size:
        return [rows]
    side = np.searchsorted(modes.cuts, view.values, "right")
    pieces = [rows[side == j] for j in range(modes.cuts.size + 1)]
    ordinary = _ORDINARY * np.median([piece.size for piece in pieces[1:]])
    like_beads = len(pieces) > 3 and not modes.uneven
    members: list[Ints] = []
    for piece in filter(len, pieces):
        members += [piece] if like_beads and piece.size < ordinary else _split(columns, piece, least, depth + 1)
    return members


def _principal_component(views: list[ChannelValues]) -> ChannelValues | None:
    """The first principal component of the standardised channels that are not clipped."""
    scores = []
    for view in views:
        centre, spread = centre_and_spread(view.values)
        if spread > 0 and np.mean(view.low | view.high) < OnLimit.FEW:
            scores.append((view.values - centre) / spread)
    if len(scores) < 2:
        return None
    axis = np.linalg.eigh(np.cov(np.clip(scores, -OUTLIER, OUTLIER)))[1][:, -1]
    return ChannelValues(np.sign(axis.sum()) * axis @ np.array(scores), Scale())


def _split_shoulder(columns: Columns, mixture: Mixture, j: int, count: int, *, sd_ratio: float = 1.2) -> Mixture:
    """Take the brightest population out of cluster `j` of `count`, where it shows as a shoulder without a valley.

    The cut is across Fisher's discriminant towards the next cluster. The new peak must stand apart, be as common as
    the rest, and be no wider than the brighter one beside it: its SD at most `sd_ratio` + 2 / sqrt(events) times that.
    """
    members = members_of(mixture.label(columns), len(mixture)) if count > 1 else []
    if min((rows.size for rows in members), default=0) < _FEWEST_EVENTS:
        return mixture
    axis = np.linalg.solve(mixture.correlation[j], mixture.steps()[j]) / mixture.spread[j]
    along: Floats = axis @ np.array([column.values[members[j]] for column in columns.values()])
    rest, shoulder = np.split(members[j][np.argsort(along, kind="stable")], [along.size - along.size // count])
    parted = fit_mixture(columns, [*members[:j], rest, shoulder, *members[j + 1 :]])
    as_common = _ONE_POPULATION[0] < parted.size[j + 1] / (mixture.size[j] / count) < _ONE_POPULATION[1]
    wider = np.median(parted.spread[j + 1] / parted.spread[j + 2]) > sd_ratio + 2 / np.sqrt(shoulder.size)
    if parted.distances()[j : j + 2].min() < RESOLVED or not as_common or wider:
        return mixture
    return _split_shoulder(columns, parted, j, count - 1)


def _drop_smallest(mixture: Mixture, expected: int, *, minor_share: float = 0.6) -> Mixture:
    """Keep the number that the user gave, if the rest are clearly minor: under `minor_share` of the least one kept."""
    order = np.argsort(-mixture.size, kind="stable")
    minor = mixture.size[order[expected]] < minor_share * mixture.size[order[expected - 1]]
    return mixture.take(np.sort(order[:expected])) if minor else mixture
