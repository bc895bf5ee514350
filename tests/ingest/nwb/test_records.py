import datetime

import h5py
import numpy as np
import pytest
from pynwb.base import TimeSeries
from pynwb.behavior import BehavioralEpochs, BehavioralEvents
from pynwb.misc import IntervalSeries
from pynwb.ogen import OptogeneticSeries, OptogeneticStimulusSite

from ethobase.errors import InputError
from ethobase.ingest import vocabulary
from ethobase.ingest.nwb import light
from ethobase.schemas.behavior import Bout, LabelSet, Trial
from ethobase.schemas.ephys import InvalidTime, Unit
from ethobase.schemas.intervention import Light
from ethobase.schemas.session import SessionRecord
from ethobase.simulate.nwb import interval_table, write_nwb
from tests.ingest.nwb.helpers import read, records, replace, rows

SPAN = ("behavior", "start_s", "stop_s")


@pytest.fixture
def write(tmp_path):
    return lambda **content: write_nwb(tmp_path / "a.nwb", **content)


def test_session_ids_and_start(write):
    start = datetime.datetime.fromisoformat("2024-03-05T23:30:00-05:30")
    path = write(subject=" 007", session_id=None, start=start)
    assert read(path).records[1].session == "007_2024-03-05T23:30:00"
    assert read(path, session="day 1").records[1].session == "day 1"
    renamed = read(path, subject="m2")
    assert renamed.records[1].subject == "m2" and "'007'" in renamed.warnings[0]
    found = rows(read(path), SessionRecord, "start_utc", "utc_offset_min")
    assert found == [(datetime.datetime(2024, 3, 6, 5), -330)]


def test_a_start_without_offset_is_in_the_labs_time(write):
    path = write()
    replace(path, "session_start_time", "2024-07-01T12:00:00")
    reading = read(path, timezone="Europe/Berlin")
    assert rows(reading, SessionRecord, "utc_offset_min") == [(120,)]
    assert "Europe/Berlin" in reading.warnings[0] and "count from" in reading.warnings[1]


def test_units_without_observed_intervals_share_the_span_of_all_spikes(write):
    units = rows(read(write(units=[[5, 2, np.nan, 3], [12, 4], []])), Unit)
    assert [(row["n_spikes"], row["observed_from"]) for row in units] == [
        (n, "spike_span") for n in (3, 2, 0)
    ]
    assert list(units[0]["spike_times"].load()) == [2, 3, 5]
    assert [row["observed_s"] for row in units] == pytest.approx([10] * 3)
    assert units[1]["observed"][0, 1] > 12


def test_overlapping_observed_intervals_count_once(write):
    unit = {"spike_times": [1, 3, 7], "observed": [[2, 5], [0, 3]], "quality": "good", "depth": 1.5}
    reading = read(write(units=[unit]))
    found = rows(reading, Unit, "n_spikes", "observed_s", "quality", "attributes")
    assert found == [(2, 5, "good", {"depth": 1.5})]
    assert "outside" in reading.warnings[0]


def test_a_unit_on_several_electrodes(write):
    def add_units(nwb):
        for electrodes, peak in (([0, 1], None), ([1, 2], None), ([1, 2], 1)):
            waveform = np.zeros((4, 2))
            waveform[1, peak or 0] = peak or 0
            nwb.add_unit(spike_times=[1.0, 2.0], electrodes=electrodes, waveform_mean=waveform)

    reading = read(write(regions=["A", "A", "B"], extend=add_units))
    assert rows(reading, Unit, "channel", "region") == [(0, "A"), (None, None), (2, "B")]
    assert reading.not_imported == ["units/waveform_mean (a column of arrays)"]


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("spike_times_index", [2, 2], "counts 2 values"),
        ("spike_times_index", [4, 3], "backwards"),
        ("spike_times_index", [3], "has 2 rows"),
        ("id", [7, 7], "2 units have the id 7"),
        ("obs_intervals", [[0, 5], [5, 0]], "unit 1"),
    ],
)
def test_a_faulty_units_table_is_refused(write, name, value, cause):
    path = write(units=[{"spike_times": times, "observed": [0, 5]} for times in ([1, 2], [3])])
    replace(path, f"units/{name}", value)
    with pytest.raises(InputError, match=f"{cause}.*--skip units"):
        read(path)


def test_the_behavior_is_a_column_else_the_tags_else_the_name(write):
    def add_tables(nwb):
        nwb.add_epoch(0.0, 1.0, tags=["wake", "dark"])
        nwb.add_epoch(1.0, 2.0, tags=[])
        tones = {"start_s": [2, 3], "stop_s": [3, np.nan], "pitch_hz": [np.nan, 4.0]}
        nwb.add_time_intervals(interval_table("tones", tones))
        scored = {"start_s": [4], "stop_s": [5], "Label": ["none"], "scorer": ["ana"]}
        nwb.add_time_intervals(interval_table("scored", scored))

    path = write(bouts=[("attack", 6, 7, "m1", "")], extend=add_tables)
    reading = read(path)
    claims = {record.name: record.claims for record in records(reading, LabelSet)}
    assert claims == {"nwb": ["attack", "dark", "epochs", "tones", "wake"], "ana": ["none"]}
    assert ("attack", "m1", None) in rows(reading, Bout, "behavior", "actor", "partner")
    assert [record.name for record in records(reading, Trial)] == ["tones"]
    trials = rows(reading, Trial, "stop_s", "attributes")
    assert trials == [(3, {"pitch_hz": None}), (None, {"pitch_hz": 4})]
    assert rows(read(path, scorer="ben"), LabelSet, "scorer") == [("ben",), ("ana",)]


