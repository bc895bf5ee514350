"""Labels with one row a second or frame: plain sheets, classifiers such as SimBA, and Solomon.

A column of 0 and 1 is a behavior named by its header. In a column of words, each word is one.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ethobase.errors import InputError, suggest
from ethobase.ids import fold
from ethobase.ingest.labels import runs
from ethobase.ingest.labels.owners import OWNER_COLUMNS, Owners
from ethobase.ingest.labels.scoring import (
    ACTOR,
    BEHAVIOR,
    PARTNER,
    SCORER,
    Mark,
    Scoring,
    add_scorings,
    notes_of,
)
from ethobase.ingest.labels.times import require_fps, seconds
from ethobase.ingest.options import Options
from ethobase.ingest.records import Context, Reading
from ethobase.ingest.sheet import (
    Column,
    Grid,
    Header,
    Numbers,
    Row,
    Table,
    find_header,
    is_missing,
    open_table,
    peek,
    read_grids,
    slug,
)
from ethobase.methods.tracking import sample_spans

Style = Literal["sheet", "classifier", "Solomon"]

COLUMNS = (
    Column("time_s", "number", ("second", "seconds", "sec", "timestamp", "t"), unit="s"),
    Column("frame", "integer", ("frames", "frame_number", "frame_index", "frame_idx"), minimum=0),
    *(BEHAVIOR, ACTOR, PARTNER, SCORER, *OWNER_COLUMNS),
)
_PROBABILITY = re.compile(r"probability[_ ](.+)", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?[\d.,]+(?:[eE][-+]?\d+)?")
_FRACTION = re.compile(r"0?[.,]\d+|\d(?:[.,]\d+)?[eE]-\d+")
_INDEX_HEADERS = ("", "unnamed_0", "index")
_NOT_BEHAVIORS = {"background", "note", "notes", "comment", "comments", "remark", "remarks"}
_NOTHING = {"none", "nothing", "0"}


def style_of(path: Path, options: Options) -> Style | None:
    """Which kind of sheet of samples this is, if any."""
    for grid in map(_with_frames, peek(path, options)):
        header = find_header(grid, COLUMNS, options)
        if not header or not ("time_s" in header or "frame" in header):
            continue
        taken = {match.index for rivals in header.matches.values() for match in rivals}
        body = [row for row in grid.rows[header.row + 1 :] if any(row)]
        others = {
            name: {row[index] for row in body if index < len(row) and not is_missing(row[index])}
            for index, name in enumerate(header.cells)
            if name and index not in taken and slug(name) not in _NOT_BEHAVIORS
        }
        marked = [name for name, cells in others.items() if cells and all(map(runs.is_flag, cells))]
        likely = [name for name, cells in others.items() if _are_probabilities(cells)]
        if _classified(list(others)):
            return "classifier"
        if header.matches.keys() <= {"time_s", "behavior"} and _is_solomon(header, body):
            has_words = not any(_NUMBER.fullmatch(c) for cells in others.values() for c in cells)
            if others and has_words and not marked:
                return "Solomon"
        if "behavior" in header or options.behavior:
            return "sheet"
        # Other sheets have times and a column of yes and no too, but one row for each owner.
        owners = [
            header.matches[name][0].index for name in ("session", "subject") if name in header
        ]
        is_series = len(body) > 1 and all(
            body[0][at : at + 1] == body[1][at : at + 1] for at in owners
        )
        unfit = sum(map(bool, others.values())) - len(marked + likely)
        if is_series and (not unfit if likely else marked and 2 * unfit < len(others)):
            return "classifier" if likely or "time_s" not in header else "sheet"
    return None


def _is_solomon(header: Header, body: list[list[str]]) -> bool:
    """Its rows have a bare `Time`, and start at 0."""
    time = header.matches["time_s"][0]
    first = "".join(body[0][time.index : time.index + 1]) if len(body) > 2 else "?"
    return slug(time.text) == "time" and not first.casefold().strip("0.,e+")


def _are_probabilities(cells: set[str]) -> bool:
    others = [cell for cell in cells if not runs.is_flag(cell)]
    return bool(others) and all(map(_FRACTION.fullmatch, others))


def _classified(headers: Sequence[str]) -> list[str]:
    """The columns in which SimBA gives its decisions, beside `Probability_<name>`."""
    rated = {slug(match[1]) for header in headers if (match := _PROBABILITY.fullmatch(header))}
    return [header for header in headers if slug(header) in rated]


def _with_frames(grid: Grid) -> Grid:
    """The grid with a header for the row numbers that pandas writes without one."""
    filled = [number for number, row in enumerate(grid.rows[:20]) if any(row)]
    for at, first, second in zip(filled, filled[1:], filled[2:], strict=False):
        header = grid.rows[at]
        counts = [grid.rows[first][0], grid.rows[second][0]] == ["0", "1"]
        if counts and slug(header[0]) in _INDEX_HEADERS:
            if any(slug(cell).startswith("frame") for cell in header):
                break
            rows = [*grid.rows[:at], ["frame", *header[1:]], *grid.rows[at + 1 :]]
            return Grid(rows, grid.tab, grid.separator)
    return grid


def read(path: Path, context: Context, style: Style) -> Reading:
    options = context.options
    grids = [_with_frames(grid) for grid in read_grids(path, options)]
    with open_table(path, COLUMNS, options, grids) as table:
        if "time_s" not in table and "frame" not in table:
            fix = "Name its header with --column time_s=HEADER or --column frame=HEADER."
            raise InputError("has no column of times or frames", fix, path)
        sheet = _Sheet(path, options, table, *_behavior_columns(table, path, options, style))
        used = {*sheet.marked, *sheet.rated, *sheet.worded}
        reading = notes_of(table, [name for name in table.extra if name not in used])
        table.problems.check()
        scorer = options.scorer or ("SimBA" if _classified(table.extra) else style)
        origin = "classifier" if style == "classifier" else "person"
        scorings = []
        for session, rows in Owners(path, context, reading).of_rows(table.rows).items():
            by_scorer = defaultdict(list)
            for row in rows:
                by_scorer[row["scorer"] or scorer].append(row)
            for name, own in by_scorer.items():
                scorings.append(sheet.fill(Scoring(session, name, origin), own, reading))
    looked_for: dict[str, set[str]] = defaultdict(set)
    for scoring in scorings:
        looked_for[scoring.scorer] |= scoring.behaviors
        scoring.behaviors = looked_for[scoring.scorer]
    return add_scorings(reading, scorings, path, context)


def _behavior_columns(
    table: Table, path: Path, options: Options, style: Style
) -> tuple[list[str], list[str], list[str]]:
    """The headers of columns of 0 and 1, of probabilities, and of words."""
    by_folded = {fold(name): name for name in table.extra}
    for name in options.behavior:
        if fold(name) not in by_folded:
            raise InputError(f"has no column {name!r}", suggest(name, table.extra), path)
    chosen = [by_folded[fold(name)] for name in options.behavior]
    if not chosen and (chosen := _classified(table.extra)) and options.threshold:
        chosen = [name for name in table.extra if _PROBABILITY.fullmatch(name)]
    if not chosen and "behavior" in table and style != "Solomon":
        return [], [], []
    marked, rated, worded = [], [], []
    for name in chosen or [name for name in table.extra if slug(name) not in _NOT_BEHAVIORS]:
        counts = Counter(runs.column_cells(table.rows, name))
        odd = {cell for cell in counts if not runs.is_flag(cell)}
        if style == "Solomon":
            worded.append(name)
        elif _are_probabilities(set(counts)):
            rated.append(name)
        elif not odd and (chosen or any(counts) or style == "sheet"):
            marked.append(name)
        elif odd and _mostly_flags(counts, odd):
            marked.append(name)  # the odd cells are typos, to be refused with their rows
        elif chosen and odd:
            (marked if any(map(_NUMBER.fullmatch, odd)) else worded).append(name)
    if rated and options.threshold is None:
        fix = "Pass --threshold, such as 0.5, or choose other columns with --behavior."
        raise InputError(f"the column {rated[0]!r} holds probabilities", fix, path)
    if not (marked or rated or worded or "behavior" in table):
        fix = "Name it with --column behavior=HEADER, or give each behavior a column of 0 and 1."
        raise InputError("has no column of behaviors", fix, path)
    return marked, rated, worded


def _mostly_flags(counts: Counter[str], odd: set[str]) -> bool:
    filled = sum(count for cell, count in counts.items() if cell)
    return len(odd) <= 3 and 4 * sum(counts[cell] for cell in odd) <= filled


@dataclass(frozen=True)
class _Sheet:
    path: Path
    options: Options
    table: Table
    marked: list[str]
    rated: list[str]
    worded: list[str]

    def fill(self, scoring: Scoring, rows: list[Row], reading: Reading) -> Scoring:
        times = np.array([self._time(row) for row in rows])
        if self.table.problems and np.isnan(times).any():
            return scoring
        if self.marked or self.rated or self.worded:
            for actor in {row["actor"] for row in rows}:
                own = [index for index, row in enumerate(rows) if row["actor"] == actor]
                runs.refuse_repeats(self.table, [rows[i] for i in own], times[own], self._timer)
        distinct, place = np.unique(times, return_inverse=True)
        if (step := self._step(distinct, rows[0])) is None:
            spans = np.column_stack([times, times])
            reading.warnings.append(
                f"{scoring.session}: the rows are not one a second or frame and have no stop, so "
                "each was read as a point event; --column stop_s=HEADER names a column of stops"
            )
        else:
            spans = sample_spans(distinct, step)[place]
            if distinct[-1] - distinct[0] < 1.01 * step * len(distinct) and self._lists_all(rows):
                scoring.span = (float(distinct[0]), round(float(spans.max()), 9))
        for key, chosen in self._samples(rows, scoring).items():
            found = runs.runs(spans[chosen]) if step else spans[chosen].tolist()
            scoring.marks += [Mark(start, stop, *key) for start, stop in found]
        return scoring

    @property
    def _timer(self) -> str:
        return "time_s" if "time_s" in self.table else "frame"

    def _time(self, row: Row) -> float:
        if row[self._timer] is None:
            self.table.refuse(row, self._timer, "is empty", "Fill it in.")
            return np.nan
        if self._timer == "frame":
            return row["frame"] / require_fps(self.path, self.options)
        return seconds(row, "time_s", self.path, self.options) or 0.0

    def _lists_all(self, rows: list[Row]) -> bool:
        """Whether quiet samples have rows too, so that the rows show what was looked at."""
        return bool(self.marked or self.rated or self.worded) or not all(
            row["behavior"] and fold(row["behavior"]) not in _NOTHING for row in rows
        )

    def _step(self, times: NDArray[np.float64], first: Row) -> float | None:
        """How long a row lasts. None if the rows are not samples but events."""
        steps = np.diff(times)
        usual = float(np.quantile(steps, 0.25)) if len(steps) else 0.0
        near = steps[np.abs(steps - usual) <= 0.25 * usual]
        is_even = len(steps) > 0 and 2 * len(near) >= len(steps) and steps.min() > usual / 4
        is_wide = bool(self.marked or self.rated or self.worded)
        if is_even and (is_wide or (usual < 1.01 and len(near) > 1) or len(steps) == len(near) > 9):
            return float(near.mean())
        if self._timer == "frame":
            return 1 / require_fps(self.path, self.options)
        if slug(first.part.found["time_s"].text).startswith("sec") and not np.any(times % 1):
            return 1.0
        return usual if is_wide and usual else None

    def _samples(self, rows: list[Row], scoring: Scoring) -> dict[tuple[str, ...], list[int]]:
        """The rows in which each behavior is on, by actor, partner and modifier."""
        found: dict[tuple[str, ...], list[int]] = defaultdict(list)

        def add(index: int, behavior: str, modifier: str = "") -> None:
            row = rows[index]
            found[behavior, row["actor"] or "", row["partner"] or "", modifier].append(index)

        for name in self.marked + self.rated:
            behavior = match[1] if (match := _PROBABILITY.fullmatch(name)) else name
            scoring.behaviors.add(behavior)
            for index in np.flatnonzero(self._is_on(rows, name)).tolist():
                add(index, behavior)
        columns = {name: runs.column_cells(rows, name) for name in self.worded}
        if "behavior" in self.table and not self.options.behavior:
            columns[""] = [row["behavior"] or "" for row in rows]
        uses = Counter(word for cells in columns.values() for word in set(map(fold, set(cells))))
        for name, cells in columns.items():
            # One spelling before rows are joined, or a slip of case would cut a bout in three.
            usual: dict[str, str] = {}
            behaviors = {}
            for word, _ in Counter(cells).most_common():
                if not is_missing(word) and fold(word) not in _NOTHING:
                    spelt = f"{name}: {word}" if name and uses[fold(word)] > 1 else str(word)
                    scoring.behaviors.add(spelt)
                    behaviors[word] = usual.setdefault(fold(word), spelt)
            for index, cell in enumerate(cells):
                if cell in behaviors:
                    add(index, behaviors[cell], name)
        return found

    def _is_on(self, rows: list[Row], name: str) -> NDArray[np.bool_]:
        cells = runs.column_cells(rows, name)
        if name in self.rated:
            numbers = Numbers([], self.options.model_copy(update={"decimal": None}))
            values = [np.nan if is_missing(cell) else numbers.read(cell) for cell in cells]
            return np.array(values) >= (self.options.threshold or 0)
        if odd := {cell for cell in set(cells) if not runs.is_flag(cell)}:
            for row, cell in zip(rows, cells, strict=True):
                if cell in odd:
                    fix = "Correct it, or choose the columns to read with --behavior."
                    self.table.refuse(row, name, f"{cell[:60]!r} is neither 0 nor 1", fix)
        return runs.flags(cells)
