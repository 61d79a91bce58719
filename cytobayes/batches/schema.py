"""The keys of a batch's config: those of a fit, and what names, groups and charts the runs."""

import re
from collections.abc import Mapping
from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from cytobayes.batches.change_detection import DRIFT
from cytobayes.io.schema import Assigned, Config, OutsideValues, Paths, Section
from cytobayes.messages import Message

RULES = ("file", "day", "folder")
_OTHER_NAMES = {"files": "inputs", "channel": "channels", "group": "group_by"}


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | date) else value


def _names(value: Any) -> Any:
    names = value.split(",") if isinstance(value, str) else value
    return [name.strip() if isinstance(name, str) else name for name in names] if isinstance(names, list) else names


def _day(value: Any) -> Any:
    if isinstance(value, int | float) or (isinstance(value, str) and not re.fullmatch(r"\d{4}-\d\d-\d\d", value)):
        raise ValueError(Message("batch_config-date"))
    return value.date() if isinstance(value, datetime) else value


def _rule(text: str) -> str:
    if (word := text.strip().casefold().removesuffix("s")) in (*RULES, "date"):
        return word.replace("date", "day")
    if not re.search(r"\{\w*}", text):
        raise ValueError(Message("batch_config-group_by"))
    return text.strip()


def _beside_config(pattern: str, info: ValidationInfo) -> tuple[Path, str]:
    return Path((info.context or {}).get("folder", ".")), pattern


class ChannelOptions(Section):
    """What holds for one channel alone."""

    assigned: Assigned | None = None
    outside: OutsideValues | None = None


class BatchConfig(Config):
    assigned: Assigned | None = None
    instruments: dict[str, Paths] = Field(default_factory=dict)
    exclude: Annotated[tuple[Annotated[str, AfterValidator(_beside_config)], ...], BeforeValidator(_listed)] = ()
    channels: Annotated[tuple[str, ...], BeforeValidator(_names)] = ()
    group_by: Annotated[str, AfterValidator(_rule)] = "file"
    per_channel: dict[str, ChannelOptions] = Field(default_factory=dict)
    drift: Annotated[float, Field(gt=0, lt=0.5)] = DRIFT
    restart: Annotated[tuple[Annotated[date, BeforeValidator(_day)], ...], BeforeValidator(_listed)] = ()
    across_settings: bool = False

    @model_validator(mode="before")
    @classmethod
    def _other_names(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        for other, name in _OTHER_NAMES.items():
            if other in given and name in given:
                raise ValueError(Message("batch_config-synonyms", other=other, name=name))
        return {_OTHER_NAMES.get(key, key): value for key, value in given.items()}

    @model_validator(mode="after")
    def _suits_a_batch(self) -> Self:
        if not (self.inputs or any(self.instruments.values())):
            raise ValueError(Message("batch_config-no_files"))
        for key in ("runs", "gains"):
            if getattr(self, key):
                raise ValueError(Message("batch_config-one_fit", name=key))
        if self.assigned and len(self.channels) != 1:
            raise ValueError(Message("batch_config-assigned"))
        if (self.background or self.led) and self.group_by == "file":
            raise ValueError(Message("batch_config-ungrouped"))
        return self

    def for_fit(self, own: ChannelOptions | None = None) -> Config:
        """The options of one fit, without its files and its channel."""
        keys = set(Config.model_fields) - {"inputs", "background", "led", "channels", "truth", "experiment"}
        special = {key: value for key, value in own or () if value is not None}
        return Config(**{key: getattr(self, key) for key in keys} | special)
