import tracemalloc

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pynwb.ecephys import ElectricalSeries

from ethobase.errors import InputError
from ethobase.ingest.nwb import timing
from ethobase.ingest.nwb.electrodes import Place, parse_place
from ethobase.ingest.nwb.storage import open_root
from ethobase.schemas.ephys import Channel, Series
from ethobase.simulate.nwb import write_nwb
from tests.ingest.nwb.helpers import LFP, read, records, replace, rows, samples, signal

COUNTS = np.random.default_rng(0).integers(-500, 500, (3000, 3)).astype(np.int16)


@pytest.fixture
def path(tmp_path):
    return write_nwb(
        tmp_path / "a.nwb", lfp=COUNTS, regions=["A", "B_R", "unknown"], bad_channels=[1]
    )


@pytest.fixture(scope="module")
def sampling(tmp_path_factory):
    path = tmp_path_factory.mktemp("timing") / "times.h5"

    def of(stamps):
        with h5py.File(path, "w") as file:
            file["timestamps"] = stamps
        with open_root(path) as root:
            return timing.sampling(timing.Times(root, len(stamps)))

    return of


def test_channels(path):
    found = rows(read(path), Channel, "channel", "region", "hemisphere", "is_bad")
    assert found == [(0, "A", None, False), (1, "B", "right", True), (2, None, None, False)]


@pytest.mark.parametrize(
    ("location", "place"),
    [
        ("brain_region: ALM; cortical_layer: 5; hemisphere: Left;", Place("ALM", "left", "5")),
        ("brain_region: N/A; hemisphere: bilateral", Place()),
        ('{"area": "CA1", "hemisphere": "R"}', Place("CA1", "right")),
        ("UBERON:0001954", Place("UBERON:0001954")),
        ("Right hemisphere, BLA", Place("BLA", "right")),
        ("CeA-L", Place("CeA-L")),
        (" Unknown ", Place()),
    ],
)
def test_locations(location, place):
    assert parse_place(location) == place


@pytest.mark.parametrize("is_transposed", [False, True])
@pytest.mark.parametrize("dtype", ["i2", ">i2", "i4", "f4", "f8"])
def test_microvolts_of_any_layout_and_choice_of_channels(path, dtype, is_transposed):
    replace(path, f"{LFP}/data", (COUNTS.T if is_transposed else COUNTS).astype(dtype))
    with h5py.File(path, "r+") as file:
        file[f"{LFP}/data"].attrs.update(conversion=2e-7, offset=-3e-5)
        file[f"{LFP}/channel_conversion"] = [1.0, 2.0, -4.0]
    microvolts = COUNTS * [0.2, 0.4, -0.8] - 30
    for channels in (slice(None), slice(None, None, -2)):
        with signal(path, channels=channels) as opened:
            for start, stop in ((0, 3000), (17, 1200), (2990, 4000), (5, 5)):
                wanted = microvolts[start:stop, channels]
                np.testing.assert_allclose(opened.read(start, stop), wanted, atol=1e-4)


def test_series_of_one_name_are_told_apart(tmp_path):
    def add_raw(nwb):
        first = nwb.create_electrode_table_region([2], "one wire")
        raw = ElectricalSeries(name="LFP", data=np.arange(9) * 1e-6, electrodes=first, rate=3e4)
        nwb.add_acquisition(raw)

    path = write_nwb(tmp_path / "a.nwb", lfp=COUNTS, extend=add_raw)
    reading = read(path)
    assert rows(reading, Series, "series", "band") == [
        ("acquisition/LFP", "wideband"),
        (LFP, "lfp"),
    ]
    np.testing.assert_allclose(samples(path, records(reading, Series)[0]), np.arange(9)[:, None])


