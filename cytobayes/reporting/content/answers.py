"""A fit's first page: the answers, in plain words."""

import math
from collections.abc import Iterator

from cytobayes.analysis.budget import NAMES
from cytobayes.analysis.derived import row
from cytobayes.analysis.gains import calibrated_settings
from cytobayes.analysis.limits import ERROR_RATE, PRECISION, volume_cv
from cytobayes.analysis.setting_range import TOLERANCE
from cytobayes.messages.lists import joined
from cytobayes.reporting.content.figures import Row, ends, peaks_named, sentence, share, value
from cytobayes.reporting.content.reported_fit import ReportedFit
from cytobayes.reporting.document import Block, Cards, Facts, Note

_OPEN = "not determined"
_PLAIN = {
    "c": "the brightness of {}",
    "blank": "the blank's signal",
    "k_a": "the beads' autofluorescence",
    "B": "the background light",
    "sigma_v2": "the spread of bead volume",
    "sigma_t2": "the labelling noise",
    "sigma_s2": "the shot noise",
    "omega": "the electronic noise",
}


def _limiting(fit: ReportedFit) -> str:
    leaders: dict[str, list[int]] = {}
    for number, part in zip(fit.measured, fit.budget["dominant"].values, strict=True):
        leaders.setdefault(str(part), []).append(number)
    unclear = leaders.pop("", None)
    if not leaders:
        return f"{sentence(fit.place())}, these data show no source to be the largest for any peak."
    parts = "; ".join(f"{NAMES[part]} for {peaks_named(numbers)}" for part, numbers in leaders.items())
    text = f"{sentence(fit.place())}, the largest source of spread is {parts}."
    return text + (f" For {peaks_named(unclear)}, no one source is clearly the largest." if unclear else "")


def _beads(fit: ReportedFit) -> str:
    dim, bright = (row(fit.budget.sel(population=j), "beads_percent") for j in (fit.dimmest, fit.measured[-1]))
    text = (
        f"The beads themselves cause {share(dim, '%')} of the variance of peak {fit.dimmest}, and "
        f"{share(bright, '%')} of that of peak {fit.measured[-1]}. The instrument causes the rest."
    )
    if "labelling_and_shot" in fit.budget.attrs["parts"]:
        text += " The data do not tell uneven labelling of the beads from the detector's shot noise"
        text += "." if fit.result.design.led else "; a series from an LED pulser would."
    return text


def _end(fit: ReportedFit, end: str) -> tuple[str, Row] | None:
    """One end of the range to use, as a setting where the inputs state several, and else as a gain."""
    kind = "setting" if len(calibrated_settings(fit.result)) > 1 else "gain"
    name = f"{end}_{kind}"
    return (kind, row(fit.setting_range, name)) if name in fit.setting_range else None


def _at(kind: str, limit: Row) -> str:
    kind, (low, high) = kind.replace("gain", "relative gain"), ends(limit)
    if "range" not in limit:
        return f"{kind} {value(limit)}"
    return (
        f"some {kind} {value(limit)}"
        if math.isinf(low) or math.isinf(high)
        else f"a {kind} in the range {value(limit)}"
    )


def _known(limit: Row) -> bool:
    low, high = ends(limit)
    return low > 0 or high < math.inf


def _step(value: float, up: bool) -> str:
    """To three figures, rounded to the safe side."""
    step = 10.0 ** (math.floor(math.log10(value)) - 2)
    return f"{(math.ceil if up else math.floor)(round(value / step, 6)) * step:.6g}"


def _recommended(fit: ReportedFit) -> tuple[str, str]:
    """In a few words, and in a sentence. A setting is advised only if it is safe wherever the two limits lie."""
    lowest, highest = _end(fit, "lowest"), _end(fit, "highest")
    assert lowest is not None
    kind, (low, safe_from) = lowest[0], ends(lowest[1])
    safe_to, high = ends(highest[1]) if highest else (math.inf, math.inf)
    untried = kind == "gain" and safe_from > fit.result.posterior["gain"].sel(run=fit.settings[-1].name).median()
    if low > high:
        most = f"up to {_step(safe_to, False)}" if safe_to > 0 else _OPEN
        return most, f"No {kind} suits the dimmest and the brightest beads alike, so choose by which matter more."
    if not 0 < safe_from < math.inf or safe_to <= 0 or ("range" in lowest[1] and (untried or safe_from > safe_to)):
        if fit.result.design.gains == 1:
            return _OPEN, "One setting cannot show this: run the same beads at a lower and a higher one too."
        return _OPEN, f"These data do not fix a range: run the same beads at more {kind}s."
    first = _step(safe_from, True)
    if safe_to == math.inf:
        words = f"{first} or more"
    else:
        last = _step(safe_to, False)
        words = f"{first} to {last}" if float(first) < float(last) else f"about {last}"
    why = ", where the two limits meet" if words.startswith("about") else ""
    return words, f"Use a {kind} of {words}{why}." + " No run had so high a gain, so try it first." * bool(untried)


