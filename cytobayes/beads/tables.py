"""Peaks from event tables, whose events are already gated and may be labelled."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pandas as pd

from cytobayes.beads.assemble import assemble
from cytobayes.beads.channels import ChannelValues, observed_scale
from cytobayes.beads.collect import accept
from cytobayes.beads.histograms import signal_histogram
from cytobayes.beads.options import PeakOptions
from cytobayes.beads.populations import find_populations
from cytobayes.beads.prepare import GatedRun, with_populations
from cytobayes.beads.summarise import single_peak, unmeasured
from cytobayes.errors import InputError, Notice
from cytobayes.io.size_limits import MAX_PEAKS, MAX_RUNS
from cytobayes.io.tables import EventTable
from cytobayes.model import reasons
from cytobayes.model.arrays import Floats, Ints, Mask
from cytobayes.model.peaks import Kind, Peak, PeakEvents, PeakSet, Run, Scale
from cytobayes.model.sameness import matching_channels


@dataclass(frozen=True)
class _Part:
    """The rows of a table that make one run."""

    table: EventTable
    run: GatedRun
    column: ChannelValues
    labels: Ints | None


def from_tables(tables: Sequence[EventTable], options: PeakOptions) -> PeakSet:
    """One run for each `run`, or without that column for each gain and kind.

    Where the user states that there is no blank, a population 0 is a labelled bead like the rest, and all move up one.
    """
    channel = tables[0].channel
    parts = _unique_names([part for table in tables for part in _parts(table, len(tables) > 1, options)])
    unlabelled = [_search(part, channel, options) for part in parts if part.run.kind == "beads" and part.labels is None]
    searched = assemble(unlabelled, channel, options)
    labels = [part.labels for part in parts if part.run.kind == "beads" and part.labels is not None]
    given = sorted({int(label) for own in labels for label in np.flatnonzero(np.bincount(own))})
    if len(given) > MAX_PEAKS:
        raise InputError.of("too_many_populations", tables[0].name, count=len(given), limit=MAX_PEAKS)
    if given and unlabelled:
        raise InputError.of("partly_labelled", next(part.table.name for part in parts if part.labels is None))
    if options.blank and given and 0 not in given:
        raise InputError.of("blank_not_in_table", tables[0].name)
    shift = 1 if options.blank is False and 0 in given else 0

    runs, peaks = [], []
    for part in parts:
        if part.run.kind == "beads" and part.labels is None:
            run, own = searched.run(part.run.name), [peak for peak in searched.peaks if peak.run == part.run.name]
        else:
            own = _labelled_peaks(part, given, shift, options.strict)
            reason = None if any(peak.used for peak in own) else reasons.NO_PEAK_IN_TABLE
            run = Run(part.run.name, part.run.kind, gain=part.run.gain, scale=part.column.scale, reason=reason)
            run = replace(run, histogram=signal_histogram(part.column, own))
        runs.append(replace(run, files=(str(part.table.path),) if part.table.path else ()))
        peaks += own
    has_blank = (0 in given and not shift) if given else searched.has_blank
    warnings = searched.warnings
    if given and not has_blank and options.blank is None:
        warnings += (Notice.of("no_blank-table"),)
    return accept(PeakSet(channel, tuple(runs), tuple(peaks), has_blank, warnings), options)


def _parts(table: EventTable, several: bool, options: PeakOptions) -> Iterator[_Part]:
    signal = np.asarray(table.signal, float)
    gain = np.ones(signal.size) if table.gain is None else np.asarray(table.gain, float)
    keys = [key for key in (table.kind, gain if table.run is None else table.run) if key is not None]
    chosen = np.flatnonzero(_inside_gate(table, options))
    groups = _group([np.asarray(key)[chosen] for key in keys])
    if len(groups) > MAX_RUNS:
        raise InputError.of("too_many_runs-table", table.name, count=len(groups), limit=MAX_RUNS)
    for rows in (chosen[group] for group in groups):
        kind = cast(Kind, "beads" if table.kind is None else str(table.kind[rows[0]]))
        gains = np.unique(gain[rows])
        if table.run is not None:
            name = str(table.run[rows[0]])
        elif table.gain is not None:
            name = f"gain {gains[0]:g}" if kind == "beads" else f"{kind} at gain {gains[0]:g}"
        else:
            name = table.name if kind == "beads" else kind
        if gains.size > 1:
            raise InputError.of("several_gains_in_run", table.name, run=name)
        if several and name != table.name:
            name = f"{table.name}: {name}"
        zeros = np.zeros(rows.size, np.int8)
        run = GatedRun(name, kind, float(gains[0]), (), rows, zeros, zeros, zeros)
        labels = None if table.population is None else np.asarray(table.population)[rows]
        as_given = options.strict and (labels is not None or kind != "beads")
        scale = Scale() if as_given else observed_scale(signal[rows], Scale())
        yield _Part(table, run, ChannelValues(signal[rows], scale), labels)


def _inside_gate(table: EventTable, options: PeakOptions) -> Mask:
    inside = np.ones(len(table.signal), bool)
    columns = {**table.others, table.channel: table.signal}
    for name, (low, high) in options.gate.items():
        if not (matches := matching_channels(name, list(columns))):
            raise InputError.of("unknown_gate_column", table.name, column=name)
        values = list(columns.values())[matches[-1]]
        inside &= (values >= low) & (values <= high)
    return inside


def _group(keys: list[Floats]) -> list[Ints]:
    """The rows of each combination of values, in sorted order."""
    if not keys[0].size:
        return []
    # Equal rows mostly stand together, so only the first of each stretch is looked up.
    starts = np.flatnonzero(np.append(True, np.any([key[1:] != key[:-1] for key in keys], axis=0)))
    code = np.zeros(starts.size, np.int64)
    for key in keys:
        inverse, values = pd.factorize(key[starts], sort=True)
        code = code * len(values) + inverse
    code = np.repeat(code.astype(np.min_scalar_type(code.max())), np.diff(starts, append=keys[0].size))
    order = np.argsort(code, kind="stable")  # short codes sort faster
    return np.split(order, np.flatnonzero(np.diff(code[order])) + 1)


def _unique_names(parts: list[_Part]) -> list[_Part]:
    taken: set[str] = set()
    named = []
    for part in parts:
        name, copy = part.run.name, 1
        while name in taken:
            copy += 1
            name = f"{part.run.name} ({part.run.kind if copy == 2 and part.run.kind != 'beads' else copy})"
        taken.add(name)
        named.append(replace(part, run=replace(part.run, name=name)))
    return named


def _search(part: _Part, channel: str, options: PeakOptions) -> GatedRun:
    signals = {channel: part.column}
    return with_populations(replace(part.run, columns=signals), signals, find_populations(signals, options.peaks))


def _labelled_peaks(part: _Part, given: list[int], shift: int, strict: bool) -> list[Peak]:
    everything = np.arange(part.column.values.size)
    if part.run.kind == "beads":
        return [_peak(part, j + shift, np.flatnonzero(part.labels == j), strict) for j in given]
    levels = _group([part.labels]) if part.run.kind == "led" and part.labels is not None else [everything]
    return [_peak(part, None, rows, strict) for rows in levels]


def _peak(part: _Part, population: int | None, rows: Ints, strict: bool) -> Peak:
    if not strict or rows.size < 2:
        return single_peak(part.run, population, part.column, rows)
    values = part.column.values[rows]
    mean, variance = float(values.mean()), float(values.var())
    if not variance > 0:
        return unmeasured(part.run.name, population, rows.size, reasons.ALL_EQUAL, mean)
    sample = PeakEvents(values, part.run.rows[rows])
    return Peak(part.run.name, population, rows.size, mean, variance, rows.size, rows.size, sample=sample)
