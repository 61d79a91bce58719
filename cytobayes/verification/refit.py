"""Making a result again from its record."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from cytobayes.analysis.instrument.result import Instrument
from cytobayes.analysis.lots import Comparison, InstrumentComparison
from cytobayes.analysis.panel.result import Panel
from cytobayes.api.assigned import with_values
from cytobayes.api.calibrate import calibrate
from cytobayes.api.compare import compare_given
from cytobayes.api.given_lots import GivenLot
from cytobayes.api.instrument import fit_instrument
from cytobayes.api.load import load
from cytobayes.api.panel import panel_from
from cytobayes.api.sources import ROLE_KEYS, find_peaks, run_names
from cytobayes.inference.engines import ENGINES, EngineError
from cytobayes.inference.fit import as_found
from cytobayes.inference.record import SampledRecord
from cytobayes.inference.result import Result
from cytobayes.inference.stored import Stored
from cytobayes.io.config import config_warnings, validate
from cytobayes.io.input_files import InputFile
from cytobayes.io.schema import Config

Paths = Mapping[str | None, Path]  # where each intact input is now, by its recorded path


def _engine(recorded: str) -> str:
    """The engine that made it, which repeats its draws; or any, where that one is not installed."""
    try:
        return next((engine.name for engine in ENGINES if engine.name == recorded and engine.version()), "auto")
    except EngineError:
        return "auto"


def _given(settings: Mapping[str, Any], inputs: list[InputFile], paths: Paths, label: str) -> GivenLot:
    """From the recorded files alone, since a folder may have gained others, and under the names that they had."""
    joined = {file for run in settings["runs"] for file in run["files"]}
    loose = [file for file in inputs if file.path and file.path not in joined and file.role in ROLE_KEYS]
    moved = {key: [paths[file.path] for file in loose if file.role == role] for role, key in ROLE_KEYS.items()}
    runs = [{**run, "files": [paths[file] for file in run["files"]]} for run in settings["runs"]]
    others = {file.role: paths[file.path] for file in inputs if file.path in paths}
    if "assigned" in others and "table" in (settings["assigned"] or {}):
        settings = {**settings, "assigned": {**settings["assigned"], "table": others["assigned"], "columns": None}}
    saved = load(others["result"]) if "result" in others else None
    return GivenLot(
        label,
        validate({**settings, **moved, "runs": runs}, Config, "the recorded settings"),
        configs=[others["config"]] if "config" in others else [],
        result=saved if isinstance(saved, Result) else None,
        instrument=saved if isinstance(saved, Instrument) else None,
        names={paths[path]: name for path, name in run_names([str(file.path) for file in loose]).items()},
    )


def made_with(stored: Stored) -> Mapping[str, Any]:
    """The settings of the call that made it, which for one channel of an instrument are those of the whole."""
    return (isinstance(stored, Result) and stored.record.instrument_settings) or stored.record.settings


def _rebuilt(panel: Panel, paths: Paths) -> Panel:
    record = panel.record
    controls = [paths[file.path] for file in record.inputs if file.role == "control"]
    others = {file.role: paths[file.path] for file in record.inputs if file.path in paths}
    config = validate(record.settings, Config, "the recorded settings")
    again = panel_from(
        dict(zip(record.dyes, controls, strict=True)), others.get("unstained"), others.get("calibration"), config
    )
    garbled = config_warnings([others["config"]] if "config" in others else [])
    return again.recording(warnings=(*garbled, *again.warnings))


def refit(stored: Stored, paths: Paths, from_peaks: bool, attempt: int = 0) -> Stored:
    """With `from_peaks`, the fit starts from the peaks that the result records. A later `attempt` has another seed."""
    if isinstance(stored, Panel):
        return _rebuilt(stored, paths)
    assert isinstance(stored.record, SampledRecord)
    seed = (stored.record.config.seed + 1000 * attempt) % 2**63
    settings = {**made_with(stored), "engine": _engine(stored.record.engine), "seed": seed}
    inputs = list(stored.record.inputs)
    if isinstance(stored, Comparison | InstrumentComparison):
        lots, one = [], stored if isinstance(stored, Comparison) else next(iter(stored.channels.values()))
        for name, lot in one.record.lots.items():
            given = _given(stored.record.lot_settings[name], [x for x in inputs if x.lot == name], paths, lot.label)
            lots.append(replace(given, peak_set=one.record.peak_sets[name] if from_peaks else None))
        return compare_given(lots, validate(settings, Config, "the recorded settings"), stored.record.command)
    given = _given(settings, inputs, paths, stored.source)
    if isinstance(stored, Instrument) or (isinstance(stored, Result) and stored.record.instrument_settings):
        again = fit_instrument(given.config, names=given.names, warnings=config_warnings(given.configs))
        return again if isinstance(stored, Instrument) else again[stored.record.channel]
    if from_peaks and isinstance(stored, Result):
        config = with_values(given.config, [stored.peak_set])[0]
        return calibrate(as_found(stored.peak_set), config.model_copy(update={"subsample": None}), inputs)
    peak_set = find_peaks(given.config, names=given.names, warnings=config_warnings(given.configs))[0]
    return calibrate(peak_set, with_values(given.config, [peak_set])[0], inputs)
