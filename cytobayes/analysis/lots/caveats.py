"""In words: what a comparison assumed, and where its figures need care."""

from collections.abc import Iterator

import numpy as np

from cytobayes.analysis.lots.compatibility import Lot
from cytobayes.analysis.lots.decision import BOUNDED
from cytobayes.analysis.lots.drift import ASSUMED_REPEATS, Drift, Drifts
from cytobayes.analysis.lots.lot_draws import PairDraws
from cytobayes.errors import Notice
from cytobayes.inference.checks import BENT
from cytobayes.io.schema import Comparing
from cytobayes.model.lots_pairing import LOTS, Pairing
from cytobayes.model.peaks import Run
from cytobayes.model.sameness import instrument_name


def _anchors(pairing: Pairing) -> list[Run]:
    return [side.peak_set.run(side.anchor[0]) for side in pairing.sides]


def unit(pairing: Pairing) -> str:
    """Of the difference of the blanks."""
    runs = _anchors(pairing)
    if all(run.gain for run in runs):
        return "signal per unit of the stated gain"
    return "signal" if runs[0].setting is None or pairing.link == "none" else f"signal at setting {runs[0].setting:g}"


def _gate_rules(pairing: Pairing) -> set[str]:
    runs = [side.peak_set.run(name) for side in pairing.sides for name in side.gains]
    return {run.gate.rule if run.gate else "as in the table" for run in runs}


def withheld(pairing: Pairing, readings: PairDraws) -> dict[str, str]:
    """The quantities that have a ratio and get no verdict, with the reason."""
    reasons = dict.fromkeys(sorted(readings.undetermined), BOUNDED)
    if pairing.link != "setting" and np.median(readings.errors.get("nonlinearity", 0.0)) > BENT:
        bent = "a detector that is not linear also widens or narrows peaks, and differently at each setting"
        reasons |= dict.fromkeys(readings.ratios, bent)
    if not pairing.one_instrument:
        reasons["sigma_v2"] = "uneven illumination adds to it, and differs between instruments"
    elif len(rules := _gate_rules(pairing)) > 1:
        reasons["sigma_v2"] = f"the gate decides it, and the runs were gated differently ({'; '.join(sorted(rules))})"
    return reasons


def warnings(lots: tuple[Lot, Lot], pairing: Pairing) -> Iterator[Notice]:
    runs = _anchors(pairing)
    if pairing.link == "none":
        settings = " and ".join("none recorded" if run.setting is None else f"{run.setting:g}" for run in runs)
        cause = (
            f"at different settings ({settings}) and no gain is known"
            if pairing.one_instrument
            else f"on different instruments ({' and '.join(map(instrument_name, runs))})"
        )
        lost = " No assigned values can be transferred." * bool(lots[0].assigned)
        yield Notice(
            "shape_only",
            f"The lots were run {cause}, so only their shape was compared: a factor common to all peaks would not "
            f"show.{lost} Run both lots on one instrument at one setting.",
        )
    elif pairing.link == "stated":
        message = f"The lots share no setting, so the ratios rest on the stated gains, {runs[0].gain:g} and "
        yield Notice("stated_gains", message + f"{runs[1].gain:g}. Run both lots at one setting to be free of them.")
    elif all(run.setting is None and not run.gain for run in runs):
        message = "The files record no detector setting, so the lots were taken to share one. If they did not, "
        yield Notice("setting_unknown", message + "the common factor is the instrument's: rely on the shape alone.")
    if pairing.populations[0]:
        yield Notice(
            "no_common_blank",
            "The lots have no usable blank in common, so each ratio is that of a peak's whole signal. Autofluorescence "
            "and any baseline pull the ratios of dim peaks towards 1. Add a blank, at a setting that shows it.",
        )
    seen = [{(peak.mean, peak.variance) for peak in side.peak_set.peaks} for side in pairing.sides]
    if seen[0] & seen[1]:
        message = "A run stands in both lots, so they are bound to look alike. Give each lot its own files."
        yield Notice("same_run", message)
    for name, lot in zip(LOTS, lots, strict=True):
        yield from (Notice(notice.code, f"In the {name}: {notice.message}") for notice in lot.peak_set.warnings)


def _drift(what: str, drift: Drift, assumed: float, of: str, key: str) -> str:
    if not drift.repeats:
        return f"The {what} drifts by {assumed:.1%}{of} from run to run (one SD): this is {key}, as no run repeats."
    return (
        f"The {what} drifts between the lots as it does between replicates, by {np.median(drift.sd):.1%}{of} (one SD). "
        f"That rests on {drift.repeats} repeated run{'s' * (drift.repeats > 1)} and on an assumed {assumed:.1%} "
        f"({key}), which counts as {ASSUMED_REPEATS} more."
    )


def assumptions(
    lots: tuple[Lot, Lot], pairing: Pairing, readings: PairDraws, drifts: Drifts | None, given: Comparing
) -> Iterator[str]:
    if drifts:
        yield _drift("gain", drifts.gain, given.drift, "", "--drift")
        yield _drift("baseline", drifts.baseline, given.baseline_drift, " of the dimmest peak's SD", "baseline_drift")
        if drifts.one_day_each:
            yield "Each lot was run on one day, so the assumed drift was added to that of the replicates."
        if pairing.link == "stated":
            yield f"Each stated gain is right to {drifts.stated_error:.1%} (one SD)."
    if not pairing.one_instrument:
        yield "Each lot was fitted by itself, and both instruments' filters see the peaks in the same proportions."
    elif not readings.errors:
        yield "The model is exact (strict)."
    else:
        bend, wobble = (readings.errors[name] for name in ("nonlinearity", "wobble"))
        yield (
            "At one setting the detector bends a peak of both lots alike, so its nonlinearity cancels."
            if pairing.link == "setting"
            else f"At each setting the detector is linear to {np.median(bend):.1%} (one SD), and this does not cancel."
        )
        source = "as the repeated peaks show" if np.ptp(wobble) else "it takes replicates to measure this"
        yield f"Beyond drift, a peak's mean repeats to {np.median(wobble):.1%} (one SD): {source}."
    if drifts and (assigned := lots[0].assigned):
        includes = "includes" if assigned.includes_autofluorescence else "leaves out"
        exact = "" if assigned.uncertainty or assigned.shared_uncertainty else ", and the reference's values are exact"
        yield f"An assigned value {includes} the bead's autofluorescence{exact}."
