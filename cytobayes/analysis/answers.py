"""The four answers that a fit is run for: the detection limit, Q, the CV of the brightest peak, and the setting."""

from dataclasses import dataclass
from typing import Any

from cytobayes.analysis.derived import Meaning, Point, Where, derive, quantity
from cytobayes.analysis.limits import currie_limits, q_and_b
from cytobayes.analysis.recommendation import Recommendation, recommend
from cytobayes.analysis.setting_range import usable_settings
from cytobayes.inference.result import Result
from cytobayes.inference.status import Quantity
from cytobayes.io.text import aligned, value
from cytobayes.messages import Message
from cytobayes.model.arrays import Floats

OPEN = "not determined"


@dataclass(frozen=True)
class Answers:
    """The figures hold in the reference run."""

    detection_limit: Quantity
    q: Quantity
    background: Quantity  # classical B with the electronic noise, which beads at one setting cannot part from it
    brightest: int  # of the peaks that were used in that run
    cv_percent: Quantity  # of that peak
    setting: Recommendation

    def as_json(self) -> dict[str, Any]:
        return {
            "detection_limit": self.detection_limit.as_json(),
            "Q": self.q.as_json(),
            "brightest_peak": self.brightest,
            "cv_percent": self.cv_percent.as_json(),
            "setting": {name: getattr(self.setting, name) for name in ("outcome", "axis", "first", "last")},
        }


def brightest_cv(result: Result) -> tuple[int, Quantity]:
    """The brightest peak that was used in the reference run, and its CV there in per cent."""
    labelled = [peak for peak in result.record.peak_set.used if peak.population]
    in_reference = [peak for peak in labelled if peak.run == result.record.reference_run]
    population = max(peak.population or 0 for peak in in_reference or labelled)

    def formula(at: Point) -> dict[str, Floats]:
        c = at.column(result.groups[at.group]["c"].sel(population=population))
        return {"cv_percent": 100 * at.p.variance(c, at.gain) ** 0.5 / at.p.mean(c, at.gain)}

    derived = derive(result, formula, {"cv_percent": Meaning("SD over mean", "%")}, Where(0.0))
    return population, quantity(derived, "cv_percent")


def answers_of(result: Result) -> Answers:
    classical = q_and_b(result, Where())
    return Answers(
        quantity(currie_limits(result, Where()), "detection"),
        quantity(classical, "Q"),
        quantity(classical, "B_effective"),
        *brightest_cv(result),
        recommend(result, usable_settings(result)),
    )


def _setting_row(result: Result, advised: Recommendation) -> tuple[str, str, str]:
    if advised.brief is None:
        return (
            "Setting to use",
            OPEN,
            str(Message("answer-one_setting" if result.record.design.gains == 1 else "answer-open")),
        )
    key = (
        "answer-conflict"
        if advised.outcome == "conflict"
        else "answer-untried"
        if advised.untried
        else "answer-setting"
    )
    return "Setting to use" if advised.axis == "setting" else "Relative gain to use", advised.brief, str(Message(key))


def answer_lines(result: Result, answers: Answers) -> list[str]:
    record = result.record
    unit, per = (record.unit, record.unit) if record.assigned else ("units", "unit")
    rows = [
        ("Detection limit", value(answers.detection_limit.figure, unit), str(Message("answer-detection"))),
        ("Q", value(answers.q.figure, f"per {per}"), str(Message("answer-q"))),
        (f"CV of peak {answers.brightest}", value(answers.cv_percent.figure, "%"), str(Message("answer-cv"))),
        _setting_row(result, answers.setting),
    ]
    return aligned(rows)
