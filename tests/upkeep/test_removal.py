import io
import random
import threading
import uuid
from contextlib import closing

import datajoint as dj
import pytest

from ethobase import schemas
from ethobase.errors import EthobaseError
from ethobase.lab import arrays, sql
from ethobase.lab.database import Database, active
from ethobase.pipeline.analyses.firing import FiringRates
from ethobase.upkeep import objects, removal
from ethobase.upkeep.cascade import spread
from tests.labs import empty
from tests.upkeep.small_lab import (
    LABELS,
    STUDY,
    assert_same_views,
    drop_schema,
    row_counts,
    stored_files,
    views,
)


def task_of(session):
    (task,) = sql.fetch(schemas.Task, session=session)
    return task["task_id"]


def another_connection():
    database = Database(active().settings)
    database.connect()
    return closing(database)


def test_deleting_an_animal_removes_its_rows_and_it_can_come_back(any_lab, fill, inputs):
    lab = fill(any_lab)
    before, files = views(lab), stored_files(lab)
    done = lab.delete(subject=" M1", yes=True)
    assert (done.subjects, done.sessions, done.results) == (["m1"], ["m1_s1", "m1_s2"], 2)
    assert done.objects == len(files - stored_files(lab)) == 8
    for name, rows in views(lab).items():
        assert len(rows) == (before[name]["subject"] == "m2").sum() > 0
    assert lab.populate(progress=False).computed == 0
    lab.verify(progress=False)
    (change,) = lab.query("changes").itertuples()
    assert (change.action, change.changed_by) == ("delete", active().user) and "m1" in change.detail
    assert_same_views(views(fill(lab)), before)

    lab.delete("subjects", where="sex=M,F", yes=True)
    lab.delete(study="one", yes=True)
    assert row_counts(lab) == {"LabState": 1, "Change": 3}
    assert stored_files(lab) == set()


def test_each_selector_takes_what_it_names_and_no_more(lab, fill, inputs):
    fill(lab)
    counts, files = row_counts(lab), stored_files(lab)
    for selector, subjects, sessions, results in [
        ({"session": "m1_s2"}, [], ["m1_s2"], 1),
        ({"where": "sex=M"}, [], ["m1_s1", "m1_s2"], 2),
        ({"source": inputs / "m2_s1.nwb"}, [], ["m2_s1"], 1),
        ({"source": "labels.csv"}, [], [], 2),
        ({"source": "animals.csv"}, [], [], 0),
        ({"study": "ONE"}, [], [], 0),  # the study `default` wants the same results
    ]:
        preview = lab.delete(**selector, dry_run=True)
        assert (preview.subjects, preview.sessions, preview.results) == (
            subjects,
            sessions,
            results,
        )
    for selector, words in [
        ({}, "Give one of"),
        ({"where": {}}, "Give one of"),
        ({"subject": "m1", "session": "m2_s1"}, "Give one of"),
        ({"where": "sxe=F"}, "Did you mean 'sex'"),
        ({"where": "sex=X"}, "no sessions match"),
        ({"subject": ""}, "no animal"),
        ({"subject": "m%"}, "no animal"),
        ({"subject": ["m1", "m3"]}, "no animal 'm3'"),
        ({"source": ""}, "no file"),
    ]:
        with pytest.raises(EthobaseError, match=words):
            lab.delete(**selector, yes=True)
    assert (row_counts(lab), stored_files(lab)) == (counts, files)


def test_it_asks_first_and_no_answer_is_a_no(lab, fill, cli, monkeypatch):
    fill(lab)
    assert cli("--lab", lab.folder, "delete").returncode == 2
    for answer, n_sessions in [("", 3), ("n\n", 3), ("y\n", 2)]:
        monkeypatch.setattr("sys.stdin", io.StringIO(answer))
        done = cli("--lab", lab.folder, "delete", "--session", "m1_s2")
        assert "would remove" in done.stderr and "m1_s2.nwb" in done.stderr
        assert (done.returncode, len(lab.query("sessions"))) == (n_sessions - 2, n_sessions)


def test_what_arrives_while_the_user_thinks_is_not_deleted_unseen(lab, fill, write, monkeypatch):
    fill(lab)
    late = write("late.csv", "session,subject\nlate,m1\n")
    monkeypatch.setattr(removal, "ask", lambda _: lab.ingest(late, progress=False))
    with pytest.raises(EthobaseError, match="changed meanwhile"):
        lab.delete(subject="m1")
    assert len(lab.query("sessions")) == 4


