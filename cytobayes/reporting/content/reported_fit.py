"""A fit, with the derived quantities that several parts of its report quote."""

from dataclasses import dataclass
from functools import cached_property

import xarray as xr

from cytobayes.analysis.budget import variance_budget
from cytobayes.analysis.derived import Where
from cytobayes.analysis.limits import currie_limits
from cytobayes.analysis.recommendation import Recommendation, recommend
from cytobayes.analysis.setting_range import usable_settings
from cytobayes.inference.result import Result
from cytobayes.inference.tables import place
from cytobayes.model.peaks import Run
from cytobayes.reporting.document import Picture, picture
from cytobayes.reporting.plots import draw, style


@dataclass(frozen=True)
class ReportedFit:
    result: Result
    brief: bool = False  # for a short section, which needs only the budget's shares

    @property
    def unit(self) -> str:
        return self.result.record.unit if self.result.record.assigned else "units"

    @property
    def reference(self) -> Run:
        return self.result.peak_set.run(self.result.record.reference_run)

    def place(self, run: Run | None = None) -> str:
        return place(run or self.reference)

    @cached_property
    def measured(self) -> list[int]:
        """The populations that have a usable peak in some run."""
        return sorted({peak.population for peak in self.result.peak_set.used if peak.population is not None})

    @property
    def dimmest(self) -> int:
        """The dimmest of them that is labelled."""
        return next(number for number in self.measured if number)

    @cached_property
    def budget(self) -> xr.Dataset:
        return variance_budget(self.result, Where(), only=self.measured, shares=self.brief)

    def limits(self, run: Run | None = None) -> xr.Dataset:
        return currie_limits(self.result, Where(run=run.name if run else None))

    @cached_property
    def setting_range(self) -> xr.Dataset:
        return usable_settings(self.result)

    @cached_property
    def recommendation(self) -> Recommendation:
        return recommend(self.result, self.setting_range)

    @cached_property
    def settings(self) -> list[Run]:
        return style.one_per_setting(self.result)

    @property
    def some_settings(self) -> str:
        """For the caption of a figure that has a curve for each setting."""
        return f" {len(style.LOOKS)} of the settings are shown." if len(self.settings) > len(style.LOOKS) else ""

    def picture(self, kind: str, title: str, caption: str) -> Picture:
        return picture(draw(self.result, kind), title, caption)
