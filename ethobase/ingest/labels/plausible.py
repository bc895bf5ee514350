"""Whether labels fall where the recording is."""

from __future__ import annotations

from ethobase.ingest.records import Context


def outside_warning(session: str, extent: tuple[float, float], context: Context) -> str | None:
    return None
