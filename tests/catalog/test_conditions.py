import numpy as np
import pytest

from ethobase.catalog import Catalog
from ethobase.errors import NotAnalysable
from ethobase.pipeline.studies import StudyFile

SHEETS = {
    "sessions": "session,subject,duration_s\na,m1,100\nunscored,m1,100\n",
    "blocks": "session,block,start_s,stop_s\na,home,0,20\na,encounter,20,100\n",
    "participants": "session,participant,role,sex,start_s,stop_s\n"
    "a,f1,intruder,F,20,50\na,m2,intruder,M,50,100\n",
    "drugs": "session,drug,dose,dose_unit\na,CNO,1.5,mg/kg\n",
    "light": "session,start_s,stop_s,wavelength_nm\na,30,32,473\na,60,62,593\n",
    "labels": "session,behavior,start_s,stop_s,scorer\na,sniff,10,40,ann\na,attack,31,35,ann\n"
    "a,sniff,55,70,ann\na,bite,31,31,ann\na,groom,1,2,ann\na,groom,1,3,bo\n",
}


@pytest.fixture(scope="module")
def scored(labs, tmp_path_factory):
    folder = tmp_path_factory.mktemp("conditions")
    for name, text in SHEETS.items():
        (folder / f"{name}.csv").write_text(text)
    with labs.borrow() as lab:
        lab.ingest(folder)
        yield lab


def evaluate(lab, text, session="a", method="intervals", **study):
    """From only the entries that the condition says it reads, as in a computation."""
    lab.query("sessions")
    others = {"blue": {"light": "blue"}, "encounter": {"block": "encounter"}}
    condition = StudyFile(name="s", conditions={"it": text, **others}, **study).condition("it")
    reads = Catalog([entry.id for entry in condition.entries(Catalog(), session)])
    return getattr(type(condition)(**condition.as_fact()), method)(reads, session)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ({"behavior": ["Attack", "sniff"]}, [[10, 40], [55, 70]]),
        ({"behavior": "sniff", "without": "attack"}, [[10, 31], [35, 40], [55, 70]]),
        ({"behavior": "sniff", "during": "encounter"}, [[20, 40], [55, 70]]),
        ({"behavior": "sniff", "partner_sex": "M"}, [[55, 70]]),
        ({"behavior": "attack", "during": "blue"}, [[31, 32]]),
        ({"block": "encounter", "without": ["sniff", "blue"]}, [[40, 55], [70, 100]]),
        ({"wavelength_nm": "550..600"}, [[60, 62]]),
        ({"drug": "CNO", "dose": 1.5}, [[-np.inf, np.inf]]),
        ({"drug": "saline"}, []),
        ({"behavior": "groom", "scorer": "bo"}, [[1, 3]]),
        ({"behavior": "attack", "scorer": "bo"}, []),
        ({"behavior": "attack", "scorer": ["bo", "ann"]}, [[31, 35]]),
    ],
)
def test_a_condition_selects_its_time(scored, text, expected):
    assert evaluate(scored, text).tolist() == expected


def test_a_point_event_is_inside_from_the_start_of_an_interval(scored):
    assert len(evaluate(scored, {"behavior": "bite", "during": "attack"}, method="bouts")) == 1
    assert len(evaluate(scored, {"behavior": "bite", "without": "attack"}, method="bouts")) == 0


def test_two_scorers_are_never_pooled(scored):
    with pytest.raises(NotAnalysable, match=r"several scorers \(ann, bo\)"):
        evaluate(scored, {"behavior": "groom"})
    assert evaluate(scored, {"behavior": "groom"}, scorer="ann").tolist() == [[1, 2]]


def test_an_unscored_session_is_not_one_without_attacks(scored):
    with pytest.raises(NotAnalysable, match="no behavior labels"):
        evaluate(scored, {"without": "attack"}, session="unscored")
