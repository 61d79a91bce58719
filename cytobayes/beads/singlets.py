"""The single beads of one file: the scatter cloud, of those there are, whose events show bead peaks."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cytobayes.beads.channels import ChannelValues
from cytobayes.beads.gate import RADII, Cloud, find_clouds, log_points
from cytobayes.beads.mixture import describe
from cytobayes.beads.populations import NARROW, Populations, find_populations
from cytobayes.model.arrays import Floats, Mask


@dataclass(frozen=True)
class Singlets:
    clouds: tuple[Cloud, ...]  # none where scatter was of no use
    distance: Floats  # of each event from the nearest cloud, in SDs
    populations: Populations | None


def find_singlets(
    scatter: list[ChannelValues], light: Mapping[str, ChannelValues], events: int, expected: int | None
) -> Singlets:
    def search(clouds: tuple[Cloud, ...]) -> Singlets:
        distance = np.min([cloud.distance(points) for cloud in clouds], axis=0) if clouds else np.zeros(events)
        return Singlets(clouds, distance, find_populations(_inside(light, distance < RADII["usual"]), expected))

    points = log_points(scatter) if scatter else np.empty((0, events))
    clouds = find_clouds(points, scatter) if scatter else []
    tried = []
    for choice in [*((cloud,) for cloud in clouds), ()]:
        tried.append(search(choice))
        if _merit(tried[-1]) >= 3:
            break
    best = max(tried, key=_merit)
    if not best.clouds or best.populations is None:
        return best
    free = best.distance >= RADII["usual"]
    others = [c for c in clouds if c is not best.clouds[0] and _adds_beads(c, points, free, light, best)]
    if others and _merit(joined := search((*best.clouds, *others))) > _merit(best):
        return joined
    return best


def _inside(light: Mapping[str, ChannelValues], mask: Mask) -> dict[str, ChannelValues]:
    return {name: column[mask] for name, column in light.items()}


def _merit(singlets: Singlets) -> float:
    """The number of peaks, where they are beads'. An ungated search pays for the debris that it counts as one."""
    found = singlets.populations
    if found is None or not found.beadlike:
        return 0
    return len(found.mixture) - (0 if singlets.clouds else 1.5)


def _adds_beads(cloud: Cloud, points: Floats, free: Mask, light: Mapping[str, ChannelValues], main: Singlets) -> bool:
    """Whether a second cloud holds a population that the first lacks: some sets have a bead of another size."""
    assert main.populations is not None
    known = main.populations.mixture
    inside = free & (cloud.distance(points) < RADII["usual"])
    if inside.sum() < 0.4 * np.median(known.size) / known.size.sum() * np.sum(~free):
        return False
    if cloud.width > 2 * main.clouds[0].width:
        return False
    columns = _inside({name: light[name] for name in known.channels}, inside)
    found = find_populations(columns)
    if found is None or found.mixture.channels != known.channels:
        new = describe(columns, [np.arange(inside.sum())])
    else:
        new = found.mixture
    for j in range(len(new)):
        spread = new.spread[j] + known.spread
        same = (np.abs(new.centre[j] - known.centre) < 1.5 * spread).all(axis=1).any()
        doublet = (np.abs(new.centre[j] - known.centre[:, None] - known.centre) < 1.5 * spread).all(axis=2).any()
        bead = (new.spread[j] < NARROW * new.centre[j]).any() or (new.spread[j] < 1.2 * known.spread[0]).all()
        if same or doublet or not bead:
            return False
    return True
