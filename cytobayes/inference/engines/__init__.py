"""Three samplers behind one protocol, and the choice between them."""

import logging

from cytobayes.errors import InputError
from cytobayes.inference.engines.cmdstan import CmdStan
from cytobayes.inference.engines.numba import Numba
from cytobayes.inference.engines.protocol import Draws, Effort, Engine, EngineError, Target
from cytobayes.inference.engines.stanli import Stanli
from cytobayes.model.arrays import Floats

ENGINES: tuple[Engine, ...] = (CmdStan(), Stanli(), Numba())


def run(choice: str, target: Target, starts: Floats, effort: Effort, seed: int) -> tuple[Engine, Draws]:
    """Sample with the named engine, or under `auto` with the first that works."""
    failures = []
    for engine in ENGINES:
        if choice in ("auto", engine.name):
            installed = False
            try:
                installed = bool(engine.version())
                return engine, engine.sample(target, starts, effort, seed)
            except EngineError as error:
                failures.append(str(error))
                if installed and choice == "auto":
                    logging.getLogger("cytobayes").warning("%s; trying the next engine.", error)
    key = "engine_failed-all" if choice == "auto" else "engine_failed-named"
    raise InputError.of(key, f"engine {choice}", failures="; ".join(failures))
