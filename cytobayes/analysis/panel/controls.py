"""A control's positive events, and the negatives that they are held against."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from cytobayes.analysis.panel.tubes import FEWEST_EVENTS, Detector, Tube
from cytobayes.errors import InputError
from cytobayes.model.arrays import Floats, Ints

Against = Literal["unstained", "own negatives", "other controls"]

OUTLIER = 4.0  # robust SDs; it takes 0.1 % from the variance of a normal
FEWEST_POSITIVES = 50
_BRIGHT_END = 0.01  # the share of a tube whose signal shows which detector the dye is brightest in
_CLEAR = 2.0  # a positive is this many times as far above the negatives' median as their 99th percentile is
_NEGATIVES_REACH = 4.0  # times the SD of their lower half
_MOST_SATURATED = 0.5  # of the positives
_CLASS_WIDTH = 1.5  # the least ratio of a class's top to its bottom, so that one peak of beads is one class
_MOST_CLASSES = 12


def robust_sd(values: Floats) -> Floats:
    """Along the first axis: half the range of the central 68 %, which is the SD of a normal."""
    low, high = np.quantile(values, [0.1587, 0.8413], axis=0)
    return (high - low) / 2


def core(values: Floats) -> Floats:
    """With NaN in place of each column's outliers."""
    return np.where(np.abs(values - np.median(values, axis=0)) <= OUTLIER * robust_sd(values), values, np.nan)


def brightness_classes(amount: Floats, fewest: int) -> list[Ints]:
    """The events of each, the dimmest first. The brightest classes are the smallest, as they have the most to say."""
    order, classes = np.argsort(-amount, kind="stable"), list[Ints]()
    while len(order):
        top = amount[order[min(fewest, len(order)) // 2]]
        count = max(fewest, int(np.count_nonzero(amount[order] > top / _CLASS_WIDTH)))
        if len(order) - count < fewest or len(classes) == _MOST_CLASSES - 1:
            count = len(order)
        classes.append(order[:count])
        order, fewest = order[count:], max(fewest, min(2 * fewest, len(amount) // _MOST_CLASSES))
    return classes[::-1]


@dataclass(frozen=True)
class Control:
    name: str
    tube: Tube
    peak: int  # the detector in which it is brightest
    against: Against
    negatives: Floats = field(repr=False)  # (event, detector), none of them saturated
    positives: Floats = field(repr=False)  # likewise, in the order of the run
    saturated: float  # the share of the positives that was


def _bright_end(values: Floats, events: int) -> Floats:
    return np.quantile(values, 1 - max(_BRIGHT_END, min(FEWEST_POSITIVES / events, 0.25)), axis=0)


def _peak(tube: Tube, unstained: Tube | None) -> int:
    """Unstained cells have a bright end too, in the detectors that see their autofluorescence."""
    count = len(tube.values)
    dim = np.quantile(tube.values, 0.05, axis=0) if unstained is None else _bright_end(unstained.values, count)
    return int(np.argmax(_bright_end(tube.values, count) - dim))


def _above(negatives: Floats) -> float:
    """The least signal of a positive."""
    median, top = np.quantile(negatives, [0.5, 0.99])
    return float(median + _CLEAR * (top - median))


def _own_negatives(tube: Tube, peak: int) -> Floats | None:
    """The dimmest population, if positives lie clear of it. It is grown from below, where no positive spoils its SD."""
    values = tube.on_scale
    signal = np.sort(values[:, peak])
    if len(signal) < FEWEST_EVENTS:
        return None
    count = max(len(signal) // 20, 20)
    for _ in range(100):
        low, median = np.quantile(signal[:count], [0.1587, 0.5])
        reached = int(np.searchsorted(signal, median + _NEGATIVES_REACH * (median - low), side="right"))
        if reached <= count:
            break
        count = reached
    clear = np.count_nonzero(tube.values[:, peak] > _above(signal[:count]))
    return (
        values[values[:, peak] <= signal[count - 1]] if count >= FEWEST_EVENTS and clear >= FEWEST_POSITIVES else None
    )


def _control(name: str, tube: Tube, peak: int, against: Against, negatives: Floats, channels: Sequence[str]) -> Control:
    positive = tube.values[:, peak] > _above(negatives[:, peak])
    by_chance = np.mean(negatives[:, peak] > _above(negatives[:, peak])) * len(positive)
    if positive.sum() < max(FEWEST_POSITIVES, 3 * by_chance):
        facts = {"channel": channels[peak], "count": int(positive.sum()), "fewest": FEWEST_POSITIVES}
        raise InputError.of("dim_control-refused", tube.file.path, **facts)
    saturated = tube.saturated[positive]
    positives, share = tube.values[positive][~saturated.any(axis=1)], float(saturated.any(axis=1).mean())
    if share > _MOST_SATURATED or len(positives) < FEWEST_POSITIVES:
        worst = channels[int(saturated.sum(axis=0).argmax())]
        raise InputError.of("saturated_control-refused", tube.file.path, share=share, channel=worst)
    return Control(name, tube, peak, against, negatives, positives, share)


def split_controls(tubes: Mapping[str, Tube], unstained: Tube | None, detectors: Sequence[Detector]) -> list[Control]:
    """Cells are held against unstained cells, and beads against the negative beads of their own tube.

    A stain also lifts a tube's negative cells a little, and beads of two makes differ in autofluorescence. A control
    that lacks its first choice takes the other, and then the negatives of other controls of its kind.
    """
    channels, controls = [one.name for one in detectors], []
    if unstained is not None and len(unstained.on_scale) < max(FEWEST_EVENTS, len(unstained.values) / 2):
        worst, share = channels[int(unstained.saturated.sum(axis=0).argmax())], unstained.saturated.any(axis=1).mean()
        raise InputError.of("saturated_control-unstained", unstained.file.path, share=share, channel=worst)
    alike = {
        name: unstained if unstained and unstained.gate.of_beads == tube.gate.of_beads else None
        for name, tube in tubes.items()
    }
    peaks = {name: _peak(tube, alike[name]) for name, tube in tubes.items()}
    dimmest = {name: x for name, tube in tubes.items() if (x := _own_negatives(tube, peaks[name])) is not None}
    for name, tube in tubes.items():
        own, peak = dimmest.get(name), peaks[name]
        lent = [x for other, x in dimmest.items() if other != name and tubes[other].gate.of_beads == tube.gate.of_beads]
        if own is not None and lent and all(np.median(own[:, peak]) > _above(x[:, peak]) for x in lent):
            own = None  # every event of this tube is stained
        choices: list[tuple[Against, Floats | None]] = [
            ("own negatives", own if tube.gate.of_beads else None),
            ("unstained", blank.on_scale if (blank := alike[name]) else None),
            ("own negatives", own),
            ("other controls", np.vstack(lent) if lent else None),
        ]
        against, negatives = next(((kind, x) for kind, x in choices if x is not None), choices[-1])
        if negatives is None:
            raise InputError.of("no_negatives", tube.file.path, channel=channels[peak])
        controls.append(_control(name, tube, peak, against, negatives, channels))
    return controls
