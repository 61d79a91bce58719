"""In words: what a comparison assumed, and where its figures need care."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from cytobayes.analysis.lots.compatibility import Lot
from cytobayes.analysis.lots.decision import Verdict, decide_ratios
from cytobayes.analysis.lots.drift import ASSUMED_REPEATS, Drift, Drifts
from cytobayes.analysis.lots.lot_draws import PairDraws
from cytobayes.errors import Notice
from cytobayes.inference.checks import BENT
from cytobayes.io.schema import Comparing
from cytobayes.messages import Message
from cytobayes.messages.lists import counted
from cytobayes.model import reasons
from cytobayes.model.arrays import Floats
from cytobayes.model.lots_pairing import LOTS, Pairing
from cytobayes.model.peaks import Run
from cytobayes.model.reasons import Reason
from cytobayes.model.sameness import instrument_name


def _compared_runs(pairing: Pairing) -> list[Run]:
    return [side.peak_set.run(side.compared_runs[0]) for side in pairing.sides]


def unit(pairing: Pairing) -> str:
    """Of the difference of the blanks."""
    runs = _compared_runs(pairing)
    if all(run.gain for run in runs):
        return "signal per unit of the stated gain"
    return "signal" if runs[0].setting is None or pairing.link == "none" else f"signal at setting {runs[0].setting:g}"


def _gate_rules(pairing: Pairing) -> set[str]:
    runs = [side.peak_set.run(name) for side in pairing.sides for name in side.gains]
    return {run.gate.rule if run.gate else "as in the table" for run in runs}


def compensated(pairing: Pairing) -> bool:
    """Whether other detectors were subtracted in any run that is used.

    One matrix in both lots is no safer than two: a change in another dye then shows as a change in this one.
    """
    return any(side.peak_set.run(name).compensated for side in pairing.sides for name in side.gains)


def withheld(pairing: Pairing, paired: PairDraws, spread: Mapping[str, Floats], margin: float) -> dict[str, Reason]:
    """The quantities that have a ratio and get no verdict, with the reason. `c` stands for all peaks.

    `spread` has the ratios of the terms of the variance, and `margin` is theirs.
    """
    if compensated(pairing):
        return dict.fromkeys(("c", *spread, "blank"), reasons.COMPENSATED)
    why = dict.fromkeys(sorted(paired.undetermined), reasons.ONLY_BOUNDED)
    # sigma_v2 is volume and illumination, and one channel sets no limit to the second in either lot's runs.
    if not paired.strict and decide_ratios(spread["sigma_v2"][..., None], margin).verdict == Verdict.DIFFERENT:
        why.setdefault("sigma_v2", reasons.ALIGNMENT_OR_FLOW)
    nonlinearity = paired.joint.nonlinearity if paired.joint else None
    if pairing.link != "setting" and nonlinearity is not None and np.median(nonlinearity) > BENT:
        why |= dict.fromkeys(paired.ratios, reasons.NONLINEAR)
    if not pairing.one_instrument:
        why["sigma_v2"] = reasons.OTHER_ILLUMINATION
    elif len(rules := _gate_rules(pairing)) > 1:
        why["sigma_v2"] = Reason("reason-other_gates", rules="; ".join(sorted(rules)))
    return why


def warnings(lots: tuple[Lot, Lot], pairing: Pairing) -> Iterator[Notice]:
    runs = _compared_runs(pairing)
    if pairing.link == "none":
        settings = ["none recorded" if run.setting is None else f"{run.setting:g}" for run in runs]
        where = Message("lots_apart-settings", settings=settings)
        if not pairing.one_instrument:
            where = Message("lots_apart-instruments", instruments=list(map(instrument_name, runs)))
        yield Notice.of("shape_only-assigned" if lots[0].assigned else "shape_only", where=where)
    elif pairing.link == "stated":
        yield Notice.of("stated_gains", first=runs[0].gain, second=runs[1].gain)
    elif all(run.setting is None and not run.gain for run in runs):
        yield Notice.of("setting_unknown")
    if pairing.populations[0]:
        yield Notice.of("no_common_blank")
    seen = [{(peak.mean, peak.variance) for peak in side.peak_set.peaks} for side in pairing.sides]
    if seen[0] & seen[1]:
        yield Notice.of("same_run")
    for name, lot in zip(LOTS, lots, strict=True):
        yield from in_lot(name, lot.peak_set.warnings)


def in_lot(name: str, notices: Iterable[Notice]) -> Iterator[Notice]:
    """One lot's own warnings, each with the lot's name before it."""
    for notice in notices:
        finding = Message("in_lot", lot=name, finding=notice.finding or notice.message)
        yield Notice(notice.code, str(finding), finding)


def _drift(what: str, drift: Drift, assumed: float, of: str, key: Message | str) -> str:
    if not drift.repeats:
        return f"The {what} drifts by {assumed:.1%}{of} from run to run (one SD): this is {key}, as no run repeats."
    return (
        f"The {what} drifts between the lots as it does between replicates, by {np.median(drift.sd):.1%}{of} (one SD). "
        f"That rests on {counted(drift.repeats, 'repeated run')} and on an assumed {assumed:.1%} "
        f"({key}), which counts as {ASSUMED_REPEATS} more."
    )


def assumptions(
    lots: tuple[Lot, Lot], pairing: Pairing, paired: PairDraws, drifts: Drifts | None, given: Comparing
) -> Iterator[str]:
    if drifts:
        yield _drift("gain", drifts.gain, given.drift, "", Message("drift_option"))
        yield _drift("baseline", drifts.baseline, given.baseline_drift, " of the dimmest peak's SD", "baseline_drift")
        if drifts.one_day_each:
            yield "Each lot was run on one day, so the assumed drift was added to that of the replicates."
        if pairing.link == "stated":
            yield f"Each stated gain is right to {drifts.stated_error:.1%} (one SD)."
    if not paired.joint:
        yield "Each lot was fitted by itself, and both instruments' filters see the peaks in the same proportions."
    elif (nonlinearity := paired.joint.nonlinearity) is None or (repeatability := paired.joint.repeatability) is None:
        yield "The model is exact (strict)."
    else:
        yield (
            "At one setting the detector bends a peak of both lots alike, so its nonlinearity cancels."
            if pairing.link == "setting"
            else f"At each setting the detector is linear to {np.median(nonlinearity):.1%} (one SD), "
            "and this does not cancel."
        )
        source = "as the repeated peaks show" if np.ptp(repeatability) else "it takes replicates to measure this"
        yield f"Beyond drift, a peak's mean repeats to {np.median(repeatability):.1%} (one SD): {source}."
    if drifts and not compensated(pairing) and (assigned := lots[0].assigned):
        includes = "includes" if assigned.includes_autofluorescence else "leaves out"
        exact = "" if assigned.uncertainty or assigned.shared_uncertainty else ", and the reference's values are exact"
        yield f"An assigned value {includes} the bead's autofluorescence{exact}."
