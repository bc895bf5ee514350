"""One scorer's bouts in one session, and the record that every format makes of them."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from ethobase.errors import InputError
from ethobase.ids import fold, tidy
from ethobase.ingest.labels.plausible import outside_warning
from ethobase.ingest.records import Context, Reading, Record
from ethobase.ingest.sheet import Column, Table
from ethobase.schemas.behavior import Bout, LabelSet

SCORER = Column("scorer", synonyms=("scored_by", "rater", "coder", "annotator"))
BEHAVIOR = Column(
    "behavior",
    synonyms=("behaviour", "behavior_name", "behaviour_name", "label", "event", "annotation"),
    max_length=255,
)
ACTOR = Column("actor", synonyms=("initiator", "individual"))
PARTNER = Column("partner", synonyms=("partner_id", "recipient", "receiver"))
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_LONGEST = {"behavior": 255, "actor": 128, "partner": 128, "modifier": 255}


class Mark(NamedTuple):
    """A bout, in the order in which bouts sort. Empty text is not known."""

    start_s: float
    stop_s: float
    behavior: str
    actor: str = ""
    partner: str = ""
    modifier: str = ""


@dataclass
class Scoring:
    session: str
    scorer: str
    origin: str  # person, classifier, tracking or unknown
    marks: list[Mark] = field(default_factory=list)
    behaviors: set[str] = field(default_factory=set)  # looked for, whether or not they occurred
    span: tuple[float, float] | None = None


def notes_of(table: Table, unused: Iterable[str] = ()) -> Reading:
    """An empty reading with what the sheet reader has to tell, and the columns left unread."""
    reading = Reading(warnings=list(table.warnings), not_imported=list(table.not_imported))
    if names := list(unused):
        listed = ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")
        reading.not_imported.append(f"columns {listed}")
    return reading


def add_scorings(
    reading: Reading, scorings: Iterable[Scoring], path: Path, context: Context
) -> Reading:
    """Add one record for each session and scorer."""
    merged: dict[tuple[str, str], Scoring] = {}
    for scoring in scorings:
        first = merged.setdefault((scoring.session, fold(scoring.scorer)), scoring)
        if first is not scoring:
            first.marks += scoring.marks
            first.behaviors = first.behaviors | scoring.behaviors
            spans = first.span and scoring.span and (*first.span, *scoring.span)
            first.span = (min(spans), max(spans)) if spans else None
    spelling = _spellings(merged.values(), reading)
    if not spelling:
        raise InputError("holds no labels", "Check that this is the right file.", path)
    for _, scoring in sorted(merged.items()):
        reading.records.append(_record(scoring, spelling, reading, path, context))
    return reading


def _spellings(scorings: Iterable[Scoring], reading: Reading) -> dict[str, str]:
    """The commonest spelling of each behavior, for all that differ from it only by case."""
    counts: Counter[str] = Counter()
    for scoring in scorings:
        counts.update(scoring.behaviors)
        counts.update(mark.behavior for mark in scoring.marks)
    usual: dict[str, str] = {}
    for name in sorted(counts, key=lambda name: (-counts[name], name.swapcase())):
        if (kept := usual.setdefault(fold(name), tidy(name))) != tidy(name):
            reading.warnings.append(f"read the behavior {name!r} as {kept!r}")
    bare: dict[str, str] = {}
    for name in usual.values():
        if (other := bare.setdefault(re.sub(r"[\s_]|\b-\b|\.$", "", fold(name)), name)) != name:
            reading.warnings.append(f"{other!r} and {name!r} are kept as two behaviors")
    return {name: usual[fold(name)] for name in counts}


def _record(
    scoring: Scoring, spelling: dict[str, str], reading: Reading, path: Path, context: Context
) -> Record:
    every = sorted(Mark(*m[:2], spelling[m.behavior], *m[3:]) for m in scoring.marks)
    # Two point events may share a rounded time; two equal bouts are a row pasted twice.
    marks = [m for i, m in enumerate(every) if not i or m != every[i - 1] or m[0] == m[1]]
    if len(marks) < len(every):
        repeats = len(every) - len(marks)
        reading.warnings.append(f"{scoring.session}: left out {repeats} exact repeats of bouts")
    behaviors = {spelling[name] for name in scoring.behaviors} | {m.behavior for m in marks}
    texts = {name: {getattr(mark, name) for mark in marks} for name in _LONGEST}
    for name, values in (texts | {"behavior": behaviors, "scorer": {scoring.scorer}}).items():
        if len(longest := max(values, key=len, default="")) > (limit := _LONGEST.get(name, 128)):
            cause = f"the {name} {longest[:40]!r}... is longer than {limit} characters"
            raise InputError(cause, "Shorten it.", path)
        if odd := next(filter(_CONTROL.search, values), None):
            cause = f"the {name} {odd[:40]!r} holds a line break or a hidden sign"
            raise InputError(cause, "Retype it.", path)

    span = scoring.span
    if marks:
        extent = (marks[0].start_s, max(mark.stop_s for mark in marks))
        span = span and (min(span[0], extent[0]), max(span[1], extent[1]))
        if warning := outside_warning(scoring.session, extent, context):
            reading.warnings.append(warning)
    label_set = {
        "scorer": tidy(scoring.scorer),
        "origin": scoring.origin,
        "clock": context.options.clock,
        "scored_start_s": span and span[0],
        "scored_stop_s": span and span[1],
    }
    bouts = [
        {
            "behavior": mark.behavior,
            "start_s": mark.start_s,
            "stop_s": mark.stop_s,
            "actor": mark.actor or None,
            "partner": mark.partner or None,
            "modifier": mark.modifier or None,
        }
        for mark in marks
    ]
    return Record(
        {LabelSet: [label_set], Bout: bouts},
        session=scoring.session,
        name=tidy(scoring.scorer),
        claims=sorted(behaviors),
    )
