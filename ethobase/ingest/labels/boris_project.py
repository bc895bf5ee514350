"""The project file of BORIS, which holds the ethogram and all observations."""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import Any

from ethobase.errors import InputError
from ethobase.ids import fold, tidy
from ethobase.ingest.labels import boris
from ethobase.ingest.labels.scoring import Mark, add_scorings
from ethobase.ingest.options import Options
from ethobase.ingest.records import Context, Reading
from ethobase.ingest.sheet import Problems, read_text

_OWN_KEYS = (b'"behaviors_conf"', b'"project_format_version"', b'"subjects_conf"')


def recognises(path: Path, options: Options) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(64_000).replace(b"\0", b"")  # which is enough to read UTF-16
    is_json = head.lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").startswith(b"{")
    return is_json and (path.suffix.lower() == ".boris" or any(key in head for key in _OWN_KEYS))


def read(path: Path, context: Context) -> Reading:
    fix = "Open it in BORIS and save it again."
    try:
        project = json.loads(read_text(path, context.options.encoding))
    except json.JSONDecodeError as error:
        raise InputError(f"is not JSON: {error.msg}", fix, path, f"line {error.lineno}") from None
    except (RecursionError, ValueError):
        raise InputError("is not a BORIS project", fix, path) from None
    reading, problems = Reading(), Problems(path)
    try:
        is_state = {
            tidy(each["code"]): "state" in each["type"].lower()
            for each in project["behaviors_conf"].values()
        }
        stored = project["observations"]
        observations = [_observation(name, each) for name, each in stored.items()]
    except (KeyError, TypeError, AttributeError, ValueError) as error:
        raise InputError(f"is not a whole BORIS project (at {error})", fix, path) from None
    chosen = boris.choose(observations, path, context, reading)
    for _, each in chosen:
        each.marks = _marks(each.name, stored[each.name]["events"], is_state, problems)
    problems.check()
    scorings = [boris.scoring_of(*each, set(is_state), context, reading) for each in chosen]
    return add_scorings(reading, scorings, path, context)


def _observation(name: str, stored: dict[str, Any]) -> boris.Observation:
    if not isinstance(stored["events"], list):
        raise TypeError(f"the events of {name!r}")
    media = [str(each) for each in (stored.get("file") or {}).get("1", [])]
    lengths = (stored.get("media_info") or {}).get("length") or {}
    length = sum(float(lengths.get(each, "nan")) for each in media)
    offset = float(stored.get("time offset") or 0)
    if not math.isfinite(offset):
        raise ValueError(f"the time offset of {name!r}")
    variables = (stored.get("independent_variables") or {}).items()
    scorer = next((tidy(str(value)) for key, value in variables if fold(key) == "scorer"), None)
    return boris.Observation(name, media, length if math.isfinite(length) else None, offset, scorer)


def _marks(
    name: str, events: list[Any], is_state: dict[str, bool], problems: Problems
) -> list[Mark]:
    def refuse(number: int, cause: str, fix: str = "") -> None:
        problems.add(0, f"observation {name!r}, row {number}: {cause}", fix)

    timed = []
    for number, event in enumerate(events, start=1):
        match event:
            case [int() | float() as time, str(subject), str(code), str(modifier), *_] if (
                abs(time) < 1e12
            ):
                key = (tidy(code), boris.actor_of(subject), boris.modifier_of([modifier]))
                timed.append((float(time), number, key))
            case _:
                refuse(number, "is not a time, a subject, a behavior and a modifier")
    marks = []
    running: dict[tuple[str, str, str], tuple[float, int]] = {}
    for time, number, key in sorted(timed):
        behavior, actor, modifier = key
        if behavior not in is_state:
            refuse(number, f"{behavior!r} is not in the ethogram", "Add it there in BORIS.")
        elif is_state[behavior] and key not in running:
            running[key] = (time, number)
        else:
            start = running.pop(key)[0] if is_state[behavior] else time
            marks.append(Mark(start, time, behavior, actor, "", modifier))
    for (behavior, _, _), (time, number) in running.items():
        fix = "This or an earlier event of it is unpaired; fix it in BORIS."
        refuse(number, f"{behavior!r} starts at {time:g} s and has no stop", fix)
    return marks
