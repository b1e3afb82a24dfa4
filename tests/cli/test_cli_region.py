"""After `--region`, other libraries find each pixel at the place that it had."""

import json
from pathlib import Path

import mrcfile
import numpy as np
import ome_types
import pytest
import tifffile
import zarr
from astropy.io import fits
from astropy.wcs import WCS, DistortionLookupTable

import tvrestore

STACK = np.random.default_rng(0).integers(100, 200, (5, 24, 32)).astype(np.uint16)
FLAT, DEEP = (f"--method median --region {it}" for it in ("6:20,9:30", "2:4,6:20,9:30"))


@pytest.fixture
def sky():
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval, wcs.wcs.crpix = ["RA---TAN", "DEC--TAN"], [150, 40], [3, 40]
    wcs.wcs.cd = [[-2e-4, 5e-5], [5e-5, 2e-4]]
    table = np.random.default_rng(1).normal(0, 0.3, (5, 5)).astype(np.float32)
    wcs.cpdis1, wcs.cpdis2 = (DistortionLookupTable(it, (1, 1), (1, 1), (8, 8)) for it in (table, table.T))
    made = wcs.to_fits()
    images = [fits.ImageHDU(STACK[at], made[0].header, name) for at, name in enumerate(("DQ", "SCI", "ERR"))]
    table = fits.BinTableHDU.from_columns([fits.Column("n", "J", array=[1, 2])], name="LOG")
    packed = fits.CompImageHDU(STACK[3], name="PACKED")
    fits.HDUList([fits.PrimaryHDU(), *images, *made[1:], table, packed]).writeto("in.fits", checksum=True)


@pytest.mark.parametrize("is_library", [False, True])
def test_the_sky_stays_where_it_was_in_every_extension(cli, sky, is_library):
    if is_library:
        picture = tvrestore.read("in.fits", series="SCI")
        result = tvrestore.restore(picture, method="median", region=np.s_[6:20, 9:30])
        (note,) = tvrestore.write("out.fits", result, like=picture)
    else:
        (note,) = cli(f"restore in.fits -o out.fits --hdu SCI {FLAT} --json").record["notes"]
    assert "INPUT_ERR" in note
    with fits.open("in.fits") as old, fits.open("out.fits", checksum=True) as new:
        for name in ("DQ", "SCI", "INPUT_ERR"):
            before = WCS(old[name.removeprefix("INPUT_")].header, old).all_pix2world([[9, 6], [20, 13]], 0)
            after = WCS(new[name].header, new).all_pix2world([[0, 0], [11, 7]], 0)
            assert after == pytest.approx(before, abs=1e-9)
        for at, name in {0: "DQ", 2: "INPUT_ERR", 3: "PACKED"}.items():
            assert np.array_equal(new[name].data, STACK[at, 6:20, 9:30])
        assert new["SCI"].shape == (14, 21)
        assert new["LOG"].data["n"].tolist() == [1, 2]


def test_a_mosaic_that_starts_at_the_last_row_keeps_its_colours(cli):
    fits.writeto("in.fits", STACK[0], fits.Header({"BAYERPAT": "RGGB", "ROWORDER": "BOTTOM-UP"}))
    cli("restore in.fits -o out.fits --method median --region 2:11,4:12")
    assert tvrestore.read("out.fits").metadata.mosaic == tvrestore.read("in.fits").metadata.mosaic


def test_a_map_keeps_its_place(cli):
    matrix = (2, 0.5, 0, 500, 0.5, -2, 0, 900, 0, 0, 0, 0, 0, 0, 0, 1)
    tags = [(33922, "d", 6, (0, 0, 0, 500, 900, 0)), (34264, "d", 16, matrix)]
    tifffile.imwrite("in.tif", STACK[0], extratags=tags)
    assert "note:" not in cli(f"restore in.tif -o out.tif {FLAT}").err
    with tifffile.TiffFile("out.tif") as file:
        assert file.pages[0].tags[33922].value == (-9, -6, 0, 500, 900, 0)
        assert file.pages[0].tags[34264].value[3:8:4] == (500 + 18 + 3, 900 + 4.5 - 12)


def test_ome_keeps_the_voxel_and_moves_the_stage(cli):
    planes = {"PositionX": [1.0] * 5, "PositionXUnit": ["mm"] * 5, "PositionZ": [10, 11, 12, 13, 14]}
    sizes = {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5, "PhysicalSizeZ": 1.0}
    tifffile.imwrite("in.ome.tif", STACK, metadata={"axes": "ZYX", "Plane": planes, **sizes})
    cli(f"restore in.ome.tif -o out.ome.tif {DEEP}")
    pixels = ome_types.from_tiff("out.ome.tif").images[0].pixels
    assert (pixels.size_z, pixels.size_y, pixels.size_x, pixels.physical_size_x) == (2, 14, 21, 0.5)
    assert [(it.the_z, it.position_z) for it in pixels.planes] == [(0, 12), (1, 13)]
    assert pixels.planes[0].position_x == pytest.approx(1.0045)


def test_imagej_s_origin(cli):
    described = {"axes": "ZYX", "unit": "um", "spacing": 2, "xorigin": 4, "Labels": list("abcde")}
    tifffile.imwrite("in.tif", STACK, imagej=True, resolution=(4, 4), metadata=described)
    assert "Labels" in cli(f"restore in.tif -o out.tif {DEEP}").err
    with tifffile.TiffFile("out.tif") as file:
        assert [file.imagej_metadata[f"{axis}origin"] for axis in "zyx"] == [-2, -6, -5]
    assert tvrestore.read("out.tif").spacing == (2, 0.25, 0.25)


@pytest.mark.parametrize("memory", ["", "--memory 64M"])
def test_a_store_s_translation(cli, memory, monkeypatch):
    monkeypatch.setattr("tvrestore.files.reading.RESIDENT_SHARE", 1e-6 if memory else 0.25)
    tvrestore.write("in.ome.zarr", tvrestore.Picture(STACK, "ZYX", spacing=(2, 0.5, 0.25)))
    cli(f"restore in.ome.zarr -o out.ome.zarr {DEEP} {memory}")
    level = json.loads(Path("out.ome.zarr/.zattrs").read_text())["multiscales"][0]["datasets"][0]
    assert [it[it["type"]] for it in level["coordinateTransformations"]] == [[2, 0.5, 0.25], [4, 3, 2.25]]
    assert zarr.open("out.ome.zarr/0").shape == (2, 14, 21)


@pytest.mark.parametrize(("start", "origin", "moved"), [(0, 100, (0, 118)), (-8, 0, (1, 0))])
def test_a_density_map_s_origin(cli, start, origin, moved):
    with mrcfile.new("in.mrc", STACK) as file:
        file.voxel_size, file.header.nxstart, file.header.origin.x = 2, start, origin
    cli(f"restore in.mrc -o out.mrc {DEEP}")
    with mrcfile.open("out.mrc") as file:
        assert (file.header.nxstart, file.header.origin.x, file.voxel_size.x) == (*moved, 2)


def test_a_region_is_checked_before_any_work_and_is_pasted_back(cli):
    assert "--region" in cli("restore missing.png -o out.png --region 5", status=2).err
    assert "48 columns" in cli("restore noisy.png -o out.png --region 0:9,0:49", status=2).err
    assert "--region 0:9,4:" in cli("restore noisy.png -o out.png --region :9,4: --plot plot.png").err
