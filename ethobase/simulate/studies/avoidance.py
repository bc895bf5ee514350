"""Observer rats choose a dark or a lit chamber while a receiver is shocked in the dark."""

from __future__ import annotations

import datetime
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ethobase.simulate import chambers
from ethobase.simulate.chambers import COHERENT_HZ, FALLING_HZ, LAG_MS
from ethobase.simulate.nwb import write_nwb
from ethobase.simulate.studies import Finding

if TYPE_CHECKING:
    from ethobase.api import Lab

NAME = "avoidance"
PHASES = ("Baseline",) * 2 + ("Testing 1",) * 3 + ("Interim",) + ("Testing 2",) * 3
FIRST, SECOND, NEVER = "avoider from Testing 1", "avoider from Testing 2", "never"
# How strongly each observer avoids in Testing 1 and 2, from 0 to 1.
OBSERVERS = {
    "obs1": (0.75, 0.85),
    "obs2": (0.45, 0.6),
    "obs3": (0.0, 0.75),
    "obs4": (0.0, 0.0),
    "obs5": (0.55, 0.9),
    "obs6": (0.0, 0.45),
    "obs7": (0.6, 0.7),
    "obs8": (0.0, 0.0),
}
CONTROLS = ("ctl1", "ctl2", "ctl3", "ctl4")
RECORDED = tuple(OBSERVERS)[:5]
MISPLACED, UNRECORDED_DAY, NEVER_DARK_DAY = "obs2", "obs3_day4", "obs5_day9"
STUDY = f"""\
name = "{NAME}"
description = "Simulated. Observers may avoid the dark chamber, where entry shocks a receiver."

[sessions]
paradigm = "intersubjective_avoidance"

[conditions]
dark = {{ behavior = "dark" }}
light = {{ behavior = "light" }}

[analyses.choice]
kind = "avoidance"
zone = "dark"
other_zones = "light"
baseline = "Baseline"
testing = ["Testing 1", "Testing 2"]
group = "group"
controls = "control"
behaviors = "groom"
forbid = ["repeated_pairs", "cagemates"]

[analyses.cfos]
kind = "cell_counts"
group = "group"
avoidance = "choice"
regression = ["OFC", "ACC"]

[analyses.chamber_lfp]
kind = "spectra"
preset = "avoidance"
conditions = ["dark", "light"]
max_hz = 40

[analyses.net]
kind = "elastic_net"
avoidance = "choice"
spectra = "chamber_lfp"
conditions = ["dark", "light"]
lag_bands = 2
"""


def write(folder: Path, seed: int = 0) -> None:
    rng = np.random.default_rng(seed)
    folder.mkdir(parents=True, exist_ok=True)
    animals = [*OBSERVERS, *CONTROLS]
    sessions, labels = [], []
    for number, animal in enumerate(animals):
        usual_s = rng.uniform(200, 230)
        for day, phase in enumerate(PHASES, start=1):
            session = f"{animal}_day{day}"
            start = datetime.datetime(2024, 5, day, 9, 5 * number, tzinfo=datetime.UTC)
            partner = None if phase == "Interim" else f"rec{(number + day) % len(animals) + 1}"
            sessions.append((session, animal, start.isoformat(), phase, partner))
            if phase == "Interim":
                continue
            level = OBSERVERS.get(animal, (0, 0))[phase == "Testing 2"] * (phase != "Baseline")
            drive = float(np.clip(level * rng.uniform(0.7, 1.15), 0, 1))
            dark_s = 0 if session == NEVER_DARK_DAY else usual_s - 170 * drive + rng.normal(0, 6)
            bouts = chambers.visits(rng, dark_s)
            labels += [(session, *bout) for bout in bouts]
            labels.append((session, "groom", 100.0, round(100 + rng.uniform(5, 40), 2)))
            if animal in RECORDED and session != UNRECORDED_DAY:
                write_nwb(
                    folder / f"{session}.nwb",
                    subject=animal,
                    session_id=f"day{day}",
                    start=start,
                    species="Rattus norvegicus",
                    # Each band adds something, or an elastic net might rightly drop one.
                    lfp=chambers.lfp(rng, bouts, drive, share=rng.uniform(0.2, 0.8)),
                    rate_hz=chambers.RATE_HZ,
                    regions=chambers.REGIONS,
                )
    groups = dict.fromkeys(OBSERVERS, "observer") | dict.fromkeys(CONTROLS, "control")
    groups |= {f"rec{number + 1}": "receiver" for number in range(len(animals))}
    subjects = pd.DataFrame(groups.items(), columns=["subject", "group"])
    sheets = {
        "subjects": subjects.assign(
            species="Rattus norvegicus", sex="M", cohort=subjects.index % 2 + 1
        ),
        "sessions": pd.DataFrame(
            sessions, columns=["session", "subject", "start_time", "phase", "partner"]
        ).assign(
            paradigm="intersubjective_avoidance",
            duration_s=chambers.SESSION_S,
            partner_role=lambda rows: rows["partner"].where(rows["partner"].isna(), "receiver"),
        ),
        "labels": pd.DataFrame(labels, columns=["session", "behavior", "start_s", "stop_s"]),
        "sites": pd.DataFrame(_sites()),
        "cfos": pd.DataFrame(_counts(rng, groups)),
    }
    for name, sheet in sheets.items():
        sheet.to_csv(folder / f"{NAME}_{name}.csv", index=False)
    (folder / f"{NAME}.toml").write_text(STUDY, encoding="utf-8")


