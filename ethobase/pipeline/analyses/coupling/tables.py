"""What the tables of coupling have in common."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ethobase.schemas.base import Schema

schema = Schema("coupling")

GROUP_COLUMNS = ("source", "target", "source_hemisphere", "target_hemisphere")
# For spike-field coupling the source is the region of the spikes, and the target that of the field.
GROUP = """
        source = null : varchar(255)
        target = null : varchar(255)
        source_hemisphere = null : varchar(5)
        target_hemisphere = null : varchar(5)"""


def long_rows(axes: Mapping[str, Any], values: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """One row for each combination of the axes, from arrays that broadcast to their shape."""
    index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    shape = [len(axis) for axis in axes.values()]
    columns = {name: np.broadcast_to(array, shape).ravel() for name, array in values.items()}
    return pd.DataFrame(columns, index=index).reset_index()
