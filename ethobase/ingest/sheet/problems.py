"""All that is wrong with a file, reported at once."""

from __future__ import annotations

import re
from collections import Counter

from ethobase.errors import InputError

MAX_LISTED = 200
MAX_LISTED_ALIKE = 20
_PARTICULARS = re.compile(r"'[^']*'|[\d.]+")


class CellError(ValueError):
    """A cell that cannot be read. Whoever catches it knows the place."""

    def __init__(self, cause: str, fix: str = "") -> None:
        super().__init__(cause)
        self.cause, self.fix = cause, fix


def quoted(cell: str) -> str:
    """A cell as a message shows it."""
    return repr(str(cell) if len(cell) <= 60 else f"{cell[:57]}...")


class Problems:
    """Collects errors by place. A fault that fills a column does not hide the others."""

    def __init__(self, file: object) -> None:
        self.file = file
        self._count = 0
        self._listed: list[tuple[int, str, str, str]] = []
        self._alike: Counter[tuple[str, str]] = Counter()

    def __bool__(self) -> bool:
        return self._count > 0

    def add(self, row: int, cause: str, fix: str = "", column: str = "", tab: str = "") -> None:
        """Note an error. Rows count from 1, as a spreadsheet shows them; 0 is no row."""
        self._count += 1
        fault = (column, _PARTICULARS.sub("", cause))
        self._alike[fault] += 1
        if self._alike[fault] <= MAX_LISTED_ALIKE and len(self._listed) < MAX_LISTED:
            parts = (
                tab and f"sheet {tab!r}",
                row and f"row {row}",
                column and f"column {quoted(column)}",
            )
            self._listed.append((row, ", ".join(str(part) for part in parts if part), cause, fix))

    def check(self) -> None:
        """Raise one error that lists them all, if there are any."""
        if self._count == 1:
            _, place, cause, fix = self._listed[0]
            raise InputError(cause, fix, self.file, place)
        if self._count:
            lines = [f"{self._count} errors, so nothing was stored"]
            for _, place, cause, fix in sorted(self._listed, key=lambda each: each[0]):
                lines.append(f"  {InputError(cause, fix, place=place)}")
            if self._count > len(self._listed):
                lines.append(f"  and {self._count - len(self._listed)} more like these")
            raise InputError("\n".join(lines), file=self.file)
