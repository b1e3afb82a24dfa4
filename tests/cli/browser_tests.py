"""The report in headless Chromium: `make test-browser`. This file's name keeps it out of `make test`."""

from pathlib import Path

import numpy as np
import pytest
from chromium import Chromium

import tvrestore

READY = "document.querySelector('[aria-busy=false]')"
MAGENTA = [255, 0, 255]


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with Chromium(tmp_path_factory.mktemp("profile")) as browser:
        yield browser


@pytest.fixture
def browser(running):
    yield running
    assert not running.complaints


@pytest.fixture
def stack(cli, browser):
    """The page of a stack, with one voxel masked. Returns the input and the result."""
    pixels = np.random.default_rng(0).integers(1000, 2000, (5, 21, 31)).astype(np.uint16)
    tvrestore.write("in.tif", tvrestore.Picture(pixels, "ZYX", spacing=(2, 1, 1)))
    mask = np.zeros(pixels.shape, bool)
    mask[2, 10, 15] = True
    np.save("mask.npy", mask)
    cli("restore in.tif -o out.tif --method median --mask mask.npy --report page.html")
    browser.open(Path("page.html"))
    browser.until(READY)
    return pixels, tvrestore.read("out.tif").pixels


def control(name):
    return f"document.querySelector('[name={name}]')"


def tab_to(browser, selector):
    for _ in range(30):
        if browser.value(f"document.activeElement.matches('{selector}')"):
            return
        browser.press("Tab")
    raise AssertionError(f"The Tab key does not reach {selector}.")


def colour(browser, canvas=".top", right=0):
    """Near the middle, and clear of the lines that are drawn there."""
    it = f"document.querySelector('{canvas}')"
    place = f"{it}.width / 2 + 5 + {right}, {it}.height / 2 - 5"
    return browser.value(f"[...{it}.getContext('2d').getImageData({place}, 1, 1).data]")[:3]


def grey(browser, value):
    black, white = (browser.value(f"{control(name)}.valueAsNumber") for name in ("black", "white"))
    return pytest.approx([255 * (float(value) - black) / (white - black)] * 3, abs=1)


def readout(browser):
    return browser.value(f"{control('readout')}.value")


def test_the_keyboard_zooms_to_single_pixels_and_both_sides_follow(browser, stack):
    before, after = stack
    tab_to(browser, ".top")
    browser.press(*"+" * 8, "ArrowRight", "ArrowRight", "ArrowUp", "PageUp")
    at = 3, 9, 17
    assert readout(browser) == f"Row 9, column 17: input {before[at]}, result {after[at]}. Zoom 9600%."
    assert colour(browser) == colour(browser, ".side") == grey(browser, after[at])
    assert colour(browser, right=-96) == grey(browser, before[3, 9, 16])
    browser.press("]")
    assert colour(browser) == colour(browser, ".side") == grey(browser, before[at])
    browser.press("0")
    assert readout(browser).startswith("Row 10, column 15")


def test_every_control_works_from_the_keyboard(browser, stack):
    before, after = (it[1, 10, 15].item() for it in stack)
    tab_to(browser, "[name=marks]")
    assert colour(browser) != MAGENTA
    browser.press(" ")
    assert colour(browser) == MAGENTA
    assert "left out" in readout(browser)
    tab_to(browser, "[name=Z]")
    browser.press("ArrowLeft")
    assert (linear := colour(browser)) == grey(browser, after)
    browser.value(f"{control('stretch')}.focus()")
    browser.press("ArrowDown")
    assert colour(browser)[0] > linear[0] + 5
    browser.value(f"{control('layer')}.focus()")
    browser.press("ArrowDown")
    red, _, blue = colour(browser)
    assert np.sign(red - blue) == np.sign(before - after)


def test_the_mouse_moves_the_line_and_the_picture(browser, stack):
    box = browser.value("document.querySelector('.top').getBoundingClientRect().toJSON()")
    x, y, pixel = box["x"] + box["width"] / 2, box["y"] + 50, box["height"] / 21
    browser.drag((x, y), (x - box["width"] / 4, y))
    browser.until(f"{control('wipe')}.value === '25'")
    browser.drag((x, y), (x + 3 * pixel, y + 2 * pixel))
    browser.until(f"{control('readout')}.value.startsWith('Row 8, column 12')")


@pytest.mark.parametrize("width", [340, 1600])
def test_a_batch_opens_by_keyboard_fits_the_window_and_keeps_names_as_text(cli, browser, frames, width):
    name = "<img src=x onerror=alert(1)>" + "long" * 30 + ".png"
    Path("frames/a.png").rename(Path("frames", name))
    cli("restore frames -o out/ --method median --report page.html")
    browser.open(Path("page.html"), width)
    assert browser.value("document.querySelector('strong').textContent") == name
    tab_to(browser, "summary")
    browser.press("Enter")
    browser.until(READY)
    assert readout(browser).startswith("Row 20, column 24")
    assert browser.value("document.documentElement.scrollWidth") <= width


def test_a_crop_of_a_large_image_names_its_own_pixels(cli, browser, monkeypatch):
    monkeypatch.setattr("tvrestore_cli.page.document.ROOM", 60_000)
    pixels = np.arange(200 * 300, dtype=np.float32).reshape(200, 300)
    np.save("in.npy", pixels)
    cli("restore in.npy -o out.npy --method median --report page.html")
    browser.open(Path("page.html"))
    browser.until(READY)
    overview = readout(browser)
    tab_to(browser, "[name=view]")
    browser.press("ArrowDown")
    browser.until(f"{control('readout')}.value !== {overview!r}")
    for words in overview, readout(browser):
        row, column, value = (int(it.strip(",:")) for it in words.split()[1:6:2])
        assert value == pixels[row, column]
