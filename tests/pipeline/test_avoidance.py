import numpy as np
import pytest
from scipy import stats

from ethobase.errors import EthobaseError
from tests.pipeline.chambers import DARK_S, STUDY, sheets


def populated(lab, write, study=STUDY, dark_s=DARK_S):
    lab.ingest(sheets(write, dark_s), write("study.toml", study))
    lab.populate()


def classes(lab):
    return lab.query("avoiders").set_index("subject")["class"].dropna().to_dict()


def test_animals_with_no_recording_are_measured_classed_and_compared(any_lab, write):
    populated(any_lab, write, STUDY + 'behaviors = "groom"\n')
    days = any_lab.query("avoidance", subject="r1")
    assert days["avoidance_s"].tolist() == [-10, 10, 140, 160]
    assert days["preference_s"].tolist() == [120, 80, -180, -220]
    assert days["phase_day"].tolist() == [1, 2, 1, 1]
    never_dark = any_lab.query("avoidance", session="r5_3").iloc[0]
    assert (never_dark["avoidance_s"], never_dark["n_transitions"]) == (210, 0)
    first, second = "avoider from Testing 1", "avoider from Testing 2"
    assert classes(any_lab) == {"r1": first, "r2": first, "r3": second, "r4": "never", "r5": first}

    change = {name: each[2] - np.mean(each[:2]) for name, each in DARK_S.items()}
    peer = stats.ttest_ind(list(change.values())[:5], list(change.values())[5:])
    contrasts = any_lab.query("avoidance_contrasts", phase="Testing 1", reference_phase="Baseline")
    interaction = contrasts.dropna(subset="reference_group").iloc[0]
    assert interaction["p"] == pytest.approx(peer.pvalue)
    assert interaction["difference_low_s"] == pytest.approx(peer.confidence_interval().low)
    means = any_lab.query("avoidance", phase="Testing 1", by="group").set_index("group")
    assert means["avoidance_s_mean"].to_dict() == pytest.approx({"control": 2.5, "observer": 86})
    relations = any_lab.query("avoidance_relations")
    assert relations["n_sessions"].tolist() == [10, 10]
    assert relations["p"].notna().all()


def test_missing_phases_and_labels_get_reasons(lab, write):
    gaps = {"r1": (None, None, 60, 40), "r3": (200, 220, 205, np.nan), "r4": (190, 190, 195, None)}
    populated(lab, write, dark_s=DARK_S | gaps)
    reasons = lab.query("avoidance").set_index("session")["reason"].dropna()
    assert set(reasons.index) == {"r1_3", "r1_4", "r3_4"}
    assert "no Baseline" in reasons["r1_3"]
    assert "no behavior labels" in reasons["r3_4"]
    animals = lab.query("avoiders").set_index("subject")["reason"]
    assert "no Baseline" in animals["r1"]
    assert "no Testing 2" in animals["r4"]
    assert "controls" in animals["c1"]


def test_a_behavior_that_was_not_scored_has_a_reason_and_not_zero_seconds(lab, write):
    lab.ingest(sheets(write, DARK_S | {"r1": (210, 190, 60, np.nan)}))
    frames = "".join(f"{t},{int(t < 40)},{int(t >= 40)}\n" for t in range(300))
    lab.ingest(write("classified.csv", "frame,dark,light\n" + frames), session="r1_4", fps=1)
    lab.ingest(write("study.toml", STUDY + 'behaviors = "groom"\n'))
    lab.populate()
    found = lab.query("zone_times", session="r1_4").set_index("condition")
    assert found["duration_s"].dropna().to_dict() == {"dark": 40, "light": 260}
    assert "not scored" in found["reason"]["groom"]
    assert lab.query("avoidance_relations")["n_sessions"].tolist() == [9, 9]


def test_corrections_recompute_only_what_they_touch(lab, write):
    populated(lab, write)
    lab.ingest(write("study.toml", STUDY + "top_fraction = 0.4\n"), replace=True)
    assert lab.populate().computed == 1
    assert [name for name, each in classes(lab).items() if each != "never"] == ["r1", "r5"]
    lab.ingest(sheets(write, DARK_S | {"r4": (190, 190, 195, 10)})[2], replace=True)
    assert lab.populate().computed == 2
    assert classes(lab)["r4"] == "avoider from Testing 2"


def test_forbidden_pairs_are_warned_of(lab, write):
    paths = sheets(write, {name: DARK_S[name] for name in ("r1", "c1")})
    paths[1].write_text(paths[1].read_text().replace("xr1_3", "xr1_1"))
    receivers = write("receivers.csv", "subject,sex\nxc1_2,M\nxc1_4,M\nxr1_2,M\n")
    stays = ["c1,A,2024-01-01,", "c1,B,2024-02-01,", "xc1_2,A,2024-01-15,", "xc1_4,A,2024-02-01,"]
    stays += ["r1,C,2024-01-01,", "xr1_2,C,2024-04-01,"]
    cages = write("cages.csv", "\n".join(["subject,cage,from_date,to_date", *stays]))
    study = write("study.toml", STUDY + 'forbid = ["repeated_pairs", "cagemates"]\n')
    lab.ingest(paths, receivers, cages, study)
    lab.populate()
    assert lab.query("avoidance").set_index("session")["warning"].dropna().to_dict() == {
        "c1_2": "shared cage A with xc1_2",
        "r1_3": "met xr1_1 before, in r1_1",
    }
    assert any("2 sessions have a pair" in note for note in lab.status().notes)


def test_zones_and_distance_come_from_a_tracked_position(lab, write):
    lab.ingest(sheets(write, {"r1": (np.nan, None, None, None), "c1": (None,) * 4})[:2])
    x = [*range(200), *range(200, 50, -1)]
    frames = "\n".join(f"{frame},{each},10,0.99" for frame, each in enumerate(x))
    header = "scorer,net,net,net\nbodyparts,center,center,center\ncoords,x,y,likelihood\n"
    lab.ingest(write("pose.csv", header + frames), session="r1_1", fps=10)
    zones = "zone,x_min,x_max,y_min,y_max\ndark,0,100,0,20\nlight,100,300,0,20\n"
    lab.ingest(write("zones.csv", zones), write("study.toml", STUDY))
    lab.populate()
    found = lab.query("zone_times").set_index("condition")
    assert found["duration_s"].to_dict() == pytest.approx({"dark": 14.9, "light": 20.1})
    assert found["distance"].to_dict() == pytest.approx({"dark": 148, "light": 201})
    assert found.loc["dark", ["n_entries", "n_transitions"]].tolist() == [2, 2]


def test_slips_in_the_study_file_are_refused(lab, write):
    lab.ingest(sheets(write))
    for old, new, message in [
        ('"Baseline"', '"Basline"', "Did you mean 'Baseline'"),
        ('group = "group"', 'group = "grup"', "Did you mean 'group'"),
        ('"control"', '"controls"', "Did you mean 'control'"),
        ('"light"', '"dark"', "given twice"),
        ('"control"', '"control"\nthreshold_s = 9\ntop_fraction = 0.5', "not both"),
    ]:
        with pytest.raises(EthobaseError, match=message):
            lab.ingest(write("study.toml", STUDY.replace(old, new)))
