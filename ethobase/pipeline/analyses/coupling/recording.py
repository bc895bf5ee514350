"""A task's trials as epochs of fields and spikes, and the pairs that it relates."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np

from ethobase.catalog.recordings import invalid_times, spike_trains
from ethobase.errors import NotAnalysable
from ethobase.ids import content_hash, fold
from ethobase.methods import trial_epochs
from ethobase.methods.coupling import PairedEpochs, pair_up
from ethobase.methods.multitaper import Windows, sliding_windows
from ethobase.methods.trial_contrasts import equal_counts
from ethobase.methods.trial_epochs import Epochs
from ethobase.pipeline.analyses.spectra import Cleaning, stored_inspection
from ethobase.pipeline.analyses.trial_design import Trials
from ethobase.pipeline.results import Job
from ethobase.pipeline.studies import ALL
from ethobase.schemas import Unit

MAX_PAIRS = 20_000
Place = tuple[str | None, str | None]  # region and hemisphere
Group = tuple[str | None, ...]  # the values of GROUP_COLUMNS


@dataclass(frozen=True)
class End:
    """A unit or a site, as one end of a pair."""

    probe: str
    id: int  # of the unit, or of the site's own channel
    place: Place
    electrodes: frozenset[tuple[str, int]]

    def shares_electrode(self, other: End) -> bool:
        # A unit's probe may be unknown where its channel is not.
        return any(
            channel == theirs and (probe == their_probe or not probe)
            for (probe, channel), (their_probe, theirs) in product(
                self.electrodes, other.electrodes
            )
        )


class Recording:
    """The kept trials of one session. Every relation gets the same matching and equal trials."""

    def __init__(self, job: Job, relation: str) -> None:
        self._job, self._parameters = job, job.parameters
        self._of_spikes = relation == "spike_field"
        self.seed = int(content_hash(job.parameters["seed"], fold(job.session))[:8], 16)
        trials = Trials(job.facts, job.catalog, job.session)
        events = trials.times("align")
        self.selected, self.reasons = trials.members(events)
        self.epochs, self.sites = self._referenced(*self._read(events))
        kept = self.epochs.kept
        self.trial_ids = trials.rows["trial"].to_numpy(int)[kept]
        self.position = np.linspace(0, 1, len(kept))[kept]
        self.members = {name: member[kept] for name, member in self.selected.items()}
        if job.parameters["equal_trials"] and (names := [n for n in self.members if n != ALL]):
            equal = equal_counts([self.members[name] for name in names], self.seed)
            self.members |= dict(zip(names, equal, strict=True))
        self.sources = list(map(_unit, job.facts["units"])) if self._of_spikes else self.sites

    def windows(self, step_s: float) -> Windows:
        p = self._parameters
        return sliding_windows(
            self.epochs.rate_hz,
            p["span_s"],
            p["window_s"],
            step_s,
            (p["min_hz"], p["max_hz"]),
            p["step_hz"],
            p.get("nw", 2),
            p.get("tapers", 3),
        )

    def paired(self, pairs: np.ndarray) -> PairedEpochs:
        fields = self.epochs.lfp_uv
        return PairedEpochs(
            self._counts if self._of_spikes else fields, fields, pairs, self._of_spikes
        )

    def groups(self) -> dict[Group, np.ndarray]:
        """(pair, 2) indices of source and site, for each two regions that have any."""
        sources, sites = _by_place(self.sources), _by_place(self.sites)
        places = (
            product(sources, sites) if self._of_spikes else combinations_with_replacement(sites, 2)
        )
        groups: dict[Group, np.ndarray] = {}
        for a, b in places:
            if a != b or self._parameters["within_region"]:
                pairs = self._pair(sources[a], sites[b], is_same=a == b and not self._of_spikes)
                if len(pairs):
                    groups[a[0], b[0], a[1], b[1]] = pairs
        count = sum(map(len, groups.values()))
        if count == 0:
            what = "no unit has a site" if self._of_spikes else "no site has another"
            where = "on another electrode" if self._parameters["within_region"] else "elsewhere"
            raise NotAnalysable(f"{what} {where} to be paired with")
        if count > MAX_PAIRS:
            raise NotAnalysable(
                f"{count:,} pairs are more than the limit of {MAX_PAIRS:,}: choose `regions`, "
                "or matched pairs"
            )
        return groups

    def _pair(self, sources: list[int], sites: list[int], is_same: bool) -> np.ndarray:
        matched = self._parameters["unit_pairs" if self._of_spikes else "site_pairs"] == "matched"
        # Two sites may share the one reference channel, but not a wire of a bipolar pair.
        may_share = not self._of_spikes and self._parameters["reference"] != "bipolar"
        allowed = np.array(
            [
                [may_share or not self.sources[a].shares_electrode(self.sites[b]) for b in sites]
                for a in sources
            ]
        )
        if is_same and matched:
            is_source = np.random.default_rng(self.seed).permutation(len(sites)) % 2 == 0
            allowed &= np.outer(is_source, ~is_source)
        elif is_same:
            allowed = np.triu(allowed, 1)
        rows, columns = pair_up(allowed, matched, self.seed).T
        return np.column_stack([np.array(sources)[rows], np.array(sites)[columns]])

    @cached_property
    def _counts(self) -> np.ndarray:
        n_trials, _, n_samples = self.epochs.lfp_uv.shape
        column = {(unit.probe, unit.id): index for index, unit in enumerate(self.sources)}
        counts = np.zeros((n_trials, len(column), n_samples), dtype=np.uint8)
        catalog, session = self._job.catalog, self._job.session
        # Observed time that was only inferred starts at a spike, and would cost the first trial.
        is_stated = {
            (row["probe"], row["unit"]): row["observed_from"] == "obs_intervals"
            for row in catalog.session_rows(session, Unit)
        }
        for train in spike_trains(catalog, session):
            if (unit := (train.probe, train.unit)) in column:
                observed = train.observed if is_stated[unit] else None
                counts[:, column[unit]] = trial_epochs.count_spikes(
                    train.times_s, self.epochs, observed
                )
        return counts

    def _read(self, events: np.ndarray) -> tuple[Epochs, list[dict[str, Any]]]:
        """Epochs of the trials that every series holds, and the channel behind each column."""
        job, p = self._job, self._parameters
        wires = [
            (c["probe"], c["channel"]) for each in job.facts["series"] for c in each["channels"]
        ]
        if len(set(wires)) < len(wires):
            names = ", ".join(each["name"] for each in job.facts["series"])
            raise NotAnalysable(f"the series {names} share electrodes; choose with `series`")
        invalid = invalid_times(job.catalog, job.session)
        cleaned = {done.part: done for done in job.upstream(Cleaning)}
        parts, channels = [], []
        for series in job.facts["series"]:
            if reason := cleaned[series["name"]].reason:
                raise NotAnalysable(reason)
            found = stored_inspection(cleaned[series["name"]].task_id)
            live = [each for each in series["channels"] if not found.flat[each["number"]]]
            if not live:
                continue
            channels += live
            with job.signal(series["id"]) as signal:
                parts.append(
                    trial_epochs.read_epochs(
                        signal,
                        found,
                        [each["number"] for each in live],
                        events,
                        p["span_s"],
                        None if p["filter_hz"] == "none" else p["filter_hz"],
                        p["mains_hz"],
                        invalid,
                        self._common_rate_hz(),
                    )
                )
        if not parts:
            raise NotAnalysable("every channel is flat")
        epochs = trial_epochs.side_by_side(parts)
        if not epochs.kept.any():
            reasons, counts = np.unique(epochs.left_out, return_counts=True)
            told = ", ".join(f"{why}: {n}" for why, n in zip(reasons, counts, strict=True))
            raise NotAnalysable(f"every trial was left out ({told})")
        return epochs, channels

    def _common_rate_hz(self) -> float:
        rates = [each["rate_hz"] for each in self._job.facts["series"]]
        return min(self._parameters["max_rate_hz"], *rates)

    def _referenced(self, epochs: Epochs, channels: list[dict]) -> tuple[Epochs, list[End]]:
        reference = self._parameters["reference"]
        if isinstance(reference, int):
            named = [k for k, each in enumerate(channels) if each["channel"] == reference]
            if len(named) != 1:
                fault = "is on several probes" if named else "is missing, bad or flat"
                raise NotAnalysable(f"the reference channel {reference} {fault}")
            reference = named[0]
        bundles = [(each["probe"], each["region"], each["hemisphere"]) for each in channels]
        referenced = trial_epochs.rereference(epochs.lfp_uv, bundles, reference)
        sites = []
        for own, *others in ([channels[k] for k in wires] for wires in referenced.channels):
            electrodes = frozenset((each["probe"], each["channel"]) for each in (own, *others))
            place = own["region"], own["hemisphere"]
            sites.append(End(own["probe"], own["channel"], place, electrodes))
        if not sites:
            raise NotAnalysable("no channel has another in its region to be referenced to")
        return replace(epochs, lfp_uv=referenced.lfp_uv), sites


def _unit(fact: dict[str, Any]) -> End:
    electrodes = [] if fact["channel"] is None else [(fact["probe"], fact["channel"])]
    place = fact["region"], fact["hemisphere"]
    return End(fact["probe"], fact["unit"], place, frozenset(electrodes))


def _by_place(ends: list[End]) -> dict[Place, list[int]]:
    """In order of name, so that two regions pair up the same way round in every animal."""
    indices = defaultdict(list)
    for index, end in enumerate(ends):
        indices[end.place].append(index)
    return dict(sorted(indices.items(), key=lambda item: [name or "" for name in item[0]]))
