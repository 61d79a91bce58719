"""The recommended setting. One is advised only if it is safe wherever the lowest and the highest usable one lie."""

import math
from dataclasses import dataclass
from typing import Literal

import xarray as xr

from cytobayes.analysis.derived import quantity
from cytobayes.analysis.gains import replicates
from cytobayes.inference.result import Result
from cytobayes.model.intervals import Estimate, Range


@dataclass(frozen=True)
class Recommendation:
    """`outcome` is `conflict` where no setting suits dim and bright beads alike, and `open` where none can be named."""

    outcome: Literal["range", "conflict", "open"]
    axis: Literal["setting", "gain"]  # a relative gain, unless the inputs state several settings
    first: float | None  # the safe ends, rounded inwards to three figures; None where there is none
    last: float | None
    untried: bool  # no run had a gain as high as `first`
    lowest: Estimate | Range  # where electronic noise stops mattering
    highest: Estimate | Range | None  # where the brightest beads run off scale; None if the ceiling is not known

    @property
    def narrow(self) -> bool:
        """Whether the two safe ends meet, or just cross."""
        return self.first is not None and self.last is not None and self.last <= self.first

    @property
    def brief(self) -> str | None:
        """What is advised, such as "430 to 480"; None if nothing is."""
        first, last = self.first, self.last
        if self.outcome == "conflict":
            return f"up to {last:g}" if last else None
        if self.outcome == "open" or first is None:
            return None
        if last is None:
            return f"{first:g} or more"
        return f"about {last:g}" if self.narrow else f"{first:g} to {last:g}"


def _three_figures(value: float, up: bool) -> float | None:
    if not 0 < value < math.inf:
        return None
    step = 10.0 ** (math.floor(math.log10(value)) - 2)
    return float(f"{(math.ceil if up else math.floor)(round(value / step, 6)) * step:.6g}")


def recommend(result: Result, usable: xr.Dataset) -> Recommendation:
    """`usable` is from `usable_settings`."""
    axis: Literal["setting", "gain"] = "setting" if "lowest_setting" in usable else "gain"
    lowest = quantity(usable, f"lowest_{axis}").figure
    highest = quantity(usable, f"highest_{axis}").figure if f"highest_{axis}" in usable else None
    safe_from, safe_to = lowest.upper, highest.lower if highest else math.inf
    top_gain = float(result.posterior["gain"].sel(run=replicates(result)[-1][0].name).median())
    untried = axis == "gain" and safe_from > top_gain
    unsure = isinstance(lowest, Range) and (untried or safe_from > safe_to)
    outcome: Literal["range", "conflict", "open"] = "range"
    if highest and lowest.lower > highest.upper:
        outcome = "conflict"
    elif not 0 < safe_from < math.inf or safe_to <= 0 or unsure:
        outcome = "open"
    first, last = _three_figures(safe_from, up=True), _three_figures(safe_to, up=False)
    return Recommendation(outcome, axis, first, last, untried, lowest, highest)
