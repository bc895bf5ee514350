"""Reading a model that Ethobase or lpne exported."""

from __future__ import annotations

import json
import zipfile
import zlib
from pathlib import Path

import numpy as np

from ethobase.errors import InputError
from ethobase.ids import tidy
from ethobase.ingest.options import Options
from ethobase.ingest.records import Context, Reader, Reading, Record
from ethobase.ingest.sheet import read_grids
from ethobase.pipeline.analyses.electome.archive import Archive
from ethobase.pipeline.analyses.electome.imported import IngestedModel

MAX_MODEL_BYTES, MAX_ARRAYS = 500_000_000, 200


def _is_model(path: Path, options: Options) -> bool:
    try:
        with zipfile.ZipFile(path) as file:
            names = {name.lower() for name in file.namelist()}
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return False
    return "w_nmf.npy" in names or {"format.npy", "components.npy"} <= names


def _read_model(path: Path, context: Context) -> Reading:
    from ethobase.methods.electome_features import regions_of
    from ethobase.methods.electome_model import ElectomeModel

    arrays, reading = _load_arrays(path), Reading()
    try:
        if "format" in arrays:
            archive = Archive.from_arrays(arrays)
        else:
            names = _feature_names(arrays, path, context.options)
            archive = Archive(ElectomeModel.from_lpne(arrays, names))
            reading.warnings.append(
                "lpne's weights do not say how features were scaled: the study must set "
                "`power_unit`, and the model must have been trained on features like Ethobase's"
            )
    except ValueError as error:
        raise InputError(str(error), "Export the model again.", path) from None
    features = archive.model.features
    row = {
        "regions": regions_of(features),
        "kinds": sorted({feature.kind for feature in features}),
        "max_hz": max(feature.high_hz for feature in features),
        "power_unit": archive.model.power_unit,
        "spectra": json.loads(json.dumps(archive.spectra)),
        "archive": archive.packed(),
    }
    name = tidy(context.options.model or path.stem)
    reading.records.append(Record({IngestedModel: [row]}, name=name))
    return reading


def _load_arrays(path: Path) -> dict[str, np.ndarray]:
    fix = "Save arrays of numbers and text with numpy.savez; a pickle or .pt file is never loaded."
    try:
        with zipfile.ZipFile(path) as file:
            members = file.infolist()
            if len(members) > MAX_ARRAYS or sum(m.file_size for m in members) > MAX_MODEL_BYTES:
                cause = f"a model may have {MAX_ARRAYS} arrays and {MAX_MODEL_BYTES // 10**6} MB"
                raise InputError(cause, "Save its weights alone.", path)
            return {
                member.filename.removesuffix(".npy"): np.lib.format.read_array(file.open(member))
                for member in members
            }
    except (zipfile.BadZipFile, zlib.error, ValueError, EOFError, MemoryError) as error:
        raise InputError(
            f"it is not a sound .npz file of plain arrays ({error})", fix, path
        ) from None


def _feature_names(arrays: dict[str, np.ndarray], path: Path, options: Options) -> list[str]:
    if options.features is None:
        if "feature_names" in arrays:
            return [str(name) for name in arrays["feature_names"].ravel()]
        fix = "Pass --features with a file that names them in order, one a line, such as `Amy 4`."
        raise InputError("it does not name its features", fix, path)
    listed = Path(options.features).expanduser()
    if not listed.is_file():
        raise InputError("there is no such file of feature names", "Check --features.", listed)
    names = [row[0] for row in read_grids(listed, options)[0].rows if row and row[0]]
    return names if not names or names[0][-1].isdigit() else names[1:]  # without a header


MODEL_READER = Reader(
    "electome_model", "an electome's weights, as .npz", 40, _is_model, _read_model
)