def test_results_outlive_a_deleted_study_or_copy_that_they_do_not_need(lab, fill, write):
    fill(lab)
    lab.ingest(write("two.toml", STUDY.format(name="two")), progress=False)
    lab.ingest(write("copy.csv", LABELS.format(stop=4) + "\n"), progress=False)
    assert lab.delete(study="one", yes=True).results == 0
    assert lab.delete(source="labels.csv", yes=True).results == 0
    assert lab.populate(progress=False).computed == 0
    lineage = lab.lineage("firing_rates", session="m1_s1").render("json")
    assert "copy.csv" in lineage and "labels.csv" not in lineage


def test_a_result_over_animals_goes_with_any_of_them(lab, fill):
    fill(lab)
    (task,) = sql.fetch(schemas.Task, session="m2_s1")
    cohort, reader, member = (uuid.uuid4().hex for _ in range(3))
    sql.insert(schemas.Cohort, [{"cohort_id": cohort}])
    sql.insert(schemas.Cohort.Member, [{"cohort_id": cohort, "number": 0, "subject": "m2"}])
    task |= {"session": None}
    sql.insert(
        schemas.Task, [task | {"task_id": reader}, task | {"task_id": member, "cohort_id": cohort}]
    )
    sql.insert(schemas.Upstream, [{"task_id": reader, "upstream_id": task["task_id"]}])
    assert spread([task["task_id"]], downstream=True) == {task["task_id"], reader}
    lab.delete(subject="m2", yes=True)
    assert sorted(sql.distinct(schemas.Task, "session")) == ["m1_s1", "m1_s2"]
    assert sql.count(schemas.Cohort) == 0


def test_users_own_tables_are_previewed_and_follow(any_lab, fill, inputs, monkeypatch):
    lab = fill(any_lab)
    name = active().schema_name("my_own")
    schema = dj.Schema(name, context={"Subject": schemas.Subject, "Rates": FiringRates})
    try:

        @schema
        class Weighing(dj.Manual):
            definition = "weighing : int32\n---\n-> Subject"

        @schema
        class Pool(dj.Manual):
            definition = "pool : int32"

            class Member(dj.Part):
                definition = "-> master\n-> Rates"

        Weighing.insert([(1, "m1"), (2, "m2")])
        Pool.insert([(1,), (2,)])
        Pool.Member.insert([(1, task_of("m1_s1")), (1, task_of("m1_s2")), (2, task_of("m2_s1"))])

        (inputs / "labels.csv").write_text(LABELS.format(stop=5))
        lab.ingest(inputs, replace=True, progress=False)
        monkeypatch.setattr("sys.stdin", io.StringIO(""))
        assert not lab.prune().is_done
        assert lab.prune(yes=True).own_rows == {f"{name}.pool": 1, f"{name}.pool__member": 2}
        assert len(lab.delete(subject="m2", yes=True).own_rows) == 3
        assert (len(Weighing()), len(Pool())) == (1, 0)
        assert f"{name}.weighing" in str(lab.backup(inputs / "b.zip", progress=False))
    finally:
        drop_schema(name)
        active().connection.schemas.pop(name, None)


def test_prune_leaves_what_a_fresh_lab_would_hold(any_lab, fill, inputs):
    lab = fill(any_lab)
    fresh = row_counts(lab)
    assert "nothing to remove" in str(lab.prune())
    (inputs / "labels.csv").write_text(LABELS.format(stop=5))
    lab.ingest(inputs, replace=True, progress=False)
    lab.populate(progress=False)
    wanted = views(lab)

    old = sql.distinct(schemas.Assignment, "task_id", is_latest=False)
    sql.insert(
        schemas.Pin, [{"task_id": old[0], "pinned_at": sql.utc_now(), "pinned_for": "Fig 2"}]
    )
    assert "Kept 1 superseded" in str(lab.prune()) and sql.count(FiringRates) == 4
    assert lab.delete(session="m1_s1", dry_run=True).pinned == ["Fig 2"]
    sql.delete(schemas.Pin)

    done = lab.prune()
    assert (done.results, done.records) == (1, {"LabelSet": 1})
    assert_same_views(views(lab), wanted)
    assert lab.populate(progress=False).computed == 0
    lab.verify(progress=False)
    # The first sheet stays: it is the file that the unchanged session's result was made from.
    extra = {name: n - fresh.get(name, 0) for name, n in row_counts(lab).items()}
    assert {name for name, n in extra.items() if n} == {"Change", "Source", "Provision"}


