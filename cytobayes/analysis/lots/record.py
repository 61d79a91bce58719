"""What a comparison records beside its draws."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from cytobayes.inference.record import SampledRecord
from cytobayes.model.intervals import Estimate
from cytobayes.model.peaks import PeakSet
from cytobayes.model.reasons import Reason


@dataclass(frozen=True)
class Margins:
    brightness: float
    spread: float
    blank: float | None  # in signal; None where the blanks are not compared


@dataclass(frozen=True)
class LotRecord:
    label: str
    product: str
    lot: str
    runs: tuple[str, ...]
    replicates: int  # runs at the setting where the lots are compared


@dataclass(frozen=True)
class NotCompared:
    population: int
    reason: str


@dataclass(frozen=True)
class TransferredPeak:
    population: int
    reference: float | None  # the value that was assigned to the reference
    value: Estimate | None  # the candidate's


@dataclass(frozen=True)
class Transferred:
    unit: str
    peaks: tuple[TransferredPeak, ...]
    assigned: Mapping[str, Any]  # the candidate's values, as the keys of a config's [assigned]
    options: str  # the same, for the command line
    config: str  # and as TOML


@dataclass(frozen=True, kw_only=True)
class ComparisonRecord(SampledRecord):
    """Its mappings are by lot: "reference" and "candidate"."""

    kind: Literal["comparison"] = "comparison"
    basis: Literal["brightness", "shape"]
    margins: Margins
    lots: Mapping[str, LotRecord]
    repeats: Mapping[str, int] | None  # the runs that `drift` and `baseline_drift` each rest on
    withheld: Mapping[str, Reason]  # the quantities that have a ratio and get no verdict; "c" stands for all peaks
    not_compared: tuple[NotCompared, ...]
    transferred: Transferred | None
    peak_sets: Mapping[str, PeakSet] = field(metadata={"key": "found"})  # without their events
    lot_settings: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class InstrumentComparisonRecord(SampledRecord):
    """Its `diagnostics` are the worst of its channels', and its `warnings` those that hold for all of them."""

    kind: Literal["instrument comparison"] = "instrument comparison"
    channel: str = ""
    unit: str = ""
    channels: Mapping[str, ComparisonRecord]  # without what this record has for them all
    group_of: Mapping[str, str]  # each channel's netCDF group
    left_out: Mapping[str, str]  # by channel, why it was not compared
    lot_settings: Mapping[str, Any] = field(default_factory=dict)
