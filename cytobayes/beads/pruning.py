"""From the pieces that valleys cut to clusters of beads: ordering them, dropping some and joining others.

`members` are the rows of each cluster. A share is of the usual size of a population. A threshold that is not derived
where it stands is a choice, checked on real and simulated bead files.
"""

import numpy as np

from cytobayes.beads.census import smeared, usual_size
from cytobayes.beads.channels import Columns, OnLimit
from cytobayes.beads.mixture import CLEAR, RESOLVED, Mixture, describe, fit_mixture, members_of
from cytobayes.model.arrays import Ints, Mask
from cytobayes.model.runs import FEWEST_POPULATIONS

MINOR = 0.4  # share under which a cluster may be something else than a population: well short of half of one
MOST_DOUBLET = 2.15  # times its bead: 2, with a margin for a detector that is not quite linear
_LEAST_AT_END = 0.15  # share that the dimmest or brightest cluster needs: debris and doublets lie there
_LEAST_INSIDE = 0.07  # less for one between others: it is more likely real, and to lose it would shift the numbering
_LEAST_EVENTS = 15  # that a minor cluster needs whatever its share, or it may be chance
_MOST_CLUSTERS = 16  # in one run: well above the size of the usual sets
_EQUAL = 1.1  # gap over the sum of two SDs below which they are one brightness: equal normals make one mode below 1
_SEPARATE = 2.0  # the same gap above which a channel shows a deep valley between them
_WHOLE = 0.7  # share from which a cluster is a population, rather than a part of one
_NEAR_TOP = 0.8  # of the brightest centre, from which a detector may flatten
_SHRUNK = 0.2  # of the gap before it, under which a gap is no step of a bead set, whose gaps grow
_ONE_IN_TWO = 1.3  # share under which two clusters together have only the events of one population
_SHRUNK_HALVES = 0.5  # less shrinking is enough for two such halves
_ALIKE = 1.4  # ratio under which two clusters are no step of a bead set; drift and flow part a population by less
_LEAST_SPAN = 2.0  # ratio of the brightest to the dimmest that any set of three reaches
_MOST_GROWTH = 8.0  # of one gap over the one before, in a set that starts on a high background


def by_brightness(columns: Columns, members: list[Ints], *, full_vote: float = 3.0) -> list[Ints]:
    """In order of how many others each cluster is brighter than.

    Each channel votes on each pair with their gap over the sum of their SDs, up to `full_vote`, so that one channel
    cannot outvote the rest. To lie wholly on a limit is a full vote too.
    """
    mixture = describe(columns, members)
    piled = mixture.high - mixture.low
    votes = np.clip(mixture.gaps(), -full_vote, full_vote) + full_vote * (piled[:, None] - piled)
    return [members[j] for j in np.argsort((votes.sum(axis=2) > 0).sum(axis=1), kind="stable")]


def drop_satellites(columns: Columns, members: list[Ints]) -> list[Ints]:
    """Leave out clusters too small to be populations: doublets, carry-over and debris."""
    mixture = describe(columns, members)
    usual = usual_size(mixture)
    plausible = (
        ~smeared(mixture)
        & ~_is_jumble(mixture, usual)
        & ~partly_missed(mixture)
        & (mixture.size >= min(_LEAST_EVENTS, MINOR * usual))
    )
    keep = plausible & (mixture.size >= _LEAST_AT_END * usual)
    inner = slice(int(keep.argmax()), len(keep) - int(keep[::-1].argmax()))
    if keep.sum() >= FEWEST_POPULATIONS:  # between the two beads of a stained control lie partly stained ones
        keep[inner] = (plausible & (mixture.size >= _LEAST_INSIDE * usual))[inner]
    keep &= [not _is_doublets(mixture, j) for j in range(len(mixture))]
    keep &= ~multiples(mixture)
    largest = np.argsort(np.where(keep, -mixture.size, 0), kind="stable")[:_MOST_CLUSTERS]
    return [members[j] for j in np.sort(largest) if keep[j]]


def _is_jumble(mixture: Mixture, usual: float, *, sd_ratio: float = 3.0) -> Mask:
    """Clusters short of a population that are far wider than the next, as a pool of faulty events is."""
    wider = (
        (mixture.spread[:-1] > sd_ratio * mixture.spread[1:]) & mixture.bright[1:] & (mixture.high[1:] < OnLimit.FEW)
    )
    short = (mixture.size[:-1] < _WHOLE * usual) & (mixture.size[1:] > mixture.size[:-1])
    return np.append(wider.any(axis=1) & short, False)


