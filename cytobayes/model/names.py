"""A parameter's name."""

import re
from typing import NamedTuple


class Name(NamedTuple):
    """A symbol of the model, with its population if it is a `c`. As text it is `sigma_v2` or `c[3]`."""

    symbol: str
    population: int | None = None

    @classmethod
    def recorded(cls, text: str) -> "Name":
        """From a result file or a config."""
        label = re.fullmatch(r"c\[(\d+)]", text)
        return cls("c", int(label[1])) if label else cls(text)

    def __str__(self) -> str:
        return self.symbol if self.population is None else f"{self.symbol}[{self.population}]"
