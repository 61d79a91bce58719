"""The one rule each for the same instrument, the same channel and the same detector setting."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Protocol

from cytobayes.model.peaks import Run

_ROUNDING = 1e-5  # relative difference below which two settings or stated gains are one; files round them


class Recording(Protocol):
    @property
    def instrument(self) -> str: ...

    @property
    def serial(self) -> str: ...


def bare(text: str) -> str:
    """A name without its case, spaces and punctuation."""
    return "".join(filter(str.isalnum, text.casefold()))


def instrument_name(recording: Recording) -> str:
    return " ".join(f"{recording.instrument} {recording.serial}".split())


def other_instrument(one: Recording, other: Recording) -> bool:
    """Whether what two recordings state shows two instruments. What one of them leaves out shows nothing.

    Only a shared serial number excuses another spelling of the model, such as "LSR II" and "LSRII". One instrument
    writes its name one way, and taking two for one gives wrong figures where the reverse gives only a refusal.
    """
    serials = bare(one.serial), bare(other.serial)
    if all(serials) and serials[0] != serials[1]:
        return True
    names = [bare(r.instrument) if all(serials) else r.instrument.strip().casefold() for r in (one, other)]
    return all(names) and names[0] != names[1]


def same_channel(one: str, other: str) -> bool:
    return bare(one) == bare(other)


def matching_channels(wanted: str, names: Sequence[str], labels: Sequence[str] = ()) -> list[int]:
    """The places of the channels that `wanted` can mean, by the strictest spelling that any of them has.

    The last is that of `same_channel`; the stricter ones only choose among channels that it would not tell apart.
    """
    tries: list[tuple[Sequence[str], Callable[[str], str]]] = [(names, str), (names, str.casefold), (labels, str)]
    for texts, spelt in (*tries, (labels, str.casefold), (names, bare), (labels, bare)):
        if spelt(wanted) and (places := [at for at, text in enumerate(texts) if spelt(text) == spelt(wanted)]):
            return places
    return []


def same_setting(one: float, other: float) -> bool:
    """Of two voltages, two amplifier gains or two stated gains."""
    return math.isclose(one, other, rel_tol=_ROUNDING)


def known_setting(setting: float, known: Iterable[float]) -> float | None:
    """The one among `known` that is the same as `setting`."""
    return next((other for other in known if same_setting(other, setting)), None)


def other_setting(one: Run, other: Run) -> bool:
    """Whether what two runs state shows two settings. A stated gain stands for the setting where a run has none."""
    stated = [(one.gain, other.gain), (one.setting, other.setting), (one.amplifier_gain, other.amplifier_gain)]
    if any(a and b and not same_setting(a, b) for a, b in stated):
        return True
    return (one.setting is None) != (other.setting is None) and not (one.gain and other.gain)
