"""The comparison of touch responses across a cohort's animals."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import datajoint as dj
import numpy as np
import pandas as pd

from ethobase.errors import NotAnalysable
from ethobase.lab.sql import Row
from ethobase.pipeline.analyses.psth.responses import UnitResponses
from ethobase.pipeline.analyses.touch.units import TouchClasses, TouchInformation, schema
from ethobase.pipeline.results import Job, Result
from ethobase.pipeline.studies import ALL

UNKNOWN = "unknown"  # the region of units that have none
MODULATIONS = ["female_modulation", "male_modulation"]


@schema
class TouchCohort(Result):
    """Classes, response sizes, onsets, sex dependence and response shapes over many animals."""

    class Count(dj.Part):
        definition = """
        -> master
        number : int32
        ---
        compared : varchar(6)  # region, or layer within a region
        region : varchar(255)
        layer = null : varchar(32)
        class : varchar(9)
        n_units : int32
        expected = null : float64
        residual = null : float64  # adjusted standardised; beyond 2 is notable
        """

    class Test(dj.Part):
        definition = """
        -> master
        number : int32
        ---
        test : varchar(32)
        region = null : varchar(255)  # missing for a test across regions
        statistic = null : varchar(32)  # what the value is
        value = null : float64
        df = null : float64
        p = null : float64
        n_units : int32
        n_subjects : int32
        reason = null : varchar(2000)  # why there is no value, or what to beware of
        """

    class Region(dj.Part):
        definition = """
        -> master
        number : int32
        ---
        region : varchar(255)
        n_units : int32
        n_subjects : int32
        n_increased : int32
        n_decreased : int32
        median_increase_log2 = null : float64
        median_decrease_log2 = null : float64  # missing too if most fall silent
        median_onset_s = null : float64
        n_onsets : int32
        """

    class Slope(dj.Part):
        definition = """
        # The mixed model of male on female modulation, in log2
        -> master
        number : int32
        ---
        region : varchar(255)
        term = null : varchar(5)  # bias or slope
        subject_sex = null : varchar(3)  # F, M, or M-F for their difference
        estimate = null : float64
        estimate_low = null : float64  # of the 95 percent interval
        estimate_high = null : float64
        p = null : float64  # a slope against 1; a bias or a difference against 0
        shuffled_mean = null : float64  # of a slope, with partner sexes permuted
        shuffled_low = null : float64  # of the central 95 percent
        shuffled_high = null : float64
        p_shuffled = null : float64
        n_shuffles = null : int32
        n_units = null : int32
        n_subjects = null : int32
        reason = null : varchar(2000)
        """

    class Shape(dj.Part):
        definition = """
        -> master
        number : int32
        ---
        subject : varchar(255)
        session : varchar(255)
        probe : varchar(128)
        unit : int64
        region : varchar(255)
        pc1 : float64
        pc2 : float64
        cluster : int32  # from 1, largest first
        """

    class Component(dj.Part):
        definition = """
        -> master
        number : int32
        ---
        component : int32
        time_s : float64
        weight : float64
        explained : float64  # fraction of variance
        """

    def compute(self, job: Job) -> None:
        everyone = _units(job)
        units = everyone[everyone["class"].notna()]
        if units.empty:
            raise NotAnalysable("no unit could be classified; the view touch says why")
        placed = units[units["region"] != UNKNOWN]
        counts, tests = _classes(placed, "region")
        tests.append(_test("onset_by_region", None, placed.dropna(subset="onset_s"), _onsets))
        tests.append(_test("sex_information", None, units.dropna(subset="excess"), _information))
        regions: list[Row] = []
        slopes: list[Row] = []
        for region, own in units.groupby("region"):
            if own["layer"].notna().any():
                cells, test = _classes(own.dropna(subset="layer"), "layer", str(region))
                counts, tests = counts + cells, tests + test
            summary, directions = _directions(str(region), own)
            paired = own.dropna(subset=MODULATIONS)
            tests += [*directions, _test("male_with_female", str(region), paired, _correlation)]
            regions.append(summary)
            slopes += _slopes(str(region), own, job.parameters["slope_shuffles"])
        tests.append(self._insert_shapes(job, units))
        for part, rows in (
            (self.Count, counts),
            (self.Test, tests),
            (self.Region, regions),
            (self.Slope, slopes),
        ):
            job.insert(part, rows)

    def _insert_shapes(self, job: Job, units: pd.DataFrame) -> Row:
        from ethobase.methods.touch_population import response_shapes

        units = units.dropna(subset="shape")
        psths = np.array([each.load() for each in units["shape"]]).reshape(-1, 100)
        varies = np.ptp(psths, axis=1) > 0  # false too where a bin was not observed

        def cluster(used: pd.DataFrame) -> Row:
            found = response_shapes(psths[varies], seed=job.seed)
            scores = {"pc1": found.scores[:, 0], "pc2": found.scores[:, 1]}
            names = used[["subject", "session", "probe", "unit", "region"]]
            job.insert(self.Shape, names.assign(**scores, cluster=found.cluster))
            times = np.linspace(-0.99, 0.99, 100).round(2)
            for number, weights in enumerate(found.components):
                columns = {"time_s": times, "weight": weights, "explained": found.explained[number]}
                job.insert(self.Component, pd.DataFrame(columns).assign(component=number + 1))
            return {"statistic": "clusters with the lowest BIC", "value": np.argmin(found.bic) + 1}

        return _test("response_shapes", None, units[varies], cluster)


def _units(job: Job) -> pd.DataFrame:
    """One row for each included unit: its animal, its place and its sessions' results."""
    rows: dict[tuple[Any, ...], Row] = {}
    for session, facts in job.facts.items():
        for probe, unit, region, layer in facts["units"]:
            rows[session, probe, unit] = {
                "subject": job.subject_of[session],
                "sex": facts["sex"],
                "session": session,
                "region": region or UNKNOWN,
                "layer": layer,
            }
    wanted: list[tuple[Any, Any, list[str], Row]] = [
        (TouchClasses, TouchClasses.Unit, ["class", "beta_touch", "direction", "shuffled"], {}),
        (TouchClasses, TouchClasses.Unit, MODULATIONS, {}),
        (TouchInformation, TouchInformation.Unit, ["excess"], {}),
        (UnitResponses, UnitResponses.Response, ["onset_s", "shape"], {"partner_sex": ALL}),
    ]
    for table, part, columns, equal in wanted:
        for done in job.upstream(table):
            for row in done.fetch(part, "probe", "unit", *columns, **equal):
                rows.get((done.session, row["probe"], row["unit"]), {}).update(row)
    names = ["subject", "sex", "session", "probe", "unit", "region", "layer"]
    names += [name for _, _, columns, _ in wanted for name in columns]
    # Filled one by one, since pandas would load an array reference to learn its shape.
    return pd.DataFrame(
        {n: np.fromiter((row.get(n) for row in rows.values()), object, len(rows)) for n in names}
    ).astype(dict.fromkeys(["beta_touch", "onset_s", *MODULATIONS], float))


