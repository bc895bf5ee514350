"""Open a Zarr folder so that none of its pickles can run code.

hdmf-zarr pickles its object references by default, so such stores cannot simply be refused.
"""

from __future__ import annotations

import io
import json
import pickle
from pathlib import Path
from typing import Any

import numcodecs
import numpy as np
import zarr


class _PickledArray:
    """Stands in for NumPy's arrays and dtypes, and only keeps the state it is given."""

    def __init__(self, *arguments: Any) -> None:
        self.state: Any = None

    def __setstate__(self, state: Any) -> None:
        self.state = state


class _Reference(dict):
    """Stands in for `hdmf_zarr.utils.ZarrReference`."""


_STAND_INS = {
    ("numpy", "ndarray"): _PickledArray,
    ("numpy", "dtype"): _PickledArray,
    ("numpy.core.multiarray", "_reconstruct"): _PickledArray,
    ("numpy._core.multiarray", "_reconstruct"): _PickledArray,
    ("hdmf_zarr.utils", "ZarrReference"): _Reference,
}


class _PlainUnpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if (module, name) not in _STAND_INS:
            raise ValueError(f"it holds a pickled {module}.{name}, which could run code")
        return _STAND_INS[module, name]


class _PlainPickle(numcodecs.abc.Codec):
    """Decodes a pickled array of text, numbers and references, and nothing else."""

    codec_id = "ethobase.plain_pickle"

    def encode(self, buf: Any) -> bytes:
        raise PermissionError("recordings are opened for reading only")

    def decode(self, buf: Any, out: Any = None) -> np.ndarray:
        try:
            items = _PlainUnpickler(io.BytesIO(bytes(buf))).load().state[-1]
        except (pickle.UnpicklingError, AttributeError, EOFError) as error:
            raise ValueError(f"it holds a pickle that is not a plain array: {error}") from error
        return np.fromiter(items, dtype=object, count=len(items))


numcodecs.register_codec(_PlainPickle)


def _without_pickle(config: dict[str, Any]) -> dict[str, Any]:
    return {"id": _PlainPickle.codec_id} if config.get("id") == "pickle" else config


class _Store(zarr.DirectoryStore):
    def __getitem__(self, key: str) -> bytes:
        content = super().__getitem__(key)
        if key.endswith(".zarray"):
            return json.dumps(json.loads(content, object_hook=_without_pickle)).encode()
        return content


def open_group(path: Path) -> Any:
    """The root group. Consolidated metadata is passed over, because it may be out of date."""
    return zarr.open_group(_Store(str(path)), mode="r")