def test_objects_in_use_are_never_collected(lab, fill):
    fill(lab)
    folder = next(p for p in stored_files(lab) if p.suffix == ".npy").parent.parent
    base, running = folder.relative_to(lab.folder / "store"), "a" * 32
    paths = {
        "orphan": f"{base}/task_id={'b' * 32}/x.npy",
        "half written": "sources/abc.12.partial",
        "being written": f"{base}/task_id={running}/x.npy",
        "a user's": "_schema/mine/notes/x.npy",
    }
    for path in paths.values():
        arrays.put(path, b"1")
    with another_connection() as other:
        with other.lock(objects.LOCK):
            assert "backup or verify" in str(lab.prune())
        with other.lock(running):
            assert lab.prune().objects == 2
    left = {what for what, path in paths.items() if arrays.store().exists(path)}
    assert left == {"being written", "a user's"}
    lab.verify(progress=False)


def test_delete_waits_for_a_worker_and_takes_its_result_too(any_lab, fill):
    lab = fill(any_lab)
    task = task_of("m1_s2")
    sql.delete(FiringRates.Rate, task_id=task)
    sql.delete(FiringRates, task_id=task)
    with another_connection() as worker:
        worker.query("BEGIN")
        values = "(%s, '2024-01-01', 0, '{}')"
        columns = "(task_id, computed_at, run_s, versions)"
        worker.query(f"INSERT INTO {FiringRates.full_table_name} {columns} VALUES {values}", task)
        finishing = threading.Timer(0.7, worker.query, ["COMMIT"])
        finishing.start()
        assert lab.delete(session="m1_s2", yes=True).results == 1
        finishing.join()


CONTRAST = """
name = "sniffing"
[conditions]
sniff = { behavior = "sniff" }
[analyses.behavior]
[analyses.sexes]
kind = "contrast"
between = "sex"
measure = "duration_s"
"""


@pytest.mark.parametrize("seed", range(2))
def test_after_random_deletes_and_prunes_the_lab_equals_a_fresh_one(lab, write, seed):
    rng, names = random.Random(seed), ("subjects", "sessions", "labels", "behavior", "contrast")
    study, present = write("study.toml", CONTRAST), {}

    def add(n, stop):
        sheet = f"session,subject,sex,duration_s\ns{n},a{n},{'MF'[n % 2]},60\n"
        labels = f"session,behavior,start_s,stop_s\ns{n},sniff,0,{stop}\n"
        files = write(f"s{n}.csv", sheet), write(f"labels{n}.csv", labels)
        lab.ingest(files, replace=True, progress=False)
        present[n] = stop

    def start(animals):
        for n, stop in dict(animals).items():
            add(n, stop)
        lab.ingest(study, progress=False)
        lab.populate(progress=False)

    start({n: 5 + n * n for n in range(7)})
    for _ in range(3):
        add(rng.randrange(7), rng.randrange(1, 60))
        if rng.random() < 0.5:
            lab.populate(progress=False)
        n = rng.choice(sorted(present))
        selectors = [{"subject": f"a{n}"}, {"source": f"s{n}.csv"}]
        lab.delete(**rng.choice(selectors), yes=True)
        del present[n]
        lab.populate(progress=False)
        before = views(lab, names)
        lab.prune()
        assert_same_views(views(lab, names), before)
    assert len(before["contrast"]) and lab.query("results")["current"].all()
    empty(lab)
    start(present)
    assert_same_views(views(lab, names), before)


def test_prune_keeps_the_last_result_over_animals_until_there_is_a_new_one(lab, write):
    sessions = "".join(f"s{n},a{n},{'MF'[n % 2]},60\n" for n in range(6))
    labels = "session,behavior,start_s,stop_s\n"
    labels += "".join(f"s{n},sniff,0,{5 + n * n}\n" for n in range(6))
    sheet = write("sessions.csv", f"session,subject,sex,duration_s\n{sessions}")
    lab.ingest(sheet, write("labels.csv", labels), write("study.toml", CONTRAST), progress=False)
    lab.populate(progress=False)
    lab.ingest(write("labels.csv", labels.replace(",30", ",31")), replace=True, progress=False)
    assert lab.prune().results == 0
    lab.populate(progress=False)
    assert lab.prune().results == 2
