"""Read NWB 2 files, stored as HDF5 or as Zarr."""

from ethobase.ingest.nwb.reader import read, recognises
from ethobase.ingest.records import Reader

READERS: list[Reader] = [
    Reader(
        kind="nwb",
        summary="A recording in NWB 2, as an HDF5 file or a Zarr folder",
        order=10,
        recognises=recognises,
        read=read,
        is_recording=True,
    )
]
