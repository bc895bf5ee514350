"""The one spelling of things that files spell in many ways.

Each function gives None for a blank or unknown value, and raises `ValueError`, whose message
names the accepted spellings, for a value that it cannot read.
"""

from __future__ import annotations

import bisect
import math
import re

from ethobase.ids import fold, tidy

_UNKNOWN = {
    *("", "-", "--", "?", "na", "n/a", "n.a.", "nan", "none", "null"),
    *("unknown", "unspecified", "undefined", "not specified", "not available"),
}
_SEXES = {
    **dict.fromkeys(("m", "male", "♂"), "M"),
    **dict.fromkeys(("f", "female", "♀"), "F"),
    **dict.fromkeys(("o", "other"), "O"),
    "u": None,
}
_SIDES = {
    **dict.fromkeys(("l", "lh", "lt", "left"), "left"),
    **dict.fromkeys(("r", "rh", "rt", "right"), "right"),
}
_BOTH_SIDES = {"b", "both", "bilateral", "bilat", "l+r", "l/r", "left and right"}
_TRUTHS = {
    **dict.fromkeys(("1", "1.0", "true", "t", "yes", "y", "x"), True),
    **dict.fromkeys(("0", "0.0", "false", "f", "no", "n"), False),
}
# A lone letter counts only as "_L" or "(L)": "CeA-L" and "CeA L" are its lateral division.
_SIDE_IN_NAME = (
    re.compile(r"(?P<side>left|right)(?: hemisphere)?[\s_,:-]+(?P<region>.+)", re.IGNORECASE),
    re.compile(r"(?P<region>.*[^\s_,(-])[\s_,(-]+(?P<side>left|right)\)?", re.IGNORECASE),
    re.compile(r"(?P<region>.+)_(?P<side>[LR])"),
    re.compile(r"(?P<region>.*\S) ?\((?P<side>[LR])\)"),
    re.compile(r"(?P<side>[LR])_(?P<region>.+)"),
)
_LONGEST_REGION = 255
# As optogenetics names its lasers: 405 violet, 450 and 473 blue, 532 green, 561 to 594 yellow.
_COLOURS = ("ultraviolet", "violet", "blue", "green", "yellow", "red", "infrared")
_COLOUR_EDGES_NM = (380, 430, 500, 560, 605, 750)


def known(value: object) -> str | None:
    """The value as tidy text, unless it only says that nothing is known."""
    text = "" if value is None else tidy(str(value))
    return None if text.casefold() in _UNKNOWN else text


def sex(value: object) -> str | None:
    """M, F or O."""
    text = known(value)
    if text is None:
        return None
    if fold(text) not in _SEXES:
        raise ValueError(f"{text!r} is not a sex; write M, F, O (other) or U (unknown)")
    return _SEXES[fold(text)]


def hemisphere(value: object, allow_both: bool = False) -> str | None:
    """left or right; also both, where that is allowed."""
    text = known(value)
    if text is None:
        return None
    word = fold(text).removesuffix("hemisphere").strip(" _")
    if allow_both and word in _BOTH_SIDES:
        return "both"
    if word not in _SIDES:
        choices = "left, right or both" if allow_both else "left or right"
        raise ValueError(f"{text!r} is not a hemisphere; write {choices}")
    return _SIDES[word]


def yes_no(value: object) -> bool | None:
    text = known(value)
    if text is None:
        return None
    if fold(text) not in _TRUTHS:
        raise ValueError(f"{text!r} is neither yes nor no")
    return _TRUTHS[fold(text)]


def region_and_hemisphere(value: object) -> tuple[str | None, str | None]:
    """A place such as "left BLA", "BLA (right)" or "BLA_L", as a region and a hemisphere."""
    text = known(value)
    if text is None or len(text) > _LONGEST_REGION:
        return text, None
    for pattern in _SIDE_IN_NAME:
        if match := pattern.fullmatch(text):
            return known(match["region"]), hemisphere(match["side"])
    return text, None


def light_colour(wavelength_nm: float | None) -> str | None:
    """The name of light of this wavelength, such as blue for 473."""
    if wavelength_nm is None or math.isnan(wavelength_nm):
        return None
    if not 200 <= wavelength_nm <= 2000:
        raise ValueError(f"{wavelength_nm:g} is not a wavelength of light in nm, such as 473")
    return _COLOURS[bisect.bisect_right(_COLOUR_EDGES_NM, wavelength_nm)]
