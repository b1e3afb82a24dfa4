"""The examples in the docs run, on small stand-ins for the files that they name, and the links resolve."""

import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from scipy import signal as filters

import tvrestore
from tvrestore.image.picture import Metadata, Optics

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "sample_images/README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLE = re.compile(r"^```(\w*)\n(.*?)^```|((?:^    tvrestore [^\n]*\n)+)", re.MULTILINE | re.DOTALL)
SYNOPSIS = re.compile(r"IN\.\.\. ")
NEEDS_SHELL = re.compile(r"[|>$]")
DASK_PORT = "8786"

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def write_photographs(folder):
    """A corner of each sample: too small for a slow search for blur, and plain enough to pass a gate."""
    for name in ("sample_images", "raw", "expected", "timelapse"):
        (folder / name).mkdir()
    for path in ROOT.glob("sample_images/*.png"):
        iio.imwrite(folder / "sample_images" / path.name, iio.imread(path)[:30, :30])
    grey = iio.imread(folder / "sample_images/camera_blurred.png")
    for name in (
        "photo.jpg",
        "shaken.jpg",
        "in.png",
        "raw/first.tif",
        "timelapse/t2.tif",
        "timelapse/t10.tif",
    ):
        iio.imwrite(folder / name, grey)
    iio.imwrite(folder / "scratches.png", 255 * np.eye(len(grey), dtype=np.uint8))
    tvrestore.write(folder / "expected/first.tif", tvrestore.restore(grey).image)
    tvrestore.write(folder / "psf.tif", tvrestore.make_psf("gaussian:0.7"))
    tvrestore.write(folder / "movie.tif", tvrestore.Picture(np.stack([grey] * 2), "TYX"))
    tvrestore.write(folder / "large.ome.zarr", grey)
    (folder / "burst").mkdir()
    tags = [(50706, "B", 4, b"\1\4\0\0"), (33421, "H", 2, (2, 2)), (33422, "B", 4, b"\0\1\1\2")]
    for seed, name in enumerate(("photo", "first", "second")):
        seen = np.random.default_rng(seed).poisson(grey).clip(0, 255)
        iio.imwrite(folder / f"burst/{seed}.png", seen.astype(np.uint8))
        tifffile.imwrite(folder / f"{name}.cr2", seen.astype(np.uint16), photometric="cfa", extratags=tags)


def write_stacks(folder, rng):
    voxel = (0.3, 0.1, 0.1)
    points = np.zeros((11, 28, 28))
    points[5, 14, 14] = 1e5
    psf = tvrestore.make_psf("widefield:na=1.4,nm=520,immersion=1.515", spacing=voxel)
    bead = rng.poisson(filters.fftconvolve(points, psf, "same") + 100).astype(np.uint16)
    optics = tuple(Optics(na=1.4, nm=nm, immersion=1.515) for nm in (520, 600))
    stack = bead[3:8, 6:22, 6:22]
    for name, pixels, axes in (("beads.tif", bead, "ZYX"), ("cells.tif", np.stack([stack] * 2), "CZYX")):
        metadata = Metadata(voxel=voxel, optics=optics[: pixels.ndim - 2])
        tvrestore.write(folder / name, tvrestore.Picture(pixels, axes, spacing=voxel, metadata=metadata))
    tvrestore.write(folder / "stack.tif", tvrestore.Picture(stack, "ZYX"))
    # A file is recognised by its content. The makers' own formats are tested in tests/files.
    for name in ("cells.nd2", "cells.czi"):
        shutil.copy(folder / "cells.tif", folder / name)


def write_sky(folder, rng):
    stars = np.zeros((48, 48))
    stars[12::24, 12::24] = [[9000, 7000], [5000, 8000]]
    seen = tvrestore.blur(stars, "moffat:2.5") + rng.normal(100, 1, stars.shape)
    units = [
        fits.PrimaryHDU(),
        fits.ImageHDU(seen, name="SCI"),
        fits.ImageHDU(np.ones_like(seen), name="ERR"),
    ]
    (folder / "lights").mkdir()
    for name in ("field.fits", "exposure.fits.gz", "lights/1.fits", "lights/2.fits"):
        fits.HDUList(units).writeto(folder / name)


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("inputs"), np.random.default_rng(0)
    write_photographs(folder)
    write_stacks(folder, rng)
    write_sky(folder, rng)
    return folder


@pytest.fixture
def shell(monkeypatch):
    """Runs a script. With `wait=False`, it goes on until the test ends."""
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)

    def call(script, wait=True):
        if absent := [tool for tool in ("jq", "make") if f"{tool} " in script and not shutil.which(tool)]:
            pytest.skip(f"The examples from here on need {absent[0]}.")
        process = subprocess.Popen(["bash", "-e", "-o", "pipefail", "-c", script], start_new_session=not wait)
        if wait:
            assert process.wait() == 0, script
        else:
            started.enter_context(process)
            started.callback(os.killpg, process.pid, signal.SIGKILL)

    with ExitStack() as started:
        yield call


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return str(server.getsockname()[1])


def run_line(line, cli, shell):
    """What installs, builds or measures is too slow to run here, so it only has to exist."""
    match shlex.split(line, comments=True):
        case ["tvrestore", *words]:
            cli("", *words)
        case ["dask", *_]:
            shell(line, wait=False)
        case ["make", target]:
            assert f"\n{target}:" in (ROOT / "Makefile").read_text()
        case ["python", script, *_]:
            assert (ROOT / script).is_file()
        case words:
            assert words[:2] in ([], ["pip", "install"]), line


@each_page
def test_the_examples_run(page, inputs, cli, shell, monkeypatch):
    shutil.copytree(inputs, ".", dirs_exist_ok=True)
    monkeypatch.setattr("tvrestore.execution.workers.cluster.CONNECT_SECONDS", 60)  # while Dask starts
    names = {}
    for language, fenced, indented in EXAMPLE.findall(page.read_text().replace(DASK_PORT, free_port())):
        text = (fenced or indented).replace("\\\n", "")
        if language == "python":
            exec(text, names)
        elif language == "make":
            Path("Makefile").write_text(text)
            shell("make all")
        elif (language != "sh" and not indented) or SYNOPSIS.search(text):
            continue
        elif "tvrestore " in text and NEEDS_SHELL.search(text):
            shell(text)
        else:
            for line in text.splitlines():
                run_line(line, cli, shell)


def anchors(page):
    titles = re.findall(r"^#+ (.*)", EXAMPLE.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@each_page
def test_the_links_resolve(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text()):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_table_of_methods_is_what_they_declare(cli):
    advice = "Paste what 'tvrestore methods --table' prints into docs/commands.md."
    assert cli("methods --table").out in (ROOT / "docs/commands.md").read_text(), advice
