"""What a result records beside its draws. These are the root attributes of its file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

from cytobayes.errors import Notice
from cytobayes.inference.diagnostics import Diagnostics
from cytobayes.inference.status import Status
from cytobayes.io.codec import OPTIONAL
from cytobayes.io.input_files import InputFile
from cytobayes.io.schema import Config
from cytobayes.model.assumptions import Assumptions
from cytobayes.model.identifiability import Design
from cytobayes.model.intervals import Estimate
from cytobayes.model.names import Name
from cytobayes.model.peaks import PeakSet


@dataclass(frozen=True)
class SamplerChecks(Diagnostics):
    passed: bool
    attempts: int
    chains: int
    draws: int  # in each chain
    numerical_error: float | None = field(default=None, metadata=OPTIONAL)  # of the full model's log likelihood


@dataclass(frozen=True, kw_only=True)
class Record:
    """What every kind of result records."""

    kind: Literal["fit", "instrument", "comparison", "instrument comparison", "panel"]
    channel: str
    unit: str
    assumptions: tuple[str, ...]
    warnings: tuple[Notice, ...]
    versions: Mapping[str, str]
    inputs: tuple[InputFile, ...] = ()
    created: str = ""  # ISO 8601
    command: str = ""
    settings: Mapping[str, Any] = field(default_factory=dict)  # a `Config`, as it was written, with its paths
    options: tuple[str, ...] | None = field(default=None, metadata=OPTIONAL)  # the keys that the call overrode
    format_version: int | None = field(default=None, metadata=OPTIONAL)  # these two, once it is saved
    checksum: str | None = field(default=None, metadata=OPTIONAL)

    @cached_property
    def config(self) -> Config:
        return Config.model_validate(self.settings)


@dataclass(frozen=True, kw_only=True)
class SampledRecord(Record):
    """Of a result whose posterior was sampled."""

    model: str
    engine: str
    seed: int
    diagnostics: SamplerChecks


@dataclass(frozen=True)
class Prior:
    """Of one coordinate: its median, and its central 95 %."""

    name: str
    family: str
    lower: float
    median: float
    upper: float


@dataclass(frozen=True)
class AssignedPeak:
    population: int
    assigned: float | None
    fitted: Estimate | None
    residual: float | None  # relative


@dataclass(frozen=True)
class AssignedScale:
    unit: str
    includes_autofluorescence: bool
    signal_unit: str  # the unit before the values were assigned
    per_signal: Estimate
    peaks: tuple[AssignedPeak, ...]


@dataclass(frozen=True, kw_only=True)
class FitRecord(SampledRecord):
    kind: Literal["fit"] = "fit"
    reference_run: str
    status: Mapping[Name, Status]
    advice: tuple[str, ...]
    priors: tuple[Prior, ...]
    discrepancies: tuple[str, ...]  # the names of their sizes in the posterior
    gate_sensitivity: Mapping[str, float]  # sigma_v2 under other gates
    assumed: Assumptions
    design: Design
    same_setting: Mapping[str, str]  # for each usable run, the run that stands for its setting
    peak_set: PeakSet = field(metadata={"key": "found"})  # without its events
    assigned: AssignedScale | None = field(default=None, metadata=OPTIONAL)
    # Where it is one channel of an instrument, and so can be made again only with the others.
    instrument_settings: Mapping[str, Any] | None = field(default=None, metadata=OPTIONAL)
    volume_cv_limit: float | None = field(default=None, metadata=OPTIONAL)  # that other detectors set
    illumination_supplied: bool = field(default=False, metadata={"stored": False})  # on reading a file that lacks it
