"""What a database says of the lab that it holds."""

import datajoint as dj

from ethobase.schemas.base import Schema

schema = Schema("lab")


@schema
class LabState(dj.Manual):
    definition = """
    lab_id : char(32)  # the id in ethobase.toml
    ---
    format : int16
    revision : char(32)  # changes with every ingest and delete, so that readers can cache
    first_settings = null : json  # store and time zone, for a folder that joins the lab
    """


@schema
class Account(dj.Manual):
    definition = """
    # Who was given a role, so that tables declared later get the same grants
    account : varchar(128)
    ---
    role : varchar(16)
    """
