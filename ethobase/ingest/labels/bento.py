"""Bento's .annot files. Their rows are in frames or in seconds, whatever the header counts."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from ethobase.errors import InputError
from ethobase.ingest.labels.owners import Owners, file_stem
from ethobase.ingest.labels.scoring import Mark, Scoring, add_scorings
from ethobase.ingest.options import Options
from ethobase.ingest.records import Context, Reading
from ethobase.ingest.sheet import Problems, peek, read_text

_TITLE = "bento annotation file"


class _Line(NamedTuple):
    channel: str
    behavior: str
    start: float
    stop: float
    duration: float | None


@dataclass
class _File:
    facts: dict[str, str] = field(default_factory=dict)
    listed: list[str] = field(default_factory=list)
    channels: dict[str, set[str]] = field(default_factory=dict)  # and the behaviors under each
    lines: list[_Line] = field(default_factory=list)

    def number(self, name: str) -> float | None:
        return _number(self.facts.get(f"annotation {name}", ""))


def recognises(path: Path, options: Options) -> bool:
    rows = [row for grid in peek(path, options) for row in grid.rows[:10] if row]
    return any(row[0].casefold() == _TITLE for row in rows)


def read(path: Path, context: Context) -> Reading:
    options, reading = context.options, Reading()
    file = _parse(path, options)
    fps = file.number("framerate") or options.fps
    if not fps or fps < 0:
        raise InputError("states no frame rate", "Pass --fps with the video's frame rate.", path)
    in_frames = _is_in_frames(file, path, options)
    first, last = file.number("start frame"), file.number("stop frame")
    if first is None and (time := file.number("start time")) is not None:
        first, last = round(time * fps), (file.number("stop time") or 0) * fps
    span = (0.0, last / fps) if last and (first or 0) <= 1 else None
    if first and first > 1:
        reading.warnings.append(
            f"the annotation starts at frame {first:g}; its times were stored as they are written"
        )
    movies = file.facts.get("movie file(s)", "").split()
    session = Owners(path, context, reading).one(*map(file_stem, movies))

    # Channels may be scorers, animals or categories. As scorers they are at least never mixed.
    channels = file.channels or {"": set()}
    unseen = set(file.listed).difference(*channels.values())
    name = options.scorer or "Bento"
    scorings = {
        channel: Scoring(
            session,
            f"{name} {channel}" if len(channels) > 1 else name,
            "classifier" if "classifier" in channel.casefold() else "person",
            behaviors=behaviors | unseen,
            span=span,
        )
        for channel, behaviors in channels.items()
    }
    for channel, behavior, start, stop, duration in file.lines:
        if in_frames:  # counted from 1, and the stop is the bout's last frame
            start, stop = (start - 1) / fps, stop / fps
        elif duration is not None and abs((duration - stop + start) * fps - 1) < 0.25:
            stop += 1 / fps
        scorings[channel].marks.append(Mark(round(start, 9), round(stop, 9), behavior))
    return add_scorings(reading, scorings.values(), path, context)


def _number(text: str) -> float | None:
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def _parse(path: Path, options: Options) -> _File:
    file, problems = _File(), Problems(path)
    channel = behavior = None
    is_listing = False
    for number, text in enumerate(read_text(path, options.encoding).splitlines(), start=1):
        line = text.strip()
        if line.endswith("---"):
            channel, behavior = line.rstrip("- "), None
            file.channels.setdefault(channel, set())
        elif channel is None:
            name, colon, value = line.partition(":")
            if is_listing and line:
                file.listed.append(line)
            elif colon:
                file.facts[name.casefold()] = value.strip()
                is_listing = name.casefold() == "list of annotations"
        elif line.startswith(">") and (behavior := line[1:].strip()):
            file.channels[channel].add(behavior)
        elif line and not line.casefold().startswith("start"):
            cells = [_number(cell) for cell in re.split(r"[\s;]+", line)]
            start, stop, duration, *_ = [*cells, None, None]
            if not behavior or start is None or stop is None or None in cells or len(cells) > 3:
                problems.add(number, f"{line[:60]!r} is not a behavior's start, stop and duration")
            elif stop < start:
                problems.add(number, f"the bout stops at {stop:g}, before its start {start:g}")
            else:
                file.lines.append(_Line(channel, behavior, start, stop, duration))
    problems.check()
    return file


def _is_in_frames(file: _File, path: Path, options: Options) -> bool:
    if options.time_unit in ("s", "frames"):
        return options.time_unit == "frames"
    if any(line.start % 1 or line.stop % 1 or (line.duration or 0) % 1 for line in file.lines):
        return False
    if all(line.duration == line.stop - line.start + 1 for line in file.lines):
        return True
    fix = "Pass --time-unit frames or --time-unit s."
    raise InputError("its times are whole numbers, which could be frames or seconds", fix, path)
