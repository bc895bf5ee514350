"""Continuous series, their channels, and sorted units."""

import datajoint as dj

from ethobase.schemas.base import Schema
from ethobase.schemas.source import Entry as Entry

schema = Schema("ephys")


@schema
class Series(dj.Manual):
    definition = """
    # An ElectricalSeries. Its samples stay in the NWB file.
    -> Entry
    ---
    series : varchar(255)
    nwb_path : varchar(1024)
    band : varchar(8)  # lfp or wideband
    rate_hz : float64
    n_samples : int64
    is_transposed : bool  # stored channel by time
    data_sha256 : char(64)  # of the samples alone, so that other edits to the file keep results
    montage_id : char(32)  # a hash of which electrodes it has, in which regions
    """


@schema
class Segment(dj.Manual):
    definition = """
    # A run of samples without a gap
    -> Series
    number : int32
    ---
    first_sample : int64
    n_segment_samples : int64
    start_s : float64
    stop_s : float64
    """


@schema
class Channel(dj.Manual):
    definition = """
    -> Series
    number : int32  # column of the data
    ---
    channel : int64  # the NWB electrode id
    probe : varchar(128)  # the NWB electrode group
    region = null : varchar(255)
    hemisphere = null : varchar(5)  # left or right
    is_bad : bool
    gain_uv : float64  # microvolts are data times gain plus offset
    offset_uv : float64
    """


@schema
class InvalidTime(dj.Manual):
    definition = """
    -> Entry
    number : int32
    ---
    start_s : float64
    stop_s : float64
    """


@schema
class Unit(dj.Manual):
    definition = """
    -> Entry
    probe : varchar(128)  # the NWB electrode group, or empty; files of two probes may share ids
    unit : int64  # the NWB id
    ---
    channel = null : int64
    region = null : varchar(255)
    hemisphere = null : varchar(5)
    layer = null : varchar(32)
    quality = null : varchar(64)
    n_spikes : int64  # within the observed time
    observed_s : float64
    observed_from : varchar(16)  # obs_intervals or spike_span
    attributes = null : json
    spike_times : <checked_npy@main>  # sorted, in s
    observed : <checked_npy@main>  # (interval, 2), in s
    """
