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
    code: str
    settles: tuple[str, ...] = ()  # parameters that are open now

    def __str__(self) -> str:
        return str(Message(f"next-{self.code}", parameters=self.settles))

    def as_json(self) -> dict[str, Any]:
        return {"code": self.code, "settles": self.settles, "message": str(self)}


def _ranked(
    design: Design, statuses: Mapping[Name, Status], usable: Collection[int | None], assigned: bool
) -> Iterator[Measurement]:
    def still_open(*symbols: str) -> tuple[str, ...]:
        loose = {name.symbol for name, status in statuses.items() if status.is_open}
        return tuple(symbol for symbol in symbols if symbol in loose)

    def wanted(code: str, *symbols: str) -> list[Measurement]:
        return [Measurement(code, still_open(*symbols))] if still_open(*symbols) else []

    labels = {name: status for name, status in statuses.items() if name.population}
    if design.populations < FEWEST_POPULATIONS:
        yield Measurement("populations")
    if "c" not in determined(design):
        yield from wanted("blank", "blank", "c")
    elif assigned and Status.IDENTIFIED not in labels.values():
        yield Measurement("assigned", ("c",))
    # In an assigned unit that is open, so is all that has the unit, and more data would not help.
    in_known_unit = not assigned or Status.IDENTIFIED in labels.values()
    if in_known_unit and "linear" in determined(design):
        yield from wanted("events", "linear")
    if design.gains == 1:
        yield from wanted("settings", "omega", "floor")
    else:
        yield from wanted("lower", "omega")
        yield from wanted("higher", "floor") if in_known_unit and "floor" in determined(design) else ()
    yield from wanted("brighter", "sigma_v2")
    if in_known_unit or not design.led:
        yield from wanted("more_led" if design.led else "led", "sigma_s2")
    if unseen := tuple(str(name) for name in labels if name.population not in usable):
        yield Measurement("peaks", unseen)
    yield from wanted("lasers", "illumination")
    if not design.backgrounds and "k_a" not in determined(design):
        yield from wanted("background", "k_a")


def next_measurements(
    design: Design, statuses: Mapping[Name, Status], usable: Collection[int | None] = (), assigned: bool = False
) -> tuple[Measurement, ...]:
    """`usable` has the populations with a peak that was used, and `assigned` says that the unit is a bead maker's."""
    return tuple(islice(_ranked(design, statuses, usable, assigned), MOST))
