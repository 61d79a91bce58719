"""Clouds of events in scatter, and each event's distance from one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import gammainc

from cytobayes.beads.channels import ChannelValues
from cytobayes.model.arrays import Floats, Mask

# Radii in SDs of the cloud's core. The usual one takes 0.3 % from the variance of a normal cloud.
RADII = {"usual": 4.0, "tighter": 2.0, "looser": 6.0}
_CORE = 2.5
_BIN = 0.04  # in natural logarithms
_LEAST_SD = 0.004


@dataclass(frozen=True)
class Cloud:
    """A normal cloud in the logarithms of one or two scatter channels."""

    centre: Floats
    covariance: Floats

    @property
    def width(self) -> float:
        return float(np.linalg.det(self.covariance) ** (0.5 / self.centre.size))

    @property
    def tight(self) -> bool:
        """Whether only beads are so alike: the CVs of their scatter are mostly under 10 %, and those of cells over."""
        return self.width < 0.1 and bool(np.diag(self.covariance).max() < 0.2**2)

    def distance(self, points: Floats) -> Floats:
        """In SDs; infinite for an event without a logarithm."""
        white = np.linalg.inv(np.linalg.cholesky(self.covariance)) @ (points - self.centre[:, None])
        return np.nan_to_num(np.sqrt((white**2).sum(axis=0)), nan=np.inf, posinf=np.inf)

    def outline(self, radius: float) -> Floats:
        angle = np.linspace(0, 2 * np.pi, 65)
        circle = np.array([np.cos(angle), np.sin(angle)]) if self.centre.size == 2 else np.array([[-1.0, 1.0]])
        return np.exp(self.centre + radius * (np.linalg.cholesky(self.covariance) @ circle).T)


def log_points(columns: Sequence[ChannelValues]) -> Floats:
    """(channels, events); NaN where a value is clipped or not positive."""
    return np.log([np.where((c.values > 0) & ~c.low & ~c.high, c.values, np.nan) for c in columns])


def find_clouds(points: Floats, columns: Sequence[ChannelValues], most: int = 5) -> list[Cloud]:
    """The densest clouds first. Beads are far tighter than debris, so they lead even when they are outnumbered."""
    points = points[:, np.isfinite(points).all(axis=0)]
    if points.shape[1] > 60_000:
        points = points[:, np.argsort(points.sum(axis=0))[:: points.shape[1] // 30_000]]
    least = max(20, points.shape[1] // 100)
    free: Mask = np.ones(points.shape[1], bool)
    clouds: list[Cloud] = []
    for _ in range(most):
        if free.sum() < least:
            break
        cloud = _grow(points[:, free], columns)
        distance = cloud.distance(points)
        core = np.sum(free & (distance < _CORE))
        if core >= max(least, 0.55 * np.sum(distance < RADII["usual"])) and cloud.width < 0.6:
            clouds.append(cloud)
        free &= distance > RADII["usual"]
    return clouds


def bulk_cloud(points: Floats, columns: Sequence[ChannelValues]) -> Cloud:
    """One cloud over most of the events, whatever smaller ones they form."""
    points = points[:, np.isfinite(points).all(axis=0)]
    return _refitted(points, columns, points.mean(axis=1), np.atleast_2d(np.cov(points)))


def _grow(points: Floats, columns: Sequence[ChannelValues]) -> Cloud:
    """From the densest spot."""
    return _refitted(points, columns, _densest(points), np.eye(len(points)) * _BIN**2)


def _refitted(points: Floats, columns: Sequence[ChannelValues], centre: Floats, covariance: Floats) -> Cloud:
    """Refit to the events within `_CORE` SDs until nothing changes."""
    size = points.shape[0]
    bins = np.array(
        [np.sqrt(c.scale.quantisation(np.exp(m))) / np.exp(m) for c, m in zip(columns, centre, strict=True)]
    )
    floor = np.diag(np.maximum(bins, _LEAST_SD) ** 2)
    # The share of a normal cloud's variance that lies within the core.
    kept = gammainc(size / 2 + 1, _CORE**2 / 2) / gammainc(size / 2, _CORE**2 / 2)
    cloud, count = Cloud(centre, covariance + 4 * floor), 0
    for _ in range(40):
        core = points[:, cloud.distance(points) < _CORE]
        if core.shape[1] in (count, 0, 1, 2):
            break
        cloud, count = Cloud(core.mean(axis=1), np.atleast_2d(np.cov(core)) / kept + floor), core.shape[1]
    return cloud


def _densest(points: Floats) -> Floats:
    """The centre of the fullest block of 3 bins a side, on a grid tied to the data so that no unit matters."""
    origin = np.median(points, axis=1)
    cells = np.clip(np.rint((points - origin[:, None]) / _BIN).astype(int), -250, 250)
    corner = cells.min(axis=1)
    cells -= corner[:, None]
    shape = tuple(cells.max(axis=1) + 1)
    counts = np.bincount(np.ravel_multi_index(tuple(cells), shape), minlength=int(np.prod(shape))).reshape(shape)
    for axis in range(counts.ndim):
        padded = np.pad(np.moveaxis(counts, axis, 0), [(1, 1)] + [(0, 0)] * (counts.ndim - 1))
        counts = np.moveaxis(padded[:-2] + 2 * padded[1:-1] + padded[2:], 0, axis)
    return origin + _BIN * (corner + np.unravel_index(counts.argmax(), shape))
