"""One numbering of the populations for all runs, and whether the dimmest is a blank."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cytobayes.beads.census import top_saturated
from cytobayes.beads.options import PeakOptions
from cytobayes.beads.populations import Populations
from cytobayes.beads.prepare import GatedRun
from cytobayes.errors import Notice
from cytobayes.model.arrays import Floats, Ints

_TOLERANCE = 0.04  # in the logarithm of a peak's position; a log amplifier is about this far from linear
_WORST = 12.0  # mean squared z-score, with the cost of an odd shift, beyond which a run is of other beads


@dataclass(frozen=True)
class Numbering:
    """For each run, the place of each cluster's dimmest population, from 0; None where no place fits."""

    places: tuple[Ints | None, ...]
    count: int
    has_blank: bool
    warnings: tuple[Notice, ...]


@dataclass(frozen=True)
class _Ladder:
    run: GatedRun
    populations: Populations
    starts: Ints
    levels: dict[str, Floats]  # log position of each cluster that is one bright, whole population; otherwise NaN
    blank: bool  # the dimmest cluster surely holds a blank

    @property
    def count(self) -> int:
        return sum(self.populations.holds)

    @property
    def open_top(self) -> bool:
        return top_saturated(self.populations.mixture)


def number(runs: Sequence[GatedRun], options: PeakOptions) -> Numbering:
    """The run that resolves most sets the numbering, and the rest are slid along it. All must have populations."""
    ladders = [_ladder(run) for run in runs]
    order = sorted(range(len(runs)), key=lambda i: _rank(ladders[i]))
    reference = ladders[order[0]]
    places: list[Ints | None] = [None] * len(runs)
    places[order[0]] = reference.starts
    for i in order[1:]:
        placed = [(ladders[k], found) for k in order if (found := places[k]) is not None]
        places[i] = _place(ladders[i], reference, placed)

    # The share of events in a merged or saturated cluster is a guess, which gives way to a run that resolves that end.
    spans = [(d, p[0], p[-1] + d.populations.holds[-1]) for d, p in zip(ladders, places, strict=True) if p is not None]
    first = min([a for d, a, _ in spans if d.populations.holds[0] == 1] or [0])
    first = min(first, 0) if not any(d.blank and d.populations.holds[0] == 1 for d, _, _ in spans) else first
    end = max([b for d, _, b in spans if not d.open_top] or [b for _, _, b in spans])
    end = max(end, *(b - d.populations.holds[-1] + 1 for d, _, b in spans))
    lowest = [d for d, a, _ in spans if a <= first]
    lowest = [d for d in lowest if d.populations.holds[0] == 1] or lowest
    count = int(end - first)
    has_blank, warnings = _decide_blank(lowest, count, options)
    if options.peaks is None and (doubt := _doubt(reference, lowest)):
        message = f"{doubt} There seem to be {count} populations; if that is wrong, give the number with --peaks."
        warnings += (Notice("peak_count_unsure", message),)
    shifted = tuple(None if p is None else np.maximum(p - first, 0) for p in places)
    return Numbering(shifted, count, has_blank, warnings)


def _doubt(reference: _Ladder, lowest: list[_Ladder]) -> str:
    if (
        all(ladder.populations.holds[0] > 1 for ladder in lowest)
        or max(reference.populations.holds[1:-1], default=1) > 1
    ):
        return "Some dim peaks are merged, and were counted by their share of the events."
    each = reference.populations.mixture.size / reference.populations.holds
    if each.max() > 3 * each.min() or each[0] > 1.75 * np.median(each[1:]):
        return f"The peaks of {reference.run.name} differ much in size, so one may be debris, doublets or two merged."
    return ""


def _ladder(run: GatedRun) -> _Ladder:
    assert run.populations is not None
    found, mixture = run.populations, run.populations.mixture
    whole = (mixture.centre > 4 * mixture.spread) & (mixture.low + mixture.high < 0.02)
    whole &= (np.array(found.holds) == 1)[:, None]
    levels = np.log(np.where(whole, mixture.centre, np.nan))
    # Signal that is lost in the noise while the next peak's is five times as large cannot be one more step of a ladder.
    dim, following = mixture.centre[:2]
    seen = (mixture.steps()[0] > 2) & (mixture.high[1] < 0.5)
    dark = seen & (((dim < 2.5 * mixture.spread[0]) & (dim < following / 5)) | (mixture.low[0] > 0.5))
    far_below = seen & (dim < following / 5) & (dim < 12 * mixture.spread[0]) & (sum(found.holds) >= 5)
    unseen = (dim < 1.5 * mixture.spread[0]).all() and sum(found.holds) >= 5
    blank = bool(dark.any() or unseen or far_below.any() or found.holds[0] > 1)
    starts = np.cumsum([0, *found.holds[:-1]])
    return _Ladder(run, found, starts, dict(zip(mixture.channels, levels.T, strict=True)), blank)


