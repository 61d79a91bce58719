"""`fit`, and the point estimate beside it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from cytobayes.api import settings
from cytobayes.api.pictures import check_picture, save_picture
from cytobayes.api.provenance import describe_configs, provenance
from cytobayes.api.sources import find_peaks, list_sources
from cytobayes.beads import PeakError
from cytobayes.errors import explained_by
from cytobayes.inference.fit import fit_peaks
from cytobayes.inference.maximum_likelihood import PointEstimate, point_estimate
from cytobayes.inference.result import Result
from cytobayes.io.config import config_warnings
from cytobayes.io.output import check_output
from cytobayes.io.schema import Config
from cytobayes.io.source import PathName
from cytobayes.model.peaks import PeakSet


def calibrate(
    peak_set: PeakSet, config: Config, inputs: Sequence[Mapping[str, Any]], command: str = "", cores: int | None = None
) -> Result:
    """The finished result for peaks that are already found."""
    result = fit_peaks(peak_set, settings.assumptions(config), settings.method(config, cores))
    result = replace(result, record={**result.record, **provenance(config, inputs, result.record["versions"], command)})
    if config.assigned:
        from cytobayes.analysis.units import assign

        return assign(result, config.assigned)
    return result


def fit(
    inputs: Any,
    *,
    out: PathName | None = None,
    plot: PathName | None = None,
    force: bool = False,
    command: str = "cytobayes.fit(...) in Python",
    **options: Any,
) -> Result:
    """Calibrate one channel from bead runs.

    `inputs` is one or more FCS files, folders, event tables, data frames or arrays, with at most one TOML config.
    `options` are the keys of a config, and override it: `channel`, `peaks`, `gains`, `blank`, `background`, `led`,
    `assigned`, `unit`, `model`, `engine`, `baseline`, `labelling`, `strict`, `seed`, `priors`, `outside` and the rest.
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
            found, described = find_peaks(config, in_memory)
        except PeakError as error:
            save_picture(error.peak_set, plot, force, protected)
            raise
    try:
        found = replace(found, warnings=(*garbled, *found.warnings))
        result = calibrate(found, config, [*described, *describe_configs(configs)], command)
        result = replace(result, record={**result.record, "options": settings.overridden(options)})
        found = result.peak_set
    finally:
        save_picture(found, plot, force, protected)
    if out is not None:
        result.save(out, force)
    return result


def maximum_likelihood(inputs: Any, *, weights: Mapping[int, float] | None = None, **options: Any) -> PointEstimate:
    """The paper's point estimate, with no prior and no discrepancy terms. Inputs and options are those of `fit`.

    `weights` multiplies the log likelihood of the populations that it names, as the paper does to stress dim ones.
    """
    config, in_memory, _ = settings.resolve(inputs, {**options, "strict": True})
    return point_estimate(find_peaks(config, in_memory)[0], settings.assumptions(config), weights or {})
