"""`events` and `bead_events`."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, get_args

import pandas as pd

from cytobayes.analysis.events import writers
from cytobayes.analysis.events.all_channels import measure_channels
from cytobayes.analysis.events.many_samples import ManySamples, Written, output_names
from cytobayes.analysis.events.measured import Prior, measure
from cytobayes.analysis.events.own_beads import own_beads
from cytobayes.analysis.events.writers import AnyEvents
from cytobayes.analysis.instrument.result import Instrument
from cytobayes.analysis.panel.events import PanelEvents, unmix
from cytobayes.analysis.panel.result import Panel
from cytobayes.api.load import calibration, opened
from cytobayes.api.pictures import check_picture
from cytobayes.api.samples import fcs_file, in_any_channel, in_one_channel, in_panel, is_path, name_of
from cytobayes.errors import InputError, explained_by
from cytobayes.inference.result import Result
from cytobayes.inference.stored import Stored
from cytobayes.io.output import atomic, check_output, make_folder, sha256
from cytobayes.io.source import PathName
from cytobayes.model.sameness import matching_channels
from cytobayes.progress import step, watch_progress
from cytobayes.version import __version__

Format = Literal["csv", "nc", "fcs"]


def _gain(gain: Any) -> float | None:
    try:
        if gain is None or 1e-12 < float(gain) < 1e12:
            return gain and float(gain)
    except (TypeError, ValueError):
        pass
    raise InputError.of("bad_gain", "gain", gain=gain)


@dataclass(frozen=True)
class _Job:
    """What is the same for every sample."""

    fitted: Result | Instrument | Panel
    prior: Prior
    gain: float | None
    channel: str | None  # of the sample
    data_set: int | None
    force: bool
    plot: PathName | None = None
    pair: Sequence[str] = ()  # the dyes of the plot

    def run(self, sample: Any, out: PathName | None, others: Sequence[Path] = ()) -> AnyEvents:
        """`others` are further files that `out` must not replace."""
        fitted, file = self.fitted, fcs_file(sample, self.data_set)
        inputs = [*fitted.protected(out), *others, *([Path(sample)] if is_path(sample) else [])]
        if out is not None:
            writers.check_format(out, is_fcs=file is not None)
            check_output(out, self.force, inputs)
        check_picture(self.plot, self.force, inputs)
        measured: AnyEvents
        if isinstance(fitted, Panel):
            with explained_by(file.warnings if file else ()):
                measured = unmix(fitted, in_panel(sample, file, fitted))
        elif isinstance(fitted, Instrument):
            with explained_by(file.warnings if file else ()):
                measured = measure_channels(fitted, in_any_channel(sample, file), name_of(sample), self.prior)
        else:
            given = in_one_channel(sample, file, self.channel, fitted.record.channel)
            with step("Working out the posteriors"), explained_by(given.source.warnings):
                measured = measure(fitted, given, self.gain, self.prior)
        if out is not None:
            given = measured.sample
            provenance = {
                "cytobayes": __version__,
                "calibration": fitted.path and {"name": fitted.path.name, "checksum": fitted.record.checksum},
                "sample": Path(given.name).name,
                "sample_sha256": given.path and sha256(given.path),
                "sample_data_set": self.data_set or 1,
            }
            with step(f"Writing {len(measured):,} events"), atomic(out, self.force, inputs) as temporary:
                writers.write(measured, given, temporary, provenance)
        if self.plot is not None and isinstance(measured, PanelEvents):
            from cytobayes.reporting.plots.dyes import draw_two_dyes
            from cytobayes.reporting.plots.style import styled

            with atomic(self.plot, self.force, inputs) as temporary, styled():
                draw_two_dyes(measured, *self.pair).savefig(temporary, dpi=160)
        return measured

    def _written(self, sample: Path, out: Path, others: Sequence[Path]) -> Written:
        """Only the summary outlives this call, so memory does not grow with the number of samples."""
        with watch_progress(lambda _: None):  # the samples are counted, not the steps of each
            measured = self.run(sample, out, others)
        return Written(out, measured.summary(), measured.warnings)

    def run_all(self, given: Sequence[PathName], folder: Path, ending: str) -> ManySamples:
        once: dict[str, Path] = {}
        for sample in given:
            once.setdefault(os.path.realpath(sample), Path(sample))
        samples, written, refused = list(once.values()), {}, {}
        make_folder(folder)
        with step("Working through the samples", len(samples)) as advance:
            for sample, name in zip(samples, output_names(samples), strict=True):
                try:
                    written[str(sample)] = self._written(sample, folder / f"{name}.{ending}", samples)
                except InputError as error:
                    error.__context__ = None  # its frames would keep the sample's events alive
                    refused[str(sample)] = error.with_traceback(None)
                advance()
        return ManySamples(written, refused, isinstance(self.fitted, Instrument) or self.fitted.passed)


def _pair(panel: Panel, given: Sequence[str] | None) -> Sequence[str]:
    """The two dyes of a picture, across and up."""
    if len(panel.dyes) < 2:
        raise InputError.of("no_such_pair-one_dye", panel.source)
    if given is None:
        return panel.costliest[0].source, panel.costliest[0].into
    places = [matching_channels(str(name), panel.dyes) for name in ([given] if isinstance(given, str) else given)]
    if list(map(len, places)) != [1, 1] or places[0] == places[1]:
        raise InputError.of("no_such_pair", panel.source, given=given, dyes=panel.dyes)
    return [panel.dyes[place] for (place,) in places]


def _is_folder(out: PathName) -> bool:
    return Path(out).is_dir() or not Path(out).suffix or os.fspath(out).endswith(("/", os.sep))


def events(
    result: Stored | PathName,
    sample: Any,
    *,
    out: PathName | None = None,
    prior: Prior = "flat",
    gain: float | None = None,
    channel: str | None = None,
    data_set: int | None = None,
    force: bool = False,
    format: Format | None = None,
    plot: PathName | None = None,
    pair: Sequence[str] | None = None,
) -> Any:
    """The posterior of each event's brightness, in the unit of a calibration.

    `sample` is an FCS file, an event table, a data frame or an array of signals. Its gain comes from its detector
    setting or its gain column, unless `gain` states it. The "flat" `prior` takes each event alone; the "empirical" one
    shrinks it by the sample's own distribution. `data_set` chooses among those of an FCS file, from 1. `out` writes a
    .csv, .nc or .fcs file.

    The answer has `table`, `distribution`, `conservative`, `warnings` and `summary()`. An instrument's result gives
    every channel, unless `channel` picks one. The table's columns are then named as "FITC-A:net_mean" is, and the
    answer has `channels` and `left_out` in place of `distribution`.

    A panel gives the amount of each dye, in columns such as "FITC:mean", and one "flag". `plot` then draws the `pair`
    of dyes against each other, by default the two that spread most.

    If `out` is a folder, `sample` may be a list of files, and each is written there in the `format`, by default "csv".
    One that is refused raises nothing. The answer then has `outputs`, `refused`, `warnings` and `summary()`.
    """
    if prior not in get_args(Prior):
        raise InputError.of("no_such_prior", "prior", prior=prior)
    if format not in (None, *get_args(Format)):
        raise InputError.of("events_format-unknown", "format", format=format)
    listed = isinstance(sample, list | tuple) and len(sample) > 0 and all(map(is_path, sample))
    samples, to_folder = list(sample) if listed else [sample], out is not None and _is_folder(out)
    if to_folder and not is_path(samples[0]):
        raise InputError.of("events_folder-in_memory", str(out))
    if len(samples) > 1 and not to_folder:
        raise InputError.of("events_folder", out or "the samples", count=len(samples))
    if format and out is not None and not to_folder and Path(out).suffix.lower() != f".{format}":
        raise InputError.of("events_format-other", out, format=format)
    fitted, gain = opened(result), _gain(gain)
    if plot is not None and to_folder:
        raise InputError.of("panel_option-plot_of_many", plot)
    if isinstance(fitted, Panel):
        unsuited = {"no_channel-panel": channel, "panel_option-gain": gain, "panel_option-prior": prior != "flat"}
        for key in filter(unsuited.get, unsuited):
            raise InputError.of(key, fitted.source)
        pair = _pair(fitted, pair) if plot is not None else ()
    elif plot is not None or pair is not None:
        raise InputError.of("panel_option-plot", fitted.source)
    elif not isinstance(fitted, Instrument):
        fitted = calibration(fitted)
    elif channel is not None:
        fitted, channel = fitted[channel], None
    elif gain is not None:
        raise InputError.of("gain_of_several", fitted.source, channels=list(fitted))
    job = _Job(fitted, prior, gain, channel, data_set, force, plot, pair or ())
    if out is not None and to_folder:
        return job.run_all(samples, Path(out), format or "csv")
    return job.run(samples[0], out)


def bead_events(result: Stored | PathName, *, channel: str | None = None) -> pd.DataFrame:
    """The posterior of each bead that the fit used, with its own population as the prior.

    A row gives the bead's `run`, `file`, `row` (from 0) and `population`, and then the figures of `events`. Of an
    instrument's result, `channel` names the one to use.
    """
    return own_beads(calibration(result, channel))
