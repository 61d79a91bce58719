"""Whether two lots can be compared at all, and which of their peaks cannot."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from cytobayes.analysis.lots.record import NotCompared
from cytobayes.errors import InputError
from cytobayes.inference.result import Result
from cytobayes.io.schema import Assigned, Beads
from cytobayes.model.assumptions import Assumptions
from cytobayes.model.lots_pairing import LOTS, Pairing, Side, usable_populations
from cytobayes.model.peaks import PeakSet
from cytobayes.model.sameness import bare, same_channel

# The SD of the peaks' log ratios beyond which two sets of peaks are not one product's. Lots differ by about 0.05.
OTHER_PRODUCT, OTHER_NUMBERING = 0.4, 0.15
CLEAR = 10  # standard errors in a height whose logarithm counts towards that SD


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


def _source(lots: tuple[Lot, Lot]) -> str:
    return f"{lots[0].label} and {lots[1].label}"


def check_products(lots: tuple[Lot, Lot]) -> None:
    products = [lot.beads.product for lot in lots]
    if all(products) and bare(products[0]) != bare(products[1]):
        raise InputError.of("other_product", _source(lots), products=products)
    if lots[0].assumed.labelling != lots[1].assumed.labelling:
        raise InputError.of("other_product-labelling", _source(lots))


def check_channels(lots: tuple[Lot, Lot], pairing: Pairing) -> None:
    """Two instruments may name one colour differently, so there a channel that was chosen for each is accepted."""
    names = [lot.peak_set.channel for lot in lots]
    chosen = not pairing.one_instrument and not any(lot.result for lot in lots)
    if not same_channel(*names) and "signal" not in names and not chosen:
        raise InputError.of("other_channels", _source(lots), channels=names)


def _clear_heights(side: Side, pairing: Pairing) -> dict[int, float]:
    """The peaks' heights above the dimmest, but for those so near it that the noise sets their logarithm."""
    levels, errors = {}, {}
    for j in pairing.populations:
        peaks = side.peaks(tuple(side.gains), j)
        levels[j] = float(np.median([p.mean / side.gains[p.run] for p in peaks]))
        errors[j] = float(np.median([np.sqrt(p.variance / p.n_mean) / side.gains[p.run] for p in peaks]))
    dimmest, *others = pairing.populations
    heights = {j: levels[j] - levels[dimmest] for j in others}
    return {j: height for j, height in heights.items() if height > CLEAR * np.hypot(errors[j], errors[dimmest])}


def check_spacing(lots: tuple[Lot, Lot], pairing: Pairing) -> None:
    """Saturated peaks pile up and may be miscounted; otherwise one product has one number of peaks, at like steps."""
    old, new = (_clear_heights(side, pairing) for side in pairing.sides)
    logs = [np.log(new[j] / old[j]) for j in old if j in new]
    spread = float(np.std(logs, ddof=1)) if len(logs) > 1 else 0.0
    if lots[0].labelled != lots[1].labelled:
        shorter = min(lots, key=lambda lot: lot.labelled)
        if shorter.labelled in usable_populations(shorter.peak_set) or spread > OTHER_NUMBERING:
            raise InputError.of("other_product-count", _source(lots), counts=[lot.labelled for lot in lots])
    if spread > OTHER_PRODUCT:
        raise InputError.of("other_product-steps", _source(lots), factor=np.exp(spread))


def check_compared(lots: tuple[Lot, Lot], compared: list[int]) -> None:
    if len(compared) < 2:
        raise InputError.of("few_compared", _source(lots))


def not_compared(lots: tuple[Lot, Lot], pairing: Pairing, compared: list[int]) -> Iterator[NotCompared]:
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
        yield NotCompared(j, reason or other)
