"""What is known about each animal."""

import datajoint as dj

from ethobase.schemas.base import Schema
from ethobase.schemas.source import Entry as Entry

schema = Schema("subject")


@schema
class SubjectRecord(dj.Manual):
    definition = """
    # What one file says of an animal. A sheet overrules NWB files.
    -> Entry
    ---
    species = null : varchar(128)
    sex = null : varchar(1)  # M, F or O
    strain = null : varchar(255)
    genotype = null : varchar(255)
    birth_date = null : date
    cohort = null : varchar(128)
    attributes = null : json  # the columns of the lab itself, such as group
    """


@schema
class Cage(dj.Manual):
    definition = """
    -> Entry
    number : int32
    ---
    cage : varchar(128)
    from_date = null : date
    to_date = null : date  # the first day in another cage
    """
