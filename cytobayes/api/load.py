"""Saved results."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cytobayes.analysis.calibration import Calibration
from cytobayes.errors import InputError
from cytobayes.inference import illumination
from cytobayes.inference.record import FitRecord
from cytobayes.inference.result import Result
from cytobayes.inference.stored import Stored
from cytobayes.io.codec import decode
from cytobayes.io.netcdf import Groups
from cytobayes.io.results import read_result
from cytobayes.io.source import PathName

if TYPE_CHECKING:
    from cytobayes.analysis.lots import Comparison

_GROUPS = {"posterior", "prior", "ridge", "peaks", "events"}


def load(path: PathName) -> Any:
    """The `Result` or `Comparison` in a file. One that does not match its checksum is refused."""
    return from_content(*read_result(path), Path(path))


def from_content(groups: Groups, record: Mapping[str, Any], path: Path) -> "Result | Comparison":
    try:
        if record["kind"] == "comparison":
            from cytobayes.analysis.lots import Comparison, ComparisonRecord

            return Comparison(groups, decode(record, ComparisonRecord), path)
        if record["kind"] == "fit" and _GROUPS.issubset(groups):
            fit = decode(record, FitRecord)
            if illumination.predates(groups, fit):
                groups, fit = illumination.supplied(groups, fit)
            return Calibration(groups, fit, path)
    except (TypeError, ValueError, AttributeError, LookupError) as error:  # a fact is missing, or of another type
        raise InputError.of("damaged_result-unreadable", path, detail=str(error)) from None
    raise InputError.of("not_a_result-incomplete", path)


def opened(result: Stored | PathName) -> Any:
    return result if isinstance(result, Stored) else load(result)


def calibration(result: Stored | PathName) -> Result:
    """A fit, given as itself or as its file."""
    if not isinstance(stored := opened(result), Result):
        raise InputError.of("not_a_fit", stored.source)
    return stored


def summary(result: Stored | PathName) -> dict[str, Any]:
    """The JSON of a fit or a comparison, as a dictionary."""
    return opened(result).summary()
