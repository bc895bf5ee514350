"""The ids of animals and sessions. All that is known about them is in entries."""

import datajoint as dj

from ethobase.schemas.base import Schema

schema = Schema("identity")


@schema
class Subject(dj.Manual):
    definition = """
    subject : varchar(128)  # as first typed
    ---
    subject_key : char(32)  # hash of the id without its case
    unique index (subject_key)
    """


@schema
class Session(dj.Manual):
    definition = """
    session : varchar(255)  # as first typed
    ---
    session_key : char(32)  # hash of the id without its case
    unique index (session_key)
    """
