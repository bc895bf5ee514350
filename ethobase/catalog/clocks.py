"""A session's video clock, and the time that its recording covers."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ethobase.catalog.core import Catalog
from ethobase.lab import sql
from ethobase.methods.clock import to_session_time
from ethobase.schemas import Clock, FrameTimes, Segment, Series, Unit


def aligned(catalog: Catalog, session: str, clock: str, times_s: ArrayLike) -> NDArray[np.float64]:
    """Times on the session clock. Without a Clock, a video counts as starting with the session."""
    rows = catalog.session_rows(session, Clock) if clock == "video" else []
    if not rows:
        return np.asarray(times_s, dtype=np.float64)
    row, frames = rows[0], None
    if row["method"] == "timestamps":
        frames = sql.fetch(FrameTimes, entry_id=row["entry_id"])[0]["frame_times"].load()
    return np.round(to_session_time(times_s, row["offset_s"], row["drift_ppm"], frames), 9)


def recorded_span(catalog: Catalog, session: str) -> tuple[float, float] | None:
    """From the start to the end of the session's Series, or else of its Unit entries."""
    series, units = ([e.id for e in catalog.of_session(session, table)] for table in (Series, Unit))
    edges: list[float] = []
    if series:
        rows = sql.fetch(Segment, "start_s", "stop_s", entry_id=series)
        edges = [edge for row in rows for edge in row.values()]
    elif units:
        for row in sql.fetch(Unit, "observed", entry_id=units):
            edges += row["observed"].load().ravel().tolist()
    return (min(edges), max(edges)) if edges else None
