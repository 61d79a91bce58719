"""`identify`: what a planned experiment, or a finished one, can determine."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from cytobayes.analysis.instrument.result import Instrument
from cytobayes.api import settings
from cytobayes.api.fit import fit
from cytobayes.api.identify_channels import InstrumentIdentification
from cytobayes.api.load import calibration, opened
from cytobayes.api.simulate import planned, run_names, truth_of
from cytobayes.api.sources import check_no_data_set
from cytobayes.errors import InputError, explained_by
from cytobayes.inference.advice import advice
from cytobayes.inference.fit import fit_peaks
from cytobayes.inference.illumination import NAME as ILLUMINATION
from cytobayes.inference.illumination import illumination_status
from cytobayes.inference.next_measurements import Measurement, next_measurements
from cytobayes.inference.result import Result
from cytobayes.inference.status import Status
from cytobayes.inference.stored import Stored
from cytobayes.inference.tables import meaning, what_next
from cytobayes.io.codec import encode
from cytobayes.io.config import config_warnings
from cytobayes.io.schema import Config, Experiment
from cytobayes.io.source import PathName, is_result
from cytobayes.io.text import Printable, aligned, bullets, span, value
from cytobayes.model import reasons
from cytobayes.model.assumptions import Assumptions
from cytobayes.model.identifiability import QUANTITIES, Design, determined, flat_directions, remedies
from cytobayes.model.intervals import Estimate
from cytobayes.model.names import Name
from cytobayes.model.peaks import Kind, Peak, PeakSet, Run
from cytobayes.model.runs import FEWEST_POPULATIONS


@dataclass(frozen=True, repr=False)
class Identification(Printable):
    design: Design
    fitted: Result | None  # the fit itself, or one of the plan's expected peaks
    is_plan: bool
    assumed: Assumptions

    @classmethod
    def of(cls, result: Result, is_plan: bool) -> Self:
        return cls(result.record.design, result, is_plan, result.record.assumed)

    @property
    def _statuses(self) -> Mapping[Name, Status]:
        if self.fitted:
            return self.fitted.record.status
        by_design = determined(self.design)
        statuses = {Name(x): Status.IDENTIFIED if x in by_design else Status.UNIDENTIFIED for x in QUANTITIES}
        return statuses | {ILLUMINATION: illumination_status(self.assumed)}

    @property
    def _determined(self) -> frozenset[str]:
        """No design tells illumination from volume: only an assumption does."""
        return determined(self.design) | ({ILLUMINATION.symbol} if self.assumed.known_illumination else set())

    @property
    def _next(self) -> tuple[Measurement, ...]:
        return self.fitted.next_measurements if self.fitted else next_measurements(self.design, self._statuses)

    @property
    def _advice(self) -> list[str]:
        words = list(self.fitted.record.advice if self.fitted else advice(self.design, self._statuses))
        if self.design.populations < FEWEST_POPULATIONS:
            words.insert(0, f"`fit` refuses this design: it needs at least {FEWEST_POPULATIONS} populations.")
        return words

    def summary(self) -> dict[str, Any]:
        """The command's JSON."""
        rows = {
            name: (self.fitted.quantities[name].as_json() if self.fitted else {"status": status})
            | {"determined": name.symbol in self._determined}
            | {"settled_by": [] if name == ILLUMINATION else remedies(self.design, name.symbol)}
            for name, status in self._statuses.items()
        }
        facts = {"design": self.design, "flat_directions": flat_directions(self.design), "parameters": rows}
        return encode(facts | {"next_measurements": [one.as_json() for one in self._next], "advice": self._advice})

    def _cells(self, name: Name) -> tuple[str, ...]:
        """The value or range, and the relative SD."""
        figure = self.fitted.quantities[name].figure if self.fitted else None
        if isinstance(figure, Estimate):
            return value(figure), f"{100 * figure.sd / abs(figure.mean):.2g} %" if figure.sd and figure.mean else ""
        return (span(figure), "") if figure else ()

    def text(self, warnings: bool = True) -> str:
        design, headings = self.design, ("expected" if self.is_plan else "estimate", "precision") if self.fitted else ()
        rows = [(str(name), meaning(name), *self._cells(name), status) for name, status in self._statuses.items()]
        lines = [
            f"{design.populations} populations {'with' if design.blank else 'without'} a blank, at {design.gains} "
            f"setting(s); background runs at {design.backgrounds}; {'an' if design.led else 'no'} LED series; baseline "
            f"{design.baseline}.",
            f"The likelihood is flat in {flat_directions(design)} direction(s), besides that of illumination.",
            "",
            *aligned([("", "", *headings, "status"), *rows]),
            *what_next(self._next),
            *bullets("Why each is open", self._advice),
        ]
        if self.fitted is None and design.populations >= FEWEST_POPULATIONS:
            lines += ["", "For the precision to expect, add rough values under [truth]."]
        return "\n".join(lines)


