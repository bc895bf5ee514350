"""Settings for a process that is Ethobase's own: the command line, or a worker."""

import atexit
import gc


def collect_less_often() -> None:
    """Imports and plans make millions of lasting objects, which each collection would visit."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)  # nor need they be visited once more at exit
