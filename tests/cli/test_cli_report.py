"""What the page holds. How it behaves in a browser is in browser_tests.py."""

import base64
import json
import re
import shlex
import zlib
from html.parser import HTMLParser
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile

import tvrestore
from tvrestore.methods.table import METHODS
from tvrestore_cli.page import document, paragraph

QUICK = "--method median --report page.html"


class Page(HTMLParser):
    def __init__(self):
        super().__init__()
        self.texts = []
        self.feed(Path("page.html").read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.texts.append([tag, dict(attributes), ""])

    def handle_data(self, data):
        if self.texts:
            self.texts[-1][2] += data

    def of(self, tag):
        return [text.strip() for name, _, text in self.texts if name == tag]

    @property
    def views(self):
        return json.loads(self.of("script")[0])


def unpacked(view, layer):
    """In the input's units, with colour last."""
    *planes, rows, columns = (axis["count"] for axis in view["axes"])
    values = np.frombuffer(zlib.decompress(base64.b64decode(view[layer]["data"])), view[layer]["type"])
    return np.moveaxis(values.reshape(*planes, -1, rows, columns), -3, -1) * view[layer]["factor"]


def window(view):
    return tuple(
        slice(it["start"], it["start"] + it["step"] * it["count"], it["step"]) for it in view["axes"]
    )


def test_its_command_repeats_the_run_and_it_changes_no_pixel(cli):
    Path("blurred.png").rename("-a b.png")
    cli("restore -o out.png --psf gaussian:1.5 --region 4:36,8: --report page.html -- '-a b.png'")
    first, page = Path("out.png").read_bytes(), Page()
    Path("out.png").unlink()
    cli("", *shlex.split(page.of("pre")[0])[1:])
    assert Path("out.png").read_bytes() == first
    assert np.array_equal(unpacked(page.views[0], "after")[..., 0], iio.imread("out.png"))
    assert np.array_equal(unpacked(page.views[0], "before")[..., 0], iio.imread("-a b.png")[4:36, 8:])
    assert page.of("h2")[-2:] == ["To repeat it", "Methods"]
    assert page.of("li")[-1].startswith("Zhang, K.")


def methods():
    return next(it for it in Page().of("p") if " was restored with " in it)


@pytest.mark.parametrize("method", ["learned", "points", "tv"])
def test_the_paragraph_names_a_trained_prior_just_when_one_ran(cli, method):
    line = f"restore blurred.png -o out.png --psf gaussian:1.5 --method {method} --report page.html --json"
    is_trained = "backend" in cli(line).record
    assert ("A trained" in methods(), "No trained" in methods()) == (is_trained, not is_trained)
    assert "a Gaussian with a standard deviation of 1.5 pixels" in methods()
    assert "--" not in methods()


def test_the_noise_is_told_in_the_files_units_and_by_channel(cli):
    pixels = np.random.default_rng(0).normal(1000, 30, (2, 24, 24)).astype(np.uint16)
    tifffile.imwrite("in.ome.tif", pixels, metadata={"axes": "CYX", "Channel": {"Name": ["DAPI", "GFP"]}})
    noise = "gaussian:30/65535;poisson-gaussian:13107,2/65535"
    cli(f"restore in.ome.tif -o out.tif --method tv --noise {noise} --report page.html")
    assert (
        "DAPI, Gaussian, with a standard deviation of 30 counts; for GFP, photon noise at 5 counts"
        in methods()
    )
    assert "2 channels \u00d7 24 rows \u00d7 24 columns, saved as 16-bit integers" in Page().of("dd")


@pytest.mark.parametrize("options", ["-o out.jpg", "-o out.webp", "-o out.png --dtype float32", "-o out.gif"])
def test_the_result_is_the_file_that_was_saved(cli, options):
    cli(f"restore noisy.png {options} {QUICK}")
    saved, view = np.atleast_3d(tvrestore.read(options.split()[1]).pixels)[..., :1], Page().views[0]
    assert unpacked(view, "after") == pytest.approx(saved / np.iinfo(saved.dtype).max * 255)
    assert view["after"]["type"] == saved.dtype


def test_a_round_psf_is_drawn_round_whatever_the_voxel(cli):
    z, y, x = np.ogrid[-4:5, -20:21, -20:21]
    np.save("k.npy", np.exp(-((4 * z) ** 2 + y**2 + x**2) / 50))
    np.save("in.npy", np.random.default_rng(0).normal(100, 5, (10, 44, 44)))
    cli(
        "restore in.npy -o out.npy --psf k.npy --spacing .4,.1,.1 --method tv --max-iter 1 --report page.html"
    )
    urls = [it["src"] for tag, it, _ in Page().texts if tag == "img" and "png" in it["src"][:15]]
    lit = [iio.imread(base64.b64decode(it.partition(",")[2])) > 128 for it in urls]
    assert [it.any(0).sum() / it.any(1).sum() for it in lit] == pytest.approx([1, 1], abs=0.2)


@pytest.mark.parametrize("is_absolute", [False, True])
def test_no_folder_is_named_even_by_notes_and_errors(cli, frames, is_absolute):
    Path("frames").rename("secret in")
    Path("secret in/c.png").write_bytes(Path("noisy.png").read_bytes()[:200])
    Path("secret_maps").mkdir()
    np.save("secret_maps/k.npy", np.pad(np.ones((2, 2)), (0, 9)))
    np.save("secret_maps/weight.npy", np.full((40, 48), 100.0))
    root = f"{Path.cwd()}/" * is_absolute
    paths = f"'{root}secret in' -o {root}secret_out/ --psf {root}secret_maps/k.npy"
    done = cli(
        f"restore {paths} --variance {root}secret_maps/weight.npy --method tv --report page.html", status=2
    )
    assert done.err.count("secret_maps") > 1
    assert "secret" not in Path("page.html").read_text("utf-8")
    assert Path.cwd().name not in Path("page.html").read_text("utf-8")


def test_a_resumed_batch_keeps_its_earlier_rows(cli, frames):
    cli("restore frames/a.png -o out/ --method tv --max-iter 1 --report page.html")
    first = Page().views
    cli(f"restore frames -o out/ --skip-existing {QUICK}")
    page = Page()
    assert (page.views, page.of("strong")) == (first, ["a.png", "b.png", "c.png"])
    assert page.of("h1")[0].startswith("3 files: 0 failed, ")
    assert "not-converged" in page.of("span")[0]


@pytest.mark.parametrize(("axes", "shape"), [("YXS", (300, 420, 4)), ("TZCYX", (9, 6, 2, 40, 200))])
def test_a_large_image_goes_in_as_an_overview_and_crops(cli, monkeypatch, axes, shape):
    monkeypatch.setattr(document, "ROOM", room := 150_000 if "S" in axes else 25_000)
    pixels = np.random.default_rng(0).integers(1, 256, shape, np.uint8)
    tvrestore.write("in.tif", tvrestore.Picture(pixels, axes, "S" in axes))
    cli(f"restore in.tif -o out.tif --dtype uint16 --noise gaussian:0.1 {QUICK}")
    overview, *crops = views = Page().views
    assert Path("page.html").stat().st_size < 4 / 3 * room + 30_000
    assert [it["axes"][-1]["step"] > 1 for it in (overview, *crops)] == [True, False, False, False]
    assert len({json.dumps(it["axes"]) for it in crops}) == 3
    for view in views:
        for layer, whole in {"before": pixels, "after": tvrestore.read("out.tif").pixels / 257}.items():
            shown = whole[window(view)]
            assert np.allclose(unpacked(view, layer), shown[..., :3] if "S" in axes else shown[..., None])


@pytest.mark.parametrize("dtype", ["float16", "float64", "int64"])
def test_flat_and_undefined_pixels(cli, dtype):
    pixels = np.full((2, 1, 9), 7, dtype)
    pixels[0, 0, 3] = 7 if dtype == "int64" else np.nan
    np.save("in.npy", pixels)
    cli(f"restore in.npy -o out.npy {QUICK}")
    assert np.array_equal(unpacked(Page().views[0], "before")[..., 0], pixels, equal_nan=True)


def test_a_batch_has_a_row_for_each_file_with_the_worst_first(cli, frames):
    name = 'z<i onx="y">&amp;\'.png'
    Path("frames", name).write_bytes(Path("blurred.png").read_bytes())
    iio.imwrite("frames/b.png", np.full((9, 9), 50, np.uint8))
    Path("frames/c.png").write_bytes(Path("noisy.png").read_bytes()[:200])
    cli("restore frames/a.png -o out/ --method median")
    line = "restore frames -o out/ --skip-existing --method tv --max-iter 1 --report page.html --jobs 2"
    cli(line, status=2)
    page = Page()
    assert page.of("strong") == ["c.png", name, "b.png", "a.png"]
    assert any(it.startswith("not-converged") and "--max-iter" in it for it in page.of("span"))
    assert not page.of("i")
    assert all(it.get("src", "data:").startswith("data:") and "href" not in it for _, it, _ in page.texts)
    assert "was not written" in cli(line, status=2).err
    assert Page().texts == page.texts


@pytest.mark.parametrize(
    ("report", "said"), [("out.png", ".html"), ("in.html", "never overwritten"), ("no/page.html", "folder")]
)
def test_its_path_is_checked_before_any_work(cli, snapshot, report, said):
    Path("noisy.png").rename("in.html")
    before = snapshot()
    assert said in cli(f"restore in.html -o out.png --report {report}", status=2).err
    assert snapshot() == before


def test_each_method_is_described_and_each_citation_is_listed():
    assert set(paragraph.METHODS) == set(METHODS)
    for words in paragraph.METHODS.values():
        assert len(paragraph.references(words)) == len(re.findall(r"\d{4}", words))


def test_a_merged_region_names_every_frame(cli, frames):
    cli(f"restore frames -o out.png --frames merge --region 8:30,6:40 {QUICK} --method tv")
    assert Page().of("pre")[0].startswith("tvrestore restore a.png b.png c.png -o out.png")
    assert unpacked(Page().views[0], "after").shape == (22, 34, 1)
