import hashlib
import json
import random
import shutil
import subprocess
import sys
import zipfile

import pytest

import ethobase
from ethobase.errors import EthobaseError
from ethobase.simulate.nwb import write_nwb
from ethobase.upkeep import archive, backup, bulk, restore
from tests.labs import drop, empty, mysql_url, use
from tests.pipeline.test_populate import s3  # noqa: F401
from tests.upkeep.small_lab import AWKWARD, assert_same_views, row_counts, stored_files, views


def restore_into(lab, path):
    ethobase.restore(path, lab.folder, progress=False).close()
    return lab


@pytest.fixture(scope="module")
def saved(labs, pristine_inputs, tmp_path_factory):
    """An archive, and the views of the lab that it was made from."""
    path = tmp_path_factory.mktemp("backup") / "lab.zip"
    with labs.borrow() as lab:
        lab.ingest(pristine_inputs, progress=False)
        lab.populate(progress=False)
        lab.backup(path, progress=False)
        return path, views(lab, None)


def rewritten(path, target, edit):
    """A copy whose members were edited, with checksums to match."""
    with zipfile.ZipFile(path) as source:
        members = {name: source.read(name) for name in source.namelist()}
    manifest = json.loads(members.pop(archive.MANIFEST))
    edit(members, manifest)
    manifest["checksums"] = {n: hashlib.sha256(data).hexdigest() for n, data in members.items()}
    with zipfile.ZipFile(target, "w") as copy:
        for name, data in (members | {archive.MANIFEST: json.dumps(manifest)}).items():
            copy.writestr(name, data)
    return target


@pytest.mark.parametrize("driver", ["pymysql", "MySQLdb"])
def test_a_lab_goes_to_mysql_and_back_unchanged(saved, labs, tmp_path, monkeypatch, driver):
    pytest.importorskip(driver)
    monkeypatch.setattr(bulk, "mysql_driver", lambda: driver)
    path, wanted = saved
    assert wanted["subjects"]["note"][0] == AWKWARD
    with labs.borrow("mysql") as server:
        assert_same_views(views(restore_into(server, path), None), wanted)
        server.backup(tmp_path / "again.zip", progress=False)
    with labs.borrow() as lab:
        assert_same_views(views(restore_into(lab, tmp_path / "again.zip"), None), wanted)
        assert lab.populate(progress=False).computed == 0
        assert lab.verify(progress=False).n_objects == 15


def test_raw_files_and_settings_come_along(lab, fill, inputs, tmp_path, cli):
    write_nwb(inputs / "m3.nwb.zarr", subject="m3", units=[[1.0, 2.0]], zarr=True)
    file = lab.folder / "ethobase.toml"
    file.write_text(f'mains_hz = 50\n{file.read_text()}\ndata = "{inputs}"\n')
    wanted = views(fill(lab))
    path, folder = tmp_path / "lab.zip", tmp_path / "restored"
    assert cli("--lab", lab.folder, "backup", path, "--raw").returncode == 0
    assert "--replace" in cli("--lab", lab.folder, "backup", path).stderr
    shutil.rmtree(inputs)
    assert cli("restore", path, folder).returncode == 0
    with ethobase.open(folder) as restored:
        assert_same_views(views(restored), wanted)
        assert restored.verify(progress=False).n_recordings == 4
        settings = use(restored).settings
        assert (settings.mains_hz, settings.roots) == (50, {"data": str(inputs)})
        counts = row_counts(restored)
        assert "not empty" in cli("restore", path, folder).stderr
        assert row_counts(restored) == counts


def test_a_new_folder_cannot_restore_over_a_lab_on_a_server(saved, tmp_path):
    url = mysql_url()
    lab = ethobase.restore(saved[0], tmp_path / "first", url, progress=False)
    try:
        with pytest.raises(EthobaseError, match="not empty"):
            ethobase.restore(saved[0], tmp_path / "second", url, progress=False)
        assert not (tmp_path / "second").exists()
        assert_same_views(views(lab, None), saved[1])
        lab.verify(progress=False)
    finally:
        drop(lab)


def test_the_archive_is_of_one_moment_while_another_process_works(
    any_lab, fill, write, tmp_path, monkeypatch
):
    lab = fill(any_lab)
    wanted, lines, done = views(lab), backup._lines, []
    script = (
        "import ethobase, sys; lab = ethobase.open(sys.argv[1]); lab.ingest(sys.argv[2]);"
        "assert lab.delete(subject='m1', yes=True).is_done; lab.prune()"
    )
    command = [sys.executable, "-c", script, lab.folder, write("new.csv", "subject,sex\nm9,F\n")]

    def interrupted(source, table, *rest):
        if table.table == "unit":  # some tables are written by now, and some are not
            done.append(subprocess.run(command, check=True, timeout=120))
        return lines(source, table, *rest)

    monkeypatch.setattr(backup, "_lines", interrupted)
    lab.backup(tmp_path / "lab.zip", progress=False)
    assert done and list(lab.query("subjects")["subject"]) == ["m2", "m9"]
    empty(lab)
    assert_same_views(views(restore_into(lab, tmp_path / "lab.zip")), wanted)
    lab.verify(progress=False)


