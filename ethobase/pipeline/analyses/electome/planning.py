"""Where an analysis's scores come from, and the tasks that lead to them."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ethobase.catalog import EntryInfo, labels
from ethobase.errors import InputError, suggest
from ethobase.ids import fold
from ethobase.lab.sql import Row
from ethobase.methods.electome_features import KINDS
from ethobase.pipeline.analyses.electome.archive import TRAVELLING
from ethobase.pipeline.analyses.electome.imported import IngestedModel, IngestedScore
from ethobase.pipeline.analyses.electome.parameters import OF_ESTIMATOR, ElectomeParameters
from ethobase.pipeline.analyses.electome.scores import WindowScores
from ethobase.pipeline.analyses.electome.training import ElectomeFit, ElectomeRegions, ElectomeSizes
from ethobase.pipeline.analyses.spectra import PRESETS, SeriesTasks, SpectraParameters, series_tasks
from ethobase.pipeline.scope import Scope
from ethobase.pipeline.tasks import Member, Task
from ethobase.schemas import Series
from ethobase.schemas.base import Table


@dataclass(frozen=True)
class Model:
    """A model as planning knows it: a task that trains it, or else an ingested entry."""

    regions: Sequence[str]
    kinds: Sequence[str]
    spectra: SpectraParameters
    upstream: Sequence[Task] = ()
    reads: Sequence[EntryInfo] = ()


class Source:
    """The scores of one analysis of kind `electome`. Get it with `source_of`."""

    def __init__(self, scope: Scope) -> None:
        self.scope, self.catalog = scope, scope.catalog
        self.parameters: ElectomeParameters = scope.parameters
        self._scores: dict[str, Task | None] = {}

    def scores(self, session: str) -> Task | None:
        """The session's WindowScores, or None if it has nothing to score."""
        if session not in self._scores:
            plan = self._ingested if self.parameters.scores else self._computed
            self._scores[session] = plan(session)
        return self._scores[session]

    @cached_property
    def model(self) -> Model | None:
        """None for ingested scores."""
        if self.parameters.scores:
            return None
        return self._named_model(self.parameters.model) if self.parameters.model else self._trained

    def series(self, session: str) -> tuple[SeriesTasks | None, Row]:
        """The one series with all the model's regions, and `sites`, its name for each of them.

        Without one, it is None and a `reason`.
        """
        assert self.model is not None
        return self._series_with(self.model.regions, session, self.model.spectra)

    def classes(self, sessions: Sequence[str]) -> tuple[list[Row], list[EntryInfo]]:
        """The positive and the negative condition as a fact, and what they read."""
        conditions = [self.scope.condition(name) for name in self._class_names]
        reads = [e for s in sessions for each in conditions for e in each.entries(self.catalog, s)]
        return [each.as_fact() for each in conditions], reads

    def is_labelled(self, session: str) -> bool:
        """Whether the session can say where both conditions hold."""
        conditions = [self.scope.condition(name) for name in self._class_names]
        if any(each.unscored(self.catalog, session) for each in conditions):
            return False
        needs_labels = any(part.selects_bouts for each in conditions for part in each.walk())
        return bool(labels.scored(self.catalog, session)) or not needs_labels

    def training_tasks(self) -> Iterator[Task]:
        """What is trained on the cohort, for an analysis that trains."""
        yield from self._trained.upstream
        if self._sizes:
            yield self._sizes
        if self.parameters.single_regions:
            settings = self.parameters.pick(*OF_ESTIMATOR)
            yield self._on_cohort(ElectomeRegions, settings, self._trained.upstream)

    @property
    def _class_names(self) -> list[str]:
        return [name for name in (self.parameters.positive, self.parameters.negative) if name]

    def _computed(self, session: str) -> Task | None:
        if self.model is None or not self.catalog.of_session(session, Series):
            return None
        series, facts = self.series(session)
        return Task(
            WindowScores,
            self.parameters.pick("power_unit"),
            session,
            facts=facts | {"subject": fold(self.catalog.sessions[session].subject)},
            reads=self.model.reads,
            upstream=[*self.model.upstream, *_windows(series, self.model.kinds)],
        )

    def _ingested(self, session: str) -> Task | None:
        entry = self._ingested_entries.get(session)
        if entry is None:
            return None
        # One training session makes a training animal.
        stated = self._stated_splits[self.catalog.sessions[session].subject]
        split = next(each for each in ("train", "test", "new", "unknown") if each in stated)
        return Task(WindowScores, {}, session, facts={"split": split}, reads=[entry])

    @cached_property
    def _ingested_entries(self) -> dict[str, EntryInfo]:
        name, entries = str(self.parameters.scores), self.catalog.of_kind(IngestedScore)
        found = {str(entry.session): entry for entry in entries if fold(entry.name) == fold(name)}
        if not found:
            hint = suggest(name, {entry.name for entry in entries})
            raise InputError(f"no scores named {name!r} have been ingested", hint)
        return found

    @cached_property
    def _stated_splits(self) -> dict[str | None, set[str]]:
        splits: dict[str | None, set[str]] = {}
        for entry in self._ingested_entries.values():
            (row,) = self.catalog.rows(IngestedScore, [entry])
            splits.setdefault(self.catalog.subject_of(entry), set()).add(row["split"])
        return splits

    def _named_model(self, name: str) -> Model:
        entries = self.catalog.of_kind(IngestedModel)
        entry = next((each for each in entries if fold(each.name) == fold(name)), None)
        if entry is None:
            return self._borrowed(name, [each.name for each in entries])
        (row,) = self.catalog.rows(IngestedModel, [entry])
        if (row["power_unit"] is None) == (self.parameters.power_unit is None):
            if row["power_unit"]:
                raise InputError(f"the model {name!r} has its own power_unit", "Leave it out.")
            fix = 'Set `power_unit` to a number in µV², or to "session".'
            raise InputError(f"the model {name!r} does not say how power was scaled", fix)
        needed = {"max_hz": min(249, max(56, math.ceil(row["max_hz"])))} | row["spectra"]
        spectra = self._spectra(row["kinds"], **needed)
        for key in ("segment_s", "granger_order"):
            if row["spectra"].get(key, getattr(spectra, key)) != getattr(spectra, key):
                fix = f"Set it in the analysis {self.parameters.spectra!r}, or leave out `spectra`."
                raise InputError(f"the model {name!r} needs {key} = {row['spectra'][key]}", fix)
        return Model(row["regions"], row["kinds"], spectra, reads=[entry])

    def _borrowed(self, name: str, ingested: list[str]) -> Model:
        try:
            other = source_of(self.scope.other(name))
        except InputError:
            fix = f"Ingest it, or name an electome analysis. {suggest(name, ingested)}"
            raise InputError(f"there is no model {name!r}", fix) from None
        if other.parameters.model or other.parameters.scores:
            raise InputError(f"the analysis {name!r} trains no model", "Name the one that does.")
        if self.parameters.spectra or self.parameters.power_unit:
            raise InputError(f"the analysis {name!r} sets `spectra` and `power_unit`", "Omit them.")
        return other._trained

    def _spectra(self, kinds: Sequence[str], **settings: Any) -> SpectraParameters:
        if (name := self.parameters.spectra) is None:
            own = {"hemispheres": "together", "granger": "granger" in kinds}
            if self.scope.settings.mains_hz:
                own["mains_hz"] = self.scope.settings.mains_hz
            return SpectraParameters(**PRESETS["electome"] | own | settings)
        chosen = self.scope.other(name).parameters
        if not isinstance(chosen, SpectraParameters) or chosen.combine != "signals":
            fix = 'Name one of kind "spectra" with combine = "signals".'
            raise InputError(f"the analysis {name!r} gives no windows of each region", fix)
        for kind, is_there in {
            "granger": chosen.granger,
            "coherence": chosen.pairs is not False and chosen.segment_s < 1,
        }.items():
            if kind in kinds and not is_there:
                fix = 'Give it preset = "electome", or choose `features`.'
                raise InputError(f"the analysis {name!r} computes no {kind} in each window", fix)
        return chosen

    def _series_with(
        self, regions: Sequence[str], session: str, spectra: SpectraParameters
    ) -> tuple[SeriesTasks | None, Row]:
        wanted = {region: fold(str(self.catalog.region(region))) for region in regions}
        whole = []
        anywhere: set[str] = set()
        for series in series_tasks(self.scope, session, spectra):
            names = {fold(site.name): site.name for site in series.sites}
            anywhere |= names.keys()
            if names.keys() >= set(wanted.values()):
                whole.append((series, {"sites": {r: names[key] for r, key in wanted.items()}}))
        if len(whole) == 1:
            return whole[0]
        if whole:
            reason = "several series have the regions; choose one with `series` in `spectra`"
        elif missing := [region for region, key in wanted.items() if key not in anywhere]:
            reason = f"the model needs {', '.join(missing)}, which the session lacks or excludes"
        else:
            reason = "the model's regions are spread over several series, and must share one"
        return None, {"reason": reason}

    @cached_property
    def _kinds(self) -> list[str]:
        return [kind for kind in KINDS if kind in self.parameters.features]

    @cached_property
    def _own_spectra(self) -> SpectraParameters:
        return self._spectra(self._kinds, regions=self.parameters.regions)

    @cached_property
    def _members(self) -> list[Member]:
        available = [
            (each.subject, each.session)
            for each in self.scope.sessions_where(self.parameters.train_on)
            if self.catalog.of_session(each.session, Series) and self.is_labelled(each.session)
        ]
        return self.scope.frozen_members(ElectomeFit, available)

    @cached_property
    def _regions(self) -> list[str]:
        seen = {
            (subject, site)
            for subject, session in self._members
            for series in series_tasks(self.scope, str(session), self._own_spectra)
            for site in series.sites
        }
        if self.parameters.regions:
            wanted = {str(self.catalog.region(name)) for name in self.parameters.regions}
            sites = {site for _, site in seen if fold(site.region) in map(fold, wanted)}
            absent = {n for n in wanted if fold(n) not in [fold(site.region) for site in sites]}
            names = {site.name for site in sites} | absent
        else:
            counts = Counter(name for _, name in {(s, fold(site.name)) for s, site in seen})
            n_animals = len({subject for subject, _ in self._members})
            names = {site.name for _, site in seen if 2 * counts[fold(site.name)] > n_animals}
        return sorted({fold(name): name for name in sorted(names, reverse=True)}.values())

    @cached_property
    def _cohort_series(self) -> dict[str, tuple[SeriesTasks | None, Row]]:
        sessions = (str(session) for _, session in self._members)
        return {s: self._series_with(self._regions, s, self._own_spectra) for s in sessions}

    def _on_cohort(self, table: Table, settings: Row, upstream: Sequence[Task] = ()) -> Task:
        chosen, spectra = self._cohort_series, self._own_spectra
        classes, reads = self.classes(list(chosen))
        facts = {
            "classes": classes,
            "regions": self._regions,
            "series": {session: fact for session, (_, fact) in chosen.items()},
            "spectra": spectra.pick(*TRAVELLING),
        } | spectra.pick("min_hz", "max_hz")
        windows = [task for series, _ in chosen.values() for task in _windows(series, self._kinds)]
        return Task(
            table, settings, None, "", facts, reads, (), [*windows, *upstream], self._members
        )

    @cached_property
    def _settings(self) -> Row:
        named = sorted(map(fold, self.parameters.test_subjects or ()))
        settings = self.parameters.pick(*OF_ESTIMATOR, "test_fraction")
        return settings | {"features": self._kinds, "test_subjects": named}

    @cached_property
    def _sizes(self) -> Task | None:
        by_default = range(1, 21) if self.parameters.n_networks == "bic" else ()
        candidates = sorted(set(self.parameters.candidates or by_default))
        settings = self._settings | {"candidates": candidates}
        return self._on_cohort(ElectomeSizes, settings) if candidates else None

    @cached_property
    def _trained(self) -> Model:
        sizes = [self._sizes] if self._sizes and self.parameters.n_networks == "bic" else []
        fit = self._on_cohort(
            ElectomeFit, self._settings | self.parameters.pick("n_networks"), sizes
        )
        return Model(self._regions, self._kinds, self._own_spectra, upstream=[fit])


def source_of(scope: Scope) -> Source:
    if not isinstance(scope.parameters, ElectomeParameters):
        raise InputError(
            f"the analysis {scope.name!r} gives no scores", 'Name one of kind "electome".'
        )
    return scope.catalog.remember(("electome source", scope), lambda: Source(scope))


def _windows(series: SeriesTasks | None, kinds: Sequence[str]) -> list[Task]:
    if series is None:
        return []
    return series.windows if "granger" in kinds else [series.features]
