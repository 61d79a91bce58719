"""The few measurements that would add most to a fit.

They are ranked by what they would settle. First come those that one of the headline answers waits for: the detection
limit, the unit, Q, the setting and the CV. Then come those that split the spread between beads and instrument. A
background run is last: it determines much in principle, but a blank bead adds too little light for that to show.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

from cytobayes.inference.status import Status
from cytobayes.messages import Message
from cytobayes.model.identifiability import Design, determined
from cytobayes.model.names import Name
from cytobayes.model.runs import FEWEST_POPULATIONS

MOST = 3


@dataclass(frozen=True)
class Measurement:
    key: str  # of its sentence
    settles: tuple[str, ...] = ()  # parameters that are open now

    def __str__(self) -> str:
        return str(Message(self.key, parameters=self.settles))

    def as_json(self) -> dict[str, Any]:
        return {"code": self.key.removeprefix("next-"), "settles": self.settles, "message": str(self)}


def _ranked(
    design: Design, statuses: Mapping[Name, Status], unused: Collection[int], assigned: bool
) -> Iterator[Measurement]:
    loose, by_design = {name.symbol for name, status in statuses.items() if status.is_open}, determined(design)

    def wanted(key: str, *symbols: str) -> list[Measurement]:
        """The measurement, if any of what it settles is open."""
        settled = tuple(symbol for symbol in symbols if symbol in loose)
        return [Measurement(key, settled)] if settled else []

    # Where assigned values fix no peak's brightness, all that has their unit is open, and more data would not help.
    unit_known = not assigned or any(name.symbol == "c" and not x.is_open for name, x in statuses.items())
    if design.populations < FEWEST_POPULATIONS:
        yield Measurement("next-populations")
    if "c" not in by_design:
        yield from wanted("next-blank_run" if 0 in unused else "next-blank", "blank", "c")
    elif not unit_known:
        yield Measurement("next-assigned", ("c",))
    if unit_known and "linear" in by_design:
        yield from wanted("next-events", "linear")
    if design.gains == 1:
        yield from wanted("next-settings", "omega", "floor")
    else:
        yield from wanted("next-lower", "omega")
        yield from wanted("next-higher", "floor") if unit_known and "floor" in by_design else ()
    yield from wanted("next-brighter", "sigma_v2")
    if unit_known or not design.led:
        yield from wanted("next-more_led" if design.led else "next-led", "sigma_s2")
    if unseen := tuple(str(Name("c", j)) for j in sorted(unused) if j):
        yield Measurement("next-peaks", unseen)
    yield from wanted("next-lasers", "illumination")
    if not design.backgrounds and "k_a" not in by_design:
        yield from wanted("next-background", "k_a")


def next_measurements(
    design: Design, statuses: Mapping[Name, Status], unused: Collection[int] = (), assigned: bool = False
) -> tuple[Measurement, ...]:
    """`unused` has the populations that no run could measure, and `assigned` says that the unit is a bead maker's."""
    return tuple(islice(_ranked(design, statuses, unused, assigned), MOST))
