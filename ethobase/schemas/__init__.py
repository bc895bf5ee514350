"""DataJoint tables of what was recorded. They refer to the lab that was last used.

Those that are not in `__all__` are bookkeeping, and internal.
"""

from ethobase.schemas.behavior import Bout, Clock, FrameTimes, LabelSet, Pose, Trial, Zone
from ethobase.schemas.ephys import Channel, InvalidTime, Segment, Series, Unit
from ethobase.schemas.histology import CellCount, Section, Site
from ethobase.schemas.identity import Session, Subject
from ethobase.schemas.implant import ChannelMap, Implant, RegionAlias
from ethobase.schemas.intervention import Dose, Injection, Light
from ethobase.schemas.lab import Account as Account
from ethobase.schemas.lab import LabState as LabState
from ethobase.schemas.session import Block, Participant, SessionRecord
from ethobase.schemas.source import Change as Change
from ethobase.schemas.source import Entry, Provision, Source
from ethobase.schemas.study import Assignment as Assignment
from ethobase.schemas.study import (
    Cohort,
    ParameterSet,
    Study,
    Task,
    Upstream,
)
from ethobase.schemas.study import Pin as Pin
from ethobase.schemas.subject import Cage, SubjectRecord

__all__ = [
    "Block",
    "Bout",
    "Cage",
    "CellCount",
    "Channel",
    "ChannelMap",
    "Clock",
    "Cohort",
    "Dose",
    "Entry",
    "FrameTimes",
    "Implant",
    "Injection",
    "InvalidTime",
    "LabelSet",
    "Light",
    "ParameterSet",
    "Participant",
    "Pose",
    "Provision",
    "RegionAlias",
    "Section",
    "Segment",
    "Series",
    "Session",
    "SessionRecord",
    "Site",
    "Source",
    "Study",
    "Subject",
    "SubjectRecord",
    "Task",
    "Trial",
    "Unit",
    "Upstream",
    "Zone",
]
