"""Whether bytes that are read from a given start look like a cytometer's values."""

from collections.abc import Sequence

import numpy as np

from cytobayes.io.fcs.encoding import LARGEST_FLOAT, Field
from cytobayes.io.fcs.text import Keywords
from cytobayes.model.arrays import Floats, Ints

FEWEST_EVENTS = 20  # fewer could be anything
SANE = (1e-15, 1e15)  # no detector's value lies outside, and three in five floats of random bytes do
_WILD_SHARE = 0.2
_QUANTILES = 16  # few, so that a histogram of as many bins sees the spread of the values and not their last digits
_STATUS_WEIGHT = 2  # bits above the range are steady or count up; noise there is the sign of another value's digits


def _absurd_shares(field: Field, records: Ints) -> tuple[float, float] | None:
    """The shares of a float channel's values that are too small and too large, if it has enough of them to tell."""
    if field.kind not in "FD":
        return None
    with np.errstate(invalid="ignore"):  # a signalling NaN
        sizes = np.abs(field.stored(records).astype(float))
    sizes = sizes[(sizes != 0) & np.isfinite(sizes) & (sizes != LARGEST_FLOAT)]  # our copies write that for infinity
    if len(sizes) < FEWEST_EVENTS:
        return None
    return float(np.mean(sizes < SANE[0])), float(np.mean(sizes > SANE[1]))


def wild_floats(fields: Sequence[Field], records: Ints) -> bool:
    """Whether most float channels are full of absurd sizes, as when a byte of the digits is taken for the exponent.

    One such channel proves nothing of the file: it may hold probabilities, or an instrument's flags.
    """
    wild = [sum(shares) > _WILD_SHARE for field in fields if (shares := _absurd_shares(field, records))]
    return sum(wild) > len(wild) / 2


def is_noise(field: Field, records: Ints) -> bool:
    """Whether a float channel's exponents are at random, with many values absurdly small and many as large.

    Or whether all are that small, as integers are when they are read as floats.
    """
    small, large = _absurd_shares(field, records) or (0.0, 0.0)
    return small == 1 or min(small, large) > _WILD_SHARE / 2


def _entropy(symbols: Ints) -> float:
    shares = np.unique(symbols, return_counts=True)[1] / len(symbols)
    return float(-shares @ np.log2(shares))


def _spread_bits(values: Floats) -> float:
    """The entropy of a histogram whose bins each hold the same share of the values."""
    edges = np.sort(values)[np.linspace(0, len(values) - 1, _QUANTILES + 1).astype(int)]
    return float(np.mean(np.log2(1 + _QUANTILES * np.diff(edges))))


def bits_a_value(fields: Sequence[Field], records: Ints, scaled: bool) -> float:
    """The bits that it takes to describe one value, on average over the channels.

    A value's leading digits vary less than its last ones. Read from a wrong byte, last digits come to lead, so the
    values fill their range or spill over it, and take more bits. With `scaled`, last bits that are always zero are
    taken as the instrument's habit, and cost nothing. Of a float only the leading byte counts, and an absurd size
    costs a byte more.
    """
    costs = []
    for field in (field for field in fields if field.kind in "FD"):
        leading = records[:, field.offset + (field.width - 1 if field.order == "<" else 0)]
        costs.append(_entropy(leading) + 8 * sum(_absurd_shares(field, records) or ()))
    for field in (field for field in fields if field.kind == "I"):
        words = field.stored(records).astype(np.uint64)
        values = words & np.uint64(field.mask)
        used = int(np.bitwise_or.reduce(values))
        step = used & -used if scaled and used else 1
        status = words - values
        unsteady = min(_entropy(status), _entropy(np.diff(status))) if status.any() else 0.0
        costs.append(_spread_bits(values.astype(float) / step) + _STATUS_WEIGHT * unsteady)
    return float(np.mean(costs)) if costs else 0.0


def disorder(fields: Sequence[Field], keywords: Keywords, records: Ints) -> float:
    """The shares of values outside their range and of times that run backwards, summed over the channels."""
    total = 0.0
    for n, field in enumerate(fields, 1):
        with np.errstate(invalid="ignore"):
            size = np.abs(field.stored(records).astype(float))
            ceiling = field.mask if field.kind == "I" else 100 * field.span
            total += np.mean(~((size == 0) | ((size > 1e-12) & (size <= ceiling))))
            if keywords.get(f"$P{n}N", "").upper() == "TIME" and len(size) > 1:
                times = field.values(records)
                total += np.mean(times[1:] < times[:-1])
    return float(total)
