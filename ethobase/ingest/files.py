"""Checksums and locations of source files."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterable, Iterator
from functools import lru_cache
from pathlib import Path

from ethobase.errors import InputError
from ethobase.lab import sql
from ethobase.lab.database import active
from ethobase.lab.settings import FILE_NAME, Settings
from ethobase.lab.sql import Row
from ethobase.schemas import Provision, Source

LAB_ROOT = "lab"


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in (".zgroup", "zarr.json"))


def size_bytes(path: Path) -> int:
    return sum(file.stat().st_size for file in members(path))


def checksum(path: Path) -> str:
    """SHA-256 of a file; for a Zarr folder, of its files' names and checksums."""
    if not path.is_dir():
        status = path.stat()
        # The change time cannot be set back, so an edited file never passes for the remembered one.
        return _file_checksum(path, (status.st_ino, status.st_size, status.st_ctime_ns))
    listing = (f"{checksum(f)} {f.relative_to(path).as_posix()}\n" for f in members(path))
    return hashlib.sha256(os.fsencode("".join(listing))).hexdigest()


def forget_checksums() -> None:
    _file_checksum.cache_clear()


def walk(folder: Path, passed_over: list[Path]) -> Iterator[Path]:
    """Files and Zarr stores below a folder, except hidden ones and those in other labs."""
    seen = set()
    pending = [folder]
    while pending:
        path = pending.pop()
        hidden = path.name.startswith((".", "~$")) or path.name == "__MACOSX"
        if path != folder and (hidden or os.path.isfile(path / FILE_NAME)):  # noqa: PTH113
            passed_over.append(path)
        elif not path.is_dir() or not os.access(path, os.R_OK | os.X_OK) or is_zarr(path):
            yield path
        elif path.resolve() not in seen:  # links may form a loop
            seen.add(path.resolve())
            children = set(path.iterdir())
            if (path / FILE_NAME).is_file():
                children -= {path / FILE_NAME, path / active().settings.store.location}
            pending.extend(sorted(children, reverse=True))


def roots(settings: Settings) -> dict[str, Path]:
    """The named folders. ETHOBASE_ROOT_<NAME> gives this machine's own place for one."""
    named = {
        name: os.environ.get(f"ETHOBASE_ROOT_{name.upper()}", folder)
        for name, folder in settings.roots.items()
    }
    folders = {name: settings.folder / Path(each).expanduser() for name, each in named.items()}
    return {name: each.resolve() for name, each in {LAB_ROOT: settings.folder, **folders}.items()}


def location_of(path: Path) -> Row:
    """A path as a source stores it: relative to the deepest root that holds it, or absolute."""
    path = path.resolve()
    deepest = sorted(roots(active().settings).items(), key=lambda item: -len(item[1].parts))
    for name, root in deepest:
        if path.is_relative_to(root):
            return {"root": name, "location": path.relative_to(root).as_posix()}
    return {"root": "", "location": str(path)}


def path_of(source: Row) -> Path:
    """Where a source was last seen, on this machine."""
    known = roots(active().settings) | {"": Path()}
    if source["root"] not in known:
        fix = f"Add it under [roots] in {FILE_NAME}."
        raise InputError(f"the root {source['root']!r} is unknown", fix, source["file_name"])
    return known[source["root"]] / source["location"]


def is_copy(path: Path, source: Row) -> bool:
    try:
        same_size = size_bytes(path) == source["size_bytes"]
        return same_size and checksum(path) == source["sha256"]
    except OSError:
        return False


def search(source: Row, folders: Iterable[Path]) -> Path | None:
    """A file with the source's checksum below one of the folders."""
    candidates = (path for folder in folders for path in walk(folder, []))
    return next((path for path in candidates if is_copy(path, source)), None)


def recording_of(entry_id: str) -> Path:
    """A file that holds the entry and is, to the byte, the one that was ingested."""
    provisions = sorted(sql.fetch(Provision, entry_id=entry_id), key=lambda p: not p["is_current"])
    sources = [sql.fetch(Source, source_id=row["source_id"])[0] for row in provisions]
    for source in sources:
        if is_copy(path_of(source), source):
            return path_of(source)
    last_seen = path_of(sources[0])
    if moved := search(sources[0], [last_seen.parent, *roots(active().settings).values()]):
        return moved
    if last_seen.exists():
        fix = "Put the original back, or ingest this one with --replace."
        raise InputError("the file has changed since it was ingested (checksum)", fix, last_seen)
    raise InputError("the file is missing", "Run `ethobase relocate FOLDER` to find it.", last_seen)


def members(path: Path) -> list[Path]:
    return sorted(file for file in path.rglob("*") if file.is_file()) if path.is_dir() else [path]


@lru_cache(maxsize=4096)
def _file_checksum(path: Path, _state: tuple[int, ...]) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
