"""Sections, verified sites and cell counts."""

import datajoint as dj

from ethobase.schemas.base import Schema
from ethobase.schemas.source import Entry as Entry

schema = Schema("histology")


@schema
class Section(dj.Manual):
    definition = """
    -> Entry
    number : int32
    ---
    section : varchar(255)
    stain = null : varchar(128)
    ap_mm = null : float64  # from bregma, anterior positive
    thickness_um = null : float64
    image = null : varchar(2048)  # where the lab keeps the picture
    """


@schema
class Site(dj.Manual):
    definition = """
    # Where a wire or fiber ended up: one channel, or all channels of an implant
    -> Entry
    number : int32
    ---
    implant = null : varchar(128)
    channel = null : int64
    verified_region = null : varchar(255)
    hemisphere = null : varchar(5)
    layer = null : varchar(32)
    miss_um = null : float64  # distance from the target
    ap_mm = null : float64
    ml_mm = null : float64
    dv_mm = null : float64
    section = null : varchar(255)
    """


@schema
class CellCount(dj.Manual):
    definition = """
    -> Entry
    number : int32
    ---
    section : varchar(255)
    region : varchar(255)
    hemisphere = null : varchar(5)
    marker : varchar(128)
    n_cells = null : float64
    area_mm2 = null : float64
    density_per_mm2 = null : float64
    attributes = null : json
    """
