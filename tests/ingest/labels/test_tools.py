import json

import numpy as np
import pandas as pd
import pytest

from ethobase import InputError
from ethobase.ingest.labels import READERS
from ethobase.ingest.options import Options
from ethobase.schemas import LabelSet, Pose

TABULAR = (
    "Observation id,Source,Time offset (s),Media duration (s),FPS,Subject,Behavior,Modifier #1,"
    "Behavior type,Time\n"
)
TWO_CAMERAS = (
    "m1_day1,player #1:a.mp4;b.mp4|player #2:top.mp4,0,60.000;40.000|99.000,25.000;25.000|30.000"
)
BENTO = (
    "Bento annotation file\nAnnotation start frame: 1\nAnnotation stop frame: 100\n"
    "Annotation framerate: 10\n\nList of annotations:\nattack\nmount\n\n"
)


def tabular(*events):
    return TABULAR + "".join(f"{TWO_CAMERAS},{event}\n" for event in events)


def test_only_label_files_are_recognised(data):
    for path in (each for each in data.rglob("*") if each.is_file()):
        kinds = [reader.kind for reader in READERS if reader.recognises(path, Options())]
        is_labels = path.parent.name == "labels" or "boris" in path.name
        assert len(kinds) == is_labels, path


def test_the_forms_of_one_boris_observation_agree(read, data):
    folder = data / "labels"
    project = folder / "boris_project.boris"
    first = read(project, observation="observation #1").bouts("actor")
    assert first[0] == ("s", 3.3, 7.75, "subject1")
    for name in ("boris_tabular.csv", "boris_tabular.xlsx"):
        assert read(folder / name).bouts("actor") == first
    second = read(project, observation="observation #2")
    assert len(second.bouts()) == 18
    assert read(folder / "boris_aggregated.tsv").bouts("actor") == second.bouts("actor")
    assert list(second.records[0].claims) == ["m", "p", "q", "r", "s"]
    assert ("r", 19.175, 27.95, "m1") in read(project, observation="modifiers").bouts("modifier")


def test_a_project_needs_to_know_its_observation(read, data, write):
    path = data / "labels/boris_project.boris"
    with pytest.raises(InputError, match="--observation"):
        read(path)
    with pytest.raises(InputError, match=r"row 12: 's' starts at 26\.862 s and has no stop"):
        read(path, observation="live not paired")
    project = json.loads(path.read_text())
    for old, new in {"live": "m1_day2", "modifiers": "M2_day1"}.items():
        project["observations"][new] = project["observations"].pop(old)
    result = read(json.dumps(project), "renamed.boris", session=None)
    assert list(result.sets) == [("m1_day2", "BORIS"), ("m2_day1", "BORIS")]
    assert len(result.not_imported) == len(project["observations"]) - 2


@pytest.mark.parametrize("text", ["{", '{"observations": 3}', '{"a":' + "[" * 100_000])
def test_a_broken_project_is_refused(read, text):
    with pytest.raises(InputError):
        read(text, "broken.boris")


def test_two_cameras_and_a_stop_just_past_the_end(read):
    result = read(
        tabular("m1,sniff,,START,98", "f7,bite,,POINT,99", "m1,sniff,,STOP,100.04"), session=None
    )
    assert result.bouts("actor") == [("sniff", 98, 100.04, "m1"), ("bite", 99, 99, "f7")]
    assert not result.warnings
    assert read(tabular("m1,bite,,POINT,1")).rows(LabelSet)[0]["scored_stop_s"] == 100


@pytest.mark.parametrize("seed", range(10))
def test_starts_and_stops_pair_in_any_order_and_a_lost_one_names_its_partner(read, seed):
    rng = np.random.default_rng(seed)
    bouts, events = [], []
    for actor, modifier in [("m1", "head"), ("m1", "tail"), ("f7", "head")]:
        edges = np.cumsum(rng.integers([0, 1], 4, (5, 2))).reshape(-1, 2)
        for start, stop in edges.tolist():
            bouts.append(("sniff", start, stop, actor, modifier))
            events += [f"{actor},sniff,{modifier},{e}" for e in (f"START,{start}", f"STOP,{stop}")]
    shuffled = rng.permutation(events).tolist()
    assert sorted(read(tabular(*shuffled)).bouts("actor", "modifier")) == sorted(bouts)
    lost = 2 * rng.integers(len(bouts)) + 1
    shuffled.remove(events[lost])
    with pytest.raises(InputError, match=f"row {shuffled.index(events[lost - 1]) + 2}: .* no stop"):
        read(tabular(*shuffled))


def test_an_aggregated_state_needs_its_stop(read):
    with pytest.raises(InputError, match=r"row 2.*no stop"):
        read("Observation id,Behavior,Behavior type,Start (s),Stop (s)\nx,sniff,STATE,1,NA\n")


