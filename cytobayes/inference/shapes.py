"""Whether peaks that are not the model's shape change a reported figure. Few real peaks are quite normal."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from cytobayes.beads.channels import ChannelValues
from cytobayes.beads.estimate import CORE_WINDOW, fit_peak
from cytobayes.errors import Notice
from cytobayes.inference.checks import POOR_VARIANCE, SURPRISE, peak_name
from cytobayes.inference.mode import Whitening, find_mode
from cytobayes.inference.predictive import residuals
from cytobayes.model.arrays import Floats
from cytobayes.model.model_data import ModelData
from cytobayes.model.peaks import Peak, Scale

ODD = {"peak_skew": 0.35, "peak_kurtosis": 0.8}  # real beads have a skew of their own, up to about 0.2


def misshapen(
    model: ModelData, mode: Whitening, observed: xr.Dataset, again: xr.Dataset, rng: np.random.Generator
) -> Iterator[Notice]:
    """Where some have an odd shape, measure all from their cores alone, and warn if a figure then moves far.

    Cores hold fewer events, so chance alone moves a figure by more than its posterior SD: it must move by `SURPRISE` of
    them. A variance term must also change by `POOR_VARIANCE`, as the choice of gate moves `sigma_v2` nearly as much.
    """
    tests = [(*residuals(observed, again, name), limit) for name, limit in ODD.items()]
    flagged = np.any([(np.abs(gap) > limit) & (np.abs(z) > SURPRISE) for gap, z, limit in tests], axis=0)
    odd = [model.peak_set.peaks[i] for i in observed["peak"].values[flagged]]
    if not odd:
        return
    rows = model.peaks.copy()
    for i, peak in enumerate(model.members):
        if peak.sample is not None:
            rows["mean"][i], rows["variance"][i] = _from_core(peak, model.peak_set.run(peak.run).scale)
    before = _figures(model, mode.origin)
    after = _figures(model, find_mode(replace(model, peaks=rows).log_density, mode.origin).origin)
    draws = _figures(model, mode.draw(400, rng))
    moved = {}
    for name, value in before.items():
        change, least = after[name] - value, 0.0 if name.startswith("c[") else POOR_VARIANCE
        if abs(change) > max(SURPRISE * float(np.std(draws[name])), least * abs(float(value))) and value > 0:
            moved[name] = float(change / value)
    if moved:
        most = max(moved, key=lambda name: abs(moved[name]))
        yield Notice.of("peak_shape", peaks=[peak_name(peak) for peak in odd], figure=most, change=moved[most])


def _from_core(peak: Peak, scale: Scale) -> tuple[float, float]:
    """Its mean and variance; as they were, if its core cannot be fitted."""
    assert peak.sample is not None
    core = fit_peak(ChannelValues(peak.sample.values, scale), CORE_WINDOW)
    variance = core.variance - float(scale.quantisation(core.mean))
    return (core.mean, variance) if variance > 0 else (peak.mean, peak.variance)


def _figures(model: ModelData, theta: Floats) -> dict[str, Floats]:
    """What the peaks of one run can determine."""
    parameters, labels, _ = model.unpack(theta)
    noise = {name: getattr(parameters, name) for name in ("sigma_v2", "linear", "floor", "omega")}
    return noise | {f"c[{j}]": label for j, label in labels.items()}
