"""What a calibration means for a measurement.

Each function returns an `xarray.Dataset` with one variable of posterior draws for each quantity, and three more along
the dimension `quantity`: `status`, `lower` and `upper`. Where the status is `identified`, `lower` and `upper` are the
95 % interval. Where it is `bounded` or `unidentified`, they are the range that the data leave open, and the draws
within it follow the prior: use the range, not their mean.

A brightness is the label above the blank bead, in the calibration's unit. The gain is chosen by one of `run` (a
name), `gain` (relative, as in the fit's table) or `setting`, and is by default that of the reference run.

Of an instrument's result, `channel` picks one. Without it the dataset has one more dimension, `channel`, with each
one's `unit`. The attribute `left_out` then names those that failed their diagnostics or cannot answer, and says why.
"""

from collections.abc import Callable, Sequence
from typing import Any

import xarray as xr

from cytobayes.analysis.across_channels import across_channels
from cytobayes.analysis.budget import noise_ratio, variance_budget
from cytobayes.analysis.derived import Numbers, Where, numbers
from cytobayes.analysis.instrument.result import Instrument
from cytobayes.analysis.limits import ERROR_RATE, PRECISION, currie_limits, diameter_spread, q_and_b
from cytobayes.analysis.setting_range import TOLERANCE, separation_at, usable_settings
from cytobayes.api.load import calibration, opened
from cytobayes.errors import InputError
from cytobayes.inference.result import Result
from cytobayes.inference.stored import Stored
from cytobayes.io.source import PathName


def _one(name: str, given: float, zero: bool = False, below: float = float("inf")) -> float:
    return float(numbers(name, given, zero=zero, below=below, single=True))


def _derived(
    result: Stored | PathName, channel: str | None, derive: Callable[..., xr.Dataset], *arguments: Any
) -> xr.Dataset:
    if isinstance(stored := opened(result, channel), Instrument):
        return across_channels(stored, lambda fit: derive(fit, *arguments))
    return derive(calibration(stored), *arguments)


def budget(
    result: Stored | PathName,
    brightness: Numbers | None = None,
    *,
    run: str | None = None,
    gain: Numbers | None = None,
    setting: Numbers | None = None,
    channel: str | None = None,
) -> xr.Dataset:
    """The variance of one event by source, in the signal's unit squared and (`..._percent`) as shares of `total`.

    Without `brightness` it is that of each bead population. The attribute `parts` names the finest terms that the data
    separate, and `dominant` the one that is the largest wherever the truth lies, if there is one.
    """
    return _derived(result, channel, variance_budget, Where(brightness, run, gain, setting))


def noise_to_signal(
    result: Stored | PathName,
    brightness: Numbers | None = None,
    *,
    run: str | None = None,
    gain: Numbers | None = None,
    setting: Numbers | None = None,
    channel: str | None = None,
) -> xr.Dataset:
    """The `ratio` of one event's `sd` to its `mean`. Without `brightness` it is that of each bead population."""
    return _derived(result, channel, noise_ratio, Where(brightness, run, gain, setting))


def setting_range(
    result: Stored | PathName,
    dim: float = 0.0,
    bright: float | None = None,
    *,
    populations: Sequence[float] | None = None,
    tolerance: float = TOLERANCE,
    ceiling: float | None = None,
    channel: str | None = None,
) -> xr.Dataset:
    """The `lowest_gain` and `highest_gain` to use, each with its `..._setting` and the `..._separation` there.

    At the lowest, electronic noise is the share `tolerance` of the variance at the brightness `dim`. At the highest,
    `bright` (by default the brightest measured bead) lies three SDs below `ceiling` (by default the channel's own).
    `populations` are the two brightnesses to separate, by default the blank and the dimmest labelled bead.
    """
    pair = None if populations is None else numbers("populations", populations, zero=True)
    if pair is not None and pair.shape != (2,):
        raise InputError.of("not_a_pair", "populations", given=populations)
    return _derived(
        result,
        channel,
        usable_settings,
        _one("dim", dim, zero=True),
        None if bright is None else _one("bright", bright),
        None if pair is None else pair.tolist(),
        _one("tolerance", tolerance, below=1),
        None if ceiling is None else _one("ceiling", ceiling),
    )


def separation(
    result: Stored | PathName,
    first: float,
    second: float,
    *,
    run: str | None = None,
    gain: Numbers | None = None,
    setting: Numbers | None = None,
    channel: str | None = None,
) -> xr.Dataset:
    """The `separation` of two brightnesses, as their gap over the sum of their SDs, and `misassigned_percent`."""
    pair = _one("first", first, zero=True), _one("second", second, zero=True)
    return _derived(result, channel, separation_at, *pair, Where(None, run, gain, setting))


def limits(
    result: Stored | PathName,
    *,
    run: str | None = None,
    gain: Numbers | None = None,
    setting: Numbers | None = None,
    alpha: float = ERROR_RATE,
    beta: float = ERROR_RATE,
    cv: float = PRECISION,
    channel: str | None = None,
) -> xr.Dataset:
    """The limits of `blank`, `detection` and `quantitation` for one event, above the blank, in the calibration's unit.

    The share `alpha` of blank beads exceed the limit of blank, which the instrument reads as `threshold`. The share
    `beta` of particles at the limit of detection stay below it. At the limit of quantitation one event has the
    relative SD `cv`. A limit that no brightness reaches is infinite.
    """
    rates = _one("alpha", alpha, below=0.5), _one("beta", beta, below=0.5), _one("cv", cv, below=1)
    return _derived(result, channel, currie_limits, Where(None, run, gain, setting), *rates)


def classical(
    result: Stored | PathName,
    *,
    run: str | None = None,
    gain: Numbers | None = None,
    setting: Numbers | None = None,
    channel: str | None = None,
) -> xr.Dataset:
    """Classical `Q` and `B`, and `B_effective`, which counts the electronic noise at the chosen gain as background."""
    return _derived(result, channel, q_and_b, Where(None, run, gain, setting))


def _diameter_spread(fit: Result, diameter: float | None) -> xr.Dataset:
    if diameter is None and (diameter := fit.record.config.beads.diameter) is None:
        raise InputError.of("no_diameter", fit.source)
    return diameter_spread(fit, _one("diameter", diameter))


def diameter_sd(result: Stored | PathName, diameter: float | None = None, *, channel: str | None = None) -> xr.Dataset:
    """The `sd` and `cv_percent` of the beads' diameter. The nominal one, in micrometres, is by default the config's.

    While `illumination` is open they have only an upper limit.
    """
    return _derived(result, channel, _diameter_spread, diameter)