def test_ragged_trial_columns(write):
    def add_trials(nwb):
        nwb.add_trial_column("licks", "times", index=True)
        nwb.add_trial_column("licks_index_finger", "not an index")
        for start, licks in ((0.0, [0.1, 0.2]), (1.0, [])):
            nwb.add_trial(start, start + 1, licks=licks, licks_index_finger=True)

    trials = rows(read(write(extend=add_trials)), Trial)
    assert [row["attributes"]["licks"] for row in trials] == [[0.1, 0.2], []]


def test_a_bout_that_stops_first_is_refused_and_skipping_keeps_invalid_times(write):
    path = write(bouts=[("a", 0, 1), ("a", 3, 2)], invalid_times=[[5, np.inf]])
    with pytest.raises(InputError, match=r"intervals/behavior: row 1.*--skip labels"):
        read(path)
    reading = read(path, skip=["labels"])
    assert not rows(reading, Bout)
    assert rows(reading, InvalidTime, "start_s", "stop_s") == [(5, 1e9)]


@pytest.mark.filterwarnings("ignore:BehavioralEvents is deprecated")
def test_behavioral_epochs_and_events(write):
    def add_series(nwb):
        module = nwb.create_processing_module("behavior", "simulated")
        times = [1.0, 2.0, 3.0, 4.0]
        codes = {"groom": [1, -1, 1, -1], "zone": [1, 2, -1, -2], "open": [1, -1, 0, 1]}
        series = [IntervalSeries(name=k, data=v, timestamps=times) for k, v in codes.items()]
        module.add(BehavioralEpochs(series))
        pokes = TimeSeries(name="poke", data=[1, 2], unit="port", timestamps=[5.0, 6.0])
        module.add(BehavioralEvents([pokes, TimeSeries(name="x", data=[0], unit="m", rate=1.0)]))

    reading = read(write(extend=add_series))
    assert sorted(rows(reading, Bout, *SPAN, "modifier")) == [
        *[("groom", 1, 2, None), ("groom", 3, 4, None), ("poke", 5, 5, "1"), ("poke", 6, 6, "2")],
        *[("zone_1", 1, 3, None), ("zone_2", 2, 4, None)],
    ]
    assert len(reading.not_imported) == 2 and "start at 4 s has no stop" in reading.warnings[0]


def test_core_events_table(write):
    event = pytest.importorskip("pynwb.event")

    def add_events(nwb):
        table = event.EventsTable(name="calls", description="simulated")
        table.add_row(timestamp=1.0, duration=0.5, annotation="trill")
        table.add_row(timestamp=2.0, duration=np.nan, annotation="")
        nwb.add_acquisition(table)

    found = rows(read(write(extend=add_events)), Bout, *SPAN, "modifier")
    assert found == [("calls", 1, 1.5, "trill"), ("calls", 2, 2, None)]


@pytest.mark.parametrize("form", ["sampled", "noisy", "edges"])
def test_pulses_of_light_become_trains(write, form, monkeypatch):
    monkeypatch.setattr(light, "BLOCK", 1002)  # which cuts a pulse in two
    sample = np.arange(10_000)
    watts = 0.005 * ((sample % 50 < 5) & np.isin(sample // 1000, [1, 2, 7]))
    content = {"data": watts, "rate": 1000.0}
    if form == "noisy":
        content["data"] = watts + np.random.default_rng(0).normal(0, 1e-5, len(watts))
    elif form == "edges":
        edges = np.flatnonzero(np.diff(watts)) + 1
        content = {"data": watts[edges], "timestamps": edges / 1000}

    def add_light(nwb):
        laser = nwb.create_device(name="laser")
        site = OptogeneticStimulusSite(
            name="fiber",
            device=laser,
            description="simulated",
            excitation_lambda=473.0,
            location="left VTA",
        )
        nwb.add_ogen_site(site)
        nwb.add_stimulus(OptogeneticSeries(name="laser", site=site, **content))

    reading = read(write(extend=add_light))
    assert rows(reading, Light, "light", "region") == [("blue", "VTA")] * 2
    found = rows(reading, Light, "start_s", "stop_s", "pulse_hz", "pulse_ms", "power_mw")
    np.testing.assert_allclose(found, [[1, 2.955, 20, 5, 5], [7, 7.955, 20, 5, 5]], rtol=0.01)
    assert reading.not_imported == []


@pytest.mark.parametrize("kind", ["OptogeneticEpochsTable", "OptogeneticPulsesTable"])
def test_tables_of_light(write, kind):
    columns = {"start_s": [1, 9], "stop_s": [2, 10], "stimulation_on": [True, False]}
    columns |= {"wavelength_in_nm": [589.0, 473.0], "power_in_mW": [8.0, 1.0]}
    path = write(extend=lambda nwb: nwb.add_time_intervals(interval_table("laser", columns)))
    with h5py.File(path, "r+") as file:
        file["intervals/laser"].attrs.update(neurodata_type=kind, namespace="ndx-optogenetics")
    found = rows(read(path), Light, "light", "start_s", "stop_s", "power_mw")
    assert found == [("yellow", 1, 2, 8), ("blue", 9, 10, 1)][: 1 if "Epochs" in kind else 2]


def test_vocabulary():
    colours = [vocabulary.light_colour(nm) for nm in (405, 450, 473, 532, 561, 593.5, 635, None)]
    assert colours == ["violet", "blue", "blue", "green", "yellow", "yellow", "red", None]
    assert [vocabulary.sex(each) for each in (" male", "f", "U", "n/a")] == ["M", "F", None, None]
    assert vocabulary.hemisphere("Bilateral", allow_both=True) == "both"
    for normalise in (vocabulary.sex, vocabulary.hemisphere, vocabulary.yes_no):
        with pytest.raises(ValueError, match="'both'"):
            normalise("both")
