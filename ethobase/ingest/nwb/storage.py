"""Groups and datasets of an NWB file, alike for HDF5 and Zarr, and never from another file.

A result is traced to the checksum of one file, so nothing outside that file may be read.
"""

from __future__ import annotations

import contextlib
import math
import posixpath
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ethobase.errors import InputError

MAX_VALUES = 100_000_000  # read at once; recordings are streamed and have no limit
_CHUNK_CACHE_BYTES = 64 * 2**20
_COPY_AGAIN = "Copy or download it again."


class StoredElsewhere(InputError):
    """A part of the file is only a link to another file."""

    def __init__(self, place: str) -> None:
        fix = "Ingest that file itself, or export one file that holds the data."
        super().__init__("it is a link to data in another file", fix, place=place)


def text(value: Any) -> str:
    """Text however it was stored, without the NULs that pad fixed-length strings."""
    if isinstance(value, bytes):
        try:
            value = value.decode()
        except UnicodeDecodeError:
            value = value.decode("cp1252", errors="replace")
    return str(value).replace("\0", "")


class Node:
    """A group or dataset. `path` is where it was found, without a leading slash."""

    def __init__(self, stored: Any, path: str, root: Any) -> None:
        self.stored, self.path, self._root = stored, path, root
        self.name = posixpath.basename(path)
        self.is_group = not hasattr(stored, "dtype")

    def names(self) -> list[str]:
        """The members of a group, without links to other places in this file."""
        raise NotImplementedError

    def get(self, name: str) -> Node | None:
        """A member, if there is one. Follows links within the file."""
        raise NotImplementedError

    def follow(self, reference: Any) -> Node:
        """What an object reference points at."""
        raise NotImplementedError

    def require_complete(self) -> None:
        """Refuse a dataset whose missing pieces would be read as zeros."""

    def __getitem__(self, name: str) -> Node:
        member = self.get(name)
        if member is None:
            raise InputError(f"it has no {name!r}", place=self.path)
        return member

    def attribute(self, name: str, default: Any = None) -> Any:
        value = self.stored.attrs.get(name, default)
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.ravel()[0]
        return text(value) if isinstance(value, bytes | str) else value

    def read(self, rows: slice | None = None) -> np.ndarray:
        """The dataset, or some rows of it, with at least one dimension."""
        shape = list(self.stored.shape)
        if rows is not None:
            shape[0] = len(range(shape[0])[rows])
        size = math.prod(shape)
        if size > MAX_VALUES:
            raise InputError(
                f"it has {size:,} values; the limit is {MAX_VALUES:,}", place=self.path
            )
        return np.atleast_1d(self.stored[... if rows is None else rows])

    def value(self, name: str) -> Any:
        """The single value of a member, or None. Zarr and MatNWB store it as an array of one."""
        member = self.get(name)
        values = np.empty(0) if member is None else member.read().ravel()
        if len(values) == 0:
            return None
        return text(values[0]) if isinstance(values[0], bytes | str) else values[0]

    def _inside(self, name: str) -> str:
        return posixpath.join(self.path, name)


class _Hdf5Node(Node):
    def names(self) -> list[str]:
        links = {name: self.stored.get(name, getlink=True) for name in self.stored}
        return [name for name, link in links.items() if not isinstance(link, h5py.SoftLink)]

    def get(self, name: str) -> Node | None:
        link = self.stored.get(name, getlink=True)
        if link is None:
            return None
        if isinstance(link, h5py.ExternalLink):
            raise StoredElsewhere(self._inside(name))
        member = self.stored[name]
        is_mapped = isinstance(member, h5py.Dataset) and (member.is_virtual or member.external)
        if is_mapped or member.id.fileno != self._root.id.fileno:
            raise StoredElsewhere(self._inside(name))
        return _Hdf5Node(member, self._inside(name), self._root)

    def follow(self, reference: Any) -> Node:
        target = self._root[reference]
        return _Hdf5Node(target, target.name.lstrip("/"), self._root)


