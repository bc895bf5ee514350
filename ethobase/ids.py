"""Ids as people type them, and content hashes."""

from __future__ import annotations

import datetime
import hashlib
import json
import unicodedata
from collections.abc import Mapping
from typing import Any


def tidy(text: str) -> str:
    """An id as it is stored: composed accents and no outer spaces."""
    return unicodedata.normalize("NFC", text).strip()


def fold(text: str) -> str:
    """The form in which two spellings of one id are equal."""
    return tidy(text).casefold()


def content_hash(*values: Any) -> str:
    """32 hex digits that depend only on the values, which are JSON-like or NumPy."""
    text = json.dumps(values, sort_keys=True, separators=(",", ":"), default=_plain)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _plain(value: Any) -> Any:
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "digest"):
        return value.digest
    if getattr(value, "ndim", None) == 0:
        return value.item()
    if hasattr(value, "tobytes") and value.dtype != object:
        return [value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
    raise TypeError(f"cannot hash a {type(value).__name__}")
