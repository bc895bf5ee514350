"""Numerics on arrays alone: no database and no files.

The names below are public. They load on first use, so that one method does not pay for the
imports of all the others.
"""

from importlib import import_module
from typing import Any

_MODULES = {
    "Electome": "electome",
    "StreamingScorer": "closed_loop",
    "classify_touch": "touch",
    "elastic_net_cv": "elastic_net",
    "mediate": "mediation",
    "spike_field_coherence": "multitaper",
    "window_granger": "granger",
    "window_spectra": "spectra",
}
__all__ = [*_MODULES, "intervals"]


def __getattr__(name: str) -> Any:
    if name == "intervals":
        return import_module(f"{__name__}.intervals")
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
