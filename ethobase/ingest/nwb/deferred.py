"""Arrays that are read a second time when they are stored."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ethobase.errors import InputError
from ethobase.ids import content_hash
from ethobase.ingest.nwb.contents import Contents
from ethobase.ingest.nwb.storage import Node, faults, open_root
from ethobase.ingest.records import Deferred


def defer(
    contents: Contents, node: Node, array: np.ndarray, read: Callable[[Node], np.ndarray]
) -> Deferred:
    """Stand in for `array`, which `read(node)` gave, without holding on to it or the file."""
    file, place, digest = contents.file, node.path, content_hash(array)

    def load() -> np.ndarray:
        with open_root(file) as root, faults(file, place):
            again = read(root[place])
            if content_hash(again) != digest:
                raise InputError("it changed while it was being ingested", "Ingest it again.")
        return again

    return Deferred(digest, load)
