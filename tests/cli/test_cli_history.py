"""Each output says how it was made, where other libraries look for that."""

import json
from pathlib import Path
from xml.etree import ElementTree

import mrcfile
import numpy as np
import ome_types
import pytest
import tifffile
from astropy.io import fits
from astropy.table import Table
from PIL import Image

import tvrestore

PROGRAM = f"tvrestore {tvrestore.__version__}"


def info(path):
    with Image.open(path) as image:
        return image.info


def tag(path):
    with tifffile.TiffFile(path) as file:
        return file.pages[0].tags["ImageHistory"].value


def annotation(path):
    document = ome_types.from_tiff(path)
    (link,) = document.images[0].annotation_refs
    return link.ref.value


def labels(path):
    assert mrcfile.validate(path)
    with mrcfile.open(path) as file:
        return " ".join(file.get_labels())


READERS = {
    "png": lambda path: info(path)["History"],
    "jpg": lambda path: info(path)["comment"].decode(),
    "gif": lambda path: info(path)["comment"].decode(),
    "webp": lambda path: "".join(ElementTree.fromstring(info(path)["xmp"]).itertext()),
    "pgm": lambda path: Path(path).read_bytes()[:500].decode("latin-1"),
    "tif": tag,
    "ome.tif": annotation,
    "fits": lambda path: " ".join(fits.getheader(path)["HISTORY"]),
    "mrc": labels,
    "ome.zarr": lambda path: " ".join(json.loads(Path(path, ".zattrs").read_text())["tvrestore"]["history"]),
}


@pytest.mark.parametrize("kind", READERS)
def test_each_step_is_recorded_without_its_folders(cli, kind):
    Path("secret").mkdir()
    np.save("secret/\u00b5<&.npy", np.ones((3, 3))), np.save("secret/m.npy", np.zeros((40, 48)))
    cli(f"blur clean.png -o first.{kind} --psf gaussian:3/2")
    line = f"restore first.{kind} -o out.{kind} --psf ./secret//\u00b5<&.npy --mask secret/m.npy"
    assert "Not kept" not in cli(f"{line} --method tv --noise gaussian:1% --max-iter 1").err
    text = READERS[kind](f"out.{kind}").replace(" ", "")
    for said in (f"{PROGRAM} blur --psf gaussian:3/2", f"{PROGRAM} restore", r"'\xb5<&.npy'", "--mask m.npy"):
        assert text.count(said.replace(" ", "")) == 1
    assert "secret" not in text


@pytest.mark.parametrize("kind", ["jpg", "gif", "webp"])
def test_the_author_s_own_words_stay(cli, scene, kind):
    packet = b'<rdf:RDF xmlns:rdf="urn:x"><rdf:Description title="Dawn"/></rdf:RDF>'
    Image.fromarray(scene).save(f"in.{kind}", **{"xmp": packet} if kind == "webp" else {"comment": "Dawn"})
    cli(f"add-noise in.{kind} -o out.{kind} --noise gaussian:1% --seed 3")
    before, after = (tvrestore.read(f"{name}.{kind}").metadata for name in ("in", "out"))
    assert (after.comment, after.xmp) == (before.comment, before.xmp)
    assert after.history == (f"{PROGRAM} add-noise --noise gaussian:1% --seed 3",)


def test_psfs_and_plots_say_it_too(cli):
    cli("restore blurred.png -o out.png --psf disk:2 --method median --save-psf k.tif --plot plot.png")
    assert tag("k.tif") == info("plot.png")["Description"] == info("out.png")["History"].splitlines()[0]
    cli(f"psf {Path('k.tif').resolve()} -o again.tif")
    assert tag("again.tif") == f"{PROGRAM} psf k.tif"


def test_the_library_records_a_result(scene):
    tvrestore.write("out.tif", tvrestore.restore(scene, "box:3", method="tv", weight=0.01, max_iter=1))
    assert tag("out.tif").startswith(f"{PROGRAM} restore --psf box:3 --method tv")


def test_the_citation_names_this_release():
    text = (Path(__file__).parents[2] / "CITATION.cff").read_text()
    assert f"\nversion: {tvrestore.__version__}\n" in text


@pytest.mark.parametrize("kind", ["ecsv", "fits"])
def test_a_catalog_says_it_too(cli, kind):
    cli(f"restore blurred.png -o out.png --psf gaussian:1.5 --region :16,:16 --catalog stars.{kind}")
    assert "".join(Table.read(f"stars.{kind}").meta["HISTORY"]).startswith(f"{PROGRAM} restore --psf")
