"""What a user can say about a file that the file does not say itself."""

from __future__ import annotations

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class Options(BaseModel):
    """The keywords of `Lab.ingest`. Each is also a flag of `ethobase ingest`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    subject: str | None = Field(None, description="The animal, where the file names none.")
    session: str | None = Field(None, description="The session that the file belongs to.")
    kind: str | None = Field(None, description="The kind of file, where its content is unclear.")
    skip: tuple[Literal["lfp", "units", "labels"], ...] = Field(
        (), description="Leave out a part of NWB files: lfp, units or labels."
    )
    column: dict[str, str] = Field({}, description="OURS=THEIRS maps an unusual header.")
    scorer: str | None = Field(None, description="Who or what made the labels.")
    fps: float | None = Field(None, gt=0, description="Frames a second, for files in frames.")
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        None, description="How to read a date such as 01/02/2024: dmy, mdy or ymd."
    )
    encoding: str | None = Field(None, description="The text encoding, such as cp1252.")
    decimal: Literal["point", "comma"] | None = Field(
        None, description="The decimal sign, for a number such as 1,234: point or comma."
    )
    time_cells: Literal["mm:ss", "h:mm"] | None = Field(
        None, description="What a time such as 1:30 typed into Excel means: mm:ss or h:mm."
    )
    sheet: str | None = Field(None, description="Read only this sheet of a workbook.")
    marker: str | None = Field(None, description="What was counted, such as c-Fos.")
    map_prefix: str | None = Field(
        None, description="The set of columns to read from a channel map that has several."
    )
    time_unit: Literal["s", "ms", "min", "frames"] | None = Field(
        None, description="The unit of label times whose header gives none: s, ms, min or frames."
    )
    clock: Literal["video", "session"] = Field(
        "video", description="Say session for labels or pose that no video clock should move."
    )
    observation: str | None = Field(None, description="Read only this observation of a BORIS file.")
    behavior: tuple[str, ...] = Field(
        (), description="Read only this column of labels with one row a frame. May be repeated."
    )
    threshold: float | None = Field(
        None, gt=0, le=1, description="The probability from which a classifier's frame counts."
    )
    model: str | None = Field(
        None, max_length=128, description="A name for an electome model, or for a sheet of scores."
    )
    features: str | None = Field(
        None, description="A file that names the features of lpne's weights, one a line."
    )
