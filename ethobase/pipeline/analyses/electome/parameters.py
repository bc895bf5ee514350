"""What a study can set for an analysis of kind `electome`."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from ethobase.pipeline.analysis import (
    AnalysisName,
    ConditionName,
    OneOrMore,
    Parameters,
    RegionName,
)

Count = Annotated[int, Field(ge=1, le=100)]
Conditions = Annotated[list[ConditionName], OneOrMore]
Kind = Literal["power", "coherence", "granger"]
OF_ESTIMATOR = (
    *("supervision", "penalty", "sign", "start", "max_steps", "learning_rate"),
    *("batch_size", "early_stopping", "seed"),
)
_OF_TRAINING = {*OF_ESTIMATOR, "train_on", "test_fraction", "test_subjects", "regions", "features"}
_OF_TRAINING |= {"n_networks", "candidates", "single_regions"}


class ElectomeParameters(Parameters):
    positive: ConditionName | None = Field(
        None, description="The condition that network 1 is to predict, such as attack."
    )
    negative: ConditionName | None = Field(
        None, description="The condition to tell it from. A window in both is left out."
    )
    model: str | None = Field(
        None,
        description="Train nothing, and use this ingested model, or that of another analysis "
        "(`STUDY.NAME`).",
    )
    scores: str | None = Field(None, description="Train nothing, and use these ingested scores.")
    power_unit: Annotated[float, Field(gt=0)] | Literal["session"] | None = Field(
        None,
        description="For an ingested model that does not say: what power × frequency is divided "
        'by, in µV², or "session" to put each session\'s median at 0.1.',
    )
    spectra: AnalysisName | None = Field(
        None,
        description="A spectra analysis whose windows to use. By default its `electome` preset, "
        "with hemispheres together and the lab's mains frequency if that is set.",
    )
    regions: Annotated[list[RegionName], OneOrMore, Field(min_length=1)] | None = Field(
        None, description="By default, those that more than half of the cohort's animals have."
    )
    features: Annotated[list[Kind], OneOrMore, Field(min_length=1)] = Field(
        ["power", "coherence", "granger"], description="The kinds of feature."
    )
    train_on: dict[str, Any] = Field(
        {}, description="Columns of sessions and subjects that pick the cohort. All are scored."
    )
    test_fraction: float = Field(
        0.3, gt=0, lt=1, description="The share of the cohort's animals kept for testing."
    )
    test_subjects: Annotated[list[str], OneOrMore, Field(min_length=1)] | None = Field(
        None, description="The test animals by name, instead."
    )
    n_networks: Count | Literal["bic"] = Field(
        8, description='The number of networks, or "bic" for the candidate with the lowest BIC.'
    )
    candidates: Annotated[list[Count], Field(min_length=1, max_length=100)] | None = Field(
        None, description='Numbers of networks to compare. With "bic", by default 1 to 20.'
    )
    single_regions: bool = Field(
        True, description="Whether to also fit a model to each region's power alone."
    )
    supervision: float = Field(1.0, ge=0, le=1e6, description="The weight of cross-entropy.")
    penalty: float = Field(1e-4, ge=0, le=1e3, description="The weight of the elastic net.")
    sign: Literal["free", "positive", "negative"] = Field(
        "free", description="Whether network 1 must rise or fall in the positive condition."
    )
    start: Literal["informed", "random"] = Field("informed", description="The starting weights.")
    max_steps: int = Field(3000, ge=0, le=1_000_000, description="The most steps of NAdam.")
    learning_rate: float = Field(1e-3, gt=0, le=1, description="NAdam's learning rate.")
    batch_size: int = Field(100, ge=1, le=10_000, description="Windows in each step.")
    early_stopping: bool = Field(
        True, description="Whether to stop on a fifth of the training animals, held out."
    )
    conditions: Conditions | None = Field(
        None, description="Those to average scores in. By default, the study's."
    )
    onsets: Conditions | None = Field(
        None, description="Those whose bout onsets get a time course. By default, `positive`."
    )
    onset_s: int = Field(3, ge=1, le=60, description="Seconds on either side of an onset.")
    unit_conditions: Conditions | None = Field(
        None,
        description="Those in which units are correlated with network 1, each shifted apart. "
        "By default `positive` and `negative`, or else all windows. An empty list skips units.",
    )
    unit_null: Literal["shift", "shuffle"] = Field(
        "shift", description="Circular shifts, or the published shuffle, which ignores drift."
    )
    shuffles: int = Field(1000, ge=39, le=100_000, description="Draws from that null.")
    seed: int = Field(0, ge=0, lt=2**31, description="Seeds the split, the fit and the nulls.")

    @model_validator(mode="after")
    def _consistent(self) -> ElectomeParameters:
        if self.model and self.scores:
            raise ValueError("give `model` or `scores`, not both")
        is_trained = not (self.model or self.scores)
        if (is_trained or self.positive or self.negative) and not (self.positive and self.negative):
            raise ValueError("name the two conditions to tell apart, `positive` and `negative`")
        if self.positive and self.positive == self.negative:
            raise ValueError("positive and negative must differ")
        unused = {"power_unit"} if is_trained else _OF_TRAINING - {"sign", "seed"}
        unused |= {"power_unit", "spectra"} if self.scores else set()
        if stated := sorted(unused & self.model_fields_set):
            source = "training" if is_trained else "`model`" if self.model else "`scores`"
            raise ValueError(f"{', '.join(stated)} cannot be used with {source}")
        return self


PRESETS: dict[str, dict[str, Any]] = {
    "paper": {
        "start": "random",
        "max_steps": 30_000,
        "early_stopping": False,
        "unit_null": "shuffle",
    }
}
