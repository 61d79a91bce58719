"""`compare`: from two lots as they were given to their comparison."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Unpack

from cytobayes.analysis.lots import Comparison, Lot, compare_lots
from cytobayes.analysis.lots.caveats import in_lot
from cytobayes.api import settings
from cytobayes.api.keywords import CompareOptions, spelled_out
from cytobayes.api.load import calibration
from cytobayes.api.pictures import check_picture
from cytobayes.api.provenance import with_provenance
from cytobayes.api.sources import ROLE_KEYS, find_peaks, list_sources
from cytobayes.errors import InputError, explained_by
from cytobayes.inference.result import Result
from cytobayes.inference.stored import Stored
from cytobayes.io.codec import encode
from cytobayes.io.config import config_warnings, validate
from cytobayes.io.input_files import InputFile
from cytobayes.io.output import check_output
from cytobayes.io.results import checksum, is_result
from cytobayes.io.schema import Comparing, Config
from cytobayes.io.source import PathName
from cytobayes.messages.lists import some
from cytobayes.model.lots_pairing import LOTS
from cytobayes.model.peaks import PeakSet
from cytobayes.model.sameness import matching_channels

# What one lot takes from the other, unless it says.
_ALIKE = ("channel", "data_set", "gate", "blank", "labelling", "strict")
_SHARED = ("engine", "seed", "sampler", "lab", "compare")  # what belongs to the comparison itself


@dataclass(frozen=True)
class GivenLot:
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


def _saved(result: Result, options: Mapping[str, Any]) -> GivenLot:
    label, recorded = str(result.path or "a fit"), result.record.settings
    wanted, fitted = options.get("channel"), result.record.channel
    if wanted and not matching_channels(wanted, [fitted], [recorded.get("channel") or ""]):
        raise InputError.of("other_channels-fit", label, fitted=fitted, wanted=wanted)
    kept = {key: recorded[key] for key in (*_ALIKE, "beads", "lab", "assigned") if recorded.get(key) is not None}
    kept["channel"] = None if fitted == "signal" else fitted
    if options.get("assigned") is not None:
        kept.pop("assigned", None)
    own = settings.resolve((), options)[0].model_dump(exclude_unset=True, exclude={"inputs", "data_set"})
    return GivenLot(label, settings.merged(validate(kept, Config, label), own), result=result)


def _given(inputs: Any, options: Mapping[str, Any]) -> GivenLot:
    items = [inputs] if isinstance(inputs, Stored) else settings.as_items(inputs)
    if saved := list(filter(_is_saved, items)):
        if len(items) > 1:
            source = str(saved[0]) if settings.is_path(saved[0]) else "a fit"
            raise InputError.of("fit_among_inputs", source)
        return _saved(calibration(saved[0]), options)
    config, in_memory, configs = settings.resolve(items, options)
    names = [str(item) if settings.is_path(item) else "a table" for item in items]
    return GivenLot(some(names, 2).encode(errors="replace").decode(), config, in_memory, configs)


def _like(lot: GivenLot, other: GivenLot) -> GivenLot:
    missing = set(_ALIKE) - lot.config.model_fields_set
    taken = other.config.model_dump(include=missing, exclude_unset=True)
    return lot if lot.result else replace(lot, config=settings.merged(lot.config, taken))


def _shared(reference: GivenLot, candidate: GivenLot) -> Config:
    rules = [lot.config.compare.model_dump(exclude_unset=True) for lot in (reference, candidate)]
    for key in Comparing.model_fields:
        if key in rules[0] and rules[1].get(key, rules[0][key]) != rules[0][key]:
            source = f"{reference.label} and {candidate.label}"
            raise InputError.of("configs_disagree", source, key=key, values=[rule[key] for rule in rules])
    config = Config()
    for lot in (candidate, reference):
        config = settings.merged(config, lot.config.model_dump(include=set(_SHARED), exclude_unset=True))
    product = reference.config.beads.product or candidate.config.beads.product
    return settings.merged(config, {"channel": reference.config.channel, "beads": {"product": product}})


def _lot(given: GivenLot) -> tuple[Lot, list[InputFile]]:
    """The lot's peaks, and the record of its inputs."""
    config, result = given.config, given.result
    if result is not None:
        lot = Lot(given.label, result.peak_set, result.record.assumed, config.beads, config.assigned, result)
        if result.path:
            return lot, [InputFile.of(result.path, "result")]
        return lot, [InputFile("a fit", None, "result", checksum(result.groups, encode(result.record)))]
    with explained_by(garbled := config_warnings(given.configs)):
        peak_set, inputs = (
            (given.peak_set, []) if given.peak_set else find_peaks(config, given.in_memory, given.names, garbled)
        )
    lot = Lot(given.label, peak_set, settings.assumptions(config), config.beads, config.assigned)
    return lot, [*inputs, *(InputFile.of(path, "config") for path in given.configs)]


