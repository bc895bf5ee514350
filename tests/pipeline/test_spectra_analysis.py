"""The spectra analysis on simulated sessions."""

import numpy as np
import pytest
from scipy import signal

from ethobase.api import IncompleteResults
from ethobase.errors import EthobaseError, InputError, NotAnalysable
from ethobase.methods import window_granger, window_spectra
from ethobase.simulate.nwb import write_nwb


def noise(seconds, n_channels, rate=1000, seed=0):
    return 20 * np.random.default_rng(seed).standard_normal((round(seconds * rate), n_channels))


def sine(hz, seconds, rate=1000):
    return 100 * np.sin(2 * np.pi * hz * np.arange(round(seconds * rate)) / rate)


@pytest.fixture
def add(lab, tmp_path):
    """Ingests a simulated session."""

    def add(lfp, regions=(), subject="m1", name=None, **options):
        path = tmp_path / f"{name or subject}.nwb"
        write_nwb(path, subject=subject, lfp=lfp, regions=regions, **options)
        lab.ingest(path, progress=False)

    return add


@pytest.fixture
def study(lab, write):
    """Ingests a study with one analysis, in place of the last."""

    def study(parameters="", rest=""):
        text = f'name = "s"\n{rest}\n[analyses.spectra]\n{parameters}\n'
        lab.ingest(write("study.toml", text), replace=True, progress=False)

    return study


def populated(lab):
    lab.populate("spectra", progress=False)
    return lab


def to_do(lab):
    jobs = lab.status().jobs.query("analysis == 'spectra'")
    return set(jobs["table"][~jobs["state"].isin(["done", "skipped"])])


def test_each_correction_outdates_exactly_what_rests_on_it(lab, add, study, write):
    add(noise(6, 3), ["A", "A", "B"])
    labels = "session,behavior,start_s,stop_s\nm1_s1,attack,0,{}\n"
    lab.ingest(write("labels.csv", labels.format(2)), progress=False)
    study("granger = true")
    summaries = {"Spectra", "GrangerSpectra"}
    features = {"WindowFeatures", "WindowGranger", *summaries}

    assert to_do(populated(lab)) == set()
    lab.ingest(write("labels.csv", labels.format(3.6)), replace=True, progress=False)
    assert to_do(lab) == summaries
    with pytest.warns(IncompleteResults):
        assert lab.query("spectra").empty
    assert set(populated(lab).query("spectra", condition="attack")["n_windows"]) == {4}

    lab.ingest(write("sites.csv", "subject,channel,verified_region\nm1,0,A\n"), progress=False)
    assert to_do(lab) == set()
    missed = write("sites.csv", "subject,channel,verified_region\nm1,0,C\n")
    lab.ingest(missed, replace=True, progress=False)
    assert to_do(lab) == features
    assert "sites.csv" in str(populated(lab).lineage("spectra"))

    settings = lab.folder / "ethobase.toml"
    settings.write_text(settings.read_text().replace("# mains_hz", "mains_hz"))
    assert to_do(lab) == features
    populated(lab)
    study("granger = true\ngranger_order = 5")
    assert to_do(lab) == {"WindowGranger", "GrangerSpectra"}
    study("granger = true\nartifact_high_sd = 6")
    assert to_do(lab) == {"Cleaning", *features}


