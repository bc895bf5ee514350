"""The demo, as the head of a lab would click through it in Chromium."""

import os
import shutil

import pandas as pd
import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.support.expected_conditions import staleness_of
from selenium.webdriver.support.wait import WebDriverWait

from ethobase.web.figures.base import all_figures
from tests.web.serving import serving

pytestmark = pytest.mark.xdist_group("demo")
PATIENCE_S = 120
FLAGS = (
    *("headless=new", "window-size=1280,900", "disable-gpu", "disable-dev-shm-usage"),
    *("no-first-run", "disable-background-networking", "disable-component-update"),
    *("disable-sync", "disable-quic"),
)


@pytest.fixture(scope="module")
def downloads(tmp_path_factory):
    return tmp_path_factory.mktemp("downloads")


@pytest.fixture(scope="module")
def browser(downloads):
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver):
        pytest.skip("install chromium and chromium-driver to test the pages in a browser")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0  # Chromium's sandbox refuses root
    for flag in (*FLAGS, *["no-sandbox"] * is_root):
        options.add_argument(f"--{flag}")
    # Offline: nothing but loopback can be reached.
    options.add_argument("--no-proxy-server")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    options.add_experimental_option("prefs", {"download.default_directory": str(downloads)})
    options.set_capability("goog:loggingPrefs", {"browser": "WARNING"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chromium:
        chromium.set_script_timeout(PATIENCE_S)
        yield chromium


def click(browser, value, by=By.LINK_TEXT):
    element = browser.find_element(by, value)
    element.click()
    WebDriverWait(browser, PATIENCE_S).until(staleness_of(element))
    return browser.find_element(By.TAG_NAME, "main").text


def pictures(browser):
    """The name and height of each figure, once all have loaded."""
    return browser.execute_async_script("""
        const images = [...document.images];
        Promise.all(images.map(each => { each.loading = "eager"; return each.decode(); }))
            .then(() => arguments[0](images.map(e => [e.alt.split(" ").pop(), e.naturalHeight])));
    """)


def test_from_the_overview_to_a_files_checksum_and_a_download(demo_lab, browser, downloads):
    row = demo_lab.query("spectra", frequency_hz=8).iloc[0]
    with serving(demo_lab) as address:
        browser.get(address)
        assert "Every result is up to date" in browser.find_element(By.TAG_NAME, "main").text
        click(browser, "Animals")
        assert row.session in click(browser, row.subject)
        assert "Quality checks" in click(browser, row.session)
        assert dict(pictures(browser))["raw_lfp"] > 150
        assert "Methods" in click(browser, row.analysis)
        assert dict(pictures(browser))["spectra"] > 150

        click(browser, "Every row")
        browser.find_element(By.ID, "new-filter").send_keys("frequency_hz=8")
        click(browser, "button", By.TAG_NAME)
        shared = browser.current_url
        assert "sha256" in click(browser, "lineage")
        sources = demo_lab.lineage("spectra", session=row.session).sources
        checksum = next(each["sha256"] for each in sources if each["kind"] == "nwb")
        assert checksum[:16] in browser.find_element(By.CSS_SELECTOR, "svg.graph").text

        browser.get(shared)
        browser.find_element(By.NAME, "by").send_keys("sex")
        assert "power_sem" in click(browser, "button", By.TAG_NAME)
        browser.find_element(By.LINK_TEXT, "CSV").click()
        WebDriverWait(browser, PATIENCE_S).until(lambda _: (downloads / "spectra.csv").exists())
    own = {"study": row.study, "analysis": row.analysis, "frequency_hz": 8}
    wanted = demo_lab.query("spectra", by="sex", **own)["power_mean"]
    saved = pd.read_csv(downloads / "spectra.csv")["power_mean"]
    assert list(saved) == pytest.approx(list(wanted), nan_ok=True)
    assert browser.get_log("browser") == []


def test_the_report_shows_every_figure_that_has_data(demo_lab, browser, tmp_path):
    browser.get(demo_lab.report(tmp_path / "report.html").as_uri())
    shown = pictures(browser)
    empty = {name for name, each in all_figures().items() if demo_lab.query(each.view).empty}
    assert {name for name, _ in shown} == set(all_figures()) - empty
    assert [name for name, height in shown if height < 150] == []  # a message instead of a figure
    assert browser.get_log("browser") == []
