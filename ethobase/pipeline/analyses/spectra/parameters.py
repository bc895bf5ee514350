"""What a study can set for an analysis of kind `spectra`."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from ethobase.pipeline.analysis import ConditionName, OneOrMore, Parameters, RegionName

PAIRED_BY_DEFAULT = 32
MAX_PAIRED = 128


class SpectraParameters(Parameters):
    conditions: Annotated[list[ConditionName], OneOrMore, Field(min_length=1)] | None = Field(
        None, description="By default, the study's."
    )
    series: Annotated[list[str], OneOrMore, Field(min_length=1)] | None = Field(
        None,
        description="Names of the series to analyse. By default, every LFP series, and the "
        "channels of a wideband series that have no LFP.",
    )
    regions: Annotated[list[RegionName], OneOrMore, Field(min_length=1)] | None = Field(
        None, description="The regions to analyse. By default, all."
    )
    hemispheres: Literal["apart", "together"] = Field(
        "apart", description="Whether the two sides of a region are two signals or one."
    )
    min_hz: int = Field(1, ge=1, le=249, description="The lowest frequency, in steps of 1 Hz.")
    max_hz: int = Field(100, ge=1, le=249, description="The highest frequency.")
    artifact_high_sd: float = Field(
        8.0, gt=0, le=1e6, description="An envelope above this many robust SDs is an artifact."
    )
    artifact_low_sd: float = Field(
        3.0, gt=0, le=1e6, description="An artifact lasts while the envelope stays above this."
    )
    mains_hz: Literal[50, 60, "none"] | None = Field(
        None,
        description="The mains frequency to notch, with its harmonics. By default, the lab's "
        "`mains_hz`, and no notch if that is unset.",
    )
    combine: Literal["signals", "measures"] = Field(
        "signals",
        description="Average a region's channels before measuring, or measure each channel and "
        "pair of channels and average those.",
    )
    segment_s: float = Field(
        0.25,
        ge=0.1,
        le=1,
        description="The length of Welch's segments within each 1 s window: up to 0.5, or 1, "
        "which resolves 1 Hz but gives no window_coherence.",
    )
    pairs: bool | None = Field(
        None,
        description=f"Whether to measure pairs of signals, of which there may be {MAX_PAIRED}. "
        f"By default, only for up to {PAIRED_BY_DEFAULT}.",
    )
    granger: bool = Field(False, description="Whether to compute spectral Granger causality.")
    granger_order: int = Field(
        20, ge=1, le=100, description="The number of lags in Granger's autoregression."
    )

    @model_validator(mode="after")
    def _consistent(self) -> SpectraParameters:
        if self.min_hz > self.max_hz:
            raise ValueError("min_hz cannot be above max_hz")
        if self.artifact_low_sd > self.artifact_high_sd:
            raise ValueError("artifact_low_sd cannot be above artifact_high_sd")
        if 0.5 < self.segment_s < 1:
            raise ValueError("segment_s must be at most 0.5, or else 1")
        if self.granger and self.pairs is False:
            raise ValueError("granger needs pairs")
        return self


PRESETS: dict[str, dict[str, Any]] = {
    "electome": {
        "max_hz": 56,
        "artifact_high_sd": 3.99,
        "artifact_low_sd": 0.133,
        "mains_hz": 60,
        "granger": True,
    },
    "avoidance": {"combine": "measures", "segment_s": 1.0, "pairs": True},
}