def test_a_planted_drive_and_the_windows_behind_it(lab, add, study):
    """At 500 Hz with nothing to clean, the stored windows are those of the array methods."""
    x = noise(130, 3, rate=500)
    x[:, 2] = signal.lfilter([1], [1, -1.9 * np.cos(2 * np.pi * 20 / 500), 0.9025], x[:, 2])
    x[5:, 1] += 0.2 * x[:-5, 2]
    x[7 * 500 + 3, 0] = np.nan
    add(x, ["C", "B", "A"], rate_hz=500, bouts=[("attack", 118.4, 122)])
    study("granger = true\nmax_hz = 40")
    rows = populated(lab).query("granger", condition="all", frequency_hz=20)
    found = rows.set_index(["source", "target"])["granger"]
    assert found["A", "B"] > 2 and found.drop(("A", "B")).max() < 0.2
    assert lab.query("windows")["n_artifact"].tolist() == [0, 0, 1]

    stored = lab.windows("M1_S1")
    windows = x[:, ::-1].T.reshape(3, 130, 500).swapaxes(0, 1).astype(np.float32)
    plain = window_spectra(windows, 500, range(1, 41))
    np.testing.assert_allclose(stored["power"], plain.power, rtol=1e-4)
    np.testing.assert_allclose(
        stored["window_coherence"].sel(pair="A-C"), plain.coherence[:, 1], atol=1e-5
    )
    high_pass = signal.butter(6, 2, "high", fs=500, output="sos")
    passed = signal.sosfiltfilt(high_pass, x[:, :0:-1].T)[None, :, 120 * 500 : 121 * 500]
    ours = stored["granger"].sel(source="A", target="B", start_s=120)
    np.testing.assert_allclose(ours, window_granger(passed, 500, range(1, 41))[0, 0, 1], atol=1e-4)

    attack = stored["power"][stored["in_condition"].sel(condition="attack")]
    assert attack["start_s"].to_numpy().tolist() == [118, 119, 120, 121]
    summary = lab.query("spectra", condition="attack")["power"]
    np.testing.assert_allclose(attack.mean("start_s").to_numpy().ravel(), summary, rtol=1e-5)
    some = lab.windows("m1_s1", measures="cross", start_s=119, stop_s=121)
    np.testing.assert_allclose(some["cross"], plain.cross[119:121], rtol=1e-3)


def test_windows_refuses_what_it_cannot_give(lab, add, study):
    add(noise(2, 1), ["A"])
    add(noise(0.5, 1), ["A"], subject="m2")
    with pytest.raises(InputError, match="populate"):
        lab.windows("m1_s1")
    study(rest='[analyses.other]\nkind = "spectra"\nmax_hz = 9')
    populated(lab)
    assert lab.windows("m1_s1", "other").sizes["frequency_hz"] == 9
    for options, message in [
        ({}, "analysis='s.other'"),
        ({"analysis": "other", "series": "lpf"}, "Did you mean 'lfp'"),
        ({"analysis": "other", "measures": "grangr"}, "Did you mean 'granger'"),
        ({"analysis": "other", "start_s": 50}, "no window"),
    ]:
        with pytest.raises(InputError, match=message):
            lab.windows("m1_s1", **options)
    with pytest.raises(NotAnalysable, match="no whole second"):
        lab.windows("m2_s1", "other")


def test_mains_is_reported_until_it_is_notched_and_then_flagged(lab, add, study):
    add(noise(10, 2) + sine(50, 10)[:, None], ["A", "B"])
    assert "set `mains_hz = 50` in ethobase.toml" in str(populated(lab).status())
    hum = lab.query("spectra", region="A", frequency_hz=50)
    assert hum["power"].item() > 500 and not hum["notched"].item()
    study('preset = "electome"')
    assert "set `mains_hz = 50` in the study file" in str(populated(lab).status())
    study("mains_hz = 50")
    assert "mains_hz" not in str(populated(lab).status())
    rows = lab.query("spectra", region="A")
    assert rows["frequency_hz"][rows["notched"]].tolist() == [48, 49, 50, 51, 52, 98, 99, 100]
    assert rows["power"].max() < 2
    for band, flagged in [("30..47", False), ("30..48", True)]:
        assert lab.query("coherence", frequency_hz=band, by="sex")["notched"].item() == flagged


def test_pairs_and_sides_line_up_across_animals(lab, add, study):
    add(noise(3, 3), ["left PL", "right BLA", "right PL"])
    add(noise(3, 3, seed=1), ["right PL", "left PL", "right BLA"], subject="m2")
    rows = populated(lab).query("coherence", frequency_hz=8, by="region_a")
    columns = ["region_a", "hemisphere_a", "region_b", "hemisphere_b", "n_subjects"]
    assert rows[columns].to_numpy().tolist() == [
        ["BLA", "right", "PL", "left", 2],
        ["BLA", "right", "PL", "right", 2],
        ["PL", "left", "PL", "right", 2],
    ]
    study('hemispheres = "together"\nregions = "PL"')
    rows = populated(lab).query("spectra", frequency_hz=8)
    assert rows["region"].tolist() == ["PL", "PL"] and rows["hemisphere"].isna().all()
    assert lab.query("coherence").empty


