import json
import pickle
import shutil
from pathlib import Path

import h5py
import numcodecs
import numpy as np
import pytest

from ethobase.errors import InputError
from ethobase.ids import content_hash
from ethobase.ingest.options import Options
from ethobase.schemas.ephys import Series, Unit
from ethobase.simulate.nwb import write_nwb
from tests.ingest.nwb.helpers import LFP, READER, read, records, replace, rows, samples

SESSION = {
    "lfp": np.random.default_rng(0).normal(size=(2000, 2)).astype(np.float32),
    "regions": ["PrL", "left BLA"],
    "units": [{"spike_times": [0.5, 1.5], "region": "BLA", "observed": [[0, 2]]}],
    "bouts": [("attack", 0.5, 1.0)],
    "trials": {"start_s": [0], "stop_s": [1], "cue": ["tone"]},
}


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    write_nwb(folder / "a.nwb", **SESSION)
    write_nwb(folder / "a.nwb.zarr", zarr=True, **SESSION)
    return folder


@pytest.fixture
def path(originals, tmp_path):
    return shutil.copyfile(originals / "a.nwb", tmp_path / "a.nwb")


@pytest.fixture
def store(originals, tmp_path):
    return shutil.copytree(originals / "a.nwb.zarr", tmp_path / "renamed")


def content(reading):
    return [content_hash(list(record.rows.values())) for record in reading.records]


def test_zarr_and_hdf5_give_the_same(path, store):
    assert READER.recognises(store, Options())
    assert content(read(store)) == content(read(path))
    np.testing.assert_array_equal(samples(store), SESSION["lfp"])
    assert list(rows(read(store), Unit)[0]["spike_times"].load()) == [0.5, 1.5]


def test_recognised_by_content(path, tmp_path):
    assert READER.recognises(path.rename(tmp_path / "recording.h5"), Options())
    h5py.File(tmp_path / "pose.h5", "w").close()
    (tmp_path / "folder.nwb").mkdir()
    assert not READER.recognises(tmp_path / "pose.h5", Options())
    assert not READER.recognises(tmp_path / "folder.nwb", Options())


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda whole: whole[: len(whole) // 2], "truncated"),
        (lambda whole: whole[:-1], "truncated"),
        (lambda whole: whole[:20], "truncated"),
        (lambda whole: b"", "empty"),
        (lambda whole: b"subject,sex\nm1,M\n", "not an NWB file"),
        (lambda whole: b"version https://git-lfs.github.com/spec/v1\n", "pointer"),
        (lambda whole: whole[:2048] + bytes(len(whole) - 2048), "damaged"),
    ],
)
def test_a_damaged_file_is_refused_with_its_cause(path, damage, cause):
    path.write_bytes(damage(path.read_bytes()))
    assert READER.recognises(path, Options())
    with pytest.raises(InputError) as refusal:
        read(path)
    assert cause in refusal.value.cause and refusal.value.file == str(path)


def test_other_hdf5_and_missing_files_are_refused(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read(tmp_path / "a.nwb")
    h5py.File(tmp_path / "a.nwb", "w").close()
    with pytest.raises(InputError, match="not an NWB file"):
        read(tmp_path / "a.nwb")


def test_a_file_that_lacks_any_one_dataset_is_read_or_refused(path, tmp_path):
    names = []
    with h5py.File(path) as file:
        file.visititems(lambda name, each: names.append(name) if hasattr(each, "dtype") else None)
    outcomes = set()
    for name in (name for name in names if not name.startswith("specifications")):
        copy = shutil.copyfile(path, tmp_path / "copy.nwb")
        with h5py.File(copy, "r+") as file:
            del file[name]
        try:
            outcomes.add(bool(read(copy).records))
        except InputError as error:
            outcomes.add("refused")
            assert error.file and error.fix, name
    assert outcomes == {True, "refused"}


@pytest.mark.parametrize("how", ["link", "link to a link", "virtual", "raw"])
def test_samples_in_another_file_are_not_imported(path, originals, tmp_path, how):
    link = h5py.ExternalLink(str(originals / "a.nwb"), f"{LFP}/data")
    with h5py.File(path, "r+") as file:
        del file[f"{LFP}/data"]
        if how == "virtual":
            layout = h5py.VirtualLayout((2000, 2), "f4")
            layout[:] = h5py.VirtualSource(link.filename, link.path, (2000, 2))
            file[LFP].create_virtual_dataset("data", layout)
        elif how == "raw":
            external = [(str(tmp_path / "raw.bin"), 0, 16000)]
            file[LFP].create_dataset("data", data=SESSION["lfp"], external=external)
        else:
            file["analysis/raw"] = link
            file[f"{LFP}/data"] = link if how == "link" else h5py.SoftLink("/analysis/raw")
    reading = read(path)
    assert not records(reading, Series) and rows(reading, Unit)
    assert f"{LFP} (a link to another file)" in reading.not_imported


def test_spikes_in_another_file_are_refused(path, originals):
    name = "units/obs_intervals"
    replace(path, name, h5py.ExternalLink(str(originals / "a.nwb"), name))
    with pytest.raises(InputError, match=r"obs_intervals.*another file"):
        read(path)


def test_zarr_samples_in_another_store_are_not_imported(store, originals):
    shutil.rmtree(store / LFP / "data")
    attributes = json.loads((store / LFP / ".zattrs").read_text())
    link = {"name": "data", "source": str(originals / "a.nwb.zarr"), "path": f"/{LFP}/data"}
    (store / LFP / ".zattrs").write_text(json.dumps(attributes | {"zarr_link": [link]}))
    assert read(store).not_imported == [f"{LFP} (a link to another file)"]


def test_a_linked_folder_in_a_zarr_store_is_not_imported(store, originals):
    shutil.rmtree(store / LFP / "data")
    (store / LFP / "data").symlink_to(originals / "a.nwb.zarr" / LFP / "data")
    assert read(store).not_imported == [f"{LFP} (a link to another file)"]


def test_a_pickle_never_runs(store, tmp_path):
    class MakesAFile:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    chunk = store / "general/extracellular_ephys/electrodes/group/0"
    chunk.write_bytes(numcodecs.Blosc().encode(pickle.dumps(MakesAFile())))
    with pytest.raises(InputError, match="could run code"):
        read(store)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("chunk", [f"{LFP}/data/0.0", "units/spike_times/0"])
def test_a_missing_chunk_is_not_read_as_zeros(store, chunk):
    (store / chunk).unlink()
    with pytest.raises(InputError, match="chunk files are missing"):
        read(store)


def test_a_group_that_holds_itself_is_refused(path):
    with h5py.File(path, "r+") as file:
        file["analysis/loop"] = file["analysis"]
    with pytest.raises(InputError, match="nested"):
        read(path)


def test_spikes_that_change_before_they_are_stored_are_refused(path):
    (unit,) = rows(read(path), Unit)
    replace(path, "units/spike_times", [0.5, 1.6])
    with pytest.raises(InputError, match="changed"):
        unit["spike_times"].load()
