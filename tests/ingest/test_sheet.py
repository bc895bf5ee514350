import csv
import datetime
import io
import os
import random
import zipfile

import openpyxl
import pytest

from ethobase.errors import InputError
from ethobase.ingest.options import Options
from ethobase.ingest.sheet import Column, has_columns, open_table, peek, text, workbook

COLUMNS = (
    Column("subject", synonyms=("animal_id",), required=True),
    Column("start_s", "number", ("onset",), unit="s"),
    Column("miss_um", "number", ("distance",), unit="um", needs_unit=True),
    Column("count", "integer", minimum=0),
    Column("born", "date"),
    Column("note"),
)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "sheet"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        assert has_columns(path, COLUMNS, Options(**options)) in (True, False)
        with open_table(path, COLUMNS, Options(**options)) as table:
            return table

    return read


def values(table, name):
    return [row[name] for row in table.rows]


def xlsx(edit=None, **tabs):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in tabs.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if edit:
        edit(book.worksheets[0])
    book.save(file := io.BytesIO())
    return file.getvalue()


def saved_some_way(rng, records):
    """The records as a person might save them, and the flags that would settle any doubt."""
    sign = rng.choice(".,")
    start_header, start = rng.choice(
        [
            ("start_s", lambda ms: f"{ms / 1000:.3f}"),
            ("Onset (ms)", str),
            ("ONSET_MS", str),
            ("Start", lambda ms: f"{ms // 60000}:{ms % 60000 / 1000:06.3f}"),
            ("start [s]", lambda ms: f"{ms / 1000} s"),
        ]
    )
    order, date_format = rng.choice(
        [
            *(("dmy", each) for each in ("%d/%m/%Y", "%d.%m.%y", "%d-%m-%y", "%d %b %Y")),
            *(("mdy", each) for each in ("%m/%d/%Y", "%m/%d/%y", "%B %d, %Y")),
            *(("ymd", each) for each in ("%Y-%m-%d", "%Y%m%d", "%y-%m-%d", "%Y/%m/%d 00:00:00")),
        ]
    )
    header = [rng.choice(["subject", "Animal ID", " SUBJECT "]), start_header, "Born", "note"]
    body = [
        [name, start(ms).replace(".", sign), born.strftime(date_format), note]
        for name, ms, born, note in records
    ]
    shuffled = rng.sample(range(4), 4)
    rows = [[row[at] for at in shuffled] for row in (header, *body)]
    rows.insert(rng.randint(1, len(rows)), rng.choice([[], [""] * 4]))
    rows[:0] = rng.choice([[], [["Cohort 3, spring; final"], []], [["Animals", "", "", ""]]])
    flags = {"date_order": order, "decimal": "point" if sign == "." else "comma"}
    if rng.random() < 0.1:
        return xlsx(Sheet=rows), flags
    file = io.StringIO()
    csv.writer(
        file,
        delimiter=rng.choice(",;\t|"),
        lineterminator=rng.choice(["\n", "\r\n", "\r"]),
        quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ).writerows(rows)
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
    return file.getvalue().encode(encoding), flags | {"encoding": encoding}


@pytest.mark.parametrize("seed", range(6))
def test_a_sheet_saved_any_way_reads_the_same_or_names_the_flag(read, seed):
    rng, n_read = random.Random(seed), 0
    for _ in range(100):
        records = [
            (
                rng.choice(["007", "6.10", "1e3", "m 1", "Bär"]),
                rng.randrange(2_000_000),
                datetime.date(2020, 1, 1) + datetime.timedelta(rng.randrange(2000)),
                rng.choice(["calm", 'a "big", loud; one', "près", "5 µl", "a|b"]),
            )
            for _ in range(rng.randint(1, 5))
        ]
        content, flags = saved_some_way(rng, records)
        try:
            table = read(content)
            n_read += 1
        except InputError as error:
            assert any(f"--{flag.replace('_', '-')}" in str(error) for flag in flags), content
            table = read(content, **flags)
        got = [(r["subject"], r["start_s"], r["born"], r["note"]) for r in table.rows]
        assert got == [(name, ms / 1000, born, note) for name, ms, born, note in records], content
    assert n_read > 50


