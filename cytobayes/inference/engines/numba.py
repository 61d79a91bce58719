"""The `numba` engine: the Numba log density under nutpie's NUTS."""

import warnings
from typing import Any

import numpy as np

from cytobayes.inference.engines.protocol import Draws, Effort, EngineError, Target
from cytobayes.messages import Message
from cytobayes.model.arrays import Floats

_STATISTICS = {
    "lp": "logp",
    "acceptance_rate": "mean_tree_accept",
    "step_size": "step_size",
    "tree_depth": "depth",
    "n_steps": "n_steps",
    "diverging": "diverging",
    "energy": "energy",
}


def _library() -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)  # ArviZ announces its next version on import
            import nutpie.compiled_pyfunc
    except (ImportError, OSError) as error:
        raise EngineError(Message("engine_missing-library", library="nutpie", detail=str(error))) from error
    return nutpie


class Numba:
    name = "numba"

    def version(self) -> str:
        return f"nutpie {_library().__version__}"

    def sample(self, target: Target, starts: Floats, effort: Effort, seed: int) -> Draws:
        nutpie, size = _library(), starts.shape[1]
        model = nutpie.compiled_pyfunc.from_pyfunc(
            size,
            lambda: target.log_density,
            lambda *_: lambda z: {"z": z},
            [np.dtype(float)],
            [(size,)],
            ["z"],
            # nutpie gives each chain a seed and no number, so the seed picks a start and moves it a little.
            make_initial_point_fn=lambda own: (
                starts[own % len(starts)] + np.random.default_rng(own).normal(0, 0.1, size)
            ),
        )
        try:
            trace = nutpie.sample(
                model,
                chains=effort.chains,
                tune=effort.warmup,
                draws=effort.draws,
                target_accept=effort.accept,
                seed=seed,
                cores=1,  # more cores only wait for the interpreter's lock
                save_warmup=False,
                progress_bar=False,
            )
        except RuntimeError as error:
            raise EngineError(Message("engine_stopped", library="nutpie", detail=str(error))) from error
        values = trace["posterior"]["z"].values
        if values.shape[:2] != (effort.chains, effort.draws) or np.isnan(values).any():
            raise KeyboardInterrupt  # nutpie swallows Ctrl-C, and returns the draws that it has
        statistics = {ours: trace["sample_stats"][theirs].values for ours, theirs in _STATISTICS.items()}
        return Draws(values, statistics)
