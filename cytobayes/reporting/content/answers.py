"""A fit's first page: the answers, in plain words."""

import math
from collections.abc import Iterator

from cytobayes.analysis.answers import OPEN, brightest_cv
from cytobayes.analysis.budget import NAMES
from cytobayes.analysis.derived import quantity
from cytobayes.analysis.limits import ERROR_RATE, PRECISION
from cytobayes.analysis.setting_range import TOLERANCE
from cytobayes.io.text import value
from cytobayes.messages.lists import joined, peaks_named
from cytobayes.model.intervals import Estimate, Range
from cytobayes.model.names import Name
from cytobayes.reporting.content.figures import sentence, share
from cytobayes.reporting.content.reported_fit import ReportedFit
from cytobayes.reporting.document import Block, Cards, Facts, Note

_PLAIN = {
    "blank": "the blank's signal",
    "k_a": "the beads' autofluorescence",
    "B": "the background light",
    "sigma_v2": "the CV of bright beads",
    "illumination": "the instrument's share of the CV of bright beads",
    "sigma_t2": "the labelling noise",
    "sigma_s2": "the shot noise",
    "omega": "the electronic noise",
}
_MIXED = {
    "volume_and_illumination": "uneven bead volume from uneven illumination by the laser",
    "labelling_and_shot": "uneven labelling from the detector's shot noise",
}


def limiting(fit: ReportedFit) -> str:
    leaders: dict[str, list[int]] = {}
    for number, part in zip(fit.measured, fit.budget["dominant"].values, strict=True):
        leaders.setdefault(str(part), []).append(number)
    unclear = leaders.pop("", None)
    if not leaders:
        return f"{sentence(fit.place())}, these data show no source to be the largest for any peak."
    parts = "; ".join(f"{NAMES[part]} for {peaks_named(numbers)}" for part, numbers in leaders.items())
    text = f"{sentence(fit.place())}, the largest source of spread is {parts}."
    return text + (f" For {peaks_named(unclear)}, no one source is clearly the largest." if unclear else "")


def beads_share(fit: ReportedFit) -> str:
    dim, bright = (
        quantity(fit.budget.sel(population=j), "beads_percent").figure for j in (fit.dimmest, fit.measured[-1])
    )
    text = (
        f"The beads themselves cause {share(dim, '%')} of the variance of peak {fit.dimmest}, and "
        f"{share(bright, '%')} of that of peak {fit.measured[-1]}. The instrument causes the rest"
    )
    text += ", unless the dye is loaded unevenly." if fit.result.record.volume_cv_limit else "."
    parts = fit.budget.attrs["parts"]
    mixed = [words for pair, words in _MIXED.items() if pair in parts]
    if mixed:
        text += f" These data do not tell {', nor '.join(mixed)}."
    if "illumination" not in parts and "volume" in parts:
        text += " This assumes that the laser lights every bead alike."
    return text


def _at(axis: str, limit: Estimate | Range) -> str:
    axis = axis.replace("gain", "relative gain")
    if isinstance(limit, Estimate):
        return f"{axis} {value(limit)}"
    endless = math.isinf(limit.lower) or math.isinf(limit.upper)
    return f"some {axis} {value(limit)}" if endless else f"a {axis} in the range {value(limit)}"


def _known(limit: Estimate | Range) -> bool:
    return limit.lower > 0 or limit.upper < math.inf


def _recommended(fit: ReportedFit) -> tuple[str, str]:
    """In a few words, and in a sentence."""
    advised = fit.recommendation
    axis, words = advised.axis, advised.brief or OPEN
    if advised.outcome == "conflict":
        return words, f"No {axis} suits the dimmest and the brightest beads alike, so choose by which matter more."
    if advised.brief is None:
        if fit.result.record.design.gains == 1:
            return OPEN, "One setting cannot show this: run the same beads at a lower and a higher one too."
        return OPEN, f"These data do not fix a range: run the same beads at more {axis}s."
    why = ", where the two limits meet" if advised.narrow else ""
    caution = " No run had so high a gain, so try it first." if advised.untried else ""
    return words, f"Use a {axis} of {words}{why}.{caution}"


