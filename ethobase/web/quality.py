"""Quality checks of sessions. They point at things worth a look, and exclude nothing."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import pandas as pd

from ethobase import schemas
from ethobase.catalog.clocks import recorded_span
from ethobase.filters import Filter
from ethobase.lab import sql
from ethobase.pipeline.plan import Plan
from ethobase.query.status import jobs
from ethobase.web.lab import Readable
from ethobase.web.markup import counted
from ethobase.web.results import DROPPED, equal, why_excluded

MAX_DROPPED = 0.2  # of a region's windows
MAX_RESIDUAL_S = 0.02
MIN_KAPPA = 0.6
_NAMED = 6


@dataclass(frozen=True)
class Check:
    session: str
    topic: str
    text: str
    is_concern: bool


def checks(lab: Readable, plan: Plan, session: str) -> list[Check]:
    """All checks of one session, concerns first."""
    found = [*_quick_checks(lab, plan, [session]), *_slow_checks(lab, plan, session)]
    return sorted(found, key=lambda check: not check.is_concern)


def concerns(lab: Readable, plan: Plan, sessions: Sequence[str]) -> dict[str, list[str]]:
    """The topics of concern in each session, among the checks that are quick for many."""
    found: dict[str, dict[str, None]] = {session: {} for session in sessions}
    for check in _quick_checks(lab, plan, sessions):
        if check.is_concern:
            found[check.session][check.topic] = None
    return {session: list(topics) for session, topics in found.items()}


def with_checks(lab: Readable, plan: Plan, rows: pd.DataFrame) -> pd.DataFrame:
    found = concerns(lab, plan, list(rows["session"]))
    rows = rows.copy()
    texts = [", ".join(found[session]) or "nothing" for session in rows["session"]]
    rows.insert(list(rows).index("session") + 1, "to check", pd.Series(texts, rows.index, "str"))
    return rows


def files(plan: Plan, sessions: Sequence[str]) -> pd.DataFrame:
    """The current files that say something about each session."""
    wanted = set(sessions)
    session_of = {e.id: e.session for e in plan.catalog.entries if e.session in wanted}
    held = sql.frame(schemas.Provision, entry_id=list(session_of), is_current=True)
    held = held.assign(session=held["entry_id"].map(session_of))[["session", "source_id"]]
    columns = {"file_name": "file", "file_kind": "kind"}
    rows = sql.frame(schemas.Source, source_id=set(held["source_id"])).rename(columns=columns)
    for name in ("warnings", "not_imported"):
        rows[name] = [" ".join(each) or None for each in rows[name]]
    rows = held.drop_duplicates().merge(rows).sort_values("file")
    return rows[["session", "file", "kind", "warnings", "not_imported", "sha256"]]


def _quick_checks(lab: Readable, plan: Plan, sessions: Sequence[str]) -> Iterator[Check]:
    if not sessions:
        return
    wanted, chosen = set(sessions), [Filter("session", "=", tuple(sessions))]
    yield from _channels(lab.query("channels", chosen))
    yield from _windows(lab.query("windows", chosen))
    yield from _scores(lab.query("electome_sessions", chosen))
    for row in lab.query("clocks", chosen).dropna(subset="residual_s").itertuples():
        text = f"The video clock fits the recording to {1000 * row.residual_s:.2g} ms (RMS)."
        yield Check(row.session, "video clock", text, row.residual_s > MAX_RESIDUAL_S)
    for row in files(plan, sessions).dropna(subset="warnings").itertuples():
        yield Check(row.session, "file warnings", f"{row.file}: {row.warnings}", True)
    states = jobs(plan, lambda task: task.session in wanted)
    troubled = states[states["state"].isin(["failed", "skipped"])]
    troubled = troubled.drop_duplicates(["study", "analysis", "session", "why"])
    for row in troubled.itertuples():
        verb = "failed" if row.state == "failed" else "could not be analysed"
        text = f"{row.study}.{row.analysis} {verb}: {row.why}"
        yield Check(row.session, f"{row.state} results", text, True)


def _channels(rows: pd.DataFrame) -> Iterator[Check]:
    totals = rows["session"].value_counts().to_dict()
    for session, own in rows[rows["included"].eq(False)].groupby("session"):
        causes = [f"ch{row['channel']} ({why_excluded(row)})" for row in own.to_dict("records")]
        text = f"{len(own)} of {totals.pop(session)} channels are left out: {_some(causes)}."
        yield Check(session, "channels", text, True)
    for session, total in totals.items():
        yield Check(session, "channels", f"No channel of {total} is left out.", False)


def _windows(rows: pd.DataFrame) -> Iterator[Check]:
    rows = rows.dropna(subset="n_windows")
    dropped = rows[list(DROPPED)].sum(axis=1).astype(float)
    rows = rows.assign(share=dropped / (dropped + rows["n_windows"].astype(float)))
    for row in rows.sort_values("share").drop_duplicates("session", keep="last").to_dict("records"):
        causes = ", ".join(f"{row[name]:g} {word}" for name, word in DROPPED.items() if row[name])
        text = f"Up to {row['share']:.1%} of 1 s windows are dropped ({row['region']}: {causes})."
        text = text if causes else "No 1 s window is dropped."
        yield Check(row["session"], "windows", text, row["share"] > MAX_DROPPED)


def _scores(rows: pd.DataFrame) -> Iterator[Check]:
    for row in rows[rows["n_left_out"].fillna(0) > 0].itertuples():
        share = row.n_left_out / (row.n_left_out + row.n_windows)
        text = (
            f"{share:.1%} of 1 s windows have no score in {row.study}.{row.analysis}: a region "
            "had an artifact or no valid signal there, or Granger had no fit."
        )
        yield Check(row.session, "unscored windows", text, share > MAX_DROPPED)


def _slow_checks(lab: Readable, plan: Plan, session: str) -> Iterator[Check]:
    own = equal(session=session)
    units = lab.query("units", own)
    if len(units):
        silent, lost = (units["n_spikes"] == 0).sum(), units["included"].eq(False).sum()
        text = f"Of {counted(len(units), 'unit')}, {silent} never fire and {lost} are left out."
        yield Check(session, "units", text, bool(silent or lost))
    bouts, span = lab.query("labels", own), recorded_span(plan.catalog, session)
    if len(bouts) and span:
        outside = ((bouts["stop_s"] < span[0]) | (bouts["start_s"] > span[1])).sum()
        text = f"{outside:,} of {len(bouts):,} bouts lie outside the recording"
        yield Check(session, "labels", f"{text} ({span[0]:g} to {span[1]:g} s).", bool(outside))
    for row in lab.query("agreement", own).dropna(subset="kappa").itertuples():
        text = f"{row.scorer_a} and {row.scorer_b} agree on {row.behavior}: kappa {row.kappa:.2f}."
        yield Check(session, "scorers", text, row.kappa < MIN_KAPPA)


def _some(texts: list[str]) -> str:
    return "; ".join(texts[:_NAMED]) + ("; and more" if len(texts) > _NAMED else "")
