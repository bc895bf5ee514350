"""Implants, channel maps and region names."""

import datajoint as dj

from ethobase.schemas.base import Schema
from ethobase.schemas.source import Entry as Entry

schema = Schema("implant")


@schema
class Implant(dj.Manual):
    definition = """
    -> Entry
    implant : varchar(128)
    ---
    implant_type = null : varchar(64)  # bundle, tetrode, probe, fiber
    surgery_date = null : date
    region = null : varchar(255)  # the target
    hemisphere = null : varchar(5)  # left or right
    ap_mm = null : float64  # from bregma, anterior positive
    ml_mm = null : float64  # from the midline
    dv_mm = null : float64  # depth, signed as the lab wrote it
    """


@schema
class ChannelMap(dj.Manual):
    definition = """
    # Overrules the regions in NWB files, for an animal or for one session
    -> Entry
    channel : int64  # the NWB electrode id
    ---
    region = null : varchar(255)
    hemisphere = null : varchar(5)
    implant = null : varchar(128)
    is_bad : bool
    """


@schema
class RegionAlias(dj.Manual):
    definition = """
    -> Entry
    ---
    alias : varchar(255)
    region : varchar(255)
    """
