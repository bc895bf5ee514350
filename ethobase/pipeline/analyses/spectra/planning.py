"""Which series of a session are analysed, and the tasks for each."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

from ethobase.catalog import EntryInfo, anatomy
from ethobase.ids import fold
from ethobase.lab.sql import Row
from ethobase.pipeline.analyses.spectra.cleaning import Cleaning, Site
from ethobase.pipeline.analyses.spectra.parameters import PAIRED_BY_DEFAULT, SpectraParameters
from ethobase.pipeline.analyses.spectra.summaries import GrangerSpectra, Spectra
from ethobase.pipeline.analyses.spectra.windows import WindowFeatures, WindowGranger
from ethobase.pipeline.scope import Scope
from ethobase.pipeline.tasks import Task
from ethobase.schemas import Channel, InvalidTime, Series
from ethobase.schemas.base import Table


@dataclass(frozen=True)
class SeriesTasks:
    """The tasks of one series. Equal parameters give equal tasks, whichever analysis asks."""

    scope: Scope
    parameters: SpectraParameters
    series: EntryInfo
    part: str
    channels: Sequence[Site | None]  # by column; None for one that is left out

    @property
    def sites(self) -> set[Site]:
        """Before cleaning, which drops a site whose channels are all flat."""
        return {site for site in self.channels if site}

    @property
    def mains_hz(self) -> int | None:
        chosen = self.parameters.mains_hz
        return None if chosen == "none" else chosen or self.scope.settings.mains_hz

    @cached_property
    def has_pairs(self) -> bool:
        if self.parameters.pairs is not None:
            return self.parameters.pairs
        apart = self.parameters.combine == "measures"
        return (sum(map(bool, self.channels)) if apart else len(self.sites)) <= PAIRED_BY_DEFAULT

    @cached_property
    def cleaning(self) -> Task:
        thresholds = self.parameters.pick("artifact_high_sd", "artifact_low_sd")
        return Task(Cleaning, thresholds, self.series.session, self.part, reads=self._reads)

    @cached_property
    def features(self) -> Task:
        parameters = self.parameters.pick("min_hz", "max_hz", "segment_s")
        return self.on_signals(WindowFeatures, parameters | {"pairs": self.has_pairs})

    @cached_property
    def granger(self) -> Task | None:
        if not (self.parameters.granger and self.has_pairs):
            return None
        parameters = self.parameters.pick("granger_order")
        return self.on_signals(WindowGranger, parameters, upstream=[self.features])

    @property
    def windows(self) -> list[Task]:
        """What a task lists as upstream, to read them with `upstream_windows`."""
        return [self.features, self.granger] if self.granger else [self.features]

    def summaries(self, conditions: Sequence[str] | None = None) -> list[Task]:
        """Spectra, then any GrangerSpectra; by default in the conditions of the study."""
        session = str(self.series.session)
        facts, reads = self.scope.condition_inputs(session, conditions)
        tables = [Spectra, GrangerSpectra]
        return [
            Task(table, {}, session, self.part, {"conditions": facts}, reads, upstream=upstream)
            for table, upstream in zip(tables, [[self.features], self.windows], strict=True)
            if table is Spectra or self.granger
        ]

    def on_signals(
        self,
        table: Table,
        parameters: Mapping[str, Any],
        facts: Mapping[str, Any] | None = None,
        reads: Sequence[EntryInfo] = (),
        upstream: Sequence[Task] = (),
    ) -> Task:
        """A task that can stream the cleaned signals with `open_cleaner`."""
        return Task(
            table,
            {**parameters, "mains_hz": self.mains_hz, "combine": self.parameters.combine},
            self.series.session,
            self.part,
            {**(facts or {}), "channels": [site and list(site) for site in self.channels]},
            reads=[*self._reads, *reads],
            cites=anatomy.anatomy_entries(self.scope.catalog, str(self.series.session)),
            upstream=[self.cleaning, *upstream],
        )

    @property
    def _reads(self) -> list[EntryInfo]:
        return [self.series, *self.scope.catalog.of_session(str(self.series.session), InvalidTime)]


def series_tasks(
    scope: Scope, session: str, parameters: SpectraParameters | None = None
) -> list[SeriesTasks]:
    """One for each series to analyse, with the parameters of a `spectra` scope unless given."""
    chosen: SpectraParameters = parameters or scope.parameters
    catalog = scope.catalog
    entries = catalog.of_session(session, Series)
    lfp = [each for each in entries if catalog.rows(Series, [each])[0]["band"] == "lfp"]
    named = chosen.series and {fold(name) for name in chosen.series}
    found = []
    for entry in entries:
        if named and fold(entry.name) not in named:
            continue
        channels = anatomy.montage(catalog, entry, scope.study.placement_rule)
        key = ("sites", id(channels), chosen.hemispheres, *(chosen.regions or ()))
        sites = catalog.remember(key, partial(_sites, scope, chosen, channels))
        if entry not in lfp and not named:
            covered = {_electrode(row) for row in catalog.rows(Channel, lfp)}
            is_new = [_electrode(row) not in covered for row in channels]
            if not any(is_new):
                continue
            sites = [site if new else None for site, new in zip(sites, is_new, strict=True)]
        if chosen.regions and not any(sites):
            continue
        # The files of two probes may give their series one name.
        is_shared = sum(each.name == entry.name for each in entries) > 1
        part = f"{entry.name} ({'/'.join(map(str, _electrode(channels[0])))})" if is_shared else ""
        found.append(SeriesTasks(scope, chosen, entry, (part or entry.name)[-255:], sites))
    return found


def _electrode(channel: Row) -> tuple[str, int]:
    return channel["probe"], channel["channel"]


def _sites(scope: Scope, chosen: SpectraParameters, channels: Sequence[Row]) -> list[Site | None]:
    wanted = {fold(str(scope.catalog.region(name))) for name in chosen.regions or ()}
    seen: Counter[int] = Counter()
    sites = []
    for row in channels:
        region, side = row["region"], row["hemisphere"]
        if not region:
            seen[row["channel"]] += 1
            repeat = seen[row["channel"]]
            region = f"ch{row['channel']}" + (f" ({repeat})" if repeat > 1 else "")
        is_wanted = row["included"] and (not wanted or fold(region) in wanted)
        site = Site(region, side if chosen.hemispheres == "apart" else None)
        sites.append(site if is_wanted else None)
    return sites
