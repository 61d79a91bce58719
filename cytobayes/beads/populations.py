"""Bead populations of one run, from all its fluorescence channels together.

Events are split at the valleys of whichever channel shows most, and each part is split again, until no channel and
no principal component shows a valley. Peaks that merge or saturate in one channel are thus parted by another.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cytobayes.beads.census import count_hidden, smeared, usual_size
from cytobayes.beads.channels import ChannelValues, centre_and_spread, detector, is_height
from cytobayes.beads.mixture import Mixture, describe, refine
from cytobayes.beads.modes import find_modes
from cytobayes.model.arrays import Floats, Ints
from cytobayes.model.peaks import Scale

RESOLVED = 2.5  # SDs between neighbours below which their split would rest on the assumed shape alone
NARROW = 0.2  # the largest CV of a bright bead peak; cells are wider
_SEARCHED = 24_000  # events; more find nothing more
_CHANNELS = 8
_MOST = 16  # populations in one run


@dataclass(frozen=True)
class Populations:
    """Clusters from dim to bright. One may hold several populations that are merged or saturated."""

    mixture: Mixture
    holds: tuple[int, ...]

    @property
    def beadlike(self) -> bool:
        """Whether the clusters rise together in all channels, and a bright one is as narrow as only beads are."""
        m = self.mixture
        lit = (m.centre - m.centre[0] > RESOLVED * m.spread) & (m.low + m.high < 0.3) & (m.centre > 0)
        cv = np.where(lit, m.spread / np.where(lit, m.centre, 1.0), np.inf).min(axis=1)
        steps = m.steps()
        rising = np.sum(steps < -RESOLVED) <= 0.2 * np.sum(steps > RESOLVED)
        return bool(rising and (cv.min() < NARROW / 2 or np.sum(cv < NARROW) >= 2))


def find_populations(columns: Mapping[str, ChannelValues], expected: int | None = None) -> Populations | None:
    """None where there are too few events or no channel varies."""
    columns = {name: c for name, c in columns.items() if c.values.size >= 30 and np.ptp(c.values) > 0}
    if not columns:
        return None
    columns = _choose(_thin(columns))
    events = next(iter(columns.values())).values.size
    least = max(10, events // 80)
    members = _split(columns, np.arange(events), least)
    for step in (by_brightness, _join_equals, _drop_satellites, _join_fragments):
        members = step(columns, members)
    mixture = _settle(columns, members)
    mixture = _join_unresolved(columns, mixture.take(np.flatnonzero(mixture.size >= 0.05 * usual_size(mixture))))
    for j in reversed(range(len(mixture) - 1)):
        mixture = _open(columns, mixture, j, count_hidden(mixture, expected)[j]) or mixture
    if expected is not None and len(mixture) > expected:
        mixture = _drop_smallest(mixture, expected)
    return Populations(mixture, count_hidden(mixture, expected))


def _thin(columns: Mapping[str, ChannelValues]) -> dict[str, ChannelValues]:
    """An even sample in an order of its own, so that the order of events cannot matter."""
    order = np.argsort(sum(c.values / np.ptp(c.values) for c in columns.values()))
    rows = order[:: -(-order.size // _SEARCHED)]
    return {name: column[rows] for name, column in columns.items()}


def _choose(columns: dict[str, ChannelValues]) -> dict[str, ChannelValues]:
    """One channel a detector, since two would count its noise twice; of many, those that see the ends best."""
    if len({detector(name) for name in columns}) == len(columns) <= _CHANNELS:
        return columns
    if len({detector(name) for name in columns}) > 2:
        # Heights of dim events are maxima of noise, and far from normal; they serve where there is little else.
        areas = {detector(name) for name in columns if not is_height(name)}
        columns = {name: c for name, c in columns.items() if not (is_height(name) and detector(name) in areas)}
    merit = {name: find_modes(column, max(10, column.values.size // 30)).merit for name, column in columns.items()}
    best: dict[str, str] = {}
    for name in sorted(columns, key=lambda name: (-merit[name], is_height(name))):
        best.setdefault(detector(name), name)
    ranked = list(best.values())
    unsaturated = sorted(ranked, key=lambda name: columns[name].high.mean() > 0.02)[:2]
    chosen = list(dict.fromkeys(unsaturated + ranked))[:_CHANNELS]
    return {name: column for name, column in columns.items() if name in chosen}


def _split(columns: Mapping[str, ChannelValues], rows: Ints, least: int, depth: int = 0) -> list[Ints]:
    if rows.size < 2 * least or depth > 5:
        return [rows]
    views = [column[rows] for column in columns.values()]
    if len(views) > 1 and (component := _principal(views)) is not None:
        views.append(component)
    smallest = max(least, rows.size // 25) if depth else least
    modes, view = max(((find_modes(view, smallest), view) for view in views), key=lambda pair: pair[0].merit)
    if not modes.cuts.size:
        return [rows]
    side = np.searchsorted(modes.cuts, view.values, "right")
    parts = [rows[side == j] for j in range(modes.cuts.size + 1)]
    # Among several peaks, one of ordinary size is one population; a further search would find only a channel's faults.
    single = 1.25 * np.median([part.size for part in parts[1:]]) if len(parts) > 3 and not modes.uneven else 0
    return [
        found
        for part in parts
        if part.size
        for found in ([part] if part.size < single else _split(columns, part, least, depth + 1))
    ]


def _principal(views: list[ChannelValues]) -> ChannelValues | None:
    """The first principal component of the standardised channels that are not clipped."""
    scores = []
    for view in views:
        centre, spread = centre_and_spread(view.values)
        if spread > 0 and np.mean(view.low | view.high) < 0.05:
            scores.append((view.values - centre) / spread)
    if len(scores) < 2:
        return None
    axis = np.linalg.eigh(np.cov(np.clip(scores, -4, 4)))[1][:, -1]
    return ChannelValues(np.sign(axis.sum()) * axis @ np.array(scores), Scale())


def by_brightness(columns: Mapping[str, ChannelValues], members: list[Ints]) -> list[Ints]:
    mixture = describe(columns, members)
    # Each channel votes on each pair, as strongly as it tells them apart.
    gap = (mixture.centre[:, None] - mixture.centre) / (mixture.spread[:, None] + mixture.spread)
    piles = (mixture.high - mixture.low)[:, None] - (mixture.high - mixture.low)
    wins = ((np.clip(gap, -3, 3) + 3 * piles).sum(axis=2) > 0).sum(axis=1)
    return [members[j] for j in np.argsort(wins, kind="stable")]


def _drop_satellites(columns: Mapping[str, ChannelValues], members: list[Ints]) -> list[Ints]:
    """Leave out clusters too small to be populations: doublets, carry-over and debris."""
    mixture = describe(columns, members)
    usual, plausible = usual_size(mixture), ~smeared(mixture)
    keep = plausible & (mixture.size >= max(0.15 * usual, min(15, 0.4 * usual)))
    # Between two others a scarce population is more likely real, and to lose it would shift the numbering.
    inner = slice(int(keep.argmax()), len(keep) - int(keep[::-1].argmax()))
    keep[inner] = (plausible & (mixture.size >= max(0.07 * usual, min(15, 0.4 * usual))))[inner]
    for j in range(1, len(mixture)):
        for parent in np.flatnonzero(mixture.size[:j] > 2.5 * mixture.size[j]):
            bright = (mixture.centre[parent] > 4 * mixture.spread[parent]) & (mixture.high[parent] < 0.5)
            seen = bright & (mixture.high[j] < 0.5)
            ratio = mixture.centre[j, seen] / mixture.centre[parent, seen]
            twice = 1.0 < np.median(ratio) < 2.15 if seen.any() else bright.any() and parent == j - 1
            keep[j] &= not (twice and mixture.size[j] < 0.4 * usual_size(mixture.take(np.arange(j + 1))))
    largest = np.argsort(-mixture.size * keep, kind="stable")[:_MOST]
    return [members[j] for j in np.sort(largest) if keep[j]]


def _join_equals(columns: Mapping[str, ChannelValues], members: list[Ints]) -> list[Ints]:
    """Join clusters that are equally bright in a channel that sees both well: another channel's fault split them."""
    while len(members) > 2:
        m = describe(columns, members)
        lit = (m.centre - m.centre.min(axis=0) > 5 * m.spread) & (m.low + m.high < 0.05)
        order = np.argsort(m.centre[major := m.size > 0.4 * usual_size(m)], axis=0)
        centre, spread = (np.take_along_axis(table[major], order, axis=0) for table in (m.centre, m.spread))
        lit &= (np.diff(centre, axis=0) > 2 * (spread[1:] + spread[:-1])).sum(axis=0) >= 3
        # Two whole populations can meet at the top of a detector that flattens without clipping.
        whole = (m.size > 0.7 * usual_size(m))[:, None] & (m.centre > 0.8 * m.centre.max(axis=0))
        gap = np.abs(m.centre[:, None] - m.centre) / (m.spread[:, None] + m.spread)
        equal = (gap < 1.1) & lit[:, None] & lit & ~(whole[:, None] & whole)
        pairs = np.argwhere(np.triu(equal.any(axis=2), 1))
        if not pairs.size:
            break
        i, j = pairs[0]
        joined = np.concatenate([members[i], members[j]])
        members = by_brightness(columns, [joined, *(rows for k, rows in enumerate(members) if k not in (i, j))])
    return members


