"""Each animal's cell density in each region, and the contrasts of its groups."""

from __future__ import annotations

from collections.abc import Iterator

import datajoint as dj
import numpy as np
import pandas as pd

from ethobase.errors import NotAnalysable
from ethobase.lab.sql import Row
from ethobase.pipeline.groups import estimate_columns, one_spelling
from ethobase.pipeline.results import Job, Result
from ethobase.schemas import CellCount
from ethobase.schemas.base import Schema

schema = Schema("cells")
_PLACE = ["marker", "region", "hemisphere"]


@schema
class CellDensities(Result):
    """Each animal's mean density in each region, and the contrasts of its groups."""

    class Animal(dj.Part):
        definition = """
        -> master
        number : int32
        ---
        subject : varchar(128)
        compared_group = null : varchar(255)
        marker : varchar(128)
        region : varchar(255)
        hemisphere = null : varchar(5)
        density_per_mm2 = null : float64  # the mean of its sections, not winsorised
        n_sections : int32
        reason = null : varchar(2000)
        """

    class Contrast(dj.Part):
        definition = """
        -> master
        number : int32
        ---
        marker : varchar(128)
        region : varchar(255)
        hemisphere = null : varchar(5)
        group = null : varchar(255)
        reference_group = null : varchar(255)
        ratio = null : float64  # of the geometric mean densities
        log_ratio = null : float64  # its natural log
        log_ratio_se = null : float64
        log_ratio_low = null : float64  # of the 95 percent interval
        log_ratio_high = null : float64
        df = null : float64  # Satterthwaite
        p = null : float64
        p_bonferroni = null : float64  # over the pairs of groups in this region
        p_wald = null : float64  # the normal approximation, as statsmodels gives it
        n_subjects : int32  # these four counts are of the whole model
        n_sections : int32
        n_winsorised = null : int32
        n_zeros = null : int32
        reason = null : varchar(2000)
        """

    def compute(self, job: Job) -> None:
        sections, least = _sections(job), job.parameters["min_sections"]
        by_animal = sections.groupby(["subject", *_PLACE])["density"]
        sections["is_used"] = sections["density"].notna() & (by_animal.transform("count") >= least)
        sections["group"] = sections["subject"].map(job.facts["groups"])
        animals = by_animal.agg(density_per_mm2="mean", n_sections="count", n_listed="size")
        too_few = animals["n_sections"] < least
        animals["reason"] = [
            f"{n} sections have a density, and {least} are needed"
            + (f"; {listed - n} have a count but no area" if listed > n else "")
            for n, listed in zip(animals["n_sections"], animals.pop("n_listed"), strict=True)
        ]
        animals = animals.assign(
            reason=animals["reason"].where(too_few),
            density_per_mm2=animals["density_per_mm2"].mask(too_few),
        ).reset_index()
        animals["compared_group"] = animals["subject"].map(job.facts["groups"])
        job.insert(self.Animal, animals.replace({"hemisphere": {"": None}}))
        if job.facts["groups"]:
            job.insert(self.Contrast, _contrasts(sections))


def _sections(job: Job) -> pd.DataFrame:
    """One density a section and region: its cells over its area, or else the mean of its parts."""
    rows = job.catalog.frame(CellCount, job.catalog.of_kind(CellCount))
    rows["region"] = rows["region"].map(job.catalog.region)
    rows["marker"] = rows["marker"].map(one_spelling(rows["marker"]))
    rows["hemisphere"] = rows["hemisphere"].fillna("") if job.parameters["by_hemisphere"] else ""
    keys = [rows[name] for name in ("subject", *_PLACE, "section")]
    is_measured = rows["density_per_mm2"].notna()
    has_areas = (rows["area_mm2"].gt(0) | ~is_measured).groupby(keys).transform("all")
    weights = rows["area_mm2"].where(has_areas, 1.0).where(is_measured)
    totals = (rows["density_per_mm2"] * weights).groupby(keys).sum(min_count=1)
    return (totals / weights.groupby(keys).sum()).rename("density").reset_index()


def _contrasts(sections: pd.DataFrame) -> Iterator[Row]:
    from ethobase.methods.cell_counts import compare_groups

    for (marker, region, hemisphere), rows in sections.groupby(_PLACE):
        used = rows[rows["is_used"] & rows["group"].notna()]
        key = {"marker": marker, "region": region, "hemisphere": hemisphere or None}
        key |= {"n_subjects": used["subject"].nunique(), "n_sections": len(used)}
        try:
            model = compare_groups(used["density"], used["subject"], used["group"])
        except NotAnalysable as why:
            yield key | {"reason": f"among animals with enough sections, {why}"}
            continue
        for each in model.contrasts:
            yield (key | estimate_columns(each.estimate, "log_ratio")) | {
                "group": each.group,
                "reference_group": each.reference_group,
                "ratio": np.exp(each.estimate.value),
                "p_bonferroni": each.p_bonferroni,
                "p_wald": each.estimate.p_wald,
                "n_winsorised": model.n_winsorised,
                "n_zeros": model.n_zeros,
            }
        for group in sorted(set(sections["group"].dropna()) - set(used["group"])):
            yield key | {"group": group, "reason": "no animal of this group has enough sections"}
