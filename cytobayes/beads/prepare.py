"""The work on one run that all its channels share: the gate, and each event's population."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from cytobayes.beads.blank import label_height
from cytobayes.beads.channels import ChannelValues, Columns, detector, is_height, observed_scale, role, select
from cytobayes.beads.gate import RADII
from cytobayes.beads.histograms import scatter_histogram
from cytobayes.beads.mixture import describe, members_of
from cytobayes.beads.options import PeakOptions
from cytobayes.beads.populations import Populations, find_populations
from cytobayes.beads.pruning import by_brightness
from cytobayes.beads.pulses import PulseGate, pulse_gate
from cytobayes.beads.singlets import Singlets, find_singlets, keeps_populations
from cytobayes.beads.stability import check_flow
from cytobayes.errors import InputError, Notice
from cytobayes.io.fcs import FcsFile
from cytobayes.model.arrays import Floats, Ints, Mask
from cytobayes.model.peaks import Gate, Kind


@dataclass(frozen=True)
class GatedRun:
    """One run. The arrays cover the events inside the loosest gate, file after file."""

    name: str
    kind: Kind
    gain: float | None
    files: tuple[FcsFile, ...]  # none for a table
    rows: Ints
    tube: Ints  # position in `files`
    distance: Floats  # from the gate's centre, in SDs
    labels: Ints  # cluster, or -1
    populations: Populations | None = None
    columns: Columns = field(default_factory=dict)  # those that gave the labels
    labelled: bool = False  # each population came in a tube of its own
    gate: Gate | None = None
    clock: Floats | None = None
    warnings: tuple[Notice, ...] = ()
    label_height: float = math.inf  # of the dimmest cluster; see `blank.label_height`
    bead_sizes: int = 0  # that scatter shows; none where its cloud is too wide for beads

    @property
    def gated(self) -> Mask:
        return self.distance < RADII["usual"]

    @property
    def beadlike(self) -> bool:
        return self.populations is not None and self.populations.beadlike and not self.mixed_sizes

    @property
    def crowded(self) -> bool:
        return self.populations is not None and self.populations.crowded

    @property
    def mixed_sizes(self) -> bool:
        """A calibration set has beads of one size, or of two as in daily QC. A mix of more is a ruler for scatter."""
        return self.bead_sizes > 2

    def members(self, inside: Mask) -> list[Ints]:
        """The events of each cluster that are `inside` a gate."""
        return members_of(np.where(inside, self.labels, -1), len(self.populations.mixture) if self.populations else 0)

    def column(self, channel: str) -> ChannelValues:
        name = self.files[0].find(channel).name if self.files else channel
        if name in self.columns:
            return self.columns[name]
        return _join([_column(file, channel)[self.rows[self.tube == k]] for k, file in enumerate(self.files)])


@dataclass(frozen=True)
class _Tube:
    rows: Ints
    signals: Columns  # the fluorescence channels
    singlets: Singlets
    gate: Gate
    clock: Floats | None
    warnings: tuple[Notice, ...]


def prepare(
    files: Sequence[FcsFile], options: PeakOptions, *, name: str, kind: Kind = "beads", gain: float | None = None
) -> GatedRun:
    """Gate one run and find its populations. Several files are tubes that were measured at the same settings."""
    tubes = [_gate(file, options, kind, options.peaks if len(files) == 1 else None) for file in files]
    near = [tube.singlets.distance < RADII["looser"] for tube in tubes]
    rows = np.concatenate([tube.rows[mask] for tube, mask in zip(tubes, near, strict=True)])
    run = GatedRun(
        name,
        kind,
        gain,
        tuple(files),
        rows,
        tube=np.repeat(np.arange(len(tubes)), [mask.sum() for mask in near]),
        distance=np.concatenate([tube.singlets.distance[mask] for tube, mask in zip(tubes, near, strict=True)]),
        labels=np.full(rows.size, -1, np.int8),
        gate=replace(tubes[0].gate, total=sum(t.gate.total for t in tubes), kept=sum(t.gate.kept for t in tubes)),
        clock=tubes[0].clock[near[0]] if len(tubes) == 1 and tubes[0].clock is not None else None,
        warnings=tuple(notice for tube in tubes for notice in tube.warnings),
        bead_sizes=max(tube.singlets.sizes for tube in tubes),
    )
    if kind != "beads":
        return run
    signals = {
        channel: _join([tube.signals[channel][mask] for tube, mask in zip(tubes, near, strict=True)])
        for channel in tubes[0].signals
        if all(channel in tube.signals for tube in tubes)
    }
    if len(tubes) == 1:
        return with_populations(run, signals, tubes[0].singlets.populations)
    if signals and all(tube.singlets.populations and len(tube.singlets.populations.mixture) == 1 for tube in tubes):
        return _one_population_a_tube(run, signals)
    return with_populations(run, signals, find_populations(select(signals, run.gated), options.peaks))


def with_populations(run: GatedRun, signals: Columns, populations: Populations | None) -> GatedRun:
    if populations is None:
        return run
    columns = {name: signals[name] for name in populations.mixture.channels}
    labelled = replace(run, populations=populations, columns=columns, labels=populations.mixture.label(columns))
    return _with_label_height(labelled, signals)


def _with_label_height(run: GatedRun, signals: Columns) -> GatedRun:
    members = [rows for rows in run.members(run.gated) if rows.size]
    return replace(run, label_height=label_height(signals, *members[:2])) if len(members) > 1 else run


def _one_population_a_tube(run: GatedRun, signals: Columns) -> GatedRun:
    members = by_brightness(signals, [np.flatnonzero(run.gated & (run.tube == k)) for k in range(len(run.files))])
    rank = np.argsort([run.tube[rows[0]] for rows in members])
    populations = Populations(describe(signals, members), (1,) * len(members))
    labelled = replace(run, populations=populations, columns=signals, labels=rank[run.tube], labelled=True)
    return _with_label_height(labelled, signals)


def _column(file: FcsFile, name: str) -> ChannelValues:
    channel = file.find(name)
    values = np.asarray(file.column(channel), float)
    return ChannelValues(values, observed_scale(values, channel.scale))


def _join(columns: list[ChannelValues]) -> ChannelValues:
    if len(columns) == 1:
        return columns[0]
    lower, upper = max(c.scale.lower for c in columns), min(c.scale.upper for c in columns)
    scale = replace(columns[0].scale, lower=lower, upper=upper)
    return ChannelValues(np.concatenate([column.values for column in columns]), scale)


def _gate(file: FcsFile, options: PeakOptions, kind: Kind, expected: int | None) -> _Tube:
    roles = {channel.name: role(channel.name, channel.label or "") for channel in file.channels}
    clock = _clock(file, [name for name in roles if roles[name] == "time"])
    chosen = _in_time(file, clock, options.time)
    if kind != "beads":
        rows = np.flatnonzero(chosen)
        gate = Gate("none: a run without beads is not gated", (), file.events, rows.size)
        return _Tube(rows, {}, Singlets((), np.zeros(rows.size), None), gate, None, ())

    signals = {name: _column(file, name) for name in roles if roles[name] == "fluorescence"}
    signals = {name: column for name, column in signals.items() if np.isfinite(column.values).sum() > 0.9 * file.events}
    for column in signals.values():
        chosen &= np.isfinite(column.values)
    timed = chosen.copy()
    for name, (low, high) in options.gate.items():
        values = file.column(file.find(name))
        chosen &= (values >= low) & (values <= high)
    rows = np.flatnonzero(chosen)
    if rows.size < file.events:
        signals = select(signals, rows)

    scatter = {} if options.gate else scatter_channels(file, rows)
    singlets = find_singlets(list(scatter.values()), signals, rows.size, expected)
    if not (singlets.clouds or options.gate) and (unnamed := _unnamed_scatter(signals, singlets)):
        rest = {name: column for name, column in signals.items() if name not in unnamed}
        if (second := find_singlets(list(unnamed.values()), rest, rows.size, expected)).clouds:
            scatter, signals, singlets = unnamed, rest, second
    scatter_failed = not (options.gate or (singlets.populations and singlets.populations.tight_scatter))
    if pulses := pulse_gate(file, rows) if scatter_failed else None:
        short_scatter, short_signals = select(scatter, pulses.short), select(signals, pulses.short)
        second = find_singlets(list(short_scatter.values()), short_signals, int(pulses.short.sum()), expected)
        if keeps_populations(second, singlets):
            rows, signals, singlets = rows[pulses.short], short_signals, second
        else:
            pulses = None
    warnings: tuple[Notice, ...] = check_flow(Path(file.path).name, clock[timed]) if clock is not None else ()
    if not (singlets.clouds or options.gate or pulses):
        warnings += (Notice.of("no_gate", file=Path(file.path).name),)
    gate = _record(file, scatter, singlets, pulses, options)
    return _Tube(rows, signals, singlets, gate, None if clock is None else clock[rows], warnings)


def _clock(file: FcsFile, names: list[str]) -> Floats | None:
    """Seconds where the file gives its time step, and ticks otherwise. A counter that wraps round is of no use."""
    clocks = [np.asarray(file.column(file.find(name)), float) for name in names]
    for clock in clocks:
        if clock.size > 1 and np.isfinite(clock).all() and np.ptp(clock) > 0:
            steps = np.diff(clock)
            if not (np.mean(steps >= 0) > 0.9 and steps.min() < -0.5 * np.ptp(clock)):
                return clock * (file.timestep or 1.0)
    return None


def _in_time(file: FcsFile, clock: Floats | None, window: tuple[float, float] | None) -> Mask:
    if window is None:
        return np.ones(file.events, bool)
    if clock is None or not file.timestep:
        raise InputError.of("no_time_channel", file.path)
    start, end = window
    inside = (clock >= start) & (clock <= end)
    if not inside.any():
        raise InputError.of("empty_time_window", file.path, start=start, end=end, first=clock.min(), last=clock.max())
    return inside


def scatter_channels(file: FcsFile, rows: Ints) -> dict[str, ChannelValues]:
    """A forward and a side scatter channel, areas first: a doublet has twice the area, but not twice the height.

    A channel with the beads on its ceiling is passed over, as the events below that are the debris.
    """
    roles = {channel.name: role(channel.name, channel.label) for channel in file.channels}
    chosen: dict[str, ChannelValues] = {}
    for side in ("forward", "side"):
        names = sorted((name for name in roles if roles[name] == side), key=lambda n: (is_height(n), len(detector(n))))
        for name in names:
            column = _column(file, name)[rows]
            if (column.values[1:] != column.values[:-1]).any() and column.high.mean() < 0.25:
                chosen[name] = column
                break
    return chosen


def _unnamed_scatter(signals: Columns, ungated: Singlets) -> dict[str, ChannelValues]:
    """Channels that behave as scatter does, whatever their names: narrow, and equal in all populations."""
    populations = ungated.populations
    if populations is None or len(populations.mixture) < 3 or len(signals) < 2:
        return {}
    labels = populations.mixture.label(signals)
    largest = 1 + np.argsort(-populations.mixture.size[1:], kind="stable")[:3]
    top = describe(signals, [rows for j in largest if (rows := np.flatnonzero(labels == j)).size])
    flat = (np.ptp(top.centre, axis=0) < 0.1 * top.centre.min(axis=0)) & (top.spread < 0.3 * top.centre).any(axis=0)
    names = [name for name, yes in zip(signals, flat & (top.high < 0.25).all(axis=0), strict=True) if yes]
    return {name: signals[name] for name in names[:2]} if len(names) < len(signals) else {}


def _record(
    file: FcsFile, scatter: Columns, singlets: Singlets, pulses: PulseGate | None, options: PeakOptions
) -> Gate:
    kept = int(np.sum(singlets.distance < RADII["usual"]))
    outline = None
    if options.gate:
        rule = "given: " + ", ".join(f"{name} {low:g} to {high:g}" for name, (low, high) in options.gate.items())
        scatter = {name: _column(file, name) for name in options.gate}
        ranges = list(options.gate.values())[:2]
        corners = [(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)] if len(ranges) == 2 else [(0,), (1,)]
        outline = np.array([[limits[i] for limits, i in zip(ranges, corner, strict=True)] for corner in corners])
    elif singlets.clouds:
        rule = f"within {RADII['usual']:g} SDs of the single beads in log {' and log '.join(scatter)}"
        gap = np.full((1, len(scatter)), np.nan)
        outline = np.concatenate([p for cloud in singlets.clouds for p in (gap, cloud.outline(RADII["usual"]))][1:])
    else:
        rule = "any scatter" if pulses else "none: no scatter channel shows a cloud of beads"
    if pulses:
        rule += f"; no long pulse in {pulses.length}"
    if options.time:
        rule += f"; {options.time[0]:g} to {options.time[1]:g} s"
    picture = scatter_histogram([column.values for column in scatter.values()][:2]) if scatter else None
    return Gate(rule, tuple(scatter), file.events, kept, outline, picture)
