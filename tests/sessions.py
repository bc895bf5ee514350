"""Small simulated sessions, and comparing what two labs show."""

import warnings

import numpy as np
import pandas as pd

from ethobase.simulate.nwb import write_nwb

# These tell the history of a lab, which differs between labs that hold the same data.
HISTORY = {"sources", "changes", "results"}


def small_session(folder, subject="m1", session_id="s1", seed=0, seconds=12, **changes):
    """Three regions of noise, two units and two bouts."""
    rng = np.random.default_rng(seed)
    contents = {
        "lfp": rng.normal(0, 50, (seconds * 500, 3)),
        "rate_hz": 500,
        "regions": ["BLA", "NAc", "PrL"],
        "units": [
            {"spike_times": np.sort(rng.uniform(0, seconds, 60)), "channel": channel}
            for channel in (0, 2)
        ],
        "bouts": [("attack", 1, 4), ("sniff", 3, 8)],
    }
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{subject}_{session_id}.nwb"
    return write_nwb(path, subject=subject, session_id=session_id, **contents | changes)


def everything(lab, views=None):
    """Every view's rows as they are now, whether or not all results are computed."""
    names = views or [name for name in lab.query()["view"] if name not in HISTORY]
    with warnings.catch_warnings(action="ignore"):
        return {name: lab.query(name) for name in names}


def assert_same(first, second):
    assert first.keys() == second.keys()
    for name in first:
        pd.testing.assert_frame_equal(first[name], second[name], check_exact=True, obj=name)
