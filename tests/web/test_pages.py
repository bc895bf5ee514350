import base64
import collections
import csv
import io

import datajoint as dj
import pandas as pd
import pytest

from ethobase.query.answers import all_views
from ethobase.simulate.nwb import write_nwb
from ethobase.web import browse, results
from ethobase.web.addresses import address, where
from ethobase.web.server import make_app
from tests.sessions import small_session
from tests.web.document import Document
from tests.web.small_lab import ANIMALS, FORMULA, MARKUP

pytestmark = [
    pytest.mark.xdist_group("web"),
    pytest.mark.filterwarnings("ignore::ethobase.IncompleteResults"),
]


def page(client, path, status=200, **query):
    response = client.get(address(path, **query))
    assert response.status_code == status, response.text
    return Document(response.text)


def test_every_kind_of_link_works_and_no_name_becomes_markup(client):
    pending, seen = ["/"], collections.Counter()
    while pending:
        link = pending.pop(0)
        path = link.partition("?")[0]
        # Each page once, but every animal and session; figures and reports have their own tests.
        key = link if path in ("/subject", "/session", "/analysis") else path
        if seen[key] or path.startswith(("/preview", "/report")) or "." in path:
            continue
        seen[key] += 1
        found = page(client, link)
        assert found.is_inert, link
        links = [each for each in found.addresses if not each.startswith(("#", "data:"))]
        assert all(each.startswith("/") and not each.startswith("//") for each in links)
        pending += links
    assert {f"/view/{name}" for name in all_views()} | {"/lineage/spectra"} <= set(seen)
    assert {address("/subject", id=name) for name in ANIMALS} <= set(seen)


@pytest.mark.parametrize("animal", [MARKUP, FORMULA])
def test_an_awkward_name_picks_its_own_rows(client, animal):
    assert animal in page(client, "/subject", id=animal).text
    assert "of 5 channels" in page(client, "/session", id=f"{animal}_s1").text
    rows = page(client, "/view/units", where=where(subject=animal)).rows[1:]
    assert [row[0] for row in rows] == [animal] * 2


def test_failed_and_skipped_results_are_explained(client):
    for found in (page(client, "/"), page(client, "/analysis", study="aggression", name="lfp")):
        assert any("m1_lost" in row and "file is missing" in "".join(row) for row in found.rows)
        assert any("m1_short" in row and "no whole second" in "".join(row) for row in found.rows)
    assert "failed results" in {row[1]: row for row in page(client, "/sessions").rows}["m1_lost"]
    assert (
        "ch3 (missed its target by 500 µm); ch4 (flat)"
        in page(client, "/session", id=f"{FORMULA}_s1").text
    )
    missing = client.get(address("/preview/raw_lfp", where="session=m1_lost"))
    assert missing.data.startswith(b"\x89PNG")


def test_filters_grouping_sorting_and_downloads_match_query(client, small_lab):
    asked = {"where": ["frequency_hz=7..9", "condition=attack", "region=PrL"], "by": "sex"}
    wanted = small_lab.query("spectra", **asked)
    header, *rows = page(client, "/view/spectra", sort="power_mean", **asked).rows
    shown = [float(row[header.index("power_mean ↑")]) for row in rows]
    assert shown == pytest.approx(sorted(wanted["power_mean"]), rel=1e-5)
    for ending, read in (
        ("csv", pd.read_csv),
        ("json", pd.read_json),
        ("parquet", pd.read_parquet),
    ):
        saved = read(io.BytesIO(client.get(address(f"/view/spectra.{ending}", **asked)).data))
        assert list(saved["power_mean"]) == pytest.approx(list(wanted["power_mean"]))


def test_a_formula_stays_text_in_csv(client):
    rows = csv.DictReader(io.StringIO(client.get("/view/subjects.csv").text))
    assert {row["subject"] for row in rows} == set(ANIMALS) - {FORMULA} | {f"'{FORMULA}"}


@pytest.mark.parametrize("is_large", [False, True])
def test_paging_gives_every_row_once(client, small_lab, monkeypatch, is_large):
    monkeypatch.setattr(browse, "PAGE_ROWS", 7)
    if is_large:
        monkeypatch.setattr(browse, "_ALL_AT_ONCE", 1)
        monkeypatch.setattr(browse, "_FIRST_SESSIONS", 1)
    link, rows = "/view/spectra?where=frequency_hz=8&where=condition=all,attack", []
    while link:
        found = page(client, link)
        rows += map(tuple, found.rows[1:])
        link = next((own["href"] for _, own in found.elements if own.get("rel") == "next"), None)
    wanted = small_lab.query("spectra", frequency_hz=8, condition="all,attack")
    assert len(rows) == len(set(rows)) == len(wanted) > 14


def test_a_large_study_draws_its_slow_figures_only_when_asked(client, monkeypatch):
    def drawn(name):
        found = page(client, "/analysis", study="aggression", name=name)
        return [own["src"].partition("?")[0] for tag, own in found.elements if tag == "img"], found

    assert "/preview/coherence" in drawn("lfp")[0]
    monkeypatch.setattr(results, "MANY_RESULTS", 2)
    pictures, found = drawn("lfp")
    assert pictures == [] and "Draw the figure coherence" in found.text
    assert drawn("firing")[0] == ["/preview/firing_rates"]


