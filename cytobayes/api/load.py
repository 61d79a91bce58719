"""Saved results."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cytobayes.analysis.calibration import Calibration
from cytobayes.analysis.instrument.record import InstrumentRecord
from cytobayes.analysis.instrument.result import Instrument
from cytobayes.errors import InputError
from cytobayes.inference import illumination
from cytobayes.inference.record import FitRecord
from cytobayes.inference.result import Result
from cytobayes.inference.stored import Stored
from cytobayes.io.codec import decode
from cytobayes.io.netcdf import Groups
from cytobayes.io.results import read_result
from cytobayes.io.source import PathName
from cytobayes.model.sameness import matching_channels

if TYPE_CHECKING:
    from cytobayes.analysis.lots import Comparison, InstrumentComparison
    from cytobayes.analysis.panel.result import Panel

_GROUPS = {"posterior", "prior", "ridge", "peaks", "events"}


def load(path: PathName) -> Any:
    """The `Result`, `Instrument`, `Comparison` or `Panel` in a file. One that fails its checksum is refused."""
    return from_content(*read_result(path), Path(path))


def from_content(
    groups: Groups, record: Mapping[str, Any], path: Path
) -> "Result | Instrument | Comparison | InstrumentComparison | Panel":
    try:
        if record["kind"] == "comparison":
            from cytobayes.analysis.lots import Comparison, ComparisonRecord

            return Comparison(groups, decode(record, ComparisonRecord), path)
        if record["kind"] == "instrument comparison":
            from cytobayes.analysis.lots import InstrumentComparison, InstrumentComparisonRecord

            change = InstrumentComparison(groups, decode(record, InstrumentComparisonRecord), path)
            if len(change) and all("posterior" in one.groups for one in change.channels.values()):
                return change
        if record["kind"] == "panel" and "panel" in groups:
            from cytobayes.analysis.panel.record import PanelRecord
            from cytobayes.analysis.panel.result import Panel

            return Panel(groups, decode(record, PanelRecord), path)
        if record["kind"] == "instrument":
            instrument = Instrument(groups, decode(record, InstrumentRecord), path)
            if len(instrument) and all(_GROUPS.issubset(fit.groups) for fit in instrument.channels.values()):
                return instrument
        if record["kind"] == "fit" and _GROUPS.issubset(groups):
            fit = decode(record, FitRecord)
            if illumination.predates(groups, fit):
                groups, fit = illumination.supplied(groups, fit)
            return Calibration(groups, fit, path)
    except (TypeError, ValueError, AttributeError, LookupError) as error:  # a fact is missing, or of another type
        raise InputError.of("damaged_result-unreadable", path, detail=str(error)) from None
    raise InputError.of("not_a_result-incomplete", path)


def opened(result: Stored | PathName, channel: str | None = None) -> Any:
    """A result, given as itself or as its file. With `channel`, it is that channel's."""
    stored: Any = result if isinstance(result, Stored) else load(result)
    if channel is None:
        return stored
    if stored.record.kind in ("instrument", "instrument comparison"):
        return stored[channel]
    if stored.record.kind == "panel":
        raise InputError.of("no_channel-panel", stored.source)
    if not matching_channels(channel, [stored.record.channel]):
        raise InputError.of("no_channel", stored.source, name=channel, channels=stored.record.channel)
    return stored


def calibration(result: Stored | PathName, channel: str | None = None) -> Result:
    """The fit of one channel."""
    if isinstance(stored := opened(result, channel), Instrument):
        if len(stored) > 1:
            raise stored.choose_one()
        return next(iter(stored.channels.values()))
    if not isinstance(stored, Result):
        raise InputError.of("not_a_fit-panel" if stored.record.kind == "panel" else "not_a_fit", stored.source)
    return stored


def summary(result: Stored | PathName, *, channel: str | None = None) -> dict[str, Any]:
    """The JSON of a result, or of one `channel` of it, as a dictionary."""
    return opened(result, channel).summary()
