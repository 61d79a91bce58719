"""The keys of a config. The functions' arguments and the commands' options have the same names."""

import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    ValidationInfo,
    model_validator,
)

from cytobayes.io.size_limits import MAX_PEAKS, MAX_RUNS
from cytobayes.model.moments import Baseline, Labelling
from cytobayes.model.optics import Laser, Optics, UnevenDye


def _resolved(path: Path, info: ValidationInfo) -> Path:
    return Path(os.path.normpath((Path((info.context or {}).get("folder", ".")) / path.expanduser()).absolute()))


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | os.PathLike) else value.tolist() if hasattr(value, "tolist") else value


def _ordered(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise ValueError("give the lower end first")
    return pair


def _gap(value: Any) -> Any:
    """TOML has no null, so a gap is written as nan or as empty text."""
    blank = isinstance(value, str) and value.strip().lower() in ("", "-", "na", "n/a", "nan", "none")
    return None if blank or value != value else value


def _fraction(value: float) -> float:
    if value > 1:
        raise ValueError("it is a fraction, so write 5 % as 0.05")
    return value


def _prior_name(name: str) -> str:
    if not re.fullmatch(r"sigma_v2|blank|linear|noise|nonlinearity|offset_error|variance_error|c\[\d+]", name):
        raise ValueError(
            'priors can be set for sigma_v2, blank, linear, noise, "c[1]", "c[2]", ..., nonlinearity, offset_error and '
            "variance_error; what is known of another parameter goes under [outside]"
        )
    return name


Paths = Annotated[tuple[Annotated[Path, AfterValidator(_resolved)], ...], BeforeValidator(_listed)]
Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[NotNegative, AfterValidator(_fraction)]
Gains = Annotated[tuple[Positive, ...], BeforeValidator(_listed), Field(min_length=1, max_length=MAX_RUNS)]
Span = Annotated[tuple[float, float], AfterValidator(_ordered)]
WithGaps = Annotated[tuple[Annotated[NotNegative | None, BeforeValidator(_gap)], ...], BeforeValidator(_listed)]
EngineName = Literal["auto", "cmdstan", "stanli", "numba"]
Seed = Annotated[int, Field(ge=0, lt=2**63)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class RunFiles(Section):
    """One run that was measured as one tube for each population."""

    name: str
    files: Annotated[Paths, Field(min_length=1)]
    gain: Positive | None = None


class Known(Section):
    value: NotNegative
    sd: NotNegative = 0.0


class KnownShare(Section):
    value: Fraction
    sd: Fraction = 0.0


class OutsideValues(Section):
    k_a: Known | None = None
    B: Known | None = None
    sigma_v2: Known | None = None
    sigma_t2: Known | None = None
    sigma_s2: Known | None = None
    omega: Known | None = None
    illumination: KnownShare | None = None

    @model_validator(mode="before")
    @classmethod
    def _numbers_are_fixed(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {name: {"value": value} if isinstance(value, int | float) else value for name, value in given.items()}

    @model_validator(mode="after")
    def _noise_exists(self) -> Self:
        if self.sigma_s2 and self.sigma_s2.value == self.sigma_s2.sd == 0:
            raise ValueError("sigma_s2 cannot be fixed at 0: background light shows only through shot noise")
        return self


class Sampler(Section):
    chains: Annotated[int, Field(ge=2, le=64)] = 4
    warmup: Annotated[int, Field(ge=1, le=100_000)] = 400
    draws: Annotated[int, Field(ge=10, le=100_000)] = 1000


class Assigned(Section):
    """The bead maker's values, from the dimmest labelled peak up."""

    values: WithGaps
    unit: Annotated[str, Field(min_length=1)]
    uncertainty: NotNegative | WithGaps | None = None  # relative, one SD: of all values together, or of each
    shared_uncertainty: Fraction = 0.0  # of all values together, beside an uncertainty for each
    includes_autofluorescence: bool = True

    @model_validator(mode="after")
    def _usable(self) -> Self:
        given = [value for value in self.values if value is not None]
        if not any(given) or given != sorted(set(given)) or 0 in self.values[1:]:
            raise ValueError("the values must rise from the dimmest peak to the brightest, with any gap left empty")
        each = self.uncertainty if isinstance(self.uncertainty, tuple) else (self.uncertainty,) * len(self.values)
        if len(each) != len(self.values):
            raise ValueError("give one uncertainty for all values together, or one for each value")
        if any(part and part >= 1 for part in each):
            raise ValueError("an uncertainty is a fraction of the value: write 5 % as 0.05")
        return self


class AssignedTable(Section):
    """A file with the bead maker's values for several channels."""

    table: Annotated[Path, AfterValidator(_resolved)]
    unit: Annotated[str, Field(min_length=1)] | None = None  # for a heading that has none, or to choose among columns
    uncertainty: Fraction | None = None  # relative, one SD, of all values of a channel together
    includes_autofluorescence: bool = True
    columns: dict[str, Assigned] | None = None  # what was read for each channel; a result records it

    @model_validator(mode="before")
    @classmethod
    def _name_alone(cls, given: Any) -> Any:
        return {"table": given} if isinstance(given, str | os.PathLike) else given


def _assigned_form(given: Any) -> str:
    is_table = isinstance(given, str | os.PathLike | AssignedTable) or (isinstance(given, dict) and "table" in given)
    return "in a file" if is_table else "listed"


ListOrTable = Annotated[
    Annotated[Assigned, Tag("listed")] | Annotated[AssignedTable, Tag("in a file")], Discriminator(_assigned_form)
]


class Beads(Section):
    product: str = ""
    lot: str = ""
    diameter: Positive | None = None  # nominal, in micrometres


class Comparing(Section):
    margin: Annotated[float, Field(gt=0), AfterValidator(_fraction)] = 0.10
    drift: Fraction = 0.01  # SD of one run's log gain
    baseline_drift: NotNegative = 0.1  # SD of one run's baseline, in SDs of the blank
    spread_margin: Positive = 0.25
    blank_margin: Positive | None = None  # in signal; half the blank's SD if not given


class TrueLaser(Section):
    detectors: Annotated[int, Field(ge=1, le=256)]
    cv: Fraction  # of the light that falls on a bead
    shared_labelling: Fraction = 1.0  # the part of sigma_t2 that its detectors have in common


class TrueDye(Section):
    """A dye that is loaded unevenly."""

    channels: Annotated[tuple[str, ...], BeforeValidator(_listed), Field(min_length=1)]
    cv: Fraction


class Truth(Section):
    """The parameters that `simulate` and `identify` assume."""

    c: Annotated[tuple[Positive, ...], BeforeValidator(_listed), Field(min_length=1, max_length=MAX_PEAKS - 1)]
    k_a: NotNegative
    B: NotNegative
    B_mean: float | None = None  # all of B, unless the baseline is "restored"
    sigma_v2: NotNegative
    sigma_t2: NotNegative
    sigma_s2: NotNegative
    omega: NotNegative
    illumination: Fraction = 0.0  # the instrument's share of sigma_v2
    # For FCS files alone. With lasers, sigma_v2 is the variance of the volume.
    lasers: Annotated[tuple[TrueLaser, ...], Field(max_length=64)] = ()
    dyes: tuple[TrueDye, ...] = ()

    @property
    def optics(self) -> Optics | None:
        lasers = tuple(Laser(**laser.model_dump()) for laser in self.lasers)
        return Optics(lasers, tuple(UnevenDye(**dye.model_dump()) for dye in self.dyes)) if lasers else None

    @model_validator(mode="after")
    def _lit_by_lasers(self) -> Self:
        if self.lasers and self.illumination:
            raise ValueError("with lasers, sigma_v2 is the volume's alone: give each laser a cv, and no illumination")
        known = self.optics.channels if self.optics else []
        for name in (name for dye in self.dyes for name in dye.channels if name not in known):
            raise ValueError(f"no laser has the channel {name}: the first detector of the second laser is L2D1-A")
        return self

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if list(self.c) != sorted(set(self.c)):
            raise ValueError("c must rise from the dimmest labelled peak to the brightest")
        return self


class Experiment(Section):
    """A planned or simulated experiment."""

    gains: Gains = (1.0,)
    events: Annotated[int, Field(ge=10, le=20_000_000)] = 10_000  # in each peak
    populations: Annotated[int, Field(ge=1, le=MAX_PEAKS)] | None = None  # with the blank; for a plan with no [truth]
    blank: bool = True
    background: bool = False  # a run without beads at each gain
    led: Annotated[tuple[NotNegative, ...], Field(max_length=MAX_RUNS)] = ()  # light levels, at the highest gain
    # For FCS files alone.
    doublets: Annotated[float, Field(ge=0, le=0.5)] = 0.03
    debris: Annotated[float, Field(ge=0, le=10)] = 0.1
    nonlinearity: Annotated[float, Field(ge=0, le=0.2)] = 0.0
    ceiling: Positive | None = None


class Config(Section):
    inputs: Paths = ()
    runs: tuple[RunFiles, ...] = ()
    background: Paths = ()
    led: Paths = ()
    channel: str | None = None
    channels: Annotated[tuple[str, ...], BeforeValidator(_listed), Field(min_length=1)] | None = None
    data_set: Annotated[int, Field(ge=1)] | None = None  # of each FCS file, counted from 1
    peaks: Annotated[int, Field(ge=1, le=MAX_PEAKS)] | None = None
    gains: Gains | None = None
    blank: bool | None = None
    gate: dict[str, Span] = {}
    time: Span | None = None
    model: Literal["approximate", "full", "latent"] = "approximate"
    engine: EngineName = "auto"
    baseline: Baseline = "unknown"
    labelling: Labelling = "volume"
    strict: bool = False
    seed: Seed = 1
    subsample: Annotated[int, Field(ge=100)] | None = None
    keep_draws: bool = False
    sampler: Sampler = Sampler()
    priors: dict[Annotated[str, AfterValidator(_prior_name)], Span] = {}
    outside: OutsideValues = OutsideValues()
    assigned: ListOrTable | None = None
    beads: Beads = Beads()
    lab: dict[str, Annotated[str, BeforeValidator(str)]] = {}
    compare: Comparing = Comparing()
    truth: Truth | None = None
    experiment: Experiment | None = None

    @property
    def tables(self) -> list[Path]:
        """The file of assigned values, if there is one."""
        return [self.assigned.table] if isinstance(self.assigned, AssignedTable) else []

    def assigned_to(self, channel: str) -> Assigned | None:
        """The values of one channel. A table of them must have been read."""
        if not isinstance(self.assigned, AssignedTable):
            return self.assigned
        assert self.assigned.columns is not None
        return self.assigned.columns.get(channel)

    @model_validator(mode="after")
    def _one_or_several(self) -> Self:
        if self.channel is not None and self.channels is not None:
            raise ValueError("give channel or channels, not both")
        return self

    @model_validator(mode="after")
    def _positive_priors(self) -> Self:
        for name, (lower, _) in self.priors.items():
            if lower <= 0 and (name != "blank" or self.baseline != "unknown"):
                raise ValueError(f"the prior of {name} must lie above zero")
        return self
