"""Errors that users are meant to read."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


class EthobaseError(Exception):
    """Something the user can put right. The command line prints it without a traceback."""


class InputError(EthobaseError):
    """A refused input, with the file, the place in it, the cause and the fix."""

    def __init__(self, cause: str, fix: str = "", file: object = "", place: str = "") -> None:
        super().__init__(cause, fix, str(file), place)
        self.cause, self.fix, self.file, self.place = cause, fix, str(file), place

    def __str__(self) -> str:
        message = ": ".join(part for part in (self.file, self.place, self.cause) if part)
        return f"{message.rstrip('.')}. {self.fix}" if self.fix else message


class NotAnalysable(EthobaseError, ValueError):
    """Valid data that cannot give a number. The pipeline stores the message as the reason."""


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that names the known name nearest to a mistyped one, or else lists them."""
    by_folded = {str(option).casefold(): str(option) for option in known}
    nearest = difflib.get_close_matches(name.casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean {by_folded[nearest[0]]!r}?"
    options = sorted(by_folded.values())
    if not options:
        return "There are none yet."
    return f"Choose from: {', '.join(options[:30])}{', ...' if len(options) > 30 else ''}."