def test_any_damage_is_refused_or_harmless(saved, tmp_path):
    rng, whole, n_refused = random.Random(0), saved[0].read_bytes(), 0
    with zipfile.ZipFile(saved[0]) as original:
        members = {name: original.read(name) for name in original.namelist()}
    path = tmp_path / "damaged.zip"
    for trial in range(300):
        content = bytearray(whole[: rng.randrange(len(whole))] if trial % 10 == 0 else whole)
        content[rng.randrange(len(content))] ^= 1 << rng.randrange(8)
        path.write_bytes(content)
        try:
            with archive.checked(path, tmp_path) as reader:
                assert {name: reader.open(name).read() for name in members} == members
        except EthobaseError:
            n_refused += 1
    assert n_refused > 150
    path.write_bytes(whole[:-100])
    with pytest.raises(EthobaseError, match="damaged"):
        ethobase.restore(path, tmp_path / "new")
    assert not (tmp_path / "new").exists()


def _replace_in(name, old, new):
    return lambda members, _: members.update({name: members[name].replace(old, new)})


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda members, _: members.update({"store/sources/../../x": b""}), "names the path"),
        (lambda members, _: members.update({"store/lab-id": b""}), "names the path"),
        (_replace_in("tables/ephys/unit", b"_schema/", b"../"), "names the path"),
        (_replace_in("tables/source/source", b'"sources/', b'"/'), "names the path"),
        (_replace_in("tables/identity/subject", b"m2", b"m7"), "could not be stored"),
        (lambda members, _: members.update({"tables/behavior/bout": b""}), "not complete"),
        (lambda _, manifest: manifest.update(format=99), "Upgrade Ethobase"),
        (lambda _, manifest: manifest.update(timezone="Mars"), "time zone"),
        (lambda _, m: m["tables"].update({"x/y": {"columns": [], "n_rows": 1}}), "unknown here"),
        (lambda _, m: m["tables"]["behavior/bout"]["columns"].__setitem__(2, 'a"'), "unknown here"),
    ],
    ids=range(10),
)
def test_a_wrong_archive_leaves_the_lab_empty(saved, lab, tmp_path, edit, words):
    settings = (lab.folder / "ethobase.toml").read_text()
    with pytest.raises(EthobaseError, match=words):
        restore_into(lab, rewritten(saved[0], tmp_path / "wrong.zip", edit))
    assert (row_counts(lab), stored_files(lab)) == ({"LabState": 1}, set())
    assert (lab.folder / "ethobase.toml").read_text() == settings


def test_interruptions_leave_no_half_archive_and_no_half_lab(saved, any_lab, tmp_path, monkeypatch):
    def stop_at_units(*arguments):
        if any(getattr(each, "name", "") == "spike_times" for each in arguments[1]):
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(restore, "_check_arrays", stop_at_units)
        restore_into(any_lab, saved[0])
    assert_same_views(views(restore_into(any_lab, saved[0]), None), saved[1])

    def full_disk(*_):
        raise OSError("No space left on device")

    shutil.copy(saved[0], path := tmp_path / "nightly.zip")
    monkeypatch.setattr(backup, "_add_object", full_disk)
    with pytest.raises(OSError, match="No space"):
        any_lab.backup(path, replace=True, progress=False)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == saved[0].read_bytes()


def test_a_damaged_lab_is_still_backed_up_and_says_so(saved, lab, tmp_path):
    lost = min(stored_files(restore_into(lab, saved[0])))
    lost.unlink()
    with pytest.raises(EthobaseError, match=f"missing.*{lost.name}"):
        lab.backup(tmp_path / "lab.zip", progress=False)
    empty(lab)
    with pytest.warns(UserWarning, match="already when the backup was made, missing"):
        restore_into(lab, tmp_path / "lab.zip")


def test_upkeep_works_on_a_store_on_s3(saved, s3, tmp_path):  # noqa: F811
    folder = tmp_path / "lab"
    with ethobase.restore(saved[0], folder, store="s3://bucket/mice", progress=False) as lab:
        assert_same_views(views(lab, None), saved[1])
        assert lab.backup(tmp_path / "lab.zip", progress=False).n_objects == 15
        assert lab.delete(subject="m1", yes=True).objects == 8
        held = [name for name in s3.find("bucket/mice") if not name.endswith("lab-id")]
        assert lab.verify(progress=False).n_objects == len(held) == 7
        s3.rm(held[0])
        assert lab.verify(check=False, progress=False).problems[0].startswith("missing")
