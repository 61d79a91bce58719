"""Bayesian uncertainty for flow cytometry, from calibration beads.

The names in `__all__` are the public interface; everything else may change. They load on first use, so that
`cytobayes --help` need not wait for the numerical libraries. Type checkers and editors read the imports below.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from cytobayes.errors import InputError
from cytobayes.version import __version__

_HOMES = {
    "analysis.instrument.result": "Instrument",
    "analysis.lots": "Comparison InstrumentComparison",
    "analysis.panel.result": "Panel",
    "api.compare": "compare",
    "api.derived": "budget classical diameter_sd limits noise_to_signal separation setting_range",
    "api.doctor": "doctor",
    "api.events": "bead_events events",
    "api.fit": "fit maximum_likelihood",
    "api.identify": "identify",
    "api.inspect": "inspect",
    "api.load": "load summary",
    "api.panel": "panel",
    "api.report": "plot report",
    "api.simulate": "simulate",
    "batches.batch": "batch",
    "demonstration": "demo",
    "inference.result": "Result",
    "progress": "watch_progress",
    "verification.verify": "verify",
}

# fmt: off
__all__ = [
    "Comparison", "InputError", "Instrument", "InstrumentComparison", "Panel", "Result", "__version__", "batch",
    "bead_events", "budget", "classical", "compare", "demo", "diameter_sd", "doctor", "events", "fit", "identify",
    "inspect", "limits", "load", "maximum_likelihood", "noise_to_signal", "panel", "plot", "report", "separation",
    "setting_range", "simulate", "summary", "verify", "watch_progress",
]
# fmt: on

if TYPE_CHECKING:
    from cytobayes.analysis.instrument.result import Instrument
    from cytobayes.analysis.lots import Comparison, InstrumentComparison
    from cytobayes.analysis.panel.result import Panel
    from cytobayes.api.compare import compare
    from cytobayes.api.derived import budget, classical, diameter_sd, limits, noise_to_signal, separation, setting_range
    from cytobayes.api.doctor import doctor
    from cytobayes.api.events import bead_events, events
    from cytobayes.api.fit import fit, maximum_likelihood
    from cytobayes.api.identify import identify
    from cytobayes.api.inspect import inspect
    from cytobayes.api.load import load, summary
    from cytobayes.api.panel import panel
    from cytobayes.api.report import plot, report
    from cytobayes.api.simulate import simulate
    from cytobayes.batches.batch import batch
    from cytobayes.demonstration import demo
    from cytobayes.inference.result import Result
    from cytobayes.progress import watch_progress
    from cytobayes.verification.verify import verify
else:

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names.split():
                return getattr(import_module(f"cytobayes.{module}"), name)
        raise AttributeError(f"module 'cytobayes' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
