"""A lab with a known answer, awkward names, and a result in each state."""

import numpy as np
import pandas as pd

from ethobase.simulate.nwb import write_nwb

MARKUP = "<img src=x onerror=alert(1)>$a_$"
FORMULA = '=HYPERLINK("a,b")/../?&#'
ANIMALS = {"m1": 20, "m2": 40, MARKUP: 60, FORMULA: 80}  # with their 8 Hz amplitude in attacks
ATTACK = (6, 14)
ARTIFACT_S = 17.5
STUDY = """
name = "aggression"
description = "A <b>simulated</b> study."

[conditions]
attack = { behavior = "attack" }
calm = { without = "attack" }
"<i>rare" = { behavior = "attack", partner = "nobody" }

[analyses.lfp]
kind = "spectra"
max_hz = 40
granger = true

[analyses.firing]

[analyses.phase]
kind = "phase_coupling"
spectra = "lfp"
conditions = "attack"
"""


def fill(lab, folder):
    random, time_s = np.random.default_rng(0), np.arange(15_000) / 500
    in_attack = (time_s >= ATTACK[0]) & (time_s < ATTACK[1])
    for number, (animal, amplitude) in enumerate(ANIMALS.items()):
        lfp = random.normal(0, 30, (len(time_s), 5))
        lfp += (amplitude * in_attack * np.sin(2 * np.pi * 8 * time_s))[:, None]
        lfp[int(ARTIFACT_S * 500) :][:60, :2] += 3000
        lfp[:, 4] = 0
        counts = {"PrL": 30 * (number + 1), MARKUP: 90}
        write_nwb(
            folder / f"{number}.nwb",
            subject=animal,
            sex="MF"[number % 2],
            lfp=lfp,
            rate_hz=500,
            regions=["PrL", "PrL", MARKUP, MARKUP, "VTA"],
            units=[
                {"spike_times": random.uniform(0, 30, n), "region": region, "observed": [0, 30]}
                for region, n in counts.items()
            ],
            bouts=[("attack", *ATTACK), (MARKUP, 3, 4)],
            invalid_times=[[19, 20]],
        )
    short = random.normal(size=(100, 2))
    for name, lfp in (("short", short), ("lost", np.tile(short, (30, 1)))):
        write_nwb(folder / f"{name}.nwb", session_id=name, lfp=lfp, regions=["PrL", "VTA"])
    target = {"subject": list(ANIMALS), "implant": "wire", "hemisphere": "left"}
    target |= {"ap_mm": -1.5, "ml_mm": -3.0, "dv_mm": 4.5}
    pd.DataFrame(target | {"region": "BLA"}).to_csv(folder / "implants.csv", index=False)
    found = {"channel": 3, "verified_region": "BLA", "dv_mm": [4.6, 4.45, 4.4, 5.0]}
    found |= {"ml_mm": [-3.05, -2.9, -3.1, -3.0]}
    pd.DataFrame(target | found).to_csv(folder / "sites.csv", index=False)
    (folder / "study.toml").write_text(STUDY)
    lab.ingest(folder, progress=False)
    (folder / "lost.nwb").unlink()
    lab.populate(check=False, progress=False)
