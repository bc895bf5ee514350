"""Whether labels fall where the recording is."""

from __future__ import annotations

from ethobase.catalog.clocks import aligned, recorded_span
from ethobase.ingest.records import Context

_SLACK_S, _SLACK_SHARE = 10.0, 0.1
_DAY_S = 86_400.0
_FASTEST_FPS = 120


def outside_warning(
    session: str, extent: tuple[float, float], context: Context, is_pose: bool = False
) -> str | None:
    """What to say if a file's first or last time, on its own clock, is far from the recording."""
    catalog = context.catalog
    first, last = aligned(catalog, session, context.options.clock, extent)
    length_s = catalog.sessions[session].length_s if session in catalog.sessions else None
    span = recorded_span(catalog, session) or (length_s and (0.0, length_s))
    start, stop = span or (0.0, _DAY_S)
    slack = max(_SLACK_S, _SLACK_SHARE * (stop - start))
    if first >= start - slack and last <= stop + slack:
        return None

    ratio = last / stop if stop > 0 else 0
    if is_pose:
        cause = "Check --fps, and that the file is of this session"
    elif ratio < 2 or ratio > 1100:
        cause = (
            "The video may be on another clock (see `ethobase template clock`) or of another "
            "session, or its times may be frames or milliseconds (see --time-unit)"
        )
    elif ratio > _FASTEST_FPS or not span:
        cause = "Milliseconds were probably read as seconds: ingest with --time-unit ms --replace"
    else:
        cause = (
            "Frames or milliseconds were probably read as seconds: ingest with --replace and "
            "--time-unit frames --fps RATE, or --time-unit ms"
        )
    where = f"the recording ({start:g} to {stop:g} s)" if span else "a day from its start"
    what = "the pose runs" if is_pose else "labels run"
    return f"{session}: {what} from {first:g} to {last:g} s, far outside {where}. {cause}"
