"""Single beads by the length of their pulses, for runs whose scatter does not show them.

Two beads take longer to cross the beam than one. A pulse's length is its width channel, or its area over its height.
Only scatter pulses serve, as a dim bead has no fluorescence pulse to measure.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cytobayes.beads.channels import detector, is_height, role, shortest_half
from cytobayes.io.fcs import FcsFile
from cytobayes.model.arrays import Floats, Ints, Mask

_WIDTH = r"[-_ .]?(width|w|tof)$"
_LONG = 4.0  # SDs above the single beads' length
_LEAST_CV = 0.015  # a width is counted in coarse ticks, and may show no spread at all
_WORTH_GATING = (0.05, 0.5)  # shares of long pulses: fewer do no harm, and with more the core is not the single beads


@dataclass(frozen=True)
class PulseGate:
    length: str  # what measures it, in words
    short: Mask


def pulse_gate(file: FcsFile, rows: Ints) -> PulseGate | None:
    """By the measure that shows most long pulses among these events, if one shows enough."""
    gates = []
    for name, length in _lengths(file, rows):
        measured = np.sort(length[np.isfinite(length)])
        if measured.size > 0.9 * rows.size:
            centre, spread = shortest_half(measured)
            gates.append(PulseGate(name, length < centre + _LONG * max(spread, _LEAST_CV * centre)))
    useful = [gate for gate in gates if _WORTH_GATING[0] < 1 - gate.short.mean() < _WORTH_GATING[1]]
    return min(useful, key=lambda gate: gate.short.sum(), default=None)


def _lengths(file: FcsFile, rows: Ints) -> Iterator[tuple[str, Floats]]:
    def values(name: str) -> Floats:
        return np.asarray(file.column(file.find(name)), float)[rows]

    names = [channel.name for channel in file.channels]
    scatter = [name for name in names if role(name) in ("forward", "side")]
    for name in names:
        stem = re.sub(_WIDTH, "", name.strip().lower())
        if role(name) == "other" and (stem in ("", "pulse") or role(stem) in ("forward", "side")):
            yield name, values(name)
    for height in filter(is_height, scatter):
        for area in [name for name in scatter if not is_height(name) and detector(name) == detector(height)][:1]:
            yield f"{area} / {height}", values(area) / np.where(values(height) > 0, values(height), np.nan)
