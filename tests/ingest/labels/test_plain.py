import numpy as np
import pytest

from ethobase import InputError
from ethobase.schemas import LabelSet, SessionRecord

ONE = "behavior,start,stop\nattack,1,2\n"


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("behavior,start_s,stop_s\nsniff,61.5,63\nattack,2,3.5\n", {}),
        ("Scored on Monday\n\nBehaviour;Onset;Offset\nattack;2;3,5\n\nsniff;61,5;63\n", {}),
        ("label\tstart\tduration\nattack\t2\t1.5\nsniff\t61.5\t1.5\n", {}),
        ("event,start,end\nattack,0:02,0:03.5\nsniff,1:01.5,1:03\n", {}),
        ("behavior,start (ms),stop (ms)\nattack,2000,3500\nsniff,61500,63000\n", {}),
        ("behavior,start,stop\nattack,2000,3500\nsniff,61500,63000\n", {"time_unit": "ms"}),
        ("behavior,start_frame,stop_frame\nattack,60,105\nsniff,1845,1890\n", {"fps": 30}),
        (
            "behavior,start,stop\nattack,60,105\nsniff,1845,1890\n",
            {"fps": 30, "time_unit": "frames"},
        ),
        ("what,start,stop\nattack,2,3.5\nsniff,61.5,63\n", {"column": {"behavior": "what"}}),
        ("behavior,start,stop\nattack,2,3.5\nattack,2,3.5\nsniff,61.5,63\n", {}),
    ],
)
def test_bouts_as_people_write_them(read, text, flags):
    assert read(text, **flags).bouts() == [("attack", 2, 3.5), ("sniff", 61.5, 63)]


@pytest.mark.parametrize("seed", range(8))
def test_any_order_and_any_layout_give_the_same_bouts(read, seed):
    rng = np.random.default_rng(seed)
    fps, names = int(rng.choice([1, 15, 25, 30])), ["attack", "sniff"]
    on = np.repeat(rng.random((30, 2)) < 0.4, rng.integers(1, 6, 30), axis=0)
    on[0] = True
    bouts = [
        (name, start, stop)
        for name, column in zip(names, on.T, strict=True)
        for start, stop in np.flatnonzero(np.diff(np.r_[0, column, 0])).reshape(-1, 2)
    ]
    layouts = {
        "behavior,start_frame,stop_frame": [bouts[i] for i in rng.permutation(len(bouts))],
        "frame,attack,sniff": [(i, *row.astype(int)) for i, row in enumerate(on)],
        ",attack,sniff": [(i, *row) for i, row in enumerate(on)],
        "time,attack,sniff": [(f"{i / fps:.4f}", *row.astype(int)) for i, row in enumerate(on)],
        "frame,behavior": [(i, names[j]) for i, j in np.argwhere(on)],
    }
    for header, rows in layouts.items():
        text = "\n".join([header, *(",".join(map(str, row)) for row in rows)])
        found = [
            (n, round(a * fps, 2), round(b * fps, 2)) for n, a, b in read(text, fps=fps).bouts()
        ]
        assert sorted(found) == bouts, header


def test_one_row_a_second(read):
    result = read("second,behavior,notes\n0,,\n1,attack,hard\n2,attack,\n3,none,\n4,sniff,\n")
    assert result.bouts() == [("attack", 1, 3), ("sniff", 4, 5)]
    assert result.rows(LabelSet)[0]["scored_stop_s"] == 5


def test_uneven_times_are_point_events(read):
    result = read("time,event\n3.2,bite\n10,bite\n47.5,bite\n")
    assert result.bouts() == [("bite", time, time) for time in (3.2, 10, 47.5)]
    assert "point event" in result.warnings


