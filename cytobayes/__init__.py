"""Bayesian uncertainty for flow cytometry, from calibration beads.

The names in `__all__` are the public interface; everything else may change. They load on first use, so that
`cytobayes --help` need not wait for the numerical libraries.
"""

from importlib import import_module
from typing import Any

from cytobayes.errors import InputError
from cytobayes.version import __version__

_HOMES = {
    "Comparison": "analysis.lots",
    "Result": "inference.result",
    "batch": "batches.batch",
    "bead_events": "api.events",
    "budget": "api.derived",
    "classical": "api.derived",
    "compare": "api.compare",
    "demo": "demonstration",
    "diameter_sd": "api.derived",
    "doctor": "api.doctor",
    "events": "api.events",
    "fit": "api.fit",
    "identify": "api.identify",
    "inspect": "api.inspect",
    "limits": "api.derived",
    "load": "api.load",
    "maximum_likelihood": "api.fit",
    "noise_to_signal": "api.derived",
    "plot": "api.report",
    "report": "api.report",
    "separation": "api.derived",
    "setting_range": "api.derived",
    "simulate": "api.simulate",
    "summary": "api.load",
    "verify": "verification.verify",
}

__all__ = ["InputError", "__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'cytobayes' has no attribute {name!r}")
    return getattr(import_module(f"cytobayes.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
