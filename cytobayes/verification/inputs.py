"""A result's inputs against their hashes, and its settings against the config among them."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path, PureWindowsPath
from typing import Any

from cytobayes.analysis.lots import ComparisonRecord, InstrumentComparisonRecord
from cytobayes.api.load import load
from cytobayes.errors import InputError
from cytobayes.inference.stored import Stored
from cytobayes.io.config import read_config
from cytobayes.io.input_files import InputFile
from cytobayes.io.output import sha256
from cytobayes.io.schema import Config
from cytobayes.messages import Message
from cytobayes.messages.lists import some
from cytobayes.verification.outcome import Check
from cytobayes.verification.refit import Paths, made_with

_LABELS = ("beads", "lab")  # the sections that a report prints and no refit depends on
_NOT_SETTINGS = {"inputs", "runs", "background", "led", "truth", "experiment"}


def check_input(file: InputFile, result: Path, others: Sequence[Path]) -> tuple[Check, Path | None]:
    """The check, and the file if it is intact. `others` are searched first."""
    name = file.name
    if not file.path:
        return Check("input", name, "skipped", "it was given in memory, so there is no file to check."), None
    if PureWindowsPath(name).name != PureWindowsPath(file.path).name:
        return Check("input", name, "differs", f"that is not the name in its recorded path, {file.path}."), None
    candidates = [path for path in others if path.name == name] or file.places(result)[:1]
    try:
        intact = next((path for path in candidates if sha256(path) == file.sha256), None)
    except InputError as error:
        return Check("input", name, "missing", str(error)), None
    if intact:
        moved = "" if intact == Path(file.path) else f", now at {intact}"
        return Check("input", name, "same", f"it has its recorded SHA-256{moved}."), intact
    if candidates:
        return Check("input", name, "differs", f"{candidates[0]} does not have the recorded SHA-256."), None
    return Check("input", name, "missing", str(Message("input_missing", path=file.path))), None


def _flat(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Keys such as `seed` and `beads.lot`."""
    flat: dict[str, Any] = {}
    for key in settings.keys() - _NOT_SETTINGS:
        section = settings[key]
        flat |= {f"{key}.{name}": v for name, v in section.items()} if isinstance(section, Mapping) else {key: section}
    flat.pop("assigned.table", None)  # a path, like the inputs, whose file has a check of its own
    return flat


def _stated(source: Path | None, role: str) -> dict[str, Any]:
    """What a config sets, or the labels of a saved fit."""
    if source is None:
        return {}
    if role == "result":
        return _flat({key: value for key, value in load(source).record.settings.items() if key in _LABELS})
    config = read_config(source, Config)
    whole = _flat(config.model_dump(mode="json"))
    return {key: whole[key] for key in _flat(config.model_dump(mode="json", exclude_unset=True))}


def _contradictions(
    recorded: Mapping[str, Any], stated: Mapping[str, Any], options: Sequence[str] | None
) -> Iterator[str]:
    """`options` are the keys that the call overrode. The first release did not record them."""
    flat, defaults = _flat(recorded), _flat(Config().model_dump(mode="json"))
    labels = {key for key in (*flat, *stated) if key.partition(".")[0] in _LABELS}
    if options is None:
        keys = labels & stated.keys()  # no flag of a command sets these
    else:
        keys = {key for key in labels | stated.keys() if key not in options and key.partition(".")[0] not in options}
    for key in sorted(keys):
        if flat.get(key) != (wanted := stated.get(key, defaults.get(key))):
            given = f"was given as {wanted!r}" if key in stated else "was not given"
            yield f"{key} is recorded as {flat.get(key)!r}, but {given}"


def check_settings(stored: Stored, paths: Paths) -> Iterator[Check]:
    """`paths` has each intact input. With a config changed or missing, its own check has failed already."""
    record, options = stored.record, stored.record.options
    sources = {file.lot: file for file in record.inputs if file.role in ("config", "result")}
    if any(file.path not in paths for file in sources.values()) or (options is None and not sources):
        return
    by_lot: Mapping[Any, Any] = (
        record.lot_settings
        if isinstance(record, ComparisonRecord | InstrumentComparisonRecord)
        else {None: made_with(stored)}
    )
    shared: dict[str, Any] = {}
    faults: list[str] = []
    for lot, recorded in reversed(list(by_lot.items())):
        stated = _stated(paths[sources[lot].path], sources[lot].role) if lot in sources else {}
        faults += _contradictions(recorded, stated, options)
        shared |= {key: value for key, value in stated.items() if key.partition(".")[0] in ("lab", "compare")}
    if None not in by_lot:
        faults += _contradictions({key: record.settings[key] for key in ("lab", "compare")}, shared, options)
    if faults:
        yield Check("settings", "settings", "differs", f"{some(list(dict.fromkeys(faults)), 6, separator='; ')}.")
    elif sources:
        names = some([file.name for file in sources.values()])
        yield Check("settings", "settings", "same", f"they agree with {names}.")
