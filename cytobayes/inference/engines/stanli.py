"""The `stanli` engine: the Stan programs in an interpreter that needs no compiler."""

import hashlib
import sys
import threading
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from typing import Any

from cytobayes.inference.engines.programs import stan_source
from cytobayes.inference.engines.protocol import STAN_STATISTICS, Draws, Effort, EngineError, Target, z_columns
from cytobayes.locations import cache_folder
from cytobayes.messages import Message
from cytobayes.model.arrays import Floats

_LOADING, _THREAD = threading.Lock(), threading.local()


def _library() -> Any:
    try:
        with _LOADING:
            first = "stanli" not in sys.modules
            import stanli
    except (ImportError, OSError) as error:
        raise EngineError(Message("engine_missing-library", library="stanli", detail=str(error))) from error
    _THREAD.loaded = first or getattr(_THREAD, "loaded", False)
    return stanli


def _at_a_time(effort: Effort) -> int | None:
    """One chain at a time runs on the caller's thread, which crashes the process unless that thread loaded stanli.

    Stan's gradients need a stack for each thread. Two chains at a time run on stanli's own threads, which have one.
    """
    _library()
    return effort.cores if _THREAD.loaded else max(effort.cores or effort.chains, 2)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


@cache
def _parsed(source: str) -> str:
    """This is nine tenths of building a model, and does not depend on the data, so it is kept in the user's cache.

    The file's first line ties the rest to the source. One that is damaged or half written is made again.
    """
    stanli, folder = _library(), cache_folder("stanli")
    if folder is None:
        return stanli.stan_to_mir(source)
    kept = folder / f"{stanli.__version__}-{_digest(source)[:16]}.mir"
    with suppress(OSError, ValueError):
        digest, _, parsed = kept.read_bytes().decode().partition("\n")
        if digest == _digest(source + parsed):
            return parsed
    parsed = stanli.stan_to_mir(source)
    with suppress(OSError):
        kept.write_bytes(f"{_digest(source + parsed)}\n{parsed}".encode())
    return parsed


def build_model(source: str, data: Mapping[str, Any]) -> Any:
    return _library().Model(mir=_parsed(source), data=dict(data))


class Stanli:
    name = "stanli"

    def version(self) -> str:
        return f"stanli {_library().__version__}"

    def sample(self, target: Target, starts: Floats, effort: Effort, seed: int) -> Draws:
        try:
            fit = build_model(stan_source(target.program), target.data).sample(
                chains=effort.chains,
                parallel_chains=_at_a_time(effort),
                seed=seed,
                warmup=effort.warmup,
                samples=effort.draws,
                delta=effort.accept,
                metric="diag_e" if effort.adapt_metric else "unit_e",
                inits=starts,
                refresh=0,
            )
        except (RuntimeError, OSError) as error:
            raise EngineError(Message("engine_stopped", library="stanli", detail=str(error))) from error
        statistics = {ours: fit[theirs].reshape(effort.chains, -1) for ours, theirs in STAN_STATISTICS.items()}
        return Draws(fit.draws()[..., z_columns(fit.names, starts.shape[1])], statistics)
