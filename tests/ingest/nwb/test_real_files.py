import json
import warnings

import numpy as np
import pynwb
import pytest

from ethobase.errors import InputError
from ethobase.ingest.options import Options
from ethobase.schemas.behavior import Bout, Pose, Trial
from ethobase.schemas.ephys import Channel, InvalidTime, Segment, Series, Unit
from ethobase.schemas.intervention import Light
from tests.ingest.nwb.helpers import READER, read, records, rows, samples

REFUSED = {
    "aqnwb_recording.nwb": "timestamps run backwards at sample 300",
    "broken_units.nwb": "units table.*--skip units",
    "columns_do_not_match_electrodes.nwb": "4 columns but it lists 12 electrodes.*--skip lfp",
    "early_matnwb.nwb": "draft of NWB 2",
    "nwb_1.nwb": "NWB 1 file",
}


@pytest.fixture(scope="module")
def readings(data):
    paths = [p for p in sorted(data.rglob("*.nwb*")) if p.name not in REFUSED]
    assert len(paths) >= 44
    return {path: read(path, subject="x") for path in paths}


@pytest.fixture(scope="module")
def named(readings):
    return {path.name.partition(".")[0]: reading for path, reading in readings.items()}


@pytest.mark.parametrize(("name", "cause"), REFUSED.items())
def test_faulty_files_are_refused_with_their_cause(data, name, cause):
    (path,) = data.rglob(name)
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        read(path, subject="x")


def test_only_nwb_files_are_recognised(data):
    for path in data.rglob("*"):
        if ".zarr/" not in path.as_posix():
            assert READER.recognises(path, Options()) == (".nwb" in path.name), path


def test_counts_match_the_expected_ones(data, expected, readings):
    counted = {name: counts for name, counts in expected.items() if name.startswith("nwb/")}
    assert len(counted) == 19
    for name, counts in counted.items():
        reading = readings.get(data / name) or read(data / name, subject="x", skip=["lfp"])
        found = {
            "units": len(rows(reading, Unit)),
            "spikes": sum(row["n_spikes"] for row in rows(reading, Unit)),
            "trials": len(rows(reading, Trial)),
        }
        assert {"method": counts.get("method"), **found}.items() >= counts.items(), name


def test_samples_and_spikes_equal_those_of_pynwb(readings):
    n_compared = 0
    for path, reading in readings.items():
        if path.stem == "transposed" or not (rows(reading, Series) or rows(reading, Unit)):
            continue
        with warnings.catch_warnings(action="ignore"), pynwb.NWBHDF5IO(path) as io:
            nwb = io.read()
            objects = {each.name: each for each in nwb.all_children()}
            for record in records(reading, Series):
                theirs = objects[record.name]
                ours = samples(path, record)
                volts = theirs.get_data_in_units().reshape(ours.shape)
                np.testing.assert_allclose(ours, volts * 1e6, atol=1e-6 * np.abs(ours).max())
                ids = theirs.electrodes.table.id[:][theirs.electrodes.data[:]]
                assert [row["channel"] for row in record.rows[Channel]] == list(ids)
                n_compared += 1
            for number, row in enumerate(rows(reading, Unit)):
                times = (nwb.units or objects["UnitsTest"]).get_unit_spike_times(number)
                np.testing.assert_array_equal(row["spike_times"].load(), np.sort(times))
                n_compared += 1
    assert n_compared > 150


def test_attributes_are_strict_json(readings):
    for reading in readings.values():
        attributes = [row["attributes"] for row in rows(reading, Trial) + rows(reading, Unit)]
        assert json.loads(json.dumps(attributes, allow_nan=False)) == attributes


def test_dandi_session(data):
    reading = read(data / "nwb/dandi_000006/sub-anm369962_ses-20170309.nwb")
    assert reading.records[1].session == "anm369962_2017-03-09T00:00:00"
    assert set(rows(reading, Unit, "region", "hemisphere", "layer")) == {("ALM", "left", "5")}
    assert set(rows(reading, Trial, "stop_s")) == {(None,)}
    assert rows(reading, Bout, "behavior").count(("lick_left_times",)) == 1379


