"""Columns that several record sheets share, and the checks that go with them."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace

from ethobase.errors import suggest
from ethobase.ingest import vocabulary
from ethobase.ingest.sheet import CellError, Column, Row, Table, slug
from ethobase.ingest.sheet.problems import quoted

MAX_CHANNELS = 10_000  # in one cell
_MAX_COORDINATE_MM = 100
_CHANNELS = re.compile(r"(?:ch(?:an|annel)?_?)?(\d{1,9})(?:\.0+|(?:-|–|\.\.)(\d{1,9}))?", re.I)


def ids(*nouns: str) -> tuple[str, ...]:
    """The headers that name one of these: `mouse`, `mouse id`, `mouse name` and so on."""
    return tuple(noun + end for end in ("_id", "", "_name", "_number", "_no") for noun in nouns)


def required(column: Column) -> Column:
    return replace(column, required=True)


def one_of(words: dict[str, str], what: str) -> Callable[[str], str]:
    """Reads a word of a fixed vocabulary, given as spelling: meaning."""
    by_letters = {word.replace("_", ""): meaning for word, meaning in words.items()}

    def read(cell: str) -> str:
        letters = slug(cell).replace("_", "")
        if letters not in by_letters:
            raise CellError(f"{quoted(cell)} is not {what}", suggest(cell, words.values()))
        return by_letters[letters]

    return read


def channel_list(cell: str) -> list[int]:
    """`3`, `0-3` or `0, 2, 5`."""
    if re.fullmatch(r"\d+,0+", cell):
        raise CellError(f"{quoted(cell)} could be one channel or two", "Put 0 first, or drop it.")
    channels: list[int] = []
    for piece in re.split(r"[\s,;]+", re.sub(r" ?([-–]) ?", r"\1", cell.strip("[]() ,;"))):
        match = _CHANNELS.fullmatch(piece)
        span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not span or len(channels) + len(span) > MAX_CHANNELS:
            fix = "Write NWB electrode ids, such as 3, or 0-3, or 0 2 5."
            raise CellError(f"{quoted(cell)} is not a channel or a list of channels", fix)
        channels += span
    return sorted(set(channels))


def _coordinate(millimetres: float) -> float:
    if abs(millimetres) > _MAX_COORDINATE_MM:
        fix = "If these are micrometres, say so in the header: AP (µm)."
        raise CellError(f"{millimetres:g} mm is outside any brain", fix)
    return millimetres


SUBJECT = Column("subject", synonyms=ids("subject", "animal", "mouse", "rat", "vole"))
SESSION = Column("session", synonyms=ids("session", "recording"), max_length=255)
SEX = Column("sex", synonyms=("gender",), convert=vocabulary.sex)
ANIMAL_FACTS = (
    Column("species"),
    SEX,
    Column("strain", synonyms=("background",), max_length=255),
    Column("genotype", max_length=255),
    Column("birth_date", "date", ("date_of_birth", "dob", "born", "birthday", "birth")),
    Column("cohort"),
)
REGION = Column(
    "region",
    synonyms=("brain_region", "brain_area", "structure", "target_region", "target", "location"),
    max_length=255,
)
HEMISPHERE = Column("hemisphere", synonyms=("side", "hemi"), convert=vocabulary.hemisphere)
IMPLANT = Column("implant", synonyms=ids("implant", "bundle", "probe", "tetrode", "fiber", "fibre"))
CHANNEL = Column(
    "channel",
    synonyms=("channels", *ids("channel", "electrode", "wire"), "chan", "ch"),
    max_length=60_000,
    convert=channel_list,
)
SECTION = Column("section", synonyms=ids("section", "slice"), max_length=255)
AP, ML, DV = (
    Column(f"{axis}_mm", "number", synonyms, unit="mm", convert=_coordinate)
    for axis, synonyms in (
        ("ap", ("anterior_posterior", "anteroposterior", "bregma")),
        ("ml", ("medial_lateral", "mediolateral")),
        ("dv", ("dorsal_ventral", "dorsoventral", "depth")),
    )
)
START = Column("start_s", "number", ("start_time", "onset", "begin", "from", "on"), unit="s")
STOP = Column("stop_s", "number", ("stop_time", "end", "end_time", "offset", "to", "off"), unit="s")
DURATION = Column("duration_s", "number", ("length",), unit="s", minimum=0)
TIMES = (START, STOP, DURATION)


def settle_times(table: Table, row: Row, needs_stop: bool) -> None:
    """Fill in the stop from a duration, and refuse times that make no interval."""
    start, stop, duration = row["start_s"], row["stop_s"], row["duration_s"]
    if stop is None and duration is not None and start is not None:
        stop = row["stop_s"] = round(start + duration, 9)
    if start is None and (stop is not None or duration is not None):
        table.refuse(row, "start_s", "is empty, though the row has an end", "Fill it in.")
    elif stop is None and needs_stop:
        table.refuse(row, "stop_s", "there is no stop and no duration", "Give one of them.")
    elif stop is not None and stop <= start:
        table.refuse(row, "stop_s", f"the stop ({stop:g} s) is not after the start ({start:g} s)")


def settle_place(table: Table, row: Row, column: str = "region") -> None:
    """Move the side out of a region such as `left BLA`, as is done for NWB files."""
    row[column], side = vocabulary.region_and_hemisphere(row[column])
    if side and row["hemisphere"] not in (None, side):
        table.refuse(row, "hemisphere", f"says {row['hemisphere']}, but the region says {side}")
    row["hemisphere"] = row["hemisphere"] or side
