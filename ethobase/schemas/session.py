"""Sessions, their blocks, and who took part."""

import datajoint as dj

from ethobase.schemas.base import Schema
from ethobase.schemas.source import Entry as Entry

schema = Schema("session")


@schema
class SessionRecord(dj.Manual):
    definition = """
    # What one file says of a session. Its entry names the animal that the session is about.
    -> Entry
    ---
    start_utc = null : datetime(6)
    utc_offset_min = null : int16  # of the clock in the lab
    paradigm = null : varchar(128)
    phase = null : varchar(128)
    session_s = null : float64  # length, where the file states it
    attributes = null : json  # the columns of the lab itself, such as day
    """


@schema
class Block(dj.Manual):
    definition = """
    # A named stretch of a session, such as home cage or encounter
    -> Entry
    number : int32
    ---
    block : varchar(128)
    start_s : float64
    stop_s : float64
    """


@schema
class Participant(dj.Manual):
    definition = """
    # An animal or object in a session: throughout, in one block, or between two times
    -> Entry
    number : int32
    ---
    participant : varchar(128)
    role : varchar(32)  # recorded, partner, intruder, observer, receiver, actor, recipient, object
    sex = null : varchar(1)  # for an animal that has no subject record
    state = null : varchar(128)  # on that day, such as castrated or estrus
    block = null : varchar(128)
    start_s = null : float64
    stop_s = null : float64
    """