def test_awkward_files(data, named):
    for name in ("gains", "transposed", "electrode_rows"):
        microvolts = samples(data / f"awkward/{name}.nwb")
        np.testing.assert_allclose(microvolts.var(axis=0), 5000, rtol=0.02)
        peaks = np.abs(np.fft.rfft(microvolts, axis=0))[1:].argmax(axis=0) + 1
        assert list(peaks * 1000 / len(microvolts)) == [10, 30]
    assert "transposed" in named["transposed"].warnings[-1]
    assert rows(named["electrode_rows"], Channel, "channel", "region") == [(5, "D"), (1, "A")]
    assert rows(named["gap"], Segment, "start_s", "stop_s") == [(0, 10), (40, 50)]
    assert rows(named["odd_rate"], Series, "rate_hz") == [(pytest.approx(1017.2526, rel=1e-12),)]
    assert [n / s for n, s in rows(named["observed"], Unit, "n_spikes", "observed_s")] == [
        10,
        10,
        0,
    ]
    assert len(rows(named["invalid_times"], InvalidTime)) == 1
    bouts = rows(named["unsorted_bouts"], Bout, "behavior", "start_s", "stop_s")
    assert bouts == [("sniff", 1, 3), ("chase", 2, 6), ("attack", 5, 9)]
    with pytest.raises(InputError, match="--subject"):
        read(data / "awkward/no_subject.nwb")
    rest = read(data / "awkward/broken_units.nwb", skip=["units"])
    assert rows(rest, Series) and rest.not_imported == ["units (--skip units)"]


def test_extensions(named):
    events = rows(named["ndx_events"], Bout, "behavior", "start_s")
    assert sorted(events) == [
        *(("Reward", time) for time in (1, 2, 3)),
        *[("event1", 0), ("event1", 2), ("event2", 1)],
    ]
    spans = rows(named["ndx_events_pynwb_cannot_read"], Bout, "behavior", "start_s", "stop_s")
    assert ("stimulus_presentations", 6821.208244, 6821.208244 + 1.0024) in spans
    pose = {row["body_part"]: row["track"] for row in rows(named["ndx_pose_no_subject"], Pose)}
    assert len(pose) == 4
    np.testing.assert_allclose(pose["ind1_snout"].load()[1], [1, 74.802, 86.629, 0.9986], atol=1e-3)


def test_what_is_left_out_is_named(named):
    mixed = named["epochs_and_optogenetics"]
    assert set(rows(mixed, Bout, "behavior")) == {("D",)}
    assert rows(mixed, Light, "light", "wavelength_nm") == [("A", None), ("B", None)]
    assert "processing/behavior/Position (Position)" in mixed.not_imported
    assert any("BehavioralEpochs/C" in line and "3.3" in line for line in mixed.not_imported)
    assert "acquisition/spikedata0 (SpikeEventSeries)" in named["aqnwb_spike_events"].not_imported
    assert named["tutorial"].not_imported == ["acquisition/synthetic_timeseries (TimeSeries)"]
    assert named["hippocampus_lfp"].not_imported == []


def test_a_lab_stores_what_was_read_and_only_once(any_lab, data, expected):
    folders = [data / "nwb/assorted", data / "awkward"]
    report = any_lab.ingest(folders, check=False)
    nameless = [file.path for file in report.refused if "--subject" in file.message]
    for path in nameless:
        report.files.extend(any_lab.ingest(path, subject=path.stem, check=False).files)
    outcome = {file.path.name: file.status for file in report.files}
    assert outcome == {
        path.name: "refused" if path.name in REFUSED else "ingested"
        for folder in folders
        for path in folder.iterdir()
    }
    assert {file.status for file in any_lab.ingest(folders, check=False).files} == {
        "unchanged",
        "refused",
    }
    counts = expected["nwb/assorted/dandi_000009_photostim.nwb"]
    units = any_lab.query("units", subject="anm00239123")
    assert (len(units), units.n_spikes.sum()) == (counts["units"], counts["spikes"])
    assert len(any_lab.query("trials", subject="anm00239123")) == counts["trials"]
    assert any_lab.query("units", subject="observed").rate_hz.tolist() == [10, 10, 0]
