import datetime
import os
import shutil

import numpy as np
import pytest

from ethobase.errors import EthobaseError
from ethobase.lab import sql
from ethobase.schemas.base import all_tables
from ethobase.simulate.nwb import START
from tests.sessions import small_session

LABELS = "behavior,start_s,stop_s\ngroom,1,{}\n"


def state(lab):
    lab.query("subjects")
    files = sorted(path for path in (lab.folder / "store").rglob("*") if path.is_file())
    return {table: sql.count(table) for table in all_tables()}, files


def statuses(report):
    return [file.status for file in report.files]


def test_the_same_file_again_changes_nothing_wherever_it_is(any_lab, tmp_path, write):
    paths = [small_session(tmp_path), write("animals.csv", "subject,strain\nm1,CD1\n")]
    any_lab.ingest(paths)
    before = state(any_lab)
    (tmp_path / "copies").mkdir()
    copies = [shutil.copy(path, tmp_path / "copies") for path in paths]
    for again in (paths, copies):
        for replace in (False, True):
            assert statuses(any_lab.ingest(again, replace=replace)) == ["unchanged"] * 2
    assert state(any_lab) == before


def test_a_changed_file_is_refused_with_what_differs_until_replace(any_lab, tmp_path):
    any_lab.ingest(small_session(tmp_path))
    before = state(any_lab)
    changed = small_session(tmp_path, bouts=[("attack", 1, 4.5), ("sniff", 3, 8)])
    with pytest.raises(EthobaseError, match=r"(?s)stop_s was 4.0, is 4.5.*--replace"):
        any_lab.ingest(changed)
    assert state(any_lab) == before
    assert statuses(any_lab.ingest(changed, replace=True)) == ["replaced"]
    assert list(any_lab.query("labels")["stop_s"]) == [4.5, 8]
    assert list(any_lab.query("changes")["action"]) == ["replace"]
    any_lab.ingest(small_session(tmp_path), replace=True)
    assert list(any_lab.query("labels")["stop_s"]) == [4, 8]


def test_a_corrected_copy_elsewhere_clashes_too(lab, tmp_path):
    lab.ingest(small_session(tmp_path / "first"))
    other = small_session(tmp_path / "second", seed=1, bouts=[])
    with pytest.raises(EthobaseError, match=r"(?s)--replace.*--session"):
        lab.ingest(other)
    lab.ingest(other, replace=True)
    assert (len(lab.query("series")), len(lab.query("labels"))) == (1, 0)


def test_files_of_two_probes_join_one_session(lab, tmp_path):
    for seed, probe in enumerate("ab"):
        lab.ingest(small_session(tmp_path / probe, seed=seed, probe=probe))
    counts = [len(lab.query(view)) for view in ("sessions", "series", "units", "labels")]
    assert counts == [1, 2, 4, 2]
    lab.populate()
    assert len(lab.query("firing_rates", condition="all")) == 4


@pytest.mark.parametrize(
    ("changes", "options"),
    [
        ({"start": START + datetime.timedelta(hours=1)}, {}),
        ({"subject": "m2"}, {"session": "M1_S1"}),
    ],
)
def test_any_other_clash_of_sessions_names_the_flag(lab, tmp_path, changes, options):
    lab.ingest(small_session(tmp_path / "a"))
    other = small_session(tmp_path / "b", probe="other", **changes)
    with pytest.raises(EthobaseError, match="--session"):
        lab.ingest(other, **options)
    lab.ingest(other, session="afternoon")
    assert len(lab.query("sessions")) == 2
    assert statuses(lab.ingest(other)) == ["unchanged"]


def test_one_recording_is_never_two_sessions(lab, tmp_path):
    path = small_session(tmp_path)
    lab.ingest(path)
    with pytest.raises(EthobaseError, match="--replace"):
        lab.ingest(path, subject="m2")
    lab.ingest(path, subject="m2", replace=True)
    assert list(lab.query("sessions")["session"]) == ["m2_s1"]
    assert list(lab.query("subjects")["subject"]) == ["m2"]


def test_a_skipped_part_can_be_added_later_and_skipping_loses_nothing(lab, tmp_path):
    path = small_session(tmp_path)
    lab.ingest(path, skip="units")
    assert lab.query("units").empty
    assert statuses(lab.ingest(path)) == ["ingested"]
    assert statuses(lab.ingest(path, skip=["units"])) == ["unchanged"]
    assert (len(lab.query("units")), len(lab.query("series"))) == (2, 1)


