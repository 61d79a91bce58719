"""The files of a panel: their common detectors, and the events inside each one's scatter gate."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from cytobayes.analysis.events.sample import usable
from cytobayes.beads.channels import ChannelValues, detector, is_height, observed_scale, role
from cytobayes.beads.gate import RADII, Cloud, bulk_cloud, find_clouds, log_points
from cytobayes.beads.prepare import scatter_channels
from cytobayes.errors import InputError, Notice
from cytobayes.io.fcs import Channel, FcsFile
from cytobayes.messages import Message
from cytobayes.model.arrays import Floats, Mask
from cytobayes.model.sameness import Recording, instrument_name, other_instrument, same_setting

FEWEST_EVENTS = 100  # in a gate, and among negatives; a 2.5 % tail then has two or three
_MOST_EVENTS = 100_000  # a larger control is thinned evenly
_BULK_RADIUS = 3.0  # SDs; the gate of cells only drops debris and clumps
_BEAD_CLOUD = 0.25  # the least share of a tube in a tight cloud of single beads; doublets reach a fifth


@dataclass(frozen=True)
class Detector:
    """A channel as the controls had it."""

    name: str
    setting: float | None
    amplifier_gain: float

    @classmethod
    def of(cls, channel: Channel) -> "Detector":
        return cls(channel.name, channel.setting, channel.amplifier_gain)

    def difference(self, channel: Channel) -> Message | None:
        """How the channel's setting differs, as far as both state it."""
        pairs = {
            "panel_differs-setting": (channel.setting, self.setting),
            "panel_differs-amplifier": (channel.amplifier_gain, self.amplifier_gain),
        }
        for key, (own, other) in pairs.items():
            if own and other and not same_setting(own, other):
                return Message(key, channel=self.name, own=own, other=other)
        return None


@dataclass(frozen=True)
class ScatterGate:
    """Ellipses in log scatter, or the ranges that a config gives. With no channels it keeps every event."""

    channels: tuple[Detector, ...] = ()
    clouds: tuple[Cloud, ...] = ()
    ranges: tuple[tuple[float, ...], ...] = ()
    of_beads: bool = False

    @property
    def particles(self) -> str:
        return "beads" if self.of_beads else "cells"

    @property
    def radius(self) -> float:
        return RADII["usual"] if self.of_beads else _BULK_RADIUS

    @property
    def rule(self) -> str:
        names = [channel.name for channel in self.channels]
        if self.ranges:
            ranges = zip(names, self.ranges, strict=True)
            return "given: " + ", ".join(f"{name} {low:g} to {high:g}" for name, (low, high) in ranges)
        within = f"within {self.radius:g} SDs of the {'single beads' if self.of_beads else 'bulk of the cells'}"
        return f"{within} in log {' and log '.join(names)}" if names else "none"

    def holds(self, scatter: Floats) -> Mask:
        """`scatter` is (event, channel)."""
        if self.clouds:
            points = np.log(np.where(scatter > 0, scatter, np.nan)).T
            return np.min([cloud.distance(points) for cloud in self.clouds], axis=0) < self.radius
        low, high = np.reshape(self.ranges, (-1, 2)).T
        return ((scatter >= low) & (scatter <= high)).all(axis=1)

    def oversize(self, scatter: Floats) -> Floats:
        """By how much events scatter more than the gate's centre, as a fraction of that; never less than 0."""
        centre = np.exp(self.clouds[0].centre) if self.clouds else np.abs(self.ranges).mean(axis=1)
        return np.nan_to_num(scatter / centre, posinf=0).max(axis=1, initial=1) - 1

    def channels_in(self, file: FcsFile) -> list[Channel] | None:
        """None if the file lacks one, or has it at another setting."""
        own = {channel.name: channel for channel in file.channels}
        if all(one.name in own and not one.difference(own[one.name]) for one in self.channels):
            return [own[one.name] for one in self.channels]
        return None


@dataclass(frozen=True)
class Tube:
    file: FcsFile
    gate: ScatterGate
    values: Floats = field(repr=False)  # (event, detector), inside the gate
    saturated: Mask = field(repr=False)  # likewise
    clipped: Floats = field(repr=False)  # each detector's share of events on the bottom of its scale

    @property
    def on_scale(self) -> Floats:
        return self.values[~self.saturated.any(axis=1)]


def panel_detectors(file: FcsFile, chosen: Sequence[str] | None) -> tuple[Detector, ...]:
    """The `chosen` channels, or else one for each fluorescence detector: its area where it has one."""
    if chosen:
        return tuple(dict.fromkeys(Detector.of(file.find(name)) for name in chosen))
    by_detector: dict[str, list[Channel]] = {}
    for channel, coding in zip(file.channels, file.layout.fields, strict=True):
        if role(channel.name, channel.label) == "fluorescence" and not coding.noise:
            by_detector.setdefault(detector(channel.name), []).append(channel)
    return tuple(Detector.of(min(own, key=lambda one: is_height(one.name))) for own in by_detector.values())


