"""Studies, and the tasks that every result hangs on."""

import datajoint as dj

from ethobase.schemas.base import Schema
from ethobase.schemas.identity import Session as Session
from ethobase.schemas.source import Entry as Entry
from ethobase.schemas.source import Source as Source

schema = Schema("study")


@schema
class Study(dj.Manual):
    definition = """
    -> Entry
    ---
    study : varchar(128)
    content : json  # the study file
    """


@schema
class ParameterSet(dj.Manual):
    definition = """
    parameters_id : char(32)  # hash of the values
    ---
    parameters : json
    """


@schema
class Cohort(dj.Manual):
    definition = """
    # A frozen list of sessions or animals
    cohort_id : char(32)  # hash of the members
    """

    class Member(dj.Part):
        definition = """
        -> master
        number : int32
        ---
        subject : varchar(128)
        -> [nullable] Session
        """


@schema
class Task(dj.Manual):
    definition = """
    # Everything that one result depends on. A correction makes a new task.
    task_id : char(32)  # hash of the stage, its version, parameters, facts, entries and upstream
    ---
    stage : varchar(64)  # the computed table
    method_version : int16
    -> ParameterSet
    -> [nullable] Session
    -> [nullable] Cohort
    part : varchar(255)  # which of several in a session or cohort, such as a series
    facts : json  # small inputs by value, such as the channels of each region
    index (stage)
    """

    class Input(dj.Part):
        definition = """
        -> master
        -> Entry
        ---
        -> Source  # the file that provided the entry when the task was made
        is_read : bool  # false if only facts were taken from it
        """


@schema
class Upstream(dj.Manual):
    definition = """
    # A task reads the result of another
    -> Task
    -> Task.proj(upstream_id="task_id")
    """


@schema
class Assignment(dj.Manual):
    definition = """
    # An analysis asked for a task, at the last populate or an earlier one
    study : varchar(128)
    analysis : varchar(128)
    -> Task
    ---
    assigned_at : datetime(6)  # UTC, when it last became the wanted one
    is_latest : bool
    """


@schema
class Pin(dj.Manual):
    definition = """
    # A result that prune must keep
    -> Task
    ---
    pinned_at : datetime(6)  # UTC
    pinned_for : varchar(2048)
    """
