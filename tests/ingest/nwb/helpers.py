"""Read NWB files without a database."""

import h5py
import numpy as np

from ethobase.ingest.nwb import READERS
from ethobase.ingest.nwb.signal import open_signal
from ethobase.ingest.options import Options
from ethobase.ingest.records import Context
from ethobase.schemas.ephys import Channel, Segment, Series

(READER,) = READERS
LFP = "processing/ecephys/LFP/lfp"


def read(path, timezone="UTC", **options):
    return READER.read(path, Context(Options(**options), None, timezone))


def records(reading, table):
    return [record for record in reading.records if table in record.rows]


def rows(reading, table, *columns):
    found = [row for record in records(reading, table) for row in record.rows[table]]
    return [tuple(row[column] for column in columns) for row in found] if columns else found


def signal(path, record=None, channels=slice(None)):
    stored = (record or records(read(path), Series)[0]).rows
    numbered = [{"number": number, **row} for number, row in enumerate(stored[Channel])]
    return open_signal(path, stored[Series][0], stored[Segment], numbered[channels])


def samples(path, record=None):
    with signal(path, record) as opened:
        return opened.read(0, 10**9)


def replace(path, name, value):
    """Swap a dataset for other values or a link, as PyNWB would not."""
    with h5py.File(path, "r+") as file:
        attributes = dict(file[name].attrs)
        del file[name]
        file[name] = value
        if isinstance(value, list | np.ndarray):
            file[name].attrs.update(attributes)