def test_all_errors_come_at_once_with_their_rows(read):
    with pytest.raises(InputError) as error:
        read("behavior,start,stop\nattack,1,\nsniff,5,4\nsniff,soon,9\n,1,2\nsniff,,3\n")
    for part in ("row 2", "no stop", "row 3", "before its start", "row 4", "row 5", "row 6"):
        assert part in str(error.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("behavior,start,until\nattack,1,2\n", "--column stop_s"),
        ("frame,attack\n0,1\n1,0\n", "--fps"),
        ("time,attack\n0,0.2\n1,0.9\n", "--threshold"),
        ("time,attack\n0,1\n1,0\n0,1\n1,1\n", "row 4.*session column"),
        ("time,attack,sniff,chase\n0,1,0,0\n1,0,0,0\n2,0,11,0\n3,0,1,0\n", "row 4.*'11'"),
        ("behavior,start,stop\n", "no labels"),
    ],
)
def test_what_cannot_be_known_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_one_sheet_covers_many_sessions_and_scorers(read):
    text = (
        "subject,session,scorer,behavior,start,stop,actor,partner\n"
        "m1,day1,A,attack,1,2,m1,f7\nM1,M1_DAY1,B,attack,1,3,,\nm2,day1,A,sniff,4,5,,\n"
    )
    result = read(text, session=None)
    assert {key: list(record.claims) for key, record in result.sets.items()} == {
        ("m1_day1", "A"): ["attack", "sniff"],
        ("m1_day1", "B"): ["attack"],
        ("m2_day1", "A"): ["attack", "sniff"],
    }
    assert result.bouts("actor", "partner")[0] == ("attack", 1, 2, "m1", "f7")
    assert list(read(text, session="m2_day1").sets) == [("m2_day1", "A")]


def test_the_session_comes_from_flags_or_the_name(read):
    assert list(read(ONE, "M1_day2.csv", session=None).sets) == [("m1_day2", "sheet")]
    assert list(read(ONE, session=None, subject="m2").sets) == [("m2_day1", "sheet")]
    created = read(ONE, session="new", subject="m9").records[0]
    assert (SessionRecord in created.rows, created.subject, created.session) == (True, "m9", "new")
    for flags, message in [
        ({"session": None}, "--session"),
        ({"session": None, "subject": "m1"}, "--session.*m1_day1, m1_day2"),
        ({"session": "m1_dya1"}, "Did you mean 'm1_day1'"),
        ({"session": "m1_day1", "subject": "m2"}, "is of 'm1'"),
    ]:
        with pytest.raises(InputError, match=message):
            read(ONE, **flags)


def test_spellings_of_a_behavior_are_one_and_unseen_ones_are_claimed(read):
    result = read("behavior,start,stop\nAttack,1,2\nattack,3,4\nattack ,5,6\nmount,,\n")
    assert list(result.records[0].claims) == ["attack", "mount"]
    assert len(result.bouts()) == 3


@pytest.mark.parametrize(
    ("scale", "cause"), [(1, ""), (30, "Frames"), (1000, "Milliseconds"), (1e6, "another clock")]
)
def test_labels_far_outside_name_the_cause(read, scale, cause):
    warnings = read(f"behavior,start,stop\nattack,{100 * scale},{3005 * scale}\n").warnings
    assert cause in warnings
    assert bool(warnings) == bool(cause)


def test_simba_gives_its_decisions_and_not_its_features(read):
    rows = [
        f"{i},{i * 3.3},{i % 2},{p},{int(p > 0.5)},0.0,0"
        for i, p in enumerate([0.1, 0.6, 0.9, 0.3])
    ]
    text = "\n".join([",Nose_x,is_near,Probability_Attack,Attack,Probability_Mount,Mount", *rows])
    result = read(text, fps=10)
    assert result.bouts() == [("Attack", 0.1, 0.3)]
    assert list(result.sets["m1_day1", "SimBA"].claims) == ["Attack", "Mount"]
    assert result.rows(LabelSet)[0]["origin"] == "classifier"
    assert read(text, fps=10, threshold=0.8).bouts() == [("Attack", 0.2, 0.3)]
    assert len(read(text, fps=10, behavior=["is_near"]).bouts()) == 2


@pytest.mark.parametrize("header", ["second,behavior", "Time,Doing"])
@pytest.mark.parametrize("slip", range(4))
def test_a_slip_of_case_does_not_cut_a_bout(read, header, slip):
    rows = [f"{second},{'Sniff' if second == slip else 'sniff'}" for second in range(4)]
    result = read("\n".join([header, *rows]))
    assert result.bouts() == [("sniff", 0, 4)]
    assert "'Sniff' as 'sniff'" in result.warnings


@pytest.mark.parametrize(
    ("first", "second", "is_alike"),
    [("sniff", "sniff.", True), ("tail rattle", "tail-rattle", True), ("CS", "CS-", False)],
)
def test_behaviors_that_differ_only_by_punctuation_get_a_warning(read, first, second, is_alike):
    result = read(f"behavior,start,stop\n{first},1,2\n{second},3,4\n")
    assert result.bouts() == [(first, 1, 2), (second, 3, 4)]
    assert ("kept as two behaviors" in result.warnings) == is_alike
