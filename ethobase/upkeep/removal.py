"""What `delete` and `prune` share: a rehearsal, a question, one transaction and the log."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from datajoint.errors import AccessError, IntegrityError

from ethobase.errors import EthobaseError
from ethobase.lab import sql
from ethobase.lab.database import active
from ethobase.schemas import Entry
from ethobase.schemas.changes import changing, log_change, mark_changed
from ethobase.upkeep import objects

Confirm = bool | Callable[["Removal"], bool]
_MAX_NAMES = 20


@dataclass(frozen=True)
class Removal:
    """What was removed, or with `is_done` false, what would be."""

    subjects: list[str] = field(default_factory=list)
    sessions: list[str] = field(default_factory=list)
    studies: list[str] = field(default_factory=list)
    files: list[str] = field(default_factory=list)  # forgotten; they stay on disk
    records: dict[str, int] = field(default_factory=dict)  # entries by kind
    results: int = 0
    pinned: list[str] = field(default_factory=list)  # what removed results were pinned for
    own_rows: dict[str, int] = field(default_factory=dict)  # by table, of users' own
    objects: int = 0
    freed_bytes: int = 0
    notes: list[str] = field(default_factory=list)
    is_done: bool = False

    def __str__(self) -> str:
        parts = {
            "animals": _some(self.subjects),
            "sessions": _some(self.sessions),
            "studies": _some(self.studies),
            "files (they stay on disk)": _some(self.files),
            "records": ", ".join(f"{n} {kind}" for kind, n in self.records.items()),
            "results": self.results,
            "PINNED results, kept for": _some(self.pinned),
            "rows of YOUR OWN tables": ", ".join(f"{n} in {t}" for t, n in self.own_rows.items()),
            "stored objects": self.objects and f"{self.objects} ({self.freed_bytes / 1e6:.1f} MB)",
        }
        lines = [f"  {name}: {value}" for name, value in parts.items() if value]
        title = "Removed:" if self.is_done else "This would remove:"
        return "\n".join([title if lines else "There is nothing to remove.", *lines, *self.notes])


def _some(names: list[str]) -> str:
    more = f" and {len(names) - _MAX_NAMES} more" if len(names) > _MAX_NAMES else ""
    return ", ".join(names[:_MAX_NAMES]) + more


def by_kind(kinds: Iterable[str]) -> dict[str, int]:
    listed = list(kinds)
    return {kind: listed.count(kind) for kind in sorted(set(listed))}


def ask(preview: Removal) -> bool:
    """Show the preview and wait for a yes. No answer is a no."""
    shown = "".join(c if c.isprintable() or c == "\n" else "?" for c in str(preview))
    print(f"{shown}\nRemove these for good? [y/N] ", end="", file=sys.stderr, flush=True)
    try:
        return input().strip().lower() in ("y", "yes")
    except (EOFError, OSError):
        print(file=sys.stderr)
        return False


def ask_about_own_rows(preview: Removal) -> bool:
    return not preview.own_rows or ask(preview)


def carry_out(
    action: str, remove: Callable[[], Removal], confirm: Confirm, dry_run: bool
) -> Removal:
    """Run `remove` for good, after a rehearsal if anyone is to see one.

    No lock is held while the user thinks, so the real run must remove what the rehearsal did.
    """
    preview = None
    if dry_run or confirm is not True:
        with _as_admin(), active().transaction(commit=False):
            preview = remove()
            shown = _with_objects(preview, objects.unreferenced())
        if dry_run or not (callable(confirm) and confirm(shown)):
            return shown
    with _as_admin():
        done = remove()
        if preview and replace(done, results=0) != replace(preview, results=0):
            raise EthobaseError("The lab changed meanwhile, so nothing was removed. Try again.")
        done = replace(done, is_done=True)
        if done != Removal(is_done=True, notes=done.notes):
            log_change(action, "; ".join(line.strip() for line in str(done).splitlines()[1:]))
        mark_changed()
    collected = objects.collect()
    if collected is None:
        note = (
            "A backup or verify is reading the store. Run `ethobase prune` after it to free space."
        )
        return replace(done, notes=[*done.notes, note])
    return _with_objects(done, collected)


def _with_objects(removal: Removal, sizes: dict[str, int]) -> Removal:
    return replace(removal, objects=len(sizes), freed_bytes=sum(sizes.values()))


@contextmanager
def _as_admin() -> Iterator[None]:
    with changing("admin"):
        sql.delete(Entry, entry_id=[])  # refused at once, even if there is nothing to remove
        try:
            yield
        except (IntegrityError, AccessError) as error:
            raise EthobaseError(
                "Nothing was removed, because a table that you may not change refers to these "
                f"rows. Ask its owner to delete them there. ({' '.join(str(error).split())[:300]})"
            ) from None
