"""`fit`, and the point estimate beside it."""

from collections.abc import Iterable, Mapping
from typing import Any, Unpack

from cytobayes.analysis.calibration import Calibration
from cytobayes.api import settings
from cytobayes.api.keywords import FitOptions, spelled_out
from cytobayes.api.pictures import check_picture, save_picture
from cytobayes.api.provenance import with_provenance
from cytobayes.api.sources import find_peaks, list_sources
from cytobayes.beads import PeakError
from cytobayes.errors import explained_by
from cytobayes.inference.fit import fit_peaks
from cytobayes.inference.maximum_likelihood import PointEstimate, point_estimate
from cytobayes.inference.result import Result
from cytobayes.io.config import config_warnings
from cytobayes.io.input_files import InputFile
from cytobayes.io.output import check_output
from cytobayes.io.schema import Config
from cytobayes.io.source import PathName
from cytobayes.model.peaks import PeakSet


def calibrate(
    peak_set: PeakSet, config: Config, inputs: Iterable[InputFile], command: str = "", cores: int | None = None
) -> Result:
    """The finished result for peaks that are already found."""
    fitted = fit_peaks(peak_set, settings.assumptions(config), settings.method(config, cores))
    result = with_provenance(Calibration(fitted.groups, fitted.record), config, inputs, command)
    if config.assigned:
        from cytobayes.analysis.units import assign

        return assign(result, config.assigned)
    return result


@spelled_out
def fit(
    inputs: Any,
    *,
    out: PathName | None = None,
    plot: PathName | None = None,
    force: bool = False,
    command: str = "cytobayes.fit(...) in Python",
    **options: Unpack[FitOptions],
) -> Result:
    """Calibrate one channel from bead runs.

    `inputs` is one or more FCS files, folders, event tables, data frames or arrays, with at most one TOML config.
    The other options are the keys of a config, and override it.
    `out` saves the result, `plot` a picture of the peaks, and `command` is recorded as how the result was made.

    Refused input raises `InputError`. A fit that fails its diagnostics is returned with `passed` false.
    """
    config, in_memory, configs = settings.resolve(inputs, options)
    garbled = config_warnings(configs)
    with explained_by(garbled):
        protected = [*configs, *(path for source in list_sources(config) for path in source.paths)]
        if out is not None:
            check_output(out, force, protected)
        check_picture(plot, force, protected)
        try:
            peak_set, files = find_peaks(config, in_memory, warnings=garbled)
        except PeakError as error:
            save_picture(error.peak_set, plot, force, protected)
            raise
    files += [InputFile.of(path, "config") for path in configs]
    try:
        with explained_by(peak_set.warnings):
            result = calibrate(peak_set, config, files, command)
        result, peak_set = result.recording(options=settings.overridden(options)), result.peak_set
    finally:
        save_picture(peak_set, plot, force, protected)
    if out is not None:
        result.save(out, force)
    return result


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
