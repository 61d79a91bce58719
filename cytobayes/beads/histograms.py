"""The counts that are kept with a run, so that it can be drawn without its events."""

import math

import numpy as np

from cytobayes.beads.channels import ChannelValues
from cytobayes.model.arrays import Floats
from cytobayes.model.peaks import Histogram, Peak, Scale


def signal_histogram(column: ChannelValues, peaks: list[Peak], bins: int = 400) -> Histogram | None:
    """Counts on an arcsinh axis that is linear across the dimmest peak."""
    values = column.values[np.isfinite(column.values)]
    if not values.size or np.ptp(values) == 0:
        return None
    widths = [math.sqrt(peak.variance) for peak in peaks if peak.variance > 0]
    low, dim, high = np.quantile(values, [0.0005, 0.1, 0.9999])
    knee = 2 * (min(widths) if widths else (dim - low) or np.ptp(values) / 100)
    edges = knee * np.sinh(np.linspace(np.arcsinh(low / knee) - 0.1, np.arcsinh(high / knee) + 0.1, bins + 1))
    edges = _on_bins(edges, values, column.scale)
    return Histogram((edges,), np.histogram(values, edges)[0]) if edges.size > 1 else None


def _on_bins(edges: Floats, values: Floats, scale: Scale) -> Floats:
    """Edges between the detector's own bins, or the counts would alternate between one bin's worth and two."""
    if not (scale.log_step or scale.step):
        return edges
    anchor = float(np.quantile(values, 0.25, method="lower"))
    if scale.log_step and values.min() > 0:
        first, last = np.rint(np.log(np.array([values.min(), values.max()]) / anchor) / scale.log_step)
        stride = math.ceil((last - first + 1) / edges.size)
        return anchor * np.exp(scale.log_step * (np.arange(first, last + stride + 1, stride) - 0.5))
    if scale.step:
        return np.unique(anchor + scale.step * (np.floor((edges - anchor) / scale.step) + 0.5))
    return edges


def scatter_histogram(axes: list[Floats], bins: int = 128) -> Histogram | None:
    """On log axes over all but the stragglers, which fall in the end bins."""
    edges, cells = [], []
    for values in axes:
        positive = values[np.isfinite(values) & (values > 0)]
        if not positive.size:
            return None
        low, high = np.log(np.quantile(positive, [0.02, 0.999])) + np.array([-0.2, 0.2])
        edges.append(np.exp(np.linspace(low, high, bins + 1)))
        place = (np.log(np.fmin(np.fmax(values, edges[-1][0]), edges[-1][-1])) - low) / (high - low)
        cells.append(np.clip((place * bins).astype(int), 0, bins - 1))
    shape = (bins,) * len(axes)
    counts = np.bincount(np.ravel_multi_index(tuple(cells), shape), minlength=bins ** len(axes))
    return Histogram(tuple(edges), counts.reshape(shape))
