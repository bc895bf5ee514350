"""Stream the samples of an ingested series from its NWB file, in µV."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ethobase.errors import InputError
from ethobase.ingest.nwb.storage import faults, open_root
from ethobase.methods.signal import Segment, Signal

Row = Mapping[str, Any]
_BLOCK_VALUES = 2**22


def stored_samples(data: Any, is_transposed: bool, start: int, stop: int) -> np.ndarray:
    """Samples as they are stored, but always as (sample, channel)."""
    if is_transposed:
        return data[:, start:stop].T
    return data[start:stop] if data.ndim == 2 else data[start:stop][:, None]


class _StoredSignal:
    def __init__(
        self, path: Path, data: Any, series: Row, segments: Sequence[Row], channels: Sequence[Row]
    ) -> None:
        self.rate_hz = float(series["rate_hz"])
        self.n_channels = len(channels)
        self.segments = [
            Segment(int(row["first_sample"]), int(row["n_segment_samples"]), float(row["start_s"]))
            for row in sorted(segments, key=lambda row: row["first_sample"])
        ]
        self._path, self._place, self._data = path, series["nwb_path"], data
        self._is_transposed = bool(series["is_transposed"])
        self._n_samples = int(series["n_samples"])
        self._n_stored = data.size // self._n_samples
        self._columns = [int(row["number"]) for row in channels]
        self._dtype = np.result_type(data.dtype.newbyteorder("="), np.float32)
        self._gain = np.array([row["gain_uv"] for row in channels], self._dtype)
        self._offset = np.array([row["offset_uv"] for row in channels], self._dtype)

    def read(self, start: int, stop: int) -> NDArray[np.floating]:
        with faults(self._path, self._place):
            if self._columns == list(range(self._n_stored)):
                stored = stored_samples(self._data, self._is_transposed, start, stop)
                samples = np.ascontiguousarray(stored, self._dtype)
            else:
                samples = self._read_some_columns(start, min(stop, self._n_samples))
        if np.any(self._gain != 1):
            samples *= self._gain
        if self._offset.any():
            samples += self._offset
        return samples

    def _read_some_columns(self, start: int, stop: int) -> np.ndarray:
        """In blocks, so that a few channels of a wide probe take little memory."""
        samples = np.empty((max(stop - start, 0), self.n_channels), self._dtype)
        size = max(_BLOCK_VALUES // self._n_stored, 1)
        for first in range(start, stop, size):
            block = stored_samples(self._data, self._is_transposed, first, min(first + size, stop))
            samples[first - start : first - start + len(block)] = block.take(self._columns, axis=1)
        return samples


@contextlib.contextmanager
def open_signal(
    path: str | Path, series_row: Row, segment_rows: Sequence[Row], channel_rows: Sequence[Row]
) -> Iterator[Signal]:
    """The series that these rows of `Series`, `Segment` and `Channel` describe.

    The signal has one column for each of `channel_rows`, in their order; they may be a subset.
    The caller checks that the file is the one that was ingested.
    """
    path = Path(path)
    with open_root(path) as root:
        with faults(path, series_row["nwb_path"]):
            data = root[series_row["nwb_path"]]["data"].stored
            if data.shape[int(series_row["is_transposed"])] != series_row["n_samples"]:
                fix = "Ingest it again with --replace."
                raise InputError("it has changed since it was ingested", fix)
        yield _StoredSignal(path, data, series_row, segment_rows, channel_rows)
