import numpy as np
import pytest
from sklearn.metrics import cohen_kappa_score

from ethobase import EthobaseError
from ethobase.catalog import Catalog, labels

SESSIONS = "session,subject,duration_s\nday1,m1,100\nday2,m1,100\n"
BOUTS = "session,behavior,start,stop\nday1,sniff,10,20\n"


def table(rows, *columns):
    return rows[list(columns)].astype(object).where(rows.notna(), None).to_numpy().tolist()


def pose(*individuals):
    """Simulated: each walks from x = 0 to 99 in 10 s, the second backwards."""
    names = [name for name in individuals for _ in range(3)]
    lines = [["scorer", *names], ["individuals", *names], ["bodyparts", *["center"] * len(names)]]
    lines.append(["coords", *["x", "y", "likelihood"] * len(individuals)])
    lines += [[i, i, 5, 1, 99 - i, 5, 1][: len(names) + 1] for i in range(100)]
    return "\n".join(",".join(map(str, line)) for line in lines)


@pytest.fixture
def ingest(lab, write):
    def ingest(name, text, **flags):
        return lab.ingest(write(name, text), progress=False, **flags).files[0]

    ingest("sessions.csv", SESSIONS)
    return ingest


def assert_tasks_read_enough(session):
    """A task sees only the entries that it lists, and must find the same bouts in them."""
    whole = Catalog()
    scorers = {name for each in labels.scored(whole, session).values() for name in each}
    reads = labels.label_entries(whole, session, scorers) + labels.partner_entries(whole, session)
    part = Catalog([entry.id for entry in reads])
    assert labels.bouts(part, [session]).equals(labels.bouts(whole, [session]))


def test_boris_labels_attach_to_the_real_recording(lab, data, expected, write):
    lab.ingest(data / "recordings/social_units.nwb", progress=False)
    path = data / "recordings/social_units_boris.csv"
    assert not lab.ingest(path, subject="mouse11", progress=False).files[0].warnings
    rows = lab.query("labels", behavior="facial sniffing", session="mouse11_social")
    assert len(rows) == expected["recordings/social_units.nwb"]["bouts"]
    frames = write("frames.csv", "behavior,start,stop\nchase,9477,35000\n")
    assert "Frames" in lab.ingest(frames, subject="mouse11", progress=False).files[0].warnings[0]


def test_a_corrected_copy_clashes_with_the_original(lab, ingest):
    ingest("a.csv", BOUTS)
    with pytest.raises(EthobaseError, match="--replace"):
        ingest("a_fixed.csv", BOUTS.replace("20", "25"))
    ingest("a_fixed.csv", BOUTS.replace("20", "25"), replace=True)
    assert table(lab.query("labels"), "stop_s") == [[25]]


def test_a_later_clock_moves_video_labels_only(lab, ingest):
    ingest("a.csv", BOUTS)
    ingest("b.csv", BOUTS, scorer="ttl", clock="session")
    ingest("clock.csv", "session,offset_s,drift_ppm\nday1,5,1000\n")
    assert table(lab.query("labels"), "start_s", "stop_s") == [[10, 20], [15.01, 25.02]]
    assert_tasks_read_enough("day1")
    assert len(labels.label_entries(Catalog(), "day1", ["ttl"])) == 1

    frames = [f"{i},{2 + i / 10 + (i > 150)}" for i in range(300)]  # a second of frames is lost
    ingest(
        "frames.csv", "\n".join(["frame,timestamp", *frames]), session="day1", fps=10, replace=True
    )
    assert table(lab.query("labels", scorer="sheet"), "start_s", "stop_s") == [[12, 23]]
    assert lab.query("clocks")["residual_s"].item() == pytest.approx(0.25, abs=0.01)


def test_a_bout_takes_the_partner_that_is_present(lab, ingest):
    ingest("subjects.csv", "subject,sex\nm1,M\nf7,F\nf9,F\n")
    ingest("blocks.csv", "session,block,start_s,stop_s\nday1,first,0,30\n")
    ingest(
        "participants.csv",
        "session,participant,role,sex,state,block,start_s,stop_s\nday1,m1,observer,,,,,\n"
        "day1,f7,partner,,estrus,first,,\nday1,m8,intruder,M,,,40,80\nday1,m9,intruder,M,,,60,80\n",
    )
    cases = {
        "1,2,,": ["f7", "F", "estrus"],
        "31,32,,": [None, None, None],
        "41,42,,": ["m8", "M", None],
        "43,44,intruder,m1": ["m8", "M", None],
        "61,62,,": [None, "M", None],
        "63,64,m9,": ["m9", "M", None],
        "65,66,m8,m1": ["m8", "M", None],
        "67,68,m1,f9": ["f9", "F", None],
    }
    rows = "".join(f"sniff,{case}\n" for case in cases)
    ingest("day1.csv", "behavior,start,stop,actor,partner\n" + rows)
    found = table(lab.query("labels"), "partner", "partner_sex", "partner_state")
    assert found == list(cases.values())
    assert_tasks_read_enough("day1")


def test_zones_become_labels(lab, ingest):
    ingest(
        "zones.csv", "session,zone,x_min,x_max,y_min,y_max\n,dark,0,30,0,9\nday2,dark,0,50,0,9\n"
    )
    assert set(lab.query("zones")["reason"]) == {"there is no pose for it"}
    ingest("day1.csv", pose("a"), fps=10)
    ingest("day2.csv", pose("a", "b"), fps=10)
    ingest("clock.csv", "session,offset_s\nday1,7\n")
    assert table(lab.query("labels"), "session", "behavior", "start_s", "stop_s") == [
        ["day1", "dark", 7, 10],
        ["day2", "dark (a)", 0, 5],
        ["day2", "dark (b)", 5, 10],
    ]
    for session in ("day1", "day2"):
        assert_tasks_read_enough(session)
    assert table(lab.query("pose", session="day1"), "n_frames", "start_s", "x_max") == [
        [100, 7, 99]
    ]
    report = ingest("cup.csv", "zone,x,y,radius,body_part\ncup,1,1,1,nose\n")
    assert "no 'nose'" in report.warnings[0]
    assert "no 'nose'" in lab.query("zones", zone="cup")["reason"][0]


def test_agreement_equals_scikit_learn(lab, ingest):
    rng = np.random.default_rng(0)
    first = rng.random(80) < 0.3
    second = first ^ (rng.random(80) < 0.15)
    for scorer, marks in {"A": first, "B": second[:60]}.items():
        rows = "".join(f"{i},{int(mark)},0\n" for i, mark in enumerate(marks))
        ingest(f"{scorer}.csv", "second,attack,mount\n" + rows, session="day1", scorer=scorer)
    attack, mount = lab.query("agreement").to_dict("records")
    assert attack["kappa"] == pytest.approx(cohen_kappa_score(first[:60], second[:60]))
    assert (attack["compared_s"], attack["compared_over"]) == (60, "scored")
    assert np.isnan(mount["kappa"])
    assert "one answer" in mount["reason"]


@pytest.mark.parametrize("view", ["labels", "agreement", "clocks", "zones", "pose"])
def test_views_of_an_empty_lab_have_their_columns(lab, view):
    assert lab.query(view, subject="m1").empty
