"""The keyword options of the public functions, for editors and type checkers. They are the keys of a config.

`io/schema.py` checks their values. None leaves an option at its default, or as the config has it.
"""

import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal, TypedDict, TypeVar, get_args

from cytobayes.io.schema import EngineName
from cytobayes.io.source import PathName
from cytobayes.model.moments import Baseline, Labelling

F = TypeVar("F", bound=Callable[..., Any])


class CommonOptions(TypedDict, total=False):
    data_set: int | None
    peaks: int | None
    blank: bool | None
    gains: Iterable[float] | None
    background: PathName | Iterable[PathName] | None
    led: PathName | Iterable[PathName] | None
    runs: Iterable[Mapping[str, Any]] | None
    gate: Mapping[str, Iterable[float]] | None
    time: Iterable[float] | None
    assigned: PathName | Iterable[float | None] | Mapping[str, Any] | None
    unit: str | None
    model: Literal["approximate", "full", "latent"] | None
    engine: EngineName | None
    baseline: Baseline | None
    labelling: Labelling | None
    strict: bool | None
    seed: int | None
    subsample: int | None
    keep_draws: bool | None
    sampler: Mapping[str, int] | None
    priors: Mapping[str, Iterable[float]] | None
    outside: Mapping[str, float | Mapping[str, float] | None] | None
    beads: Mapping[str, str | float | None] | None
    lab: Mapping[str, object] | None
    compare: Mapping[str, float | None] | None
    truth: Mapping[str, Any] | None
    experiment: Mapping[str, Any] | None


class FitOptions(CommonOptions, total=False):
    channel: str | None
    channels: Iterable[str] | None


class CompareOptions(FitOptions, total=False):
    margin: float | None
    drift: float | None
    baseline_drift: float | None
    spread_margin: float | None
    blank_margin: float | None


def spelled_out(function: F) -> F:
    """List the keys of a function's `**options` in its signature, which is what `help` and notebooks read."""
    signature = inspect.signature(function)
    *named, options = signature.parameters.values()
    keys = get_args(options.annotation)[0].__annotations__
    named += [inspect.Parameter(key, options.KEYWORD_ONLY, default=None, annotation=keys[key]) for key in keys]
    function.__signature__ = signature.replace(parameters=named)  # type: ignore[attr-defined]
    return function