def test_no_page_asks_the_database_once_for_each_session(lab, tmp_path, monkeypatch):
    links = ["/", "/subjects", "/sessions", "/subject?id=m0", "/session?id=m0_s1"]
    links += ["/study?name=default", "/analysis?study=default&name=spectra", "/lineage/spectra"]
    links += [f"/view/{name}" for name in all_views()]
    asked, query = [], dj.Connection.query

    def spy(*arguments, **options):
        asked.append(arguments)
        return query(*arguments, **options)

    def counts(animals):
        lab.ingest(*(small_session(tmp_path, f"m{n}", seed=n) for n in animals))
        lab.populate()
        found = {}
        for link in links * 2:  # the first round also reads what tables there are
            asked.clear()
            page(client, link)
            found[link] = len(asked)
        return found

    client = make_app(lab).test_client()
    monkeypatch.setattr(dj.Connection, "query", spy)
    assert counts([0]) == counts([1, 2])


def test_lineage_reaches_the_checksum(client, small_lab):
    found = page(client, "/lineage/spectra", where="session=m2_s1")
    (checksum,) = small_lab.query("sources", file="1.nwb")["sha256"]
    assert f"sha256 {checksum[:16]}" in found.text and checksum in found.text
    assert "Cleaning" in found.text and "0.nwb" not in found.text
    assert "wasDerivedFrom" in client.get("/lineage/spectra.prov?where=session=m2_s1").json


@pytest.mark.parametrize(
    ("link", "status", "message"),
    [
        ("/view/spectrum", 404, "Did you mean 'spectra'"),
        ("/view/spectra?where=regoin=PrL", 400, "Did you mean 'region'"),
        ("/view/spectra?where=<script>", 400, "is not a condition"),
        ("/view/spectra?sort=nothing", 400, "no column"),
        ("/view/spectra.csv?where=regoin=PrL", 400, "no column"),
        ("/view/spectra?where=region=CA1&page=9", 200, "No rows match"),
        ("/view/units?page=minus", 200, "Rows 1–8 of 8"),
        ("/session?id=m2_s2", 404, "Did you mean"),
        ("/subject", 404, "no animal"),
        ("/analysis?study=aggression&name=lpf", 404, "no analysis"),
        ("/ethobase.toml", 404, "Not Found"),
    ],
)
def test_a_wrong_address_gets_a_helpful_page(client, link, status, message):
    found = page(client, link, status)
    assert message in found.text and found.is_inert


def test_the_report_holds_everything_in_one_file(small_lab, cli, tmp_path):
    output = tmp_path / "out.html"
    assert (
        cli("--lab", small_lab.folder, "report", "aggression", "--output", output).returncode == 0
    )
    found = Document(output.read_text(encoding="utf-8"))
    assert found.is_inert and all(each.startswith(("#", "data:")) for each in found.addresses)
    drawn = {own["alt"].split()[-1] for tag, own in found.elements if tag == "img"}
    assert drawn >= {"spectra", "coherence", "granger", "phase_locking", "raw_lfp", "implants"}
    assert ["max_hz", "40"] in [row[:2] for row in found.rows]
    assert "read 4 sessions of 4 animals" in found.text
    assert [FORMULA, f"{FORMULA}_s1", "3", MARKUP, "missed its target by 500 µm"] in found.rows
    assert "file is missing" in found.text and "no usable window" in found.text
    files = {own["download"]: own["href"] for _, own in found.elements if "download" in own}
    assert b"'=HYPERLINK" in base64.b64decode(files["animals.csv"].partition(",")[2])
    assert "Did you mean" in cli("--lab", small_lab.folder, "report", "agression").stderr


def test_pages_follow_a_lab_from_empty_through_a_correction(any_lab, tmp_path):
    client = make_app(any_lab).test_client()
    assert "ethobase ingest" in page(client, "/").text
    assert "The lab is empty" in any_lab.report(tmp_path / "empty.html").read_text("utf-8")
    for path in ("/subjects", "/sessions", "/studies", "/study?name=default", "/views"):
        page(client, path)
    assert "no rows yet" in page(client, "/view/spectra").text
    firing, figure = "/analysis?study=default&name=firing", "/preview/firing_rates"
    assert "nothing to compute" in page(client, firing).text

    def shown():
        rates = [row[1:3] for row in page(client, firing).rows if row[0] == "all"]
        return rates, client.get(figure).data

    def ingest(n_spikes):
        unit = {"spike_times": range(n_spikes), "observed": [0, 10], "region": "A"}
        any_lab.ingest(write_nwb(tmp_path / "a.nwb", units=[unit]), replace=True)

    ingest(5)
    assert shown()[0] == []
    any_lab.populate()
    first = shown()
    assert first[0] == [["A", "0.5"]]
    ingest(8)
    assert "Outdated" in page(client, "/").text
    assert shown()[0] == [] and shown()[1] != first[1]
    any_lab.populate()
    assert shown()[0] == [["A", "0.8"]]
