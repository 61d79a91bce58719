"""`fit`, and the point estimate beside it."""

from collections.abc import Mapping
from typing import Any, Unpack, overload

from cytobayes.api import settings
from cytobayes.api.assigned import with_values
from cytobayes.api.calibrate import calibrate
from cytobayes.api.keywords import CommonOptions, FitOptions, spelled_out
from cytobayes.api.pictures import check_picture, save_picture
from cytobayes.api.sources import find_peaks, list_sources, wants_several
from cytobayes.beads import PeakError
from cytobayes.errors import explained_by
from cytobayes.inference.maximum_likelihood import PointEstimate, point_estimate
from cytobayes.inference.result import Result
from cytobayes.inference.stored import Stored
from cytobayes.io.config import config_warnings
from cytobayes.io.input_files import InputFile
from cytobayes.io.output import check_output
from cytobayes.io.source import PathName


@overload
def fit(
    inputs: Any,
    *,
    channel: str,
    out: PathName | None = ...,
    plot: PathName | None = ...,
    force: bool = ...,
    command: str = ...,
    **options: Unpack[CommonOptions],
) -> Result: ...


@overload
def fit(
    inputs: Any,
    *,
    out: PathName | None = ...,
    plot: PathName | None = ...,
    force: bool = ...,
    command: str = ...,
    **options: Unpack[FitOptions],
) -> Any: ...


@spelled_out
def fit(
    inputs: Any,
    *,
    out: PathName | None = None,
    plot: PathName | None = None,
    force: bool = False,
    command: str = "cytobayes.fit(...) in Python",
    **options: Unpack[FitOptions],
) -> Any:
    """Calibrate from bead runs: one `channel`, which gives a `Result`, or several, which give an `Instrument`.

    FCS files with neither `channel` nor `channels` are fitted in every detector that shows peaks.

    `inputs` is one or more FCS files, folders, event tables, data frames or arrays, with at most one TOML config.
    The other options are the keys of a config, and override it.
    `out` saves the result, `plot` a picture of the peaks, and `command` is recorded as how the result was made.

    Refused input raises `InputError`. A fit that fails its diagnostics is returned with `passed` false.
    """
    config, in_memory, configs = settings.resolve(inputs, options)
    garbled = config_warnings(configs)
    with explained_by(garbled):
        protected = [*configs, *config.tables, *(path for source in list_sources(config) for path in source.paths)]
        if out is not None:
            check_output(out, force, protected)
        check_picture(plot, force, protected)
        others, result = [InputFile.of(path, "config") for path in configs], None
        try:
            if wants_several(config, in_memory):
                from cytobayes.api.instrument import fit_instrument

                result = fit_instrument(config, warnings=garbled, others=others, command=command)
                peak_set = max((one.peak_set for one in result.record.channels.values()), key=lambda x: len(x.used))
            else:
                peak_set, files = find_peaks(config, in_memory, warnings=garbled)
                config, table, _ = with_values(config, [peak_set])
                files += table
        except PeakError as error:
            save_picture(error.peak_set, plot, force, protected)
            raise
    finished: Stored
    try:
        with explained_by(peak_set.warnings):
            finished = calibrate(peak_set, config, [*files, *others], command) if result is None else result
        peak_set = finished.peak_set if isinstance(finished, Result) else peak_set
    finally:
        save_picture(peak_set, plot, force, protected)
    finished = finished.recording(options=settings.overridden(options))
    if out is not None:
        finished.save(out, force)
    return finished


@spelled_out
def maximum_likelihood(
    inputs: Any, *, weights: Mapping[int, float] | None = None, **options: Unpack[FitOptions]
) -> PointEstimate:
    """The paper's point estimate, with no prior and no discrepancy terms. Inputs and options are those of `fit`.

    `weights` multiplies the log likelihood of the populations that it names, as the paper does to stress dim ones.
    """
    config, in_memory, _ = settings.resolve(inputs, {**options, "strict": True})
    peak_set = find_peaks(config, in_memory)[0]
    with explained_by(peak_set.warnings):
        return point_estimate(peak_set, settings.assumptions(config), weights or {})
