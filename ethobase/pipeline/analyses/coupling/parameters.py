"""The keys of a `coupling` analysis."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import Field, StrictInt, model_validator

from ethobase.methods import sliding
from ethobase.pipeline.analyses.trial_design import (
    Band,
    Event,
    Onset,
    Span,
    TrialParameters,
    TwoConditions,
)
from ethobase.pipeline.analysis import ConditionName, OneOrMore, Parameters, RegionName
from ethobase.pipeline.studies import Name

MAX_GRID = 4000  # windows × frequencies, which are rows of a view
MAX_DECODED_GRID = 20_000
Relation = Literal["spike_field", "field_field", "direction"]
Pairing = Literal["all", "matched"]


class Contrast(Parameters):
    compare: TwoConditions = Field(description="The first condition minus the second.")
    against: TwoConditions | None = Field(None, description="A difference to subtract from that.")

    @model_validator(mode="after")
    def _does_not_cancel(self) -> Self:
        if self.compare == self.against:
            raise ValueError("a difference against itself is always zero")
        return self


class RateEpoch(Parameters):
    align: Event | None = Field(None, description="By default, the analysis's own event.")
    span_s: Span = Field((0, 0.15), description="When spikes are counted.")


class CouplingParameters(TrialParameters):
    align: Event = Field(
        "start_s", description='A time column of the trials, or `{ label = "NAME" }`.'
    )
    relations: Annotated[list[Relation], OneOrMore] = Field(
        ["spike_field", "field_field", "direction"], description="What to compute."
    )
    regions: Annotated[list[RegionName], OneOrMore] = Field([], description="By default, all.")
    series: Annotated[list[str], OneOrMore] | None = Field(
        None, description="By default, all LFP, and wideband where there is none."
    )

    span_s: Span = Field((-0.5, 0.5), description="The epoch around the event.")
    max_rate_hz: float = Field(1000, ge=50, le=1000, description="Faster LFP is resampled.")
    filter_hz: Band | Literal["none"] = Field((2.5, 250), description="The zero-phase band-pass.")
    mains_hz: Literal[50, 60, "none"] | None = Field(
        None, description="The line to notch. By default, the lab's."
    )
    reference: Literal["none", "common", "bipolar"] | StrictInt = Field(
        "none", description="Within each region, or else the id of one channel."
    )
    artifact_high_sd: float = Field(8, gt=0, description="An artifact's envelope passes this.")
    artifact_low_sd: float = Field(3, gt=0, description="And lasts while it is above this.")

    window_s: float = Field(0.15, ge=0.02, le=10, description="The length of a sliding window.")
    step_s: float = Field(0.05, ge=0.001, description="From one window to the next.")
    min_hz: float = Field(10, ge=0.1, le=500, description="The lowest frequency.")
    max_hz: float = Field(80, ge=0.1, le=500, description="The highest, if below Nyquist.")
    step_hz: float | None = Field(
        None, ge=0.05, description="By default, a round step no wider than 1 / `window_s`."
    )
    nw: float = Field(2, ge=1, le=20, description="The time-bandwidth product.")
    tapers: int = Field(3, ge=2, le=40, description="Slepian tapers; at most 2 × `nw`.")
    order: Annotated[StrictInt, Field(ge=1, le=100)] | Literal["bic"] = Field(
        12, description="Of the autoregression behind `direction`."
    )

    within_region: bool = Field(True, description="Also relate a region to itself.")
    unit_pairs: Pairing = Field("all", description="Each unit with every site, or with one.")
    site_pairs: Pairing = Field("matched", description="Each site with every other, or with one.")
    equal_trials: bool = Field(
        False, description="Cut each condition but `all` at random to the size of the smallest."
    )
    keep_single_trials: bool = Field(True, description="Store each pair's value in each trial.")

    contrasts: dict[Name, Contrast] = Field({}, max_length=10, description="Each by its name.")
    bands: dict[Name, Band] = Field(
        {"beta": (15, 25), "gamma": (45, 70)}, max_length=10, description="In Hz, ends included."
    )
    test_s: Span = Field((0, 0.15), description="A band's value averages the windows centred here.")
    resamples: int = Field(1000, ge=0, le=5000, description="Of trials, for each contrast.")
    resample_fraction: float = Field(0.75, gt=0, lt=1, description="Of each condition's trials.")
    alpha: float = Field(0.05, gt=0, lt=1, description="For selective cells and for emergence.")

    outcomes: list[ConditionName] = Field([], description="What selective cells tell apart.")
    selective_in: dict[Name, RateEpoch] = Field(
        {"event": RateEpoch()}, min_length=1, description="Epochs in which a cell may be selective."
    )

    decode: dict[Name, TwoConditions] = Field(
        {}, max_length=10, description="Conditions to tell apart from single-trial coherence."
    )
    decode_from: Literal["spike_field", "field_field"] = Field(
        "spike_field", description="The coherence that is decoded."
    )
    decode_pair_mean: bool = Field(
        False, description="Decode each trial's mean over pairs, not each pair in each trial."
    )
    decode_step_s: float = Field(0.005, ge=0.001, description="From one window to the next.")
    decode_repeats: int = Field(100, ge=10, le=2000, description="Splits, and as many shuffles.")
    decode_train: float = Field(
        0.75, ge=0.1, le=0.9, description="The share of trials to train on."
    )
    decode_fdr: float = Field(0.01, gt=0, lt=1, description="Over the frequencies of a window.")
    seed: int = Field(0, ge=0, description="For matching, equal trials, resamples and splits.")

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.tapers > 2 * self.nw:
            raise ValueError(f"nw = {self.nw:g} allows {int(2 * self.nw)} tapers at most")
        if self.artifact_low_sd > self.artifact_high_sd:
            raise ValueError("artifact_low_sd cannot be above artifact_high_sd")
        if len(set(self.outcomes)) == 1 or (
            "selective_in" in self.model_fields_set and not self.outcomes
        ):
            raise ValueError("selective cells need two or more `outcomes`")
        times = sliding.window_centres(self.span_s, self.window_s, self.step_s)
        hz = sliding.frequency_grid((self.min_hz, self.max_hz), self.window_s, self.step_hz)
        grids = {"step_s": (len(times), MAX_GRID)}
        if self.decode:
            decoded = sliding.window_centres(self.span_s, self.window_s, self.decode_step_s)
            grids["decode_step_s"] = (len(decoded), MAX_DECODED_GRID)
        for key, (count, most) in grids.items():
            if count * len(hz) > most:
                raise ValueError(
                    f"{count} windows of {len(hz)} frequencies are more than {most:,} values. "
                    f"Raise {key} or step_hz."
                )
        if self.contrasts and not sliding.within(times, self.test_s).any():
            raise ValueError(
                f"no window is centred in test_s; centres run from {times[0]:g} to {times[-1]:g} s"
            )
        for name, band in self.bands.items() if self.contrasts else ():
            if not sliding.within(hz, band).any():
                raise ValueError(f"the band {name!r} holds none of the frequencies. Set `bands`.")
        return self

    @property
    def rate_events(self) -> dict[str, str | Onset | None]:
        """The event of each epoch in `selective_in`."""
        epochs = self.selective_in if self.outcomes else {}
        return {f"selective_in.{name}": each.align or self.align for name, each in epochs.items()}
