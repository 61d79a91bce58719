"""The two lots of a comparison as they were given, and the settings that follow for each and for both."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from cytobayes.analysis.instrument.result import Instrument
from cytobayes.analysis.lots import Lot
from cytobayes.api import settings
from cytobayes.api.assigned import with_values
from cytobayes.api.load import calibration, opened
from cytobayes.api.provenance import with_provenance
from cytobayes.api.sources import ROLE_KEYS, list_sources, wants_several
from cytobayes.errors import InputError, Notice
from cytobayes.inference.result import Result
from cytobayes.inference.stored import Stored
from cytobayes.io.codec import encode
from cytobayes.io.config import validate
from cytobayes.io.input_files import InputFile
from cytobayes.io.results import checksum
from cytobayes.io.schema import AssignedTable, Comparing, Config
from cytobayes.io.source import PathName, is_result
from cytobayes.messages.lists import some
from cytobayes.model.lots_pairing import LOTS
from cytobayes.model.peaks import PeakSet
from cytobayes.model.sameness import matching_channels

S = TypeVar("S", bound=Stored)

# What one lot takes from the other, unless it says.
_CHOICE = {"channel", "channels"}
_ALIKE = ("data_set", "gate", "blank", "labelling", "strict")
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
    instrument: Instrument | None = None  # a saved fit of several channels, of which none is chosen yet

    @property
    def saved(self) -> Stored | None:
        return self.result or self.instrument

    @property
    def has_several(self) -> bool:
        """Whether its channels are listed, or left open."""
        if self.result and self.config.channels:
            raise InputError.of("channels_of_one", self.label)
        return self.config.channel is None and not self.result and wants_several(self.config, self.in_memory)

    def protected(self, out: PathName | None) -> list[Path]:
        files = [path for source in list_sources(self.config) for path in source.paths]
        return [*self.configs, *self.config.tables, *files, *(self.saved.protected(out) if self.saved else [])]

    def other_inputs(self) -> list[InputFile]:
        """The record of its saved fit, or of its config."""
        if (saved := self.saved) is None:
            return [InputFile.of(path, "config") for path in self.configs]
        if saved.path:
            return [InputFile.of(saved.path, "result")]
        return [InputFile("a fit", None, "result", checksum(saved.groups, encode(saved.record)))]

    def with_values(self, peak_sets: Sequence[PeakSet]) -> "tuple[GivenLot, list[InputFile], list[Notice]]":
        """With its table of assigned values read. A saved fit holds what was read from its own."""
        if self.saved and isinstance(table := self.config.assigned, AssignedTable) and table.columns is not None:
            return self, [], []
        others = [*self.instrument, *self.instrument.left_out] if self.instrument else []
        config, inputs, notices = with_values(self.config, peak_sets, others)
        return replace(self, config=config), inputs, notices

    def in_channel(self, channel: str | None) -> "GivenLot":
        """A saved instrument stands for the fit of that channel, or of its only one."""
        if self.instrument is None:
            return self
        result = calibration(self.instrument, channel)
        config = self.config.model_copy(update={"channel": result.record.channel, "channels": None})
        return replace(self, config=config, result=result, instrument=None)

    def alone(self, channel: str) -> "GivenLot":
        """As if only this one of several channels had been asked for."""
        return replace(self.in_channel(channel), config=settings.for_channel(self.config, channel))

    def lot(self, peak_set: PeakSet) -> Lot:
        assumed = self.result.record.assumed if self.result else settings.assumptions(self.config)
        return Lot(
            self.label, peak_set, assumed, self.config.beads, self.config.assigned_to(peak_set.channel), self.result
        )


def _is_saved(item: Any) -> bool:
    return isinstance(item, Stored) or (settings.is_path(item) and Path(item).is_file() and is_result(item))


def _saved(result: Result | Instrument, options: Mapping[str, Any]) -> GivenLot:
    label, recorded = str(result.path or "a fit"), result.record.settings
    wanted, fitted = options.get("channel"), result.record.channel
    if wanted and fitted and not matching_channels(wanted, [fitted], [recorded.get("channel") or ""]):
        raise InputError.of("other_channels-fit", label, fitted=fitted, wanted=wanted)
    kept = {key: recorded[key] for key in (*_ALIKE, "beads", "lab", "assigned") if recorded.get(key) is not None}
    if isinstance(result, Result):
        kept["channel"] = None if fitted == "signal" else fitted
    elif len(recorded.get("channels") or ()) == 1:  # which is what allows a list of assigned values
        kept["channels"] = list(result)
    if options.get("assigned") is not None:
        kept.pop("assigned", None)
    own = settings.resolve((), options)[0].model_dump(exclude_unset=True, exclude={"inputs", "data_set"})
    config = settings.merged(validate(kept, Config, label), own)
    if isinstance(result, Instrument):
        return GivenLot(label, config, instrument=result)
    return GivenLot(label, config, result=result)


def _given(inputs: Any, options: Mapping[str, Any]) -> GivenLot:
    items = [inputs] if isinstance(inputs, Stored) else settings.as_items(inputs)
    if saved := list(filter(_is_saved, items)):
        if len(items) > 1:
            source = str(saved[0]) if settings.is_path(saved[0]) else "a fit"
            raise InputError.of("fit_among_inputs", source)
        stored = opened(saved[0])
        return _saved(stored if isinstance(stored, Instrument) else calibration(stored), options)
    config, in_memory, configs = settings.resolve(items, options)
    names = [str(item) if settings.is_path(item) else "a table" for item in items]
    return GivenLot(some(names, 2).encode(errors="replace").decode(), config, in_memory, configs)


def _like(lot: GivenLot, other: GivenLot) -> GivenLot:
    own = lot.config.model_fields_set
    missing = (set() if lot.instrument else set(_ALIKE) - own) | (set() if own & _CHOICE else _CHOICE)
    taken = other.config.model_dump(include=missing, exclude_unset=True)
    return lot if lot.result else replace(lot, config=settings.merged(lot.config, taken))


def given_lots(reference: Any, candidate: Any, options: Mapping[str, Any]) -> list[GivenLot]:
    """Assigned values are the reference's alone."""
    first, second = _given(reference, options), _given(candidate, {**options, "assigned": None, "unit": None})
    if isinstance(second.config.assigned, AssignedTable):
        second = replace(second, config=second.config.model_copy(update={"assigned": None}))
    return [_like(first, second), _like(second, first)]


def shared_config(reference: GivenLot, candidate: GivenLot) -> Config:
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


def _file_by_file(config: Config) -> dict[str, Any]:
    """A lot's settings with each folder's files named, since the folder may gain others."""
    sources = list_sources(config)
    loose = sources[: len(sources) - len(config.runs)]
    files = {key: [str(source.paths[0]) for source in loose if source.kind == kind] for kind, key in ROLE_KEYS.items()}
    return config.model_dump(mode="json", exclude={"truth", "experiment"}) | files


def recorded(
    comparison: S, given: Sequence[GivenLot], inputs: Sequence[Sequence[InputFile]], config: Config, command: str
) -> S:
    """With the settings and the `inputs` of each lot."""
    files = [replace(file, lot=name) for name, own in zip(LOTS, inputs, strict=True) for file in own]
    lot_settings = {name: _file_by_file(lot.config) for name, lot in zip(LOTS, given, strict=True)}
    return with_provenance(comparison, config, files, command).recording(lot_settings=lot_settings)
