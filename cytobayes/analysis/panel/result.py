"""The result of `panel`."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import xarray as xr
from scipy.special import ndtri

from cytobayes.analysis.panel.record import PanelRecord
from cytobayes.errors import InputError
from cytobayes.inference.stored import Stored
from cytobayes.io.codec import encode
from cytobayes.model.arrays import Floats
from cytobayes.model.dye_intervals import ABOVE, LIMIT, ErrorModel, knots
from cytobayes.model.intervals import Estimate, Z

# Without beads, limits are given up to this many SDs of an absent dye. Light as uneven as 5 % would there add only a
# quarter to the variance.
DIM = 10.0
_FAR_ABOVE = 2.0  # times the prediction; on beads, 99 % of pairs are within this
_MATTERS = 0.5  # of the negatives' variance, which a pair must add to be worth naming
_NORMAL = ndtri((np.arange(1000) + 0.5) / 1000)


@dataclass(frozen=True)
class Spreading:
    """Of one dye into another, at the brightness of its control."""

    source: str
    into: str
    observed: Estimate
    predicted: Estimate | None
    widening: float  # the SD of `into` among the positives, over that among the negatives

    @property
    def matters(self) -> bool:
        return self.widening**2 - 1 > _MATTERS

    @property
    def far_above(self) -> bool:
        """Whether it is surely far more than the instrument explains."""
        return bool(self.matters and self.predicted and self.observed.lower > _FAR_ABOVE * self.predicted.upper)

    def as_json(self) -> dict[str, Any]:
        figures = {key: getattr(self, key) for key in ("into", "observed", "predicted", "widening", "far_above")}
        return {"from": self.source, **figures}


class Panel(Stored):
    """The spillover, autofluorescence and spreading of several dyes on one instrument. `print` it for the tables."""

    record: PanelRecord

    @property
    def arrays(self) -> xr.Dataset:
        """`spillover`, `unmixing` and the rest, by dye and channel. Amounts are signals here, whatever their unit."""
        return self.groups["panel"]

    @property
    def posterior(self) -> NoReturn:
        raise InputError.of("not_a_fit-panel", self.source)

    def to_arviz(self) -> NoReturn:
        raise InputError.of("not_a_fit-panel", self.source)

    @property
    def dyes(self) -> list[str]:
        return list(self.record.dyes)

    @property
    def channels_used(self) -> list[str]:
        return self.arrays["channel"].values[self.arrays["used"].values].tolist()

    @property
    def per_signal(self) -> Floats:
        return np.array([dye.per_signal for dye in self.record.dyes.values()])

    @cached_property
    def error_model(self) -> ErrorModel:
        """In each dye's unit."""
        arrays, unit = {name: values.values for name, values in self.arrays.items()}, self.per_signal
        return ErrorModel(
            unstained=arrays["unstained"] * unit[:, None, None],
            first_knot=arrays["first_knot"] * unit,
            spreading=arrays["spreading_curve"] * unit**2,
            autofluorescence=np.hypot(arrays["zero"], arrays["unstained"][..., LIMIT].mean(axis=1) / Z) * unit,
            linear=arrays["own_linear"] * unit,
            quadratic=arrays["own_quadratic"],
            limits_up_to=np.array([np.inf if dye.own_noise else DIM for dye in self.record.dyes.values()]),
        )

    @property
    def thresholds(self) -> Floats:
        """For each dye, the amount above which an event with no other dye is positive."""
        return self.error_model.unstained[:, ABOVE, LIMIT]

    def threshold_curve(self, dye: str, other: str, amounts: Floats) -> Floats:
        """The same, for an event with these amounts of one other dye."""
        j, k, model = self.dyes.index(dye), self.dyes.index(other), self.error_model
        added = np.interp(amounts, knots(model.first_knot[k]), model.spreading[k, :, j])
        return np.sqrt(self.thresholds[j] ** 2 + Z**2 * added)

    def amounts(self, signals: Floats) -> Floats:
        """(event, dye), from the (event, channel) signals of the channels that are used."""
        unmixing = self.arrays["unmixing"].values[self.arrays["used"].values]
        return signals @ (unmixing * self.per_signal) - self.arrays["zero"].values * self.per_signal

    @cached_property
    def spreading(self) -> list[Spreading]:
        """Of each ordered pair. The error of an added variance is normal, and a negative one counts as none."""
        arrays, unit = {name: values.values for name, values in self.arrays.items()}, self.per_signal

        def coefficient(name: str, k: int, j: int) -> Estimate:
            variance = (arrays[name][k, j] + arrays[f"{name}_sd"][k, j] * _NORMAL).clip(0)
            return Estimate.of(unit[j] * np.sqrt(variance / (unit[k] * arrays["brightness"][k])))

        widening = np.sqrt(1 + arrays["added_variance"].clip(0) / np.maximum(arrays["negatives_variance"], 1e-30))
        return [
            Spreading(
                source,
                into,
                coefficient("added_variance", k, j),
                coefficient("predicted_variance", k, j) if np.isfinite(arrays["predicted_variance"][k, j]) else None,
                float(widening[k, j]),
            )
            for k, source in enumerate(self.dyes)
            for j, into in enumerate(self.dyes)
            if j != k
        ]

    @property
    def costliest(self) -> list[Spreading]:
        """The pairs, with those first that widen a negative population most."""
        return sorted(self.spreading, key=lambda pair: -pair.widening)

    def _by_channel(self, name: str, **where: str) -> dict[str, Estimate]:
        means, sds = (self.arrays[key].sel(where).values for key in (name, f"{name}_sd"))
        return {one.name: Estimate.normal(*x) for one, *x in zip(self.record.detectors, means, sds, strict=True)}

    def spillover(self, dye: str) -> dict[str, Estimate]:
        """By channel."""
        return self._by_channel("spillover", dye=dye)

    @property
    def autofluorescence(self) -> dict[str, Estimate]:
        """The negatives' mean signal in each channel."""
        return self._by_channel("autofluorescence")

    def summary(self) -> dict[str, Any]:
        record = self.record
        dyes = {
            name: {
                "channel": dye.channel,
                "spillover": self.spillover(name),
                "unit": dye.unit or None,
                "own_noise": dye.own_noise,
                "brightness": dye.brightness * dye.per_signal,
                "threshold": threshold,
                "control": encode(dye.tube) | {key: getattr(dye, key) for key in ("against", "positives", "negatives")},
            }
            for (name, dye), threshold in zip(record.dyes.items(), self.thresholds, strict=True)
        }
        return encode(
            {
                "kind": record.kind,
                "dyes": dyes,
                "spreading": [pair.as_json() for pair in self.spreading],
                "autofluorescence": self.autofluorescence,
                "channels": self.channels_used,
                **{key: getattr(record, key) for key in ("unstained", "lab_matrix", "assumptions", "warnings")},
            }
        )

    def text(self, warnings: bool = True) -> str:
        from cytobayes.analysis.panel.tables import as_text

        return as_text(self, warnings)