def live_channels(file: FcsFile) -> set[str]:
    """Those whose values vary. A detector that is switched off may still be recorded."""
    first = file.columns(file.channels, 0, _MOST_EVENTS // 10).T
    varying = (usable(values).mean() > 0.9 and np.ptp(values[usable(values)]) > 0 for values in first)
    return {channel.name for channel, live in zip(file.channels, varying, strict=True) if live}


def channels_as(file: FcsFile, detectors: Sequence[Detector], origin: str, recording: Recording) -> list[Channel]:
    """The file's channels for the `detectors` of `origin`. It is refused unless its values can be set beside those."""
    if other_instrument(file, recording):
        names = {"own": instrument_name(file), "other": instrument_name(recording)}
        raise InputError.of("panel_instrument", file.path, origin=origin, **names)
    channels, missing = [], []
    for one in detectors:
        try:
            channels.append(file.find(one.name))
        except InputError:
            missing.append(one.name)
    signs = [(channel.name, file.compensation(channel)) for channel in channels]
    signs += [(missing[0], sign) for sign in file.compensations if missing]  # an export may rename them
    for name, sign in signs:
        if sign:
            raise InputError.of("panel_compensated", file.path, channel=name, evidence=sign.evidence(name))
    if missing:
        raise InputError.of("panel_channels", file.path, channels=missing, origin=origin)
    if differences := [why for one, own in zip(detectors, channels, strict=True) if (why := one.difference(own))]:
        raise InputError.of("panel_settings", file.path, origin=origin, differences=differences)
    return channels


def _thinned(file: FcsFile, channels: Sequence[Channel]) -> Floats:
    every = -(-file.events // _MOST_EVENTS)
    starts = range(0, file.events, _MOST_EVENTS)
    return np.vstack([file.columns(channels, at, at + _MOST_EVENTS)[-at % every :: every].copy() for at in starts])


def _own_gate(file: FcsFile) -> ScatterGate:
    """The single beads, if a tight cloud shows them. Cells come in many clouds, and a panel has to serve them all."""
    scatter = scatter_channels(file, np.arange(0, file.events, -(-file.events // _MOST_EVENTS)))
    columns: list[ChannelValues] = list(scatter.values())
    if not columns or np.isfinite(points := log_points(columns)).all(axis=0).mean() < 0.5:
        return ScatterGate()
    channels = tuple(Detector.of(file.find(name)) for name in scatter)
    tight = [cloud for cloud in find_clouds(points, columns) if cloud.tight]
    beads = [cloud for cloud in tight if np.mean(cloud.distance(points) < RADII["usual"]) > _BEAD_CLOUD]
    return ScatterGate(channels, tuple(beads or [bulk_cloud(points, columns)]), of_beads=bool(beads))


def read_tube(
    file: FcsFile, channels: Sequence[Channel], given: Mapping[str, tuple[float, float]], cells: ScatterGate | None
) -> Tube:
    """`given` is a config's gate. Cells take the gate of the unstained `cells`, to have their autofluorescence."""
    if file.events < FEWEST_EVENTS:
        raise InputError.of("panel_few_events", file.path, count=file.events, fewest=FEWEST_EVENTS)
    gate = _own_gate(file)
    if given:
        own = tuple(Detector.of(file.find(name)) for name in given)
        gate = ScatterGate(own, (), tuple(given.values()), gate.of_beads)
    elif cells and cells.clouds and not (cells.of_beads or gate.of_beads) and (same := cells.channels_in(file)):
        gate = cells if cells.holds(_thinned(file, same)).mean() > 0.5 else gate
    table = _thinned(file, [*channels, *(gate.channels_in(file) or ())])
    values = table[:, : len(channels)]
    scales = [observed_scale(own, channel.scale) for own, channel in zip(values.T, channels, strict=True)]
    values = values[gate.holds(table[:, len(channels) :]) & usable(values).all(axis=1)]
    if len(values) < FEWEST_EVENTS:
        raise InputError.of(
            "panel_few_events-gated", file.path, count=len(values), fewest=FEWEST_EVENTS, rule=gate.rule
        )
    clipped = (values <= [scale.lower for scale in scales]).mean(axis=0)
    return Tube(file, gate, values, values >= [scale.upper for scale in scales], clipped)


def reading_doubts(tubes: Sequence[Tube], detectors: Sequence[Detector], used: Mask) -> Iterator[Notice]:
    yield from (notice for tube in tubes for notice in tube.file.warnings)
    if ungated := [tube.file.path.name for tube in tubes if not tube.gate.channels]:
        yield Notice.of("no_gate-controls", files=ungated)
    names = np.array([one.name for one in detectors])
    if (clipped := used & (np.max([tube.clipped for tube in tubes], axis=0) > 0.05)).any():
        yield Notice.of("clipped_controls", channels=names[clipped].tolist())
    if heights := [name for name in names[used].tolist() if is_height(name)]:
        yield Notice.of("height_channel-panel", channels=heights)
