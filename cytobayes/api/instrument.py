"""`fit` for several detectors: the files are gated once, and the channels are fitted on all cores."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from threadpoolctl import threadpool_limits

from cytobayes import beads
from cytobayes.analysis.calibration import Calibration
from cytobayes.analysis.instrument.result import Instrument, compact, gather
from cytobayes.analysis.instrument.sharing import find_sharing, gains_of, with_volume_limit
from cytobayes.api import settings
from cytobayes.api.assigned import check_counted, with_values
from cytobayes.api.calibrate import calibrate, compile_in_turn
from cytobayes.api.executors import side_by_side
from cytobayes.api.provenance import with_provenance
from cytobayes.api.sources import checked_sources, collect, prepare
from cytobayes.beads.detectors import detector_channels
from cytobayes.errors import InputError, Notice, explained_by
from cytobayes.io.input_files import InputFile
from cytobayes.io.schema import Config
from cytobayes.io.tables import is_table
from cytobayes.messages import Message
from cytobayes.model.moments import LABEL_POWER
from cytobayes.model.peaks import PeakSet
from cytobayes.model.runs import FEWEST_POPULATIONS
from cytobayes.progress import step


@dataclass(frozen=True)
class DetectorPeaks:
    """The gated runs, and the peaks of each channel that has enough."""

    runs: tuple[beads.GatedRun, ...]
    inputs: tuple[InputFile, ...]
    peak_sets: Mapping[str, PeakSet]
    left_out: Mapping[str, str]  # by channel, the reason


def _chosen(runs: Sequence[beads.GatedRun], config: Config) -> tuple[list[str], dict[str, str]]:
    """The channels to fit, and the detectors that show too few peaks. A channel that was asked for must exist."""
    if config.channels:
        file = next(run for run in runs if run.kind == "beads").files[0]
        with explained_by(file.warnings):
            return list(dict.fromkeys(file.find(name).name for name in config.channels)), {}
    counts, reason = detector_channels(runs), str(Message("detector_left_out", fewest=FEWEST_POPULATIONS))
    dim = [name for name, count in counts.items() if count < FEWEST_POPULATIONS]
    if len(dim) == len(counts):  # the best channel's own refusal says why
        return [max(counts, key=lambda name: counts[name], default="")], {}
    return [name for name in counts if name not in dim], dict.fromkeys(dim, reason)


def detector_peaks(
    config: Config, names: Mapping[Path, str] | None = None, warnings: Sequence[Notice] = ()
) -> DetectorPeaks:
    """As `find_peaks`, for each channel. If none has enough peaks, the first one's refusal is raised."""
    sources, inputs = checked_sources(config, names=names)
    for path in (path for source in sources for path in source.paths if is_table(path)):
        raise InputError.of("channels_of_table", path)
    peak_sets, refusals = {}, {}
    with step("Finding the bead peaks"):
        runs = tuple(prepare(source, config) for source in sources)
        channels, left_out = _chosen(runs, config)
        for channel in channels:
            try:
                found = collect(runs, config.model_copy(update={"channel": channel}))
                peak_sets[channel] = replace(found, warnings=(*warnings, *found.warnings))
            except InputError as error:
                refusals[channel] = error
    if not peak_sets:
        raise next(iter(refusals.values()))
    left_out |= {channel: error.cause for channel, error in refusals.items()}
    return DetectorPeaks(runs, tuple(inputs), peak_sets, left_out)


def _fit_channel(task: tuple[PeakSet, Config]) -> Calibration | InputError:
    """On one core, wherever it runs, so that the draws do not depend on how many there are."""
    peak_set, config = task
    try:
        with threadpool_limits(1), explained_by(peak_set.warnings):
            compile_in_turn(peak_set, config)
            return compact(calibrate(peak_set, config, (), cores=1))
    except InputError as error:
        return error


def fit_instrument(
    config: Config,
    *,
    names: Mapping[Path, str] | None = None,
    warnings: Sequence[Notice] = (),
    others: Sequence[InputFile] = (),
    command: str = "",
    cores: int | None = None,
) -> Instrument:
    """`others` are the inputs that hold no events, such as a config."""
    settings.check_for_several(config)
    with side_by_side(_fit_channel, cores) as share_out:
        found = detector_peaks(config, names, warnings)
        config, table, unmatched = with_values(config, list(found.peak_sets.values()))
        tasks = [(peak_set, settings.for_channel(config, channel)) for channel, peak_set in found.peak_sets.items()]
        with step("Fitting the detectors", len(tasks)) as advance:
            outcomes = dict(zip(found.peak_sets, share_out(tasks, advance), strict=True))
    fits = {channel: fit for channel, fit in outcomes.items() if isinstance(fit, Calibration)}
    refusals = {channel: error for channel, error in outcomes.items() if isinstance(error, InputError)}
    check_counted(config, fits, refusals)
    if not fits:
        raise next(iter(refusals.values()))
    left_out = {**found.left_out, **{channel: error.cause for channel, error in refusals.items()}}
    peak_sets = {channel: found.peak_sets[channel] for channel in fits}
    with threadpool_limits(1):
        shared = find_sharing(
            found.runs, peak_sets, gains_of(fits), power=LABEL_POWER[config.labelling], seed=config.seed
        )
    fits = {channel: with_volume_limit(fit, shared) for channel, fit in fits.items()}
    return with_provenance(gather(fits, left_out, shared, unmatched), config, (*found.inputs, *table, *others), command)
