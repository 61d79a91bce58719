"""Peaks from event tables, whose events are already gated and may be labelled."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pandas as pd

from cytobayes.beads.assemble import assemble
from cytobayes.beads.channels import ChannelValues, observed_scale
from cytobayes.beads.collect import accept
from cytobayes.beads.estimate import plain
from cytobayes.beads.histograms import signal_histogram
from cytobayes.beads.options import PeakOptions
from cytobayes.beads.populations import find_populations
from cytobayes.beads.prepare import GatedRun, with_populations
from cytobayes.beads.summarise import single_peak
from cytobayes.errors import InputError, Notice
from cytobayes.io.size_limits import MAX_PEAKS, MAX_RUNS
from cytobayes.io.tables import EventTable
from cytobayes.model import reasons
from cytobayes.model.arrays import Floats, Ints
from cytobayes.model.peaks import Kind, Peak, PeakEvents, PeakSet, Run, Scale


@dataclass(frozen=True)
class _Part:
    """The rows of a table that make one run."""

    table: EventTable
    run: GatedRun
    column: ChannelValues
    labels: Ints | None


def from_tables(tables: Sequence[EventTable], options: PeakOptions) -> PeakSet:
    """One run for each `run`, or without that column for each gain and kind."""
    channel = tables[0].channel
    parts = _unique_names([part for table in tables for part in _parts(table, len(tables) > 1, options)])
    unlabelled = [_search(part, channel, options) for part in parts if part.run.kind == "beads" and part.labels is None]
    searched = assemble(unlabelled, channel, options)
    given = sorted(
        {int(j) for p in parts if p.run.kind == "beads" and p.labels is not None for j in np.unique(p.labels)}
    )
    if len(given) > MAX_PEAKS:
        cause = f"its population column has {len(given)} values, and the limit is {MAX_PEAKS}"
        raise InputError(tables[0].name, cause, "Number the populations 0 for the blank, then by brightness.")
    if given and unlabelled:
        raise InputError(
            next(part.table.name for part in parts if part.labels is None),
            "this table has no population column, and another has",
            "Give the column in all the tables or in none.",
        )
    # With --no-blank a population 0 is a labelled bead like the rest, and they count from 1.
    shift = int(options.blank is False and 0 in given)
    if options.blank and given and 0 not in given:
        raise InputError(tables[0].name, "a blank was stated, but no event has population 0", "Number the blank 0.")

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
        message = "No event has population 0, so there is no blank, and each c[j] is known only up to a common shift."
        warnings += (Notice("no_blank", message),)
    return accept(PeakSet(channel, tuple(runs), tuple(peaks), has_blank, warnings), options)


def _parts(table: EventTable, several: bool, options: PeakOptions) -> Iterator[_Part]:
    signal = np.asarray(table.signal, float)
    gain = np.ones(signal.size) if table.gain is None else np.asarray(table.gain, float)
    keys = [key for key in (table.kind, gain if table.run is None else table.run) if key is not None]
    chosen = np.flatnonzero(_inside_gate(table, options))
    groups = _group([np.asarray(key)[chosen] for key in keys])
    if len(groups) > MAX_RUNS:
        cause = f"its gain or run column makes {len(groups)} runs, and the limit is {MAX_RUNS}"
        raise InputError(table.name, cause, "Give all the events of one run the same gain and the same run.")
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
            raise InputError(table.name, f"run {name!r} has more than one gain", "Give each gain a run of its own.")
        if several and name != table.name:
            name = f"{table.name}: {name}"
        zeros = np.zeros(rows.size, np.int8)
        run = GatedRun(name, kind, float(gains[0]), (), rows, zeros, zeros, zeros)
        labels = None if table.population is None else np.asarray(table.population)[rows]
        as_given = options.strict and (labels is not None or kind != "beads")
        scale = Scale() if as_given else observed_scale(signal[rows], Scale())
        yield _Part(table, run, ChannelValues(signal[rows], scale), labels)


def _inside_gate(table: EventTable, options: PeakOptions) -> Floats:
    inside = np.ones(len(table.signal), bool)
    columns = {name.casefold(): values for name, values in {**table.others, table.channel: table.signal}.items()}
    for name, (low, high) in options.gate.items():
        if name.casefold() not in columns:
            raise InputError(table.name, f"the gate names {name!r}, which is not a column", "Correct the gate.")
        inside &= (columns[name.casefold()] >= low) & (columns[name.casefold()] <= high)
    return inside


def _group(keys: list[Floats]) -> list[Ints]:
    """The rows of each combination of values, in sorted order."""
    code = np.zeros(keys[0].size, np.int64)
    for key in keys:
        inverse, values = pd.factorize(key, sort=True)
        code = code * len(values) + inverse
    order = np.argsort(code.astype(np.min_scalar_type(code.max(initial=0))), kind="stable")  # short codes sort faster
    return np.split(order, np.flatnonzero(np.diff(code[order])) + 1) if order.size else []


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
    light = {channel: part.column}
    return with_populations(replace(part.run, columns=light), light, find_populations(light, options.peaks))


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
    found = plain(values)
    if not found.variance > 0:
        return Peak(part.run.name, population, rows.size, found.mean, math.nan, 0.0, 0.0, reasons.ALL_EQUAL)
    sample = PeakEvents(values, part.run.rows[rows])
    return Peak(part.run.name, population, rows.size, found.mean, found.variance, rows.size, rows.size, sample=sample)
