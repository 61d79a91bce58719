"""What a channel measures, from the names that vendors give it and from its values."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from cytobayes.model.arrays import Floats, Ints, Mask
from cytobayes.model.peaks import Scale

Role = Literal["time", "forward", "side", "other", "fluorescence"]

_ROLES: tuple[tuple[Role, str], ...] = (
    ("time", r"time|^hdr-t"),
    ("other", r"width|[-_ .]w$|(\d|sc)w$|(?<![a-z])(tof|count|event|index|sort|ratio)|^hdr-"),
    ("forward", r"fsc|^fs(?![a-z])|forward|[fs]als|^fw"),
    ("side", r"ssc|^ss(?![a-z])|side|[lmr]als|scatter|^sws"),
)
_HEIGHT = r"([-_ .]h|hlin|hlog|(?<=lin)h|(?<=log)h|height|peak)"
_SUFFIX = rf"({_HEIGHT}|[-_ .]a|(?<=\d)a|(?<=sc)a|alin|alog|(?<=lin)a|(?<=log)a|area|int|lin|log|[-_ .])+$"


def role(name: str, label: str = "") -> Role:
    """By the name or, failing that, by how the label starts: a label is free text, such as "CD45 side population"."""
    for text in (name, label):
        for candidate, pattern in _ROLES:
            if (re.search if text is name else re.match)(pattern, text.strip().lower()):
                return candidate
    return "fluorescence"


def detector(name: str) -> str:
    """The name that the area, height, linear and log channels of one detector share."""
    return re.sub(_SUFFIX, "", name.strip().lower()) or name


def is_height(name: str) -> bool:
    return re.search(_HEIGHT + r"( ?(lin|log))?$", name.strip().lower()) is not None


class OnLimit:
    """Shares of a peak's events on a limit of the channel, by what they spoil."""

    TRACE = 0.02  # its exact position: the limit is then about 2 SDs away, and detectors bend before they clip
    FEW = 0.05  # its width and its correlations: the limit is about 1.6 SDs away
    MANY = 0.3  # even a rough width: a quartile is on the limit
    MOST = 0.5  # even a rough position: the median is on the limit
    NEARLY_ALL = 0.9  # everything: the visible tail says nothing of the mean


@dataclass(frozen=True)
class ChannelValues:
    """The values of one channel, with the limits at which they really pile up."""

    values: Floats
    scale: Scale

    def __getitem__(self, rows: Mask | Ints | slice) -> "ChannelValues":
        return ChannelValues(self.values[rows], self.scale)

    @property
    def low(self) -> Mask:
        return self.values <= self.scale.lower

    @property
    def high(self) -> Mask:
        return self.values >= self.scale.upper


Columns = Mapping[str, ChannelValues]  # the same events in several channels


def select(columns: Columns, rows: Mask | Ints) -> dict[str, ChannelValues]:
    return {name: column[rows] for name, column in columns.items()}


def areas_first(columns: Columns) -> Columns:
    """Without the height of any detector that has another channel. Heights of dim events are maxima of noise."""
    areas = {detector(name) for name in columns if not is_height(name)}
    return {name: column for name, column in columns.items() if not (is_height(name) and detector(name) in areas)}


def observed_scale(values: Floats, scale: Scale) -> Scale:
    """The scale with the limits at which events pile up, and the bins that they fall in; few files state either.

    A stated limit with many values beyond it does not clip: some files subtract a baseline afterwards. Floats and
    tables state no bins, though they often hold a converter's whole numbers in another unit.
    """
    values = values[np.isfinite(values)]
    if values.size < 20 or values.min() == values.max():
        return scale
    lower, upper = _pile(values), -_pile(-values)
    stated_lower = scale.lower if np.mean(values < scale.lower) < 0.001 else -np.inf
    scale = replace(scale, lower=float(max(lower, stated_lower)), upper=float(min(upper, scale.upper)))
    if scale.step or scale.log_step:
        return scale
    levels = np.unique(values)[1:-1]
    if not 10 < levels.size < 0.9 * values.size:
        return scale
    if step := _lattice(levels):
        return replace(scale, step=step)
    return replace(scale, log_step=_lattice(np.log(levels)) if levels[0] > 0 else 0.0)


def _lattice(levels: Floats) -> float:
    """The step of which the gaps between the lowest of these values are multiples, or 0."""
    gaps = np.diff(levels[:300])
    step = float(np.median(gaps[gaps < 1.2 * np.quantile(gaps, 0.1)]))
    misses = np.abs(gaps / step - np.rint(gaps / step))[gaps < 5.5 * step]
    # The gaps of any dense set of floats are multiples of the last digit, which is no bin.
    coarse = step > 1e-5 * np.abs(levels[:300]).max()
    return step if coarse and misses.size >= 10 and np.mean(misses < 0.03) > 0.95 else 0.0


def _pile(values: Floats) -> float:
    """The least value, if it is far too common for the end of a tail."""
    least = values.min()
    rest = values[values > least]
    count = values.size - rest.size
    piled = count >= max(5, 1.5 * np.count_nonzero(rest == rest.min())) or count >= max(20, 0.02 * values.size)
    return least if piled else -np.inf


def centre_and_spread(values: Floats) -> tuple[float, float]:
    """The median, and the SD that a normal with these quartiles would have."""
    ordered = np.sort(values)
    last = ordered.size - 1
    low, middle, high = np.interp([0.25 * last, 0.5 * last, 0.75 * last], np.arange(ordered.size), ordered)
    return float(middle), float(high - low) / 1.349


def shortest_half(ordered: Floats) -> tuple[float, float]:
    """As `centre_and_spread`, from the shortest range that holds half of the values, and so from their core."""
    half = ordered.size // 2
    lengths = ordered[half:] - ordered[: ordered.size - half]
    first = int(lengths.argmin())
    return float(ordered[first + half // 2]), float(lengths[first]) / 1.349
