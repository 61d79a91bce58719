"""Lists and counts in a sentence."""

from collections.abc import Sequence


def some(names: Sequence[str], most: int = 4, separator: str = ", ") -> str:
    """Such as "a, b and 3 more"."""
    return separator.join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def joined(words: Sequence[str]) -> str:
    """Such as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def peaks_named(numbers: Sequence[int]) -> str:
    """Such as "peak 2", "peaks 2 and 4" or "peaks 2 to 5"."""
    if len(numbers) > 2 and numbers[-1] - numbers[0] == len(numbers) - 1:
        return f"peaks {numbers[0]} to {numbers[-1]}"
    return f"{'peak' if len(numbers) == 1 else 'peaks'} {joined([str(number) for number in numbers])}"