def test_a_second_sheet_corrects_only_its_rows(lab, write):
    first = write("animals.csv", "subject,sex\nm1,F\nm2,F\n")
    lab.ingest(first)
    fix = write("fix.csv", "subject,sex\nm2,M\n")
    with pytest.raises(EthobaseError, match="sex was 'F', is 'M'"):
        lab.ingest(fix)
    lab.ingest(fix, replace=True)
    assert statuses(lab.ingest(first, fix)) == ["unchanged"] * 2
    assert list(lab.query("subjects")["sex"]) == ["F", "M"]


def test_a_changed_sheet_takes_its_removed_rows_with_it(lab, write):
    lab.ingest(write("animals.csv", "subject,sex\nm1,F\nm2,F\n"))
    lab.ingest(write("animals.csv", "subject,sex\nm1,F\n"), replace=True)
    assert list(lab.query("subjects")["subject"]) == ["m1"]


def test_a_corrected_file_keeps_its_flags_and_another_scorer_is_no_clash(lab, tmp_path, write):
    lab.ingest(small_session(tmp_path, bouts=[]))
    lab.ingest(write("ann.csv", LABELS.format(2)), session="m1_s1", scorer="ann")
    lab.ingest(write("bo.csv", LABELS.format(3)), session="m1_s1", scorer="bo")
    lab.ingest(write("ann.csv", LABELS.format(4)), replace=True)
    rows = lab.query("labels")
    assert list(zip(rows["scorer"], rows["stop_s"], strict=True)) == [("bo", 3), ("ann", 4)]


def test_files_that_disagree_on_an_animal_leave_it_open_until_a_sheet_says(lab, tmp_path, write):
    lab.ingest(small_session(tmp_path, sex="M"))
    report = lab.ingest(small_session(tmp_path, session_id="s2", sex="F"))
    assert "disagree on the sex of m1 (F, M)" in report.files[0].warnings[-1]
    assert lab.query("subjects")["sex"].isna().all()
    lab.ingest(write("animals.csv", "subject,sex\nm1,F\n"))
    assert list(lab.query("subjects")["sex"]) == ["F"]


def test_bad_files_get_one_message_each_and_stop_no_other(any_lab, tmp_path, write):
    good = small_session(tmp_path)
    (tmp_path / "cut.nwb").write_bytes(good.read_bytes()[:20_000])
    (tmp_path / "noise.bin").write_bytes(np.random.default_rng(0).bytes(999))
    os.mkfifo(tmp_path / "pipe.csv")
    bad = [tmp_path / name for name in ("cut.nwb", "missing.nwb", "noise.bin", "pipe.csv")]
    bad.append(write("text.nwb", "hello"))
    before = state(any_lab)
    report = any_lab.ingest(bad, check=False)
    assert sorted(file.path for file in report.refused) == bad
    assert all(file.message.startswith(str(file.path)) for file in report.refused)
    assert state(any_lab) == before
    assert len(any_lab.ingest(*bad, good, check=False).refused) == 5
    assert len(any_lab.query("sessions")) == 1


def test_a_fault_late_in_a_file_leaves_no_row_of_it(any_lab, tmp_path):
    before = state(any_lab)[0]
    assert any_lab.ingest(small_session(tmp_path, bouts=[("x" * 300, 1, 2)]), check=False).refused
    assert state(any_lab)[0] == before


def test_a_folder_is_ordered_and_what_is_passed_over_is_counted(lab, tmp_path, write):
    write("a_labels.csv", "session,behavior,start_s,stop_s\nm1_s1,groom,1,2\n")
    write("a_study.toml", 'name = "x"\n[conditions]\ng = {behavior = "groom"}\n[analyses.firing]\n')
    small_session(tmp_path / "z")
    skipped = [write("notes.txt", "hello"), write(".hidden.csv", "subject,sex\nm9,F\n")]
    skipped.append(write("old lab/ethobase.toml", "").parent)
    (tmp_path / "z/loop").symlink_to(tmp_path)
    before = state(lab)
    assert statuses(lab.ingest(tmp_path, dry_run=True)) == ["ingested"] * 3
    assert state(lab) == before
    report = lab.ingest(tmp_path)
    assert [file.kind for file in report.files] == ["nwb", "labels", "study"]
    assert sorted(report.passed_over) == sorted(skipped)


def test_a_moved_recording_is_found_and_a_changed_one_is_never_read(lab, tmp_path):
    path = small_session(tmp_path / "a")
    lab.ingest(path)
    original, times = path.read_bytes(), path.stat()
    small_session(tmp_path / "a", seed=1)
    os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))
    with pytest.raises(EthobaseError, match="changed since it was ingested"):
        lab.populate("spectra")
    path.unlink()
    with pytest.raises(EthobaseError, match="relocate"):
        lab.populate("spectra")
    path.with_name("renamed.nwb").write_bytes(original)
    assert lab.populate("spectra").computed
