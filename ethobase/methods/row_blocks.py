"""Reading a (window, feature) matrix a block at a time, so that it need not fit in memory."""

from __future__ import annotations

import mmap
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
from numpy.typing import DTypeLike, NDArray

BLOCK_VALUES = 2_500_000


class RowSource(Protocol):
    """An array, a memory map, or anything else that gives rows for a slice or sorted indices."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, rows: Any, /) -> Any: ...


def read_rows(source: RowSource, rows: NDArray[np.intp], dtype: DTypeLike = np.float32) -> NDArray:
    """The rows at sorted, distinct indices. The result may be a view: do not write to it."""
    adjacent = rows[-1] - rows[0] + 1 == len(rows)
    block = source[int(rows[0]) : int(rows[-1]) + 1] if adjacent else source[rows]
    if isinstance(source, np.memmap) and source.mode == "r" and isinstance(source.base, mmap.mmap):
        # Pages already read would otherwise count as this process's memory until it ends.
        block = np.array(block, dtype=dtype)
        if hasattr(mmap, "MADV_DONTNEED"):
            source.base.madvise(mmap.MADV_DONTNEED)
    return np.asarray(block, dtype=dtype)


def row_blocks(
    source: RowSource, rows: NDArray[np.intp] | None = None, dtype: DTypeLike = np.float32
) -> Iterator[tuple[slice, NDArray]]:
    """Blocks of the given rows (all by default), each with its place among them."""
    rows = np.arange(source.shape[0]) if rows is None else rows
    size = max(1, BLOCK_VALUES // source.shape[1])
    for start in range(0, len(rows), size):
        place = slice(start, start + size)
        yield place, read_rows(source, rows[place], dtype)
