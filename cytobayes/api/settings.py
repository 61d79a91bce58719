"""A call's inputs and options, and any config among them, as one checked `Config`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cytobayes.beads import PeakOptions
from cytobayes.errors import InputError
from cytobayes.inference.engines.protocol import Effort
from cytobayes.inference.fit import Method
from cytobayes.io.config import read_config, validate
from cytobayes.io.schema import Assigned, Config
from cytobayes.model.assumptions import Assumptions, Outside, PriorInterval

_WITHOUT_UNIT = (
    "sigma_v2",
    "nonlinearity",
    "offset_error",
    "variance_error",
)  # priors that can hold for every detector


def is_path(item: Any) -> bool:
    return isinstance(item, str | os.PathLike)


def is_config(item: Any) -> bool:
    return is_path(item) and Path(item).suffix.lower() == ".toml"


def as_items(inputs: Any) -> list[Any]:
    """One input or several, as a list. A plain sequence of numbers is one input."""
    if isinstance(inputs, Mapping) or is_path(inputs) or hasattr(inputs, "shape"):
        return [inputs]
    try:
        items = list(inputs)
    except TypeError:
        raise InputError.of("not_an_input", "inputs", given=inputs) from None
    return [items] if items and all(isinstance(item, int | float) for item in items) else items


def merged(base: Config, options: Mapping[str, Any]) -> Config:
    """`options` win, key by key within a section; None leaves a setting as it is."""
    settings = base.model_dump(exclude_unset=True)
    for key, other in (("channel", "channels"), ("channels", "channel")):
        if options.get(key) is not None and options.get(other) is None:
            settings.pop(other, None)
    given, before = options.get("assigned"), settings.get("assigned")
    if isinstance(given, Mapping) and before and given.get("values" if "table" in before else "table") is not None:
        # Of a list and a table, the later takes the other's place. A list's unit is not that of a table's columns.
        kept = ["includes_autofluorescence", *(["unit", "uncertainty"] if "table" in before else [])]
        settings["assigned"] = {key: before[key] for key in kept if key in before}
    for key, value in options.items():
        if isinstance(value, Mapping):
            settings[key] = (settings.get(key) or {}) | {name: item for name, item in value.items() if item is not None}
        elif value is not None:
            settings[key] = value
    return validate(settings, Config, "the options")


def resolve(inputs: Any, options: Mapping[str, Any]) -> tuple[Config, list[Any], list[Path]]:
    """The settings, the inputs that are in memory, and the config file if one was given."""
    items = as_items(inputs)
    configs = [Path(item) for item in items if is_config(item)]
    if len(configs) > 1:
        raise InputError.of("second_config", configs[1])
    base = read_config(configs[0], Config) if configs else Config()
    paths = [item for item in items if is_path(item) and not is_config(item)]
    options = dict(options)
    assigned, unit = options.pop("assigned", None), options.pop("unit", None)
    if assigned is not None or unit is not None:
        form = "table" if is_path(assigned) else "values"
        given = dict(assigned) if isinstance(assigned, Mapping) else {form: assigned}
        options["assigned"] = given | ({} if unit is None else {"unit": unit})
        is_whole = given.get("table") or (options["assigned"].get("unit") and given.get("values") is not None)
        if base.assigned is None and not is_whole:
            raise InputError.of("assigned_alone", "the options")
    config = merged(base, {**options, "inputs": [*base.inputs, *paths]})
    return config, [item for item in items if not is_path(item)], configs


def overridden(options: Mapping[str, Any]) -> tuple[str, ...]:
    """The keys that a call's options set, such as `seed` and `beads.lot`."""
    keys = []
    for key, value in options.items():
        if isinstance(value, Mapping):
            keys += [f"{key}.{name}" for name, item in value.items() if item is not None]
        elif value is not None:
            keys.append("assigned.unit" if key == "unit" else key)
    return tuple(sorted(keys))


def check_for_several(config: Config) -> None:
    """Refuse what was given in one detector's unit, where several are fitted."""
    given = [f"{name} under [outside]" for name, known in config.outside if known and name != "illumination"]
    given += [f"the prior of {name}" for name in config.priors if name not in _WITHOUT_UNIT]
    given += ["a list of assigned values"] if isinstance(config.assigned, Assigned) else []
    if given and len(config.channels or ()) != 1:
        raise InputError.of("one_channel_only", "the options", what=given[0])


def for_channel(config: Config, channel: str) -> Config:
    """The settings of one of several channels."""
    return config.model_copy(update={"channel": channel, "channels": None, "assigned": config.assigned_to(channel)})


def peak_options(config: Config) -> PeakOptions:
    return PeakOptions(config.peaks, config.blank, config.strict, config.gate, config.time)


def assumptions(config: Config) -> Assumptions:
    priors = {name: PriorInterval(*span) for name, span in config.priors.items()}
    outside = {name: Outside(known.value, known.sd) for name, known in config.outside if known}
    illumination = outside.pop("illumination", None)
    return Assumptions(config.baseline, config.labelling, config.strict, priors, outside, illumination)


def method(config: Config, cores: int | None = None) -> Method:
    effort = Effort(config.sampler.chains, config.sampler.warmup, config.sampler.draws, cores=cores)
    return Method(config.model, config.engine, config.seed, effort, config.subsample, config.keep_draws)
