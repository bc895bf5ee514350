"""What a study can set for PSTHs."""

from __future__ import annotations

from typing import Any

from pydantic import Field, model_validator

from ethobase.pipeline.analysis import ConditionName, Parameters
from ethobase.pipeline.studies import Name

MAX_BINS = 2000


class Histograms(Parameters):
    """What every analysis that makes PSTHs lets a study choose."""

    before_s: float = Field(2.5, gt=0, le=60, description="The PSTH starts this long before.")
    after_s: float = Field(2.5, gt=0, le=60, description="The PSTH ends this long after.")
    bin_s: float = Field(0.05, ge=0.001, le=10, description="The width of a PSTH bin.")
    sigma_s: float = Field(0.1, ge=0, le=2, description="σ of the Gaussian smoothing; 0 for none.")
    baseline_s: float = Field(2.5, gt=0, le=60, description="The tested time before an event.")
    response_s: float = Field(0.5, gt=0, le=60, description="The tested time after an event.")
    raster_events: int = Field(
        60, ge=0, le=2000, description="The most events kept for a raster, spread evenly."
    )

    @model_validator(mode="after")
    def _fit_together(self) -> Histograms:
        if not 1 <= (self.before_s + self.after_s) / self.bin_s <= MAX_BINS:
            raise ValueError(f"before_s and after_s must span 1 to {MAX_BINS} bins of bin_s")
        if self.response_s > self.baseline_s:
            raise ValueError("response_s cannot be longer than baseline_s")
        return self


class PsthParameters(Histograms):
    conditions: list[ConditionName] | None = Field(
        None, description="Align to the starts of these. By default the study's, or each behavior."
    )
    align: Name | None = Field(None, description="Align to this time column of trials instead.")
    table: Name = Field("trials", description="The table of trials, with `align`.")
    trials: dict[Name, dict[str, Any]] = Field(
        {}, max_length=100, description="With `align`: named selections, by columns of trials."
    )

    @model_validator(mode="after")
    def _one_source(self) -> PsthParameters:
        if self.align and self.conditions is not None:
            raise ValueError("give either `conditions` or `align`, not both")
        if self.trials and not self.align:
            raise ValueError("`trials` needs `align`, the time column to align them to")
        return self
