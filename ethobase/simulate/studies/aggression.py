"""Residents meet an intruder. A network is learned in some, then driven with light in others."""

from __future__ import annotations

import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from ethobase.simulate.aggression import (
    HOME_S,
    NETWORK_HZ,
    NETWORK_LAGS_S,
    RATE_HZ,
    RIVAL_REGION,
    encounter,
)
from ethobase.simulate.nwb import START, write_nwb
from ethobase.simulate.studies import Finding

if TYPE_CHECKING:
    from ethobase.api import Lab

NAME = "aggression"
ANIMALS = {"baseline": 13, "stimulation": 8}
SECONDS = {"baseline": 210, "stimulation": 330}
TRAIN_S, TRAIN_EVERY_S = 8, 10
WAVELENGTHS_NM = (473, 594)  # blue, and yellow as its control

STUDY = """\
name = "aggression"
description = "Simulated: a beta network from IL to NAc and MeA that falls during attack."

[sessions]
paradigm = "resident_intruder"

[conditions]
attack = { behavior = "attack" }
sniff = { behavior = "sniff", without = "attack" }
home = { block = "home_cage" }
blue = { light = "blue" }
yellow = { light = "yellow" }

[analyses.network]
kind = "electome"
positive = "attack"
negative = "sniff"
train_on = { phase = "baseline" }
test_fraction = 0.45
n_networks = 4
candidates = [2, 3, 4, 5, 6]

[analyses.conduct]
kind = "behavior"

[analyses.light]
kind = "contrast"
view = "electome_scores"
where = { network = 1, phase = "stimulation" }
levels = ["blue", "yellow"]
test = "wilcoxon"

[analyses.path]
kind = "mediation"
treated = "blue"
control = "yellow"
outcome = "attack"

[analyses.loop]
kind = "closed_loop"
replay = { subject = "resident14" }
yoke = { resident15_stimulation = "resident14_stimulation" }

[analyses.trait]
kind = "correlation"
x = { view = "electome_scores", where = { network = 1, condition = "home" } }
y = { view = "behavior", measure = "fraction", where = { condition = "attack" } }
"""


def write(folder: Path) -> None:
    sessions, blocks, light = [], [], []
    phases = [phase for phase, count in ANIMALS.items() for _ in range(count)]
    for number, phase in enumerate(phases, 1):
        subject, seconds = f"resident{number:02}", SECONDS[phase]
        key = {"session": f"{subject}_{phase}"}
        starts = range(HOME_S, seconds, TRAIN_EVERY_S) if phase == "stimulation" else ()
        trains = [(t, t + TRAIN_S, WAVELENGTHS_NM[(i + number) % 2]) for i, t in enumerate(starts)]
        blue = [train[:2] for train in trains if train[2] == WAVELENGTHS_NM[0]]
        animal = encounter(number, seconds, blue)
        write_nwb(
            folder / f"{key['session']}.nwb",
            subject=subject,
            session_id=phase,
            start=START + datetime.timedelta(days=number),
            lfp=animal.lfp,
            rate_hz=RATE_HZ,
            regions=animal.regions,
            bouts=animal.bouts,
            units=animal.units if phase == "baseline" else (),
        )
        about = {"paradigm": "resident_intruder", "phase": phase, "duration_s": seconds}
        sessions.append(key | {"subject": subject} | about)
        blocks.append(key | {"block": "home_cage", "start_s": 0, "stop_s": HOME_S})
        blocks.append(key | {"block": "encounter", "start_s": HOME_S, "stop_s": seconds})
        pulses = {"power_mw": 5, "pulse_hz": 20, "pulse_ms": 5, "mode": "open_loop", "region": "IL"}
        for start, stop, nm in trains:
            light.append(key | {"start_s": start, "stop_s": stop, "wavelength_nm": nm} | pulses)
    for name, rows in {"sessions": sessions, "blocks": blocks, "light": light}.items():
        pd.DataFrame(rows).to_csv(folder / f"{name}.csv", index=False)
    (folder / "study.toml").write_text(STUDY, encoding="utf-8")


