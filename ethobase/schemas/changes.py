"""The lock, the revision and the log that every change to the lab's records goes through."""

from __future__ import annotations

import uuid
from collections.abc import Iterator
from contextlib import contextmanager

from ethobase.lab import sql
from ethobase.lab.database import active
from ethobase.schemas.lab import LabState
from ethobase.schemas.source import Change


@contextmanager
def changing() -> Iterator[None]:
    """One transaction, and one writer of records at a time."""
    database = active()
    with database.lock("records"), database.transaction():
        yield


def revision() -> str:
    return str(sql.fetch(LabState, "revision")[0]["revision"])


def mark_changed() -> None:
    """Tell every process that the current entries are others now."""
    sql.update(LabState, {"revision": uuid.uuid4().hex})


def log_change(action: str, detail: str) -> None:
    row = {"change_id": uuid.uuid4().hex, "changed_at": sql.utc_now(), "changed_by": active().user}
    sql.insert(Change, [row | {"action": action, "detail": detail[:4000]}])
