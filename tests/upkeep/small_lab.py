"""A small simulated lab, and ways to compare labs."""

import warnings

import numpy as np
import pandas as pd

from ethobase.lab import sql
from ethobase.lab.database import active
from ethobase.query.answers import all_views
from ethobase.schemas.base import all_tables
from ethobase.simulate.nwb import write_nwb
from tests.labs import use

STUDY = 'name = "{name}"\n[analyses.rates]\nkind = "firing"\n'
LABELS = "session,behavior,start_s,stop_s\nm1_s1,sniff,1,{stop}\nm2_s1,sniff,2,6\n"
AWKWARD = 'naïve "5%" \\ it\'s 🐭'


def write_inputs(folder):
    folder.mkdir(exist_ok=True)
    rng = np.random.default_rng(0)
    for subject, session, sex in [("m1", "s1", "M"), ("m1", "s2", "M"), ("m2", "s1", "F")]:
        write_nwb(
            folder / f"{subject}_{session}.nwb",
            subject=subject,
            session_id=session,
            sex=sex,
            units=[np.sort(rng.uniform(0, 10, 30)) for _ in range(2)],
        )
    note = AWKWARD.replace('"', '""')
    sheet = f'subject,dob,weight,note\nm1,2024-01-02,0.1,"{note}"\nm2,,1e-7,\n'
    (folder / "animals.csv").write_text(sheet, encoding="utf-8")
    (folder / "labels.csv").write_text(LABELS.format(stop=4))
    (folder / "study.toml").write_text(STUDY.format(name="one"))
    return folder


def views(lab, names=("subjects", "sessions", "units", "labels", "firing_rates")):
    """The content of views, or with None for names, of all that hold data."""
    if names is None:
        names = sorted(set(all_views()) - {"changes"})
    with warnings.catch_warnings(action="ignore"):
        return {name: lab.query(name).reset_index(drop=True) for name in names}


def assert_same_views(got, wanted):
    assert got.keys() == wanted.keys()
    for name in wanted:
        pd.testing.assert_frame_equal(got[name], wanted[name], check_exact=True, obj=name)


def row_counts(lab):
    use(lab)
    counts = {table.__qualname__: sql.count(table) for table in all_tables()}
    return {name: n for name, n in counts.items() if n}


def stored_files(lab):
    return {p for p in (lab.folder / "store").rglob("*") if p.is_file() and p.name != "lab-id"}


def drop_schema(name):
    database = active()
    database.query(f"DROP SCHEMA IF EXISTS {name}" + " CASCADE" * database.is_postgres)
