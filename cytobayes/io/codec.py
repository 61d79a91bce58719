"""Typed values as JSON, and back. A dataclass is an object with a key for each of its fields."""

import dataclasses
import math
import types
from collections.abc import Mapping
from enum import StrEnum
from functools import cache
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

import numpy as np

from cytobayes.messages import Message
from cytobayes.model.intervals import Range
from cytobayes.model.names import Name
from cytobayes.model.reasons import Reason

# A field's metadata. It may also have `key`, for another name in JSON, or `stored: False`.
OPTIONAL: dict[str, Any] = {"optional": True}  # no key is written for None

_hints = cache(get_type_hints)


def encode(value: Any) -> Any:
    """Infinities and NaN, which JSON lacks, become text; but the open end of a range is null."""
    if isinstance(value, Message | Name | StrEnum):
        return str(value)
    if isinstance(value, Range):
        return {end: limit if math.isfinite(limit) else None for end, limit in vars(value).items()}
    if dataclasses.is_dataclass(value):
        entries = {}
        for field in dataclasses.fields(value):
            item = getattr(value, field.name)
            if field.metadata.get("stored", True) and not (item is None and field.metadata.get("optional")):
                entries[field.metadata.get("key", field.name)] = "" if item is None and field.name == "reason" else item
        return encode(entries)
    if isinstance(value, Mapping):
        return {encode(key): encode(item) for key, item in value.items()}
    if isinstance(value, tuple | list | frozenset):
        return [encode(item) for item in (sorted(value) if isinstance(value, frozenset) else value)]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist() if np.isfinite(value).all() else encode(value.tolist())
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def decode(value: Any, kind: Any) -> Any:
    origin, arguments = get_origin(kind), get_args(kind)
    if value is None or kind is Any or origin is Literal:
        return value
    if origin in (Union, types.UnionType):
        return decode(value, arguments[0])
    if kind in (Reason, Name):
        return kind.recorded(value) if value else None
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        keys = {field.name: field.metadata.get("key", field.name) for field in dataclasses.fields(kind)}
        return kind(**{name: decode(value[key], _hints(kind)[name]) for name, key in keys.items() if key in value})
    if origin in (tuple, frozenset):
        return origin(decode(item, arguments[0]) for item in value)
    if origin is Mapping:
        return {decode(key, arguments[0]): decode(item, arguments[1]) for key, item in value.items()}
    if isinstance(kind, type) and issubclass(kind, float | int | str):
        return kind(value)
    array = np.array(value)
    return array.astype(float) if array.dtype.kind == "U" else array