def _setting(fit: ReportedFit) -> str:
    lowest, highest = _end(fit, "lowest"), _end(fit, "highest")
    parts = [_recommended(fit)[1]]
    if lowest and _known(lowest[1]):
        parts.append(f"Electronic noise falls to {100 * TOLERANCE:g} % of a blank's variance at {_at(*lowest)}.")
    if highest is None:
        parts.append("The inputs do not say where the channel saturates, so no upper limit is given.")
    elif _known(highest[1]):
        parts.append(f"Peak {fit.measured[-1]} begins to run off scale at {_at(*highest)}.")
    return " ".join(parts)


def _dim(fit: ReportedFit) -> str:
    limits = fit.limits()
    detection, quantitation = (row(limits, name) for name in ("detection", "quantitation"))
    text = (
        f"{sentence(fit.place())}, the limit of detection is {value(detection, fit.unit)}: a single particle that much "
        f"brighter than a blank bead is seen {100 * (1 - ERROR_RATE):g} times in 100, with {100 * ERROR_RATE:g} % of "
        f"blanks as false alarms. The limit for measuring one to {100 * PRECISION:g} % is "
        f"{value(quantitation, fit.unit)}."
    )
    best = row(fit.limits(fit.settings[-1]), "detection")
    if ends(best)[1] < ends(detection)[0]:
        text += f" {sentence(fit.place(fit.settings[-1]))}, the limit of detection falls to {value(best, fit.unit)}."
    return text


def _open(fit: ReportedFit) -> str:
    loose = [name for name, state in fit.result.status.items() if state in ("bounded", "unidentified")]
    peaks = [int(name[2:-1]) for name in loose if name.startswith("c[")]
    words = [_PLAIN["c"].format(peaks_named(peaks))] if peaks else []
    words += [text for name, text in _PLAIN.items() if name in loose]
    if not words:
        return "Nothing: these data determine every parameter of the beads and of the instrument."
    return f"{sentence(joined(words))}. For these the report gives limits, not values, and says what to measure."


def _unit(fit: ReportedFit) -> str:
    where = "at a stated gain of 1" if fit.reference.gain else f"in {fit.reference.name}, whose gain is taken as 1"
    if "assigned" in fit.result.record:
        scale = value(fit.result.record["assigned"]["per_signal"], fit.unit)
        return f"Brightness is the label above that of a blank bead: {scale} give a signal of 1 {where}."
    return f"Brightness is the label above that of a blank bead. One unit of it gives a signal of 1 {where}."


def cards(fit: ReportedFit) -> Cards:
    advised = _recommended(fit)[0]
    kind = "Detector setting" if len(calibrated_settings(fit.result)) > 1 or advised == _OPEN else "Gain"
    return Cards(
        [
            ("Limit of detection", value(row(fit.limits(), "detection")), f"{fit.unit}, for one event {fit.place()}"),
            (f"{kind} to use", advised, f"for a blank and peak {fit.measured[-1]} together"),
            ("Spread of bead volume", value(row(volume_cv(fit.result), "cv_percent"), "%"), "SD over mean"),
        ]
    )


def answers(fit: ReportedFit) -> Iterator[Block]:
    entries = [
        ("What limits the measurement?", _limiting(fit)),
        ("Is it the beads or the instrument?", _beads(fit)),
        ("Which setting should be used?", _setting(fit)),
        ("How dim a particle can be seen?", _dim(fit)),
        ("What is left open?", _open(fit)),
    ]
    yield Facts(entries, prominent=True)
    yield legend(fit)


def legend(fit: ReportedFit) -> Note:
    blank = "peak 0 is the blank, a bead without label" if fit.result.peak_set.has_blank else "no blank was measured"
    return Note(
        f"Peaks are numbered by brightness; {blank}. {_unit(fit)} A figure after ± is a standard uncertainty. "
        "A figure such as “2 to 40” is a range: the data allow any value in it."
    )
