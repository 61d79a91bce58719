"""`compare`: from two lots as they were given to their comparison."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Unpack

from cytobayes.analysis.lots import Comparison, InstrumentComparison, compare_lots
from cytobayes.analysis.lots.caveats import in_lot
from cytobayes.analysis.lots.comparison import check_table_name
from cytobayes.api import settings
from cytobayes.api.given_lots import GivenLot, given_lots, recorded, shared_config
from cytobayes.api.keywords import CompareOptions, spelled_out
from cytobayes.api.pictures import check_picture
from cytobayes.api.sources import find_peaks
from cytobayes.errors import InputError, explained_by
from cytobayes.io.config import config_warnings
from cytobayes.io.input_files import InputFile
from cytobayes.io.output import check_output
from cytobayes.io.schema import Comparing, Config
from cytobayes.io.source import PathName
from cytobayes.model.lots_pairing import LOTS
from cytobayes.model.peaks import PeakSet


def _peaks(given: GivenLot) -> tuple[PeakSet, list[InputFile]]:
    """The lot's peaks, and the record of its inputs."""
    if peak_set := given.result.peak_set if given.result else given.peak_set:
        return peak_set, given.other_inputs()
    with explained_by(garbled := config_warnings(given.configs)):
        peak_set, inputs = find_peaks(given.config, given.in_memory, given.names, garbled)
    return peak_set, [*inputs, *given.other_inputs()]


def compare_given(given: Sequence[GivenLot], config: Config, command: str) -> Comparison | InstrumentComparison:
    if {lot.has_several for lot in given} == {True}:
        from cytobayes.api.compare_channels import compare_channels

        return compare_channels(given, config, command)
    given = [lot.in_channel(lot.config.channel) for lot in given]
    peak_sets, inputs = zip(*map(_peaks, given), strict=True)
    with explained_by([n for name, own in zip(LOTS, peak_sets, strict=True) for n in in_lot(name, own.warnings)]):
        reference, table, _ = given[0].with_values(peak_sets[:1])
        lots = reference.lot(peak_sets[0]), given[1].lot(peak_sets[1])
        comparison = compare_lots(*lots, config.compare, settings.method(config))
    return recorded(comparison, [reference, given[1]], [[*inputs[0], *table], inputs[1]], config, command)


@spelled_out
def compare(
    reference: Any,
    candidate: Any,
    *,
    out: PathName | None = None,
    plot: PathName | None = None,
    force: bool = False,
    command: str = "cytobayes.compare(...) in Python",
    transferred: PathName | None = None,
    **options: Unpack[CompareOptions],
) -> Any:
    """Decide whether the `candidate` bead lot can replace the `reference`.

    One `channel` gives a `Comparison`. FCS files or instruments' results with no `channel`, or with `channels`, give
    an `InstrumentComparison`, which has a verdict for each channel and one for the lot.

    Each lot is what `fit` takes, or a fit, or its file. `options` are the keys of a config's `[compare]` (`margin`,
    `drift`, `baseline_drift`, `spread_margin`, `blank_margin`) and those of `fit`, which apply to both lots.
    `assigned` and `unit` are the reference's, and are transferred to the candidate. `out` saves the comparison,
    `plot` a picture of the ratios, and `transferred` the candidate's values, as a table that `assigned` reads.

    Refused input raises `InputError`. A comparison that fails its diagnostics is `inconclusive`, with `passed` false.
    """
    rules = {key: value for key, value in options.items() if key in Comparing.model_fields and value is not None}
    keys = {key: value for key, value in options.items() if key not in Comparing.model_fields}
    keys["compare"] = {**(options.get("compare") or {}), **rules}
    given = given_lots(reference, candidate, keys)
    protected = [path for lot in given for output in (out, plot, transferred) for path in lot.protected(output)]
    if out is not None:
        check_output(out, force, protected)
    check_picture(plot, force, protected)
    if out is not None and plot is not None and Path(out).resolve() == Path(plot).resolve():
        raise InputError.of("one_name_twice", out)
    if transferred is not None:
        check_table_name(transferred)
        check_output(transferred, force, protected)
        if out is not None and Path(out).resolve() == Path(transferred).resolve():
            raise InputError.of("one_name_twice-table", out)
        if given[0].config.assigned is None:
            raise InputError.of("nothing_transferred", transferred)
    comparison = compare_given(given, shared_config(*given), command).recording(options=settings.overridden(keys))
    if out is not None:
        comparison.save(out, force)
    if plot is not None:
        from cytobayes.api import report

        report.plot(comparison, "ratios", out=plot, force=force)
    if transferred is not None:
        with explained_by(comparison.warnings):
            comparison.save_transferred(transferred, force)
    return comparison