def _join_fragments(columns: Mapping[str, ChannelValues], members: list[Ints]) -> list[Ints]:
    """Join the parts of a population that a jump in gain or flow has split: steps in a bead set never shrink so."""
    while len(members) > 2:
        mixture = describe(columns, members)
        gaps = np.diff(mixture.centre, axis=0)
        seen = (mixture.high[2:] < 0.3) & (mixture.steps()[:-1] > 2 * RESOLVED)
        halves = mixture.size[1:-1] + mixture.size[2:] < 1.3 * usual_size(mixture)
        small = np.abs(gaps[1:]) < np.where(halves, 0.5, 0.2)[:, None] * gaps[:-1]
        step = ~small & (mixture.steps()[1:] > RESOLVED)
        fragments = np.flatnonzero((small & seen).any(axis=1) & ~step.any(axis=1))
        if not fragments.size:
            break
        j = fragments[0] + 1
        members = [*members[:j], np.concatenate(members[j : j + 2]), *members[j + 2 :]]
    return members


def _settle(columns: Mapping[str, ChannelValues], members: list[Ints]) -> Mixture:
    return refine(describe(columns, members), columns, members)


def _members(columns: Mapping[str, ChannelValues], mixture: Mixture) -> list[Ints]:
    labels = mixture.label(columns)
    return [np.flatnonzero(labels == j) for j in range(len(mixture))]


