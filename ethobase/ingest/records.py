"""What a reader takes and returns. Readers store nothing; the loader does."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ethobase.catalog import Catalog
from ethobase.ingest.options import Options
from ethobase.schemas.base import Table


@dataclass(frozen=True)
class Deferred:
    """An array in a row that is read only when it is stored, so that one is in memory at a time."""

    digest: str
    load: Callable[[], np.ndarray]


@dataclass(frozen=True)
class Record:
    """Rows that are corrected together; they become one entry.

    The first table of `rows` is the entry's kind. Rows leave out `entry_id`, and `number` too,
    which counts them from 0. An entry belongs to an animal, to a session, or to the lab; only a
    `SessionRecord` names both. It clashes with a current entry of its kind and owner that shares
    one of its `claims`, which default to its name.
    """

    rows: Mapping[Table, Sequence[Mapping[str, Any]]]
    subject: str | None = None
    session: str | None = None
    name: str = ""
    claims: Sequence[str] | None = None


@dataclass
class Reading:
    records: list[Record] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    not_imported: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Context:
    """What a reader may consult beside its file."""

    options: Options
    catalog: Catalog
    timezone: str  # of times that state no offset


@dataclass(frozen=True)
class Reader:
    """One kind of file."""

    kind: str  # the value of --kind
    summary: str
    # Files are read in rising order, so that what they refer to is there: 10 recordings,
    # 20 animals, 30 sessions, 40 what belongs to those, 50 clocks, 60 labels, 90 studies.
    order: int
    recognises: Callable[[Path, Options], bool]
    read: Callable[[Path, Context], Reading]
    template: str | None = None
    is_recording: bool = False  # stays where it is, and is replaced only as a whole
    version: int = 1