def _rank(ladder: _Ladder) -> tuple[float | str, ...]:
    resolved = sum(holds == 1 for holds in ladder.populations.holds)
    bright = sum(int(np.isfinite(levels).sum()) for levels in ladder.levels.values())
    return (-resolved, ladder.open_top, -bright, -ladder.populations.mixture.distances().min(), ladder.run.name)


def _place(ladder: _Ladder, reference: _Ladder, placed: list[tuple[_Ladder, Ints]]) -> Ints | None:
    """The shift, with at most one population skipped, that best fits the spacing of the peaks in the runs so far."""
    natural = {}
    if ladder.blank and reference.blank:
        natural[0] = 0.0 if ladder.populations.holds[0] == reference.populations.holds[0] == 1 else 1.0
    if not (ladder.open_top or reference.open_top):
        shift = reference.count - ladder.count
        natural[shift] = min(natural.get(shift, 0.5), 0.5)
    natural = natural or {0: 1.0}
    candidates = []
    for shift in range(-4, reference.count):
        prior = min(cost + (3 + abs(shift - usual)) * (shift != usual) for usual, cost in natural.items())
        candidates.append((prior + 9 * (natural.get(0) == 0 and shift != 0), ladder.starts + shift))
        if ladder.count < reference.count and shift == 0:
            steps = np.arange(ladder.starts.size)
            candidates += [(2.5, ladder.starts + (steps >= gap)) for gap in steps[1:]]
    best, least = None, _WORST
    for prior, places in sorted(candidates, key=lambda candidate: candidate[0]):
        if prior >= least:
            break
        misfits = [m for other, at in placed[:3] if (m := _misfit(ladder, places, other, at)) is not None]
        misfit = float(np.mean(misfits)) if misfits else 2.0
        if prior + misfit < least:
            best, least = places, prior + misfit
    return best


def _misfit(ladder: _Ladder, places: Ints, other: _Ladder, other_places: Ints) -> float | None:
    """Mean squared z-score of the ratios between two runs' peaks, which one gain a channel should explain."""
    _, mine, theirs = np.intersect1d(places, other_places, return_indices=True)
    stated = np.log(ladder.run.gain / other.run.gain) if ladder.run.gain and other.run.gain else None
    scores = []
    for name in ladder.levels.keys() & other.levels.keys():
        ratios = ladder.levels[name][mine] - other.levels[name][theirs]
        ratios = ratios[np.isfinite(ratios)]
        scores += list(np.diff(ratios) / _TOLERANCE / np.sqrt(2))
        if stated is not None and ratios.size and len(ladder.levels) == 1:
            scores += [(np.median(ratios) - stated) / 0.2] * ratios.size
    return float(np.minimum(np.sort(np.square(scores)), 25).mean()) if scores else None


def _decide_blank(lowest: list[_Ladder], count: int, options: PeakOptions) -> tuple[bool, tuple[Notice, ...]]:
    if options.blank is not None:
        return options.blank, ()
    if any(ladder.blank for ladder in lowest):
        return True, ()
    mixture = min(lowest, key=_rank).populations.mixture
    usable = (mixture.centre[0] > 0) & (mixture.high[:3] < 0.5).all(axis=0)
    centre = mixture.centre[:3, usable]
    cv = (mixture.spread[0, usable] / centre[0]).min() if usable.any() else np.inf
    # Sets of 6, 8 or 9 have a blank. One that is a bead short, and whose dimmest is a step like the rest, has lost it.
    ratios = centre[1:] / centre[:-1]
    one_more_step = len(ratios) == 2 and bool(((ratios[0] < 1.3 * ratios[1]) & (ratios[0] > 0.7 * ratios[1])).all())
    if count <= 4:
        has_blank = cv > 0.3 or (count == 4 and cv > 0.1 and not one_more_step)
    else:
        has_blank = cv > 0.05 and (count in (6, 8, 9) or not one_more_step)
    if has_blank:
        message = (
            "The dimmest peak was taken to be the blank, but it is clearly above zero and may be a labelled bead. "
            "If the set has no blank, or the blank is below the threshold, give --no-blank."
        )
        return True, (Notice("blank_unsure", message),)
    message = (
        "The dimmest peak looks like a labelled bead, so the set was taken to have no blank, and each c[j] is known "
        "only up to a common shift. If it is a blank, say so with blank = true in a config; otherwise add blank beads."
    )
    return False, (Notice("no_blank", message),)