def setting(fit: ReportedFit) -> str:
    advised, parts = fit.recommendation, [_recommended(fit)[1]]
    if _known(advised.lowest):
        where = _at(advised.axis, advised.lowest)
        parts.append(f"Electronic noise falls to {100 * TOLERANCE:g} % of a blank's variance at {where}.")
    if advised.highest is None:
        parts.append("The inputs do not say where the channel saturates, so no upper limit is given.")
    elif _known(advised.highest):
        parts.append(f"Peak {fit.measured[-1]} begins to run off scale at {_at(advised.axis, advised.highest)}.")
    return " ".join(parts)


def dimmest(fit: ReportedFit) -> str:
    limits = fit.limits()
    detection, quantitation = (quantity(limits, name).figure for name in ("detection", "quantitation"))
    text = (
        f"{sentence(fit.place())}, the limit of detection is {value(detection, fit.unit)}: a single particle that much "
        f"brighter than a blank bead is seen {100 * (1 - ERROR_RATE):g} times in 100, with {100 * ERROR_RATE:g} % of "
        f"blanks as false alarms. The limit for measuring one to {100 * PRECISION:g} % is "
        f"{value(quantitation, fit.unit)}."
    )
    best = quantity(fit.limits(fit.settings[-1]), "detection").figure
    if best.upper < detection.lower:
        text += f" {sentence(fit.place(fit.settings[-1]))}, the limit of detection falls to {value(best, fit.unit)}."
    return text


def left_open(fit: ReportedFit) -> str:
    loose = [name for name, status in fit.result.record.status.items() if status.is_open]
    peaks = [name.population for name in loose if name.population]
    words = [f"the brightness of {peaks_named(peaks)}"] if peaks else []
    words += [text for symbol, text in _PLAIN.items() if Name(symbol) in loose]
    if not words:
        return "Nothing: these data determine every parameter of the beads and of the instrument."
    text = f"{sentence(joined(words))}. For these the report gives limits, not values."
    return f"{text} To measure first: {first[0]}" if (first := fit.result.next_measurements) else text


def unit(fit: ReportedFit) -> str:
    where = "at a stated gain of 1" if fit.reference.gain else f"in {fit.reference.name}, whose gain is taken as 1"
    if fit.result.record.assigned:
        scale = value(fit.result.record.assigned.per_signal, fit.unit)
        return f"Brightness is the label above that of a blank bead: {scale} give a signal of 1 {where}."
    return f"Brightness is the label above that of a blank bead. One unit of it gives a signal of 1 {where}."


def cards(fit: ReportedFit) -> Cards:
    advised = _recommended(fit)[0]
    axis = "Detector setting" if fit.recommendation.axis == "setting" or advised == OPEN else "Gain"
    detection, (brightest, cv) = quantity(fit.limits(), "detection"), brightest_cv(fit.result)
    return Cards(
        [
            ("Limit of detection", value(detection.figure), f"{fit.unit}, for one event {fit.place()}"),
            (f"{axis} to use", advised, f"for a blank and peak {fit.measured[-1]} together"),
            (f"CV of peak {brightest}", value(cv.figure, "%"), "beads and instrument together"),
        ]
    )


def answers(fit: ReportedFit) -> Iterator[Block]:
    entries = [
        ("What limits the measurement?", limiting(fit)),
        ("Is it the beads or the instrument?", beads_share(fit)),
        ("Which setting should be used?", setting(fit)),
        ("How dim a particle can be seen?", dimmest(fit)),
        ("What is left open?", left_open(fit)),
    ]
    yield Facts(entries, prominent=True)
    yield legend(fit)


def legend(fit: ReportedFit) -> Note:
    blank = "peak 0 is the blank, a bead without label" if fit.result.peak_set.has_blank else "no blank was measured"
    return Note(
        f"Peaks are numbered by brightness; {blank}. {unit(fit)} A figure after ± is a standard uncertainty. "
        "A figure such as “2 to 40” is a range: the data allow any value in it."
    )