def test_bento_rows_are_seconds_though_its_header_counts_frames(read, data):
    path = data / "labels/bento.annot"
    rows = [line.split() for line in path.read_text().splitlines() if line[:1].isdigit()]
    result = read(path)
    stated = sorted((float(start), float(length)) for start, _, length in rows)
    assert np.allclose([(a, b - a) for _, a, b in result.bouts()], stated)
    assert len(result.records[0].claims) == 9
    assert result.rows(LabelSet)[0]["scored_stop_s"] == pytest.approx(19955 / 30)


def test_bento_in_frames_and_with_two_channels(read):
    channel = "{}----------\n>attack\nStart\tStop\tDuration\n{}\n\n"
    text = BENTO + channel.format("Ch1", "1\t10\t10")
    assert read(text).bouts() == [("attack", 0, 1)]
    both = read(text + channel.format("Ch2", "6\t20\t15"))
    assert [scorer for _, scorer in both.sets] == ["Bento Ch1", "Bento Ch2"]
    with pytest.raises(InputError, match="--time-unit"):
        read(BENTO + channel.format("Ch1", "2\t5\t3"))
    with pytest.raises(InputError, match="row 13"):
        read(BENTO + channel.format("Ch1", "2.5"))


def seconds_in(result):
    bouts = pd.DataFrame(result.bouts(), columns=["behavior", "start", "stop"])
    return (bouts["stop"] - bouts["start"]).groupby(bouts["behavior"]).sum().to_dict()


def test_solomon_time_equals_its_count_of_rows(read, data):
    path = data / "labels/solomon.csv"
    counts = pd.read_csv(path).drop(columns="Time").stack().value_counts()
    result = read(path)
    assert result.kind == "solomon"
    assert seconds_in(result) == pytest.approx((counts * 0.04).to_dict())


def test_ethovision_gives_zones_states_and_pose(read, data):
    path = data / "labels/ethovision.xlsx"
    table = pd.read_excel(path, header=34, skiprows=[35], na_values="-", engine="calamine")
    steps = table["Trial time"].diff().shift(-1).fillna(1 / 15)
    result = read(path)
    for name, header in {
        "food zone": "In zone(food zone / center-point)",
        "Rearing": "Rearing(Mutually exclusive)",
    }.items():
        assert seconds_in(result)[name] == pytest.approx(steps[table[header] == 1].sum(), abs=2e-3)
    assert "Result 1" not in seconds_in(result)
    center, _, _ = result.rows(Pose)
    assert center["length_unit"] == "cm"
    np.testing.assert_array_equal(center["track"][:, :3], table.iloc[:, [0, 2, 3]].astype(float))


def test_deeplabcut_equals_pandas(read, data):
    path = data / "labels/deeplabcut_pose.csv"
    with pytest.raises(InputError, match="--fps"):
        read(path)
    table = pd.read_csv(path, header=[0, 1, 2], index_col=0).droplevel(0, axis=1)
    rows = read(path, fps=25).rows(Pose)
    assert len(rows) == 25
    for row in rows:
        expected = np.column_stack([table.index / 25, table[row["body_part"]]])
        np.testing.assert_allclose(row["track"], expected)


def test_deeplabcut_with_several_animals_finds_its_session_by_the_video(read):
    text = (
        "scorer,n,n,n,n,n,n\nindividuals,a,a,a,b,b,b\nbodyparts,nose,nose,nose,nose,nose,nose\n"
        "coords,x,y,likelihood,x,y,likelihood\n0,1,2,0.9,,,\n1,3,4,0.8,5,6,1\n"
    )
    result = read(text, "m1_day2DLC_resnet50_shuffle1_el.csv", session=None, fps=2)
    first, second = result.rows(Pose)
    assert (result.records[0].session, first["individual"]) == ("m1_day2", "a")
    np.testing.assert_array_equal(second["track"], [[0, np.nan, np.nan, np.nan], [0.5, 5, 6, 1]])
    with pytest.raises(InputError, match="row 7"):
        read(text + "2,3,4", fps=2)


@pytest.mark.parametrize("margin", ["", ",,"])
def test_the_lines_above_a_boris_table_are_read_wherever_it_starts(read, margin):
    lines = ["Observation id,m1_day2", "Time offset (s),10"]
    lines += ["Time,Media file path,Total length,Behavior,Status", "12,a.mp4,60,bite,POINT"]
    result = read("".join(f"{margin}{line}\n" for line in lines), session=None)
    (scored,) = result.rows(LabelSet)
    assert result.records[0].session == "m1_day2"
    assert (scored["scored_start_s"], scored["scored_stop_s"]) == (10, 70)
