"""Recognise an NWB file and read all its parts."""

from __future__ import annotations

from pathlib import Path

import h5py

from ethobase.errors import InputError
from ethobase.ingest.nwb.contents import Contents
from ethobase.ingest.nwb.electrodes import Electrodes
from ethobase.ingest.nwb.labels import label_objects, read_invalid_times, read_labels
from ethobase.ingest.nwb.light import read_light
from ethobase.ingest.nwb.pose import read_pose
from ethobase.ingest.nwb.series import continuous_series, read_series
from ethobase.ingest.nwb.session import read_session
from ethobase.ingest.nwb.storage import Node, faults, open_root
from ethobase.ingest.nwb.units import read_units
from ethobase.ingest.options import Options
from ethobase.ingest.records import Context, Reading


def recognises(path: Path, options: Options) -> bool:
    """By content. What is only named as NWB counts too, so that it is refused with a cause."""
    is_named = path.name.casefold().endswith((".nwb", ".nwb.zarr"))
    if path.is_dir():
        is_store = any((path / name).exists() for name in (".zgroup", "zarr.json"))
        if not is_store:
            return is_named and (path / "session_start_time").is_dir()
    if is_named:
        return True
    try:
        if not (path.is_dir() or h5py.is_hdf5(path)):
            return False
        with open_root(path) as root, faults(path):
            return _version(root) is not None
    except (InputError, OSError):
        return False


def read(path: Path, context: Context) -> Reading:
    with open_root(path) as root, faults(path):
        _check_version(root)
        contents = Contents(path, root)
        session, records = read_session(contents, context)
        electrodes = Electrodes(contents)
        skipped = context.options.skip
        if "lfp" not in skipped:
            records += read_series(contents, electrodes, session)
        if "units" not in skipped:
            records += read_units(contents, electrodes, session)
        if "labels" not in skipped:
            records += read_labels(contents, session, context.options.scorer)
        records += read_invalid_times(contents, session)
        records += read_pose(contents, session)
        records += read_light(contents, session)
        parts = {
            "lfp": continuous_series(contents),
            "units": contents.find("Units"),
            "labels": label_objects(contents),
        }
        for part in skipped:
            for node in parts[part]:
                contents.leave_out(node.path, f"--skip {part}")
        return Reading(records, contents.warnings, contents.not_imported())


def _version(root: Node) -> str | None:
    """NWB 2 has it as an attribute; NWB 1 and drafts of NWB 2 have a dataset."""
    stated = root.attribute("nwb_version") or root.value("nwb_version")
    stated = stated or root.value("neurodata_version")
    return None if stated is None else str(stated).removeprefix("NWB-")


def _check_version(root: Node) -> None:
    version = _version(root)
    if version is None:
        cause = "it is not an NWB file: it is HDF5 or Zarr, but states no nwb_version"
        raise InputError(cause, "Convert it with NeuroConv.")
    major = version.partition(".")[0]
    if major in ("0", "1"):
        cause = f"it is an NWB 1 file (version {version}), and only NWB 2 can be read"
        raise InputError(cause, "Convert it to NWB 2.")
    if major != "2":
        cause = f"it states NWB version {version!r}, and only NWB 2 can be read"
        raise InputError(cause, "Export it as NWB 2, or update Ethobase.")