class _ZarrNode(Node):
    def names(self) -> list[str]:
        outside = [name for name, link in self._links().items() if not self._is_internal(link)]
        return sorted([*self.stored, *outside])

    def get(self, name: str) -> Node | None:
        link = self._links().get(name)
        if link is not None and not self._is_internal(link):
            raise StoredElsewhere(self._inside(name))
        member = self.stored.get(name) if link is None else self._root[link["path"]]
        if member is None:
            return None
        if Path(self._root.store.path, member.path).is_symlink():
            raise StoredElsewhere(self._inside(name))
        return _ZarrNode(member, self._inside(name), self._root)

    def follow(self, reference: Any) -> Node:
        reference = reference.get("value", reference)
        if not self._is_internal(reference):
            raise StoredElsewhere(self.path)
        return _ZarrNode(self._root[reference["path"]], reference["path"].lstrip("/"), self._root)

    def require_complete(self) -> None:
        missing = self.stored.nchunks - self.stored.nchunks_initialized
        if missing > 0 and self.stored.size:
            cause = f"{missing} of its {self.stored.nchunks} chunk files are missing"
            raise InputError(cause, _COPY_AGAIN, place=self.path)

    def _links(self) -> dict[str, Any]:
        return {link["name"]: link for link in self.stored.attrs.get("zarr_link", ())}

    def _is_internal(self, link: Any) -> bool:
        # Early versions of hdmf-zarr name the store itself instead of ".".
        own_id = self._root.attrs.get("object_id")
        is_named = posixpath.basename(link.get("source") or "") == Path(self._root.store.path).name
        source_id = link.get("source_object_id")
        return link.get("source") == "." or (source_id == own_id if source_id else is_named)


@contextlib.contextmanager
def open_root(path: Path) -> Iterator[Node]:
    """Open a file for reading, or refuse it with the reason that it cannot be opened."""
    if path.is_dir():
        yield _open_zarr(path)
        return
    with contextlib.suppress(ImportError):
        import hdf5plugin  # noqa: F401  (registers further compression filters)
    try:
        file = h5py.File(path, "r", rdcc_nbytes=_CHUNK_CACHE_BYTES, rdcc_nslots=10007)
    except OSError as error:
        raise InputError(*_why_unopened(path, error), file=path) from error
    with file:
        yield _Hdf5Node(file, "", file)


def _open_zarr(path: Path) -> Node:
    from ethobase.ingest.nwb.zarr_store import open_group

    if (path / "zarr.json").exists():
        fix = "Export it as HDF5 or as Zarr format 2."
        raise InputError("it is in Zarr format 3, which cannot be read", fix, path)
    try:
        group = open_group(path)
    except (OSError, ValueError) as error:
        raise InputError("it is not a whole Zarr store", _COPY_AGAIN, path) from error
    return _ZarrNode(group, "", group)


def _why_unopened(path: Path, error: OSError) -> tuple[str, str]:
    if isinstance(error, FileNotFoundError):
        return "there is no such file", "Check the path."
    if isinstance(error, PermissionError):
        return "you have no permission to read it", "Ask its owner for access."
    if isinstance(error, BlockingIOError) or "already open" in str(error):
        return "another program is writing it, or did not close it", "Close it there first."
    with path.open("rb") as file:
        head = file.read(200)
    if not head:
        return "it is empty (0 bytes)", _COPY_AGAIN
    if head.startswith((b"version https://git-lfs", b"/annex/objects")):
        return "it is a Git LFS or git-annex pointer, not the NWB file", "Fetch its content."
    if "truncated" in str(error) or (head.startswith(b"\x89HDF") and len(head) < 200):
        return f"it is truncated: it ends after {path.stat().st_size:,} bytes", _COPY_AGAIN
    if "signature not found" in str(error):
        return "it is not an NWB file: its content is not HDF5", "Convert it with NeuroConv."
    return f"it is a damaged HDF5 file: {error}", _COPY_AGAIN


@contextlib.contextmanager
def faults(file: Path, place: str = "", fix: str = "") -> Iterator[None]:
    """Give every fault in a part of a file its file, place and fix."""
    try:
        yield
    except InputError as error:
        error.file, error.place = error.file or str(file), error.place or place
        error.fix = error.fix or fix
        error.args = (error.cause, error.fix, error.file, error.place)
        raise
    # HDF5, Zarr and their codecs report damage and wrong layouts through all of these.
    except (OSError, LookupError, ValueError, TypeError, AttributeError, RuntimeError) as error:
        if "plugin" in str(error) or "required filter" in str(error):
            cause, fix = "its compression needs an HDF5 plugin", "Run `pip install hdf5plugin`."
        else:
            cause = f"it is damaged or does not follow the NWB standard ({error})"
        raise InputError(cause, fix or _COPY_AGAIN, file, place) from error
