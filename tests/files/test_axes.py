"""Planes help each other along Z and T, so those letters are for what a file really says."""

import mrcfile
import numpy as np
import pytest
import tifffile
from astropy.io import fits

from tvrestore import Picture, read, write
from tvrestore.files import probe

PAGES = np.arange(5 * 6 * 7, dtype=np.float32).reshape(5, 6, 7)


def one_by_one(path):
    with tifffile.TiffWriter(path) as file:
        for page in PAGES:
            file.write(page)


def particles(path):
    with mrcfile.new(path, PAGES) as file:
        file.set_image_stack()


@pytest.mark.parametrize(
    ("name", "make", "axes"),
    [
        ("a.tif", lambda it: tifffile.imwrite(it, PAGES, metadata=None), "QYX"),
        ("a.tif", lambda it: tifffile.imwrite(it, PAGES), "QYX"),
        ("a.tif", one_by_one, "QYX"),
        ("a.tif", lambda it: tifffile.imwrite(it, PAGES, imagej=True, metadata={"axes": "TYX"}), "TYX"),
        ("a.npy", lambda it: np.save(it, PAGES), "QYX"),
        ("a.fits", lambda it: fits.writeto(it, PAGES, fits.Header({"CTYPE3": "FREQ"})), "QYX"),
        ("a.fits", lambda it: fits.writeto(it, PAGES, fits.Header({"CTYPE3": "UTC"})), "TYX"),
        ("a.mrc", particles, "QYX"),
        ("a.mrc", lambda it: mrcfile.write(it, PAGES), "ZYX"),
    ],
)
def test_the_letters_are_the_files_own_and_a_copy_keeps_them(tmp_path, name, make, axes):
    make(tmp_path / name)
    assert read(tmp_path / name).axes == probe(tmp_path / name).axes == axes
    for copy in f"copy_{name}", "b.tif", "b.ome.tif", "b.ome.zarr":
        write(tmp_path / copy, read(tmp_path / name))
        assert read(tmp_path / copy).axes == axes


def test_a_bare_array_has_no_depth_unless_zarr_has_no_other_place_for_it(tmp_path):
    assert Picture(PAGES[None]).axes == "QQYX"
    write(tmp_path / "a.ome.zarr", np.stack([PAGES] * 2))
    assert read(tmp_path / "a.ome.zarr").axes == "QZYX"
