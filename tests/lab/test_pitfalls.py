"""What DataJoint, or one of the two servers, would get wrong if left to itself."""

import datetime
import math

import datajoint as dj
import numpy as np
import pytest

import ethobase.pipeline
from ethobase import schemas
from ethobase.errors import InputError
from ethobase.lab import sql
from ethobase.schemas.base import all_tables
from tests.labs import use
from tests.sessions import small_session

AWKWARD = ["o'brien", 'say "hi"', "100%", "a_b", "axb", "back\\slash", "é", "e", "🐭", "%s", "\\N"]


def entry(number=0):
    key = {"entry_id": f"{number:032}"}
    sql.insert(schemas.Entry, [key | {"entry_kind": "Test", "entry_name": "", "claims": []}])
    return key


def test_a_misspelt_column_never_widens_a_query_or_a_delete(any_lab, write):
    any_lab.ingest(write("animals.csv", "subject,sex\nm1,F\nm2,M\n"))
    with pytest.raises(InputError, match="Did you mean 'subject'"):
        any_lab.query("subjects", subjct="m1")
    with pytest.raises(InputError, match="Did you mean 'sex'"):
        sql.delete(schemas.SubjectRecord, sx="F")
    with pytest.raises(InputError, match="Did you mean 'subject'"):
        any_lab.populate(subjct="m1")
    assert sql.count(schemas.SubjectRecord, sex=[]) == 0
    assert sql.count(schemas.SubjectRecord) == 2


def test_ids_that_differ_by_case_or_spaces_are_one_and_numbers_stay_as_typed(any_lab, write):
    any_lab.ingest(write("a.csv", "subject,sex\nM1,F\n007,M\n7,F\n6.10,M\n6.1,F\n"))
    any_lab.ingest(write("b.csv", "session,subject,paradigm\nDay1, m1 ,test\n"))
    assert set(any_lab.query("subjects")["subject"]) == {"M1", "007", "7", "6.10", "6.1"}
    assert list(any_lab.query("sessions", subject="m1", session="DAY1")["subject"]) == ["M1"]
    assert list(any_lab.query("subjects", subject="6.10")["sex"]) == ["M"]


@pytest.mark.parametrize("copies", [1, 20], ids=["statement", "bulk"])
def test_text_stays_text(any_lab, copies):
    key = entry()
    names = [*AWKWARD, "", "two\nlines", "NULL", "\\.", "nan"] * copies
    rows = [key | {"number": n, "section": name} for n, name in enumerate(names)]
    sql.insert(schemas.Section, rows)
    assert [row["section"] for row in sql.fetch(schemas.Section)] == names
    assert sql.frame(schemas.Section, "section")["section"].tolist() == names
    assert sql.frame(schemas.Section, "stain")["stain"].isna().tolist() == [True] * len(names)
    assert all(sql.count(schemas.Section, section=name) == copies for name in names)
    assert sql.count(schemas.Section, stain=None) == len(names)


def test_awkward_ids_go_through_ingest_populate_and_query(any_lab, tmp_path):
    path = small_session(tmp_path, bouts=[(name, 1, 5) for name in AWKWARD])
    any_lab.ingest(path, subject="o'b\\r%é/../x")
    any_lab.populate("firing")
    for name in AWKWARD:
        rows = any_lab.query("firing_rates", subject="O'B\\R%É/../X", condition=name)
        assert list(rows["condition"]) == [name, name]


@pytest.mark.parametrize("copies", [1, 50], ids=["statement", "bulk"])
def test_nan_and_infinity_are_stored_as_null_and_floats_exactly(any_lab, copies):
    key, values = entry(), [math.nan, math.inf, np.float32("-inf"), 0.1 + 0.2, 1e-300] * copies
    rows = [{"trial": n, "start_s": v, "attributes": {"x": v}} for n, v in enumerate(values)]
    sql.insert(schemas.Trial, [key | row for row in rows])
    found = sql.fetch(schemas.Trial)[:5]
    expected = [None, None, None, 0.1 + 0.2, 1e-300]
    assert [row["start_s"] for row in found] == expected
    np.testing.assert_array_equal(
        sql.frame(schemas.Trial, "start_s")["start_s"][:5], np.array(expected, float)
    )
    assert [row["attributes"]["x"] for row in found] == expected


