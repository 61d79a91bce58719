"""A comparison's verdict in plain words, and what more to measure."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from cytobayes.analysis.lots.decision import BOUNDED, DIFFERENT, EQUIVALENT, INCONCLUSIVE
from cytobayes.messages.lists import joined

MOST_RUNS = 20  # of each lot, that are worth asking for
_ROOM = 2.5  # SDs between a ratio and its limit that settle a verdict on several peaks

Figures = Mapping[str, Any]


def percent(margin: float) -> str:
    return f"{100 * margin:.3g} %"


def peak_rows(figures: Figures) -> dict[int, Any]:
    return {int(name[2:-1]): row for name, row in figures["quantities"].items() if name.startswith("c[")}


def _peaks(numbers: list[int]) -> str:
    return f"peak{'s' * (len(numbers) > 1)} {joined([str(j) for j in numbers])}"


def _change(row: Figures) -> str:
    ratio = row["ratio"]["median"]
    return f"{100 * abs(ratio - 1):.1f} % {'brighter' if ratio > 1 else 'dimmer'}"


def in_words(figures: Figures) -> str:
    if not figures["diagnostics"]["passed"]:
        return "No verdict can be given: the fit failed its diagnostics."
    rows, margin, shape = peak_rows(figures), percent(figures["margin"]), figures["basis"] == "shape"
    chance = (
        "above 0.99" if figures["p_equivalent"] > 0.99 else f"{math.floor(100 * figures['p_equivalent']) / 100:.2f}"
    )
    beside = ", beside the other peaks" * shape
    if figures["verdict"] == EQUIVALENT:
        text = f"The lots are equivalent{' in shape' * shape}: all {len(rows)} compared peaks agree within {margin}, "
        text += f"with probability {chance}."
    elif figures["verdict"] == DIFFERENT:
        changes = [f"peak {j} is {_change(row)}" for j, row in rows.items() if row["verdict"] == DIFFERENT]
        text = (
            f"The lots differ{' in shape' * shape} by more than {margin}: in the candidate{beside}, {joined(changes)}."
        )
    else:
        text = f"These runs cannot tell whether the lots agree{' in shape' * shape} within {margin}: the probability "
        text += f"that all {len(rows)} compared peaks do is {chance}."
    if shape:
        text += " Whether one lot is brighter as a whole cannot be told from these runs."
    if missing := [entry["population"] for entry in figures["not_compared"] if entry["population"]]:
        text += f" The verdict does not cover {_peaks(missing)}."
    others = [name for name, row in figures["quantities"].items() if row["verdict"] == DIFFERENT and "[" not in name]
    return text + (f" Apart from brightness, the lots differ in {joined(others)}." if others else "")


def _more_runs(figures: Figures) -> str:
    """Judged by the peak that needs most, if its ratio stayed where it is and its error fell as for a mean."""
    limit, needs = math.log1p(figures["margin"]), {}
    for j, row in peak_rows(figures).items():
        room = abs(limit - abs(math.log(row["ratio"]["median"])))
        needs[j] = (_ROOM * row["ratio"]["sd"] / row["ratio"]["median"] / max(room, 1e-9)) ** 2
    beyond = [j for j, row in peak_rows(figures).items() if abs(math.log(row["ratio"]["median"])) > limit]
    # One peak beyond the margin is enough to settle it.
    j = min(beyond, key=lambda j: needs[j]) if beyond else max(needs, key=lambda j: needs[j])
    counts = [lot["replicates"] for lot in figures["lots"].values()]
    runs = max(math.ceil(needs[j] * 2 / sum(1 / count for count in counts)), min(counts) + 1)
    row = figures["quantities"][f"c[{j}]"]
    text = f"Peak {j} decides: it is {_change(row)}, give or take {100 * row['ratio']['sd']:.1f} %. "
    if runs > MOST_RUNS:
        text += f"That is too near the margin for even {MOST_RUNS} runs of each lot to be likely to settle it. Run the "
        return text + "lots in turn in one session, which keeps drift small, or give the candidate values of its own."
    text += f"Measure about {runs} runs of each lot in all, at one setting, taking the lots in turn."
    dim = figures["shape"]["quantities"][f"c[{j}]"]["ratio"]["sd"] > 0.7 * row["ratio"]["sd"] and j == min(needs)
    return text + " A higher setting would also measure so dim a peak better." * dim


def advice(figures: Figures) -> Iterator[str]:
    if figures["basis"] == "shape":
        yield "Run both lots on one instrument at one setting: that shows a common factor, and nonlinearity cancels."
    elif figures["verdict"] == INCONCLUSIVE and figures["diagnostics"]["passed"]:
        yield _more_runs(figures)
    common = figures["common_factor"]
    moved = common and common["verdict"] != EQUIVALENT and not common["ratio"]["lower"] < 1 < common["ratio"]["upper"]
    if moved and figures["shape"]["verdict"] != DIFFERENT:
        yield (
            f"The candidate reads {_change(common)} as a whole, with no clear change of shape. So would the same lot "
            "after the instrument had changed by more than the drift below: to rule that out, run both in one session."
        )
    if missing := [entry["population"] for entry in figures["not_compared"] if entry["population"]]:
        yield f"To cover {_peaks(missing)}, add a run of each lot at a setting that resolves them, on scale."
    helps = {
        "sigma_v2": "more runs, with the brightest peaks on scale",
        "linear": "more runs, at a higher setting if electronic noise rules the dim peaks",
        "sigma_t2": "more LED levels",
        "k_a": "more background runs",
        "blank": "replicate runs, which measure the baseline's drift",
    }
    for name, remedy in helps.items():
        row = figures["quantities"].get(name, {})
        if row.get("verdict") == INCONCLUSIVE or row.get("reason") == BOUNDED:
            yield f"To settle {name}, add {remedy}."
