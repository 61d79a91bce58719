"""Controls that cannot serve, or serve poorly: one that holds two dyes, and dyes that look alike."""

from collections.abc import Iterator, Sequence

import numpy as np

from cytobayes.analysis.panel.controls import Control, robust_sd
from cytobayes.analysis.panel.spillover import Spectrum
from cytobayes.analysis.panel.unmixing import distinctness, look_alikes
from cytobayes.errors import InputError, Notice
from cytobayes.model.arrays import Floats

# An event is off the dye's line if it lies further from it than all three of these.
_OF_SIGNAL = 0.15  # of its largest signal
_OF_NEGATIVES = 6.0  # times the reach of 95 % of the negatives; their very top is often carry-over
_OF_SHOT = 4.0  # SDs of the most shot noise that it could have
_ENOUGH = 3000  # negatives of each control
_TWO_DYES, _STRAYS = 0.25, 0.05  # shares of the stained events: for a refusal, and for a warning
_TWO_DYES_UNCHECKED = 0.45  # for cells with no unstained tube, where those of high autofluorescence have reached 0.24

# The sine of the angle between a dye and the others. At these, the others make its amounts 20 and 7 times as noisy.
# In four real panels the least was 0.78.
_SAME, _ALIKE = 0.05, 0.15
_DIM = 20.0  # SDs of the negatives, below which their autofluorescence weighs on a spectrum
_SOME_SATURATED = 0.1  # of the positives


def _off_line(net: Floats, peak: int, spectrum: Spectrum, reach: Floats) -> Floats:
    """(event, detector): how far each event lies off the dye's line, or 0 where that is not far."""
    along = net[:, [peak]].clip(0) * spectrum.value
    shot = np.sqrt(reach / 2 * (np.abs(along) + along[:, [peak]] * spectrum.value**2))
    noise = np.maximum(_OF_NEGATIVES * reach, _OF_SHOT * shot)
    distance = np.abs(net - along)
    return distance * (distance > np.maximum(_OF_SIGNAL * net.max(axis=1, keepdims=True), noise))


def _strays(control: Control, spectrum: Spectrum, negatives: Sequence[Floats]) -> tuple[float, int]:
    """The share of the stained events that lie off the line, and the detector in which they do most.

    Some unstained cells are off it too. A second dye would hide among a tube's own negatives, so those of all controls
    of its kind are asked, as `negatives` less their medians.
    """
    reach = np.quantile([np.quantile(np.abs(net), 0.95, axis=0) for net in negatives], 0.5, axis=0, method="lower")
    net = control.tube.on_scale - np.median(control.negatives, axis=0)
    off = _off_line(net, control.peak, spectrum, reach)
    by_chance = len(net) * min(_off_line(x, control.peak, spectrum, reach).any(axis=1).mean() for x in negatives)
    stained = off.any(axis=1) | (net[:, control.peak] > _OF_NEGATIVES * reach[control.peak])
    share = (off.any(axis=1).sum() - by_chance) / max(stained.sum(), len(control.positives))
    return float(share), int(off.sum(axis=0).argmax())


def control_faults(
    controls: Sequence[Control], spectra: Sequence[Spectrum], channels: Sequence[str]
) -> Iterator[Notice]:
    some = [x.negatives[:: len(x.negatives) // _ENOUGH + 1] - np.median(x.negatives, axis=0) for x in controls]
    for control, spectrum in zip(controls, spectra, strict=True):
        path, peak, of_beads = control.tube.file.path, control.peak, control.tube.gate.of_beads
        alike = [net for net, x in zip(some, controls, strict=True) if x.tube.gate.of_beads == of_beads]
        share, other = _strays(control, spectrum, alike)
        facts = {"share": share, "channel": channels[peak], "other": channels[other]}
        if share > (_TWO_DYES if of_beads or control.against == "unstained" else _TWO_DYES_UNCHECKED):
            raise InputError.of("two_dyes-refused", path, **facts)
        if share > _STRAYS:
            yield Notice.of("two_dyes", file=path.name, **facts)
        if spectrum.brightness < _DIM * (noise := robust_sd(control.negatives)[peak]):
            yield Notice.of("dim_control", file=path.name, channel=channels[peak], sds=spectrum.brightness / noise)
        if control.saturated > _SOME_SATURATED:
            yield Notice.of("saturated_control", file=path.name, share=control.saturated)


def likeness_faults(controls: Sequence[Control], spillover: Floats, noise: Floats) -> Iterator[Notice]:
    """`spillover` and `noise` are of the detectors that are used."""
    if len(controls) == 1:
        return
    sines, named = distinctness(spillover, noise), set[int]()
    # Of two that are the same, the later is named, as the one that was added.
    for dye in sorted(range(len(controls)), key=lambda k: (sines[k] > _SAME, -k if sines[k] <= _SAME else sines[k])):
        if sines[dye] > _ALIKE or dye in named:
            continue
        others = look_alikes(spillover, noise, dye)
        path, files = controls[dye].tube.file.path, [controls[k].tube.file.path.name for k in others]
        if sines[dye] <= _SAME:
            raise InputError.of("same_dye" if len(others) == 1 else "inseparable_dyes", path, files=files)
        named |= set(others)
        dyes = [controls[k].name for k in others]
        yield Notice.of("similar_dyes", dye=controls[dye].name, others=dyes, factor=1 / sines[dye])
