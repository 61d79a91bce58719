"""A fit as the user gets it: one that leads with its answers."""

from functools import cached_property
from typing import Any

from cytobayes.analysis.answers import Answers, answer_lines, answers_of
from cytobayes.inference.result import Result
from cytobayes.inference.tables import as_text, what_next
from cytobayes.io.codec import encode
from cytobayes.io.text import wrapped
from cytobayes.messages import Message


class Calibration(Result):
    """A `Result`, with the answers that follow from it. `print` it for these, what to measure next, and the table."""

    @cached_property
    def answers(self) -> Answers | None:
        """None if the sampler failed its checks."""
        return answers_of(self) if self.passed else None

    def summary(self) -> dict[str, Any]:
        return {"answers": encode(self.answers and self.answers.as_json()), **super().summary()}

    def text(self, warnings: bool = True) -> str:
        if self.answers is None:
            return as_text(self, warnings, ["", *wrapped(str(Message("answer-withheld")))])
        lines = ["", *answer_lines(self, self.answers)]
        if self.warnings:
            codes = list(dict.fromkeys(notice.code for notice in self.warnings))
            lines += ["", *wrapped(str(Message("answer-warned", codes=codes)))]
        return as_text(self, warnings, lines + what_next(self.next_measurements))
