"""What a calibration means for a measurement.

Each function returns an `xarray.Dataset` with one variable of posterior draws for each quantity, and three more along
the dimension `quantity`: `status`, `lower` and `upper`. Where the status is `identified`, `lower` and `upper` are the
95 % interval. Where it is `bounded` or `unidentified`, they are the range that the data leave open, and the draws
within it follow the prior: use the range, not their mean.

A brightness is the label above the blank bead, in the calibration's unit. The gain is chosen by one of `run` (a
name), `gain` (relative, as in the fit's table) or `setting`, and is by default that of the reference run.
"""

from collections.abc import Sequence

import xarray as xr

from cytobayes.analysis import budget as budgets
from cytobayes.analysis import limits as limit_formulas
from cytobayes.analysis import setting_range as setting_formulas
from cytobayes.analysis.derived import Numbers, Where, numbers
from cytobayes.api.load import calibration
from cytobayes.errors import InputError
from cytobayes.inference.stored import Stored
from cytobayes.io.source import PathName


def _one(name: str, given: float, zero: bool = False, below: float = float("inf")) -> float:
    return float(numbers(name, given, zero=zero, below=below, single=True))


def budget(
    result: Stored | PathName,
    brightness: Numbers | None = None,
    *,
    run: str | None = None,
    gain: Numbers | None = None,
    setting: Numbers | None = None,
) -> xr.Dataset:
    """The variance of one event by source, in the signal's unit squared and (`..._percent`) as shares of `total`.

    Without `brightness` it is that of each bead population. The attribute `parts` names the finest terms that the data
    separate, and `dominant` the one that is the largest wherever the truth lies, if there is one.
    """
    return budgets.budget(calibration(result), Where(brightness, run, gain, setting))


def noise_to_signal(
    result: Stored | PathName,
    brightness: Numbers | None = None,
    *,
    run: str | None = None,
    gain: Numbers | None = None,
    setting: Numbers | None = None,
) -> xr.Dataset:
    """The `ratio` of one event's `sd` to its `mean`. Without `brightness` it is that of each bead population."""
    return budgets.noise_to_signal(calibration(result), Where(brightness, run, gain, setting))


def setting_range(
    result: Stored | PathName,
    dim: float = 0.0,
    bright: float | None = None,
    *,
    populations: Sequence[float] | None = None,
    tolerance: float = setting_formulas.TOLERANCE,
    ceiling: float | None = None,
) -> xr.Dataset:
    """The `lowest_gain` and `highest_gain` to use, each with its `..._setting` and the `..._separation` there.

    At the lowest, electronic noise is the share `tolerance` of the variance at the brightness `dim`. At the highest,
    `bright` (by default the brightest measured bead) lies three SDs below `ceiling` (by default the channel's own).
    `populations` are the two brightnesses to separate, by default the blank and the dimmest labelled bead.
    """
    fit = calibration(result)
    labels = setting_formulas.usable_labels(fit)
    pair = numbers("populations", [0.0, labels[0]] if populations is None else populations, zero=True)
    if pair.shape != (2,):
        raise InputError("populations", f"{populations!r} is not a pair", "Give two brightnesses, as in (0, 500).")
    return setting_formulas.setting_range(
        fit,
        _one("dim", dim, zero=True),
        labels[-1] if bright is None else _one("bright", bright),
        (float(pair[0]), float(pair[1])),
        _one("tolerance", tolerance, below=1),
        setting_formulas.recorded_ceiling(fit) if ceiling is None else _one("ceiling", ceiling),
    )


def separation(
    result: Stored | PathName,
    first: float,
    second: float,
    *,
    run: str | None = None,
    gain: Numbers | None = None,
    setting: Numbers | None = None,
) -> xr.Dataset:
    """The `separation` of two brightnesses, as their gap over the sum of their SDs, and `misassigned_percent`."""
    pair = _one("first", first, zero=True), _one("second", second, zero=True)
    return setting_formulas.separation(calibration(result), *pair, Where(None, run, gain, setting))


def limits(
    result: Stored | PathName,
    *,
    run: str | None = None,
    gain: Numbers | None = None,
    setting: Numbers | None = None,
    alpha: float = limit_formulas.ERROR_RATE,
    beta: float = limit_formulas.ERROR_RATE,
    cv: float = limit_formulas.PRECISION,
) -> xr.Dataset:
    """The limits of `blank`, `detection` and `quantitation` for one event, above the blank, in the calibration's unit.

    The share `alpha` of blank beads exceed the limit of blank, which the instrument reads as `threshold`. The share
    `beta` of particles at the limit of detection stay below it. At the limit of quantitation one event has the
    relative SD `cv`. A limit that no brightness reaches is infinite.
    """
    rates = _one("alpha", alpha, below=0.5), _one("beta", beta, below=0.5), _one("cv", cv, below=1)
    return limit_formulas.limits(calibration(result), Where(None, run, gain, setting), *rates)


def classical(
    result: Stored | PathName, *, run: str | None = None, gain: Numbers | None = None, setting: Numbers | None = None
) -> xr.Dataset:
    """Classical `Q` and `B`, and `B_effective`, which counts the electronic noise at the chosen gain as background."""
    return limit_formulas.classical(calibration(result), Where(None, run, gain, setting))


def diameter_sd(result: Stored | PathName, diameter: float | None = None) -> xr.Dataset:
    """The `sd` and `cv_percent` of the beads' diameter. The nominal one, in micrometres, is by default the config's."""
    fit = calibration(result)
    if diameter is None and (diameter := fit.record["settings"]["beads"]["diameter"]) is None:
        remedy = "Pass it, or set `diameter` under [beads] in the config."
        raise InputError(fit.path or "the calibration", "the beads' nominal diameter is not known", remedy)
    return limit_formulas.diameter_sd(fit, _one("diameter", diameter))
