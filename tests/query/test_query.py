import hashlib
import io
import json

import numpy as np
import pandas as pd
import pytest
from prov.model import ProvDocument

from ethobase.errors import InputError
from ethobase.query.formats import FORMATS, as_bytes, as_csv
from tests.sessions import small_session

RATES = {("m1", "a"): [1, 1, 1], ("m1", "b"): [5], ("m2", "a"): [10], ("f1", "a"): [20]}


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("query")
    for seed, ((subject, session), rates) in enumerate(RATES.items()):
        units = [
            {"spike_times": np.arange(0, 10, 1 / rate), "observed": [[0, 10]], "channel": 0}
            for rate in rates
        ]
        small_session(folder, subject, session, seed, sex=subject[0].upper(), units=units)
    (folder / "days.csv").write_text("session,subject,day\nm1_a,m1,1\nm1_b,m1,2\nm2_a,m2,1\n")
    return folder


@pytest.fixture(scope="module", params=["postgresql", "mysql"])
def mice(labs, inputs, request):
    with labs.borrow(request.param) as lab:
        lab.ingest(inputs)
        lab.populate()
        yield lab


def test_by_averages_within_each_animal_first(mice):
    rows = mice.query("units", by="sex").set_index("sex")
    assert rows.loc["M", "rate_hz_mean"] == pytest.approx((2 + 10) / 2)
    assert rows.loc["M", "rate_hz_sem"] == pytest.approx(np.std([2, 10], ddof=1) / 2**0.5)
    assert rows["n_subjects"].to_dict() == {"F": 1, "M": 2}
    assert np.isnan(rows.loc["F", "rate_hz_sem"])


def test_an_animal_without_the_grouping_value_is_its_own_group(mice):
    rows = mice.query("firing_rates", condition="all", by="day")
    assert rows["rate_hz_mean"].tolist() == pytest.approx([5.5, 5, 20])


def test_frequency_and_region_stay_unless_several_are_picked(mice):
    def kept(by="sex", **where):
        return {"condition", "region", "frequency_hz"} & set(mice.query("spectra", by=by, **where))

    assert kept() == kept(frequency_hz=8, region="!=NAc") == {"condition", "region", "frequency_hz"}
    assert kept(frequency_hz="4..11") == {"condition", "region"}
    assert kept(region=["BLA", "PrL"], condition=["all", "attack"]) == {"condition", "frequency_hz"}
    assert "frequency_hz" in kept(["frequency_hz"], frequency_hz="4..11")


def test_a_band_average_equals_that_of_the_rows(mice):
    rows = mice.query("coherence")
    rows = rows[rows["frequency_hz"].between(4, 11)]
    keys = ["condition", "region_a", "region_b"]
    expected = rows.groupby([*keys, "subject"])["coherence"].mean().groupby(keys)
    found = mice.query("coherence", frequency_hz="4..11", by=keys[1:]).set_index(keys).sort_index()
    np.testing.assert_allclose(found["coherence_mean"], expected.mean(), rtol=1e-12)
    np.testing.assert_allclose(found["coherence_sem"], expected.sem(), rtol=1e-9)


@pytest.mark.parametrize(
    "where", ["frequency_hz>8", "frequency_hz<=3", "frequency_hz=2,50..52", "frequency_hz!=8"]
)
def test_filters_in_sql_select_what_they_would_in_memory(mice, where):
    from ethobase.filters import apply_filters, as_filters

    filters = [where, "condition=ATTACK"]
    expected = apply_filters(mice.query("spectra"), as_filters(filters), "spectra")
    assert len(expected)
    pd.testing.assert_frame_equal(mice.query("spectra", filters), expected.reset_index(drop=True))


@pytest.mark.parametrize(
    ("view", "where", "by"),
    [
        ("spectra", [], ["sex"]),
        ("spectra", ["frequency_hz=4..11", "region=bla,PrL", "day=1"], ["day", "session"]),
        ("spectra", ["frequency_hz!=8", "n_windows>3", "condition=Sniff"], ["series"]),
        ("spectra", ["power>0", "subject=nobody"], ["sex"]),
        ("coherence", ["frequency_hz<5", "region_a=PrL", "sex=M"], ["region_b"]),
        ("coherence", ["frequency_hz=8,9", "region_a=NAc,PrL"], ["subject"]),
        ("coherence", ["condition!=attack", "frequency_hz=3,9..11"], ["frequency_hz", "series"]),
        ("spectra", ["notched=false", "frequency_hz>40"], ["notched"]),
        ("spectra", ["frequency_hz=900"], ["sex"]),
    ],
)
def test_a_large_lab_is_averaged_as_a_small_one_is(mice, monkeypatch, view, where, by):
    fetched = mice.query(view, where, by)
    monkeypatch.setattr("ethobase.query.animal_means.MIN_TASKS", 1)
    monkeypatch.setattr("ethobase.query.answers.select", None)
    pd.testing.assert_frame_equal(mice.query(view, where, by), fetched, rtol=1e-9)


