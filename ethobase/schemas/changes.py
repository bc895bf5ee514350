"""The lock, the revision and the log that every change to the lab's records goes through."""

from __future__ import annotations

import uuid
from collections.abc import Iterator
from contextlib import contextmanager

from datajoint.errors import AccessError

from ethobase.errors import EthobaseError
from ethobase.lab import sql
from ethobase.lab.database import active
from ethobase.schemas.lab import LabState
from ethobase.schemas.source import Change


@contextmanager
def changing(role: str = "member") -> Iterator[None]:
    """One transaction, and one writer of records at a time. `role` is for the refusal."""
    database = active()
    try:
        with database.lock("records"), database.transaction():
            # Changes nothing, but a reader is refused before any work is done.
            sql.update(LabState, {"revision": ""}, lab_id=[])
            yield
    except AccessError:
        raise EthobaseError(
            f"The account {database.user!r} may not do this, and nothing was changed. It takes the "
            f"role {role}, which the lab's owner gives with `ethobase grant`."
        ) from None


def revision() -> str:
    return str(sql.fetch(LabState, "revision")[0]["revision"])


def mark_changed() -> None:
    """Tell every process that the current entries are others now."""
    sql.update(LabState, {"revision": uuid.uuid4().hex})


def log_change(action: str, detail: str) -> None:
    row = {"change_id": uuid.uuid4().hex, "changed_at": sql.utc_now(), "changed_by": active().user}
    sql.insert(Change, [row | {"action": action, "detail": detail[:4000]}])
