"""Refusals and warnings. Each has a code and its numbers, and takes its words from `messages`."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from os import PathLike
from typing import Any, Self

from cytobayes.messages import Audience, Message


@dataclass(frozen=True)
class Notice:
    """A warning: a stable `code` for scripts and a `message` for people."""

    code: str
    message: str
    finding: Message | None = field(default=None, compare=False, repr=False, metadata={"stored": False})

    @classmethod
    def of(cls, key: str, /, **values: Any) -> Self:
        finding = Message(key, **values)
        return cls(finding.code, str(finding), finding)

    def worded(self, audience: Audience) -> str:
        """One that was read from a result file has only the words that it was saved with."""
        return self.finding.worded(audience) if self.finding else self.message


class InputError(ValueError):
    """The input was refused. The message names the source, the cause and the remedy."""

    finding: Message | None = None  # the code and its numbers
    warnings: tuple[Notice, ...] = ()  # that were raised before it, and may explain it

    def __init__(self, source: str | PathLike[str], cause: str, remedy: str) -> None:
        # Passing the parts on lets the error be pickled across processes.
        super().__init__(str(source), cause, remedy)
        self.source, self.cause, self.remedy = str(source), cause, remedy

    @classmethod
    def of(cls, key: str, source: str | PathLike[str], /, **values: Any) -> Self:
        finding = Message(key, **values)
        error = cls(source, finding.worded(part="cause"), finding.worded(part="remedy"))
        error.finding = finding
        return error

    @property
    def code(self) -> str | None:
        return self.finding.code if self.finding else None

    def worded(self, audience: Audience) -> str:
        cause, remedy = self.cause, self.remedy
        if self.finding:
            cause, remedy = self.finding.worded(audience, "cause"), self.finding.worded(audience, "remedy")
        return f"{self.source}: {cause.rstrip('.')}. {remedy}"

    def __str__(self) -> str:
        return self.worded("command line")


@contextmanager
def explained_by(warnings: Sequence[Notice]) -> Iterator[None]:
    """Let a refusal carry the warnings that came before it."""
    try:
        yield
    except InputError as error:
        error.warnings = tuple(dict.fromkeys((*warnings, *error.warnings)))
        error.__notes__ = [f"Warning: {notice.worded('python')}" for notice in error.warnings]  # for a traceback
        raise
