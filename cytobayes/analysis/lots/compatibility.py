"""Whether two lots can be compared at all, and which of their peaks cannot."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cytobayes.errors import InputError
from cytobayes.inference.result import Result
from cytobayes.io.schema import Assigned, Beads
from cytobayes.model.assumptions import Assumptions
from cytobayes.model.lots_pairing import LOTS, Pairing, usable_populations
from cytobayes.model.peaks import PeakSet

# The SD of the peaks' log ratios beyond which two ladders are not one product's. Lots differ by about 0.05.
OTHER_PRODUCT, OTHER_NUMBERING = 0.4, 0.15


@dataclass(frozen=True)
class Lot:
    label: str  # the input, as a message names it
    peak_set: PeakSet
    assumed: Assumptions = field(default_factory=Assumptions)
    beads: Beads = field(default_factory=Beads)
    assigned: Assigned | None = None
    result: Result | None = None  # its own fit, where it came as one

    @property
    def labelled(self) -> int:
        """How many labelled populations it has, usable or not."""
        return max(peak.population or 0 for peak in self.peak_set.peaks)


def _plain(text: str) -> str:
    return "".join(filter(str.isalnum, text.casefold()))


def _refusal(lots: tuple[Lot, Lot], cause: str, remedy: str) -> InputError:
    return InputError(f"{lots[0].label} and {lots[1].label}", cause, remedy)


def check_products(lots: tuple[Lot, Lot]) -> None:
    products = [lot.beads.product for lot in lots]
    if all(products) and _plain(products[0]) != _plain(products[1]):
        cause = f"they are different bead products, {products[0]} and {products[1]}"
        raise _refusal(lots, cause, "Compare two lots of one product, or correct `product` under [beads].")
    if lots[0].assumed.labelling != lots[1].assumed.labelling:
        cause = "one bead product is labelled in its volume and the other on its surface"
        raise _refusal(lots, cause, "Compare two lots of one product, with the same `labelling`.")


def check_channels(lots: tuple[Lot, Lot], pairing: Pairing) -> None:
    """Two instruments may name one colour differently, so there a channel that was chosen for each is accepted."""
    names = [lot.peak_set.channel for lot in lots]
    chosen = not pairing.one_instrument and not any(lot.result for lot in lots)
    if _plain(names[0]) != _plain(names[1]) and "signal" not in names and not chosen:
        cause = f"their channels differ, {names[0]} and {names[1]}"
        raise _refusal(lots, cause, "Compare the lots in one channel: give their bead files with --channel.")


def check_ladders(lots: tuple[Lot, Lot], pairing: Pairing) -> None:
    """Saturated peaks pile up and may be miscounted; otherwise one product has one number of peaks, at like steps."""
    heights = []
    for side in pairing.sides:
        runs = tuple(side.gains)
        levels = [np.median([p.mean / side.gains[p.run] for p in side.peaks(runs, j)]) for j in pairing.populations]
        heights.append(np.log(np.maximum(np.subtract(levels[1:], levels[0]), 1e-30)))
    spread = float(np.std(heights[1] - heights[0], ddof=1))
    remedy = "Compare two lots of one product. If `cytobayes inspect --plot` shows a missed peak, give --peaks."
    if lots[0].labelled != lots[1].labelled:
        shorter = min(lots, key=lambda lot: lot.labelled)
        if shorter.labelled in usable_populations(shorter.peak_set) or spread > OTHER_NUMBERING:
            cause = f"they have {lots[0].labelled} and {lots[1].labelled} labelled peaks"
            raise _refusal(lots, f"{cause}, so the bead products cannot be matched", remedy)
    if spread > OTHER_PRODUCT:
        cause = f"the steps between their peaks differ by a factor of {np.exp(spread):.2g}"
        raise _refusal(lots, f"{cause}, so the bead products cannot be matched", remedy)


def check_compared(lots: tuple[Lot, Lot], compared: list[int]) -> None:
    if len(compared) < 2:
        cause = "fewer than two of their peaks are clearly above zero, and there is no blank to measure them from"
        raise _refusal(lots, cause, "Run both lots with their blank, at a higher setting.")


def not_compared(lots: tuple[Lot, Lot], pairing: Pairing, compared: list[int]) -> Iterator[dict[str, Any]]:
    """Each population that either lot has and that was left out, with the reason."""
    for j in range(int(not any(lot.peak_set.has_blank for lot in lots)), max(lot.labelled for lot in lots) + 1):
        if j in compared or j == pairing.populations[0] == 0:
            continue
        reasons = {
            name: " or ".join(dict.fromkeys(str(p.reason or "") for p in lot.peak_set.peaks if p.population == j))
            or "not found"
            for name, lot in zip(LOTS, lots, strict=True)
            if j not in usable_populations(lot.peak_set)
        }
        reason = "; ".join(f"{name}: {text}" for name, text in reasons.items())
        other = "not clearly above zero" if j in pairing.populations else "its runs share no peak with the others"
        yield {"population": j, "reason": reason or other}
