"""What an engine is given, and what it returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from cytobayes.messages import Message
from cytobayes.model.arrays import Floats

LogDensity = Callable[[Floats], tuple[float, Floats]]

# Stan's names for the sampler's statistics, by ArviZ's.
STAN_STATISTICS = {
    "lp": "lp__",
    "acceptance_rate": "accept_stat__",
    "step_size": "stepsize__",
    "tree_depth": "treedepth__",
    "n_steps": "n_leapfrog__",
    "diverging": "divergent__",
    "energy": "energy__",
}


class EngineError(RuntimeError):
    """An engine cannot run here, or stopped. As text it says why."""

    def __init__(self, finding: Message) -> None:
        super().__init__(finding)
        self.finding = finding


@dataclass(frozen=True)
class Target:
    """One density over a vector `z`, twice: as a Stan program with its data, and as a function with its gradient."""

    program: str  # the name of a file in stan/, without its suffix
    data: Mapping[str, Any]
    log_density: LogDensity


@dataclass(frozen=True)
class Effort:
    chains: int = 4
    warmup: int = 400
    draws: int = 1000  # for each chain
    accept: float = 0.9  # the acceptance rate that the step size is tuned to
    adapt_metric: bool = True
    cores: int | None = None  # chains at a time; by default all that the machine has room for


@dataclass(frozen=True)
class Draws:
    values: Floats  # (chain, draw, coordinate)
    statistics: Mapping[str, Floats]  # (chain, draw), by the keys of STAN_STATISTICS


def z_columns(names: Sequence[str], size: int) -> slice:
    """Where `z` stands among a Stan program's output. A slice, since a latent model's draws are too large to copy."""
    return slice(names.index("z[1]"), names.index(f"z[{size}]") + 1)


class Engine(Protocol):
    name: str

    def version(self) -> str:
        """Raises EngineError where the engine is not installed."""

    def sample(self, target: Target, starts: Floats, effort: Effort, seed: int) -> Draws:
        """Run NUTS, with one row of `starts` for each chain."""