def _sizes(units: pd.DataFrame) -> Row:
    return {"n_units": len(units), "n_subjects": units["subject"].nunique()}


def _test(
    name: str, region: str | None, units: pd.DataFrame, run: Callable[[pd.DataFrame], Row]
) -> Row:
    row = {"test": name, "region": region} | _sizes(units)
    try:
        return row | run(units)
    except NotAnalysable as why:
        return row | {"reason": str(why)}


def _classes(
    units: pd.DataFrame, compared: str, region: str | None = None
) -> tuple[list[Row], list[Row]]:
    """The cells of class against region or layer, and their χ² test."""
    from ethobase.methods.touch_population import class_by_group

    counts = pd.crosstab(units[compared], units["class"]).stack()
    cells = {
        (group, label): {"compared": compared, "region": region, "class": label, "n_units": count}
        | {compared: group}
        for (group, label), count in counts.items()
    }

    def chi_square(used: pd.DataFrame) -> Row:
        table = class_by_group(used["class"], used[compared])
        for at in np.ndindex(table.counts.shape):
            cell = cells[table.groups[at[0]], table.classes[at[1]]]
            cell |= {"expected": table.expected[at], "residual": table.residuals[at]}
        is_sparse = np.mean(table.expected < 5) > 0.2
        caution = "p is approximate: over a fifth of the expected counts are below 5"
        row = {"statistic": "chi2", "value": table.chi2, "df": table.df, "p": table.p}
        return row | {"reason": caution if is_sparse else None}

    test = _test(f"class_by_{compared}", region, units, chi_square)
    return list(cells.values()), [test]


