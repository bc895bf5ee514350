"""Opening a lab's database with every table bound, in a user's process or in a worker."""

from __future__ import annotations

import uuid

from ethobase.errors import EthobaseError, InputError
from ethobase.lab import sql
from ethobase.lab.database import Database
from ethobase.lab.settings import FILE_NAME, FORMAT, refuse_newer
from ethobase.pipeline.analysis import all_analyses
from ethobase.schemas import LabState
from ethobase.schemas.base import Schema
from ethobase.schemas.binding import bind, declare_missing, existing_tables

_bound_tables = 0


def activate(database: Database, *, create: bool = False) -> None:
    """Connect if need be, and make the table classes refer to this lab."""
    global _bound_tables
    all_analyses()
    is_new = database.connect()
    has_grown = len(Schema.tables) != _bound_tables
    if is_new or has_grown or Database.active is not database:
        bind(database)
        _bound_tables = len(Schema.tables)
    if is_new or has_grown:
        _check_state(database, create)
        declare_missing(database)
    if create:
        state = {"lab_id": database.settings.id, "format": FORMAT, "revision": uuid.uuid4().hex}
        sql.insert(LabState, [state], skip_duplicates=True)


def _check_state(database: Database, create: bool) -> None:
    is_declared = (LabState.database, LabState.table_name) in existing_tables(database)
    states = sql.fetch(LabState) if is_declared else []
    settings = database.settings
    if not states and not create:
        fix = "Check the server's name in it, and that you may read the lab's schemas."
        raise InputError("its database holds no lab", fix, settings.folder / FILE_NAME)
    for state in states:
        refuse_newer(state["format"], settings.folder)
        if state["lab_id"] != settings.id:
            raise EthobaseError(
                f"The schemas {database.schema_name('*')} on this server belong to another lab "
                f"folder. To work in that lab, use its folder or a copy of its {FILE_NAME}. For a "
                "new lab, add ?prefix=NAME to the URL."
            )
