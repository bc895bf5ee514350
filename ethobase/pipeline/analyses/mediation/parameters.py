"""What a study can set for an analysis of kind `mediation`."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field, model_validator

from ethobase.pipeline.analysis import (
    AnalysisName,
    ConditionName,
    OneOrMore,
    Parameters,
    RegionName,
)

Hz = Annotated[int, Field(ge=1, le=249)]


class MediationParameters(Parameters):
    treated: ConditionName = Field(
        description="The condition of the treatment, such as blue light."
    )
    control: ConditionName = Field(description="The condition of its control.")
    outcome: ConditionName = Field(description="The behavior.")
    electome: AnalysisName | None = Field(
        None, description="The electome whose score mediates. By default, the study's only one."
    )
    network: int = Field(1, ge=1, le=1000, description="Which of its networks.")
    region: RegionName | None = Field(
        None, description="The region whose power in `band_hz` mediates, instead of a score."
    )
    band_hz: tuple[Hz, Hz] = Field((4, 11), description="The band of `region` and of the rivals.")
    rivals: bool | list[RegionName] = Field(
        True, description="The regions whose band power is tried as a rival: all, none, or a list."
    )
    spectra: AnalysisName | None = Field(
        None,
        description="The spectra analysis that gives band power. By default the electome's own "
        "windows; with `region`, the study's only one, or else the default preset.",
    )
    link: Literal["probit", "logit", "identity"] = Field(
        "probit",
        description="The outcome is whether the behavior fills over half of a window; with "
        "identity, the share that it fills.",
    )
    covariates: Annotated[list[str], OneOrMore, Field(max_length=20)] = Field(
        [], description="Columns of sessions and subjects to adjust for."
    )
    include_training: bool = Field(
        False, description="Also use sessions whose labels trained the network, which is circular."
    )
    draws: int = Field(1000, ge=100, le=100_000, description="Draws for the pooled intervals.")
    seed: int = Field(0, ge=0, lt=2**31, description="Seeds those draws.")

    @model_validator(mode="after")
    def _consistent(self) -> MediationParameters:
        if len({self.treated, self.control, self.outcome}) < 3:
            raise ValueError("treated, control and outcome must be three conditions")
        if self.region and self.electome:
            raise ValueError("give `electome` or `region`, not both")
        if self.band_hz[0] > self.band_hz[1]:
            raise ValueError("band_hz runs backward")
        return self
