"""Averaging a view across animals, within each animal first."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from ethobase.errors import InputError
from ethobase.filters import Filter
from ethobase.pipeline.views import View

ALWAYS_KEPT = ("study", "analysis", "condition", "split", "network", "inference")


def group_columns(
    view: View, rows: pd.DataFrame, by: Sequence[str], filters: Sequence[Filter]
) -> list[str]:
    """`by`, and every column that may not be averaged over."""
    averaged = {each.column for each in filters if each.picks_several}
    kept = [name for name in (*ALWAYS_KEPT, *view.kept) if name in rows]
    axes = [name for name in view.axes if name in rows and name not in averaged]
    return list(
        dict.fromkeys([*kept[:2], *by, *kept[2:], *axes] if view.table else [*by, *kept, *axes])
    )


def per_animal(rows: pd.DataFrame, groups: Sequence[str], measures: Sequence[str]) -> pd.DataFrame:
    """One row for each animal in each group."""
    keys = list(dict.fromkeys([*groups, "subject"]))
    values = rows[list(measures)].astype(float)
    return values.groupby([rows[key] for key in keys], dropna=False).mean().reset_index()


def across_animals(view: View, rows: pd.DataFrame, groups: list[str]) -> pd.DataFrame:
    """Mean, SEM and n_subjects of each measure, or of the proportion in each class."""
    if "subject" not in rows:
        raise InputError(f"the view {view.name} is across animals already", "Leave out --by.")
    measures = [name for name in view.measures if name not in groups]
    if not view.category:
        flags = [name for name in view.flags if name not in groups]
        return _summary(per_animal(rows, groups, [*measures, *flags]), groups, measures, flags)
    rows = rows[rows[view.category].notna()]
    others = [name for name in groups if name != view.category]
    # An animal with no unit of a class has a proportion of 0, not a missing one.
    classes = pd.DataFrame({view.category: sorted(set(rows[view.category]))}, dtype="str")
    shares = rows.rename(columns={view.category: "_own"}).merge(classes, how="cross")
    shares["proportion"] = shares["_own"] == shares[view.category]
    measures = measures if view.category in groups else []
    shares[measures] = shares[measures].where(shares["proportion"], axis=0)
    groups, measures = [*others, view.category], ["proportion", *measures]
    return _summary(per_animal(shares, groups, measures), groups, measures)


def _summary(
    animals: pd.DataFrame, groups: list[str], measures: list[str], flags: Sequence[str] = ()
) -> pd.DataFrame:
    grouped = animals.groupby(groups, dropna=False)
    # Counted by the first measure, so that an animal without a value is not.
    counts = grouped[measures[0]].count() if measures else grouped.size()
    columns: dict[str, pd.Series] = {}
    for name in measures:
        columns |= {f"{name}_mean": grouped[name].mean(), f"{name}_sem": grouped[name].sem()}
    columns |= {"n_subjects": counts} | {name: grouped[name].max() > 0 for name in flags}
    table = pd.DataFrame(columns).reset_index()
    return table.astype(dict.fromkeys(table.select_dtypes("category"), "str"))
