"""What each version changed in the result that the same inputs give.

`verify` puts a difference down to the software only where it is listed here. Anything else is a changed file. So a
change that alters a result, or a figure in its report, adds an entry.
"""

from dataclasses import dataclass

from packaging.version import InvalidVersion, Version


@dataclass(frozen=True)
class Correction:
    version: str  # the first that has it
    topics: frozenset[str]  # of the differences that it can cause: see `differences.Difference`
    changes_figures: bool  # an earlier result that it touches should be made again
    description: str


_OF_PEAKS = (
    *("above_range", "aggregates", "blank_mismatch", "blank_unsure", "changing_width", "drift", "height_channel"),
    *("no_blank", "peak_count_unsure", "peak_shape"),
)

CORRECTIONS = (
    Correction(
        "0.2.0",
        frozenset({"dates", "warning ambiguous_date"}),
        False,
        "a date that can be read in several ways is no longer guessed",
    ),
    Correction(
        "0.2.0", frozenset({"warning assumed_code_page"}), False, "a config in an unstated code page gets a warning"
    ),
    Correction("0.2.0", frozenset({"warning ambiguous_keywords"}), False, "keywords are no longer read a second time"),
    Correction(
        "0.2.0",
        frozenset({"warning several_data_sets", "warning end_offsets_wrong", "warning data_longer_than_stated"}),
        False,
        "the warnings of further data sets and of wrong end offsets say more",
    ),
    Correction(
        "0.2.0",
        frozenset({"warning compensated", "warning nonsense_channel", "peaks"}),
        True,
        "compensated beads are named and get no verdict, and a channel of nonsense is not used",
    ),
    Correction(
        "0.2.0",
        frozenset({"withheld", "report"}),
        True,
        "lots get no verdict that another setting, the alignment or the flow could explain",
    ),
    Correction(
        "0.2.0",
        frozenset({"peaks"}),
        True,
        "the blank, thin peaks and aggregates are told apart better, and an unsteady run's peaks weigh less",
    ),
    Correction(
        "0.2.0",
        frozenset(f"warning {code}" for code in _OF_PEAKS),
        False,
        "the warnings about peaks name more faults, and fewer that change no figure",
    ),
    Correction(
        "0.2.0", frozenset({"transferred"}), True, "no assigned value is carried over to a peak whose ratio is open"
    ),
    # A file that lacks `illumination` is given it on reading, so only what was made from the file is out of date.
    Correction(
        "0.2.0",
        frozenset({"illumination", "report"}),
        False,
        "uneven illumination is told apart from bead volume (the result file needs no new fit, but make again any "
        "report, beads' share, spread of diameter or per-event interval that came from it)",
    ),
    Correction(
        "0.2.0",
        frozenset({"latent events"}),
        True,
        "the latent model's interval for each bead allows for uneven illumination",
    ),
    Correction(
        "0.2.0", frozenset({"report"}), False, "a gain that is interpolated across a wide gap has a larger error"
    ),
    Correction("0.2.0", frozenset({"advice"}), False, "the advice puts the most useful measurement first"),
)


def corrections_since(version: str) -> list[Correction]:
    try:
        return [correction for correction in CORRECTIONS if Version(correction.version) > Version(version)]
    except InvalidVersion:
        return []
