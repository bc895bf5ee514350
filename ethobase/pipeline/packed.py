"""A second copy of a part table's numbers, packed so that a large lab can be averaged quickly.

The table has a row for each condition, key and frequency, and a server sums about a million rows
a second. A packed row holds a whole condition, in order of frequency, so a band is one slice of it.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ethobase.ids import content_hash
from ethobase.lab.sql import Row

DTYPE = np.dtype("<f8")
DEFINITION = """
    -> master
    view : varchar(32)
    number : int32
    ---
    condition : varchar(400)
    layout_id : char(32)
    layout : json  # the columns of its keys, those of its frequencies, and its measures
    numbers : bytes  # little-endian float64 (frequency, measure, key), NaN where missing
    """
_KEYS_A_ROW = 256  # which keeps a row near 1 MB at most


def packed_rows(
    view: str,
    conditions: Sequence[str],
    keys: Sequence[Row],
    frequencies: Mapping[str, np.ndarray],
    measures: Mapping[str, np.ndarray],
) -> Iterator[Row]:
    """`measures` are (condition, key, frequency). `frequencies` has `frequency_hz` and flags."""
    numbers = np.stack(list(measures.values()), dtype=DTYPE).transpose(1, 3, 0, 2)
    numbers[~np.isfinite(numbers)] = np.nan
    for block, first in enumerate(range(0, len(keys), _KEYS_A_ROW)):
        some = slice(first, first + _KEYS_A_ROW)
        layout = {
            "keys": {name: [key[name] for key in keys[some]] for name in keys[0]},
            "frequencies": {name: values.tolist() for name, values in frequencies.items()},
            "measures": list(measures),
        }
        shared = {"view": view, "layout_id": content_hash(layout), "layout": layout}
        for at, condition in enumerate(conditions):
            own = {"number": block * len(conditions) + at, "condition": condition}
            yield shared | own | {"numbers": numbers[at, ..., some].tobytes()}