def test_damaged_files_are_read_or_refused_but_never_crash(read):
    rng = random.Random(0)
    clean = b'subject,start_s,born,count\n007,1:02.5,2024-01-15,3\n"a,b",1.5,3 Feb 2024,4\n'
    book = xlsx(Sheet=[["subject", "count"], ["a", 1]])
    n_refused = 0
    for _ in range(600):
        damaged = bytearray(book if rng.random() < 0.3 else clean)
        for _ in range(rng.randint(1, 4)):
            damaged[rng.randrange(len(damaged))] = rng.choice(b'",;:.-e9\n\x00\xff\xb2')
        try:
            read(bytes(damaged))
        except InputError:
            n_refused += 1
    assert 100 < n_refused < 600


@pytest.mark.parametrize(
    ("header", "cell", "seconds"),
    [
        ("start_ms", "1500", 1.5),
        ("Start (min)", "1.5", 90),
        ("onset in seconds", "2", 2),
        ("start", "250 ms", 0.25),
        ("start", "1:02:03.5", 3723.5),
        ("start", "75:00", 4500),
        ("start (hh:mm)", "1:30", 5400),
        ("start_frame", "50", 2),
        ("start", "−1.5", -1.5),
    ],
)
def test_times_come_in_seconds(read, header, cell, seconds):
    assert values(read(f"subject,{header}\na,{cell}\n", fps=25), "start_s") == [seconds]


def test_a_mapped_header_keeps_its_unit(read):
    sheet = "who,T0 (ms),start\na,1500,9\n"
    table = read(sheet, column={"subject": "Who", "start_s": "t0 (ms)"})
    assert values(table, "start_s") == [1.5]
    assert table.rows[0].extra == {"start": "9"}


@pytest.mark.parametrize(
    ("content", "words", "flags", "name", "value"),
    [
        (
            "subject,born\na,01/02/2024",
            "2024-01-02 or 2024-02-01",
            {"date_order": "mdy"},
            "born",
            datetime.date(2024, 1, 2),
        ),
        ("subject;start\na;1.234", "--decimal", {"decimal": "comma"}, "start_s", 1234),
        ('subject,start\na,"1,234"\nb,0.5', "--decimal", {"decimal": "point"}, "start_s", 1234),
        ("subject,start_frame\na,5", "--fps", {"fps": 10}, "start_s", 0.5),
        ("subject\nprès".encode("cp1252"), "--encoding", {"encoding": "cp1252"}, "subject", "près"),
        ("subject\nмышь".encode("cp1251"), "--encoding", {"encoding": "cp1251"}, "subject", "мышь"),
        (
            "subject,distance\na,0.3",
            "--column miss_um=distance",
            {"column": {"miss_mm": "distance"}},
            "miss_um",
            300,
        ),
        (
            xlsx(Sheet=[["subject", "start"], ["a", datetime.time(1, 30)]]),
            "--time-cells",
            {"time_cells": "mm:ss"},
            "start_s",
            90,
        ),
        ("who,start\na,1", "--column subject=", {"column": {"subject": "who"}}, "subject", "a"),
    ],
    ids=range(9),
)
def test_doubt_is_refused_with_the_flag_that_settles_it(read, content, words, flags, name, value):
    with pytest.raises(InputError, match=words):
        read(content)
    assert values(read(content, **flags), name)[0] == value


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "is empty"),
        ("subject,start\na,1,5\n", "row 2: has more cells"),
        ('subject,note\na,"open\nb,fine\n', "row 2: a quote"),
        ("subject,start (px)\na,1\n", "not a known unit"),
        ("subject,start_s,start_ms\na,1,2\n", "both give start_s"),
        ("subject,born\na,13/01/2024\nb,01/13/2024\n", "one order of day and month"),
        ("subject,start\na,inf\n", "not a number"),
        ("subject,start\na,1e999\n", "too large"),
        ("subject,note\na,#REF!\n", "formula"),
        (xlsx(Sheet=[["subject", "count"], ["a", "#DIV/0!"]]), "formula"),
        (xlsx(Sheet=[["subject", "count"], ["a", "=1+1"]]), "formula"),
        (xlsx(lambda s: s.cell(1_000_000, 16_000, "x"), Sheet=[["subject"]]), "stray cells"),
    ],
    ids=range(12),
)
def test_refusals_name_their_cause(read, content, words):
    with pytest.raises(InputError, match=words):
        read(content)


