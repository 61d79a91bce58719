"""Whether other detectors were subtracted from a channel's stored values, and which."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from cytobayes.io.fcs.text import Keywords, number, whole
from cytobayes.messages import Message
from cytobayes.model.arrays import Floats

COMPENSATED = "CYTOBAYES_COMPENSATED"  # marks our copy of a compensated file
_EXPORTED = re.compile(r"(FJ)?Comp-|<.+>$", re.IGNORECASE)  # FlowJo's names
_NEGLIGIBLE = 1e-9  # what inverting a matrix leaves in place of a zero
_PLACEHOLDER = 1e-4  # a Cytek Aurora's raw files have an identity matrix with one entry of 1e-6


@dataclass(frozen=True)
class Compensation:
    """One sign that stored values are compensated. It holds for every channel that it does not show to be spared."""

    keyword: str  # that shows it; empty where the channels' names do
    spared: frozenset[str] = frozenset()
    # For a channel, the share of each other one that was subtracted, as far as the keywords say.
    subtracted: Mapping[str, Mapping[str, float]] = field(default_factory=dict, hash=False)

    def evidence(self, channel: str = "") -> Message:
        """What shows it, with the shares that were taken from this channel where they are known."""
        shares = sorted(self.subtracted.get(channel, {}).items(), key=lambda pair: -abs(pair[1]))
        if shares:
            taken = [Message("compensation-share", percent=100 * share, source=source) for source, share in shares]
            return Message("compensation-shares", keyword=self.keyword, taken=taken)
        return Message("compensation-keyword", keyword=self.keyword) if self.keyword else Message("compensation-name")


def named_as_compensated(name: str) -> bool:
    return bool(_EXPORTED.match(name))


def applied_spillover(keywords: Keywords, version: str) -> list[str]:
    """The keywords whose spillover matrix is in the values already. FACSDiva applies it to an FCS 2.0 export alone."""
    applied = version == "2.0" and keywords.get("APPLY COMPENSATION", "").upper() == "TRUE"
    return ["SPILL"] if applied and "SPILL" in keywords else []


def stated_spillover(keywords: Keywords) -> tuple[str, list[str], Floats] | None:
    """The lab's own matrix: its keyword, its channels and a row for each. None if there is none that mixes anything."""
    for key in ("$SPILLOVER", "SPILL", "SPILLOVER", "$SPILL"):
        names, rows = _matrix(keywords.get(key, "")) or ([], np.zeros((1, 1)))
        if len(names) == len(rows) and np.abs(_off_diagonal(rows)).max() > _PLACEHOLDER:
            return key, names, rows
    return None


def compensations(keywords: Keywords, version: str, names: Sequence[str]) -> tuple[Compensation, ...]:
    """Every sign of it. A spillover matrix alone is none: that is only advice to analysis software."""
    signs = [*_pairwise(keywords, names)]
    raw = keywords.get("@CRS20BITFORMAT", "").upper() == "TRUE"  # an LMD file's second set, saved by itself
    if any(map(named_as_compensated, names)):
        signs.append(Compensation("", frozenset(name for name in names if not named_as_compensated(name))))
    # Both are applied in the electronics; by FCS 3.0 alone, $COMP is what has been subtracted.
    for key in ("ANALOG_COMP", "$COMP") if version == "3.0" and not raw else ("ANALOG_COMP",):
        signs += _unnamed_matrix(key, keywords.get(key, ""), names)
    for key in applied_spillover(keywords, version):
        signs += _spillover(key, keywords[key], names)
    if keywords.get(COMPENSATED) == "TRUE" and not signs:
        signs.append(Compensation(COMPENSATED))
    return tuple(signs)


def _matrix(text: str) -> tuple[list[str], Floats] | None:
    """The names and rows of a matrix that is written as its size, perhaps names, and rows. None if it mixes nothing."""
    parts = text.split(",")
    size = whole(parts[0]) or 0
    if not 0 < size**2 < len(parts):
        return None
    rows = np.array([number(part) or 0.0 for part in parts[-(size**2) :]]).reshape(size, size)
    return ([part.strip() for part in parts[1 : -(size**2)]], rows) if _off_diagonal(rows).any() else None


def _off_diagonal(rows: Floats) -> Floats:
    return rows - np.diag(np.diag(rows))


def _fl_number(name: str) -> int | None:
    match = re.match(r"FL ?(\d{1,3})(?!\d)", name, re.IGNORECASE)
    return int(match[1]) if match else None


def _pairwise(keywords: Keywords, names: Sequence[str]) -> Iterator[Compensation]:
    """FCS 2.0's $DFCiTOj: the percentage of i that was subtracted from j.

    Beckman Coulter's i and j are the detectors FLi and FLj. Another writer's may be those or the file's channels, so
    a channel is spared only if it is in no pair by either count.
    """
    shares: dict[int, dict[str, float]] = {}
    paired: set[int] = set()
    for key, value in keywords.items():
        pair = re.fullmatch(r"\$DFC(\d{1,4})TO(\d{1,4})", key)
        if pair and int(pair[1]) != int(pair[2]) and (percent := number(value)):
            shares.setdefault(int(pair[2]), {})[f"FL{int(pair[1])}"] = percent / 100
            paired |= {int(pair[1]), int(pair[2])}
    if shares and "@CYTOMETERID" in keywords:
        subtracted = {name: shares[j] for name in names if (j := _fl_number(name) or 0) in shares}
        known = (name for name in names if _fl_number(name) or re.match(r"(FS|SS|TIME)\b", name, re.IGNORECASE))
        yield Compensation("$DFCiTOj", frozenset(known) - subtracted.keys(), subtracted)
    elif shares:
        spared = (name for n, name in enumerate(names, 1) if (fl := _fl_number(name)) and not {n, fl} & paired)
        yield Compensation("$DFCiTOj", frozenset(spared))


def _unnamed_matrix(key: str, text: str, names: Sequence[str]) -> Iterator[Compensation]:
    """A matrix over all channels, or over the detectors FL1 to FLn. One of another size could be of any channels.

    Writers differ on its sign, its unit and which way it runs, so no share is quoted, and a channel is spared only if
    both its row and its column are empty.
    """
    if not (matrix := _matrix(text)):
        return
    mixing = _off_diagonal(matrix[1]) != 0
    clear = {n for n, mixed in enumerate(mixing.any(axis=0) | mixing.any(axis=1), 1) if not mixed}
    places = range(1, len(names) + 1) if len(mixing) == len(names) else map(_fl_number, names)
    yield Compensation(key, frozenset(name for name, n in zip(names, places, strict=True) if n in clear))


def _spillover(key: str, text: str, names: Sequence[str]) -> Iterator[Compensation]:
    """Measured values are the true ones times the matrix, so compensated ones are those times its inverse."""
    if not (matrix := _matrix(text)):
        return
    listed, rows = matrix
    try:
        taken = -_off_diagonal(np.linalg.inv(rows))
    except np.linalg.LinAlgError:
        listed = []
    if len(listed) != len(rows) or not np.isfinite(taken).all():
        yield Compensation(key)
        return
    subtracted = {
        name: {source: float(share) for source, share in zip(listed, column, strict=True) if abs(share) > _NEGLIGIBLE}
        for name, column in zip(listed, taken.T, strict=True)
    }
    yield Compensation(key, frozenset(name for name in names if subtracted.get(name) == {}), subtracted)