def test_times_are_utc_and_keep_their_offset(any_lab, tmp_path):
    start = datetime.datetime.fromisoformat("2024-03-01T23:30:00.250000-05:00")
    sql.insert(schemas.SessionRecord, [entry() | {"start_utc": start}])
    utc = datetime.datetime(2024, 3, 2, 4, 30, 0, 250000)
    assert sql.fetch(schemas.SessionRecord)[0]["start_utc"] == utc
    any_lab.ingest(small_session(tmp_path, start=start))
    assert list(any_lab.query("sessions")["start_time"]) == [start.isoformat()]


def test_forty_megabytes_go_in_as_one_call(any_lab):
    key = entry()
    rows = [key | {"trial": n, "attributes": {"note": "x" * 500_000}} for n in range(80)]
    sql.insert(schemas.Trial, rows)
    assert sql.count(schemas.Trial) == 80


def test_text_that_is_too_long_is_refused_and_not_cut(any_lab):
    with pytest.raises(InputError, match="limit of 255"):
        sql.insert(schemas.Section, [entry() | {"number": 0, "section": "x" * 256}])


def test_numbers_in_the_files_own_columns_can_be_filtered(any_lab, tmp_path):
    trials = {"start_s": [0, 2, 4], "stop_s": [1, 3, 5], "reward_ml": [0.5, 2, 10]}
    any_lab.ingest(small_session(tmp_path, trials=trials))
    assert list(any_lab.query("trials", table="trials", reward_ml=">1")["trial"]) == [1, 2]


def test_arrays_come_back_as_arrays_and_a_damaged_one_is_refused(any_lab, tmp_path):
    any_lab.ingest(small_session(tmp_path, units=[[0.5, 1.25]]))
    reference = schemas.Unit.fetch1("spike_times")
    assert reference.load().tolist() == [0.5, 1.25]
    file = any_lab.folder / "store" / reference.path
    file.write_bytes(file.read_bytes()[:-1] + b"\x01")
    with pytest.raises(InputError, match="has changed"):
        reference.load()


def test_no_table_has_a_bare_blob_an_unnamed_store_or_a_float_key(any_lab):
    for table in all_tables():
        for name, attribute in table.heading.attributes.items():
            assert not attribute.is_blob or attribute.original_type == "bytes", (table, name)
            assert attribute.store == ("main" if attribute.codec else None), (table, name)
            assert not (attribute.in_key and sql.column_type(table, name) == "float"), (table, name)


def test_a_correction_updates_no_row_that_a_result_read(any_lab, tmp_path):
    any_lab.ingest(small_session(tmp_path))
    any_lab.populate("firing")
    before = sql.fetch(schemas.Bout)
    any_lab.ingest(small_session(tmp_path, bouts=[("attack", 1, 5)]), replace=True)
    assert [row for row in sql.fetch(schemas.Bout) if row in before] == before
    assert len(any_lab.current(schemas.Bout)) == 1
    assert len(any_lab.current(ethobase.pipeline.FiringRates)) == 0


def test_users_hang_their_own_tables_on_ours(any_lab, tmp_path):
    any_lab.ingest(small_session(tmp_path))
    any_lab.populate("firing")
    schema = dj.Schema(use(any_lab).schema_name("mine"), context={"Unit": schemas.Unit})
    try:

        @schema
        class FirstSpike(dj.Computed):
            definition = "-> Unit\n---\nfirst_s : float64"

            def make(self, key):
                times = (schemas.Unit & key).fetch1("spike_times").load()
                self.insert1(key | {"first_s": times[0]})

        FirstSpike.populate()
        assert len(FirstSpike * schemas.Entry & {"session": "m1_s1"}) == 2
        rates = ethobase.pipeline.FiringRates
        assert len(rates.Rate * schemas.Task & {"session": "m1_s1", "condition": "all"}) == 2
        assert len(rates.jobs.errors) == 0
    finally:
        schema.drop(prompt=False)
        del schema.connection.schemas[schema.database]
