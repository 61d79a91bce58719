"""`compare`, and making a comparison again from its record."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from cytobayes.analysis.lots import Comparison, Lot, compare_lots
from cytobayes.api import settings
from cytobayes.api.load import calibration
from cytobayes.api.pictures import check_picture
from cytobayes.api.provenance import describe_configs, provenance
from cytobayes.api.sources import find_peaks, list_sources, run_names
from cytobayes.errors import InputError, explained_by
from cytobayes.inference.result import Result
from cytobayes.inference.stored import Stored
from cytobayes.io.config import config_warnings, validate
from cytobayes.io.output import check_output, sha256
from cytobayes.io.results import checksum, is_result
from cytobayes.io.schema import Comparing, Config
from cytobayes.io.source import PathName
from cytobayes.model.lots_pairing import LOTS
from cytobayes.model.peaks import PeakSet

_ALIKE = ("channel", "gate", "blank", "labelling", "strict")  # what one lot takes from the other, unless it says
_SHARED = ("engine", "seed", "sampler", "lab", "compare")  # what belongs to the comparison itself


@dataclass(frozen=True)
class _Given:
    """One lot as it was given: a saved fit, or the inputs of one."""

    label: str
    config: Config
    in_memory: Sequence[Any] = ()
    configs: Sequence[Path] = ()
    result: Result | None = None
    names: Mapping[Path, str] | None = None  # of the runs, where their files have moved
    peak_set: PeakSet | None = None  # peaks to take in place of those in the files

    def protected(self, out: PathName | None) -> list[Path]:
        files = [path for source in list_sources(self.config) for path in source.paths]
        return [*self.configs, *files, *(self.result.protected(out) if self.result else [])]


def _is_saved(item: Any) -> bool:
    return isinstance(item, Stored) or (settings.is_path(item) and Path(item).is_file() and is_result(item))


def _saved(result: Result, options: Mapping[str, Any]) -> _Given:
    label, recorded = str(result.path or "a fit"), result.record.get("settings", {})
    names = {name.casefold() for name in (result.peak_set.channel, recorded.get("channel")) if name}
    if options.get("channel") and options["channel"].casefold() not in names:
        cause = f"it is a fit of channel {result.peak_set.channel}, not of {options['channel']}"
        raise InputError(label, cause, "Leave out --channel, or give the bead files.")
    kept = {key: recorded[key] for key in (*_ALIKE, "beads", "lab", "assigned") if recorded.get(key) is not None}
    kept["channel"] = None if result.peak_set.channel == "signal" else result.peak_set.channel
    if options.get("assigned") is not None:
        kept.pop("assigned", None)
    own = settings.resolve((), options)[0].model_dump(exclude_unset=True, exclude={"inputs"})
    return _Given(label, settings.merged(validate(kept, Config, label), own), result=result)


def _given(inputs: Any, options: Mapping[str, Any]) -> _Given:
    items = [inputs] if isinstance(inputs, Stored) else settings.as_items(inputs)
    if saved := list(filter(_is_saved, items)):
        if len(items) > 1:
            source = str(saved[0]) if settings.is_path(saved[0]) else "a fit"
            raise InputError(source, "a fit cannot be joined with other inputs", "Give the lot's bead files together.")
        return _saved(calibration(saved[0]), options)
    config, in_memory, configs = settings.resolve(items, options)
    names = [str(item) if settings.is_path(item) else "a table" for item in items]
    label = ", ".join(names[:2]) + (f" and {len(names) - 2} more" if len(names) > 2 else "")
    return _Given(label.encode(errors="replace").decode(), config, in_memory, configs)


def _like(lot: _Given, other: _Given) -> _Given:
    missing = set(_ALIKE) - lot.config.model_fields_set
    taken = other.config.model_dump(include=missing, exclude_unset=True)
    return lot if lot.result else replace(lot, config=settings.merged(lot.config, taken))


def _shared(reference: _Given, candidate: _Given) -> Config:
    rules = [lot.config.compare.model_dump(exclude_unset=True) for lot in (reference, candidate)]
    for key in Comparing.model_fields:
        if key in rules[0] and rules[1].get(key, rules[0][key]) != rules[0][key]:
            cause = f"their configs disagree on compare.{key}, {rules[0][key]} and {rules[1][key]}"
            raise InputError(f"{reference.label} and {candidate.label}", cause, "Set it in one of them.")
    config = Config()
    for lot in (candidate, reference):
        config = settings.merged(config, lot.config.model_dump(include=set(_SHARED), exclude_unset=True))
    product = reference.config.beads.product or candidate.config.beads.product
    return settings.merged(config, {"channel": reference.config.channel, "beads": {"product": product}})


def _lot(given: _Given) -> tuple[Lot, list[dict[str, Any]]]:
    """The lot's peaks, and the record of its inputs."""
    config, result = given.config, given.result
    if result is None:
        garbled = config_warnings(given.configs)
        with explained_by(garbled):
            found, inputs = (given.peak_set, []) if given.peak_set else find_peaks(config, given.in_memory, given.names)
        found = replace(found, warnings=(*garbled, *found.warnings))
        lot = Lot(given.label, found, settings.assumptions(config), config.beads, config.assigned)
        return lot, [*inputs, *describe_configs(given.configs)]
    path = result.path and result.path.absolute()
    digest = sha256(path) if path else checksum(result.groups, result.record)
    entry = {"name": path.name if path else "a fit", "path": path and str(path), "role": "result", "sha256": digest}
    return Lot(given.label, result.peak_set, result.assumed, config.beads, config.assigned, result), [entry]


