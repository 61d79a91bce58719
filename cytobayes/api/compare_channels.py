"""`compare` for several channels: each lot is gated once, and the channels are compared on all cores."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from threadpoolctl import threadpool_limits

from cytobayes.analysis.lots import Comparison, InstrumentComparison, Lot, compare_lots
from cytobayes.analysis.lots.across_channels import gather
from cytobayes.api import settings
from cytobayes.api.assigned import check_counted
from cytobayes.api.executors import side_by_side
from cytobayes.api.given_lots import GivenLot, recorded
from cytobayes.api.instrument import detector_peaks
from cytobayes.errors import InputError, explained_by
from cytobayes.io.config import config_warnings
from cytobayes.io.input_files import InputFile
from cytobayes.io.schema import Config
from cytobayes.messages import Message
from cytobayes.model.lots_pairing import LOTS
from cytobayes.model.peaks import PeakSet
from cytobayes.model.sameness import matching_channels
from cytobayes.progress import step


@dataclass(frozen=True)
class _Found:
    """One lot's peaks in each channel, and why its other channels have none."""

    peak_sets: Mapping[str, PeakSet]
    left_out: Mapping[str, str]
    inputs: Sequence[InputFile]

    def own_name(self, channel: str) -> str | None:
        names = [*self.peak_sets, *self.left_out]
        places = matching_channels(channel, names)
        return names[places[0]] if len(places) == 1 else None


def _find(given: GivenLot) -> _Found:
    if (saved := given.instrument) is None:
        with explained_by(garbled := config_warnings(given.configs)):
            peaks = detector_peaks(given.config, given.names, garbled)
        return _Found(peaks.peak_sets, peaks.left_out, [*peaks.inputs, *given.other_inputs()])
    found = _Found({name: fit.peak_set for name, fit in saved.channels.items()}, saved.left_out, given.other_inputs())
    if not (wanted := given.config.channels):
        return found
    for name in (name for name in wanted if found.own_name(name) is None):
        raise InputError.of("no_channel", given.label, name=name, channels=", ".join(saved))
    names = list(filter(None, map(found.own_name, wanted)))
    return _Found(
        {name: found.peak_sets[name] for name in names if name in found.peak_sets},
        {name: found.left_out[name] for name in names if name in found.left_out},
        found.inputs,
    )


def _paired(found: Sequence[_Found]) -> tuple[dict[str, list[str]], dict[str, str]]:
    """Each lot's name for the channels in which both have peaks, and the reason for every other channel."""
    listed = [[*lot.peak_sets, *lot.left_out] for lot in found]
    pairs, left_out = {}, {}
    for channel in [*listed[0], *(name for name in listed[1] if found[0].own_name(name) is None)]:
        names = [lot.own_name(channel) for lot in found]
        reasons = {
            role: lot.left_out[name] if name else str(Message("channel_absent-lot"))
            for role, lot, name in zip(LOTS, found, names, strict=True)
            if name not in lot.peak_sets
        }
        if not reasons:
            pairs[channel] = list(filter(None, names))
        elif len(reasons) > len(set(reasons.values())):
            left_out[channel] = reasons[LOTS[0]]
        else:
            left_out[channel] = "; ".join(str(Message("reason_in_lot", lot=x, reason=r)) for x, r in reasons.items())
    return pairs, left_out


def _compare_channel(task: tuple[Lot, Lot, Config]) -> Comparison | InputError:
    """On one core, wherever it runs, so that the draws do not depend on how many there are."""
    reference, candidate, config = task
    try:
        with threadpool_limits(1):
            return compare_lots(reference, candidate, config.compare, settings.method(config, cores=1))
    except InputError as error:
        return error


def compare_channels(given: Sequence[GivenLot], config: Config, command: str) -> InstrumentComparison:
    for lot in given:
        if lot.instrument is None or lot is given[0]:
            settings.check_for_several(lot.config)
    with side_by_side(_compare_channel) as share_out:
        found = [_find(lot) for lot in given]
        pairs, left_out = _paired(found)
        if not pairs:
            reasons = [f"{channel}: {reason}" for channel, reason in left_out.items()]
            raise InputError.of("no_common_channel", " and ".join(lot.label for lot in given), reasons=reasons)
        peak_sets = [found[0].peak_sets[names[0]] for names in pairs.values()]
        reference, table, notices = given[0].with_values(peak_sets)
        whole, inputs = (reference, given[1]), [[*found[0].inputs, *table], found[1].inputs]
        narrowed = {
            channel: [lot.alone(name) for lot, name in zip(whole, names, strict=True)]
            for channel, names in pairs.items()
        }
        tasks = [
            (old.lot(found[0].peak_sets[names[0]]), new.lot(found[1].peak_sets[names[1]]), config)
            for (old, new), names in zip(narrowed.values(), pairs.values(), strict=True)
        ]
        with step("Comparing the channels", len(tasks)) as advance:
            outcomes = dict(zip(pairs, share_out(tasks, advance), strict=True))
    refusals = {channel: error for channel, error in outcomes.items() if isinstance(error, InputError)}
    check_counted(reference.config, outcomes.keys() - refusals.keys(), refusals)
    if len(refusals) == len(outcomes):
        raise next(iter(refusals.values()))
    comparisons = {
        channel: recorded(one, narrowed[channel], ((), ()), settings.for_channel(config, channel), "")
        for channel, one in outcomes.items()
        if isinstance(one, Comparison)
    }
    left_out |= {channel: error.cause for channel, error in refusals.items()}
    return recorded(gather(comparisons, left_out, notices), whole, inputs, config, command)
