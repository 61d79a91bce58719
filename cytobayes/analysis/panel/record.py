"""What a panel's result records beside its arrays."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from cytobayes.analysis.panel.controls import Against
from cytobayes.analysis.panel.tubes import Detector, ScatterGate
from cytobayes.inference.record import Record
from cytobayes.model.intervals import Estimate


@dataclass(frozen=True)
class TubeFacts:
    file: str
    acquired: str
    particles: str
    gate: str
    events: int
    gated: int


@dataclass(frozen=True)
class Dye:
    channel: str  # its own detector
    unit: str  # that the beads assign to that detector; empty if its amount is the signal there
    per_signal: float  # of that unit
    own_noise: bool  # whether beads determine it, so that a bright event has limits
    tube: TubeFacts
    against: Against
    positives: int
    negatives: int
    brightness: float  # the positives' mean amount, as a signal
    brightest: float  # their 99.5th percentile


@dataclass(frozen=True)
class LabEntry:
    dye: str
    channel: str
    lab: float
    ours: Estimate
    differs: bool


@dataclass(frozen=True)
class LabMatrix:
    file: str
    keyword: str
    entries: tuple[LabEntry, ...]  # the largest difference first


@dataclass(frozen=True, kw_only=True)
class PanelRecord(Record):
    kind: Literal["panel"] = "panel"
    channel: str = ""
    unit: str = ""
    dyes: Mapping[str, Dye]  # in the order of the inputs
    detectors: tuple[Detector, ...]
    instrument: str
    serial: str
    unstained: TubeFacts | None
    gate: ScatterGate  # of the particles whose autofluorescence the intervals have
    lab_matrix: LabMatrix | None
    has_beads: bool
