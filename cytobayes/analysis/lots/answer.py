"""A comparison's verdict in plain words, and what more to measure."""

import math
from collections.abc import Iterator

from cytobayes.analysis.lots.comparison import Comparison
from cytobayes.analysis.lots.decision import Contrast, Verdict
from cytobayes.inference.status import is_narrow
from cytobayes.messages import Message
from cytobayes.messages.lists import joined, peaks_named
from cytobayes.model import reasons
from cytobayes.model.names import Name

MOST_RUNS = 20  # of each lot, that are worth asking for
_ROOM = 2.5  # SDs between a ratio and its limit that settle a verdict on several peaks
_SETTLED_BY = {
    "sigma_v2": "more runs, with the brightest peaks on scale",
    "linear": "more runs, at a higher setting if electronic noise rules the dim peaks",
    "sigma_t2": "more LED levels",
    "k_a": "more background runs",
    "blank": "replicate runs, which measure the baseline's drift",
}


def percent(margin: float) -> str:
    return f"{100 * margin:.3g} %"


def _uncovered(comparison: Comparison) -> str:
    """The labelled peaks that were not compared, if any."""
    numbers = [str(peak.population) for peak in comparison.record.not_compared if peak.population]
    return f"{'peaks' if len(numbers) > 1 else 'peak'} {joined(numbers)}" if numbers else ""


def _change(contrast: Contrast) -> str:
    ratio = contrast.estimate.median
    return f"{100 * abs(ratio - 1):.1f} % {'brighter' if ratio > 1 else 'dimmer'}"


def in_words(comparison: Comparison) -> str:
    if not comparison.passed:
        return "No verdict can be given: the fit failed its diagnostics."
    if reason := comparison.peaks_withheld:
        return str(Message("lot_answer-withheld", reason=reason))
    peaks, margin = comparison.peaks(), percent(comparison.record.margins.brightness)
    decision = comparison.decision("shape" if comparison.record.basis == "shape" else "c_ratio")
    chance = "above 0.99" if decision.p_equivalent > 0.99 else f"{math.floor(100 * decision.p_equivalent) / 100:.2f}"
    in_shape, beside = (" in shape", ", beside the other peaks") if comparison.record.basis == "shape" else ("", "")
    different = {name: one for name, one in comparison.quantities.items() if one.verdict == Verdict.DIFFERENT}
    if decision.verdict == Verdict.EQUIVALENT:
        text = f"The lots are equivalent{in_shape}: all {len(peaks)} compared peaks agree within {margin}, "
        text += f"with probability {chance}."
    elif decision.verdict == Verdict.DIFFERENT:
        changes = [f"peak {name.population} is {_change(one)}" for name, one in different.items() if name.population]
        text = f"The lots differ{in_shape} by more than {margin}: in the candidate{beside}, {joined(changes)}."
    else:
        text = f"These runs cannot tell whether the lots agree{in_shape} within {margin}: the probability "
        text += f"that all {len(peaks)} compared peaks do is {chance}."
    if in_shape:
        text = f"{Message('lot_answer-shape')} {text}"
    if missing := _uncovered(comparison):
        text += f" The verdict does not cover {missing}."
    others = [name.symbol for name in different if not name.population]
    return text + (f" Apart from brightness, the lots differ in {joined(others)}." if others else "")


def _deciding_peak(comparison: Comparison) -> tuple[Name, int]:
    """The peak that would settle the verdict, and the runs of each lot that this would take.

    If its log ratio r stayed where it is and its SD s fell as for a mean, runs must grow by (2.5 s / |limit - |r||)^2.
    """
    limit, growth, beyond = math.log1p(comparison.record.margins.brightness), {}, []
    for name, contrast in comparison.peaks().items():
        ratio = contrast.estimate
        room = limit - abs(math.log(ratio.median))
        growth[name] = (_ROOM * ratio.sd / ratio.median / max(abs(room), 1e-9)) ** 2
        beyond += [name] if room < 0 else []
    # One peak beyond the margin is enough to settle it.
    name = min(beyond, key=lambda name: growth[name]) if beyond else max(growth, key=lambda name: growth[name])
    counts = [lot.replicates for lot in comparison.record.lots.values()]
    return name, max(math.ceil(growth[name] * 2 / sum(1 / count for count in counts)), min(counts) + 1)


def needs_runs(comparison: Comparison) -> bool:
    """Whether it is inconclusive only for want of precision."""
    measured = comparison.passed and comparison.record.basis == "brightness" and not comparison.peaks_withheld
    return measured and comparison.verdict == Verdict.INCONCLUSIVE


def in_the_noise(comparison: Comparison) -> list[int]:
    """The peaks that lie so near the blank that their ratios are not determined."""
    ratios = {name.population or 0: contrast.estimate for name, contrast in comparison.peaks().items()}
    return [j for j, ratio in ratios.items() if not is_narrow(ratio.lower, ratio.upper)]


def more_runs(comparison: Comparison) -> str:
    if (dim := in_the_noise(comparison)) and len(dim) < len(comparison.peaks()):
        return str(Message("lot_advice-dim", peaks=peaks_named(dim)))
    (name, runs), peaks = _deciding_peak(comparison), comparison.peaks()
    sd = peaks[name].estimate.sd
    text = f"Peak {name.population} decides: it is {_change(peaks[name])}, give or take {100 * sd:.1f} %. "
    if runs > MOST_RUNS:
        text += f"That is too near the margin for even {MOST_RUNS} runs of each lot to be likely to settle it. Run the "
        return text + "lots in turn in one session, which keeps drift small, or give the candidate values of its own."
    text += f"Measure about {runs} runs of each lot in all, at one setting, taking the lots in turn."
    if name == min(peaks) and comparison.peaks("shape")[name].estimate.sd > 0.7 * sd:  # so its error is not the drift
        text += " A higher setting would also measure so dim a peak better."
    return text


def advice(comparison: Comparison) -> Iterator[str]:
    if comparison.peaks_withheld == reasons.COMPENSATED:
        yield str(Message("lot_advice-compensated"))
        return
    if comparison.record.basis == "shape":
        yield "Run both lots on one instrument at one setting: that shows a common factor, and nonlinearity cancels."
    elif needs_runs(comparison):
        yield more_runs(comparison)
    common = comparison.common_factor
    moved = common and common.verdict != Verdict.EQUIVALENT and not common.estimate.lower < 1 < common.estimate.upper
    if common and moved and comparison.decision("shape").verdict != Verdict.DIFFERENT:
        yield (
            f"The candidate reads {_change(common)} as a whole, with no clear change of shape. So would the same lot "
            "after the instrument had changed by more than the drift below: to rule that out, run both in one session."
        )
    if missing := _uncovered(comparison):
        yield f"To cover {missing}, add a run of each lot at a setting that resolves them, on scale."
    if comparison.record.withheld.get("sigma_v2") == reasons.ALIGNMENT_OR_FLOW:
        yield str(Message("lot_advice-width"))
    unsettled = [name.symbol for name, one in comparison.quantities.items() if one.verdict == Verdict.INCONCLUSIVE]
    for symbol, remedy in _SETTLED_BY.items():
        if symbol in unsettled or comparison.record.withheld.get(symbol) == reasons.ONLY_BOUNDED:
            yield f"To settle {symbol}, add {remedy}."
