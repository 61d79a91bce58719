"""From one channel's peaks to its finished result. A fit, an instrument and a batch all come through here."""

from collections.abc import Iterable
from contextlib import suppress

from cytobayes.analysis.calibration import Calibration
from cytobayes.api import settings
from cytobayes.api.provenance import with_provenance
from cytobayes.inference.fit import fit_peaks
from cytobayes.io.input_files import InputFile
from cytobayes.io.schema import Config
from cytobayes.locations import cache_folder
from cytobayes.model.model_data import build
from cytobayes.model.peaks import PeakSet

_LONGEST_COMPILE = 300  # seconds


def calibrate(
    peak_set: PeakSet, config: Config, inputs: Iterable[InputFile], command: str = "", cores: int | None = None
) -> Calibration:
    fitted = fit_peaks(peak_set, settings.assumptions(config), settings.method(config, cores))
    result = with_provenance(Calibration(fitted.groups, fitted.record), config, inputs, command)
    if assigned := config.assigned_to(peak_set.channel):
        from cytobayes.analysis.units import assign

        return assign(result, assigned)
    return result


def compile_in_turn(peak_set: PeakSet, config: Config) -> None:
    """One worker compiles the model, and the others wait and load it from the cache."""
    from filelock import FileLock

    if folder := cache_folder("numba"):
        problem = build(peak_set, settings.assumptions(config))
        # Some network disks have no locks, and compiling twice only costs time.
        with suppress(OSError, NotImplementedError), FileLock(folder / "compile.lock", timeout=_LONGEST_COMPILE):
            problem.log_density(problem.start)
            problem.unpack(problem.start)