def partly_missed(mixture: Mixture, *, same: float = 1.0) -> Mask:
    """Minor clusters that are events of the next population for which some detectors gave nothing.

    Another detector, which parts that population from the one above it, then shows the two within `same` SDs.
    """
    missed = np.zeros(len(mixture), bool)
    sees = mixture.bright[1:-1] & (mixture.steps()[1:] > CLEAR)
    equal = (np.abs(mixture.steps()[:-1]) < same) & sees
    missed[:-2] = equal.any(axis=1) & (mixture.size[:-2] < MINOR * mixture.size[1:-1])
    return missed


def _is_doublets(mixture: Mixture, j: int) -> bool:
    """Whether cluster `j` is minor, and up to twice as bright as a dimmer one beside which it is minor too.

    Where the cluster is on the ceiling of every channel that could tell, it is enough that it follows the other.
    """
    for parent in np.flatnonzero(mixture.size[:j] > mixture.size[j] / MINOR):
        bright = mixture.bright[parent] & (mixture.high[parent] < OnLimit.MOST)
        comparable = bright & (mixture.high[j] < OnLimit.MOST)
        ratio = mixture.centre[j, comparable] / mixture.centre[parent, comparable]
        twice = 1.0 < np.median(ratio) < MOST_DOUBLET if comparable.any() else bright.any() and parent == j - 1
        if twice and mixture.size[j] < MINOR * usual_size(mixture.take(np.arange(j + 1))):
            return True
    return False


def multiples(mixture: Mixture, *, rarer: float = _WHOLE, error: float = 0.06) -> Mask:
    """Clusters at 2, 3 and perhaps more times one bead in all channels, each `rarer` than the last: its aggregates."""
    found = np.zeros(len(mixture), bool)
    for bead in range(len(mixture)):
        row = [bead]
        for j in range(bead + 1, len(mixture)):
            shown = mixture.bright[bead] & (mixture.high[j] < OnLimit.MOST)
            ratios = mixture.centre[j, shown] / mixture.centre[bead, shown] / (len(row) + 1)
            if shown.any() and (np.abs(ratios - 1) < error).all() and mixture.size[j] < rarer * mixture.size[row[-1]]:
                row.append(j)
        found[row[1:]] |= len(row) > 2
    return found


def join_equals(columns: Columns, members: list[Ints], *, fewest_valleys: int = 3) -> list[Ints]:
    """Join clusters that are equally bright in a channel that sees both well: another channel's fault split them.

    A channel is believed if it shows `fewest_valleys` between major clusters. Two whole populations are not joined
    near its top, where they can meet in a detector that flattens without clipping.
    """
    while len(members) > 2:
        mixture = describe(columns, members)
        centre, spread, usual = mixture.centre, mixture.spread, usual_size(mixture)
        seen_well = (centre - centre.min(axis=0) > CLEAR * spread) & (mixture.on_limit < OnLimit.FEW)
        major = mixture.size > MINOR * usual
        order = np.argsort(centre[major], axis=0)
        ascending, sds = (np.take_along_axis(table[major], order, axis=0) for table in (centre, spread))
        seen_well &= (np.diff(ascending, axis=0) > _SEPARATE * (sds[1:] + sds[:-1])).sum(axis=0) >= fewest_valleys
        at_top = (mixture.size > _WHOLE * usual)[:, None] & (centre > _NEAR_TOP * centre.max(axis=0))
        equal = (np.abs(mixture.gaps()) < _EQUAL) & seen_well[:, None] & seen_well & ~(at_top[:, None] & at_top)
        pairs = np.argwhere(np.triu(equal.any(axis=2), 1))
        if not pairs.size:
            break
        joined = np.concatenate([members[j] for j in pairs[0]])
        members = by_brightness(columns, [joined, *(rows for j, rows in enumerate(members) if j not in pairs[0])])
    return members


