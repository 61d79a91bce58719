"""What to measure for what a fit could not determine."""

from collections.abc import Mapping, Sequence

from cytobayes.messages.lists import joined
from cytobayes.model.identifiability import Design, determined, remedies


def settles(design: Design, name: str) -> str:
    options = remedies(design, name)
    if not options:
        return "Only an outside value can settle it."
    # Background runs reach the shot noise only through the little light that a blank bead adds.
    better = name in ("sigma_s2", "sigma_t2") and not design.led
    return f"To settle it, add {', or '.join(options)}." + " An LED series narrows it far more in practice." * better


def advice(design: Design, status: Mapping[str, str], seen: Sequence[int] | None) -> list[str]:
    """One sentence or two for each group of parameters with the same trouble. `seen` lists the usable populations."""
    ruled = determined(design)
    groups: dict[str, list[str]] = {}
    for name, state in status.items():
        kind = name.split("[")[0]
        if state in ("identified", "fixed"):
            continue
        if kind == "c" and seen is not None and int(name[2:-1]) not in seen:
            trouble = "no peak could be used. Add a run at a setting that shows it on scale and by itself."
        elif kind not in ruled:
            trouble = f"no number of events can fix a value with this design. {settles(design, kind)}"
        else:
            help_with = {
                "omega": "a run at a lower setting",
                "floor": "a run at a higher setting",
                "sigma_v2": "brighter beads, on scale",
                "sigma_s2": "an LED pulser series",
                "sigma_t2": "an LED pulser series",
                "B": "an LED pulser series and a run at a higher setting",
            }
            extra = help_with.get(kind, "") if not (design.led and "LED" in help_with.get(kind, "")) else ""
            trouble = "determined in principle, but too small beside the noise or the prior to be measured here. "
            trouble += f"More events or runs{', or ' + extra + ',' if extra else ''} would narrow the range."
        groups.setdefault(trouble, []).append(name)
    return [f"{joined(names)}: {trouble}" for trouble, names in groups.items()]
