"""Ingested files, and the immutable entries that they provide."""

import datajoint as dj

from ethobase.schemas.base import Schema
from ethobase.schemas.identity import Session as Session
from ethobase.schemas.identity import Subject as Subject

schema = Schema("source")


@schema
class Source(dj.Manual):
    definition = """
    # One file, read with one set of options
    source_id : char(32)
    ---
    sha256 : char(64)
    size_bytes : int64
    file_name : varchar(255)
    file_kind : varchar(32)
    reader_version : int16
    read_options : json
    root : varchar(64)  # a named root of the settings; empty if the location is absolute
    location : varchar(2048)  # where the file was last seen
    stored_copy = null : varchar(255)  # path in the store; recordings are not copied
    warnings : json
    not_imported : json
    ingested_at : datetime(6)  # UTC
    ingested_by : varchar(128)
    index (sha256)
    """


@schema
class Entry(dj.Manual):
    definition = """
    # Rows that are corrected together, such as one series or the labels of one scorer
    entry_id : char(32)  # hash of the owner and the content
    ---
    entry_kind : varchar(64)  # the table that holds its rows
    -> [nullable] Subject
    -> [nullable] Session
    entry_name : varchar(255)
    claims : json  # what it speaks for; two current entries of a kind and owner share none
    """


@schema
class Provision(dj.Manual):
    definition = """
    # A file holds an entry. A correction changes `is_current` and nothing else.
    -> Source
    -> Entry
    ---
    is_current : bool
    """


@schema
class Change(dj.Manual):
    definition = """
    # The log of deletes, replacements and prunes
    change_id : char(32)
    ---
    changed_at : datetime(6)  # UTC
    changed_by : varchar(128)
    action : varchar(16)
    detail : varchar(4000)
    """
