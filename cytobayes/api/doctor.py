"""`doctor`: which engines work on this machine."""

import platform
from typing import Any

from cytobayes.errors import InputError
from cytobayes.inference.engines import ENGINES
from cytobayes.inference.fit import Method, sample_approximate
from cytobayes.locations import cache_folder
from cytobayes.model.assumptions import Assumptions
from cytobayes.model.model_data import build
from cytobayes.model.peaks import Peak, PeakSet, Run
from cytobayes.version import __version__


def doctor() -> dict[str, Any]:
    """Sample a small model on each engine, which also fills the caches, and say which one `auto` will take."""
    peaks = tuple(
        Peak("test", j, 1000, mean, 100 + mean + 1e-3 * mean**2, 1000, 1000)
        for j, mean in enumerate((10, 1e2, 1e3, 1e4))
    )
    data = build(PeakSet("test", (Run("test"),), peaks), Assumptions())
    engines = []
    for engine in ENGINES:
        try:
            works, detail = True, sample_approximate(data, Method(engine=engine.name))[1].engine_version
        except InputError as error:
            works, detail = False, error.cause
        engines.append({"name": engine.name, "works": works, "detail": detail})
    cache = cache_folder("")
    return {
        "cytobayes": __version__,
        "python": platform.python_version(),
        "cache": cache and str(cache),
        "engines": engines,
        "auto": next((engine["name"] for engine in engines if engine["works"]), None),
    }
