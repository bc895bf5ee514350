"""Two simulated monkeys who allocate rewards, recorded in amygdala and cingulate cortex."""

from __future__ import annotations

import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ethobase.simulate import reward_task
from ethobase.simulate.nwb import START, write_nwb
from ethobase.simulate.studies import Finding

if TYPE_CHECKING:
    import pandas as pd

    from ethobase.api import Lab

NAME = "reward_allocation"
MONKEYS, DAYS, TRIALS, SITES, UNITS = ("monkey1", "monkey2"), 4, 160, 2, 8
_PLANTED = {("BLA", "ACCg", "beta"), ("ACCg", "BLA", "gamma")}
_STUDY = """\
name = "reward_allocation"
description = "Simulated. Who gets the juice, and how amygdala and cingulate cortex couple."

[sessions]
paradigm = "reward_allocation"

[conditions]
self = { trials = { outcome = "self", trial_type = "free" } }
both = { trials = { outcome = "both", trial_type = "free" } }
other = { trials = { outcome = "other", trial_type = "free" } }
bottle = { trials = { outcome = "bottle", trial_type = "free" } }
self_forced = { trials = { outcome = "self", trial_type = "forced" } }
both_forced = { trials = { outcome = "both", trial_type = "forced" } }
other_forced = { trials = { outcome = "other", trial_type = "forced" } }
bottle_forced = { trials = { outcome = "bottle", trial_type = "forced" } }

[analyses.choices]
conditions = ["all", "self", "both", "other", "bottle"]
preferences = { self_both = ["both", "self"], other_bottle = ["other", "bottle"] }
cue = "targets_time"
response = "choice_time"
gaze = ["look_face", "look_bottle"]
gaze_after = "reward_time"
gaze_s = [0, 1]

[analyses.coupling]
align = "choice_time"
within_region = false
max_rate_hz = 500   # at 1 kHz, an autoregression of order 12 spans too little of a beta cycle
outcomes = ["self", "both", "other", "bottle"]
selective_in.choice = { span_s = [0, 0.15] }
selective_in.reward = { align = "reward_time", span_s = [0.05, 0.45] }
contrasts.free = { compare = ["other", "bottle"], against = ["self", "both"] }
contrasts.forced.compare = ["other_forced", "bottle_forced"]
contrasts.forced.against = ["self_forced", "both_forced"]
decode.other_bottle = ["other", "bottle"]
decode_pair_mean = true
decode_step_s = 0.025
"""


def write(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    sheet = ["session,subject,paradigm"]
    for number, monkey in enumerate(MONKEYS):
        for day in range(1, DAYS + 1):
            session = reward_task.reward_session(10 * number + day, TRIALS, SITES, UNITS)
            write_session(folder / f"{monkey}_day{day}.nwb", session, monkey, day)
            sheet.append(f"{monkey}_day{day},{monkey},{NAME}")
    (folder / "sessions.csv").write_text("\n".join(sheet) + "\n", encoding="utf-8")
    (folder / "study.toml").write_text(_STUDY, encoding="utf-8")


def write_session(path: Path, session: reward_task.RewardSession, monkey: str, day: int) -> Path:
    sites, units = session.lfp_uv.shape[1] // 2, len(session.spike_times) // 2
    return write_nwb(
        path,
        subject=monkey,
        session_id=f"day{day}",
        start=START + datetime.timedelta(days=day),
        species="Macaca mulatta",
        lfp=np.round(session.lfp_uv).astype(np.int16),
        rate_hz=reward_task.RATE_HZ,
        regions=[region for region in reward_task.RHYTHM_HZ for _ in range(sites)],
        units=[
            {"spike_times": times, "channel": unit // units * sites + unit % sites}
            for unit, times in enumerate(session.spike_times)
        ],
        bouts=session.looks.to_numpy().tolist(),
        trials=session.trials,
    )


def findings(lab: Lab) -> list[Finding]:
    tests = lab.query("coupling_tests", study=NAME, inference="by_session", cells="all")
    tests = tests[tests["measure"].isin(["ppc", "gopdc"]) & (tests["relation"] != "field_field")]
    free, forced = (tests[tests["contrast"] == name] for name in ("free", "forced"))
    found = [
        _coupling("Spikes lock to the other region's field", free[free["measure"] == "ppc"]),
        _coupling("One region's field drives the other's", free[free["measure"] == "gopdc"]),
        Finding(
            "Coupling in forced trials",
            "none",
            f"{(forced['q'] < 0.05).sum()} of {len(forced)} tests significant",
            len(forced) == 8 and not (forced["q"] < 0.05).any(),
        ),
    ]
    choices = lab.query("preferences", study=NAME)
    for context, planted in reward_task.PREFERENCE.items():
        n_a, n_b = choices.loc[choices["context"] == context, ["n_a", "n_b"]].sum()
        index = (n_a - n_b) / (n_a + n_b)
        is_close = abs(index - planted) < 3 * np.sqrt((1 - planted**2) / (n_a + n_b))
        effect = f"Preference for the recipient's reward, {context}"
        found.append(Finding(effect, f"{planted:+.2f}", f"{index:+.2f}", bool(is_close)))
    return found


def _coupling(effect: str, tests: pd.DataFrame) -> Finding:
    """Recovered if, of both bands in both directions, exactly the planted two rise."""
    rises = tests[(tests["q"] < 0.05) & (tests["difference"] > 0)].sort_values("band")
    named = [
        f"{row.source}→{row.target} {row.band} {row.difference:+.3f}" for row in rises.itertuples()
    ]
    found = set(zip(rises["source"], rises["target"], rises["band"], strict=True))
    return Finding(
        f"{effect}, after a prosocial choice",
        "BLA→ACCg beta, ACCg→BLA gamma",
        ", ".join(named) or "nothing",
        found == _PLANTED,
    )