def test_all_errors_come_at_once_and_a_flood_hides_none(tmp_path):
    path = tmp_path / "sheet.csv"
    flood = "a,x,2024-01-01,1\n" * 500
    path.write_text(f"Title\n\nsubject,Onset,born,count\n{flood},1,2024-02-30,1.5\nb,1,,1\n")
    with pytest.raises(InputError) as caught, open_table(path, COLUMNS, Options()) as table:
        table.refuse(table.rows[0], "start_s", "is too early")
    message = str(caught.value)
    assert "504 errors" in message and "row 4, column 'Onset'" in message
    for column in ("subject", "born", "count"):
        assert f"row 504, column '{column}'" in message
    assert "row 505, column 'Onset': is too early" in message


def test_workbook_cells_are_read_as_shown(read):
    def edit(sheet):
        sheet["A2"].number_format, sheet["A3"].number_format = "000", "0.00"
        sheet.merge_cells("A4:A5")

    rows = [
        ["subject", "start", "born"],
        [7, 1.234, datetime.date(2024, 2, 1)],
        [6.1, datetime.time(0, 1, 30), None],
        [12, datetime.timedelta(hours=25, seconds=1), None],
        [None, 0, None],
    ]
    table = read(xlsx(edit, Sheet=rows))
    assert values(table, "subject") == ["007", "6.10", "12", "12"]
    assert values(table, "start_s") == [1.234, 90, 90001, 0]
    assert values(table, "born")[0] == datetime.date(2024, 2, 1)


def test_no_sheet_of_a_workbook_is_lost_silently(read):
    book = xlsx(One=[["subject"], ["a"]], Notes=[["hello"]], Two=[["Animal ID"], ["b"]])
    table = read(book)
    assert values(table, "subject") == ["a", "b"]
    assert "'Notes'" in table.not_imported[0]
    assert values(read(book, sheet="two"), "subject") == ["b"]


def test_totals_and_repeated_headers_are_not_rows(read):
    table = read("sep=;\nsubject;count\na;1\nsubject;count\nb;2\nTotal;3\n\n")
    assert values(table, "subject") == ["a", "b"]
    assert "row 6" in table.warnings[0]


def test_a_workbook_is_parsed_once_and_again_when_it_changes(tmp_path, monkeypatch):
    path, calls, parse = tmp_path / "book.xlsx", [], workbook.read_workbook
    monkeypatch.setattr(workbook, "read_workbook", lambda path: calls.append(1) or parse(path))
    for name in "ab":
        path.write_bytes(xlsx(Sheet=[["subject"], [name]]))
        os.utime(path, ns=(0, 0))
        for _ in range(3):
            assert peek(path, Options())[0].rows[1] == [name]
    assert len(calls) == 2


def test_huge_and_unrelated_files_are_not_read(tmp_path):
    with (path := tmp_path / "video.csv").open("wb") as file:
        file.truncate(text.MAX_BYTES + 1)
    with zipfile.ZipFile(archive := tmp_path / "other.zip", "w") as file:
        file.writestr("a.txt", "subject\n")
    assert peek(path, Options()) == peek(archive, Options()) == peek(tmp_path, Options()) == []
    with pytest.raises(InputError, match="larger than"), open_table(path, COLUMNS, Options()):
        pass


def test_a_long_sheet_is_read_to_its_end(read):
    table = read("subject;start\n" + "".join(f"m{n};{n},5\n" for n in range(100_000)))
    assert values(table, "start_s") == [n + 0.5 for n in range(100_000)]
