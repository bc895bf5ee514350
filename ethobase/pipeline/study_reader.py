"""Reading a study file, and checking its names against the lab."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path

from ethobase.catalog import Catalog, anatomy, labels, recordings
from ethobase.catalog.owners import owner_columns, sessions_where
from ethobase.errors import InputError, suggest
from ethobase.filters import as_filters
from ethobase.ids import fold
from ethobase.ingest.options import Options
from ethobase.ingest.records import Context, Reader, Reading, Record
from ethobase.lab import sql
from ethobase.lab.settings import FILE_NAME
from ethobase.pipeline.plan import Plan
from ethobase.pipeline.scope import Scope
from ethobase.pipeline.studies import ALL, StudyFile
from ethobase.schemas import Block, Dose, Light, Study
from ethobase.toml_files import read_toml, validated

TEMPLATE = """\
name = "my_study"
# scorer = "observer 1"    # whose labels count, where a session has several scorers
# misplaced = "exclude"    # a wire that missed its target: exclude, relabel or keep
# max_miss_um = 200

[sessions]                 # columns of the sessions and subjects views; empty for all
# paradigm = "resident_intruder"

[conditions]               # empty for one condition a behavior; "all" is always there
# attack = { behavior = "attack" }
# social = { behavior = ["sniff", "mount"], without = "attack" }

[analyses.lfp]
kind = "spectra"

[analyses.firing]
kind = "firing"

[analyses.behavior]
kind = "behavior"
"""


class _Names:
    """What the lab knows by name. Where it knows none of a kind yet, any is let through."""

    def __init__(self, catalog: Catalog, study: StudyFile) -> None:
        self.catalog, self.study = catalog, study
        self.warnings: list[str] = []

    def require(self, what: str, name: str) -> str:
        if what == "analysis" and "." in name:
            return name  # of another study, which planning checks
        if what == "condition" and name in (ALL, *self.study.conditions):
            return name
        if what == "region":
            name = str(self.catalog.region(name))
        known = set(self._known(what))
        matching = sorted(each for each in known if fold(each) == fold(name))
        if what == "trial column" and name not in known:
            matching = []  # columns are matched as they are spelt
        if matching:
            return name if name in known else matching[0]
        if what == "condition":
            known |= set(self.study.conditions)
        if known:
            raise ValueError(f"unknown {what} {name!r}. {suggest(name, known)}")
        self.warnings.append(f"the {what} {name!r} cannot be checked: the lab has none yet")
        return name

    def _known(self, what: str) -> Iterable[str]:
        catalog = self.catalog
        if what in ("behavior", "condition", "scorer"):
            scored = [labels.scored(catalog, session) for session in catalog.sessions]
            if what == "scorer":
                return (name for each in scored for names in each.values() for name in names)
            return (behavior for each in scored for behavior in each)
        if what == "region":
            return anatomy.known_regions(catalog)
        if what == "trial column":
            return catalog.remember(what, lambda: recordings.trial_columns(catalog))
        if what == "analysis":
            return self.study.analyses
        table = {"block": Block, "drug": Dose, "light": Light}[what]
        return (row[what] for row in catalog.rows(table, catalog.of_kind(table)))


def _recognises(path: Path, options: Options) -> bool:
    if path.name in (FILE_NAME, "pyproject.toml"):
        return False
    with path.open("rb") as file:
        start = file.read(65536).replace(b"\0", b"")
    if path.suffix.lower() == ".toml":
        return bool(re.search(rb"analys|conditions|sessions", start))
    return bool(re.search(rb"^\[analyses[.\]]", start, re.MULTILINE))


def _read(path: Path, context: Context) -> Reading:
    catalog = context.catalog
    study = validated(StudyFile, read_toml(path), path)
    names = _Names(catalog, study)
    faults = [*_session_faults(names), *_condition_faults(names)]
    if not study.analyses:
        faults.append("there is no analysis. Add a table such as [analyses.lfp] with a kind.")
    content = sql.plain(study.model_dump(exclude_defaults=True))
    for name in study.analyses:
        try:
            checked = study.analysis(name, names)[1].model_dump(mode="json")
        except InputError as error:
            faults.append(str(error))
        else:
            # With the lab's own spelling of each name.
            stated = content["analyses"][name]
            stated |= {key: checked[key] for key in stated if key in checked}
    faults = faults or list(_planning_faults(catalog, StudyFile(**content)))
    if faults:
        raise InputError("\n  ".join(faults), file=path)
    if not catalog.of_kind(Study) and catalog.sessions and study.name != "default":
        names.warnings.append("with a study file, the built-in study `default` no longer runs")
    rows = {Study: [{"study": study.name, "content": content}]}
    return Reading([Record(rows, name=study.name)], list(dict.fromkeys(names.warnings)))


def _session_faults(names: _Names) -> Iterable[str]:
    catalog, stated = names.catalog, names.study.sessions
    columns = ["subject", "session", *owner_columns(catalog, ["subject", "session"])]
    unknown = [key for key in stated if key not in columns]
    for key in unknown:
        yield f"sessions: unknown key {key!r}. {suggest(key, columns)}"
    if unknown or not catalog.sessions:
        return
    for key, value in stated.items():
        if not sessions_where(catalog, as_filters({key: value})):
            owners = [each.columns for each in catalog.sessions.values()]
            seen = {row[key] for row in (*owners, *catalog.subjects.values()) if row.get(key)}
            hint = suggest(str(value), seen) if seen else ""
            names.warnings.append(f"no session has {key} = {value!r} yet. {hint}".strip())


def _condition_faults(names: _Names) -> Iterable[str]:
    study = names.study
    checks = [("scorer", "scorer", name) for name in study.scorer]
    for name, text in study.conditions.items():
        place = f"conditions.{name}"
        if name == ALL:
            yield f"{place}: `all` is always the whole session. Choose another name."
        try:
            study.condition(name)
        except InputError as error:
            yield f"{place}: {error}"
        for what in ("behavior", "scorer", "block", "drug", "light"):
            checks += [(place, what, str(value)) for value in getattr(text, what)]
        checks += [(place, "trial column", column) for column in text.trials]
        checks += [(place, "condition", other) for other in (*text.during, *text.without)]
        if unknown := [sex for sex in text.partner_sex if str(sex).upper() not in ("M", "F", "O")]:
            yield f'{place}: unknown partner_sex {unknown[0]!r}. Write "M" or "F".'
    for place, what, value in checks:
        try:
            names.require(what, value)
        except ValueError as error:
            yield f"{place}: {error}"


def _planning_faults(catalog: Catalog, study: StudyFile) -> Iterable[str]:
    peers = {key: each for key, each in Plan(catalog).scopes.items() if key[0] != study.name}
    own = [Scope(catalog, study, name, peers) for name in study.analyses]
    peers.update({(study.name, scope.name): scope for scope in own})
    for scope in own:
        try:
            _ = scope.wanted
            if scope.analysis.check:
                scope.analysis.check(scope)
        except InputError as error:
            yield f"analyses.{scope.name}: {error}"


STUDY_READER = Reader("study", "a study file", 90, _recognises, _read, TEMPLATE)
