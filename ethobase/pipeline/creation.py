"""Making a lab, or a folder that joins one on a server."""

from __future__ import annotations

import os
import shutil
import uuid
from contextlib import suppress
from pathlib import Path

from ethobase.errors import EthobaseError, InputError
from ethobase.lab import arrays, credentials, embedded, sql, store
from ethobase.lab.database import Database
from ethobase.lab.settings import (
    FILE_NAME,
    FORMAT,
    DatabaseSettings,
    Settings,
    StoreSettings,
    local_timezone,
    settings_text,
)
from ethobase.pipeline.analysis import all_analyses
from ethobase.pipeline.opening import activate, stored_state
from ethobase.schemas import LabState
from ethobase.schemas.binding import bind, declare_missing

# Becomes the settings file last of all, so a folder is a whole lab or can be made again.
_UNFINISHED = f".{FILE_NAME}.unfinished"
_OWN = (embedded.FOLDER, "store", credentials.PASSWORD_FILE, _UNFINISHED)


def create_database(folder: Path, server: str | None, store_place: str | None) -> Database:
    """Make the lab in `folder` and return it open. If that fails, nothing is left behind."""
    if (folder / FILE_NAME).exists():
        raise EthobaseError(f"{folder} is a lab already. Nothing was changed.")
    if (folder / _UNFINISHED).exists():
        remove_own(folder)
    if taken := [name for name in _OWN[:2] if (folder / name).exists()]:
        fix = "Choose another folder."
        raise InputError(f"it holds {taken[0]!r}, a name that a lab needs", fix, folder)
    url, password = credentials.split_password(server) if server else (None, None)
    database = Database(_new_settings(folder, url, store_place))
    existed = folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    try:
        (folder / _UNFINISHED).touch()
        if password:
            credentials.keep_password(folder, password)
        if database.embedded:
            database.embedded.create()
        _set_up(database, has_own_store=bool(store_place))
        (folder / _UNFINISHED).write_text(settings_text(database.settings), encoding="utf-8")
        (folder / _UNFINISHED).rename(folder / FILE_NAME)
    except BaseException:
        database.close()
        remove_own(folder)
        if not existed:
            folder.rmdir()
        raise
    return database


def _new_settings(folder: Path, url: str | None, place: str | None) -> Settings:
    if not place:
        where = StoreSettings()
    elif place.startswith("s3://"):
        where = StoreSettings(location=place, endpoint=os.environ.get("AWS_ENDPOINT_URL"))
    else:
        where = StoreSettings(location=str(Path(place).expanduser().resolve()))
    return Settings(
        folder=folder,
        format=FORMAT,
        id=uuid.uuid4().hex,
        timezone=local_timezone(),
        database=DatabaseSettings(server=url),
        store=where,
    )


def _set_up(database: Database, has_own_store: bool) -> None:
    all_analyses()
    database.connect()
    bind(database)
    with database.lock("create"):
        if state := stored_state(database):
            first = state["first_settings"] or {}
            shared = {"id": state["lab_id"], "timezone": first.get("timezone", "UTC")}
            if not has_own_store:
                shared["store"] = StoreSettings(**first.get("store", {}))
            database.settings = database.settings.model_copy(update=shared)
        else:
            _declare(database)
    activate(database)


def _declare(database: Database) -> None:
    settings = database.settings
    where = {"location": store.store_location(settings), "endpoint": settings.store.endpoint}
    state = {"lab_id": settings.id, "format": FORMAT, "revision": uuid.uuid4().hex}
    first = {"store": where, "timezone": settings.timezone}
    store.claim_store(settings)
    try:
        declare_missing(database)
        sql.insert(LabState, [state | {"first_settings": first}])
    except BaseException:
        with suppress(Exception):
            arrays.store().remove(store.MARKER)
        raise


def remove_own(folder: Path) -> None:
    for path in (folder / name for name in _OWN):
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)