def test_only_the_samples_change_the_digest(path, tmp_path):
    labelled = write_nwb(tmp_path / "b.nwb", lfp=COUNTS, bouts=[("attack", 0, 1)])

    def digest(file):
        return rows(read(file), Series)[0]["data_sha256"]

    before = digest(path)
    assert digest(labelled) == before
    with h5py.File(path, "r+") as file:
        file[f"{LFP}/data"][-1, -1] += 1
    assert digest(path) != before


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("electrodes", [0, 1, 3], "row 3 of an electrodes table of 3"),
        ("electrodes", [0, 1, -1], "row -1"),
        ("data", np.zeros((10, 4)), "4 columns"),
        ("starting_time", [np.nan], "starts at nan"),
    ],
)
def test_a_faulty_series_is_refused_until_skipped(path, name, value, cause):
    replace(path, f"{LFP}/{name}", value)
    with pytest.raises(InputError, match=f"{LFP}.*{cause}.*--skip lfp"):
        read(path)
    assert f"{LFP} (--skip lfp)" in read(path, skip=["lfp"]).not_imported


def test_a_forgotten_conversion_is_pointed_out(path):
    assert read(path).warnings == []
    with h5py.File(path, "r+") as file:
        file[f"{LFP}/data"].attrs["conversion"] = 1.0
    assert "conversion is probably missing" in read(path).warnings[0]


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    rate_hz=st.sampled_from([250, 1000, 1017.2526, 24414.0625]),
    runs=st.lists(st.tuples(st.integers(200, 3000), st.floats(0.6, 1e4)), min_size=1, max_size=6),
    block=st.sampled_from([257, 2**20]),
)
def test_timestamps_split_at_every_gap_and_keep_their_rate(sampling, rate_hz, runs, block):
    steps = np.concatenate([np.r_[1 + gap, np.ones(length - 1)] for length, gap in runs])
    stamps = np.cumsum(steps) / rate_hz
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(timing, "BLOCK", block)
        found = sampling(stamps)
    assert found.rate_hz == rate_hz
    assert [each.n_samples for each in found.segments] == [length for length, _ in runs]
    assert all(each.start_s == stamps[each.first_sample] for each in found.segments)


@pytest.mark.parametrize(
    ("rate_hz", "spoil"),
    [
        (1000, lambda times: (times + 3000).astype(np.float32)),
        (800, lambda times: times.round(3)),
        (1017.2526, lambda times: times.round(3)),
        (1000, lambda times: times + np.random.default_rng(0).uniform(-4e-4, 4e-4, len(times))),
    ],
)
def test_rounded_or_jittered_timestamps_make_no_gaps(sampling, rate_hz, spoil):
    found = sampling(spoil(np.arange(100_000) / rate_hz))
    assert len(found.segments) == 1
    assert found.rate_hz == pytest.approx(rate_hz, rel=2e-5)


def test_a_wandering_clock_keeps_every_sample_within_2_ms(sampling):
    even = np.arange(300_000) / 1000
    stamps = even + 0.02 * np.sin(even / 30)
    found, reach = sampling(stamps), -np.inf
    for each in found.segments:
        times = each.start_s + np.arange(each.n_samples + 1) / found.rate_hz
        assert np.abs(times[:-1] - stamps[each.first_sample :][: each.n_samples]).max() <= 0.002
        assert times[0] >= reach - 1e-9
        reach = times[-1]
    assert sum(each.n_samples for each in found.segments) > 299_900


@pytest.mark.parametrize(
    ("stamps", "cause"),
    [
        ([0, 1, 2, 1.5], "backwards at sample 3"),
        ([0, np.nan], "timestamp 1"),
        ([0, 0, 0], "repeat"),
    ],
)
def test_impossible_timestamps_are_refused(sampling, stamps, cause):
    with pytest.raises(InputError, match=cause):
        sampling(stamps)


def test_memory_does_not_grow_with_length(tmp_path):
    peaks = []
    for n in (3_000_000, 9_000_000):
        path = write_nwb(
            tmp_path / "a.nwb", lfp=np.ones((n, 2), "i2"), timestamps=np.arange(n) / 1e3
        )
        tracemalloc.start()
        read(path)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]