def _directions(region: str, units: pd.DataFrame) -> tuple[Row, list[Row]]:
    """A region's summary, and its tests of increases against decreases."""
    from ethobase.methods.touch_population import compare_directions

    modulated, onsets = units.dropna(subset="direction"), units["onset_s"].dropna()
    limit = np.where(modulated["direction"] == "increase", np.inf, -np.inf)
    log2 = np.where(modulated["beta_touch"].isna(), limit, modulated["beta_touch"] / np.log(2))
    summary = {"region": region, "n_increased": np.sum(log2 > 0), "n_decreased": np.sum(log2 < 0)}
    summary |= _sizes(units) | {"median_onset_s": onsets.median(), "n_onsets": len(onsets)}

    def numbers(_: pd.DataFrame) -> Row:
        found = compare_directions(log2)
        summary["median_increase_log2"] = found.median_increase
        summary["median_decrease_log2"] = found.median_decrease
        share = found.n_increased / len(log2)
        return {"statistic": "fraction increased", "value": share, "p": found.p_count}

    def sizes(_: pd.DataFrame) -> Row:
        found = compare_directions(log2)
        if np.isnan(found.p_size):
            raise NotAnalysable("comparing sizes needs both an increase and a decrease")
        excess = found.median_increase + found.median_decrease
        return {"statistic": "increase minus decrease, log2", "value": excess, "p": found.p_size}

    tests = {"increase_count": numbers, "increase_size": sizes}
    return summary, [_test(name, region, modulated, run) for name, run in tests.items()]


def _onsets(units: pd.DataFrame) -> Row:
    from ethobase.methods.touch_population import compare_onsets

    value, p = compare_onsets(units["onset_s"], units["region"])
    df = units["region"].nunique() - 1
    return {"statistic": "Kruskal-Wallis H", "value": value, "df": df, "p": p}


def _correlation(units: pd.DataFrame) -> Row:
    from ethobase.methods.touch_population import modulation_correlation

    value, p = modulation_correlation(*units[MODULATIONS].to_numpy().T)
    return {"statistic": "Kendall tau", "value": value, "p": p}


def _information(units: pd.DataFrame) -> Row:
    from ethobase.methods.touch_population import information_excess

    found = information_excess([each.load() for each in units["excess"]])
    name = "real minus shuffled, bits/spike"
    return {"statistic": name, "value": found.value, "df": found.df, "p": found.p}


def _slopes(region: str, units: pd.DataFrame, n_shuffles: int) -> Iterator[Row]:
    from ethobase.methods.touch_population import bias_and_potentiation

    shuffled = None
    if n_shuffles and units["shuffled"].notna().any():
        units = units.dropna(subset="shuffled")  # the model and its shuffles need the same units
        shuffled = np.array([each.load()[:n_shuffles] for each in units["shuffled"]])
    try:
        model = bias_and_potentiation(units[MODULATIONS], units["subject"], units["sex"], shuffled)
    except NotAnalysable as why:
        yield {"region": region, "reason": str(why)}
        return
    for (term, sex), each in model.terms.items():
        found, null = each.estimate, pd.Series(each.shuffled, dtype=float)
        beside = {
            "shuffled_mean": null.mean(),
            "shuffled_low": null.quantile(0.025),
            "shuffled_high": null.quantile(0.975),
            "p_shuffled": each.p_shuffled,
            "n_shuffles": len(null),
        }
        # Any effect of sex scatters the bias beyond its shuffles, so they are no yardstick for it.
        yield (beside if term == "slope" else {}) | {
            "region": region,
            "term": term,
            "subject_sex": sex,
            "estimate": found.value,
            "estimate_low": found.low,
            "estimate_high": found.high,
            "p": found.p,
            "n_units": model.n_units,
            "n_subjects": model.n_subjects,
        }
