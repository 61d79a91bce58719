"""What `events` says about a sample."""

from collections.abc import Mapping
from typing import Any

from cytobayes.analysis.events.detector import shot_noise_settled
from cytobayes.errors import Notice
from cytobayes.inference.advice import settles
from cytobayes.inference.result import Result
from cytobayes.io.text import bullets, columns, rounded
from cytobayes.model.identifiability import determined

_FLAGGED = {
    "saturated": "are saturated. They have a lower limit only, and their other figures are those at the ceiling. "
    "Run the sample at a lower setting to measure them.",
    "clipped": "are clipped at the bottom of the scale. They have an upper limit only, and their other figures are "
    "those at the floor. Run the sample at a higher setting to measure them.",
    "extrapolated": "lie beyond the beads that the fit used, where nothing shows that the detector is linear.",
}


def _tightening(result: Result) -> str:
    known = determined(result.design)
    if shot_noise_settled(result):
        return "Run the beads at this gain to tighten them."
    if "sigma_s2" not in known:
        return f"What is open is the shot noise, sigma_s2. {settles(result.design, 'sigma_s2')}"
    more = "More LED levels" if result.design.led else "An LED pulser series"
    return f"These runs give only limits for the shot noise, sigma_s2. {more} would tighten them."


def cautions(
    result: Result, conservative: bool, flagged: Mapping[str, int], events: int, outside: bool
) -> list[Notice]:
    """With `outside`, every event is extrapolated, and another warning says why."""
    notices = []
    if conservative:
        message = "The intervals are conservative: they allow for the largest instrument noise that the calibration "
        notices.append(Notice("conservative", f"{message}permits. {_tightening(result)}"))
    if "blank" not in determined(result.design):
        message = (
            "The calibration has no usable blank, so the zero of net is known only within a range. The limits span "
            "that range, and p_above_blank is its least value. Add blank beads from the same lot."
        )
        notices.append(Notice("no_blank", message))
    for flag, count in flagged.items():
        if count and not (outside and flag == "extrapolated"):
            notices.append(Notice(flag, f"{count:,} of {events:,} events {_FLAGGED[flag]}"))
    return notices


def _gain(row: Mapping[str, Any]) -> str:
    exact = row["sd"] < 1e-9 * row["mean"]
    value = f"{row['mean']:.6g}" if exact else f"{rounded(row['mean'], row['sd'])} +/- {rounded(row['sd'], row['sd'])}"
    return f"Gain {value}, from {row['from']}"


def as_text(summary: Mapping[str, Any], warnings: bool) -> str:
    event, rows = summary["median_event"], [("median event", "value", "95 % interval", "")]
    meanings = {"net": "above the blank bead", "f": "with the blank bead's own light"}
    for name in sorted(meanings, key=lambda name: name != summary["headline"]):
        sd = event[f"{name}_sd"]
        mean, low, high = (rounded(event[f"{name}_{part}"], sd) for part in ("mean", "lower", "upper"))
        sided = {"saturated": ("", f"above {low}"), "clipped": ("", f"below {high}")}
        rows.append(
            (name, *sided.get(event["flag"], (f"{mean} +/- {rounded(sd, sd)}", f"{low} to {high}")), meanings[name])
        )
    lines = [
        f"{summary['sample']}: {summary['events']:,} events in {summary['channel']}, {summary['prior']} prior"
        + ", conservative intervals" * summary["conservative"],
        f"Unit: {summary['unit']}",
        *map(_gain, summary["gains"]),
        "",
        *columns(rows),
    ]
    if summary["headline"] == "net":
        lines += ["", "Use net: f also depends on the blank bead's own light, k_a, which is poorly known."]
    return "\n".join(lines + bullets("Warnings", [entry["message"] for entry in summary["warnings"] if warnings]))
