"""Reading a TOML config into a pydantic model, with messages for people who do not write TOML every day."""

import difflib
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import AliasChoices, BaseModel, ValidationError

from cytobayes.errors import InputError, Notice, explained_by
from cytobayes.io.size_limits import MAX_CONFIG_BYTES
from cytobayes.io.source import PathName, assumed_code_page, decode, read_bytes
from cytobayes.messages import Message

M = TypeVar("M", bound=BaseModel)

_MOST_FAULTS = 5  # named in one message
_QUOTED = re.compile(r"\"[^\"]*\"|'[^']*'")
# A string, or a comment. Only the strings in plain double quotes, the group, have escapes.
_STRINGS = re.compile(r"""'''.*?'''|\"\"\".*?\"\"\"|'[^'\n]*'|#[^\n]*|("(?:[^"\\\n]|\\.)*")""", re.DOTALL)
# "data\new\beads.fcs" is valid TOML, but holds a line break and a backspace.
_ESCAPED_PATH = re.compile(r"\\[bf]|\\[nrt].{0,260}\.\w{2,4}\"|^\"(\w:|\.\.?)\\[nrt]")


def read_config(path: PathName, model: type[M]) -> M:
    """Read and check a config. Validators find the file's folder in their context, as `folder`."""
    path = Path(path)
    with explained_by(config_warnings([path])):
        text = decode(read_bytes(path, MAX_CONFIG_BYTES), path)
        return validate(_parse(text, path), model, path, folder=path.parent)


def config_warnings(paths: Iterable[PathName]) -> list[Notice]:
    """A warning for each config whose text, comments aside, rests on a guess of its code page."""
    notices = []
    for path in map(Path, paths):
        raw = read_bytes(path, MAX_CONFIG_BYTES)
        strings = (match[0] for match in _STRINGS.finditer(decode(raw, path)))
        notices += assumed_code_page(path, raw, [text for text in strings if not text.startswith("#")])
    return notices


def validate(mapping: Mapping[str, Any], model: type[M], source: PathName, folder: Path | None = None) -> M:
    """Check settings from anywhere. `folder` is by default that of `source` if it is a Path, else the working one."""
    folder = folder or (source.parent if isinstance(source, Path) else Path())
    try:
        return model.model_validate(mapping, context={"folder": folder})
    except ValidationError as error:
        # A misspelt key also makes the right one missing: lead with the misspelling.
        errors = sorted(error.errors(include_url=False), key=lambda fault: fault["type"] != "extra_forbidden")
        faults: dict[str, tuple[str | Message, Message]] = {}
        for fault in errors[: 20 * _MOST_FAULTS]:
            key = _key(mapping, fault["loc"], fault["type"] == "missing")
            # Each branch of a union reports its own fault; the one that got furthest was meant.
            if not any(known.startswith((f"{key}.", f"{key}[")) for known in faults):
                faults.setdefault(key, _explain(fault, key, model))
        causes, remedies = zip(*list(faults.values())[:_MOST_FAULTS], strict=True)
        cause, remedy = "; ".join(map(str, causes)), " ".join(dict.fromkeys(map(str, remedies)))
        raise InputError.of("bad_config_keys", source, faults=cause, remedies=remedy) from None


def _parse(text: str, path: Path) -> dict[str, Any]:
    try:
        mapping = tomllib.loads(text)
    except RecursionError:
        raise InputError.of("bad_toml-nesting", path) from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        lines = text.rstrip().split("\n")
        number = min(int(place[1]), len(lines)) if place else len(lines)
        line = lines[number - 1].strip()[:200]
        reason = str(error).partition(" (at ")[0]
        hint = _hint(line, reason)
        raise InputError.of("bad_toml-line", path, number=number, reason=reason, line=line, hint=hint) from None
    for match in _STRINGS.finditer(text):
        if match[1] and _ESCAPED_PATH.search(match[1].replace("\\\\", "/")):
            number, hint = text.count("\n", 0, match.start()) + 1, Message("toml_hint-backslash")
            raise InputError.of("bad_toml-escape", path, number=number, string=match[1], hint=hint)
    return mapping


