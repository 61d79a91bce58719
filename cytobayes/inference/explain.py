"""What a fit assumed, and its priors, as a result records them."""

from typing import Any

from cytobayes.model.approximate import X_NONLINEARITY, X_OFFSET, X_VARIANCE
from cytobayes.model.model_data import ModelData
from cytobayes.model.priors import HALF_SPAN


def assumptions(problem: ModelData) -> list[str]:
    assumed, slots = problem.assumed, problem.described
    lines = {
        "unknown": [
            "The instrument may have subtracted any part of the background from the signal, and at most "
            "a quarter of the dimmest peak's SD more. This limits k_a."
        ],
        "kept": ["The instrument keeps the background in the signal."],
        "restored": ["The instrument subtracts all of the background from the signal."],
    }[assumed.baseline]
    if assumed.labelling == "surface":
        lines.append("The label lies on the beads' surface.")
    for name, known in assumed.outside.items():
        lines.append(
            f"{name} is {known.value:g}" + (f" +/- {known.sd:g}" if known.sd else " exactly") + ", from outside."
        )
    if assumed.strict:
        return [*lines, "The model is exact, and so are any stated gains (--strict)."]
    fixed = {
        X_NONLINEARITY: "The detector is linear to {:.1%} (one SD): it takes runs at several settings to measure this.",
        X_OFFSET: "A peak's mean may be off by {:.0%} of its SD.",
        X_VARIANCE: "A peak's variance follows the model to {:.0%}: the peaks are too few to measure this.",
    }
    return lines + [
        text.format(slots[at].quantity(slots[at].centre)) for at, text in fixed.items() if not slots[at].width
    ]


def prior_table(problem: ModelData) -> list[dict[str, Any]]:
    """Each free coordinate's prior, in the signal's unit at a gain of 1."""
    families = {"log": "log-logistic", "linear": "logistic", "share": "uniform"}
    return [
        {
            "name": slot.name,
            "family": families[slot.scale],
            **{
                key: slot.quantity(slot.centre + side * HALF_SPAN * slot.width)
                for key, side in (("lower", -1), ("median", 0), ("upper", 1))
            },
        }
        for slot in problem.free
    ]
