"""Each channel's names, detector setting and scale."""

import math
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from cytobayes.errors import Notice
from cytobayes.io.fcs.encoding import Field
from cytobayes.io.fcs.text import Head, Keywords, positive
from cytobayes.model.arrays import Ints
from cytobayes.model.peaks import Scale

# Where BD CellQuest keeps each detector's voltage.
_CELLQUEST = {name: f"BD$WORD{word}" for word, name in enumerate(("FSC", "SSC", "FL1", "FL2", "FL3"), 13)}


@dataclass(frozen=True)
class Channel:
    """One parameter of an FCS file."""

    index: int  # from 0
    name: str  # $PnN, made unique
    label: str  # $PnS; may be empty
    setting: float | None  # a voltage or a vendor's gain number
    amplifier_gain: float  # $PnG
    scale: Scale


def read_channels(head: Head, fields: tuple[Field, ...], sample: Ints) -> tuple[tuple[Channel, ...], list[Notice]]:
    """`sample` holds the bytes of the first events."""
    keywords = head.keywords
    numbers = range(1, len(fields) + 1)
    labels = [keywords.get(f"$P{n}S", "") for n in numbers]
    stated = [keywords.get(f"$P{n}N") or labels[n - 1] or f"P{n}" for n in numbers]
    names = unique(stated)
    gains = [_gain(keywords, n) for n in numbers]
    settings = _settings(keywords, stated, gains)
    channels = tuple(
        Channel(i, names[i], labels[i], settings[i], gains[i], _scale(field, sample)) for i, field in enumerate(fields)
    )
    renamed = [name for name, was in zip(names, stated, strict=True) if name != was]
    return channels, [Notice.of("repeated_channel", file=head.path.name, names=renamed)] if renamed else []


def unique(names: list[str]) -> list[str]:
    """Number the repeats of a name: FL1, FL1 (2)."""
    taken, seen, result = set(names), Counter[str](), []
    for name in names:
        seen[name] += 1
        if seen[name] > 1:
            while f"{name} ({seen[name]})" in taken:
                seen[name] += 1
            name = f"{name} ({seen[name]})"
        result.append(name)
    return result


def _gain(keywords: Keywords, n: int) -> float:
    # FlowJo Collectors' Edition has its own keyword, and our copies move a log channel's gain to ORIGINAL_.
    keys = (f"ORIGINAL_P{n}G", f"$P{n}G", f"ORIGINAL_CYTEKP{n:02}G", f"CYTEKP{n:02}G")
    return next(filter(None, (positive(keywords.get(key)) for key in keys)), 1.0)


def _settings(keywords: Keywords, names: list[str], gains: list[float]) -> list[float | None]:
    # A CytoFLEX lists its detectors apart from its channels: CH3ID is FL1, and CH3GAIN serves FL1-A and FL1-H.
    detectors = {
        value.upper(): positive(keywords.get(key.removesuffix("ID") + "GAIN"))
        for key, value in keywords.items()
        if re.fullmatch(r"CH\d+ID", key)
    }
    cellquest = "CELLQUEST" in keywords.get("CREATOR", "").upper()
    settings = []
    for n, name in enumerate(names, 1):
        detector = re.sub(r"[- ](A|H|W|WIDTH)$", "", name.upper())
        setting = positive(keywords.get(f"$P{n}V")) or detectors.get(detector)
        if setting is None and cellquest and detector in _CELLQUEST:
            setting = positive(keywords.get(_CELLQUEST[detector]))
        settings.append(setting)
    # Most files write a $PnG of 1 whatever the detector does. It is a setting only where the file shows it in use.
    timed = [name.upper() == "TIME" for name in names]
    in_use = not any(settings) and any(gain != 1 and not time for gain, time in zip(gains, timed, strict=True))
    return [
        setting or (gain if (in_use or gain != 1) and not time else None)
        for setting, gain, time in zip(settings, gains, timed, strict=True)
    ]


def _scale(field: Field, sample: Ints) -> Scale:
    if field.decades:
        # The same arithmetic as for the events, so that one in the last bin equals the ceiling exactly.
        lower, upper = field.linear(np.array([0.0, field.top]))
        log_step = math.log(10) * field.decades / field.span if field.kind in "IA" else 0.0
        return Scale(float(lower), float(upper), log_step=log_step)
    if field.kind in "IA":
        return Scale(0.0, field.top, step=1.0)
    # Floats may pass $PnR. Where many pass it by far, it was a display range and not the converter's ceiling.
    if np.mean(field.values(sample) > 2 * field.span) > 0.01:
        return Scale()
    return Scale(upper=field.top)