def test_the_avoidance_preset_averages_measures_not_signals(lab, add, study):
    wave = sine(10, 8)[:, None]
    add(noise(8, 4) + wave * [1, -1, 1, 50], ["A", "A", "B", "B"], bad_channels=[3])
    assert populated(lab).query("spectra", region="A", frequency_hz="5..15")["power"].sum() < 20
    study('preset = "avoidance"')
    power = populated(lab).query("spectra", frequency_hz="9..11").groupby("region")["power"].sum()
    np.testing.assert_allclose(power, 5000, rtol=0.03)
    rows = lab.query("coherence", frequency_hz=[10, 13])
    assert rows["coherence"][0] > 0.99 and rows["coherence"][1] < 0.5
    assert rows["window_coherence"].isna().all()


def test_past_32_signals_pairs_must_be_asked_for(lab, add, study):
    add(noise(2, 33))
    assert "`pairs = true`" in str(populated(lab).status())
    assert set(lab.query("spectra")["region"]) == {f"ch{n}" for n in range(33)}
    assert lab.query("coherence").empty
    study("pairs = true\nmin_hz = 8\nmax_hz = 8")
    assert len(populated(lab).query("coherence")) == 33 * 32 // 2
    assert "pairs" not in str(lab.status())


def test_wideband_is_used_only_for_electrodes_without_lfp(lab, add, study):
    def with_wideband(nwb):
        from pynwb.ecephys import ElectricalSeries

        nwb.add_electrode(group=nwb.electrode_groups["probe"], location="B")
        for name, rows in [("raw", [0, 1]), ("covered", [0])]:
            wide = noise(4, len(rows), 20_000) + sine(30, 4, 20_000)[:, None]
            electrodes = nwb.create_electrode_table_region(rows, name)
            nwb.add_acquisition(
                ElectricalSeries(
                    name=name, data=wide, electrodes=electrodes, rate=2e4, conversion=1e-6
                )
            )

    def analysed():
        return (
            populated(lab).query("spectra").groupby(["series", "region"])["power"].sum().to_dict()
        )

    add(noise(4, 1), ["A"], extend=with_wideband)
    tone = pytest.approx(5000, rel=0.02)
    assert analysed() == {("lfp", "A"): pytest.approx(80, rel=0.2), ("raw", "B"): tone}
    study('series = ["covered", "rwa"]')
    assert analysed() == {("covered", "A"): tone}
    assert "Did you mean 'raw'" in str(lab.status())


def test_the_files_of_two_probes_are_both_analysed(lab, add):
    add(noise(2, 1), ["A"], probe="first", name="first")
    add(noise(2, 1, seed=1), ["B"], probe="second", name="second")
    assert sorted(populated(lab).query("spectra", frequency_hz=8)["region"]) == ["A", "B"]


def test_what_cannot_be_analysed_gets_a_reason(lab, add, study):
    add(np.zeros((2000, 2)), ["A", "B"], subject="flat")
    add(noise(2, 2), ["A", "B"], subject="invalid", invalid_times=[[0.5, 1.5]])
    add(noise(3, 2, 10), ["A", "B"], subject="slow", rate_hz=10)
    add(noise(3, 2, 60), ["A", "B"], subject="slowish", rate_hz=60)
    add(noise(2, 1), ["A"], subject="single", bouts=[("bite", 0.1, 0.3)])
    add(noise(1, 129), subject="wide")
    study("granger = true\npairs = true", '[conditions]\nbite = { behavior = "bite" }')
    jobs = populated(lab).status().jobs
    assert to_do(lab) == set()
    why = jobs[jobs["table"] == "GrangerSpectra"].set_index("subject")["why"]
    causes = {"flat": "flat", "invalid": "invalid", "slow": "10 Hz", "slowish": "granger_order"}
    for subject, cause in (causes | {"single": "two regions", "wide": "limit of 128"}).items():
        assert cause in why[subject]
    assert lab.query("spectra", subject="slowish")["frequency_hz"].max() == 29
    for subject, cause in [("single", "no usable window"), ("slowish", "no behavior labels")]:
        rows = lab.query("spectra", subject=subject, condition="bite")
        assert rows["power"].isna().all() and rows["reason"].str.contains(cause).all()


@pytest.mark.parametrize(
    "wrong",
    ["max_hz = 250", "min_hz = 120", "artifact_low_sd = 9", "segment_s = 0.7", "mains_hz = 55"],
)
def test_wrong_parameters_are_refused(study, wrong):
    with pytest.raises(EthobaseError, match=wrong.split()[0]):
        study(wrong)
