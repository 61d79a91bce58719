"""One numbering of the populations for all runs.

A change of gain multiplies every peak of a channel by one factor. So each run gets the numbers that minimise

    cost = prior cost of those numbers + mean squared z-score of its log peak ratios to the runs already numbered.

The prior costs are on the scale of a squared z-score. They and the other thresholds are choices, checked on real and
simulated bead files.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cytobayes.beads.blank import probably_blank, surely_blank
from cytobayes.beads.census import top_saturated
from cytobayes.beads.channels import OnLimit
from cytobayes.beads.mixture import Mixture
from cytobayes.beads.options import PeakOptions
from cytobayes.beads.prepare import GatedRun
from cytobayes.beads.vacancies import double_steps, room_above_dimmest
from cytobayes.errors import Notice
from cytobayes.messages import Message
from cytobayes.model.arrays import Floats, Ints

_POSITION_SD = 0.04  # in the logarithm of a peak's position; a log amplifier is about this far from linear
_STATED_GAIN_SD = 0.2  # in its logarithm; loose, as a stated gain is often nominal
_MOST_SQUARE = 25.0  # of one z-score, so that one bent peak cannot outvote the rest
_TOPS_ALIGNED = 0.5  # cost of matching the brightest peaks; matching two lone blanks is surer, and free
_BOTTOMS_ALIGNED = 1.0  # cost of matching the dimmest clusters otherwise, which rests on a guessed count
_NO_OVERLAP = 2.0  # stands for the misfit where no spacing can be compared: worse than a true match's 1
_SKIPPED = 2.5  # cost of a population missing inside a run: rarer than at an end
_ODD_SHIFT = 3.0  # cost of matching neither end, plus 1 for each place that it is off
_BLANKS_PARTED = 9.0  # further cost of giving two lone blanks different numbers: a z-score of 3
_WORST = 12.0  # total cost from which a run is of other beads
_COMPARED = 3  # of the best runs, against which another is judged; this bounds the time
_MOST_BELOW = 4  # populations that a run may have below the reference's dimmest: half of a usual set
_UNEVEN = 3.0  # ratio between two populations' events that is odd, as makers mix them about equally
_NEARLY_TWO = 1.75  # times the median of the others' events, at which the dimmest could be two populations
_USUAL_SET = 8  # populations, with the blank, in the commonest calibration set


@dataclass(frozen=True)
class Numbering:
    """The blank is population 0. Without one, populations count from 1."""

    numbers: tuple[list[int] | None, ...]  # for each run, of each cluster's dimmest population; None where none fit
    populations: range
    has_blank: bool
    warnings: tuple[Notice, ...]


@dataclass(frozen=True)
class _Clusters:
    """What the numbering needs to know of one run."""

    run: GatedRun
    mixture: Mixture
    multiplicity: tuple[int, ...]
    places: Ints  # of each cluster's dimmest population, from 0, by this run's own count
    log_centres: dict[str, Floats]  # by channel; NaN unless the cluster is one bright population, off the limits
    surely_blank: bool
    top_saturated: bool


def number(runs: Sequence[GatedRun], options: PeakOptions) -> Numbering:
    """The run that resolves most sets the numbering, and the rest are slid along it. All must have populations."""
    clusters = [_clusters(run) for run in runs]
    order = sorted(range(len(runs)), key=lambda i: _rank(clusters[i]))
    reference = clusters[order[0]]
    placed = {order[0]: (reference, reference.places)}
    for i in order[1:]:
        if (places := _place(clusters[i], reference, list(placed.values()))) is not None:
            placed[i] = clusters[i], places
    first, count, dimmest = _extent([placed[i] for i in sorted(placed)])
    unseen = _vacancies(reference)[: max((options.peaks or 0) - count, 0)]
    count += len(unseen)
    has_blank, warnings = _decide_blank(dimmest, count, options)
    if options.peaks is None and (doubt := _doubt(reference, dimmest, count if has_blank else None)):
        warnings += (Notice.of("peak_count_unsure", doubt=doubt, count=count),)
    start = 0 if has_blank else 1
    numbers = {
        i: (start + np.maximum(places - first, 0) + np.searchsorted(sorted(unseen), places, "right")).tolist()
        for i, (_, places) in placed.items()
    }
    warnings += tuple(
        Notice.of("peak_not_seen", count=count, population=start + place - first + before)
        for before, place in enumerate(sorted(unseen))
    )
    return Numbering(tuple(map(numbers.get, range(len(runs)))), range(start, start + count), has_blank, warnings)


def _clusters(run: GatedRun) -> _Clusters:
    assert run.populations is not None
    mixture, multiplicity = run.populations.mixture, run.populations.multiplicity
    measurable = mixture.bright & (mixture.on_limit < OnLimit.TRACE) & (np.array(multiplicity) == 1)[:, None]
    log_centres = dict(zip(mixture.channels, np.log(np.where(measurable, mixture.centre, np.nan)).T, strict=True))
    places, blank = np.cumsum([0, *multiplicity[:-1]]), surely_blank(mixture, multiplicity, run.label_height)
    return _Clusters(run, mixture, multiplicity, places, log_centres, blank, top_saturated(mixture))


def _rank(own: _Clusters) -> tuple[float | str, ...]:
    """Least for the best reference: most lone populations, a top on scale, most bright peaks, the widest gaps."""
    bright = sum(int(np.isfinite(centres).sum()) for centres in own.log_centres.values())
    return (-own.multiplicity.count(1), own.top_saturated, -bright, -own.mixture.distances().min(), own.run.name)


def _extent(placed: list[tuple[_Clusters, Ints]]) -> tuple[int, int, list[_Clusters]]:
    """The first place, the number of populations, and the runs that show the dimmest population best.

    The count in a merged or saturated cluster is a guess, which gives way to a run that resolves that end.
    """
    lone_bottoms = [(own, places[0]) for own, places in placed if own.multiplicity[0] == 1]
    first = min((place for _, place in lone_bottoms), default=0)
    if not any(own.surely_blank for own, _ in lone_bottoms):
        first = min(first, 0)
    tops_on_scale = [(own, places) for own, places in placed if not own.top_saturated]
    end = max(places[-1] + own.multiplicity[-1] for own, places in tops_on_scale or placed)
    end = max(end, *(places[-1] + 1 for _, places in placed))
    dimmest = [own for own, places in placed if places[0] <= first]
    return first, int(end - first), [own for own in dimmest if own.multiplicity[0] == 1] or dimmest


def _place(own: _Clusters, reference: _Clusters, placed: list[tuple[_Clusters, Ints]]) -> Ints | None:
    """The places of least cost against the runs that are `placed`, best first; None if all cost too much."""
    best, least = None, _WORST
    for prior, places in sorted(_candidates(own, reference), key=lambda candidate: candidate[0]):
        if prior >= least:
            break
        misfits = [misfit for other in placed[:_COMPARED] if (misfit := _misfit(own, places, *other)) is not None]
        cost = prior + (float(np.mean(misfits)) if misfits else _NO_OVERLAP)
        if cost < least:
            best, least = places, cost
    return best


def _candidates(own: _Clusters, reference: _Clusters) -> list[tuple[float, Ints]]:
    """Prior costs and places: every shift along the reference, and no shift with one population skipped."""
    count, shortfall = sum(reference.multiplicity), sum(reference.multiplicity) - sum(own.multiplicity)
    both_blank = own.surely_blank and reference.surely_blank
    lone_blanks = both_blank and own.multiplicity[0] == reference.multiplicity[0] == 1
    aligned = {0: 0.0 if lone_blanks else _BOTTOMS_ALIGNED} if both_blank else {}
    if not (own.top_saturated or reference.top_saturated):
        aligned[shortfall] = min(aligned.get(shortfall, _TOPS_ALIGNED), _TOPS_ALIGNED)
    aligned = aligned or {0: _BOTTOMS_ALIGNED}
    candidates = []
    for shift in range(-_MOST_BELOW, count):
        prior = min(cost if shift == at else cost + _ODD_SHIFT + abs(shift - at) for at, cost in aligned.items())
        candidates.append((prior + _BLANKS_PARTED if lone_blanks and shift else prior, own.places + shift))
        if shortfall > 0 and shift == 0:
            candidates += [(_SKIPPED, np.append(own.places[:j], own.places[j:] + 1)) for j in range(1, own.places.size)]
    return candidates


def _misfit(own: _Clusters, places: Ints, other: _Clusters, other_places: Ints) -> float | None:
    """Mean squared z-score of the ratios between two runs' peaks, which one gain a channel should explain.

    With r[j] the log ratio of population j between the runs, z = (r[j + 1] - r[j]) / (sqrt(2) `_POSITION_SD`). With
    one channel and stated gains, each peak adds z = (median r - log ratio of the gains) / `_STATED_GAIN_SD`.
    """
    _, mine, theirs = np.intersect1d(places, other_places, return_indices=True)
    stated = np.log(own.run.gain / other.run.gain) if own.run.gain and other.run.gain else None
    scores = []
    for name in own.log_centres.keys() & other.log_centres.keys():
        ratios = own.log_centres[name][mine] - other.log_centres[name][theirs]
        ratios = ratios[np.isfinite(ratios)]
        scores += list(np.diff(ratios) / _POSITION_SD / np.sqrt(2))
        if stated is not None and ratios.size and len(own.log_centres) == 1:
            scores += [(np.median(ratios) - stated) / _STATED_GAIN_SD] * ratios.size
    return float(np.minimum(np.sort(np.square(scores)), _MOST_SQUARE).mean()) if scores else None


def _decide_blank(dimmest: list[_Clusters], count: int, options: PeakOptions) -> tuple[bool, tuple[Notice, ...]]:
    if options.blank is not None:
        return options.blank, ()
    # A run at a low gain loses a dim label in its noise, so a small set is judged by the run that shows most.
    height = max(own.run.label_height for own in dimmest)
    if any(surely_blank(own.mixture, own.multiplicity, height) for own in dimmest):
        return True, ()
    has_blank = probably_blank(min(dimmest, key=_rank).mixture, count, height)
    return has_blank, (Notice.of("blank_unsure" if has_blank else "no_blank-labelled"),)


def _vacancies(own: _Clusters) -> list[int]:
    """The places below which a population could be missing, the likeliest first."""
    clusters = double_steps(own.mixture) + ([1] if room_above_dimmest(own.mixture) else [])
    return own.places[clusters].tolist()


def _doubt(best: _Clusters, dimmest: list[_Clusters], with_blank: int | None) -> Message | None:
    """Why the count may be wrong, if it may. `with_blank` is the count, where it includes a blank."""
    if all(own.multiplicity[0] > 1 for own in dimmest) or max(best.multiplicity[1:-1], default=1) > 1:
        return Message("peak_count_unsure-merged")
    sizes = best.mixture.size / best.multiplicity
    if sizes.max() > _UNEVEN * sizes.min() or sizes[0] > _NEARLY_TWO * np.median(sizes[1:]):
        return Message("peak_count_unsure-sizes", run=best.run.name)
    if with_blank == _USUAL_SET - 1 == sum(best.multiplicity) and _vacancies(best):
        return Message("peak_count_unsure-vacancy", usual=_USUAL_SET)
    return None
