"""What an instrument's result records beside its channels' draws."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from cytobayes.inference.record import FitRecord, SampledRecord
from cytobayes.model.intervals import Estimate, Range


@dataclass(frozen=True)
class DetectorGroup:
    """Detectors whose signals vary together from bead to bead, as those of one laser do."""

    channels: tuple[str, ...]
    cv: Estimate  # of what they share, as a fraction
    stands_out: bool = False  # its CV is far above that of the other detectors


@dataclass(frozen=True)
class Sharing:
    """What the covariance within the peaks shows."""

    volume_cv: Range | None = None  # of the beads; None where the detectors cannot limit it
    groups: tuple[DetectorGroup, ...] = ()
    sigma_s2_if_shared: Mapping[str, Estimate] = field(default_factory=dict)  # by channel, in its unit
    left_out: Mapping[str, str] = field(default_factory=dict)  # by channel, why it is in no group
    covariance: tuple[tuple[float, ...], ...] = ()  # `Q` between each two groups; the diagonal is the squared CVs

    @property
    def limits_volume(self) -> bool:
        """Whether the limit says more than one channel does."""
        return self.volume_cv is not None and len(self.groups) > 1


@dataclass(frozen=True, kw_only=True)
class InstrumentRecord(SampledRecord):
    """Its `diagnostics` are the worst of its channels', and its `warnings` those that hold for all of them."""

    kind: Literal["instrument"] = "instrument"
    channel: str = ""
    unit: str = ""
    channels: Mapping[str, FitRecord]  # without what this record has for them all
    group_of: Mapping[str, str]  # each channel's netCDF group, as some names cannot be one
    left_out: Mapping[str, str]  # by channel, why it has no fit
    shared: Sharing = Sharing()
