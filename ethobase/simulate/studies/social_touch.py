"""Rats meet female and male partners in blocks, while units in five cortical regions are recorded.

Planted: more touch neurons in S1 than elsewhere, S1 responding first, and sex-touch neurons whose
response to males is a multiple of that to females. The multiple depends on the subject's sex.
"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ethobase.simulate.nwb import write_nwb
from ethobase.simulate.studies import Finding
from ethobase.simulate.touch_units import Encounters, simulate_encounters, simulate_unit

if TYPE_CHECKING:
    from ethobase.api import Lab

STUDY = "social_touch"
RATS = {f"rat_{sex.lower()}{number}": sex for sex in "FM" for number in (1, 2, 3, 4)}
PARTNERS = {"doe1": "F", "doe2": "F", "buck1": "M", "buck2": "M"}
# Each rat's units in a region. Their ids run through these lists in order.
CLASSES = {
    "S1": ["touch"] * 3 + ["sex_touch"] * 3,
    "VMC": ["touch", "sex_touch", "sex_touch", "none", "none", "none"],
    "ACC": ["touch", "sex_touch", "none", "none", "none", "none"],
    "PrL": ["touch", "sex_touch", "none", "none", "none", "none"],
    "A1": ["touch", "sex_touch", "none", "none", "none", "none"],
}
UNITS = [(region, label) for region, labels in CLASSES.items() for label in labels]
LATENCY_S = {"S1": 0.0, "VMC": 0.1, "ACC": 0.15, "PrL": 0.15, "A1": 0.1}
# A sex-touch neuron's log modulation by males, over that by females.
SLOPES = {"F": 0.25, "M": 2.0}
STUDY_FILE = f"""\
name = "{STUDY}"
description = "Simulated: cortical units of rats during facial touch with females and males."

[sessions]
paradigm = "{STUDY}"

[conditions]
touch = {{ behavior = "facial touch" }}

[analyses.cells]
kind = "touch"
episodes = "touch"
slope_shuffles = 40
"""


def write(folder: Path) -> None:
    rng = np.random.default_rng(0)
    sessions, blocks, participants = [], [], []
    for rat, sex in RATS.items():
        order = rng.permutation(list(PARTNERS)).tolist()
        met = simulate_encounters(rng, [PARTNERS[name] for name in order], block_s=120)
        write_nwb(
            folder / f"{rat}.nwb",
            subject=rat,
            session_id="gap",
            sex=sex,
            species="Rattus norvegicus",
            units=[_unit(rng, met, sex, *each) for each in UNITS],
            bouts=[("facial touch", start, stop) for start, stop in met.episodes],
        )
        session = {"session": f"{rat}_gap"}
        sessions.append(session | {"subject": rat, "paradigm": STUDY})
        for number, (name, (start, stop)) in enumerate(zip(order, met.blocks, strict=True), 1):
            block = session | {"block": f"partner {number}"}
            blocks.append(block | {"start_s": start, "stop_s": stop})
            partner = {"participant": name, "role": "partner", "sex": PARTNERS[name]}
            participants.append(block | partner)
    for name, rows in {
        "sessions": sessions,
        "blocks": blocks,
        "participants": participants,
    }.items():
        pd.DataFrame(rows).to_csv(folder / f"{name}.csv", index=False)
    (folder / "study.toml").write_text(STUDY_FILE, encoding="utf-8")


def _unit(
    rng: np.random.Generator, met: Encounters, sex: str, region: str, label: str
) -> dict[str, Any]:
    log2 = 0.0 if label == "none" else rng.choice([1, -1], p=[0.7, 0.3]) * rng.uniform(0.9, 1.3)
    slope = SLOPES[sex] if label == "sex_touch" else 1.0
    spikes = simulate_unit(
        rng,
        met,
        rate_hz=rng.uniform(4, 8),
        female=2**log2,
        male=2 ** (slope * log2),
        block_sd=0.15,
        refractory_s=0.002,
        latency_s=LATENCY_S[region],
    )
    layer = str(rng.choice(["2/3", "5", "6"]))
    observed = [[0, met.blocks[-1, 1]]]
    return {"spike_times": spikes, "region": region, "layer": layer, "observed": observed}


def findings(lab: Lab) -> list[Finding]:
    units = lab.query("touch", study=STUDY)
    planted = units["unit"].map(lambda unit: UNITS[unit][1])
    found = []
    for label in ("touch", "sex_touch", "none"):
        classes = units.loc[planted == label, "class"]
        right = int((classes == label).sum())
        # Two tests at 5% mislabel a tenth of the unmodulated units by design.
        found.append(
            Finding(
                f"units of class {label}",
                str(len(classes)),
                f"{right} of them",
                right >= 0.8 * len(classes),
            )
        )
    slopes = lab.query("touch_slopes", study=STUDY, region="S1", term="slope")
    for sex, subjects in (("F", "female"), ("M", "male")):
        row = slopes.set_index("subject_sex").loc[sex]
        # Half of S1's units have this slope and half have 1, with responses of the same size.
        slope = (SLOPES[sex] + 1) / 2
        found.append(
            Finding(
                f"S1 slope of male on female modulation, {subjects} rats",
                f"{slope:.2f}",
                f"{row['estimate']:.2f} ({row['estimate_low']:.2f} to {row['estimate_high']:.2f})",
                bool(
                    row["estimate_low"] < slope < row["estimate_high"] and row["p_shuffled"] < 0.05
                ),
            )
        )
    onsets = lab.query("touch_regions", study=STUDY).set_index("region")["median_onset_s"]
    first = str(onsets.idxmin())
    return [*found, Finding("region that responds first", "S1", first, first == "S1")]
