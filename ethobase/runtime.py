"""Less time in Python's garbage collector."""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager

# Imports and plans make millions of lasting objects, which each collection would visit.
_RARELY = 200_000


def collect_less_often() -> None:
    """For a process that is Ethobase's own: the command line, or a worker."""
    gc.set_threshold(_RARELY)
    atexit.register(gc.freeze)  # nor need they be visited once more at exit


@contextmanager
def collecting_less_often() -> Iterator[None]:
    """For a stretch of work in a user's process."""
    before = gc.get_threshold()
    gc.set_threshold(before[0] and _RARELY)
    try:
        yield
    finally:
        gc.set_threshold(*before)
