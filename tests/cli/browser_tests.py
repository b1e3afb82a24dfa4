"""The report in headless Chromium: `make test-browser`. This file's name keeps it out of `make test`."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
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


def colour(browser, canvas=".top", right=0, down=0.5):
    """Near the middle, and clear of the lines that are drawn there."""
    it = f"document.querySelector('{canvas}')"
    place = f"{it}.width / 2 + 5 + {right}, {it}.height * {down} - 5"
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
    assert colour(browser) == colour(browser, ".side", down=0.7) == grey(browser, after[at])
    assert colour(browser, right=-96) == grey(browser, before[3, 9, 16])
    browser.press("]")
    assert colour(browser) == colour(browser, ".side", down=0.7) == grey(browser, before[at])
    browser.press("0")
    assert readout(browser).startswith("Row 9, column 17")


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
    assert readout(browser).startswith(f"Row {int(50 / pixel)}, column 15")  # the pixel that was held
    browser.drag(*[(x, box["y"] + box["height"] / 2)] * 2)
    assert readout(browser).startswith("Row 8, column 12")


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


@pytest.fixture
def show(cli, browser):
    def open_page(line, **size):
        cli(f"restore {line} --method median --report page.html")
        browser.open(Path("page.html"), **size)
        browser.until(READY)

    return open_page


def levels(browser):
    return [browser.value(f"{control(name)}.value") for name in ("black", "white")]


def type_into(browser, name, *keys):
    browser.value(f"{control(name)}.focus(), {control(name)}.select()")
    browser.press(*keys)


def test_a_dark_photograph_opens_as_it_is_and_automatic_levels_keep_its_hue(browser, show):
    tvrestore.write("in.png", np.full((20, 20, 3), [60, 40, 30], np.uint8))
    show("in.png -o out.png")
    assert colour(browser) == [60, 40, 30]
    browser.click("[name=auto]")
    assert colour(browser) == pytest.approx([255, 170, 128], abs=3)
    browser.click("[name=plain]")
    assert colour(browser) == [60, 40, 30]


def test_the_sky_opens_stretched_with_its_first_row_at_the_bottom(browser, show):
    fits.writeto("in.fits", np.repeat(np.float32([1000, 10, 0]), 7)[:, None] * np.ones(21, np.float32))
    show("in.fits -o out.fits")
    above, middle, below = (colour(browser, down=it)[0] for it in (0.2, 0.5, 0.8))
    assert (above, middle > 10 * 255 * 10 / 1000, below) == (0, True, 255)
    box = browser.box(".top")
    browser.touch([(box["x"] + box["width"] / 2 + 30, box["bottom"] - 3)])
    assert readout(browser).startswith("Row 0,")


def test_the_readout_has_the_numbers_of_the_saved_file(browser, show):
    show("noisy.png -o out.tif --dtype uint16")
    assert f"result {tvrestore.read('out.tif').pixels[20, 24]}." in readout(browser)


def test_opening_a_row_shows_its_top_and_the_heading_counts(cli, browser, frames):
    Path("frames/c.png").write_bytes(b"broken")
    cli("restore frames -o out/ --method tv --max-iter 1 --report page.html", status=2)
    browser.open(Path("page.html"), height=500)
    assert browser.value("document.querySelector('h1').textContent") == "3 files: 1 failed, 2 with warnings"
    for row in 2, 3:
        browser.click(summary := f"details:nth-of-type({row}) summary")
        browser.until("document.querySelector('[open] [aria-busy=false]')")
        assert 0 <= round(browser.box(summary)["y"]) < 100
        assert browser.value(f"document.activeElement.matches('{summary}')")


def test_typed_levels_last_and_an_empty_one_is_the_usual_one(browser, show):
    pixels = np.random.default_rng(0).integers(1000, 2000, (2, 21, 31)).astype(np.uint16)
    tifffile.imwrite("in.ome.tif", pixels, metadata={"axes": "CYX", "Channel": {"Name": ["DAPI", "GFP"]}})
    show("in.ome.tif -o out.tif")
    usual, (black, _) = colour(browser), levels(browser)
    type_into(browser, "white", "Backspace")
    assert colour(browser) == usual
    type_into(browser, "white", *"3000")
    for name, key in ("stretch", "ArrowDown"), ("C", "ArrowRight"):
        browser.value(f"{control(name)}.focus()")
        browser.press(key)
        assert levels(browser)[1] == "3000"
    assert browser.value(f"{control('C')}.ariaValueText") == "GFP"
    type_into(browser, "white", *"2500")
    browser.value(f"{control('C')}.focus()")
    browser.press("ArrowLeft")
    assert levels(browser) == [black, "3000"]


def test_a_tap_marks_a_pixel_and_a_pinch_zooms_about_the_fingers(browser, stack):
    box = browser.box(".top")
    pixel = box["height"] / 21
    x, y = box["x"] + box["width"] / 2 + 5 * pixel, box["y"] + 6.5 * pixel
    browser.touch([(x, y)])
    assert readout(browser).startswith("Row 6, column 20")
    browser.touch(*([(x - reach, y), (x + reach, y)] for reach in (30, 45, 60)))
    assert readout(browser).startswith("Row 6, column 20")
    assert readout(browser).endswith(f"Zoom {round(200 * round(box['height']) / 21)}%.")
    browser.touch([(x + 2 * pixel, y)])
    assert readout(browser).startswith("Row 6, column 21")


def test_the_side_view_shows_every_plane_and_a_click_chooses_one(browser, show):
    pixels = np.arange(16, dtype=np.uint8)[:, None, None] * np.full((20, 20), 16, np.uint8)
    tvrestore.write("in.tif", tvrestore.Picture(pixels, "ZYX", spacing=(3, 1, 1)))
    show("in.tif -o out.tif")
    browser.value("document.querySelector('.side').scrollIntoView()")
    assert [colour(browser, ".side", 40, (at + 0.9) / 16)[0] for at in range(16)] == list(range(0, 256, 16))
    box = browser.box(".side")
    browser.drag(*[(box["x"] + box["width"] / 2 + 30, box["y"] + box["height"] * 13.5 / 16)] * 2)
    assert "column 11: input 208" in readout(browser)


def test_buttons_give_full_size_and_copy_the_texts(browser, show):
    show("noisy.png -o out.png")
    browser.click("[name=full]")
    assert readout(browser).endswith("Zoom 100%.")
    browser.call("Browser.grantPermissions", permissions=["clipboardReadWrite", "clipboardSanitizedWrite"])
    for button, start in {
        ":has(+ pre)": "tvrestore restore noisy.png",
        ":has(+ div)": "The image was",
    }.items():
        browser.click(f".copy{button}")
        browser.until(f"document.querySelector('.copy{button}').textContent === 'Copied'")
        assert browser.value("navigator.clipboard.readText()").startswith(start)
