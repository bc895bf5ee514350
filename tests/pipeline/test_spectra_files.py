"""Real and awkward NWB files, through ingest, populate and query."""

import numpy as np
import pytest

from ethobase.errors import EthobaseError

STUDY = """
name = "files"
[analyses.spectra]
granger = true
"""
TONES = ["gains", "electrode_rows", "gap", "odd_rate", "transposed", "invalid_times"]
TONES += ["unsorted_bouts", "flat_and_twin"]


@pytest.fixture(scope="module", params=["postgresql", "mysql"])
def files(request, labs, data, tmp_path_factory):
    """Looks up a view's rows for one of the files."""
    study = tmp_path_factory.mktemp("study") / "study.toml"
    study.write_text(STUDY)
    paths = [data / "awkward" / f"{name}.nwb" for name in TONES]
    with labs.borrow(request.param) as lab:
        for path in [*paths, data / "recordings" / "hippocampus_lfp.nwb"]:
            lab.ingest(path, subject=path.stem, progress=False)
        lab.ingest(study, progress=False)
        lab.populate(progress=False)
        yield lambda view, name, **columns: lab.query(view, subject=name, **columns)


def tone(rows):
    """The frequency of the peak, and the total power."""
    return rows["frequency_hz"][rows["power"].idxmax()], rows["power"].sum()


def assert_tones(rows, **peaks):
    found = {region: tone(each) for region, each in rows.groupby("region")}
    assert found == {region: (hz, pytest.approx(5000, rel=0.02)) for region, hz in peaks.items()}


def counts(rows):
    return rows.groupby("condition")["n_windows"].max().to_dict()


def test_hippocampal_lfp_gives_the_expected_values(files, expected):
    wanted = expected["recordings/hippocampus_lfp.nwb"]
    for region, power in wanted["power_uv2_per_hz"].items():
        rows = files("spectra", "hippocampus_lfp", region=region)
        assert tone(rows)[0] == wanted["peak_hz"] and counts(rows) == {"all": 300}
        found = rows.set_index("frequency_hz")["power"][[float(hz) for hz in power]]
        np.testing.assert_allclose(found, list(power.values()), rtol=1e-3)
    rows = files(
        "coherence", "hippocampus_lfp", region_a="HG", region_b="HFO", frequency_hz=[8, 20, 40]
    )
    for measure in ("coherence", "window_coherence"):
        np.testing.assert_allclose(rows[measure], list(wanted[measure].values()), rtol=1e-3)
    granger = files("granger", "hippocampus_lfp")
    assert set(granger["n_windows"]) == {300} and (granger["granger"] > 0).all()


def test_gains_and_offset(files):
    assert_tones(files("spectra", "gains"), A=10, B=30)


def test_a_series_that_points_at_some_electrode_rows(files):
    assert_tones(files("spectra", "electrode_rows"), D=10, A=30)
    channels = files("channels", "electrode_rows")
    assert dict(zip(channels["channel"], channels["region"], strict=True)) == {5: "D", 1: "A"}


def test_no_window_spans_a_gap(files):
    assert counts(files("spectra", "gap")) == {"all": 20, "attack": 5}


def test_an_odd_rate_does_not_drift(files):
    rows = files("spectra", "odd_rate", condition="attack")
    assert counts(rows) == {"attack": 5} and tone(rows) == (30, pytest.approx(5000, rel=0.02))


def test_transposed(files):
    assert_tones(files("spectra", "transposed", region="A"), A=10)


def test_invalid_times_leave_no_tone(files):
    rows = files("spectra", "invalid_times")
    assert counts(rows) == {"all": 15} and rows["power"][24:35].sum() < 1e-3 * rows["power"].sum()
    assert files("windows", "invalid_times")["n_invalid"].tolist() == [5]


def test_overlapping_bouts_keep_their_windows(files):
    wanted = {"all": 20, "attack": 4, "sniff": 2, "chase": 4}
    assert counts(files("spectra", "unsorted_bouts")) == wanted


def test_flat_and_twin_channels(files):
    assert set(files("spectra", "flat_and_twin")["region"]) == {"A", "B"}
    channels = files("channels", "flat_and_twin")
    assert channels["included"].tolist() == [True, True, False]
    assert channels["flat"].tolist() == [False, False, True]
    np.testing.assert_allclose(files("coherence", "flat_and_twin")["coherence"], 1, atol=1e-4)
    granger = files("granger", "flat_and_twin")
    assert granger["granger"].isna().all() and set(granger["n_unfitted"]) == {20}
    assert granger["reason"].str.contains("singular").all()


def test_observed_time_is_each_units_own(lab, data):
    lab.ingest(data / "awkward" / "observed.nwb", progress=False)
    lab.populate(progress=False)
    rates = lab.query("firing_rates", condition="all")["rate_hz"]
    np.testing.assert_allclose(rates, [10, 10, 0], rtol=0.01)


@pytest.mark.parametrize(
    ("name", "named", "options"),
    [("no_subject", "--subject", {"subject": "m1"}), ("broken_units", "units", {"skip": "units"})],
)
def test_refused_files_give_spectra_once_the_cause_is_met(lab, data, name, named, options):
    path = data / "awkward" / f"{name}.nwb"
    with pytest.raises(EthobaseError, match=named):
        lab.ingest(path, progress=False)
    assert lab.query("sessions").empty
    lab.ingest(path, progress=False, **options)
    lab.populate(progress=False)
    assert_tones(lab.query("spectra", region="A", condition="all"), A=10)


def test_a_real_recording_under_a_second_gets_a_reason(lab, data):
    lab.ingest(data / "nwb" / "assorted" / "rat_96ch_lfp_100_samples.nwb", progress=False)
    lab.populate("spectra", progress=False)
    assert "no whole second" in str(lab.status())
