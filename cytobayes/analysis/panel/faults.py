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
_OF_NEGATIVES = 3.0  # times the 99.5th percentile of the negatives
_OF_SHOT = 4.0  # SDs of the most shot noise that it could have
_TWO_DYES, _STRAYS = 0.25, 0.05  # shares of the stained events: for a refusal, and for a warning

# The sine of the angle between a dye and the others. Two halves of one control are under 0.01 apart, and dyes that
# spectral instruments do separate, such as APC and Alexa Fluor 647, over 0.3.
_SAME, _ALIKE = 0.05, 0.15
_DIM = 20.0  # SDs of the negatives, below which their autofluorescence weighs on a spectrum
_SOME_SATURATED = 0.1  # of the positives


def _strays(control: Control, spectrum: Spectrum, reach: Floats) -> tuple[float, int]:
    """The share of the stained events that lie off the line, and the detector in which most of them do."""
    zero = np.median(control.negatives, axis=0)
    net = control.tube.on_scale - zero
    along = net[:, [control.peak]].clip(0) * spectrum.value
    shot = np.sqrt(reach / 3 * (np.abs(along) + along[:, [control.peak]] * spectrum.value**2))
    allowed = np.maximum(
        _OF_SIGNAL * net.max(axis=1, keepdims=True), np.maximum(_OF_NEGATIVES * reach, _OF_SHOT * shot)
    )
    off = np.abs(net - along) > allowed
    stained = off.any(axis=1) | (net[:, control.peak] > _OF_NEGATIVES * reach[control.peak])
    return float(off.any(axis=1).sum() / max(stained.sum(), len(control.positives))), int(
        np.abs((net - along) * off).sum(axis=0).argmax()
    )


def control_faults(
    controls: Sequence[Control], spectra: Sequence[Spectrum], channels: Sequence[str]
) -> Iterator[Notice]:
    """The negatives' reach is a middling one among the controls, since a second dye would hide in a tube's own."""
    reaches = [np.quantile(np.abs(x.negatives - np.median(x.negatives, axis=0)), 0.995, axis=0) for x in controls]
    for control, spectrum in zip(controls, spectra, strict=True):
        path, peak, of_beads = control.tube.file.path, control.peak, control.tube.gate.of_beads
        alike = [reach for reach, x in zip(reaches, controls, strict=True) if x.tube.gate.of_beads == of_beads]
        share, other = _strays(control, spectrum, np.quantile(alike, 0.5, axis=0, method="lower"))
        facts = {"share": share, "channel": channels[peak], "other": channels[other]}
        if share > _TWO_DYES:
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
