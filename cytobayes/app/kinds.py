"""The four jobs that the page offers, and the files that each takes."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Slot:
    """A place to drop files. Its name is that of their folder within the job's."""

    name: str
    title: str
    hint: str
    needed: bool = True
    of_beads: bool = False  # its FCS files are searched for peaks
    takes_results: bool = False
    folded: bool = False  # few labs have such files, so it is shown only on request


@dataclass(frozen=True)
class Kind:
    title: str
    purpose: str
    action: str
    slots: tuple[Slot, ...]  # the first takes what is dropped on the start page


_SAMPLES = "Samples", "FCS files of cells or vesicles, without compensation."
_CALIBRATION = "Multi-peak beads at the same settings, or a saved result."

KINDS: Mapping[str, Kind] = {
    "instrument": Kind(
        "Check an instrument",
        "From a run of multi-peak beads: each detector's detection limit, Q, background and CV, with a report to file.",
        "Check the instrument",
        (
            Slot("beads", "Bead files", "One run, or runs at several voltages, without compensation.", of_beads=True),
            Slot("led", "LED series", "The levels of an LED pulser.", needed=False, folded=True),
            Slot("background", "Background runs", "Runs without beads.", needed=False, folded=True),
        ),
    ),
    "lots": Kind(
        "Compare two bead lots",
        "Can the new lot replace the old one? A verdict for each detector, and the old lot's values carried over.",
        "Compare the lots",
        (
            Slot("reference", "Old lot", "One run or several. This is the reference.", of_beads=True),
            Slot("candidate", "New lot", "At the same settings. This is the candidate.", of_beads=True),
        ),
    ),
    "samples": Kind(
        "Put error bars on samples",
        "An interval for every event, in the instrument's units or in MESF, as a table or for your gating software.",
        "Add the error bars",
        (
            Slot("samples", *_SAMPLES),
            Slot("calibration", "Calibration", _CALIBRATION, of_beads=True, takes_results=True),
        ),
    ),
    "panel": Kind(
        "Build a panel",
        "From single-stain controls: spillover, spreading, and for every cell whether it is positive for each dye.",
        "Build the panel",
        (
            Slot("controls", "Controls", "One FCS file for each dye, and the unstained one if you have it."),
            Slot("samples", _SAMPLES[0], "Stained samples, to get each cell's amount of each dye.", needed=False),
            Slot("calibration", "Calibration", _CALIBRATION, needed=False, of_beads=True, takes_results=True),
        ),
    ),
    # Not offered: a result file that is dropped or named opens as this.
    "result": Kind("A saved result", "", "Open the result", (Slot("saved", "Result file", "", takes_results=True),)),
}
OFFERED = ("instrument", "lots", "samples", "panel")
