"""The objects in the store: which are named by rows, and removing those that are not."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import datajoint as dj

from ethobase.lab import arrays, sql
from ethobase.lab.database import active
from ethobase.schemas import Source
from ethobase.upkeep import layout
from ethobase.upkeep.layout import quoted

LOCK = "objects"  # held while objects are removed, and by whoever must find them all
_TASK = re.compile(r"/task_id=([0-9a-f]{32})/")


@dataclass(frozen=True)
class StoredObject:
    path: str
    sha256: str
    what: str  # for a message


def referenced() -> Iterator[StoredObject]:
    for source in sql.fetch(Source, "stored_copy", "sha256", "file_name"):
        if source["stored_copy"]:
            yield copy_object(source)
    for table, columns in layout.own_columns().items():
        for column in (column.name for column in columns if column.is_array):
            query = f"SELECT {quoted(column)} FROM {table.sql} WHERE {quoted(column)} IS NOT NULL"
            for (value,) in active().query(query).fetchall():
                yield array_object(value, table.portable)


def copy_object(source: sql.Row) -> StoredObject:
    what = f"the stored copy of {source['file_name']}"
    return StoredObject(source["stored_copy"], source["sha256"], what)


def array_object(value: str | dict[str, str], table: str) -> StoredObject:
    stored = json.loads(value) if isinstance(value, str) else value
    return StoredObject(stored["path"], stored["sha256"], f"an array of {table}")


def unreferenced() -> dict[str, int]:
    """The size of each of our objects that no row names and no worker is about to name.

    The caller holds the lock on records, so no ingest is under way.
    """
    listed = _listed()
    orphans = listed.keys() - {each.path for each in referenced()}
    tasks = {path: found[1] for path in orphans if (found := _TASK.search(path))}
    busy = {task for task in set(tasks.values()) if active().is_locked(task)}
    if tasks:  # a worker may have finished since the rows were read
        orphans -= {each.path for each in referenced()}
    return {path: listed[path] for path in sorted(orphans) if tasks.get(path) not in busy}


def collect() -> dict[str, int] | None:
    """Remove the unreferenced objects. None if a backup or verify is reading the store."""
    database = active()
    with database.lock("records"), database.lock(LOCK, wait=False) as is_free:
        if not is_free:
            return None
        orphans = unreferenced()
        remove(list(orphans))
        return orphans


def remove(paths: list[str]) -> None:
    store = arrays.store()
    for path in paths:
        store.remove(path)
    if store.protocol == "file":
        # A worker makes a task's folder just before it writes there.
        for folder in {Path(store._full_path(path)).parent for path in paths}:
            task = _TASK.search(f"{folder}/")
            with active().lock(task[1] if task else LOCK, wait=False) as is_free, suppress(OSError):
                if is_free:
                    folder.rmdir()


def _listed() -> dict[str, int]:
    """Only the folders of our own tables: users' tables may keep objects in the store too."""
    store = arrays.store()
    prefix = dj.config.get_store_spec(arrays.STORE).get("schema_prefix", "_schema")
    folders = ["sources"] + [
        f"{prefix}/{table.portable}"
        for table, columns in layout.own_columns().items()
        if any(column.is_array for column in columns)
    ]
    store.fs.invalidate_cache()
    sizes = {}
    for folder in folders:
        full = store.fs._strip_protocol(store._full_path(folder))
        for path, info in store.fs.find(full, detail=True).items():
            sizes[folder + path.removeprefix(full)] = info["size"]
    return sizes