def expected_peaks(config: Config, source: str) -> PeakSet:
    """Peaks whose means and variances are exactly the truth's, less those above the ceiling."""
    truth, c = truth_of(config, source)
    plan = config.experiment or Experiment()
    runs, peaks = [], []

    def add(name: str, kind: Kind, gain: float, moments: Mapping[int | None, tuple[float, float]]) -> None:
        runs.append(Run(name, kind, gain=gain))
        for j, (mean, variance) in moments.items():
            reason = reasons.SATURATED if mean + 3 * math.sqrt(variance) > (plan.ceiling or math.inf) else None
            peaks.append(Peak(name, j, plan.events, mean, variance, plan.events, plan.events, reason))

    for name, gain in zip(run_names(plan.gains), plan.gains, strict=True):
        add(name, "beads", gain, {j: (truth.mean(label, gain), truth.variance(label, gain)) for j, label in c.items()})
    for gain in dict.fromkeys(plan.gains if plan.background else ()):
        add(f"background-{gain:g}", "background", gain, {None: truth.background(gain)})
    for level, light in enumerate(plan.led):
        lit = replace(truth, B=truth.B + light, B_mean=truth.B_mean + light)
        add(f"led-{level}", "led", max(plan.gains), {None: lit.background(max(plan.gains))})
    return PeakSet("plan", tuple(runs), tuple(peaks), plan.blank)


def _of_result(stored: Stored) -> Identification | InstrumentIdentification:
    if isinstance(stored, Instrument):
        channels = {name: Identification.of(fit, is_plan=False) for name, fit in stored.channels.items()}
        return InstrumentIdentification(stored, channels)
    return Identification.of(calibration(stored), is_plan=False)


def identify(
    subject: Stored | PathName | Mapping[str, Any], *, data_set: int | None = None, channel: str | None = None
) -> Identification | InstrumentIdentification:
    """What a design determines, what it cannot, and what to measure.

    `subject` is a result, a config with an `[experiment]` (and a `[truth]`, for the precision to expect), or a config
    that names bead files, which are then fitted. `data_set` chooses among the data sets of each of those files.
    A whole instrument gives a row for each detector, unless `channel` picks one.
    """
    if isinstance(subject, Stored) or (not isinstance(subject, Mapping) and is_result(subject)):
        stored = opened(subject, channel)
        check_no_data_set(stored.source, data_set)
        return _of_result(stored)
    config, source = planned(subject)
    if config.experiment is None and config.truth is None:
        config = settings.merged(config, {"data_set": data_set, "channel": channel})
        with explained_by([] if isinstance(subject, Mapping) else config_warnings([subject])):
            result = fit(config.inputs, **config.model_dump(exclude={"inputs"}, exclude_unset=True))
        return _of_result(result)
    check_no_data_set(source, data_set)
    if channel is not None:
        raise InputError.of("channel_of_plan", source)
    plan, assumed = config.experiment or Experiment(), settings.assumptions(config)
    count = len(config.truth.c) + plan.blank if config.truth else plan.populations or 8
    if config.truth is not None and count >= FEWEST_POPULATIONS:
        method = replace(settings.method(config), model="approximate", subsample=None)
        result = fit_peaks(expected_peaks(config, source), assumed, method)
        return Identification.of(result, is_plan=True)
    gains, outside = len(set(plan.gains)), frozenset(assumed.outside)
    backgrounds, led = gains if plan.background else 0, len(plan.led) > 1
    design = Design(count, plan.blank, gains, backgrounds, led, config.baseline, config.labelling, outside)
    return Identification(design, None, True, assumed)
