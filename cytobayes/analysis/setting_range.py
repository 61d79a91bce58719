"""Which detector settings suit a measurement.

Write the variance at brightness c as G^2 u(c) + omega, and the mean as G m(c). Then

    lowest gain     omega / (G^2 u(dim) + omega) = tolerance
    highest gain    G m(bright) + 3 sqrt(G^2 u(bright) + omega) = ceiling
    separation      |c2 - c1| / (SD(c1) + SD(c2)),  with SD(c) = sqrt(u(c) + omega / G^2)
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.special import ndtr

from cytobayes.analysis.derived import Meaning, Point, Where, derive
from cytobayes.analysis.gains import bead_runs, calibrated_settings, gain_at, settings_give_gains
from cytobayes.inference.result import Result
from cytobayes.inference.status import Status
from cytobayes.model.arrays import Floats
from cytobayes.model.moments import Parameters

HEADROOM = 3.0  # SDs between a population's mean and the ceiling: 0.13 % of its events saturate
TOLERANCE = 0.1  # a share of the variance that widens a peak by 5 %

_SEPARATION = "gap between the two means over the sum of the two SDs"


def _apart(p: Parameters, first: Floats | float, second: Floats | float, gain: Floats) -> Floats:
    # Written per unit of gain, so that it holds for a gain without limit too.
    one, other = (np.sqrt(p.variance(c, 1.0) - p.omega + p.omega / gain**2) for c in (first, second))
    return np.abs(second - first) / (one + other)


def separation_at(result: Result, first: float, second: float, where: Where) -> xr.Dataset:
    def formula(at: Point) -> dict[str, Floats]:
        apart = _apart(at.p, first, second, at.gain)
        return {"separation": apart, "misassigned_percent": 100 * ndtr(-apart)}

    meanings = {
        "separation": Meaning(_SEPARATION),
        "misassigned_percent": Meaning("events of either population beyond the threshold that treats both alike", "%"),
    }
    derived = derive(result, formula, meanings, replace(where, brightness=0.0))
    return derived.drop_vars("brightness").assign_attrs(populations=[first, second])


def recorded_ceiling(result: Result) -> float | None:
    """The signal at which the channel saturates, if the inputs say."""
    ceiling = min(run.scale.upper for run in bead_runs(result))
    return ceiling if np.isfinite(ceiling) else None


def usable_labels(result: Result) -> list[float]:
    """The label on each population that was measured in some run, dimmest first."""
    seen = sorted({peak.population for peak in result.peak_set.used if peak.population})
    return np.median(result.posterior["c"].sel(population=seen).values, axis=(0, 1)).tolist()


def _settings(result: Result, at: Point, gains: dict[str, Floats]) -> dict[str, Floats]:
    """The setting that gives each gain; minus or plus infinity beyond the settings that were calibrated."""
    log_settings = np.log(calibrated_settings(result))
    places = np.interp(np.arange(2 * len(log_settings) - 1) / 2, np.arange(len(log_settings)), log_settings)
    curve = np.log([at.column(gain_at(result, float(np.exp(place)), at.group)) for place in places])
    curve = np.maximum.accumulate(curve)
    settings = {}
    for end, gain in gains.items():
        passed = np.nan_to_num((np.log(gain) - curve[:-1]) / np.diff(curve, axis=0)).clip(0, 1)
        inside = np.exp(places[0] + np.tensordot(np.diff(places), passed, 1))
        settings[f"{end}_setting"] = np.select(
            [np.log(gain) < curve[0], np.log(gain) > curve[-1]], [-np.inf, np.inf], inside
        )
    return settings


def _within_calibration(derived: xr.Dataset, settings: list[float]) -> xr.Dataset:
    """Of a setting beyond the calibrated ones, all that is known is the side on which it lies."""
    named = derived["quantity"].str.endswith("_setting")
    status = derived["status"].where(~(named & (derived["status"] == Status.UNIDENTIFIED)), str(Status.BOUNDED))
    for name in derived["quantity"].values[named.values]:
        derived[name].attrs["status"] = status.sel(quantity=name).item()
    return derived.assign(
        status=status,
        lower=derived["lower"].where(~named, derived["lower"].clip(max=settings[-1])),
        upper=derived["upper"].where(~named, derived["upper"].clip(min=settings[0])),
    )


def usable_settings(
    result: Result,
    dim: float = 0.0,
    bright: float | None = None,
    pair: Sequence[float] | None = None,
    tolerance: float = TOLERANCE,
    ceiling: float | None = None,
) -> xr.Dataset:
    """The defaults are those of `cytobayes.setting_range`. Without a ceiling there is no highest gain."""
    settings, labels = calibrated_settings(result) if settings_give_gains(result) else [], usable_labels(result)
    bright, ceiling = bright or labels[-1], ceiling or recorded_ceiling(result)
    first, second = pair or (0.0, labels[0])

    def formula(at: Point) -> dict[str, Floats]:
        p = at.p
        growing = p.variance(dim, 1.0) - p.omega
        gains = {"lowest": np.sqrt(p.omega * (1 - tolerance) / (tolerance * growing))}
        if ceiling is not None:
            mean, room = p.mean(bright, 1.0), np.maximum(ceiling**2 - HEADROOM**2 * p.omega, 0)
            spread = np.sqrt((p.variance(bright, 1.0) - p.omega) * room + mean**2 * p.omega)
            gains["highest"] = room / (ceiling * mean + HEADROOM * spread)
        scale = at.column(result.groups[at.group]["scale"])
        return {
            **{f"{end}_gain": gain / scale for end, gain in gains.items()},
            **{f"{end}_separation": _apart(p, first, second, gain) for end, gain in gains.items()},
            **(_settings(result, at, gains) if len(settings) > 1 else {}),
        }

    ends: dict[str, tuple[str, tuple[str, ...]]] = {
        "lowest": (f"at which electronic noise is {100 * tolerance:g} % of the dim population's variance", ("omega",))
    }
    if ceiling is not None:
        ends["highest"] = (f"that keeps the bright population {HEADROOM:g} SDs below the ceiling", ())
    meanings = {}
    for end, (text, rests_on) in ends.items():
        meanings[f"{end}_gain"] = Meaning(f"the {end} relative gain {text}", "", rests_on)
        if len(settings) > 1:
            meanings[f"{end}_setting"] = Meaning(f"the {end} setting {text}", "", rests_on)
        meanings[f"{end}_separation"] = Meaning(f"{_SEPARATION}, at the {end} gain")
    derived = derive(result, formula, meanings, Where(0.0)).drop_vars(["brightness", "run"])
    derived.attrs |= {"dim": dim, "bright": bright, "populations": [first, second], "tolerance": tolerance}
    derived.attrs |= {} if ceiling is None else {"ceiling": ceiling}
    return _within_calibration(derived, settings) if len(settings) > 1 else derived
