"""`restore`: filling an empty lab from an archive, on either kind of server."""

from __future__ import annotations

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

from ethobase.errors import EthobaseError, InputError
from ethobase.ingest.files import LAB_ROOT
from ethobase.lab import arrays, settings, sql
from ethobase.lab.database import Database, active
from ethobase.lab.sql import Row
from ethobase.pipeline.analysis import all_analyses
from ethobase.pipeline.creation import create_database, remove_own
from ethobase.pipeline.opening import open_database
from ethobase.progress import progress_bar
from ethobase.schemas import Account, LabState, Source
from ethobase.schemas.base import Table, all_tables
from ethobase.schemas.changes import changing, log_change, mark_changed
from ethobase.upkeep import bulk, layout, migrations, objects
from ethobase.upkeep.archive import Manifest, Reader, checked, is_safe
from ethobase.upkeep.layout import Column, Name

RECORDINGS = "recordings"  # the folder in the lab that takes the raw files


class _NotEmpty(InputError):
    pass


def restore(
    path: Path, folder: Path, server: str | None, store: str | None, progress: bool
) -> tuple[Database, list[str]]:
    """The open lab, which is made unless it exists, and what was faulty before the backup."""
    is_lab = (folder / settings.FILE_NAME).exists()
    if is_lab and (server or store):
        fix = "Leave out --server and --store, or name a new folder."
        raise InputError("it is a lab already, with a database of its own", fix, folder)
    existed = folder.exists()
    with checked(path, folder) as archive:
        all_analyses()
        if is_lab:
            database = open_database(settings.read_settings(folder))
        else:
            database = create_database(folder, server, store)
        try:
            _fill(archive, progress)
        except BaseException as error:
            database.close()
            # A new lab on a server stays, since its folder is the way to it for another try.
            if not is_lab and (database.embedded or isinstance(error, _NotEmpty)):
                (folder / settings.FILE_NAME).unlink()
                remove_own(folder)
                if not existed:
                    shutil.rmtree(folder)
            raise
    return database, archive.manifest.problems


def _fill(archive: Reader, progress: bool) -> None:
    """The rows go in last and in one transaction, so an interrupted restore leaves an empty lab."""
    database = active()
    tables = [table for table in all_tables() if table not in (LabState, Account)]
    with database.lock("records"):
        with changing():
            if any(sql.count(table) for table in tables):
                fix = "Restore into a new one. Nothing was changed."
                raise _NotEmpty("the lab is not empty", fix, database.settings.folder)
        sources = _tables_by_target(archive, tables)
        settings_file = database.settings.folder / settings.FILE_NAME
        original = settings_file.read_text(encoding="utf-8")
        try:
            _adopt_settings(archive.manifest)
            _unpack(archive, progress)
            _insert(archive, sources, progress)
        except BaseException as error:
            settings.replace_text(settings_file, original)
            with suppress(Exception):
                objects.collect()
            if isinstance(error, EthobaseError | OSError) or not isinstance(error, Exception):
                raise
            why = " ".join(str(error).split())[:300]
            raise archive.refusal(f"its rows could not be stored: {why}") from None
        with changing():
            log_change("restore", f"{archive.path.name}, made {archive.manifest.made_at} UTC")
            mark_changed()


def _tables_by_target(archive: Reader, tables: list[Table]) -> dict[Table, list[str]]:
    """The archive's tables that fill each of ours, parents first."""
    ours = {Name.of(table).portable: table for table in tables}
    sources: dict[Table, list[str]] = {table: [] for table in tables}
    for name, info in archive.manifest.tables.items():
        target: str | None = name
        for migration in migrations.after(archive.manifest.format):
            target = target and migration.renamed_tables.get(target, target)
        if target in ours:
            sources[ours[target]].append(name)
        elif target and info.n_rows:
            fix = "Upgrade Ethobase, or install the analysis that it belongs to."
            raise InputError(f"it has a table {name!r}, which is unknown here", fix, archive.path)
    return sources


def _adopt_settings(manifest: Manifest) -> None:
    """Results depend on the mains frequency, and locations on the roots."""
    database = active()
    folder = database.settings.folder
    taken = {LAB_ROOT, *database.settings.roots}
    roots = {name: place for name, place in manifest.roots.items() if name not in taken}
    settings.change_settings(folder, roots, timezone=manifest.timezone, mains_hz=manifest.mains_hz)
    database.settings = settings.read_settings(folder)


def _unpack(archive: Reader, progress: bool) -> None:
    names = [name for name in archive.manifest.checksums if name.startswith(("store/", "raw/"))]
    with progress_bar("Unpacking", len(names), progress) as advance:
        for name in names:
            with archive.open(name) as member:
                if name.startswith("store/"):
                    arrays.put(name.removeprefix("store/"), member.read())
                else:
                    target = active().settings.folder / _recording_location(name)
                    target.parent.mkdir(parents=True, exist_ok=True)
                    with target.open("wb") as file:
                        shutil.copyfileobj(member, file)
                        file.flush()
                        os.fsync(file.fileno())
            advance("")


def _recording_location(member: str) -> str:
    return f"{RECORDINGS}/{member.removeprefix('raw/')}"


def _insert(archive: Reader, sources: dict[Table, list[str]], progress: bool) -> None:
    columns = layout.own_columns()
    with bulk.transfer() as target, progress_bar("Tables", len(sources), progress) as advance:
        for table, names in sources.items():
            own = {column.name: column for column in columns[Name.of(table)]}
            for rows in (rows for name in names for rows in _current_rows(archive, name)):
                if unknown := rows[0].keys() - own.keys():
                    cause = f"{table.__name__} has a column {min(unknown)!r}, which is unknown here"
                    raise InputError(cause, "Upgrade Ethobase.", archive.path)
                for row in rows if table is Source else ():
                    _place(row, archive)
                present = [own[name] for name in rows[0]]
                _check_arrays(rows, present, archive)
                for name in (column.name for column in present if column.is_bytes):
                    for row in rows:
                        row[name] = row[name] and bytes.fromhex(row[name])
                target.write(
                    table, list(rows[0]), [tuple(row[c.name] for c in present) for row in rows]
                )
            advance(table.__name__)


def _current_rows(archive: Reader, table: str) -> Iterator[list[Row]]:
    """Batches of rows, as today's format has them."""
    names = archive.manifest.tables[table].columns
    for batch in filter(None, archive.batches(table)):
        rows, name = [dict(zip(names, row, strict=True)) for row in batch], table
        for migration in migrations.after(archive.manifest.format):
            rows = [migration.convert(name, row) for row in rows]
            name = migration.renamed_tables.get(name) or name
        yield rows


def _place(source: Row, archive: Reader) -> None:
    """Point a source at the unpacked recording, or else back at the old lab's folder."""
    manifest = archive.manifest
    if source["stored_copy"] is not None and not is_safe(source["stored_copy"]):
        raise archive.refusal(f"it names the path {source['stored_copy']!r}")
    if member := manifest.recordings.get(source["sha256"]):
        source.update(root=LAB_ROOT, location=_recording_location(member))
    elif source["root"] == LAB_ROOT and Path(manifest.roots[LAB_ROOT]) != active().settings.folder:
        source.update(
            root="", location=str(PurePosixPath(manifest.roots[LAB_ROOT], source["location"]))
        )


def _check_arrays(rows: list[Row], columns: list[Column], archive: Reader) -> None:
    for name in (column.name for column in columns if column.is_array):
        for path in (json.loads(row[name])["path"] for row in rows if row[name] is not None):
            if not is_safe(path):
                raise archive.refusal(f"it names the path {path!r}")