def _hint(line: str, reason: str) -> Message:
    """The likeliest slip in a line that the parser refused for this `reason`."""
    bare = _QUOTED.sub('""', line).partition("#")[0]
    slips = {
        "toml_hint-curly_quotes": re.search("[\u2018-\u201f\u00ab\u00bb]", bare),
        "toml_hint-backslash": "\\" in line,
        "toml_hint-odd_character": re.search(r"[^\S \t]|[\u200b\u2212\u2013]", bare),
        "toml_hint-separators": re.search(r"=\s*[-+]?[\d.]+[, ]\d", bare),
        "toml_hint-repeat": re.search("overwrite|twice|redefine", reason),
        "toml_hint-boolean": re.search(r"=\s*(true|false|yes|no)\s*$", bare, re.IGNORECASE),
        "toml_hint-leading_zero": re.search(r"=\s*[-+]?\.\d", bare),
        "toml_hint-quotes": re.search(r"=[\s\[]*[^\W\d]", bare),
    }
    return Message(next((key for key, applies in slips.items() if applies), "toml_hint-general"))


def _key(value: Any, location: Sequence[int | str], missing: bool) -> str:
    """A key's path as the user wrote it, such as runs[2].gain, with entries counted from 1."""
    key = ""
    for depth, part in enumerate(location, 1):
        if isinstance(part, int) and isinstance(value, list | tuple) and part < len(value):
            key, value = f"{key}[{part + 1}]", value[part]
        elif isinstance(value, Mapping) and (part in value or (missing and depth == len(location))):
            key, value = f"{key}.{part}", value.get(part)
        # Anything else is pydantic's name for a branch of a union.
    return key.removeprefix(".")


def _explain(fault: Mapping[str, Any], key: str, model: type[BaseModel]) -> tuple[str | Message, Message]:
    """The cause and the remedy of one of pydantic's faults."""
    if fault["type"] == "extra_forbidden":
        return Message("key_fault-unknown", name=key), _suggest(fault["loc"], model)
    if fault["type"] == "missing":
        return Message("key_fault-missing", name=key), Message("key_remedy-add")
    message = re.sub(r"^(Value error|Assertion failed), ", "", fault["msg"]).rstrip(".")
    message = re.sub(r"valid dictionary.*", "section of keys", message).replace("valid tuple", "valid list")
    given = fault["input"]
    if message.startswith("Input should"):
        message = f"{key or 'it'}{message.removeprefix('Input')}"
    elif key:
        message = f"{key}: {message}"
    if isinstance(given, Mapping | list | tuple):
        return message, Message("key_remedy-correct")
    has_comma = isinstance(given, str) and re.fullmatch(r"[-+]?[\d.]+,\d+", given)
    remedy = Message("key_remedy-decimal_point" if has_comma else "key_remedy-correct")
    return Message("key_fault-value", fault=message, given=repr(given)[:60]), remedy


def _suggest(location: Sequence[int | str], model: type[BaseModel]) -> Message:
    models = [model]
    for part in location[:-1]:
        # A part that is no field is a place in a list, a key of a dict or a branch of a union.
        fields = [_fields(parent)[part] for parent in models if part in _fields(parent)]
        models = [inner for annotation in fields for inner in _models(annotation)] or models
    known = {name.casefold(): name for parent in models for name in _fields(parent)}
    wrong = str(location[-1]).casefold()
    sections = [section for section, name in _all_keys(model) if name == wrong and name not in known]
    if sections:
        return Message("key_remedy-section" if sections[0] else "key_remedy-top", name=wrong, section=sections[0])
    (nearest,) = difflib.get_close_matches(wrong[:100], known, n=1, cutoff=0.0)
    close, names = difflib.SequenceMatcher(None, wrong[:100], nearest).ratio() >= 0.6, list(known.values())
    return Message("key_remedy-misspelt" if close else "key_remedy-nearest", nearest=known[nearest], known=names)


def _fields(model: type[BaseModel]) -> dict[Any, Any]:
    """Each key as it is written in a config, with its type."""
    fields = {}
    for name, field in model.model_fields.items():
        alias = field.validation_alias
        for choice in alias.choices if isinstance(alias, AliasChoices) else [alias]:
            fields[choice if isinstance(choice, str) else name] = field.annotation
    return fields


def _models(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models(argument)


def _all_keys(model: type[BaseModel]) -> Iterator[tuple[str, str]]:
    """Every section and key, the shallowest first."""
    queue, seen = [("", model)], {model}
    for section, parent in queue:
        for name, annotation in _fields(parent).items():
            yield section, name
            inner = [child for child in _models(annotation) if child not in seen]
            seen.update(inner)
            queue.extend((f"{section}.{name}".lstrip("."), child) for child in inner)
