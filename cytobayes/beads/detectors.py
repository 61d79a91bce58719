"""Which channel stands for each fluorescence detector of an instrument."""

from collections.abc import Mapping, Sequence

from cytobayes.beads.channels import detector, is_height
from cytobayes.beads.collect import fluorescence_channels, peak_channels
from cytobayes.beads.prepare import GatedRun
from cytobayes.model.runs import FEWEST_POPULATIONS


def detector_channels(runs: Sequence[GatedRun]) -> dict[str, int]:
    """One channel a detector, in the files' order, with the most bead peaks that any run shows in it."""
    peaks: dict[str, int] = {}
    for run in runs:
        if run.kind == "beads":
            counts = peak_channels(run)
            peaks |= {name: max(peaks.get(name, 0), counts.get(name, 0)) for name in fluorescence_channels(run)}
    return one_for_each_detector(peaks)


def one_for_each_detector(peaks: Mapping[str, int]) -> dict[str, int]:
    """Of channels with their counts of peaks.

    It is the area, unless only the height shows enough peaks. Of a linear and a log one, it is that which shows more.
    """
    by_detector: dict[str, list[str]] = {}
    for name in peaks:
        by_detector.setdefault(detector(name), []).append(name)

    def merit(name: str) -> tuple[bool, bool, int]:
        return peaks[name] >= FEWEST_POPULATIONS, not is_height(name), peaks[name]

    return {name: peaks[name] for name in (max(names, key=merit) for names in by_detector.values())}
