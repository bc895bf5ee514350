import shutil

from ethobase.simulate.nwb import write_nwb
from tests.upkeep.small_lab import stored_files


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[-1] ^= 1
    path.write_bytes(content)


def test_verify_names_all_that_changed_or_is_missing(lab, fill, inputs, cli):
    fill(lab)
    (inputs / "labels.csv").write_text("edited since")
    done = cli("--lab", lab.folder, "verify")
    assert done.returncode == 0 and "labels.csv was edited" in done.stderr

    changed, missing, *_ = sorted(p for p in stored_files(lab) if p.suffix == ".npy")
    copy = next(p for p in stored_files(lab) if p.parent.name == "sources")
    for path in (changed, copy, inputs / "m1_s1.nwb"):
        flip_a_bit(path)
    missing.unlink()
    (inputs / "m2_s1.nwb").unlink()
    done = cli("--lab", lab.folder, "verify")
    assert done.returncode == 1 and "5 changed or missing" in done.stderr
    lines = done.stderr.splitlines()
    for word, names in [
        ("changed", [changed.name, copy.name, "m1_s1.nwb"]),
        ("missing", [missing.name, "m2_s1.nwb"]),
    ]:
        assert all(any(line.startswith(word) and name in line for line in lines) for name in names)


def test_a_replaced_recording_is_no_fault(lab, fill, inputs):
    fill(lab)
    write_nwb(inputs / "m1_s2.nwb", session_id="s2", units=[[1.0, 2.0]])
    lab.ingest(inputs / "m1_s2.nwb", replace=True, progress=False)
    assert lab.verify(progress=False).n_recordings == 3


def test_relocate_goes_by_checksum_and_not_by_name(lab, fill, inputs, tmp_path, cli):
    fill(lab)
    (new := tmp_path / "new disk" / "deep").mkdir(parents=True)
    shutil.move(inputs / "m1_s1.nwb", new / "m1_s2.nwb")
    shutil.move(inputs / "m1_s2.nwb", new / "m1_s1.nwb")
    shutil.move(inputs / "m2_s1.nwb", new / "m2_s1.nwb")
    flip_a_bit(new / "m2_s1.nwb")
    report = lab.relocate(new.parent, progress=False)
    assert report.moved[inputs / "m1_s1.nwb"] == new / "m1_s2.nwb" and len(report.moved) == 2
    assert report.missing == [str(inputs / "m2_s1.nwb")]
    flip_a_bit(new / "m2_s1.nwb")
    assert cli("--lab", lab.folder, "relocate", new).returncode == 0
    lab.verify(progress=False)
