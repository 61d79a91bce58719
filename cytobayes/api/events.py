"""`events` and `bead_events`."""

import os
from pathlib import Path
from typing import Any, get_args

import pandas as pd

from cytobayes.analysis.events.measured import Events, Prior, measure
from cytobayes.analysis.events.own_beads import own_beads
from cytobayes.analysis.events.sample import Sample, fcs_sample
from cytobayes.api.load import calibration
from cytobayes.api.sources import check_no_data_set
from cytobayes.errors import InputError, explained_by
from cytobayes.inference.result import Result
from cytobayes.io.fcs import read_fcs
from cytobayes.io.output import atomic, check_output, sha256
from cytobayes.io.results import is_result
from cytobayes.io.source import PathName
from cytobayes.io.tables import is_table, read_table, table_from
from cytobayes.progress import step
from cytobayes.version import __version__


def _table(sample: Any, names: list[str]) -> Sample:
    """By the first of these column names that it has."""
    read = read_table if isinstance(sample, str | os.PathLike) else table_from
    errors = []
    for name in dict.fromkeys(names):
        try:
            return Sample(read(sample, name))
        except InputError as error:
            errors.append(error)
    # A fault in a column that was found says more than the want of another.
    raise next((error for error in errors if error.code not in ("no_column", "no_header")), errors[0])


def _sample(sample: Any, channel: str | None, calibrated: str, data_set: int | None) -> Sample:
    if isinstance(sample, str | os.PathLike):
        if Path(sample).is_dir():
            raise InputError.of("sample_is_folder", sample)
        if is_result(sample):
            raise InputError.of("sample_is_result", sample)
        if not is_table(sample):
            file = read_fcs(sample, data_set)
            with explained_by(file.warnings):
                return fcs_sample(file, channel or calibrated)
    check_no_data_set(sample if isinstance(sample, str | os.PathLike) else "the sample", data_set)
    return _table(sample, [channel] if channel else [calibrated, "signal", f"Comp-{calibrated}"])


def _gain(gain: Any) -> float | None:
    try:
        if gain is None or 1e-12 < float(gain) < 1e12:
            return gain and float(gain)
    except (TypeError, ValueError):
        pass
    raise InputError.of("bad_gain", "gain", gain=gain)


def events(
    result: Result | PathName,
    sample: Any,
    *,
    out: PathName | None = None,
    prior: Prior = "flat",
    gain: float | None = None,
    channel: str | None = None,
    data_set: int | None = None,
    force: bool = False,
) -> Events:
    """The posterior of each event's brightness, in the unit of a calibration.

    `sample` is an FCS file, an event table, a data frame or an array of signals. Its gain comes from its detector
    setting or its gain column, unless `gain` states it. The "flat" `prior` takes each event alone; the "empirical" one
    shrinks it by the sample's own distribution. `data_set` chooses among those of an FCS file, from 1. `out` writes a
    .csv, .nc or .fcs file.

    The answer has `table`, `distribution`, `conservative`, `warnings` and `summary()`.
    """
    if prior not in get_args(Prior):
        raise InputError.of("no_such_prior", "prior", prior=prior)
    fitted, gain = calibration(result), _gain(gain)
    given = _sample(sample, channel, fitted.record.channel, data_set)
    inputs = [*fitted.protected(out), *filter(None, [given.path])]
    if out is not None:
        from cytobayes.analysis.events import writers

        writers.check_format(out, given)
        check_output(out, force, inputs)
    with step("Working out the posteriors"), explained_by(given.source.warnings):
        measured = measure(fitted, given, gain, prior)
    if out is not None:
        provenance = {
            "cytobayes": __version__,
            "calibration": fitted.path and {"name": fitted.path.name, "checksum": fitted.record.checksum},
            "sample": Path(given.name).name,
            "sample_sha256": given.path and sha256(given.path),
            "sample_data_set": data_set or 1,
        }
        with step(f"Writing {len(measured):,} events"), atomic(out, force, inputs) as temporary:
            writers.write(measured, given, temporary, provenance)
    return measured


def bead_events(result: Result | PathName) -> pd.DataFrame:
    """The posterior of each bead that the fit used, with its own population as the prior.

    A row gives the bead's `run`, `file`, `row` (from 0) and `population`, and then the figures of `events`.
    """
    return own_beads(calibration(result))
