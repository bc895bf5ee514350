"""What a study can set for PSTHs."""

from __future__ import annotations

from pydantic import Field, model_validator

from ethobase.pipeline.analysis import ConditionName, Parameters, TrialColumn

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
    align: TrialColumn | None = Field(
        None, description="Align each condition's trials to this time column instead."
    )
    table: str = Field("trials", description="The trial table, as the `trials` view names it.")
    relative: bool | list[TrialColumn] = Field(
        False, description="Whether `align` counts from the start of its trial."
    )

    @model_validator(mode="after")
    def _aligns_trials(self) -> PsthParameters:
        if not self.align and (stated := {"table", "relative"} & self.model_fields_set):
            raise ValueError(f"`{min(stated)}` needs `align`, a time column of the trials")
        return self
