"""Making a result again from its record."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from cytobayes.api.fit import calibrate
from cytobayes.api.sources import find_peaks, run_names
from cytobayes.inference.engines import ENGINES, EngineError
from cytobayes.inference.fit import as_found
from cytobayes.inference.result import Result
from cytobayes.inference.stored import Stored
from cytobayes.io.config import config_warnings, validate
from cytobayes.io.schema import Config


def _engine(recorded: str) -> str:
    """The engine that made it, which repeats its draws; or any, where that one is not installed."""
    try:
        return next((engine.name for engine in ENGINES if engine.name == recorded and engine.version()), "auto")
    except EngineError:
        return "auto"


def _fit_again(result: Result, settings: dict[str, Any], paths: Mapping[str, Path], from_peaks: bool) -> Result:
    """From the recorded files alone, since a folder may have gained others."""
    inputs = result.record["inputs"]
    joined = {file for run in settings["runs"] for file in run["files"]}
    loose = [entry for entry in inputs if entry["path"] and entry["path"] not in joined and entry["role"] != "config"]
    for key, role in (("inputs", "beads"), ("background", "background"), ("led", "led")):
        settings[key] = [paths[entry["path"]] for entry in loose if entry["role"] == role]
    settings["runs"] = [{**run, "files": [paths[file] for file in run["files"]]} for run in settings["runs"]]
    config = validate(settings, Config, "the recorded settings")
    if from_peaks:
        return calibrate(as_found(result.peak_set), config.model_copy(update={"subsample": None}), inputs)
    names = {paths[path]: name for path, name in run_names([entry["path"] for entry in loose]).items()}
    found = find_peaks(config, names=names)[0]
    configs = [paths[entry["path"]] for entry in inputs if entry["role"] == "config" and entry["path"] in paths]
    return calibrate(replace(found, warnings=(*config_warnings(configs), *found.warnings)), config, inputs)


def refit(stored: Stored, paths: Mapping[str, Path], from_peaks: bool, attempt: int = 0) -> Stored:
    """`paths` says where each input is now. A later `attempt` has another seed.

    With `from_peaks`, the fit starts from the peaks that the result records, and not from the files.
    """
    settings = dict(stored.record["settings"])
    settings |= {"engine": _engine(stored.record["engine"]), "seed": (settings["seed"] + 1000 * attempt) % 2**63}
    if isinstance(stored, Result):
        return _fit_again(stored, settings, paths, from_peaks)
    from cytobayes.api.compare import recompute

    return recompute(stored, validate(settings, Config, "the recorded settings"), paths, from_peaks)
