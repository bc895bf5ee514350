import pytest

from ethobase import InputError
from ethobase.ingest.labels import READERS
from ethobase.schemas import Clock, Zone


@pytest.mark.parametrize("reader", [r for r in READERS if r.template], ids=lambda r: r.kind)
def test_templates_are_read_as_their_kind(read, reader):
    result = read(reader.template, session=None)
    assert (result.kind, result.warnings, result.not_imported) == (reader.kind, "", [])
    assert result.records


def test_zones_belong_to_the_lab_unless_a_session_is_named(read):
    result = read("session,zone,x,y,radius\n,cup,1,2,3\nm1_day2,cup,4,5,6\n", session=None)
    assert [record.session for record in result.records] == [None, "m1_day2"]
    assert [row["outline"] for row in result.rows(Zone)] == [[[1, 2]], [[4, 5]]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("zone,x,y\na,0,0\na,1,1\n", "no rectangle, circle or polygon"),
        ("zone,x,y\na,0,0\na,1,0\na,0,1\na,1,1\n", "crosses itself"),
        ("zone,x_min,x_max,y_min,y_max\na,0,0,1,2\n", "no area"),
        ("zone,x,y,radius\na,0,0,-1\n", "not above 0"),
        ("zone,x,y,body_part\na,0,0,nose\na,1,0,tail\na,0,1,\n", "row 3.*differs"),
        (
            "video_s,recording_s\n" + "".join(f"{i},{i + 9}\n" for i in range(9)) + ",18\n",
            "offset_s",
        ),
        ("video_s,recording_s\n1,1\n5,90\n60,95\n", "do not match"),
        ("frame,timestamp\n0,5\n1,5.1\n", "--fps"),
        ("frame,timestamp,fps\n0,5,10\n1,5.1,\n2,5.05,\n", "row 4"),
        ("frame,timestamp,fps\n0,5000,10\n1,5100,\n2,5200,\n", "not seconds"),
        ("offset_s\n1\n2\n", "row 3"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_pulses_are_two_lists_and_the_residual_is_stored(read):
    recorded = [10, 13, 21, 22.5, 30, 37, 41, 50]
    seen = [(time - 4) / 1.001 + 0.002 * (-1) ** i for i, time in enumerate(recorded) if i != 2]
    lines = [f"{video},{time}" for video, time in zip([*seen, ""], recorded, strict=True)]
    (clock,) = read("\n".join(["video_s,recording_s", *lines])).rows(Clock)
    assert clock["offset_s"] == pytest.approx(4, abs=0.003)
    assert clock["drift_ppm"] == pytest.approx(1000, abs=100)
    assert clock["residual_s"] == pytest.approx(0.002, rel=0.1)
    assert (clock["n_pairs"], clock["n_unmatched_recording"]) == (7, 1)
