"""Readers of behavior labels, pose, zones and video clocks."""

from ethobase.ingest.labels import bouts
from ethobase.ingest.records import Reader

READERS = [
    Reader("labels", "behavior labels", 60, bouts.recognises, bouts.read, bouts.TEMPLATE),
]
