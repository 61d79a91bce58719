"""A pulse's height is the largest of several noisy samples. That lifts the blank most, so dim peaks come out low."""

from cytobayes.beads.channels import detector, is_height, role
from cytobayes.beads.prepare import GatedRun
from cytobayes.beads.summarise import summarise
from cytobayes.errors import Notice
from cytobayes.model.peaks import Peak
from cytobayes.model.runs import FEWEST_POPULATIONS


def check_height(runs: list[GatedRun], channel: str) -> tuple[Notice, ...]:
    """Warn of a height channel. Where the files have its area too, say how far apart the two put a peak."""
    runs = [run for run in runs if run.files]
    if not (runs and is_height(channel)):
        return ()
    names = [other.name for other in runs[0].files[0].channels if role(other.name) == "fluorescence"]
    areas = [name for name in names if detector(name) == detector(channel) and not is_height(name)]
    if not areas:
        return (Notice.of("height_channel-alone", channel=channel),)
    with_area = [run for run in runs if all(areas[0] in [c.name for c in file.channels] for file in run.files)]
    departures = [gap for run in with_area for gap in _departures(run, channel, areas[0])]
    if not departures:
        return (Notice.of("height_channel-unmeasured", channel=channel, area=areas[0]),)
    return (Notice.of("height_channel-measured", channel=channel, area=areas[0], departure=max(departures, key=abs)),)


def _departures(run: GatedRun, height: str, area: str) -> list[float]:
    """For each peak j between the ends, (its share by height) / (its share by area) - 1, where

    share = (mean[j] - dimmest mean) / (brightest mean - dimmest mean).
    """
    by_height, by_area = (summarise(run, name, run.column(name), run.gated) for name in (height, area))
    both = [j for j, pair in enumerate(zip(by_height, by_area, strict=True)) if all(peak.used for peak in pair)]
    if len(both) < FEWEST_POPULATIONS:
        return []

    def share(peaks: list[Peak], j: int) -> float:
        return (peaks[j].mean - peaks[both[0]].mean) / (peaks[both[-1]].mean - peaks[both[0]].mean)

    return [share(by_height, j) / share(by_area, j) - 1 for j in both[1:-1] if share(by_area, j) > 0]
