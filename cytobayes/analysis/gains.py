"""Gain against voltage, or against any other detector setting, with what is not known about it.

A photomultiplier's gain follows a power law, G = a V^k, with k near 7.7 on an LSR II. So between two calibrated
settings V1 and V2, log G is taken to be a straight line in log V:

    log G(V) = (1 - w) log G(V1) + w log G(V2) + error,      w = log(V / V1) / log(V2 / V1)

where log G(Vi) is the mean over the n_i runs at that setting. The error is normal. It makes G the gain of a new run:

    Var(error) = s^2 (1 + (1 - w)^2 / n_1 + w^2 / n_2) + (bend log(V / V1) log(V2 / V))^2

Here s^2 is the variance of log G between replicates, and `bend` is the second-order term that the line leaves out.
"""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import xarray as xr

from cytobayes.errors import InputError
from cytobayes.inference.result import Result
from cytobayes.model.arrays import Floats
from cytobayes.model.peaks import Run
from cytobayes.model.sameness import known_setting

RunsBySetting = Mapping[float, Sequence[str]]

# The bend over the exponent k: its least value, and that where the settings cannot show it. An LSR II has 0.026.
_LEAST_BEND, _UNSEEN_BEND = 0.02, 0.1
_SHOWN = 2.0  # the neighbouring gaps show the bend of one that is up to this many times as wide as they are together
_STREAM = 71  # no other draws from a result's seed may use it, or their errors would move together with the gain's


def bead_runs(result: Result) -> list[Run]:
    """The runs of beads whose gain the fit has."""
    fitted = set(result.posterior["run"].values)
    return [run for run in result.record.peak_set.runs if run.kind == "beads" and run.name in fitted]


def replicates(result: Result) -> list[list[Run]]:
    """The bead runs at each setting, by rising gain. The first of each is the one that stands for its setting."""
    alike: dict[str, list[Run]] = {}
    for run in sorted(bead_runs(result), key=lambda run: result.record.same_setting[run.name] != run.name):
        alike.setdefault(result.record.same_setting[run.name], []).append(run)
    gains = result.posterior["gain"].median(("chain", "draw"))
    return sorted(alike.values(), key=lambda runs: float(gains.sel(run=runs[0].name)))


def runs_by(settings: Iterable[tuple[float | None, Run]]) -> dict[float, list[str]]:
    """The names of the runs at each setting, or at each stated gain."""
    runs: dict[float, list[str]] = {}
    for setting, run in settings:
        if setting:
            runs.setdefault(known_setting(setting, runs) or float(setting), []).append(run.name)
    return runs


def calibrated_settings(result: Result) -> list[float]:
    """The detector settings of the bead runs that were used, in order; empty where the inputs state none."""
    return sorted(runs_by((run.setting, run) for run in bead_runs(result)))


def _differ_in_gain(result: Result, names: Sequence[str]) -> bool:
    return len({result.record.same_setting[name] for name in names}) > 1


def settings_give_gains(result: Result) -> bool:
    """Whether there are several settings, and each stands for one gain."""
    runs = runs_by((run.setting, run) for run in bead_runs(result))
    return len(runs) > 1 and not any(_differ_in_gain(result, names) for names in runs.values())


def spans(runs: RunsBySetting, setting: float) -> bool:
    return bool(runs) and (min(runs) < setting < max(runs) or known_setting(setting, runs) is not None)


def extent(settings: Iterable[float]) -> str:
    ordered = sorted(settings)
    return f"{ordered[0]:g}" if len(ordered) == 1 else f"{ordered[0]:g} to {ordered[-1]:g}"


def gain_at(result: Result, setting: float, group: str = "posterior") -> xr.DataArray:
    """Signal per unit of the calibration at a detector setting, over the draws of a group. None is extrapolated."""
    runs = runs_by((run.setting, run) for run in bead_runs(result))
    if not runs:
        raise InputError.of("setting_outside-none", result.source)
    if not spans(runs, setting):
        raise InputError.of("setting_outside", result.source, setting=setting, extent=extent(runs))
    return power_law_gain(result, runs, setting, group)


def power_law_gain(result: Result, runs: RunsBySetting, setting: float, group: str = "posterior") -> xr.DataArray:
    """The gain of a new run at a setting that `runs` span, by the equations above."""
    draws, settings = result.groups[group], sorted(runs)
    # On bare arrays, since every printed fit asks for many settings.
    logs = np.log(draws["gain"].transpose("run", *draws["scale"].dims).values * draws["scale"].values)
    log_gains = dict(zip(draws["run"].values.tolist(), logs, strict=True))
    means = [np.mean([log_gains[name] for name in runs[one]], axis=0) for one in settings]
    log_settings, log_setting = np.log(settings), math.log(known_setting(setting, runs) or setting)
    weights = np.array([np.interp(log_setting, log_settings, one) for one in np.eye(len(settings))])
    for used in np.array(settings)[weights > 0]:
        if _differ_in_gain(result, runs[used]):
            raise InputError.of("setting_ambiguous", result.source, setting=used, runs=runs[used])
    line = sum(weight * mean for weight, mean in zip(weights, means, strict=True))
    variance = _replicate_variance(result, log_gains) * (1 + weights**2 @ [1 / len(runs[one]) for one in settings])
    variance += _bend_error(log_settings, np.array([np.median(mean) for mean in means]), log_setting) ** 2
    gain = np.exp(line + variance**0.5 * _standard_normal(result, group))
    return xr.DataArray(gain, draws["scale"].coords, draws["scale"].dims, "gain")


def _replicate_variance(result: Result, log_gains: Mapping[str, Floats]) -> Floats | float:
    """Of the log gain between runs at one setting, pooled over the settings."""
    alike: dict[str, list[Floats]] = {}
    for run in bead_runs(result):
        alike.setdefault(result.record.same_setting[run.name], []).append(log_gains[run.name])
    repeated = [logs for logs in alike.values() if len(logs) > 1]
    freedom = sum(len(logs) - 1 for logs in repeated)
    return sum(len(logs) * np.var(logs, axis=0) for logs in repeated) / max(freedom, 1)


def _bend_error(log_settings: Floats, log_gains: Floats, log_setting: float) -> float:
    """The SD of the straight line's error, from the bend through the neighbouring settings."""
    if len(log_settings) < 2:
        return 0.0
    below = int(np.clip(np.searchsorted(log_settings, log_setting) - 1, 0, len(log_settings) - 2))
    exponents = np.diff(log_gains) / np.diff(log_settings)
    bends = np.abs(np.diff(exponents) / (log_settings[2:] - log_settings[:-2]))[max(below - 1, 0) : below + 1]
    gaps = np.diff(log_settings)
    beside = gaps[max(below - 1, 0) : below + 2].sum() - gaps[below]
    least = _LEAST_BEND if gaps[below] <= _SHOWN * beside else _UNSEEN_BEND
    bend = max([*bends, least * abs(exponents[below])])
    return float(bend * (log_setting - log_settings[below]) * (log_settings[below + 1] - log_setting))


def _standard_normal(result: Result, group: str) -> Floats:
    """One for each draw. A draw keeps its own at every setting, and all along the ridge."""
    shape = result.groups["posterior" if group == "ridge" else group]["scale"].shape
    z = np.random.default_rng([result.record.seed, _STREAM]).standard_normal(shape)
    return z.ravel()[result.groups[group]["sample"].values, None] if group == "ridge" else z
