"""Tasks: everything that one result depends on, and the hash that is its key."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ethobase.catalog import EntryInfo
from ethobase.ids import content_hash, fold
from ethobase.schemas.base import Table

Member = tuple[str, str | None]  # a subject, and one of its sessions or none


@dataclass(frozen=True, eq=False)
class Task:
    """One wanted row of a computed table.

    Its computation sees only what is listed here, and all of that but `cites` is in its id. So a
    result cannot depend on anything that could change without making it outdated.
    """

    table: Table
    parameters: Mapping[str, Any] = field(default_factory=dict)  # JSON; only those it uses
    session: str | None = None
    part: str = ""  # tells apart several of one table in a session or cohort
    facts: Mapping[str, Any] = field(default_factory=dict)  # small inputs by value, as JSON
    reads: Sequence[EntryInfo] = ()
    cites: Sequence[EntryInfo] = ()  # where the facts came from, for lineage alone
    upstream: Sequence[Task] = ()
    members: Sequence[Member] = ()  # the cohort, for a result over many animals

    @cached_property
    def id(self) -> str:
        return content_hash(
            self.table.__name__,
            self.table.version,
            self.parameters,
            fold(self.session or ""),
            self.part,
            self.facts,
            sorted({entry.id for entry in self.reads}),
            sorted({task.id for task in self.upstream}),
            self.cohort_id,
        )

    @cached_property
    def cohort(self) -> list[Member]:
        return sorted(set(self.members), key=_folded)

    @cached_property
    def cohort_id(self) -> str | None:
        return content_hash([_folded(member) for member in self.cohort]) if self.members else None

    def __str__(self) -> str:
        return " ".join(filter(None, [self.table.__name__, self.session, self.part]))


def with_upstream(tasks: Iterable[Task]) -> list[Task]:
    """The tasks and all that they wait for, each once and after its upstream."""
    seen: set[str] = set()

    def visit(some: Iterable[Task]) -> Iterator[Task]:
        for task in some:
            if task.id not in seen:
                seen.add(task.id)
                yield from visit(task.upstream)
                yield task

    return list(visit(tasks))


def _folded(member: Member) -> tuple[str, str]:
    return fold(member[0]), fold(member[1] or "")