def _file_by_file(config: Config) -> dict[str, Any]:
    """A lot's settings with each folder's files named, since the folder may gain others."""
    sources = list_sources(config)
    loose = sources[: len(sources) - len(config.runs)]
    files = {key: [str(source.paths[0]) for source in loose if source.kind == kind] for kind, key in ROLE_KEYS.items()}
    return config.model_dump(mode="json", exclude={"truth", "experiment"}) | files


def compare_given(given: Sequence[GivenLot], config: Config, command: str) -> Comparison:
    lots, inputs = zip(*map(_lot, given), strict=True)
    with explained_by([n for name, lot in zip(LOTS, lots, strict=True) for n in in_lot(name, lot.peak_set.warnings)]):
        comparison = compare_lots(lots[0], lots[1], config.compare, settings.method(config))
    files = [replace(file, lot=name) for name, own in zip(LOTS, inputs, strict=True) for file in own]
    lot_settings = {name: _file_by_file(lot.config) for name, lot in zip(LOTS, given, strict=True)}
    return with_provenance(comparison, config, files, command).recording(lot_settings=lot_settings)


@spelled_out
def compare(
    reference: Any,
    candidate: Any,
    *,
    out: PathName | None = None,
    plot: PathName | None = None,
    force: bool = False,
    command: str = "cytobayes.compare(...) in Python",
    **options: Unpack[CompareOptions],
) -> Comparison:
    """Decide whether the `candidate` bead lot can replace the `reference`.

    Each lot is what `fit` takes, or a fit, or its file. `options` are the keys of a config's `[compare]` (`margin`,
    `drift`, `baseline_drift`, `spread_margin`, `blank_margin`) and those of `fit`, which apply to both lots.
    `assigned` and `unit` are the reference's, and are transferred to the candidate. `out` saves the comparison, and
    `plot` a picture of the ratios.

    Refused input raises `InputError`. A comparison that fails its diagnostics is `inconclusive`, with `passed` false.
    """
    rules = {key: value for key, value in options.items() if key in Comparing.model_fields and value is not None}
    keys = {key: value for key, value in options.items() if key not in Comparing.model_fields}
    keys["compare"] = {**(options.get("compare") or {}), **rules}
    first, second = _given(reference, keys), _given(candidate, keys | {"assigned": None, "unit": None})
    given = [_like(first, second), _like(second, first)]
    protected = [path for lot in given for output in (out, plot) for path in lot.protected(output)]
    if out is not None:
        check_output(out, force, protected)
    check_picture(plot, force, protected)
    if out is not None and plot is not None and Path(out).resolve() == Path(plot).resolve():
        raise InputError.of("one_name_twice", out)
    comparison = compare_given(given, _shared(*given), command).recording(options=settings.overridden(keys))
    if out is not None:
        comparison.save(out, force)
    if plot is not None:
        from cytobayes.api import report

        report.plot(comparison, "ratios", out=plot, force=force)
    return comparison
