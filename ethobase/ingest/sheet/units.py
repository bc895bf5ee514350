"""Units as headers and cells spell them."""

from __future__ import annotations

from fractions import Fraction


def _sizes(*spellings: tuple[str, str]) -> dict[str, Fraction]:
    return {word: Fraction(size) for words, size in spellings for word in words.split()}


_DIMENSIONS = (
    _sizes(
        ("s sec secs second seconds", "1"),
        ("ms msec msecs millisecond milliseconds", "1e-3"),
        ("us usec microsecond microseconds", "1e-6"),
        ("min mins minute minutes", "60"),
        ("h hr hrs hour hours", "3600"),
    ),
    _sizes(
        ("mm millimeters millimetres", "1"),
        ("cm", "10"),
        ("um micron microns micrometers micrometres", "1e-3"),
        ("nm", "1e-6"),
    ),
    _sizes(("mm2", "1"), ("um2", "1e-6"), ("cm2", "100")),
    _sizes(("per_mm2 mm2", "1"), ("per_um2 um2", "1e6")),
    _sizes(("nl", "1"), ("ul", "1e3"), ("ml", "1e6")),
    _sizes(("mw", "1"), ("uw", "1e-3"), ("w", "1e3")),
    _sizes(("hz", "1"), ("khz", "1e3")),
)
FRAMES = ("frame", "frames")
CLOCKS = ("mm_ss", "m_ss", "min_sec", "min_s", "hh_mm_ss", "h_mm_ss")
HOUR_CLOCKS = ("hh_mm", "h_mm")


def factors(unit: str) -> dict[str, Fraction]:
    """For each unit that converts to this one, what to multiply by."""
    sizes = next(sizes for sizes in _DIMENSIONS if unit in sizes)
    return {spelling: size / sizes[unit] for spelling, size in sizes.items()}


def spellings(unit: str) -> list[str]:
    """All that a header may give as the unit of a column stored in `unit`, longest first."""
    times = [*FRAMES, *CLOCKS, *HOUR_CLOCKS] if unit == "s" else []
    return sorted([*factors(unit), *times], key=len, reverse=True)
