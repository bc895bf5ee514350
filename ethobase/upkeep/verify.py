"""`verify` and `relocate`: are the files and arrays where they were, and as they were?"""

from __future__ import annotations

import hashlib
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from datajoint.errors import MissingExternalFile

from ethobase.errors import InputError
from ethobase.ingest import files
from ethobase.lab import arrays, sql
from ethobase.lab.database import active
from ethobase.lab.sql import Row
from ethobase.progress import progress_bar
from ethobase.schemas import Provision, Source
from ethobase.schemas.changes import changing, log_change, mark_changed
from ethobase.upkeep import objects
from ethobase.upkeep.cascade import column_of


@dataclass
class Verification:
    n_recordings: int = 0
    n_objects: int = 0
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # nothing is lost, but the user should know

    def __str__(self) -> str:
        verdict = f"{len(self.problems)} changed or missing" if self.problems else "all intact"
        checked = f"Checked {self.n_recordings} recordings and {self.n_objects} stored objects"
        return "\n".join([*self.problems, *self.notes, f"{checked}: {verdict}."])


@dataclass
class Relocation:
    moved: dict[Path, Path] = field(default_factory=dict)  # from where each was last seen
    missing: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        lines = [f"found {old} at {new}" for old, new in self.moved.items()]
        lines += [f"still missing: {name}" for name in self.missing]
        return "\n".join([*lines, f"{len(self.moved)} found, {len(self.missing)} still missing."])


def verify(progress: bool) -> Verification:
    files.forget_checksums()  # a failing disk changes a file without touching its dates
    report, database = Verification(), active()
    with database.lock(objects.LOCK):
        with database.snapshot():
            stored = {each.path: each for each in objects.referenced()}
            sources = current_sources()
        with progress_bar("Verifying the store", len(stored), progress) as advance:
            for each in stored.values():
                if fault := _object_fault(each):
                    report.problems.append(f"{fault}: {each.path} ({each.what})")
                advance("")
    report.n_objects = len(stored)
    with progress_bar("Verifying files", len(sources), progress) as advance:
        for source in sources:
            _check_file(source, report)
            advance(source["file_name"])
    return report


def current_sources() -> list[Row]:
    """One for each file. A replaced recording is no longer expected to be anywhere."""
    sources = sql.fetch(Source, source_id=column_of(Provision, "source_id", is_current=True))
    by_file = {(s["root"], s["location"], s["sha256"]): s for s in sources}
    return [by_file[key] for key in sorted(by_file)]


def _object_fault(stored: objects.StoredObject) -> str | None:
    try:
        with arrays.store().open(stored.path) as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
    except (FileNotFoundError, MissingExternalFile):
        return "missing"
    except OSError:
        return "unreadable"
    return None if digest == stored.sha256 else "changed"


def _check_file(source: Row, report: Verification) -> None:
    is_recording = source["stored_copy"] is None
    report.n_recordings += is_recording
    try:
        path = files.path_of(source)
    except InputError as error:
        report.problems += [f"missing: {error}"] * is_recording
        return
    if files.is_copy(path, source):
        return
    if is_recording and _exists(path):
        report.problems.append(f"changed: {path}. Put the original back, or ingest with --replace.")
    elif is_recording:
        report.problems.append(f"missing: {path}. If it moved, run `ethobase relocate FOLDER`.")
    elif _exists(path):
        report.notes.append(
            f"note: {path} was edited after it was ingested. The lab uses its own copy until you "
            "ingest it with --replace."
        )


def _exists(path: Path) -> bool:
    with suppress(OSError):
        return path.exists()
    return False


def relocate(folders: Iterable[Path], progress: bool) -> Relocation:
    """Search the folders, or else the roots, for recordings that are not where they were."""
    searched = list(folders)
    for folder in searched:
        if not folder.exists():
            raise InputError("there is no such folder", "Check the path.", folder)
    searched = searched or [
        root for root in files.roots(active().settings).values() if _exists(root)
    ]
    by_size = defaultdict(list)
    for path in (path for folder in searched for path in files.walk(folder, [])):
        with suppress(OSError):
            if path.is_file() or files.is_zarr(path):
                by_size[files.size_bytes(path)].append(path.resolve())
    report, moves = Relocation(), []
    recordings = [source for source in current_sources() if source["stored_copy"] is None]
    with progress_bar("Searching", len(recordings), progress) as advance:
        for source in recordings:
            try:
                last_seen, is_reachable = files.path_of(source), True
            except InputError:
                last_seen, is_reachable = Path(source["root"], source["location"]), False
            if not (is_reachable and files.is_copy(last_seen, source)):
                candidates = by_size[source["size_bytes"]]
                if found := next(
                    (path for path in candidates if files.is_copy(path, source)), None
                ):
                    report.moved[last_seen] = found
                    moves.append((source, files.location_of(found)))
                else:
                    report.missing.append(str(last_seen))
            advance(source["file_name"])
    if moves:
        with changing():
            for source, place in moves:
                same = {name: source[name] for name in ("sha256", "root", "location")}
                sql.update(Source, place, **same)
            log_change("relocate", "; ".join(f"{a} is at {b}" for a, b in report.moved.items()))
            mark_changed()
    return report
