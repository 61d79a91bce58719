"""A fit, with the derived quantities that several parts of its report quote."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import xarray as xr

from cytobayes.analysis import budget, limits, setting_range
from cytobayes.analysis.derived import Where
from cytobayes.inference.result import Result
from cytobayes.model.peaks import Run
from cytobayes.reporting.document import Picture, picture
from cytobayes.reporting.plots import draw, style


@dataclass(frozen=True)
class ReportedFit:
    result: Result

    @cached_property
    def summary(self) -> dict[str, Any]:
        return self.result.summary()

    @property
    def unit(self) -> str:
        return self.result.record["unit"] if "assigned" in self.result.record else "units"

    @property
    def reference(self) -> Run:
        return self.result.peak_set.run(self.result.record["reference_run"])

    def place(self, run: Run | None = None) -> str:
        """Where a figure holds, as in "at setting 400"."""
        run = run or self.reference
        if run.setting:
            return f"at setting {run.setting:g}"
        return f"at gain {run.gain:g}" if run.gain else f"in the run {run.name}"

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
        return budget.budget(self.result, Where(), only=self.measured)

    def limits(self, run: Run | None = None) -> xr.Dataset:
        rate = limits.ERROR_RATE
        return limits.limits(self.result, Where(run=run.name if run else None), rate, rate, limits.PRECISION)

    @cached_property
    def classical(self) -> xr.Dataset:
        return limits.classical(self.result, Where())

    @cached_property
    def setting_range(self) -> xr.Dataset:
        labels, ceiling = setting_range.usable_labels(self.result), setting_range.recorded_ceiling(self.result)
        return setting_range.setting_range(
            self.result, 0.0, labels[-1], (0.0, labels[0]), setting_range.TOLERANCE, ceiling
        )

    @cached_property
    def settings(self) -> list[Run]:
        return style.one_per_setting(self.result)

    @property
    def some_settings(self) -> str:
        """For the caption of a figure that has a curve for each setting."""
        return f" {len(style.LOOKS)} of the settings are shown." * (len(self.settings) > len(style.LOOKS))

    def picture(self, kind: str, title: str, caption: str) -> Picture:
        return picture(draw(self.result, kind), title, caption)
