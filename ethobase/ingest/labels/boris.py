"""What the exports and the project file of BORIS share."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ethobase.errors import InputError, suggest
from ethobase.ids import fold, tidy
from ethobase.ingest.labels.owners import Owners, file_stem
from ethobase.ingest.labels.scoring import Mark, Scoring
from ethobase.ingest.records import Context, Reading

_PAST_THE_END_S = 1.0  # BORIS lets a stop fall a few frames after the video


@dataclass
class Observation:
    name: str
    media: Sequence[str] = ()
    length_s: float | None = None  # of the first player's videos
    offset_s: float = 0.0
    scorer: str | None = None
    marks: list[Mark] = field(default_factory=list)


class Edge(NamedTuple):
    """The start or the stop of a state."""

    time_s: float
    is_start: bool
    behavior: str
    actor: str
    modifier: str
    place: Any  # for an error


def actor_of(subject: str | None) -> str:
    return "" if fold(subject or "") == "no focal subject" else tidy(subject or "")


def modifier_of(cells: Iterable[str]) -> str:
    parts = (tidy(part) for cell in cells for part in cell.split("|"))
    return "|".join(part for part in parts if part and part != "None")


def pair(edges: Iterable[Edge], refuse: Callable[[Any, str, str], None]) -> list[Mark]:
    """Bouts from starts and stops in any order. Calls `refuse(place, cause, fix)` for the rest."""
    marks = []
    for group in _grouped(edges, lambda edge: (edge.behavior, edge.actor)):
        tries = [_alternate(each) for each in _grouped(group, lambda edge: edge.modifier)]
        if any(unpaired for _, unpaired in tries) and not _alternate(group)[1]:
            tries = [_alternate(group)]  # the modifier was given at one end only
        for paired, unpaired in tries:
            marks += paired
            for edge in unpaired:
                verb, lacking = ("starts", "stop") if edge.is_start else ("stops", "start")
                cause = f"{edge.behavior!r} {verb} at {edge.time_s:g} s and has no {lacking}"
                refuse(edge.place, cause, "Fix it in BORIS (Observations, Fix unpaired events).")
    return marks


def _grouped(edges: Iterable[Edge], key: Callable[[Edge], Any]) -> Iterable[list[Edge]]:
    groups = defaultdict(list)
    for edge in edges:
        groups[key(edge)].append(edge)
    return groups.values()


def _alternate(edges: list[Edge]) -> tuple[list[Mark], list[Edge]]:
    # An export of two cameras may list an event once for each.
    distinct = sorted({edge[:2]: edge for edge in reversed(edges)}.values(), key=lambda e: e[:2])
    starts = [edge for edge in distinct if edge.is_start]
    stops = [edge for edge in reversed(distinct) if not edge.is_start]
    marks, unpaired = [], []
    for start, following in zip(starts, [*starts[1:], None], strict=False):
        while stops and stops[-1].time_s < start.time_s:
            unpaired.append(stops.pop())
        if stops and (following is None or stops[-1].time_s <= following.time_s):
            stop = stops.pop()
            modifier = start.modifier or stop.modifier
            marks.append(Mark(start.time_s, stop.time_s, start.behavior, start.actor, "", modifier))
        else:
            unpaired.append(start)
    return marks, unpaired + stops


def choose(
    observations: Sequence[Observation], path: Path, context: Context, reading: Reading
) -> list[tuple[str, Observation]]:
    """The observations to read, each with its session."""
    options, owners = context.options, Owners(path, context, reading)
    names = [each.name for each in observations]
    chosen = list(observations)
    if options.observation is not None:
        chosen = [each for each in chosen if fold(each.name) == fold(options.observation)]
        if not chosen:
            cause = f"has no observation {options.observation!r}"
            raise InputError(cause, suggest(options.observation, names), path)
    if len(chosen) == 1:
        return [(owners.one(*_names(chosen[0])), chosen[0])]
    if options.session:
        chosen = [each for each in chosen if fold(options.session) in map(fold, _names(each))]
    else:
        chosen = [each for each in chosen if owners.named(_names(each))]
    if not chosen:
        cause = f"has {len(names)} observations, and none is named after a session"
        fix = f"Pass --observation with --session. {suggest('', names)}"
        raise InputError(cause if names else "has no observations", fix if names else "", path)
    taken = {each.name for each in chosen}
    reading.not_imported += [
        f"observation {name!r}, which names no session (see --observation)"
        for name in names
        if name not in taken
    ]
    found = [(owners.one(*_names(each)), each) for each in chosen]
    first: dict[tuple[str, str | None], Observation] = {}
    for session, each in found:
        if (other := first.setdefault((session, each.scorer), each)) is not each:
            cause = f"the observations {other.name!r} and {each.name!r} are both of {session!r}"
            raise InputError(cause, "Read each with --observation and its own --scorer.", path)
    return found


def _names(observation: Observation) -> list[str]:
    return [observation.name, *map(file_stem, observation.media[:1])]


def scoring_of(
    session: str, observation: Observation, behaviors: set[str], context: Context, reading: Reading
) -> Scoring:
    start, span = observation.offset_s, None
    if start:
        reading.warnings.append(
            f"{observation.name}: BORIS added its time offset of {start:g} s to these times; pass "
            "--clock session if that already aligns them with the recording"
        )
    if observation.length_s:
        span = (start, start + observation.length_s)
        last = max((mark.stop_s for mark in observation.marks), default=start)
        if last > span[1] + _PAST_THE_END_S:
            reading.warnings.append(
                f"{observation.name}: labels run to {last:g} s, but the video ends at {span[1]:g} s"
            )
    scorer = observation.scorer or context.options.scorer or "BORIS"
    return Scoring(session, scorer, "person", observation.marks, behaviors, span)
