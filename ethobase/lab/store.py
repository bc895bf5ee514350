"""Where a lab's object store is, and that it is this lab's."""

from __future__ import annotations

import importlib.util
import os
from pathlib import Path

from ethobase.errors import EthobaseError, InputError
from ethobase.lab import arrays
from ethobase.lab.settings import FILE_NAME, Settings

MARKER = "lab-id"


def store_location(settings: Settings) -> str:
    """An s3:// URL or an absolute path. ETHOBASE_STORE gives this machine's own place for it."""
    location = os.environ.get("ETHOBASE_STORE") or settings.store.location
    if location.startswith("s3://"):
        return location
    return str(settings.folder / Path(location).expanduser())


def store_spec(settings: Settings) -> dict[str, str]:
    """The store as DataJoint configures one. S3 keys come from the usual AWS settings."""
    location = store_location(settings)
    if not location.startswith("s3://"):
        return {"protocol": "file", "location": location}
    if not importlib.util.find_spec("s3fs"):
        raise EthobaseError("A store on S3 needs the s3 extra. Install Ethobase with [s3].")
    bucket, _, prefix = location.removeprefix("s3://").partition("/")
    endpoint = settings.store.endpoint or os.environ.get("AWS_ENDPOINT_URL")
    return {
        "protocol": "s3",
        "endpoint": endpoint or "https://s3.amazonaws.com",
        "bucket": bucket,
        "location": prefix.strip("/") or "ethobase",
    }


def claim_store(settings: Settings) -> None:
    """Mark the open lab's new store as its own."""
    location = store_location(settings)
    try:
        if not location.startswith("s3://"):
            Path(location).mkdir(parents=True, exist_ok=True)
        backend = arrays.store()
        # Prune removes whatever no row names, so the store must hold nothing else.
        is_empty = not backend.fs.find(backend._full_path(""), maxdepth=2)
        if is_empty:
            arrays.put(MARKER, settings.id.encode())
    except Exception as error:
        raise InputError(f"the store cannot be written: {error}", "", location) from None
    if not is_empty:
        raise InputError("a new lab's store must be empty", "Choose another place.", location)


def check_store(settings: Settings) -> None:
    """Refuse a store that is not mounted, or another lab's: arrays put there would be lost."""
    try:
        found = arrays.store().get_buffer(MARKER).decode()
        cause = "" if found == settings.id else "the store belongs to another lab"
    except Exception as error:
        cause = f"the lab's store is not there ({error})"
    if cause:
        fix = f"Mount it, or give its place under [store] in {FILE_NAME} or in ETHOBASE_STORE."
        raise InputError(cause, fix, store_location(settings))
