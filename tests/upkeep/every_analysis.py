"""The smallest simulated study in which every kind of analysis gives rows."""

import datetime

import numpy as np
import pandas as pd

from ethobase.simulate.nwb import START, write_nwb

SECONDS, RATE_HZ = 40, 500
STUDY = """\
name = "every"
[sessions]
paradigm = "every"
[conditions]
attack = { behavior = "attack" }
sniff = { behavior = "sniff" }
dark = { behavior = "dark" }
blue = { light = "blue" }
yellow = { light = "yellow" }
left = { trials = { side = "left" } }
right = { trials = { side = "right" } }

[analyses]
lfp = { kind = "spectra", min_hz = 8, max_hz = 12, granger = true, conditions = ["dark"] }
phase_coupling = {}
firing = { conditions = ["dark"] }
behavior = { conditions = ["attack", "sniff"] }
contrast = { levels = ["attack", "sniff"] }
psth = { conditions = ["attack"], bin_s = 0.5 }
touch = { episodes = "sniff", bin_s = 0.5, slope_shuffles = 2 }
choices = { conditions = ["left", "right"], preferences = { side = ["left", "right"] } }
mediation = { treated = "blue", control = "yellow", outcome = "attack", band_hz = [8, 12] }
closed_loop = { replay = { session = "r1_2" } }
cell_counts = { group = "group", avoidance = "avoidance" }
elastic_net = { conditions = ["dark"], imputations = 2, lag_bands = 1, min_seconds = 2 }

[analyses.correlation]
x = { view = "behavior", measure = "fraction", where = { condition = "attack" } }
y = { view = "firing_rates" }

[analyses.electome]
positive = "attack"
negative = "sniff"
spectra = "lfp"
train_on = { phase = "Baseline" }
n_networks = 2
conditions = ["attack"]

[analyses.coupling]
conditions = ["left", "right"]
span_s = [0, 0.25]
max_hz = 25
bands = { beta = [15, 25] }
contrasts.side.compare = ["left", "right"]
keep_single_trials = false

[analyses.avoidance]
zone = "dark"
other_zones = "lit"
baseline = "Baseline"
testing = ["Testing"]
"""


def write(folder):
    rng, sessions, light, counts = np.random.default_rng(1), [], [], []
    animals = {"r1": "a", "r2": "a", "r3": "b", "r4": "b"}
    for animal in animals:
        for day, phase in enumerate(["Baseline", "Testing", "Testing"]):
            key = {"session": f"{animal}_{day}"}
            _write_session(folder, rng, animal, day)
            sessions.append(key | {"subject": animal, "paradigm": "every", "phase": phase})
            light += [
                key | {"start_s": start, "stop_s": start + 20, "wavelength_nm": nm}
                for start, nm in ((0, 473), (20, 594))
            ]
        counted = {"subject": animal, "region": "PrL", "marker": "c-Fos", "area_mm2": 1}
        counts += [counted | {"section": n, "count": rng.poisson(200)} for n in range(4)]
    subjects = [{"subject": name, "group": group} for name, group in animals.items()]
    sheets = {"subjects": subjects, "sessions": sessions, "light": light, "counts": counts}
    for name, rows in sheets.items():
        pd.DataFrame(rows).to_csv(folder / f"every_{name}.csv", index=False)
    (folder / "every.toml").write_text(STUDY)


def _write_session(folder, rng, animal, day):
    attack = rng.random(SECONDS) < 0.5
    theta = np.repeat(attack, RATE_HZ) * np.sin(np.arange(SECONDS * RATE_HZ) * np.pi / 25)
    dark_s = int(rng.integers(10, 30))
    bouts = [("attack" if each else "sniff", t, t + 0.9) for t, each in enumerate(attack)]
    starts = np.arange(1.0, SECONDS - 2)
    sides = rng.choice(["left", "right"], len(starts))
    write_nwb(
        folder / f"{animal}_{day}.nwb",
        subject=animal,
        session_id=str(day),
        start=START + datetime.timedelta(days=day),
        lfp=(rng.normal(0, 50, (len(theta), 2)) + 10 * theta[:, None]).astype(np.int16),
        rate_hz=RATE_HZ,
        regions=["PrL", "BLA"],
        units=[{"spike_times": np.sort(rng.uniform(0, SECONDS, 200)), "channel": 0}] * (day == 0),
        bouts=[*bouts, ("dark", 0, dark_s), ("lit", dark_s, SECONDS)],
        trials=pd.DataFrame({"start_time": starts, "stop_time": starts + 0.9, "side": sides}),
    )
