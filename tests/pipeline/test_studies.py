import pytest

from ethobase.errors import EthobaseError
from ethobase.pipeline.study_reader import TEMPLATE
from tests.sessions import small_session

FIRING = "\n[analyses.rates]\nkind = 'firing'\n"


@pytest.fixture(scope="module")
def one_session(labs, tmp_path_factory):
    with labs.borrow() as lab:
        lab.ingest(small_session(tmp_path_factory.mktemp("studies")))
        yield lab


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[condition]\na = 1" + FIRING, "Did you mean 'conditions'"),
        ("[sessions]\nparadigmm = 'x'" + FIRING, "Did you mean 'paradigm'"),
        ("[conditions]\na = {behaviour = 'attack'}" + FIRING, "Did you mean 'behavior'"),
        ("[conditions]\na = {behavior = 'atack'}" + FIRING, "Did you mean 'attack'"),
        ("[conditions]\na = {without = 'snif'}" + FIRING, "Did you mean 'sniff'"),
        ("[conditions]\na = {during = 'b'}\nb = {without = 'a'}" + FIRING, "a > b > a"),
        ("[conditions]\nall = {behavior = 'attack'}" + FIRING, "whole session"),
        ("[conditions]\na = {behavior = []}" + FIRING, "at least 1"),
        ("[conditions]\na = {partner_sex = 'female'}" + FIRING, '"M" or "F"'),
        ("scorer = 'nbw'" + FIRING, "Did you mean 'nwb'"),
        ("[analyses.a]\nkind = 'spectrum'", "Did you mean 'spectra'"),
        ("[analyses.a]\nkind = 'spectra'\npreset = 'electom'", "Did you mean 'electome'"),
        ("[analyses.a]\nkind = 'spectra'\nmax_hs = 5", "Did you mean 'max_hz'"),
        ("[analyses.a]\nkind = 'spectra'\nmax_hz = nan", "finite|integer"),
        (FIRING + "conditions = ['atack']", "Did you mean 'attack'"),
        ("[sessions]", "no analysis"),
    ],
)
def test_a_faulty_study_is_refused_with_the_nearest_name(one_session, write, text, message):
    with pytest.raises(EthobaseError, match=message):
        one_session.ingest(write("study.toml", f"name = 's'\n{text}\n"))


def test_conditions_that_refer_to_each_other_without_end_are_refused(one_session, write):
    chain = "".join(f"c{n} = {{during = ['c{n + 1}', 'c{n + 1}']}}\n" for n in range(40))
    with pytest.raises(EthobaseError, match="more than 200"):
        one_session.ingest(write("s.toml", f"name='s'\n[conditions]\n{chain}c40 = {{}}{FIRING}"))


def test_the_template_ingests(one_session, write):
    assert one_session.ingest(write("study.toml", TEMPLATE), dry_run=True).files[0].kind == "study"


def test_sessions_that_arrive_later_join_if_they_match(lab, tmp_path, write):
    lab.ingest(small_session(tmp_path, "m1", sex="M"))
    study = "name = 'females'\n[sessions]\nsex = 'F'\n[conditions]\nfight = {behavior = 'attack'}"
    warnings = lab.ingest(write("study.toml", study + FIRING)).files[0].warnings
    assert "no session has sex = 'F' yet" in warnings[0]
    assert "no session matches" in str(lab.status())
    lab.ingest(small_session(tmp_path, "f1", sex="F"))
    lab.populate()
    rows = lab.query("firing_rates")
    assert set(zip(rows["study"], rows["subject"], rows["condition"], strict=True)) == {
        ("females", "f1", "all"),
        ("females", "f1", "fight"),
    }