def findings(lab: Lab) -> list[Finding]:
    return [find(lab) for find in (_decoding, _anatomy, _directions, _units, _light, _path, _rival)]


def _decoding(lab: Lab) -> Finding:
    test = lab.query("electome_validation", study=NAME, split="test").iloc[0]
    slope = lab.query("electome_models", study=NAME)["slope"].iloc[0]
    return Finding(
        "a network that predicts attack in animals it never trained on",
        "it falls during attack",
        f"it {'falls' if slope < 0 else 'rises'}: AUC {test.auc:.2f} ± {test.auc_sem:.2f} in "
        f"{test.n_subjects} test animals, p = {test.p:.3f}",
        bool(slope < 0 and test.auc > 0.5 and test.p < 0.05),
    )


def _anatomy(lab: Lab) -> Finding:
    power = lab.query("electome_networks", study=NAME, network=1, feature="power", prominent=True)
    regions, hz = sorted(set(power["region_a"])), power["frequency_hz"]
    low, high = NETWORK_HZ
    # Segments of 250 ms spread a band by 4 Hz on either side.
    covers = low - 4 <= hz.min() <= low + 1 and high - 1 <= hz.max() <= high + 4
    return Finding(
        "its regions and band",
        f"{', '.join(sorted(NETWORK_LAGS_S))} at {low}–{high} Hz",
        f"{', '.join(regions)} at {hz.min():g}–{hz.max():g} Hz",
        bool(regions == sorted(NETWORK_LAGS_S) and covers),
    )


def _directions(lab: Lab) -> Finding:
    rows = lab.query("electome_networks", study=NAME, network=1, feature="granger", prominent=True)
    found = sorted(set(rows["region_a"] + "→" + rows["region_b"]))
    lags = NETWORK_LAGS_S
    forward = {f"{a}→{b}" for a in lags for b in lags if lags[a] < lags[b]}
    return Finding(
        "its directions",
        "IL leads NAc and MeA",
        ", ".join(found) or "none",
        {"IL→MeA", "IL→NAc"} <= set(found) <= forward,
    )


def _units(lab: Lab) -> Finding:
    units = lab.query("electome_units", study=NAME)
    planted, others = (units.loc[units["unit"] == unit, "class"] for unit in (0, 1))
    hits, false = (planted == "positive").sum(), (others != "none").sum()
    return Finding(
        "units that fire with it",
        f"{len(planted)} units do, and {len(others)} do not",
        f"{hits} of the first, and {false} of the others",
        bool(hits >= 0.8 * len(planted) and false <= 2),  # 3 of 13 at 5% happens 1 time in 40
    )


def _light(lab: Lab) -> Finding:
    test = lab.query("contrast", study=NAME, analysis="light").iloc[0]
    return Finding(
        "light drives it in new animals",
        "higher under blue than under yellow",
        f"{test.difference:+.2f} in {test.n_a} animals, p = {test.p:.3f}",
        bool(test.difference > 0 and test.p < 0.05),
    )


def _path(lab: Lab) -> Finding:
    row = lab.query("mediation", study=NAME, inference="by_animal").iloc[0]
    return Finding(
        "light acts on attack through it",
        "blue lowers attack, by way of the network alone",
        f"mediated effect {row.acme:+.2f} ({row.acme_low:+.2f} to {row.acme_high:+.2f}) of a total "
        f"of {row.total:+.2f}, by animal",
        bool(row.acme_high < 0),
    )


def _rival(lab: Lab) -> Finding:
    rivals = lab.query("mediation_rivals", study=NAME, inference="by_animal", role="alone")
    row = rivals.set_index("region").loc[RIVAL_REGION]
    return Finding(
        "a rival mediator",
        f"light raises {RIVAL_REGION} theta, which carries nothing",
        f"mediated effect {row.acme:+.3f} ({row.acme_low:+.3f} to {row.acme_high:+.3f})",
        bool(row.acme_low < 0 < row.acme_high),
    )
