"""Which kind a sheet is, and reading every record sheet of a file."""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from ethobase.errors import InputError
from ethobase.ingest.options import Options
from ethobase.ingest.record_sheets import (
    animals,
    cell_counts,
    histology,
    implants,
    interventions,
    sessions,
)
from ethobase.ingest.record_sheets.fields import SESSION
from ethobase.ingest.record_sheets.kind import Builder, Glance, Kind
from ethobase.ingest.records import Context, Reader, Reading
from ethobase.ingest.sheet import Grid, Header, Problems, Table, find_header, peek, read_grids, slug
from ethobase.ingest.sheet.grid import HEAD_ROWS

MAX_WARNINGS = 50

# A sheet is of the first kind that fits, so the kinds with telling columns come first.
KINDS = (
    implants.ALIASES,
    cell_counts.QUPATH,
    cell_counts.PLAIN_COUNTS,
    histology.SITES,
    implants.LONG_MAP,
    interventions.LIGHT,
    implants.WIDE_MAP,
    sessions.DATED_SESSIONS,
    sessions.PARTICIPANTS,
    interventions.DRUGS,
    sessions.BLOCKS,
    sessions.SESSIONS,
    animals.SEXED_SUBJECTS,
    interventions.INJECTIONS,
    implants.IMPLANTS,
    histology.SECTIONS,
    animals.CAGES,
    animals.SUBJECTS,
)
# Headers of labels, clocks, zones and exported results, which also name animals and sessions.
_FOREIGN = {
    *("frame", "frames", "frame_number", "time_s", "time_ms", "second", "seconds", "bodyparts"),
    *("video_s", "video_time", "recording_s", "analysis", "n_subjects"),
}
_LABELS = {"behavior", "behaviour", "label", "event", "zone"}
_WHEN_OR_WHERE = {"start", "onset", "stop", "end", "time", "begin", "from", "duration", "t", "x"}


def kind_of(grid: Grid, options: Options, among: Sequence[Kind] = KINDS) -> Kind | None:
    for kind in among:
        header = find_header(grid, kind.columns, options)
        if header is None or _is_foreign(header.cells, options):
            continue
        if not _heads_a_table(header, grid):
            continue
        if kind.name == "subjects" and find_header(grid, (SESSION,), options):
            continue
        sheet = Glance(header, [row for row in grid.rows[header.row + 1 : HEAD_ROWS] if any(row)])
        if kind.fits(sheet):
            return None if kind.is_doubtful(sheet) else kind
    return None


def _heads_a_table(header: Header, grid: Grid) -> bool:
    """Exports start with lines such as `Subject name, Subject 1`, above a far wider table."""
    widths = [sum(map(bool, row)) for row in grid.rows[:HEAD_ROWS]]
    width = widths[header.row]
    return max(widths) <= 2 * width + 1 and sum(w >= width for w in widths[: header.row]) <= 3


def _is_foreign(cells: list[str], options: Options) -> bool:
    headers = {slug(cell) for cell in cells if len(cell) < 100} | set(options.column)
    first_words = {header.partition("_")[0] for header in headers}
    is_clock = "offset" in first_words and not first_words & {"onset", "start"}
    return bool(
        is_clock or headers & _FOREIGN or (headers & _LABELS and first_words & _WHEN_OR_WHERE)
    )


@functools.lru_cache(maxsize=1)
def _leading_kind(grids: tuple[Grid, ...], options: str) -> str | None:
    """The one reader that takes a file, and reads all its sheets."""
    parsed = Options.model_validate_json(options)
    kinds = [kind for grid in grids if (kind := kind_of(grid, parsed))]
    # Sessions go in before the files that need them, and all else after what it needs.
    leading = max(kinds, key=lambda kind: (kind.name == "sessions", kind.order), default=None)
    return leading.name if leading else None


def _recognises(name: str, path: Path, options: Options) -> bool:
    return _leading_kind(tuple(peek(path, options)), options.model_dump_json()) == name


def _forced(name: str, grids: list[Grid], options: Options) -> dict[Grid, Kind]:
    """The sheets that `--kind` asks for, and the layout of each."""
    layouts = [kind for kind in KINDS if kind.name == name]
    found = {grid: kind_of(grid, options) for grid in grids}
    chosen = {grid: kind for grid, kind in found.items() if kind in layouts}
    if not chosen:
        for grid in [grid for grid, kind in found.items() if kind is None] or grids:
            usable = [kind for kind in layouts if find_header(grid, kind.columns, options)]
            plain = [kind for kind in usable or layouts if kind.template]
            chosen[grid] = kind_of(grid, options, layouts) or (plain or usable)[0]
    return {grid: kind for grid, kind in chosen.items() if kind}


def _read(name: str, path: Path, context: Context) -> Reading:
    options, builder, problems = context.options, Builder(context), Problems(path)
    reading, grids = builder.reading, read_grids(path, options)
    kinds = {grid: kind for grid in grids if (kind := kind_of(grid, options))}
    if not _recognises(name, path, options):
        kinds = _forced(name, grids, options)
    groups: dict[tuple[int, str, object], list[Grid]] = defaultdict(list)
    for grid, kind in kinds.items():
        groups[kind.order, kind.name, kind.build].append(grid)
    n_rows = 0
    for key in sorted(groups, key=lambda key: key[:2]):
        kind = kinds[groups[key][0]]
        table = Table(kind.columns, options, problems)
        table.read(groups[key])
        if table.rows:
            kind.build(table, builder)
        n_rows += len(table.rows)
        reading.warnings += table.warnings
        reading.not_imported += table.not_imported
        if not kind.uses_extra_columns:
            reading.not_imported += [f"column {header!r}" for header in table.extra]
    problems.check()
    if not reading.records:
        cause = "has no row with anything to store" if n_rows else "has a header but no rows"
        raise InputError(cause, "Fill it in.", path)
    _refuse_repeats(reading, path)
    for grid in grids:
        if grid not in kinds:
            reading.warnings.append(
                f"the sheet {grid.tab!r} was not read; to read it, ingest the workbook again "
                "with --sheet and --kind"
            )
    reading.warnings = list(dict.fromkeys(reading.warnings))
    if (n_more := len(reading.warnings) - MAX_WARNINGS) > 0:
        reading.warnings[:-MAX_WARNINGS] = [f"{n_more} more warnings are not shown"]
    return reading


def _refuse_repeats(reading: Reading, path: Path) -> None:
    """Two sheets of a workbook may both give a session's partners, or an animal's cage."""
    claimed: dict[tuple[object, ...], object] = {}
    for record in reading.records:
        table = next(iter(record.rows))
        for claim in record.claims or ():
            key = (table, record.subject, record.session, claim)
            if claimed.setdefault(key, record.rows) != record.rows:
                owner = record.session or record.subject
                cause = f"two sheets give different {record.name} for {owner!r}"
                raise InputError(cause, "Keep them in one sheet.", path)


READERS = [
    Reader(
        kind.name,
        kind.summary,
        kind.order,
        functools.partial(_recognises, kind.name),
        functools.partial(_read, kind.name),
        kind.template,
    )
    for kind in sorted(KINDS, key=lambda kind: (kind.order, kind.name))
    if kind.template
]
