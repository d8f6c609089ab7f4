"""The report in headless Chromium, at desktop and phone width."""

import shutil

import numpy as np
import pandas as pd
import pytest

import xfert
from tests.report.runs import run
from tests.support import shared
from xfert.cli import main
from xfert.report.page import write_report

FLAGS = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)
LABELS = [
    "<script>document.title = 'changed'</script>",
    '"><img src="missing.png"> &amp; <b>co</b>',
    r"$\frac{ to US$",
    "日本 Österreich",
    "Long" * 40,
]


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        pytest.skip("Chromium is not on PATH")
    with playwright.sync_playwright() as driver:
        started = driver.chromium.launch(executable_path=path, args=FLAGS.split())
        yield started
        started.close()


def visit(browser, file, width, linked=True):
    """Open a page, and check what must hold of every report."""
    page = browser.new_page(viewport={"width": width, "height": 800}, offline=True)
    requests, complaints = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.goto(file.as_uri())
    assert [url for url in requests if not url.startswith("data:")] == [file.as_uri()]
    assert complaints == []
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.locator("script, img, b").count() == 0
    sizes = page.locator(".picture svg").evaluate_all(
        "charts => charts.map(chart => chart.getBoundingClientRect().width)"
    )
    assert sizes and 0.4 * width < min(sizes) <= max(sizes) < width
    cut_off = page.locator(".picture text").evaluate_all(
        """texts => texts.filter(text => {
            const t = text.getBoundingClientRect();
            const s = text.ownerSVGElement.getBoundingClientRect();
            return t.left < s.left - 1 || t.right > s.right + 1 || t.bottom > s.bottom + 1;
        }).map(text => text.textContent)"""
    )
    assert cut_off == []
    if not linked:
        return page
    last = page.locator("#overview tbody a").last
    name = last.text_content()
    last.click()
    assert page.locator(":target h2").text_content().startswith(name)
    return page


def test_labels_stay_text_in_the_example(browser, simulated, tmp_path):
    ds = simulated.assign_coords(country=LABELS).assign_attrs(source=LABELS[0], assumed=LABELS[1])
    write_report(run(ds, "pooled", quantiles=[0.1, 0.9]), tmp_path / "out.html")
    for width in (1280, 360):
        page = visit(browser, tmp_path / "out.html", width)
        assert page.locator(".population h2").all_text_contents() == LABELS
        assert page.locator("#overview tbody th").all_text_contents() == LABELS
        assert page.title() == "Simulated fertility in 5 populations, 1950–2020"
        assert page.locator(".warning").is_visible()
        assert LABELS[0] in page.locator("header").inner_text()


def test_the_hfd_run(browser, tmp_path):
    files = ["-o", str(tmp_path / "out.nc"), "--report", str(tmp_path / "out.html")]
    assert main(["run", str(shared("hfd/pooled-2014")), *files]) == 0
    assert (tmp_path / "out.html").stat().st_size < 2e6
    for width in (1280, 360):
        page = visit(browser, tmp_path / "out.html", width)
        assert page.locator(".population").count() == 31
        assert "Human Fertility Database" in page.locator("header").inner_text()
        assert page.locator(".warning").count() == 0
        assert "80% interval" in page.locator("#overview thead").inner_text()
        assert "Conventions" not in page.locator("#basis").inner_text()
    codes = page.locator("#overview tbody small").all_inner_texts()
    rows = dict(zip(codes, page.locator("#overview tbody tr").all_inner_texts(), strict=True))
    assert rows["GBRTENW"].startswith("England and Wales")
    with page.expect_download() as saving:
        page.locator("#overview .save").click()
    assert pd.read_csv(saving.value.path(), index_col="Code").Country["SWE"] == "Sweden"
    assert "1891-2011" in rows["SWE"] and "birth order" not in rows["SWE"]
    assert "no birth order" in rows["FRATNP"]
    assert "birth order only in 1998-2011" in rows["CHE"]


def test_a_survey(browser, tmp_path):
    h = xfert.example("histories")
    h.assign(area=("woman", np.resize(LABELS, 6400))).fert.to_netcdf(tmp_path / "in.nc")
    files = ["-o", str(tmp_path / "out.nc"), "--report", str(tmp_path / "out.html")]
    assert main(["run", str(tmp_path / "in.nc"), "--by", "area", *files]) == 0
    for width in (1280, 360):
        page = visit(browser, tmp_path / "out.html", width, linked=False)
        assert set(LABELS) < set(page.locator("#rates thead th").all_text_contents())
        assert (
            f"{float(h.fert.survey_rates().tfr):.2f} births" in page.locator("#rates").inner_text()
        )
        assert page.locator(".warning").is_visible()
