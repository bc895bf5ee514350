"""Avoidance by day, classes of animals, and comparisons of phases and groups."""

from __future__ import annotations

from collections.abc import Iterator

import datajoint as dj
import numpy as np
import pandas as pd

from ethobase.errors import NotAnalysable
from ethobase.lab.sql import Row
from ethobase.pipeline.analyses.avoidance.days import read_days
from ethobase.pipeline.analyses.avoidance.zone_times import schema
from ethobase.pipeline.groups import estimate_columns
from ethobase.pipeline.results import Job, Result

_UNEQUAL_LENGTH = 0.1  # of the Baseline mean


@schema
class Avoidance(Result):
    """Everything that follows from the zone times of a cohort."""

    class Day(dj.Part):
        definition = """
        -> master
        number : int32
        ---
        subject : varchar(128)
        session : varchar(255)
        compared_group = null : varchar(255)
        phase : varchar(128)
        phase_number : int32  # 0 for Baseline
        phase_day : int32
        zone_s = null : float64  # in the avoided zone
        preference_s = null : float64  # that, less the time in the other zones
        baseline_s = null : float64  # the mean of zone_s in Baseline
        avoidance_s = null : float64  # baseline_s less zone_s
        avoidance_fraction = null : float64  # the same, in shares of the time in any zone
        n_transitions = null : int32
        distance = null : float64
        length_unit = null : varchar(32)
        warning = null : varchar(2000)
        reason = null : varchar(2000)
        """

    class Animal(dj.Part):
        definition = """
        -> master
        number : int32
        ---
        subject : varchar(128)
        compared_group = null : varchar(255)
        class = null : varchar(160)
        threshold_s = null : float64
        reason = null : varchar(2000)
        """

    class Contrast(dj.Part):
        definition = """
        # Time in the avoided zone: phase less reference_phase, in group less reference_group
        -> master
        number : int32
        ---
        phase : varchar(128)
        reference_phase = null : varchar(128)
        group : varchar(255)
        reference_group = null : varchar(255)
        difference_s = null : float64
        difference_se_s = null : float64
        difference_low_s = null : float64  # of the 95 percent interval
        difference_high_s = null : float64
        df = null : float64
        p = null : float64
        q = null : float64  # Benjamini-Hochberg, over all of these contrasts
        n_subjects : int32
        reason = null : varchar(2000)
        """

    class Relation(dj.Part):
        definition = """
        -> master
        number : int32
        ---
        behavior : varchar(400)
        term : varchar(9)  # linear or quadratic
        coefficient = null : float64  # seconds of avoidance per second of it, or per second squared
        coefficient_se = null : float64
        coefficient_low = null : float64
        coefficient_high = null : float64
        df = null : float64
        p = null : float64
        n_sessions : int32
        n_subjects : int32
        reason = null : varchar(2000)
        """

    def compute(self, job: Job) -> None:
        days, seconds = read_days(job)
        animals = pd.DataFrame.from_dict(job.facts["animals"], orient="index")
        days["compared_group"] = days["subject"].map(animals["group"])
        days["preference_s"] = 2 * days["zone_s"] - days["zones_s"]
        days["phase_number"] = days["phase"].map(job.facts["phases"].index)
        days["phase_day"] = pd.Series(job.facts["phase_days"])
        days["warning"] = [_warning(job, *each) for each in days.iterrows()]
        stored = days.reset_index()
        job.insert(self.Day, stored[[name for name in stored if name in self.Day.heading.names]])

        def phase_means(column: str) -> pd.DataFrame:
            means = days.groupby(["subject", "phase"])[column].mean().unstack()
            return means.reindex(index=animals.index, columns=job.facts["phases"])

        job.insert(self.Animal, _classes(job, animals, phase_means("avoidance_s")))
        job.insert(self.Contrast, _contrasts(animals, phase_means("zone_s")))
        is_tested = days["phase"] != job.facts["phases"][0]
        is_tested &= ~days["subject"].map(animals["is_control"]) & days["avoidance_s"].notna()
        others = seconds.reindex(columns=job.facts["behaviors"])
        job.insert(self.Relation, _relations(days[is_tested], others[is_tested]))


def _warning(job: Job, session: object, day: pd.Series) -> str | None:
    notes = [job.facts["warnings"].get(session)]
    if abs(day["zones_s"] / day["baseline_zones_s"] - 1) > _UNEQUAL_LENGTH:
        notes.append(
            f"the zones cover {day['zones_s']:.0f} s, against {day['baseline_zones_s']:.0f} s in "
            f"{job.facts['phases'][0]}, so prefer avoidance_fraction"
        )
    return "; ".join(filter(None, notes))[:2000] or None


def _classes(job: Job, animals: pd.DataFrame, means: pd.DataFrame) -> Iterator[Row]:
    from ethobase.methods import avoidance

    testing = means.iloc[:, 1:]
    thresholds = np.full(len(animals), job.parameters["threshold_s"])
    if fraction := job.parameters["top_fraction"]:
        ranked = testing.iloc[:, 0].mask(animals["is_control"])
        thresholds = avoidance.rank_thresholds(ranked, animals["cohort"], fraction)
    firsts = avoidance.first_avoiding_phase(testing, thresholds)
    for (subject, animal), first, threshold in zip(
        animals.iterrows(), firsts, thresholds, strict=True
    ):
        row = {"subject": subject, "compared_group": animal["group"]}
        if animal["is_control"]:
            yield row | {"reason": "controls are not classed"}
        elif first != avoidance.UNKNOWN:
            name = "never" if first == avoidance.NEVER else f"avoider from {testing.columns[first]}"
            yield row | {"class": name, "threshold_s": threshold}
        elif len(lacking := means.columns[means.loc[subject].isna()]) and not np.isnan(threshold):
            yield row | {"reason": f"the animal has no {lacking[0]} session with time in the zones"}
        else:
            yield row | {"reason": "fewer than two animals of its cohort can be ranked"}


def _contrasts(animals: pd.DataFrame, means: pd.DataFrame) -> Iterator[Row]:
    from ethobase.methods.avoidance import compare_phases
    from ethobase.methods.contrast import benjamini_hochberg

    grouped = animals.dropna(subset="group")
    found = compare_phases(means.loc[grouped.index], grouped["group"], grouped["cohort"])
    q_values = benjamini_hochberg([each.estimate.p if each.estimate else np.nan for each in found])
    for each, q in zip(found, q_values, strict=True):
        before = each.reference_phase
        yield (estimate_columns(each.estimate, "difference", "_s") if each.estimate else {}) | {
            "phase": means.columns[each.phase],
            "reference_phase": None if before is None else means.columns[before],
            "group": each.group,
            "reference_group": each.reference_group,
            "q": q,
            "n_subjects": each.n_animals,
            "reason": each.reason or None,
        }


def _relations(days: pd.DataFrame, behaviors: pd.DataFrame) -> Iterator[Row]:
    from ethobase.methods.avoidance import relate

    for name, seconds in behaviors.items():
        subjects = days["subject"][seconds.notna()]
        for degree, term in enumerate(("linear", "quadratic"), start=1):
            row: Row = {"behavior": name, "term": term}
            row |= {"n_sessions": len(subjects), "n_subjects": subjects.nunique()}
            try:
                estimate = relate(days["avoidance_s"], seconds, days["subject"], degree)
                yield row | estimate_columns(estimate, "coefficient")
            except NotAnalysable as why:
                yield row | {"reason": str(why)}
