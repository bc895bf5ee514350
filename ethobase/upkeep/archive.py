"""The backup file: a zip archive whose manifest holds the checksum of every other member.

manifest.json
tables/SCHEMA/TABLE   rows as JSON, a list of them on each line
store/PATH            the objects that those rows name
raw/SHA256/NAME       recordings, if asked for
"""

from __future__ import annotations

import hashlib
import json
import shutil
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, Literal

from pydantic import BaseModel, ValidationError

from ethobase.errors import InputError
from ethobase.lab.settings import refuse_newer

MANIFEST = "manifest.json"
MAX_MANIFEST_BYTES = 1_000_000_000
MAX_LINE_BYTES = 256_000_000
_PLACES = (MANIFEST, "tables/", "store/sources/", "store/_schema/", "raw/")
_CHUNK_BYTES = 1 << 20


class TableInfo(BaseModel):
    columns: list[str]
    n_rows: int


class Manifest(BaseModel):
    format: int
    version: str  # of Ethobase
    made_at: str
    timezone: str
    mains_hz: Literal[50, 60] | None
    roots: dict[str, str]  # as absolute folders, with the lab's own
    tables: dict[str, TableInfo] = {}
    recordings: dict[str, str] = {}  # the member, or folder of members, of each SHA-256
    problems: list[str] = []  # what was already changed or missing
    checksums: dict[str, str] = {}


def chunks(file: IO[bytes]) -> Iterator[bytes]:
    while chunk := file.read(_CHUNK_BYTES):
        yield chunk


def is_safe(path: object) -> bool:
    """Whether it is a relative path that stays below its folder."""
    return (
        isinstance(path, str)
        and not set(path) & {"\0", "\\"}
        and not set(path.split("/")) & {"", ".", ".."}
    )


class Writer:
    def __init__(self, archive: zipfile.ZipFile, manifest: Manifest) -> None:
        self._archive, self.manifest = archive, manifest

    def add(self, name: str, content: Iterable[bytes]) -> str:
        """Write a member and return its checksum. Only tables are worth compressing."""
        is_text = name.startswith("tables/") or name == MANIFEST
        self._archive.compression = zipfile.ZIP_DEFLATED if is_text else zipfile.ZIP_STORED
        digest = hashlib.sha256()
        with self._archive.open(name, "w", force_zip64=True) as member:
            for chunk in content:
                digest.update(chunk)
                member.write(chunk)
        self.manifest.checksums[name] = digest.hexdigest()
        return digest.hexdigest()


class Reader:
    def __init__(self, path: Path, archive: zipfile.ZipFile) -> None:
        self.path, self._archive = path, archive
        if archive.getinfo(MANIFEST).file_size > MAX_MANIFEST_BYTES:
            raise self.refusal("its manifest is too large")
        try:
            stated = json.loads(archive.read(MANIFEST))
            refuse_newer(int(stated["format"]), path)
            self.manifest = Manifest.model_validate(stated)
        except (ValidationError, ValueError, TypeError, KeyError, RecursionError, OverflowError):
            raise self.refusal("its manifest cannot be read") from None

    def refusal(self, why: str) -> InputError:
        return _refusal(self.path, why)

    def check(self, beside: Path) -> None:
        """Read it all, and see that the disk of the folder `beside` has room for it."""
        names = self._archive.namelist()
        if sorted(names) != sorted([*self.manifest.checksums, MANIFEST]):
            raise self.refusal("its members are not those of its manifest")
        for name in [*names, *self.manifest.recordings.values()]:
            if not is_safe(name) or not name.startswith(_PLACES):
                raise self.refusal(f"it names the path {name!r}")
        needed = sum(member.file_size for member in self._archive.infolist())
        free = shutil.disk_usage(next(p for p in (beside, *beside.parents) if p.exists())).free
        if needed > free:
            cause = f"it unpacks to {needed / 1e9:.1f} GB, and {free / 1e9:.1f} GB are free"
            raise InputError(cause, "Restore it on a larger disk.", self.path)
        for name, checksum in self.manifest.checksums.items():
            with self.open(name) as member:
                if hashlib.file_digest(member, "sha256").hexdigest() != checksum:  # type: ignore[call-overload]
                    raise self.refusal(f"{name} has changed")

    def open(self, name: str) -> IO[bytes]:
        return self._archive.open(name)

    def batches(self, table: str) -> Iterator[list[list[Any]]]:
        info, n_rows = self.manifest.tables[table], 0
        with self.open(f"tables/{table}") as member:
            while line := member.readline(MAX_LINE_BYTES):
                rows = json.loads(line)
                n_rows += len(rows)
                yield rows
        if n_rows != info.n_rows:
            raise self.refusal(f"the table {table} is not complete")


@contextmanager
def checked(path: Path, beside: Path) -> Iterator[Reader]:
    """An archive that was read through once and found whole."""
    if not path.is_file():
        raise InputError("there is no such file", "Check the path.", path)
    with path.open("rb") as file:
        try:
            reader = Reader(path, zipfile.ZipFile(file))
            reader.check(beside)
        except KeyError:
            raise _refusal(path, "it has no manifest") from None
        except (
            zipfile.BadZipFile,
            zlib.error,
            EOFError,
            OSError,
            ValueError,
            RuntimeError,
        ) as error:
            raise _refusal(path, str(error) or "it ends too soon") from None
        yield reader


def _refusal(path: Path, why: str) -> InputError:
    cause = f"it is damaged, or not a backup of a lab ({why})"
    return InputError(cause, "Use another copy. Nothing was restored.", path)
