"""The experiment database for labs that record brains during social behavior."""

import warnings
from importlib import import_module
from typing import TYPE_CHECKING, Any

from ethobase.errors import EthobaseError, InputError, NotAnalysable

if TYPE_CHECKING:
    from ethobase.api import IncompleteResults, Lab, init, migrate, open, restore

__all__ = [
    "EthobaseError",
    "IncompleteResults",
    "InputError",
    "Lab",
    "NotAnalysable",
    "init",
    "migrate",
    "open",
    "restore",
]

# A lab's settings take the place of that file.
warnings.filterwarnings("ignore", "No datajoint.json found")


def __getattr__(name: str) -> Any:
    """Loads the API on first use, so that `ethobase --help` is quick."""
    if name in ("IncompleteResults", "Lab", "init", "migrate", "open", "restore"):
        return getattr(import_module("ethobase.api"), name)
    if name in ("methods", "pipeline", "schemas"):
        return import_module(f"ethobase.{name}")
    if name == "__version__":
        return import_module("importlib.metadata").version("ethobase")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
