"""What goes wrong, in words that a user can act on."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike


class InputError(ValueError):
    """The input was refused. The message names the source, the cause and the remedy."""

    warnings: tuple["Notice", ...] = ()  # that were raised before it, and may explain it

    def __init__(self, source: str | PathLike[str], cause: str, remedy: str) -> None:
        # Passing the parts on lets the error be pickled across processes.
        super().__init__(str(source), cause, remedy)
        self.source, self.cause, self.remedy = str(source), cause, remedy

    def __str__(self) -> str:
        return f"{self.source}: {self.cause.rstrip('.')}. {self.remedy}"


class DamagedResultError(InputError):
    """A result file is not as it was written."""


@dataclass(frozen=True)
class Notice:
    """A warning: a stable `code` for scripts and a `message` for people."""

    code: str
    message: str


@contextmanager
def explained_by(warnings: Sequence[Notice]) -> Iterator[None]:
    """Let a refusal carry the warnings that came before it."""
    try:
        yield
    except InputError as error:
        error.warnings = tuple(dict.fromkeys((*warnings, *error.warnings)))
        raise
