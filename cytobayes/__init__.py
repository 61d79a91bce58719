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
    "batch": "facility.batching",
    "bead_events": "api.eventwise",
    "budget": "api.deciding",
    "classical": "api.deciding",
    "compare": "api.comparing",
    "demo": "demonstration",
    "diameter_sd": "api.deciding",
    "doctor": "api.health",
    "events": "api.eventwise",
    "fit": "api.fitting",
    "identify": "api.planning",
    "inspect": "api.inspecting",
    "limits": "api.deciding",
    "load": "api.loading",
    "maximum_likelihood": "api.fitting",
    "noise_to_signal": "api.deciding",
    "plot": "api.presenting",
    "report": "api.presenting",
    "separation": "api.deciding",
    "setting_range": "api.deciding",
    "simulate": "api.simulating",
    "summary": "api.loading",
    "verify": "verification.verify",
}

__all__ = ["InputError", "__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'cytobayes' has no attribute {name!r}")
    return getattr(import_module(f"cytobayes.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
