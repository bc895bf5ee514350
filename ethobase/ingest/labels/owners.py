"""Which session a file, or a row of it, belongs to."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

from ethobase.errors import InputError, suggest
from ethobase.ids import fold, tidy
from ethobase.ingest.records import Context, Reading, Record
from ethobase.ingest.sheet import Column, Row
from ethobase.schemas.session import SessionRecord

T = TypeVar("T")

OWNER_COLUMNS = (
    Column("session", synonyms=("session_id", "session_name"), max_length=255),
    Column("subject", synonyms=("subject_id", "animal", "animal_id", "mouse", "mouse_id", "rat")),
)


class Stated(NamedTuple):
    """What a file says about where some of its rows belong."""

    session: str | None = None
    subject: str | None = None
    names: tuple[str, ...] = ()  # of the observation or video, which may be a session's id


def file_stem(location: str) -> str:
    """The bare name of a file on any system."""
    return re.split(r"[\\/]", location)[-1].rsplit(".", 1)[0]


class Owners:
    """Finds the sessions of one file, and adds those that it creates to the reading."""

    def __init__(self, path: Path, context: Context, reading: Reading) -> None:
        self._path, self._reading = path, reading
        self._options, self._catalog = context.options, context.catalog
        self._known = {
            fold(session): (session, info.subject)
            for session, info in context.catalog.sessions.items()
        }
        self._recorded: set[str] = set()

    def one(self, *names: str) -> str:
        """The session of a file that is about one."""
        return self.assign([Stated(names=names)])[Stated(names=names)]

    def named(self, names: Iterable[str]) -> str | None:
        """The first of the names that is a session's id."""
        return next((self._known[fold(n)][0] for n in names if fold(n) in self._known), None)

    def assign(self, statements: Iterable[Stated]) -> dict[Stated, str]:
        """The session of each statement. In a file of several, `--session` picks one."""
        stated = list(dict.fromkeys(statements))
        chosen = self._options.session
        subjects = defaultdict(set)
        for each in stated:
            subjects[fold(each.session or "")].add(fold(each.subject or ""))
        if chosen and len(subjects) > 1:
            kept = [each for each in stated if fold(chosen) in _spellings(each)]
            if not kept:
                fix = f"Leave out --session. {suggest(chosen, [s.session or '' for s in stated])}"
                raise InputError(f"has several sessions, but not {chosen!r}", fix, self._path)
            self._reading.not_imported.append(f"the rows of sessions other than {chosen!r}")
            stated = kept
        elif "" in subjects and len(subjects) > 1:
            raise InputError("some rows name no session", "Fill in every row.", self._path)
        return {
            each: self._session(each, len(subjects[fold(each.session or "")] - {""}) > 1)
            for each in stated
        }

    def split(self, groups: Mapping[Stated, Sequence[T]]) -> dict[str, list[T]]:
        by_session: dict[str, list[T]] = defaultdict(list)
        for stated, session in self.assign(groups).items():
            by_session[session] += groups[stated]
        return dict(by_session)

    def of_rows(self, rows: Iterable[Row]) -> dict[str, list[Row]]:
        """The rows of a table with `OWNER_COLUMNS`, by session."""
        groups = defaultdict(list)
        for row in rows:
            groups[Stated(row["session"], row["subject"])].append(row)
        return self.split(groups)

    def _session(self, stated: Stated, is_shared: bool) -> str:
        subject = stated.subject or self._options.subject
        session = self._options.session or stated.session
        if session is None:
            session = self.named([*stated.names, self._path.stem])
            if session is None or (is_shared and not self._is_of(session, subject)):
                return self._only_session(subject)
        if subject and not self._is_of(session, subject):
            # Sheets say "day1" where an NWB file's session became "m1_day1".
            full = f"{tidy(subject)}_{tidy(session)}"
            is_new = fold(session) not in self._known and not self._options.session
            if fold(full) in self._known or (is_shared and is_new):
                session = full
        if fold(session) not in self._known:
            return self._create(tidy(session), subject)
        session, owner = self._known[fold(session)]
        if subject and not self._is_of(session, subject):
            fix = "If the column says who acted, pass --column actor=HEADER."
            cause = f"session {session!r} is of {owner!r}, not of {subject!r}"
            raise InputError(cause, fix if stated.subject else "Check --subject.", self._path)
        return self._kept_alive(session)

    def _is_of(self, session: str, subject: str | None) -> bool:
        return fold(self._known.get(fold(session), ("", ""))[1]) == fold(subject or "")

    def _only_session(self, subject: str | None) -> str:
        if subject is None:
            fix = "Pass --session, or name the file after its session."
            raise InputError("does not say which session it belongs to", fix, self._path)
        sessions = [name for name, _ in self._known.values() if self._is_of(name, subject)]
        if len(sessions) == 1:
            return self._kept_alive(sessions[0])
        cause = f"names no session, and {subject!r} has {len(sessions) or 'none yet'}"
        fix = suggest("", sessions) if sessions else "A new id creates the session."
        raise InputError(cause, f"Pass --session. {fix}", self._path)

    def _kept_alive(self, session: str) -> str:
        """A session that labels created lasts as long as any file about it."""
        if any(e.name == "labels" for e in self._catalog.of_session(session, SessionRecord)):
            self._record(*self._known[fold(session)])
        return session

    def _create(self, session: str, subject: str | None) -> str:
        if subject is None:
            try:
                return self._catalog.require_session(session)
            except InputError as error:
                fix = f"{error.fix} With --subject and --session, this file creates it."
                raise InputError(error.cause, fix, self._path) from None
        others = [name for name, _ in self._known.values() if self._is_of(name, subject)]
        if others := [name for name in others if name not in self._recorded]:
            self._reading.warnings.append(
                f"created the session {session!r}; {subject!r} also has {', '.join(others[:5])}"
            )
        self._known[fold(session)] = (session, subject)
        self._record(session, subject)
        return session

    def _record(self, session: str, subject: str) -> None:
        if session not in self._recorded:
            self._recorded.add(session)
            record = Record({SessionRecord: [{}]}, subject, session, name="labels", claims=())
            self._reading.records.append(record)


def _spellings(stated: Stated) -> tuple[str, str]:
    return fold(stated.session or ""), fold(f"{stated.subject}_{stated.session}")
