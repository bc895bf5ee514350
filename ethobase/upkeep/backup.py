"""`backup`: one consistent archive of a lab, written while others work."""

from __future__ import annotations

import json
import os
import uuid
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path

from datajoint.errors import MissingExternalFile

from ethobase.errors import InputError
from ethobase.ingest import files
from ethobase.lab import arrays, settings, sql
from ethobase.lab.database import active
from ethobase.lab.sql import Row
from ethobase.progress import progress_bar
from ethobase.schemas import Account, LabState, Provision, Source
from ethobase.schemas.base import all_tables
from ethobase.upkeep import bulk, layout, objects
from ethobase.upkeep.archive import MANIFEST, Manifest, TableInfo, Writer, chunks
from ethobase.upkeep.layout import Column, Name

_LINE_BYTES = 4_000_000


@dataclass
class Backup:
    path: Path
    n_rows: int = 0
    n_objects: int = 0
    n_recordings: int = 0
    problems: list[str] = field(default_factory=list)  # changed or missing before the backup
    notes: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        held = (
            f"{self.n_rows} rows, {self.n_objects} stored objects, {self.n_recordings} recordings"
        )
        return "\n".join([*self.problems, *self.notes, f"{self.path} holds {held}."])


def backup(path: Path, *, raw: bool, replace: bool = False, progress: bool = True) -> Backup:
    """Write the archive under another name first, so that `path` is never half of one."""
    if path.is_dir() or not path.parent.is_dir():
        raise InputError("a backup cannot be written there", "Name a file in a folder.", path)
    if path.exists() and not replace:
        raise InputError("it exists already", "Choose another name, or pass --replace.", path)
    report = Backup(path)
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with partial.open("xb") as file:
            with zipfile.ZipFile(file, "w", compresslevel=1) as archive:
                _write(Writer(archive, _manifest()), report, raw, progress)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    return report


def _manifest() -> Manifest:
    own = active().settings
    return Manifest(
        format=sql.fetch(LabState, "format")[0]["format"],
        version=version("ethobase"),
        made_at=sql.utc_now().isoformat(),
        timezone=own.timezone,
        mains_hz=own.mains_hz,
        roots={name: str(folder) for name, folder in files.roots(own).items()},
    )


def _write(writer: Writer, report: Backup, raw: bool, progress: bool) -> None:
    tables = _tables(writer.manifest.format, report)
    named = _Named()
    # The lock keeps prune away from the objects. It stops no ingest and no populate.
    with active().lock(objects.LOCK):
        with bulk.transfer() as source, progress_bar("Tables", len(tables), progress) as advance:
            for table, columns in tables.items():
                info = TableInfo(columns=[column.name for column in columns], n_rows=0)
                writer.manifest.tables[table.portable] = info
                writer.add(f"tables/{table.portable}", _lines(source, table, columns, info, named))
                report.n_rows += info.n_rows
                advance(table.table)
        with progress_bar("Store", len(named.objects), progress) as advance:
            for stored in named.objects.values():
                _add_object(writer, stored, report)
                advance("")
    recordings = named.recordings()
    if recordings and not raw:
        report.notes.append(f"{len(recordings)} recordings were left out; --raw includes them.")
    with progress_bar("Recordings", len(recordings) * raw, progress) as advance:
        for source_row in recordings if raw else ():
            _add_recording(writer, source_row, report)
            advance(source_row["file_name"])
    writer.manifest.problems = report.problems
    writer.add(MANIFEST, [writer.manifest.model_dump_json().encode()])


def _tables(lab_format: int, report: Backup) -> dict[Name, list[Column]]:
    """All but what belongs to this folder and server. An older format's tables are not known."""
    known = {Name.of(table) for table in all_tables()}
    tables = {
        name: columns
        for name, columns in layout.own_columns().items()
        if name in known or lab_format < settings.FORMAT
    }
    links = layout.links()
    others = {link.child for name in tables for link in links.get(name, ())} - tables.keys()
    if others:
        names = ", ".join(sorted(map(str, others)))
        report.notes.append(f"Your own tables are not in the backup: {names}.")
    return {n: c for n, c in tables.items() if n not in (Name.of(LabState), Name.of(Account))}


class _Named:
    """The objects and files that the rows name, gathered as the rows pass."""

    def __init__(self) -> None:
        self.objects: dict[str, objects.StoredObject] = {}
        self._sources: list[Row] = []
        self._current: set[str] = set()

    def note(self, table: Name, columns: list[Column], rows: bulk.Rows) -> None:
        for at in (at for at, column in enumerate(columns) if column.is_array):
            found = (objects.array_object(row[at], table.portable) for row in rows if row[at])
            self.objects.update((each.path, each) for each in found)
        as_dicts = (dict(zip((c.name for c in columns), row, strict=True)) for row in rows)
        if table == Name.of(Provision):
            self._current.update(row["source_id"] for row in as_dicts if row["is_current"])
        elif table == Name.of(Source):
            for source in as_dicts:
                self._sources.append(source)
                if source["stored_copy"]:
                    self.objects[source["stored_copy"]] = objects.copy_object(source)

    def recordings(self) -> list[Row]:
        current = (source for source in self._sources if source["source_id"] in self._current)
        return list({s["sha256"]: s for s in current if not s["stored_copy"]}.values())


def _lines(
    source: bulk.Transfer, table: Name, columns: list[Column], info: TableInfo, named: _Named
) -> Iterator[bytes]:
    for rows in source.read(table, columns):
        named.note(table, columns, rows)
        info.n_rows += len(rows)
        yield from _as_lines(rows)


def _as_lines(rows: bulk.Rows) -> Iterator[bytes]:
    line = json.dumps(rows, default=_as_text, separators=(",", ":")).encode()
    if len(line) <= _LINE_BYTES or len(rows) == 1:
        yield line + b"\n"
    else:
        yield from _as_lines(rows[: len(rows) // 2])
        yield from _as_lines(rows[len(rows) // 2 :])


def _as_text(value: object) -> str:
    return value.hex() if isinstance(value, bytes | memoryview) else str(value)


def _add_object(writer: Writer, stored: objects.StoredObject, report: Backup) -> None:
    try:
        file = arrays.store().open(stored.path)
    except (FileNotFoundError, MissingExternalFile):
        report.problems.append(f"missing: {stored.path} ({stored.what})")
        return
    with file:
        if writer.add(f"store/{stored.path}", chunks(file)) != stored.sha256:
            report.problems.append(f"changed: {stored.path} ({stored.what})")
    report.n_objects += 1


def _add_recording(writer: Writer, source: Row, report: Backup) -> None:
    try:
        path = files.path_of(source)
    except InputError as error:
        report.problems.append(f"missing: {error}")
        return
    if not files.is_copy(path, source):
        report.problems.append(f"changed or missing, so left out: {path}")
        return
    name = f"raw/{source['sha256']}/" + path.name.replace("\\", "_")
    for member in files.members(path):
        below = "" if member == path else f"/{member.relative_to(path).as_posix()}"
        with member.open("rb") as file:
            if writer.add(name + below, chunks(file)) != files.checksum(member):
                raise InputError("it changed while it was copied", "Back up again.", member)
    if not files.is_copy(path, source):
        raise InputError("it changed while it was copied", "Back up again.", path)
    writer.manifest.recordings[source["sha256"]] = name
    report.n_recordings += 1
