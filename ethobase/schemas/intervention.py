"""Injections, drugs and light."""

import datajoint as dj

from ethobase.schemas.base import Schema
from ethobase.schemas.source import Entry as Entry

schema = Schema("intervention")


@schema
class Injection(dj.Manual):
    definition = """
    -> Entry
    number : int32
    ---
    virus : varchar(255)
    injection_date = null : date
    region = null : varchar(255)
    hemisphere = null : varchar(9)  # left, right or both
    volume_nl = null : float64
    ap_mm = null : float64
    ml_mm = null : float64
    dv_mm = null : float64
    """


@schema
class Dose(dj.Manual):
    definition = """
    # A drug acts for the whole session unless times are given
    -> Entry
    number : int32
    ---
    drug : varchar(128)
    dose = null : float64
    dose_unit = null : varchar(32)
    route = null : varchar(64)
    start_s = null : float64
    stop_s = null : float64
    """


@schema
class Light(dj.Manual):
    definition = """
    # One train of light
    -> Entry
    number : int32
    ---
    light : varchar(64)  # its name, by default the colour of the wavelength
    start_s : float64
    stop_s : float64
    wavelength_nm = null : float64
    power_mw = null : float64
    pulse_hz = null : float64
    pulse_ms = null : float64
    mode = null : varchar(16)  # open_loop, closed_loop or yoked
    region = null : varchar(255)
    """