def _sites() -> Iterator[dict[str, object]]:
    for animal in RECORDED:
        for channel, region in enumerate(chambers.REGIONS):
            missed = (animal, region) == (MISPLACED, "BLA")
            found = {
                "verified_region": "CeA" if missed else region,
                "miss_um": 650 if missed else 80,
            }
            yield {"subject": animal, "channel": channel, **found}


def _counts(rng: np.random.Generator, groups: dict[str, str]) -> Iterator[dict[str, object]]:
    """ACC follows avoidance, PVN is doubled in receivers, and OFC differs by chance alone."""
    for animal, group in groups.items():
        levels = {
            "ACC": 150 * (1 + 2 * OBSERVERS.get(animal, (0, 0))[1]),
            "OFC": 180,
            "PVN": 200 * (1 + (group == "receiver")),
        }
        for region, level in levels.items():
            density = level * rng.lognormal(0, 0.12)
            for section in range(1, 6):
                area = round(rng.uniform(0.4, 0.6), 3)
                count = rng.poisson(density * area * rng.lognormal(0, 0.15))
                place = {"subject": animal, "section": f"{region} {section}", "region": region}
                yield place | {"marker": "c-Fos", "n_cells": count, "area_mm2": area}


def findings(lab: Lab) -> list[Finding]:
    return [*_behavior(lab), *_cells(lab), *_network(lab)]


def _behavior(lab: Lab) -> Iterator[Finding]:
    found = lab.query("avoiders", study=NAME).set_index("subject")["class"]
    planted = {name: FIRST if a else SECOND if b else NEVER for name, (a, b) in OBSERVERS.items()}
    right = sum(found[name] == each for name, each in planted.items())
    yield Finding(
        "Observers avoid the dark from Testing 1, from Testing 2, or never",
        ", ".join(str([*planted.values()].count(each)) for each in (FIRST, SECOND, NEVER)),
        f"{right} of {len(planted)} classed as planted",
        right == len(planted),
    )


def _cells(lab: Lab) -> Iterator[Finding]:
    pair = {"group": "receiver", "reference_group": "control"}
    row = lab.query("cell_contrasts", study=NAME, region="PVN", **pair).iloc[0]  # type: ignore[arg-type]
    low, high = np.exp(row["log_ratio_low"]), np.exp(row["log_ratio_high"])
    yield Finding(
        "c-Fos in PVN, receivers over controls",
        "2×",
        f"{row['ratio']:.2f}× ({low:.2f} to {high:.2f})",
        bool(1 < low < 2 < high),
    )
    r = lab.query("cell_correlations", study=NAME, phase="Testing 2").set_index("region")
    yield Finding(
        "c-Fos follows avoidance",
        "in ACC alone",
        ", ".join(f"{region} r = {value:.2f}" for region, value in r["r"].items()),
        list(r.index[r["q"] < 0.05]) == ["ACC"] and bool(r["r"]["ACC"] > 0),
    )


def _network(lab: Lab) -> Iterator[Finding]:
    bands = lab.query("elastic_net_bands", study=NAME, condition="dark").head(2)
    for name, measure, regions, (low, high), sign in (
        ("ACC–INS coherence rises", "coherence", ["ACC", "INS"], COHERENT_HZ, 1),
        ("OFC power falls", "power", ["OFC", ""], FALLING_HZ, -1),
    ):
        is_it = (bands[["region_a", "region_b"]].fillna("") == regions).all(axis=1)
        rows = bands[is_it & (bands["measure"] == measure) & (bands["coefficient"] * sign > 0)]
        spans = list(zip(rows["low_hz"], rows["high_hz"], strict=True))
        yield Finding(
            f"In the dark, {name} with avoidance",
            f"{low}–{high} Hz",
            ", ".join(f"{a:g}–{b:g} Hz" for a, b in spans) or "not among the two strongest bands",
            any(low - 1 <= a and b <= high + 1 for a, b in spans),  # the taper leaks by 1 Hz
        )
    error = lab.query("elastic_net", study=NAME).set_index("condition")["error_fraction"]
    yield Finding(
        "LFP predicts a new animal's avoidance",
        "in the dark alone",
        f"error fraction {error['dark']:.2f} in the dark, {error['light']:.2f} in the light",
        bool(error["dark"] < 0.75 < error["light"]),
    )
    leads = lab.query("lead_lag", study=NAME, condition="dark", region_a="ACC", region_b="INS")
    lag = leads["lag_ms"].iloc[0] if len(leads) else np.nan
    yield Finding(
        "ACC leads INS",
        f"{LAG_MS} ms",
        f"{lag:.1f} ms",
        bool(abs(lag - LAG_MS) <= 4 and leads["leader"].iloc[0] == "ACC"),
    )
    days = lab.query("elastic_net_predictions", study=NAME, condition="dark")
    imputed = days[days["imputed_fraction"] > 0]
    others = set(imputed["session"][imputed["subject"] != MISPLACED])
    yield Finding(
        "A misplaced wire, a missing day and a day never in the dark are imputed",
        "6 + 1 + 1 days",
        f"{len(imputed)} days, {imputed['reason'].count()} with a reason",
        others == {UNRECORDED_DAY, NEVER_DARK_DAY} and int(imputed["reason"].count()) == 8,
    )
