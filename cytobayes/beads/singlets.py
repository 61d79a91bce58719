"""The single beads of one file: the scatter cloud, of those there are, whose events show bead peaks.

The thresholds are choices, checked on real and simulated bead files.
"""

from dataclasses import dataclass, replace

import numpy as np

from cytobayes.beads.census import usual_size
from cytobayes.beads.channels import ChannelValues, Columns, centre_and_spread, select
from cytobayes.beads.gate import RADII, Cloud, find_clouds, log_points
from cytobayes.beads.mixture import Mixture, describe, members_of
from cytobayes.beads.populations import NARROW, Populations, find_populations
from cytobayes.beads.pruning import MINOR, multiples
from cytobayes.model.arrays import Floats, Mask
from cytobayes.model.runs import FEWEST_POPULATIONS

_UNGATED_COST = 1.5  # peaks: one for the debris that an ungated search counts, and a half so that a gate wins a tie
_WIDER_CLOUD = 2.0  # times the width of the beads' cloud, beyond which another is not of single beads
_SMALL_CLOUD = 0.25  # of the events: a wide cloud with fewer may be the debris of a sample of cells
_SAME_PEAK = 1.5  # gap over the sum of two SDs within which, in every channel, two peaks are one
_LIKE_DIMMEST = 1.2  # times the dimmest peak's SD: a bead that is too dim to have a small CV is no wider than this
_OTHER_SIZE = 1.25  # ratio of scatter between beads of two sizes; a dye changes it by a tenth or so
_OFF_SCALE = 0.1  # a population with fewer of its events on the scale of scatter has a size of its own
_SIZED = 4000  # events that are enough to place each population in scatter


@dataclass(frozen=True)
class Singlets:
    clouds: tuple[Cloud, ...]  # none where scatter was of no use
    distance: Floats  # of each event from the nearest cloud, in SDs
    populations: Populations | None
    sizes: int = 0  # of bead, that scatter shows; none where its cloud is too wide for beads


def find_singlets(scatter: list[ChannelValues], signals: Columns, events: int, expected: int | None) -> Singlets:
    def search(clouds: tuple[Cloud, ...]) -> Singlets:
        distance = np.min([cloud.distance(points) for cloud in clouds], axis=0) if clouds else np.zeros(events)
        inside = distance < RADII["usual"]
        found = find_populations(select(signals, inside), expected)
        tight = bool(clouds) and all(cloud.tight for cloud in clouds)
        debris = not tight and bool(inside.sum() < _SMALL_CLOUD * events)
        return Singlets(clouds, distance, replace(found, tight_scatter=tight, like_debris=debris) if found else None)

    points = log_points(scatter) if scatter else np.empty((0, events))
    clouds = find_clouds(points, scatter) if scatter else []
    tried = []
    for choice in [*((cloud,) for cloud in clouds), ()]:
        tried.append(search(choice))
        if _merit(tried[-1]) >= FEWEST_POPULATIONS:
            break
    best = max(tried, key=_merit)
    if best.clouds:
        # The densest cloud can be one of aggregates. The single beads then scatter less.
        first = best.clouds[0]
        smaller = [cloud for cloud in clouds if cloud.centre.sum() < first.centre.sum() and cloud.tight]
        inside = np.sum(best.distance < RADII["usual"])
        smaller = [cloud for cloud in smaller if np.sum(cloud.distance(points) < RADII["usual"]) > MINOR * inside]
        others = (search((cloud,)) for cloud in sorted(smaller, key=lambda cloud: cloud.centre.sum()))
        clean = (s for s in others if _merit(s) >= FEWEST_POPULATIONS and s.populations and not s.populations.crowded)
        best = next(clean, best)
    if best.clouds and best.populations is not None:
        free = best.distance >= RADII["usual"]
        further = [c for c in clouds if c is not best.clouds[0] and _adds_beads(c, points, free, signals, best)]
        if further and _merit(joined := search((*best.clouds, *further))) > _merit(best):
            best = joined
    return replace(best, sizes=_sizes(best, points, signals))


def _merit(singlets: Singlets) -> float:
    """The number of peaks, where they are beads'. Without a gate, a minor one is more likely debris or doublets."""
    if singlets.populations is None or not singlets.populations.beadlike:
        return 0
    mixture = singlets.populations.mixture
    if singlets.clouds:
        return len(mixture)
    return _whole_populations(mixture) - _UNGATED_COST


def _whole_populations(mixture: Mixture) -> int:
    return int(np.sum((mixture.size > MINOR * usual_size(mixture)) & ~multiples(mixture, rarer=np.inf)))


def keeps_populations(subset: Singlets, whole: Singlets) -> bool:
    """Whether a search among some of the events found beads, and lost none that the search among all had found."""
    found = [_whole_populations(s.populations.mixture) if s.populations and _merit(s) else 0 for s in (subset, whole)]
    return found[0] >= max(found[1], 1)


def _sizes(singlets: Singlets, points: Floats, signals: Columns) -> int:
    """How many sizes of bead there are. Two clusters differ in size if their scatter does, by much and clearly."""
    if singlets.populations is None or not singlets.populations.beadlike:
        return int(any(cloud.tight for cloud in singlets.clouds))
    mixture = singlets.populations.mixture
    sample = np.flatnonzero(singlets.distance < RADII["usual"])
    sample = sample[:: sample.size // _SIZED + 1]
    labels = mixture.label(select({name: signals[name] for name in mixture.channels}, sample))
    members = [sample[rows] for rows in members_of(labels, len(mixture)) if rows.size]
    on_scale = [rows[np.isfinite(points[:, rows]).all(axis=0)] for rows in members]
    placed = [own for own, rows in zip(on_scale, members, strict=True) if own.size > _OFF_SCALE * rows.size]
    clouds = np.array([[centre_and_spread(axis[rows]) for axis in points] for rows in placed])
    if not clouds.size:
        return 0
    centres, spreads = clouds[..., 0], clouds[..., 1]
    alike = np.abs(centres[:, None] - centres) < np.maximum(np.log(_OTHER_SIZE), 2 * (spreads[:, None] + spreads))
    sizes: list[int] = []
    for j in range(len(centres)):
        if not alike[j, sizes].all(axis=1).any():
            sizes.append(j)
    return len(sizes) + (len(placed) < len(members))


def _adds_beads(cloud: Cloud, points: Floats, free: Mask, signals: Columns, main: Singlets) -> bool:
    """Whether a second cloud holds a population that the first lacks: some sets have a bead of another size."""
    assert main.populations is not None
    known = main.populations.mixture
    inside = free & (cloud.distance(points) < RADII["usual"])
    too_few = inside.sum() < MINOR * np.median(known.size) / known.size.sum() * np.sum(~free)
    if too_few or cloud.width > _WIDER_CLOUD * main.clouds[0].width:
        return False
    columns = select({name: signals[name] for name in known.channels}, inside)
    second = find_populations(columns)
    comparable = second is not None and second.mixture.channels == known.channels
    new = second.mixture if second and comparable else describe(columns, [np.arange(inside.sum())])
    for centre, spread in zip(new.centre, new.spread, strict=True):
        tolerance = _SAME_PEAK * (spread + known.spread)
        same = (np.abs(centre - known.centre) < tolerance).all(axis=1).any()
        doublet = (np.abs(centre - known.centre[:, None] - known.centre) < tolerance).all(axis=2).any()
        bead = (spread < NARROW * centre).any() or (spread < _LIKE_DIMMEST * known.spread[0]).all()
        if same or doublet or not bead:
            return False
    return True