def _file_by_file(config: Config) -> dict[str, Any]:
    """A lot's settings with each folder's files named, since the folder may gain others."""
    sources = list_sources(config)
    loose = sources[: len(sources) - len(config.runs)]
    keys = {"inputs": "beads", "background": "background", "led": "led"}
    files = {key: [str(source.paths[0]) for source in loose if source.kind == kind] for key, kind in keys.items()}
    return config.model_dump(mode="json", exclude={"truth", "experiment"}) | files


def _compared(given: Sequence[_Given], config: Config, command: str) -> Comparison:
    lots, inputs = zip(*map(_lot, given), strict=True)
    made = compare_lots(lots[0], lots[1], config.compare, settings.method(config))
    entries = [{**entry, "lot": name} for name, own in zip(LOTS, inputs, strict=True) for entry in own]
    record = {
        **made.record,
        **provenance(config, entries, made.record["versions"], command),
        "lot_settings": {name: _file_by_file(lot.config) for name, lot in zip(LOTS, given, strict=True)},
    }
    return replace(made, record=record)


def compare(
    reference: Any,
    candidate: Any,
    *,
    out: PathName | None = None,
    plot: PathName | None = None,
    force: bool = False,
    command: str = "cytobayes.compare(...) in Python",
    **options: Any,
) -> Comparison:
    """Decide whether the `candidate` bead lot can replace the `reference`.

    Each lot is what `fit` takes, or a fit, or its file. `options` are the keys of a config's `[compare]` (`margin`,
    `drift`, `baseline_drift`, `spread_margin`, `blank_margin`) and those of `fit`, which apply to both lots.
    `assigned` and `unit` are the reference's, and are transferred to the candidate. `out` saves the comparison, and
    `plot` a picture of the ratios.

    Refused input raises `InputError`. A comparison that fails its diagnostics is `inconclusive`, with `passed` false.
    """
    rules = {key: options.pop(key) for key in Comparing.model_fields if key in options}
    options["compare"] = {**(options.get("compare") or {}), **{k: v for k, v in rules.items() if v is not None}}
    first, second = _given(reference, options), _given(candidate, options | {"assigned": None, "unit": None})
    given = [_like(first, second), _like(second, first)]
    protected = [path for lot in given for output in (out, plot) for path in lot.protected(output)]
    if out is not None:
        check_output(out, force, protected)
    check_picture(plot, force, protected)
    if out is not None and plot is not None and Path(out).resolve() == Path(plot).resolve():
        raise InputError(out, "it is named for both the comparison and the picture", "Give each a name of its own.")
    comparison = _compared(given, _shared(*given), command)
    comparison = replace(comparison, record={**comparison.record, "options": settings.overridden(options)})
    if out is not None:
        comparison.save(out, force)
    if plot is not None:
        from cytobayes.api import report

        report.plot(comparison, "ratios", out=plot, force=force)
    return comparison


def recompute(comparison: Any, config: Config, paths: Mapping[str, Path], from_peaks: bool) -> Comparison:
    """The comparison made again under `config`. `paths` maps a recorded input path to where it is now."""
    record, given = comparison.record, []
    for name in LOTS:
        own, label = dict(record["lot_settings"][name]), record["lots"][name]["label"]
        names = run_names([file for key in ("inputs", "background", "led") for file in own[key]])
        own |= {key: [paths[file] for file in own[key]] for key in ("inputs", "background", "led")}
        own["runs"] = [run | {"files": [paths[file] for file in run["files"]]} for run in own["runs"]]
        by_role = {entry["role"]: paths.get(entry["path"]) for entry in record["inputs"] if entry["lot"] == name}
        saved = by_role.get("result")
        lot = _Given(
            label,
            validate(own, Config, label),
            configs=list(filter(None, [by_role.get("config")])),
            result=calibration(saved) if saved else None,
            names={paths[file]: run for file, run in names.items()},
            peak_set=comparison.peak_set[name] if from_peaks else None,
        )
        given.append(lot)
    return _compared(given, config, record["command"])