@pytest.mark.filterwarnings("ignore::ethobase.IncompleteResults")  # one region has no Granger
def test_packed_numbers_equal_the_rows_whatever_each_session_recorded(
    any_lab, tmp_path, monkeypatch
):
    rng = np.random.default_rng(0)
    montages = [["PrL", "BLA", "NAc"], ["NAc", "BLA"], ["BLA", "VTA", "PrL", "PrL"], ["PrL"]]
    for number, regions in enumerate([*montages, *montages[:2]]):
        rate_hz = 120 if number == 1 else 500  # a slow series has fewer frequencies
        lfp = rng.normal(0, 50, (12 * rate_hz, len(regions)))
        lfp[: 6 * rate_hz, 0] *= np.nan if number == 2 else 1  # one region has no attack window
        own = {"lfp": lfp, "regions": regions, "rate_hz": rate_hz, "bouts": [("attack", 1, 5)]}
        small_session(tmp_path, f"m{number % 3}", f"d{number}", units=[], **own)
    (tmp_path / "study.toml").write_text(
        'name = "one"\n[analyses]\nspectra = { max_hz = 70, mains_hz = 50, granger = true }\n'
        'twin = { kind = "spectra", max_hz = 70, mains_hz = 50 }\n'
        'whole = { kind = "spectra", preset = "avoidance", max_hz = 12 }\n'
    )
    monkeypatch.setattr("ethobase.pipeline.packed._KEYS_A_ROW", 4)
    any_lab.ingest(tmp_path)
    any_lab.populate()
    asked = [
        (view, where, by)
        for view, key in (("spectra", "region"), ("coherence", "region_b"), ("granger", "source"))
        for where, by in (
            ([], ["sex"]),
            (["frequency_hz=45..65", "condition=Attack"], ["session"]),
            ([f"{key}=BLA,PrL", "notched=false", "frequency_hz=2,8,50"], ["subject"]),
        )
    ]
    fetched = [any_lab.query(*each) for each in asked]
    monkeypatch.setattr("ethobase.query.animal_means.MIN_TASKS", 1)
    monkeypatch.setattr("ethobase.query.animal_means._server_sums", None)
    monkeypatch.setattr("ethobase.query.answers.select", None)
    for each, wanted in zip(asked, fetched, strict=True):
        assert len(wanted)
        pd.testing.assert_frame_equal(any_lab.query(*each), wanted, rtol=1e-9, obj=str(each))


def test_sessions_with_one_montage_follow_their_own_channel_maps(lab, tmp_path):
    for subject, session in RATES:
        small_session(tmp_path, subject, session)
    (tmp_path / "map.csv").write_text("session,channel,region\nm1_b,0,VTA\n")
    lab.ingest(tmp_path)
    lab.populate("spectra")
    rows = lab.query("spectra", frequency_hz=8, condition="all")
    assert set(rows["session"][rows["region"] == "VTA"]) == {"m1_b"}
    assert rows["session"][rows["region"] == "BLA"].nunique() == len(RATES) - 1


def test_a_pair_is_found_in_either_order(mice):
    one, other = (
        mice.query("coherence", region_a=a, region_b=b) for a, b in [("BLA", "PrL"), ("PrL", "BLA")]
    )
    assert len(one) and one.equals(other)


def test_every_view_answers_in_every_format_and_groups_by_its_animals(mice):
    for view in mice.query()["view"]:
        rows = mice.query(view)
        assert all(as_bytes(rows, each) for each in FORMATS), view
        if "subject" in rows:
            assert "n_subjects" in mice.query(view, by="sex", species="!=rat"), view


def test_unknown_names_suggest_the_nearest(mice):
    with pytest.raises(InputError, match="Did you mean 'spectra'"):
        mice.query("spectrum")
    with pytest.raises(InputError, match="Did you mean 'sex'"):
        mice.query("spectra", by="sexx")


def test_lineage_reaches_parameters_versions_and_checksums(mice, inputs):
    lineage = mice.lineage("spectra", session="m2_a")
    graph = json.loads(lineage.render("json"))
    sha256 = hashlib.sha256((inputs / "m2_a.nwb").read_bytes()).hexdigest()
    assert {(each["name"], each["sha256"]) for each in graph["sources"]} == {("m2_a.nwb", sha256)}
    assert graph["analyses"][0]["parameters"]["max_hz"] == 100
    assert all(each["versions"]["numpy"] == np.__version__ for each in graph["results"])
    assert all(each["run_s"] > 0 for each in graph["results"])
    assert sha256 in lineage.render("tree") and sha256[:12] in lineage.render("mermaid")
    document = ProvDocument.deserialize(content=lineage.render("prov"), format="json")
    assert sha256 in document.get_provn()


def test_recorded_rows_have_a_lineage_too(mice):
    for view, names in {"units": ["m1_b.nwb"], "sessions": ["days.csv", "m1_b.nwb"]}.items():
        assert [each["name"] for each in mice.lineage(view, session="m1_b").sources] == names
    with pytest.raises(InputError, match="no row"):
        mice.lineage("spectra", subject="nobody")


def test_csv_keeps_formulas_as_text_and_numbers_as_numbers():
    rows = pd.DataFrame({"=name": ["=1+1", "@x", "-x", "-5", "a"], "value": [-1.5, 2, 3, 4, None]})
    back = pd.read_csv(io.StringIO(as_csv(rows)))
    assert back["'=name"].tolist() == ["'=1+1", "'@x", "'-x", "-5", "a"]
    assert back["value"].equals(rows["value"])
