import datetime

import numpy as np
import pandas as pd
import pytest

from ethobase.errors import EthobaseError
from ethobase.simulate import chambers
from ethobase.simulate.nwb import write_nwb
from tests.pipeline.chambers import PHASES, STUDY

DRIVES = {
    "r1": (0, 0.9, 0.5, 1.0),
    "r2": (0, 0.1, 0.8, 0.4),
    "r3": (0, 0.3, 0.0, 0.7),
    "r4": (0, 0.6, 0.2, 0.9),
    "r5": (None, 0.5, None, None),
}
NET = """behaviors = "groom"
[analyses.lfp]
kind = "spectra"
preset = "avoidance"
min_hz = 4
max_hz = 16
[analyses.net]
kind = "elastic_net"
imputations = 2
lag_bands = 1
"""
UNRECORDED, NEVER_DARK = "r2_d3", "r4_d3"


def use(lab, folder, extra="", net=NET):
    (folder / "study.toml").write_text(STUDY + net + extra)
    lab.ingest(folder / "study.toml", replace=True)
    return lab.populate()


@pytest.fixture(scope="module")
def study(labs, tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("net"), np.random.default_rng(0)
    sessions, labels = [], []
    for animal, drives in DRIVES.items():
        for day, (phase, drive) in enumerate(zip([*PHASES[1:], PHASES[-1]], drives, strict=True)):
            if drive is None:
                continue
            session = f"{animal}_d{day}"
            start = datetime.datetime(2024, 3, day + 1, tzinfo=datetime.UTC)
            bouts = chambers.visits(rng, 0 if session == NEVER_DARK else 250 - 150 * drive)
            sessions.append((session, animal, start.isoformat(), phase))
            labels += [(session, *bout) for bout in (*bouts, ("groom", 0, 20 + 50 * drive))]
            if session != UNRECORDED:
                lfp = chambers.lfp(rng, bouts, drive, share=0.8)[:, :3]
                place = {"subject": animal, "session_id": f"d{day}", "start": start}
                signals = {"lfp": lfp, "rate_hz": chambers.RATE_HZ, "regions": chambers.REGIONS[:3]}
                write_nwb(folder / f"{session}.nwb", **place, **signals)
    for name, rows, columns in (
        ("sessions", sessions, "session subject start_time phase"),
        ("labels", labels, "session behavior start_s stop_s"),
    ):
        pd.DataFrame(rows, columns=columns.split()).to_csv(folder / f"{name}.csv", index=False)
    groups = "".join(f"{animal},M,observer\n" for animal in DRIVES)
    (folder / "subjects.csv").write_text(f"subject,sex,group\n{groups}c1,M,control\n")
    with labs.borrow() as lab:
        lab.ingest(folder)
        yield lab, folder


@pytest.mark.parametrize("coupling", ["coherence", "phase_locking", "amplitude_correlation"])
def test_each_measure_of_pairs_finds_the_planted_band_and_its_leader(study, coupling):
    lab, folder = study
    use(lab, folder, f'coupling = "{coupling}"\n')
    band = lab.query("elastic_net_bands").iloc[0]
    assert band[["measure", "region_a", "region_b"]].tolist() == [coupling, "ACC", "INS"]
    assert 5 <= band["low_hz"] <= band["high_hz"] <= 11
    assert band["coefficient"] > 0
    assert len(lab.query("elastic_net_coefficients")) == 6 * 13
    lead = lab.query("lead_lag").iloc[0]
    assert (lead["leader"], lead["n_subjects"]) == ("ACC", 5)  # a lag needs no Baseline
    assert lead["lag_low_ms"] < chambers.LAG_MS < lead["lag_high_ms"]
    assert lab.query("lags", by="sex")["lag_ms_mean"][0] == pytest.approx(lead["lag_ms"])


def test_every_testing_day_is_modelled_or_has_its_reason(study):
    lab, folder = study
    use(lab, folder)
    days = lab.query("elastic_net_predictions").set_index("session")
    reasons = days["reason"].dropna()
    assert (len(days), set(reasons.index)) == (13, {UNRECORDED, NEVER_DARK, "r5_d1"})
    assert reasons[UNRECORDED] == "imputed: the session has no LFP"
    assert reasons[NEVER_DARK].startswith("imputed: no usable window")
    assert reasons["r5_d1"].startswith("left out: the animal has no Baseline")
    assert days.loc["r1_d1", "observed_s"] == pytest.approx(135, abs=0.04)  # bouts are rounded
    errors = (
        days[["predicted_s", "null_predicted_s"]].sub(days["observed_s"], axis=0).abs().median()
    )
    model = lab.query("elastic_net").iloc[0]
    assert model["error_fraction"] == pytest.approx(errors.iloc[0] / errors.iloc[1])
    assert model["imputed_fraction"] == pytest.approx(2 / 12)
    assert len(lab.query("elastic_net_stability")) == model["n_subjects"] == 4


def test_only_what_the_model_reads_outdates_it(study):
    lab, folder = study
    use(lab, folder, net=NET.replace("lag_bands = 1", "lag_bands = 0"))
    changed = "threshold_s = 50\n" + NET.replace("lag_bands = 1", "lag_bands = 0")
    assert use(lab, folder, net=changed).computed == 1  # the classes alone
    assert use(lab, folder, "seed = 1\n", changed).computed == 1  # the model alone


def test_a_covariate_leaves_the_residual_as_the_response(study):
    lab, folder = study
    use(lab, folder, 'covariates = "groom"\n', NET.replace("lag_bands = 1", "lag_bands = 0"))
    days = lab.query("elastic_net_predictions", is_modelled=True).set_index("session")
    avoidance = lab.query("avoidance").set_index("session")["avoidance_s"][days.index]
    groom = lab.query("zone_times", condition="groom").set_index("session")["duration_s"]
    change = groom[days.index] - 20  # every Baseline has 20 s
    for _, own in days.groupby("subject"):
        line = np.polyfit(change.drop(own.index), avoidance.drop(own.index), 1)
        residual = avoidance[own.index] - np.polyval(line, change[own.index])
        np.testing.assert_allclose(own["observed_s"], residual, atol=1e-6)
    assert len(days) == 12
    with pytest.raises(EthobaseError, match="not among the `behaviors`"):
        use(lab, folder, 'covariates = "light"\n')


def test_a_model_with_no_usable_day_gets_a_stored_reason(study):
    lab, folder = study
    use(lab, folder, "min_seconds = 999\n")
    with pytest.warns(UserWarning, match="could not be analysed"):
        (reason,) = lab.query("elastic_net")["reason"]
    assert reason.startswith("for dark, ") and "lacks LFP" in reason
    assert lab.populate().computed == 0


def test_phase_coupling_is_a_view_of_its_own(study):
    lab, folder = study
    use(lab, folder, '[analyses.bands]\nkind = "phase_coupling"\nspectra = "lfp"\n')
    pair = {"region_a": "INS", "region_b": "ACC", "frequency_hz": 8}
    rows = lab.query("phase_coupling", session="r1_d3", **pair).set_index("condition")
    assert rows.loc["dark", "phase_locking"] > 0.7 > 0.3 > rows.loc["light", "phase_locking"]
    assert rows.loc["dark", "duration_s"] == pytest.approx(100, abs=1)
    never = lab.query("phase_coupling", session=NEVER_DARK, **pair).set_index("condition")
    assert never.loc["light", "phase_locking"] < 0.3