def _join_unresolved(columns: Mapping[str, ChannelValues], mixture: Mixture) -> Mixture:
    """Join neighbours that are too close to tell apart. A scarce one must be farther off, or it is the other's tail."""
    while len(mixture) > 1:
        scarce = np.minimum(mixture.size[1:], mixture.size[:-1]) < 0.3 * usual_size(mixture)
        margins = mixture.distances() / np.where(scarce, 2 * RESOLVED, RESOLVED)
        if margins.min() >= 1:
            break
        members, j = _members(columns, mixture), int(margins.argmin())
        members[j : j + 2] = [np.concatenate(members[j : j + 2])]
        if not (members := [rows for rows in members if rows.size]):
            break
        mixture = _settle(columns, members)
    return mixture


def _open(columns: Mapping[str, ChannelValues], mixture: Mixture, j: int, holds: int) -> Mixture | None:
    """Take the brightest population out of a cluster of several, where it shows as a shoulder without a valley."""
    members = _members(columns, mixture) if holds > 1 else []
    if min((rows.size for rows in members), default=0) < 10:
        return None
    axis = np.linalg.solve(mixture.correlation[j], mixture.steps()[j]) / mixture.spread[j]
    along: Floats = axis @ np.array([column.values[members[j]] for column in columns.values()])
    parts = np.split(members[j][np.argsort(along, kind="stable")], [along.size - along.size // holds])
    opened = _settle(columns, [*members[:j], *parts, *members[j + 1 :]])
    share = opened.size[j + 1] / (mixture.size[j] / holds)
    # The new peak must stand apart, be as common as the rest, and be no wider than the brighter one beside it.
    wider = np.median(opened.spread[j + 1] / opened.spread[j + 2]) > 1.2 + 2 / np.sqrt(parts[1].size)
    if opened.distances()[j : j + 2].min() < RESOLVED or not 0.7 < share < 1.4 or wider:
        return None
    return _open(columns, opened, j, holds - 1) or opened


def _drop_smallest(mixture: Mixture, expected: int) -> Mixture:
    """Keep the number that the user gave, if the rest are clearly minor."""
    order = np.argsort(-mixture.size, kind="stable")
    minor = mixture.size[order[expected]] < 0.6 * mixture.size[order[expected - 1]]
    return mixture.take(np.sort(order[:expected])) if minor else mixture
