"""Arrays in the object store: `.npy` files whose checksum is kept in their row."""

from __future__ import annotations

import hashlib
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import datajoint as dj
import numpy as np
from datajoint.builtin_codecs.npy import NpyCodec, NpyRef
from datajoint.hash_registry import get_store_backend

from ethobase.errors import InputError

STORE = "main"
_writes = ContextVar("writes", default=True)


@contextmanager
def without_writing() -> Iterator[None]:
    """For a transaction that will be rolled back."""
    token = _writes.set(False)
    try:
        yield
    finally:
        _writes.reset(token)


def store() -> Any:
    """DataJoint's backend for the open lab's store."""
    return get_store_backend(STORE, config=dj.config)


def put(path: str, content: bytes | memoryview) -> None:
    """Write an object so that it is whole and on disk before any row that names it commits."""
    if not _writes.get():
        return
    backend = store()
    if backend.protocol != "file":
        backend.put_buffer(bytes(content), path)
        return
    target = Path(backend._full_path(path))
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f"{target.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


class StoredArray(NpyRef):
    """A reference to a stored array. `load()` refuses one that was damaged, and caches nothing."""

    def load(self, mmap_mode: str | None = None) -> np.ndarray:
        if mmap_mode is not None:
            return super().load(mmap_mode)
        fix = "Run `ethobase verify`, then restore the store from a backup."
        try:
            content = self._backend.get_buffer(self.path)
        except (FileNotFoundError, dj.errors.MissingExternalFile):
            raise InputError("this stored array is missing", fix, self.path) from None
        if hashlib.sha256(content).hexdigest() != self._meta["sha256"]:
            raise InputError("this stored array has changed", fix, self.path)
        return np.load(io.BytesIO(content), allow_pickle=False)


class CheckedNpyCodec(NpyCodec):
    """`<checked_npy@main>`: DataJoint's `<npy@>` with a checksum and a durable write."""

    name = "checked_npy"

    def encode(
        self,
        value: Any,
        *,
        key: dict | None = None,
        context: dict | None = None,
        store_name: str | None = None,
    ) -> dict:
        schema, table, field, primary_key = self._extract_context(key, context)
        # Only hashes go into the path: the rest of a key may be users' text.
        hashes = {name: primary_key[name] for name in primary_key if name.endswith("_id")}
        # Without the lab's prefix, so that a backup restores under any other.
        path, _ = self._build_path(
            schema.rpartition("_")[2], table, field, hashes, ".npy", store_name, dj.config
        )
        buffer = io.BytesIO()
        np.save(buffer, value, allow_pickle=False)
        put(path, buffer.getbuffer())
        return {
            "path": path,
            "store": store_name,
            "dtype": str(value.dtype),
            "shape": list(value.shape),
            "sha256": hashlib.sha256(buffer.getbuffer()).hexdigest(),
        }

    def decode(
        self, stored: dict, *, key: dict | None = None, context: dict | None = None
    ) -> StoredArray:
        return StoredArray(stored, store())
