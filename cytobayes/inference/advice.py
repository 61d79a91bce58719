"""In words, for each parameter that a fit could not determine: why not, and what would."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from cytobayes.inference.status import Status
from cytobayes.messages import Message
from cytobayes.messages.lists import joined
from cytobayes.model.identifiability import Design, determined, remedies
from cytobayes.model.names import Name

# What measures a parameter better, where the design determines it already.
_NARROWS = {"omega": "a run at a lower setting", "floor": "a run at a higher setting"}
_NARROWS |= {"sigma_v2": "brighter beads, on scale"}
_NARROWS_WITHOUT_LED = dict.fromkeys(("sigma_s2", "sigma_t2"), "an LED pulser series")
_NARROWS_WITHOUT_LED |= {"B": "an LED pulser series and a run at a higher setting"}


def settles(design: Design, symbol: str) -> str:
    if not (options := remedies(design, symbol)):
        return "Only an outside value can settle it."
    # Background runs reach the shot noise only through the little light that a blank bead adds, which seldom shows.
    if symbol in ("sigma_s2", "sigma_t2") and not design.led:
        options = [str(Message("addition-led"))] + [
            f"then {x}" for x in remedies(replace(design, led=True), symbol)[:1]
        ]
        return f"To settle it, add {', and '.join(options)}."
    return f"To settle it, add {', or '.join(options)}."


def _trouble(design: Design, name: Name, usable: Collection[int]) -> str:
    if name.symbol == "illumination":
        return str(Message("illumination_open"))
    if name.population is not None and name.population not in usable:
        return "no peak could be used. Add a run at a setting that shows it on scale and by itself."
    if name.symbol not in determined(design):
        return f"no number of events can fix a value with this design. {settles(design, name.symbol)}"
    extra = (_NARROWS if design.led else _NARROWS | _NARROWS_WITHOUT_LED).get(name.symbol)
    return (
        "determined in principle, but too small beside the noise or the prior to be measured here. "
        f"More events or runs{f', or {extra},' if extra else ''} would narrow the range."
    )


def advice(design: Design, statuses: Mapping[Name, Status], usable: Collection[int] = ()) -> tuple[str, ...]:
    """A sentence or two for each group of parameters with the same trouble. `usable` has the populations that were."""
    groups: dict[str, list[str]] = {}
    for name, status in statuses.items():
        if status.is_open:
            groups.setdefault(_trouble(design, name, usable), []).append(str(name))
    return tuple(f"{joined(names)}: {trouble}" for trouble, names in groups.items())
