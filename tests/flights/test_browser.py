"""The safety case and a flight's report, in Chromium."""

import shutil

import pytest
from playwright.sync_api import sync_playwright

from sitl.flight import fly
from tests.flights.flying import SEED, run, scenario

DESK, PHONE, PAPER = 1280, 360, 688  # the last is A4 within its margins
# Whatever is wider than the window, or is cut off by its box without a way to scroll to it.
OVERFLOWING = """() => {
    const boxes = matchMedia("print").matches ? "html, section, .scroll" : "html, section";
    const tooTall = box => box.matches(".scroll") && box.scrollHeight > box.clientHeight + 1;
    return [...document.querySelectorAll(boxes)]
        .filter(box => box.scrollWidth > box.clientWidth + 1 || tooTall(box))
        .map(box => box.innerText.slice(0, 40));
}"""


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("no chromium or google-chrome is on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


def opened(browser, path):
    """It may ask for nothing but its own file, and must raise no error."""
    page, complaints = browser.new_page(), []
    page.on("pageerror", complaints.append)
    page.on("console", lambda message: message.type == "error" and complaints.append(message.text))
    page.on(
        "request",
        lambda request: request.url.startswith(("file:", "data:")) or complaints.append(request.url),
    )
    page.goto(path.as_uri())
    for media, width in (("print", PAPER), ("screen", PHONE), ("screen", DESK)):
        page.emulate_media(media=media)
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate(OVERFLOWING) == [], (media, width)
        assert page.evaluate("[...document.images].every(image => image.naturalWidth && image.width > 200)")
    assert not complaints
    return page


@pytest.mark.parametrize("width", [DESK, PHONE])
def test_a_flights_report_fits_and_its_charts_zoom_together(browser, tmp_path, width):
    fly(scenario("task=land camera.kind=none gps=always failure.after_s=1"), SEED, out=tmp_path)
    page = opened(browser, tmp_path / "report.html")
    page.set_viewport_size({"width": width, "height": 800})

    def after(button):
        page.get_by_role("button", name=button).click()
        return page.evaluate("span[1] - span[0]"), page.evaluate("canvases.map(each => each.toDataURL())")

    (first_s, first), (closer_s, closer) = after("the failure"), after("zoom in")
    assert (first_s, closer_s) == pytest.approx((4.0, 2.0))
    assert len(first) > 2 and all(one != other for one, other in zip(first, closer, strict=True))
    assert after("zoom out")[0] == pytest.approx(4.0) and after("whole flight")[0] > 10.0
    page.locator("canvas").first.hover()
    whole_s = page.evaluate("span[1] - span[0]")
    page.mouse.wheel(0, -100)
    page.locator("canvas").first.hover()
    assert page.evaluate("span[1] - span[0]") == pytest.approx(0.8 * whole_s)


@pytest.mark.regression
def test_a_safety_case_fits_and_prints_whole(browser, tmp_path, shared_data):
    (tmp_path / "config.yaml").write_text("vehicle: gz-x500\n")
    words = (
        "--config",
        tmp_path / "config.yaml",
        "--plan",
        shared_data / "plans/survey.plan",
        "--out",
        tmp_path / "out",
    )
    assert run("sitl.cli", "assess", "--flights", 3, *words).returncode == 0
    page = opened(browser, tmp_path / "out/report.html")
    assert page.locator("code").first.inner_text().startswith("spinhold-sitl fly ")
    page.emulate_media(media="print")
    assert (
        page.evaluate("getComputedStyle(document.body).printColorAdjust") == "exact"
    )  # the verdict is white
    assert 2 <= page.pdf(format="A4").count(b"/Type /Page\n") <= 5
