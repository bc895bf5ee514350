"""Behavior labels, trials, pose, zones and the video clock."""

import datajoint as dj

from ethobase.schemas.base import Schema
from ethobase.schemas.source import Entry as Entry

schema = Schema("behavior")


@schema
class LabelSet(dj.Manual):
    definition = """
    # The labels of one scorer in one session. Its entry claims the behaviors that were scored.
    -> Entry
    ---
    scorer : varchar(128)
    origin : varchar(16)  # person, classifier, tracking or unknown
    clock : varchar(8)  # session, or video if a clock alignment applies to it
    scored_start_s = null : float64  # the span that was looked at, where the file states it
    scored_stop_s = null : float64
    """


@schema
class Bout(dj.Manual):
    definition = """
    # Bouts may overlap. A point event stops when it starts.
    -> LabelSet
    number : int32
    ---
    behavior : varchar(255)
    start_s : float64
    stop_s : float64
    actor = null : varchar(128)
    partner = null : varchar(128)
    modifier = null : varchar(255)
    """


@schema
class Trial(dj.Manual):
    definition = """
    # A row of an interval table, which its entry names
    -> Entry
    trial : int64
    ---
    start_s = null : float64
    stop_s = null : float64
    attributes : json  # the columns of the file itself
    """


@schema
class Pose(dj.Manual):
    definition = """
    # One tracked point of one animal
    -> Entry
    number : int32
    ---
    individual = null : varchar(128)
    body_part : varchar(128)
    length_unit : varchar(32)
    clock : varchar(8)  # session or video
    track : <checked_npy@main>  # (frame, 4): time in s, x, y, confidence
    """


@schema
class Zone(dj.Manual):
    definition = """
    # A named place in the units of the pose, for one session or else for all
    -> Entry
    ---
    zone : varchar(255)
    outline : json  # the [x, y] corners of a polygon, or the one center of a circle
    radius = null : float64
    individual = null : varchar(128)
    body_part = null : varchar(128)
    min_confidence : float64  # a less certain point counts as not tracked
    max_gap_s : float64  # the last position holds through gaps in tracking up to this long
    """


@schema
class Clock(dj.Manual):
    definition = """
    # Session time is offset_s + video time * (1 + drift_ppm / 1e6), unless there are FrameTimes
    -> Entry
    ---
    method : varchar(16)  # offset, timestamps or pulses
    offset_s : float64
    drift_ppm : float64
    residual_s = null : float64  # root mean square distance of the pairs from that line
    max_residual_s = null : float64
    n_pairs = null : int32  # matched pulses, or frames
    n_unmatched_video = null : int32
    n_unmatched_recording = null : int32
    """


@schema
class FrameTimes(dj.Manual):
    definition = """
    -> Clock
    ---
    frame_times : <checked_npy@main>  # (frame, 2): video time and session time, in s
    """
