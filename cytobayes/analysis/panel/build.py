"""From the control files to a panel's result."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np
import xarray as xr

from cytobayes.analysis.instrument.record import Sharing
from cytobayes.analysis.panel import faults
from cytobayes.analysis.panel.controls import Control, split_controls
from cytobayes.analysis.panel.detector_noise import (
    AddedVariance,
    Beads,
    Calibrated,
    added_variance,
    calibrated_detectors,
    shot_noise_limits,
)
from cytobayes.analysis.panel.lab_matrix import lab_matrix, lab_matrix_doubts
from cytobayes.analysis.panel.negatives import Arrays, find_negatives
from cytobayes.analysis.panel.record import Dye, PanelRecord, TubeFacts
from cytobayes.analysis.panel.result import Panel
from cytobayes.analysis.panel.spillover import Spectrum, spectrum_of
from cytobayes.analysis.panel.spreading import null_quantiles, observed_spreading, spreading_curve
from cytobayes.analysis.panel.tubes import (
    Detector,
    Tube,
    channels_as,
    live_channels,
    panel_detectors,
    read_tube,
    reading_doubts,
)
from cytobayes.analysis.panel.unmixing import detectors_to_use, own_detectors, unmixing_matrix
from cytobayes.errors import InputError, Notice, explained_by
from cytobayes.io.fcs import FcsFile
from cytobayes.io.schema import Config
from cytobayes.messages import Message
from cytobayes.model.arrays import Floats, Mask
from cytobayes.model.dye_intervals import ABOVE, LIMIT, SCORES, knots
from cytobayes.progress import step

_MOST_QUADRATIC = 0.2  # a dye's own relative variance; at 0.26 an interval would have no upper limit
_SPECTRAL = 30  # detectors, from which on it is ordinary for two dyes to be brightest in one


def _usual_file(files: Sequence[FcsFile]) -> FcsFile:
    """One with the commonest instrument and settings, so that a refusal names the odd one out."""
    kinds = [(file.instrument, file.serial, file.compensated, panel_detectors(file, None)) for file in files]
    return files[kinds.index(Counter(kinds).most_common(1)[0][0])]


def _spreading(
    controls: Sequence[Control], spectra: Sequence[Spectrum], unmixing: Floats, null: Floats, noise: AddedVariance
) -> Arrays:
    """The arrays that say what each dye adds to the others."""
    first_knots, curves, seen, foreseen = null[:, ABOVE, LIMIT], [], [], []
    for k, (control, spectrum) in enumerate(zip(controls, spectra, strict=True)):
        zero = np.median(control.negatives @ unmixing, axis=0)
        negatives, positives, stained = (
            values @ unmixing - zero for values in (control.negatives, control.positives, control.tube.on_scale)
        )
        at, predicted = knots(first_knots[k]), partial(noise.at, k) if noise.from_beads[k].all() else None
        of_matrix = np.outer(at**2, ((spectrum.sampling @ unmixing) ** 2).sum(axis=0))
        curves.append(spreading_curve(stained, null_quantiles(negatives), k, predicted, at) + of_matrix)
        curves[-1][:, k] = 0
        seen.append(observed_spreading(positives, negatives, k))
        foreseen.append(noise.among(k, positives[:, k]))
    pairs, beads_say = ("dye", "into"), np.where(noise.from_beads, 1, np.nan)
    return {
        "first_knot": (("dye",), first_knots),
        "spreading_curve": (("dye", "knot", "into"), np.array(curves)),
        "added_variance": (pairs, np.array([one.added for one in seen])),
        "added_variance_sd": (pairs, np.array([one.sd for one in seen])),
        "negatives_variance": (pairs, np.array([one.negatives for one in seen])),
        "brightness": (("dye",), np.array([one.brightness for one in seen])),
        "predicted_variance": (pairs, beads_say * [variance for variance, _ in foreseen]),
        "predicted_variance_sd": (pairs, beads_say * [sd for _, sd in foreseen]),
    }


def _facts(tube: Tube) -> TubeFacts:
    file, gate = tube.file, tube.gate
    return TubeFacts(file.path.name, file.acquired, gate.particles, gate.rule, file.events, len(tube.values))


def _dye(control: Control, amounts: Floats, channel: str, detector: Calibrated | None, own_noise: bool) -> Dye:
    return Dye(
        channel=channel,
        unit=detector.unit if detector else "",
        per_signal=detector.per_signal if detector else 1.0,
        own_noise=own_noise,
        tube=_facts(control.tube),
        against=control.against,
        positives=len(control.positives),
        negatives=len(control.negatives),
        brightness=float(amounts.mean()),
        brightest=float(np.quantile(amounts, 0.995)),
    )


def _assumptions(unstained: Tube | None, used: Mask, has_beads: bool) -> tuple[str, ...]:
    keys = [
        "panel_assumes-spectrum",
        "panel_assumes-unstained" if unstained else "panel_assumes-own_negatives",
        "panel_assumes-all_dyes",
        "panel_assumes-adding",
        *([] if used.all() else ["panel_assumes-spare_detectors"]),
        "panel_assumes-beads" if has_beads else "panel_assumes-no_beads",
    ]
    return tuple(str(Message(key)) for key in keys)


def _shared_detectors(dyes: Sequence[str], own: Sequence[int], channels: Sequence[str]) -> Iterator[Notice]:
    for place, count in Counter(own).items():
        if count > 1 and len(channels) < _SPECTRAL:
            names = [dye for dye, d in zip(dyes, own, strict=True) if d == place]
            yield Notice.of("same_detector", dyes=names, channel=channels[place])


def _read(
    files: Mapping[str, FcsFile], blank: FcsFile | None, config: Config
) -> tuple[FcsFile, tuple[Detector, ...], dict[str, Tube], Tube | None]:
    usual = _usual_file([*files.values(), *filter(None, [blank])])
    live = set().union(*map(live_channels, files.values()))
    detectors = tuple(one for one in panel_detectors(usual, config.channels) if one.name in live)
    if len(detectors) < len(files):
        raise InputError.of("too_many_dyes", usual.path, dyes=len(files), channels=[one.name for one in detectors])
    like_usual = partial(channels_as, detectors=detectors, origin=usual.path.name, recording=usual)
    with step("Gating the controls", len(files) + bool(blank)) as advance:

        def read(file: FcsFile, cells: Tube | None) -> Tube:
            with explained_by(file.warnings):
                tube = read_tube(file, like_usual(file), config.gate, cells.gate if cells else None)
            advance()
            return tube

        unstained = read(blank, None) if blank else None
        return usual, detectors, {name: read(file, unstained) for name, file in files.items()}, unstained


def build_panel(files: Mapping[str, FcsFile], blank: FcsFile | None, beads: Beads | None, config: Config) -> Panel:
    """`files` are the controls by dye, and `blank` is the unstained one."""
    usual, detectors, tubes, unstained = _read(files, blank, config)
    dyes, channels = list(files), [one.name for one in detectors]
    controls = split_controls(tubes, unstained, detectors)
    negatives, as_measured = find_negatives(controls, unstained), [spectrum_of(control) for control in controls]
    noise = negatives.noise(max(spectrum.brightness for spectrum in as_measured))

    notices = list(faults.control_faults(controls, as_measured, channels))
    own = own_detectors(np.array([spectrum.value for spectrum in as_measured]), dyes, channels)
    spectra = [spectrum.relative_to(place) for spectrum, place in zip(as_measured, own, strict=True)]
    spillover = np.array([spectrum.value for spectrum in spectra])
    used = detectors_to_use(spillover, noise, own)
    notices += faults.likeness_faults(controls, spillover[:, used], noise[used])
    unmixing = unmixing_matrix(spillover, noise, used)

    calibrated: dict[int, Calibrated] = {}
    if beads:
        calibrated, of_beads = calibrated_detectors(beads, usual, [usual.find(name) for name in channels], used)
        notices += of_beads
    limits = shot_noise_limits(as_measured, [control.peak for control in controls], noise)
    added = added_variance(spillover, unmixing, limits, calibrated, beads.shared if beads else Sharing())
    of_scale = np.array([calibrated[place].scale_variance if place in calibrated else 0.0 for place in own])

    unlit = negatives.arrays(unmixing)
    arrays = {
        "spillover": (("dye", "channel"), spillover),
        "spillover_sd": (("dye", "channel"), np.array([spectrum.sd for spectrum in spectra])),
        "ceiling": (("channel",), np.array([usual.find(name).scale.upper for name in channels])),
        "used": (("channel",), used),
        "unmixing": (("channel", "dye"), unmixing),
        "own_linear": (("dye",), added.linear.diagonal().copy()),
        "own_quadratic": (("dye",), (added.quadratic.diagonal() + of_scale).clip(max=_MOST_QUADRATIC)),
        **unlit,
        **_spreading(controls, spectra, unmixing, unlit["unstained"][1], added),
    }
    names = {"dye": dyes, "into": dyes, "channel": channels, "side": ["below", "above"], "score": SCORES}

    every = [*tubes.values(), *filter(None, [unstained])]
    matrix = lab_matrix([tube.file for tube in every], dyes, spectra, own, channels)
    notices += [*reading_doubts(every, detectors, used), *_shared_detectors(dyes, own, channels)]
    notices += lab_matrix_doubts(matrix)
    record = PanelRecord(
        dyes={
            x.name: _dye(
                x,
                (x.positives - np.median(x.negatives, axis=0)) @ unmixing[:, k],
                channels[own[k]],
                calibrated.get(own[k]),
                bool(added.from_beads[k, k]),
            )
            for k, x in enumerate(controls)
        },
        detectors=detectors,
        instrument=usual.instrument,
        serial=usual.serial,
        unstained=_facts(unstained) if unstained else None,
        gate=negatives.tube.gate,
        lab_matrix=matrix,
        has_beads=beads is not None,
        assumptions=_assumptions(unstained, used, beads is not None),
        warnings=tuple(dict.fromkeys(notices)),
        versions={},
    )
    return Panel({"panel": xr.Dataset(arrays, names)}, record)
