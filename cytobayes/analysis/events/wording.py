"""What `events` says about a sample."""

from collections.abc import Mapping
from typing import Any

from cytobayes.analysis.events.detector import shot_noise_settled, unevenness_open
from cytobayes.errors import Notice
from cytobayes.inference.advice import settles
from cytobayes.inference.result import Result
from cytobayes.io.text import aligned, bullets, rounded, wrapped
from cytobayes.messages import Message
from cytobayes.model.identifiability import determined

_FLAGGED = {"saturated": "saturated-events", "clipped": "clipped-events", "extrapolated": "extrapolated-events"}


def _tightening(result: Result) -> Message:
    design = result.record.design
    if shot_noise_settled(result):
        return Message("tighten-gain")
    if "sigma_s2" not in determined(design):
        return Message("tighten-design", settles=settles(design, "sigma_s2"))
    return Message("tighten-more_led" if design.led else "tighten-led")


def _conservative(result: Result, noise_open: bool) -> list[Notice]:
    light = Message("tighten-illumination" if result.is_open("illumination") else "tighten-brighter")
    if noise_open and unevenness_open(result):
        return [Notice.of("conservative-both", tighten=_tightening(result), light=light)]
    if noise_open:
        return [Notice.of("conservative", tighten=_tightening(result))]
    return [Notice.of("conservative-illumination", light=light)] if unevenness_open(result) else []


def cautions(result: Result, noise_open: bool, flagged: Mapping[str, int], events: int, outside: bool) -> list[Notice]:
    """With `outside`, every event is extrapolated, and another warning says why."""
    notices = _conservative(result, noise_open)
    if "blank" not in determined(result.record.design):
        notices.append(Notice.of("no_blank-events"))
    for flag, count in flagged.items():
        if count and not (outside and flag == "extrapolated"):
            notices.append(Notice.of(_FLAGGED[flag], count=count, events=events))
    return notices


def _gain(row: Mapping[str, Any]) -> str:
    exact = row["sd"] < 1e-9 * row["mean"]
    value = f"{row['mean']:.6g}" if exact else f"{rounded(row['mean'], row['sd'])} +/- {rounded(row['sd'], row['sd'])}"
    return f"Gain {value}, from {row['from']}"


def median_cells(event: Mapping[str, Any], name: str) -> tuple[str, str]:
    """The value and the interval of `f` or `net`."""
    sd = event[f"{name}_sd"]
    mean, low, high = (rounded(event[f"{name}_{part}"], sd) for part in ("mean", "lower", "upper"))
    sided = {"saturated": ("", f"above {low}"), "clipped": ("", f"below {high}")}
    return sided.get(event["flag"], (f"{mean} +/- {rounded(sd, sd)}", f"{low} to {high}"))


def as_text(summary: Mapping[str, Any], warnings: bool) -> str:
    event, rows = summary["median_event"], [("median event", "value", "95 % interval", "")]
    meanings = {"net": "above the blank bead", "f": "with the blank bead's own light"}
    for name in sorted(meanings, key=lambda name: name != summary["headline"]):
        rows.append((name, *median_cells(event, name), meanings[name]))
    lines = [
        f"{summary['sample']}: {summary['events']:,} events in {summary['channel']}, {summary['prior']} prior"
        + (", conservative intervals" if summary["conservative"] else ""),
        f"Unit: {summary['unit']}",
        *map(_gain, summary["gains"]),
        "",
        *aligned(rows),
    ]
    cv = 100 * summary["illumination_cv"]
    lines += ["", *wrapped(str(Message("lit_unevenly", cv=cv) if cv else Message("lit_evenly")))]
    if summary["headline"] == "net":
        lines += ["Use net: f also depends on the blank bead's own light, k_a, which is poorly known."]
    return "\n".join(lines + bullets("Warnings", [entry["message"] for entry in summary["warnings"] if warnings]))
