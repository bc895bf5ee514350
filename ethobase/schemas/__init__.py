"""DataJoint tables of what was recorded. They refer to the lab that was last used."""

from ethobase.schemas.behavior import Bout, Clock, FrameTimes, LabelSet, Pose, Trial, Zone
from ethobase.schemas.ephys import Channel, InvalidTime, Segment, Series, Unit
from ethobase.schemas.histology import CellCount, Section, Site
from ethobase.schemas.identity import Session, Subject
from ethobase.schemas.implant import ChannelMap, Implant, RegionAlias
from ethobase.schemas.intervention import Dose, Injection, Light
from ethobase.schemas.lab import Account, LabState
from ethobase.schemas.session import Block, Participant, SessionRecord
from ethobase.schemas.source import Change, Entry, Provision, Source
from ethobase.schemas.study import Assignment, Cohort, ParameterSet, Pin, Study, Task, Upstream
from ethobase.schemas.subject import Cage, SubjectRecord

__all__ = [
    "Account",
    "Assignment",
    "Block",
    "Bout",
    "Cage",
    "CellCount",
    "Change",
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
    "LabState",
    "LabelSet",
    "Light",
    "ParameterSet",
    "Participant",
    "Pin",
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
