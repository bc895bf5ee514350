"""Ingesting files and folders: finding, recognising and ordering them."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from ethobase.errors import EthobaseError, InputError, suggest
from ethobase.ingest import files, loader
from ethobase.ingest.loader import FileReport
from ethobase.ingest.options import Options
from ethobase.ingest.records import Reader
from ethobase.lab import arrays
from ethobase.lab.database import active
from ethobase.progress import progress_bar

MAX_COPIED_BYTES = 2_000_000_000
_SHEET_SUFFIXES = (".csv", ".tsv", ".xlsx")


@dataclass(frozen=True)
class IngestReport:
    files: list[FileReport]
    passed_over: list[Path]  # in folders: hidden files, other labs, and files of no known kind

    @property
    def refused(self) -> list[FileReport]:
        return [file for file in self.files if file.status == "refused"]


class IngestError(EthobaseError):
    """Some files were refused. The others were stored, and `report` has them all."""

    def __init__(self, report: IngestReport) -> None:
        super().__init__("\n".join(file.message for file in report.refused))
        self.report = report


def reader_of(kind: str, readers: Sequence[Reader]) -> Reader:
    by_kind = {reader.kind: reader for reader in readers}
    if (reader := by_kind.get(kind.lower().replace("-", "_"))) is None:
        raise InputError(f"there is no kind {kind!r}", suggest(kind, by_kind))
    return reader


def ingest(
    paths: Iterable[Path],
    readers: Sequence[Reader],
    options: Options,
    *,
    replace: bool,
    dry_run: bool,
    progress: bool,
) -> IngestReport:
    if options.kind:
        reader_of(options.kind, readers)
    report = IngestReport([], [])
    queue = _recognised(paths, readers, options, report)
    with ExitStack() as stack:
        if dry_run:
            # Files really go in, so that later ones find their sessions, and are rolled back.
            stack.enter_context(active().lock("records"))
            stack.enter_context(active().transaction(commit=False))
            stack.enter_context(arrays.without_writing())
        advance = stack.enter_context(progress_bar("Ingesting", len(queue), progress))
        for path, reader, its_options in sorted(queue, key=lambda each: each[1].order):
            try:
                report.files.append(loader.load(path, reader, its_options, replace))
            except Exception as error:
                report.files.append(_refusal(path, error))
            advance(path.name)
    return report


def _recognised(
    paths: Iterable[Path], readers: Sequence[Reader], options: Options, report: IngestReport
) -> list[tuple[Path, Reader, Options]]:
    named: dict[Path, bool] = {}
    for path in paths:
        if os.path.isdir(path) and not files.is_zarr(path):  # noqa: PTH112 (never raises)
            named = dict.fromkeys(files.walk(path, report.passed_over), False) | named
        else:
            named[path] = True
    queue = []
    for path, is_named in sorted(named.items()):
        try:
            _check_readable(path)
            its_options = loader.remembered_options(path, options)
            if reader := _reader(path, is_named, readers, its_options):
                queue.append((path, reader, its_options))
            else:
                report.passed_over.append(path)
        except Exception as error:
            report.files.append(_refusal(path, error))
    return queue


def _check_readable(path: Path) -> None:
    if not path.exists():
        raise InputError("there is no such file or folder", "Check the path.")
    if not (path.is_file() or path.is_dir()):
        raise InputError("it is not an ordinary file", "Save its content to one.")
    if not os.access(path, os.R_OK):
        raise InputError("you may not read it", "Check its permissions.")


def _reader(
    path: Path, is_named: bool, readers: Sequence[Reader], options: Options
) -> Reader | None:
    candidates = [reader_of(options.kind, readers)] if options.kind else readers
    if path.is_dir() or path.stat().st_size > MAX_COPIED_BYTES:
        candidates = [reader for reader in candidates if reader.is_recording]
    if options.kind and candidates and (is_named or path.suffix.lower() in _SHEET_SUFFIXES):
        return candidates[0]
    matching = [reader for reader in candidates if reader.recognises(path, options)]
    kinds = ", ".join(reader.kind for reader in matching or readers)
    if len(matching) > 1:
        raise InputError(f"it could be any of: {kinds}", "Say which with --kind.")
    if not matching and is_named:
        raise InputError(
            "it is not NWB, nor a sheet or other file of a known kind (of up to 2 GB)",
            f"Name its kind with --kind ({kinds}), and map unusual headers with --column.",
        )
    return matching[0] if matching else None


def _refusal(path: Path, error: Exception) -> FileReport:
    if not isinstance(error, InputError):
        known = isinstance(error, EthobaseError | OSError)
        cause = str(error) if known else f"{type(error).__name__}: {error}"
        error = InputError(cause, "Nothing is half stored; ingest it again once that is mended.")
    message = str(InputError(error.cause, error.fix, error.file or path, error.place))
    return FileReport(path, "refused", message=message)
