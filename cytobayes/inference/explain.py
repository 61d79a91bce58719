"""What a fit assumed, and its priors, as a result records them."""

from cytobayes.inference.illumination import illumination_assumptions
from cytobayes.inference.record import Prior
from cytobayes.messages import Message
from cytobayes.model.model_data import DISCREPANCY_AT, ModelData
from cytobayes.model.priors import HALF_SPAN

_BASELINES = {"unknown": "assumed-any_baseline", "kept": "assumed-kept", "restored": "assumed-restored"}
_SIZES = "assumed-nonlinearity", "assumed-offset_error", "assumed-variance_error"  # in the order of DISCREPANCY_AT
_QUANTILES = -HALF_SPAN, 0.0, HALF_SPAN  # of theta


def assumptions(model: ModelData) -> tuple[str, ...]:
    assumed = model.assumed
    lines = [Message(_BASELINES[assumed.baseline])]
    if assumed.labelling == "surface":
        lines.append(Message("assumed-surface"))
    for name, known in assumed.outside.items():
        key = "assumed-outside" if known.sd else "assumed-outside_exactly"
        lines.append(Message(key, name=name, value=known.value, sd=known.sd))
    if assumed.strict:
        lines.append(Message("assumed-strict"))
    else:
        sizes = zip(_SIZES, (model.described[at] for at in DISCREPANCY_AT), strict=True)
        lines += [Message(key, size=size.quantity(size.centre)) for key, size in sizes if not size.width]
    return (*illumination_assumptions(assumed), *map(str, lines))


def prior_table(model: ModelData) -> tuple[Prior, ...]:
    """Each free coordinate's prior, in the signal's unit at a gain of 1."""
    families = {"log": "log-logistic", "linear": "logistic", "share": "uniform"}
    return tuple(
        Prior(one.name, families[one.scale], *(one.quantity(one.centre + theta * one.width) for theta in _QUANTILES))
        for one in model.free
    )
