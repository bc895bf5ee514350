"""A video's clock: an offset, the timestamps of its frames, or two trains of sync pulses."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from ethobase.errors import InputError, NotAnalysable
from ethobase.ingest.labels import runs
from ethobase.ingest.labels.owners import OWNER_COLUMNS, Owners
from ethobase.ingest.labels.scoring import BEHAVIOR, notes_of
from ethobase.ingest.labels.times import require_fps
from ethobase.ingest.options import Options
from ethobase.ingest.records import Context, Reading, Record
from ethobase.ingest.sheet import Column, Row, Table, find_header, open_table, peek
from ethobase.methods.clock import MAX_DRIFT, AmbiguousPulses, ClockFit, fit_pairs, fit_pulses
from ethobase.schemas.behavior import Clock, FrameTimes

TEMPLATE = """\
session,offset_s,video_s,recording_s
m1_day1,12.5,,
m1_day2,,3.10,15.602
m1_day2,,9.87,22.371
m1_day2,,12.03,24.533
m1_day2,,21.40,33.904
"""
_RECORDING = ("recording_time", "ephys", "ephys_time", "recording_pulse", "timestamp", "timestamps")
COLUMNS = (
    Column("offset_s", "number", ("video_offset", "video_start", "clock_offset"), unit="s"),
    Column("drift_ppm", "number", ("drift",)),
    Column("video_s", "number", ("video_time", "video_pulse", "camera", "camera_time"), unit="s"),
    Column("recording_s", "number", (*_RECORDING, "session_time", "frame_time"), unit="s"),
    Column("frame", "integer", ("frame_number", "frame_index", "frame_idx"), minimum=0),
    Column("fps", "number", ("frame_rate",), minimum=1e-3),
    *OWNER_COLUMNS,
)
_FAR_RESIDUAL_S = 0.05
Rows = dict[Any, list[dict[str, Any]]]


def recognises(path: Path, options: Options) -> bool:
    for grid in peek(path, options):
        header = find_header(grid, (*COLUMNS, BEHAVIOR), options)
        if not header or "behavior" in header:
            continue
        if "video_s" in header and "recording_s" in header:
            return True
        # `offset` is also the end of a bout, and `timestamp` a column of many sheets.
        known = {match.index for rivals in header.matches.values() for match in rivals}
        others = [cell for at, cell in enumerate(header.cells) if cell and at not in known]
        is_alone = all(name.casefold().startswith(("note", "comment")) for name in others)
        if is_alone and ("offset_s" in header or "recording_s" in header):
            return True
    return False


def read(path: Path, context: Context) -> Reading:
    with open_table(path, COLUMNS, context.options) as table:
        table.problems.check()
        reading = notes_of(table, table.extra)
        if not table.rows:
            raise InputError("holds no times", "Start from `ethobase template clock`.", path)
        for session, rows in Owners(path, context, reading).of_rows(table.rows).items():
            warnings: list[str] = []
            try:
                clock = _clock(rows, table, path, warnings)
            except NotAnalysable as error:
                table.refuse(rows[0], "", f"{session}: {error}", _fix(error))
                continue
            reading.records.append(Record(clock, session=session, name="video"))
            reading.warnings += [f"{session}: {warning}" for warning in warnings]
    return reading


def _fix(error: NotAnalysable) -> str:
    if isinstance(error, AmbiguousPulses):
        return "Add a column offset_s with the rough recording time at which the video starts."
    return "Check the units, the frame rate, and that both columns are of this session."


def _clock(rows: list[Row], table: Table, path: Path, warnings: list[str]) -> Rows:
    video, recording = (
        [row[name] for row in rows if row[name] is not None] for name in ("video_s", "recording_s")
    )
    offset = _single(rows, "offset_s", table)
    if video and recording:
        return _from_pulses(video, recording, offset, warnings)
    if recording and offset is None:
        fps = _single(rows, "fps", table) or require_fps(path, table.options)
        return _from_timestamps(rows, fps, table, warnings)
    if offset is None or video or recording:
        raise NotAnalysable("needs an offset_s, or recording_s with either frame or video_s")
    drift = _single(rows, "drift_ppm", table) or 0.0
    if abs(drift) > MAX_DRIFT * 1e6:
        table.refuse(rows[0], "drift_ppm", f"is beyond {MAX_DRIFT * 1e6:g} parts per million")
    return {Clock: [{"method": "offset", "offset_s": offset, "drift_ppm": drift}]}


def _single(rows: list[Row], name: str, table: Table) -> float | None:
    stated = [row for row in rows if row[name] is not None]
    if other := next((row for row in stated if row[name] != stated[0][name]), None):
        table.refuse(other, name, f"differs from row {stated[0].number} of the same session")
    return stated[0][name] if stated else None


def _fitted(method: str, fit: ClockFit) -> dict[str, Any]:
    """Rounded far below a sample, so that the same file gives the same entry on any machine."""
    has_residual = fit.n_pairs > 2
    return {
        "method": method,
        "offset_s": round(fit.offset_s, 7) + 0.0,
        "drift_ppm": round(fit.drift_ppm, 5) + 0.0,
        "residual_s": round(fit.residual_s, 7) if has_residual else None,
        "max_residual_s": round(fit.max_residual_s, 7) if has_residual else None,
        "n_pairs": fit.n_pairs,
    }


def _from_pulses(
    video: list[float], recording: list[float], offset: float | None, warnings: list[str]
) -> Rows:
    fit = fit_pulses(video, recording, offset)
    if fit.rests_on_ends:
        warnings.append(
            "the pulses repeat evenly, so the match holds only if both trains start with the same "
            f"pulse; it gives an offset of {fit.offset_s:.3f} s, which offset_s can overrule"
        )
    if fit.residual_s > _FAR_RESIDUAL_S:
        warnings.append(
            f"the pulses lie {fit.residual_s * 1000:.0f} ms from a straight line; if the camera "
            "dropped frames, give frame timestamps instead"
        )
    unmatched = {
        "n_unmatched_video": len(set(video)) - fit.n_pairs,
        "n_unmatched_recording": len(set(recording)) - fit.n_pairs,
    }
    if min(unmatched.values()) > 0.25 * fit.n_pairs:
        warnings.append(
            f"only {fit.n_pairs} pulses match, of {len(video)} in the video and {len(recording)} "
            "in the recording; a pause or dropped frames would put some labels at the wrong time"
        )
    return {Clock: [_fitted("pulses", fit) | unmatched]}


def _from_timestamps(rows: list[Row], fps: float, table: Table, warnings: list[str]) -> Rows:
    for row in rows:
        for name in ("frame", "recording_s"):
            if row[name] is None and name in table:
                table.refuse(row, name, "is empty", "Fill it in, or remove the row.")
    table.problems.check()
    frames = np.array([row["frame"] for row in rows] if "frame" in table else range(len(rows)))
    times = np.column_stack([frames / fps, [row["recording_s"] for row in rows]])
    runs.refuse_repeats(table, rows, times[:, 0], "frame")
    runs.refuse_repeats(table, rows, times[:, 1], "recording_s")
    if len(rows) < 2:
        raise NotAnalysable("one timestamp is too few; give it as offset_s")
    fit = fit_pairs(*times.T)
    rate = fps / (1 + fit.drift_ppm / 1e6) if not table.problems else fps
    if not 0.1 < rate / fps < 10 or times[0, 1] > 1e8:
        raise NotAnalysable(
            f"the timestamps start at {times[0, 1]:g} and give {rate:.4g} frames a second, so they "
            "are not seconds on the recording's clock"
        )
    if abs(rate / fps - 1) > 0.01:
        warnings.append(
            f"the timestamps give {rate:.4g} frames a second, not {fps:g}; that is right only if "
            f"the labels were made on a video that plays at {fps:g}"
        )
    if frames[0] == 1:
        warnings.append("frames count from 0, so frame 1 was read as the video's second")
    return {Clock: [_fitted("timestamps", fit)], FrameTimes: [{"frame_times": times}]}