def join_fragments(columns: Columns, members: list[Ints]) -> list[Ints]:
    """Join the parts of a population that a jump in gain or flow has split: steps in a bead set never shrink so.

    Their gap has shrunk against a clear one before it in some channel, and no channel shows a proper step.
    """
    while len(members) > 2:
        mixture = describe(columns, members)
        gaps, steps = np.diff(mixture.centre, axis=0), mixture.steps()
        comparable = (mixture.high[2:] < OnLimit.MANY) & (steps[:-1] > CLEAR)
        halves = mixture.size[1:-1] + mixture.size[2:] < _ONE_IN_TWO * usual_size(mixture)
        shrunk = np.abs(gaps[1:]) < np.where(halves, _SHRUNK_HALVES, _SHRUNK)[:, None] * gaps[:-1]
        proper = ~shrunk & (steps[1:] > RESOLVED)
        fragments = np.flatnonzero((shrunk & comparable).any(axis=1) & ~proper.any(axis=1))
        if not fragments.size:
            break
        members = _join_next(members, fragments[0] + 1)
    return members


def join_spikes(columns: Columns, members: list[Ints], *, narrower: float = 10.0, within: float = 2.0) -> list[Ints]:
    """Join to a dim cluster those of its events that gave one detector no light at all, and so make a spike at zero.

    A spike is `narrower` by far in that channel, and `within` so many of the cluster's SDs in all channels.
    """
    mixture = describe(columns, members)
    for j in reversed(range(1, len(members))):
        inside = (np.abs(mixture.centre[j] - mixture.centre[:j]) < within * mixture.spread[j]).all()
        if inside and (mixture.spread[j] > narrower * mixture.spread[:j]).any(axis=1).all():
            return [np.concatenate(members[: j + 1]), *members[j + 1 :]]
    return members


def join_alike(columns: Columns, members: list[Ints]) -> list[Ints]:
    """Join neighbours that are too alike in brightness to be two beads, and so are parts of one."""
    while len(members) > 1:
        mixture = describe(columns, members)
        parts = [j for j in range(len(mixture) - 1) if _step(mixture, j) < _ALIKE and not _two_beads(mixture, j)]
        if not parts:
            break
        members = _join_next(members, min(parts, key=lambda j: _step(mixture, j)))
    return members


def _step(mixture: Mixture, j: int) -> float:
    """The ratio of cluster j + 1 to cluster j, in the median channel that parts them or shows the first above zero."""
    centre, shown = mixture.centre[j], mixture.bright[j] | (mixture.steps()[j] > RESOLVED)
    shown &= mixture.high[j + 1] < OnLimit.MOST
    ratios = mixture.centre[j + 1] / np.maximum(centre, mixture.spread[j])
    return float(np.median(ratios[shown])) if shown.any() else np.inf


def _two_beads(mixture: Mixture, j: int) -> bool:
    """Whether a small step is a true one all the same, in a set that spans a wide range.

    On a high background, it is if the gaps grow as a series. At the top, where a detector flattens, it is if both
    clusters are whole populations. Neither holds if the two have only the events of one.
    """
    centres, sizes = mixture.centre[:, mixture.steps()[j].argmax()], mixture.size
    others = np.delete(sizes, [j, j + 1])
    if centres[-1] < _LEAST_SPAN * centres[0] or sizes[j : j + 2].sum() < _ONE_IN_TWO * np.median(
        others if others.size else 0
    ):
        return False
    gaps = np.diff(centres)
    if j == 0:
        return bool(gaps[:2].max() < _MOST_GROWTH * gaps[0])
    whole = _step(mixture, j - 1) >= _ALIKE and sizes[j : j + 2].min() > _WHOLE * np.median(others)
    return bool(whole or (np.diff(gaps[: j + 1]) > 0).all())


def join_unresolved(columns: Columns, mixture: Mixture, *, scarce_share: float = 0.3) -> Mixture:
    """Join neighbours that are too close to tell apart.

    One under `scarce_share` must be `CLEAR` of the other, not just `RESOLVED`, or it may be that one's tail.
    """
    while len(mixture) > 1:
        scarce = np.minimum(mixture.size[1:], mixture.size[:-1]) < scarce_share * usual_size(mixture)
        margins = mixture.distances() / np.where(scarce, CLEAR, RESOLVED)
        if margins.min() >= 1:
            break
        members = _join_next(members_of(mixture.label(columns), len(mixture)), int(margins.argmin()))
        if not (members := [rows for rows in members if rows.size]):
            break
        mixture = fit_mixture(columns, members)
    return mixture


def _join_next(members: list[Ints], j: int) -> list[Ints]:
    return [*members[:j], np.concatenate(members[j : j + 2]), *members[j + 2 :]]
