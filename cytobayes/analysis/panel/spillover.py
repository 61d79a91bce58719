"""A dye's spectrum: its signal in each detector, for a signal of 1 in the one where it is brightest.

    spillover[d] = sum of w (X[d] - negatives[d]) / sum of w (X[peak] - negatives[peak]),   over the positives

The weight w is that of least squares, but is the same for a whole class of brightness, so that noise in X[peak] does
not flatten the slope. Events far off the line are left out, and so are such negatives. The scatter of the estimate
between stretches of the run gives its error, which so includes any drift.
"""

from dataclasses import dataclass

import numpy as np

from cytobayes.analysis.panel.controls import OUTLIER, Control, brightness_classes
from cytobayes.beads.channels import shortest_half
from cytobayes.beads.covariance import BLOCKS
from cytobayes.model.arrays import Floats, Mask

_FEWEST_IN_CLASS = 80
_FEWEST_ORDINARY = 0.3  # of a class; with fewer it has no one mode, and none is left out
_ROUNDS = 3


@dataclass(frozen=True)
class Spectrum:
    value: Floats  # (detector,)
    sampling: Floats  # (source, detector): independent errors of one SD each, of the positives and the negatives
    bend: Floats  # (detector,): half the gap between the spectra of the dimmer and the brighter positives
    added: Floats  # (detector,): the variance about the line beyond the negatives', or rather its upper limit
    brightness: float  # the positives' mean signal in the peak detector

    @property
    def sd(self) -> Floats:
        return np.sqrt((self.sampling**2).sum(axis=0) + self.bend**2)

    def relative_to(self, own: int) -> "Spectrum":
        """For a signal of 1 in the detector `own`. An error e of the spectrum s becomes (e - s e[own]) / s[own]."""
        scale = self.value[own]
        value = self.value / scale
        sampling = (self.sampling - value * self.sampling[:, [own]]) / scale
        bend = (self.bend - value * self.bend[own]) / scale
        return Spectrum(value, sampling, bend, self.added, self.brightness * scale)


def _ordinary(residuals: Floats) -> Mask:
    """The events that lie near the mode in every detector. The mode is the cells with little autofluorescence."""
    centre, spread = np.transpose([shortest_half(column) for column in np.sort(residuals, axis=0).T])
    near = ((np.abs(residuals - centre) <= OUTLIER * spread) | (spread == 0)).all(axis=1)
    return near if near.mean() > _FEWEST_ORDINARY else np.ones(len(near), bool)


def block_errors(deviations: Floats) -> Floats:
    """Independent errors of the sum of (event, ...) `deviations` from a fit, one for each stretch of the run."""
    sums = np.array([part.sum(axis=0) for part in np.array_split(deviations, BLOCKS)])
    return sums * (BLOCKS / (BLOCKS - 1)) ** 0.5


def _weights(net: Floats, peak: int, line: Floats) -> Floats:
    """(event, detector): 0 off the line, and else the mean signal of the event's class over its variance about it."""
    weights, residuals = np.zeros(net.shape), net - net[:, [peak]] * line
    for rows in brightness_classes(net[:, peak], _FEWEST_IN_CLASS):
        rows = rows[_ordinary(residuals[rows])]
        signal = net[rows, peak].mean()
        weights[rows] = signal / (residuals[rows].var(axis=0) + (1e-6 * signal) ** 2)
    return weights


def spectrum_of(control: Control) -> Spectrum:
    peak, negatives = control.peak, control.negatives[_ordinary(control.negatives)]
    zero = negatives.mean(axis=0)
    net = control.positives - zero
    signal, value = net[:, [peak]], np.median(net / net[:, [peak]], axis=0)

    def ratio(weights: Floats) -> Floats:
        return (weights * net).sum(axis=0) / np.maximum((weights * signal).sum(axis=0), 1e-300)

    for _ in range(_ROUNDS):
        weights = _weights(net, peak, value)
        value = ratio(weights)
    share, residuals = weights / (weights * signal).sum(axis=0), net - signal * value
    unlit = negatives - zero - (negatives - zero)[:, [peak]] * value
    of_zero = block_errors(unlit) / len(unlit) * share.sum(axis=0)
    # Bright cells are often large ones, with more autofluorescence than the negatives. The dimmer show that most.
    brighter = signal > np.median(signal[weights[:, peak] > 0])
    gap = ratio(weights * ~brighter) - ratio(weights * brighter)
    on_line = weights[:, peak] > 0
    scatter, unlit_scatter = residuals[on_line].var(axis=0), unlit.var(axis=0)
    error = np.sqrt(2 * scatter**2 / on_line.sum() + 2 * unlit_scatter**2 / len(unlit))
    return Spectrum(
        value=value,
        sampling=np.vstack([block_errors(share * residuals), of_zero]),
        bend=0 * gap if control.tube.gate.of_beads else gap / 2,
        added=(scatter - unlit_scatter).clip(0) + 2 * error,
        brightness=float(signal[on_line].mean()),
    )
