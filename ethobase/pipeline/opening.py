"""Opening a lab's database with every table bound, in a user's process or in a worker."""

from __future__ import annotations

from ethobase.errors import InputError
from ethobase.lab import sql
from ethobase.lab.database import Database
from ethobase.lab.settings import FILE_NAME, FORMAT, Settings, refuse_newer
from ethobase.lab.store import check_store
from ethobase.pipeline.analysis import all_analyses
from ethobase.schemas import LabState
from ethobase.schemas.base import Schema
from ethobase.schemas.binding import bind, declare_missing, existing_tables


def open_database(settings: Settings) -> Database:
    database = Database(settings)
    try:
        activate(database)
    except BaseException:
        database.close()
        raise
    return database


def activate(database: Database) -> None:
    """Connect if need be, and make the table classes refer to this lab."""
    all_analyses()
    if database.connect():
        database.checked_tables = 0
    is_checked = database.checked_tables == len(Schema.tables)
    if not is_checked or Database.active is not database:
        bind(database)
    if not is_checked:
        if (found := stored_format(database)) < FORMAT:
            cause = f"the lab has format {found}, and this Ethobase needs {FORMAT}"
            fix = "Run `ethobase migrate`, which makes a backup first."
            raise InputError(cause, fix, database.settings.folder)
        check_store(database.settings)
        declare_missing(database)
        database.checked_tables = len(Schema.tables)


def stored_state(database: Database) -> sql.Row | None:
    """What the bound database says of its lab, if it holds one."""
    is_declared = (LabState.database, LabState.table_name) in existing_tables(database)
    return next(iter(sql.fetch(LabState)), None) if is_declared else None


def stored_format(database: Database) -> int:
    """The format of the bound database, which must hold this folder's lab."""
    settings, state = database.settings, stored_state(database)
    file = settings.folder / FILE_NAME
    if state is None:
        fix = "Check the server's name in it, and that you may read the lab's schemas."
        raise InputError("its database holds no lab", fix, file)
    refuse_newer(state["format"], settings.folder)
    if state["lab_id"] != settings.id:
        fix = "To work in that one, make a new folder with `ethobase init DIR --server URL`."
        raise InputError("its database holds another lab", fix, file)
    return int(state["format"])
