"""Saved results."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cytobayes.errors import InputError
from cytobayes.inference.result import Result
from cytobayes.inference.stored import Stored
from cytobayes.io.netcdf import Groups
from cytobayes.io.results import read_result
from cytobayes.io.source import PathName

_GROUPS = {"posterior", "prior", "ridge", "peaks", "events"}


def load(path: PathName) -> Any:
    """The `Result` or `Comparison` in a file. One that does not match its checksum is refused."""
    return from_content(*read_result(path), Path(path))


def from_content(groups: Groups, record: Mapping[str, Any], path: Path) -> Stored:
    if record["kind"] == "comparison":
        from cytobayes.analysis.lots import Comparison

        return Comparison(groups, record, path)
    if record["kind"] != "fit" or not _GROUPS.issubset(groups):
        raise InputError(
            path, "it does not hold a whole fit or comparison", "Give a file that `cytobayes fit --out` wrote."
        )
    return Result(groups, record, path)


def opened(result: Stored | PathName) -> Any:
    return result if isinstance(result, Stored) else load(result)


def calibration(result: Stored | PathName) -> Result:
    """A fit, given as itself or as its file."""
    found = opened(result)
    if not isinstance(found, Result):
        raise InputError(
            found.path or "the result", "it is a comparison, not a fit", "Give the result of `cytobayes fit`."
        )
    return found


def summary(result: Stored | PathName) -> dict[str, Any]:
    """What `cytobayes summary --json` prints."""
    return opened(result).summary()
