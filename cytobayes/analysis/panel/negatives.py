"""The particles without any dye that a sample is taken to be like, and their autofluorescence."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cytobayes.analysis.panel.controls import Control, core, robust_sd
from cytobayes.analysis.panel.spillover import block_errors
from cytobayes.analysis.panel.spreading import null_quantiles
from cytobayes.analysis.panel.tubes import Tube
from cytobayes.model.arrays import Floats

Arrays = dict[str, tuple[tuple[str, ...], Floats]]  # of a result, each with its dimensions

_HIDDEN = 0.16  # the share of negatives on the bottom of a scale from which their SD no longer shows
_DECADES = 4  # that such a scale has below a bright control


@dataclass(frozen=True)
class Negatives:
    tube: Tube  # whose gate stands for them
    by_dye: Mapping[str, Floats]  # (event, detector), without those that were picked for being low in this dye
    all: Floats

    def noise(self, brightest: float) -> Floats:
        """Each detector's SD. Where the scale hides it, it is that of the others, or the least that the scale shows."""
        sd = robust_sd(self.all)
        hidden = (self.tube.clipped > _HIDDEN) | (sd == 0)
        return np.where(hidden, np.maximum(sd, max(float(np.median(sd)), brightest / 10**_DECADES)), sd)

    def arrays(self, unmixing: Floats) -> Arrays:
        """Their signals, and their amounts of each dye."""
        amounts = [values @ unmixing[:, [j]] for j, values in enumerate(self.by_dye.values())]
        kept = core(self.all)
        mean = np.nanmean(kept, axis=0)
        errors = block_errors(np.nan_to_num(kept - mean)) / len(kept)
        return {
            "autofluorescence": (("channel",), mean),
            "autofluorescence_sd": (("channel",), np.linalg.norm(errors, axis=0)),
            "autofluorescence_spread": (("channel",), robust_sd(self.all)),
            "autofluorescence_top": (("channel",), np.quantile(self.all, 0.995, axis=0)),
            "zero": (("dye",), np.array([np.median(own) for own in amounts])),
            "unstained": (("dye", "side", "score"), np.vstack([null_quantiles(own) for own in amounts])),
        }


def find_negatives(controls: Sequence[Control], unstained: Tube | None) -> Negatives:
    """With no unstained tube, those of the controls; and of cells if there are any, since samples are cells."""
    if unstained is not None:
        return Negatives(unstained, dict.fromkeys((x.name for x in controls), values := unstained.on_scale), values)
    having = [control for control in controls if control.against == "own negatives"] or list(controls)
    having = [control for control in having if not control.tube.gate.of_beads] or having
    by_dye = {x.name: np.vstack([y.negatives for y in having if y is not x] or [x.negatives]) for x in controls}
    most = max(having, key=lambda control: len(control.negatives))
    return Negatives(most.tube, by_dye, np.vstack([control.negatives for control in having]))
