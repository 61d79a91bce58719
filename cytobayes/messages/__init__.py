"""The sentences of errors and findings, apart from the code that decides on them.

Code states what happened as a key and its numbers. The TOML files in this folder, one for each folder of the package,
hold the sentence for each key. A key is a code, with a variant after a hyphen where one code has several sentences.

A sentence is a format string. `{names:some}`, `{names:list}` and `{names:and}` write out a list, and a value that is
itself a `Message` is worded in place. An option or a command is written as the command line has it, in braces, such
as `{--model full}` or `{cytobayes doctor}`, and is reworded for each audience.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from string import Formatter
from typing import Any, Literal

from cytobayes.messages.lists import joined, some

Audience = Literal["command line", "batch", "python", "page"]

_LISTS: Mapping[str, Any] = {"some": some, "list": ", ".join, "and": joined}
# Where the rule in `_term` would not do.
_OWN_TERMS: Mapping[tuple[str, Audience], str] = {
    ("--plot FILE.png", "batch"): "`cytobayes inspect FILE --plot FILE.png`",
    ("--blank", "python"): "`blank=True`",
    ("--data-set 2", "python"): "`data_set=2`",
    ("--blank", "batch"): "`blank = true` in the config",
    ("--no-blank", "batch"): "`blank = false` in the config",
    ("--no-blank", "python"): "`blank=False`",
    ("--force", "python"): "`force=True`",
}
# What the page has in place of an option or a command.
_ON_THE_PAGE = {
    "plot": "Show the peaks",
    "inspect": "Show the peaks",
    "peaks": "Peaks",
    "blank": "The dimmest peak is a blank",
    "no-blank": "The dimmest peak is labelled",
    "data-set": "Data set",
    "channels": "Detectors",
    "assigned": "Bead maker's values",
    "unit": "Unit",
    "led": "LED series",
    "background": "Background runs",
    "unstained": "Unstained",
    "beads": "Calibration",
    "format": "Write samples as",
    "transferred": "The new lot's values",
    "fit": "Check an instrument",
    "compare": "Compare two bead lots",
    "events": "Put error bars on samples",
    "panel": "Build a panel",
}


@cache
def catalogue() -> dict[str, Any]:
    """By key: a sentence, or for a refusal its `cause` and `remedy`."""
    import tomllib  # these two would slow `cytobayes --help`
    from pathlib import Path

    tables = (tomllib.loads(path.read_text(encoding="utf-8")) for path in Path(__file__).parent.glob("*.toml"))
    return {key: entry for table in tables for key, entry in table.items()}


def _term(term: str, audience: Audience) -> str:
    name, _, value = term.removeprefix("cytobayes ").removeprefix("--").partition(" ")
    is_option = term.startswith("--")
    if (term, audience) in _OWN_TERMS:
        return _OWN_TERMS[term, audience]
    if audience == "page" and name in _ON_THE_PAGE:
        return f"“{_ON_THE_PAGE[name]}”"
    if audience == "page":
        return f"the command line's “{name.replace('-', ' ')}{f': {value}' if value.islower() and is_option else ''}”"
    if audience == "python" and is_option:
        return f"`{name.replace('-', '_')}{f'={value!r}' if value.islower() else ''}`"
    if audience == "python":
        return f"`cytobayes.{name}()`"
    return term if is_option else f"`{term}`"


@cache
def _terms() -> dict[str, str]:
    """Each option and command of the catalogue, by the words that the command line has for it, the longest first."""
    terms = set(re.findall(r"\{((?:--|cytobayes )[^}]*)\}", str(catalogue())))
    return {_term(term, "command line"): term for term in sorted(terms, key=len, reverse=True)}


def reworded(text: str, audience: Audience) -> str:
    """A text that was worded for the command line, as all are that a result or its JSON holds."""
    known = "|".join(map(re.escape, _terms()))
    return re.sub(rf"(?<![\w-])({known})(?![\w-])", lambda found: _term(_terms()[found[1]], audience), text)


@dataclass(frozen=True)
class _Wording(Formatter):
    audience: Audience

    def get_field(self, field_name: str, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
        if field_name.startswith(("--", "cytobayes ")):
            return _term(field_name, self.audience), field_name
        return super().get_field(field_name, args, kwargs)

    def format_field(self, value: Any, format_spec: str) -> str:
        if format_spec in _LISTS:
            return _LISTS[format_spec]([self.format_field(item, "") for item in value])
        return value.worded(self.audience) if isinstance(value, Message) else format(value, format_spec)


@dataclass(frozen=True, init=False)
class Message:
    """What is to be said, as a key of the catalogue and its numbers. As text it is worded for the command line."""

    key: str
    values: Mapping[str, Any] = field(hash=False)

    def __init__(self, key: str, /, **values: Any) -> None:
        vars(self).update(key=key, values=values)

    @property
    def code(self) -> str:
        return self.key.partition("-")[0]

    def worded(self, audience: Audience = "command line", part: Literal["cause", "remedy"] | None = None) -> str:
        entry = catalogue()[self.key]
        template = " ".join((entry[part] if part else entry).split())
        return _Wording(audience).vformat(template, (), self.values).strip()

    def __str__(self) -> str:
        return self.worded()
