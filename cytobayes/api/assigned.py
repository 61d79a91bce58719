"""`assigned` as a table: which of its columns belongs to which channel."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import hypot
from typing import TYPE_CHECKING

from cytobayes.api.sources import list_sources
from cytobayes.beads.channels import detector
from cytobayes.errors import InputError, Notice
from cytobayes.io.config import validate
from cytobayes.io.fcs import is_fcs, read_fcs
from cytobayes.io.input_files import InputFile
from cytobayes.io.schema import Assigned, AssignedTable, Config
from cytobayes.model.peaks import PeakSet
from cytobayes.model.sameness import bare, matching_channels

if TYPE_CHECKING:
    from cytobayes.io.tables.assigned import ValueTable


@dataclass(frozen=True)
class _Meaning:
    """What a heading stands for."""

    channel: str
    name: str  # the channel, as the heading spells it
    unit: str
    exact: bool  # or it names only the detector, or only the unit


def _labels(config: Config, channels: Sequence[str]) -> dict[str, str]:
    """Each channel of the beads, with its label."""
    paths = [source.paths[0] for source in list_sources(config) if source.kind == "beads"]
    in_file = read_fcs(paths[0], config.data_set).channels if paths and is_fcs(paths[0]) else ()
    return dict.fromkeys(channels, "") | {channel.name: channel.label for channel in in_file}


def _meaning(title: str, labels: dict[str, str], fitted: Sequence[str], unit: str | None) -> _Meaning | None:
    """A detector's bare name, such as FITC, stands for its fitted channel. So does the unit alone, if one is fitted."""
    from cytobayes.io.tables.assigned import meanings

    names = list(labels)
    for name, stated in meanings(title):
        if len(places := matching_channels(name, names, list(labels.values()))) == 1:
            return _Meaning(names[places[0]], name, stated, True)
    for name, stated in meanings(title):
        if len(own := [channel for channel in fitted if bare(detector(channel)) == bare(name)]) == 1:
            return _Meaning(own[0], name, stated, False)
    if unit and len(fitted) == 1 and bare(title) == bare(unit):
        return _Meaning(fitted[0], title, unit, False)
    return None


def _column(table: "ValueTable", found: dict[int, _Meaning], given: AssignedTable) -> Assigned:
    """One channel's values, from the one among its columns that is meant."""

    def merit(at: int) -> tuple[bool, bool, bool]:
        return bare(found[at].unit) == bare(given.unit or "?") != "", bool(found[at].unit), found[at].exact

    at, *rivals = (at for at in found if merit(at) == max(map(merit, found)))
    if rivals:
        raise InputError.of("assigned_table-several", table.path, titles=[table.titles[x] for x in (at, *rivals)])
    if not (unit := found[at].unit or given.unit):
        raise InputError.of("assigned_table-no_unit", table.path, title=table.titles[at])
    keys = {"unit": unit, "includes_autofluorescence": given.includes_autofluorescence}
    keys |= (stated := table.column(at, found[at].name))
    if given.uncertainty:
        keys["shared_uncertainty"] = hypot(given.uncertainty, stated.get("shared_uncertainty", 0.0))
    return validate(keys, Assigned, table.path)


def _check_counts(given: AssignedTable, columns: dict[str, Assigned], peak_sets: Sequence[PeakSet]) -> None:
    """Refuse, before any sampling, a table whose length suits no channel even if its first row is the blank's."""
    counts = []
    for peak_set in (peak_set for peak_set in peak_sets if peak_set.channel in columns):
        values, peaks = columns[peak_set.channel].values, max(peak.population or 0 for peak in peak_set.peaks)
        rows = len(values) - (values[0] == 0)
        if peaks in (rows, len(values) - 1):
            return
        counts.append({"given": rows, "peaks": peaks, "channel": peak_set.channel})
    raise InputError.of("assigned_count-table", given.table, **counts[0])


def with_values(
    config: Config, peak_sets: Sequence[PeakSet], others: Sequence[str] = ()
) -> tuple[Config, list[InputFile], list[Notice]]:
    """The config with its table read for these channels, the table's record, and a warning of unmatched columns.

    `others` are further channels that the beads are known to have.
    """
    if not isinstance(given := config.assigned, AssignedTable):
        return config, [], []
    from cytobayes.io.tables.assigned import read_values

    fitted, record = [peak_set.channel for peak_set in peak_sets], InputFile.of(given.table, "assigned")
    labels = _labels(config, [*fitted, *others])
    table = read_values(given.table, lambda title: _meaning(title, labels, fitted, given.unit) is not None)
    meant = {at: _meaning(table.titles[at], labels, fitted, given.unit) for at in table.wanted}
    columns = {}
    for channel in fitted:
        if own := {at: x for at, x in meant.items() if x and x.channel == channel and not table.is_empty(at)}:
            columns[channel] = _column(table, own, given)
    if not columns:
        titles = [table.titles[at][:60] for at in table.wanted]
        raise InputError.of("assigned_table-no_column", given.table, channels=fitted, titles=titles, first=fitted[0])
    units = list(dict.fromkeys(column.unit for column in columns.values()))
    if given.unit and bare(given.unit) not in map(bare, units):
        raise InputError.of("assigned_table-other_unit", given.table, units=units, unit=given.unit)
    _check_counts(given, columns, peak_sets)
    notices = []
    if unmatched := [table.titles[at][:60] for at, meaning in meant.items() if meaning is None]:
        bare_channels = [channel for channel in fitted if channel not in columns]
        key = "assigned_unmatched" if bare_channels else "assigned_unmatched-spare"
        notices.append(Notice.of(key, file=given.table.name, titles=unmatched, channels=bare_channels))
    return config.model_copy(update={"assigned": given.model_copy(update={"columns": columns})}), [record], notices


def check_counted(config: Config, finished: Iterable[str], refusals: Mapping[str, InputError]) -> None:
    """Where no channel could take its values for their number, the table is at fault, and not the channels."""
    miscounts = [error.finding for error in refusals.values() if error.finding and error.code == "assigned_count"]
    if config.tables and miscounts and not any(map(config.assigned_to, finished)):
        raise InputError.of(miscounts[0].key, config.tables[0], **miscounts[0].values)
