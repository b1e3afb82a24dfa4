"""What comes with an image: maps of its noise, masks, saved PSFs, and words about its axes."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy import nddata
from astropy.io import fits

import tvrestore
from scenes import photograph
from tvrestore import Picture
from tvrestore.files import calibrated

QUICK = "--method tv --max-iter 4 --jobs 1"
DEVIATION = np.where(np.arange(32) < 16, 4.0, 24.0) * np.ones((32, 32))
SEEN = np.random.default_rng(1).normal(500 * photograph(32), DEVIATION)


def result(cli, options, hdu=0):
    cli(f"restore in.fits -o out.fits {QUICK} {options}")
    return fits.getdata("out.fits", hdu)


def expected(**keywords):
    return tvrestore.restore(SEEN, method="tv", max_iter=4, variance=DEVIATION**2, **keywords).image


@pytest.mark.parametrize(
    ("name", "power", "kind"),
    [
        ("WEIGHT", -2, ""),
        ("INVVAR", -2, ""),
        ("RMS", 1, ""),
        ("VAR_FLAT", 2, ""),
        ("ERR", -2, "ivar:"),
        ("X", 1, "Sigma:"),
    ],
)
def test_a_map_and_a_mask_are_those_of_the_image_s_own_detector(cli, name, power, kind):
    flagged = np.eye(32, dtype=np.int16)
    units = [fits.PrimaryHDU()]
    for version in 1, 2:
        planes = {"SCI": SEEN, name: DEVIATION**power, "DQ": flagged}
        units += [
            fits.ImageHDU(it[:, :: 2 * version - 3], name=key, ver=version) for key, it in planes.items()
        ]
    fits.HDUList(units).writeto("in.fits")
    found = result(cli, f"--hdu SCI,2 --variance {kind}{name} --mask DQ", 4)
    np.testing.assert_allclose(found, expected(mask=flagged), atol=1e-3)


@pytest.mark.parametrize(("kind", "power"), [("Variance", 2), ("StdDev", 1), ("", -2)])
def test_astropy_s_kinds_of_uncertainty(cli, kind, power):
    kind = getattr(nddata, f"{kind}Uncertainty" if kind else "InverseVariance")
    nddata.CCDData(SEEN, unit="adu", uncertainty=kind(DEVIATION**power)).write("in.fits")
    np.testing.assert_allclose(result(cli, "--variance UNCERT"), expected(), atol=1e-3)


def test_a_file_of_weights_is_known_by_the_noise_or_declared(cli):
    fits.writeto("in.fits", SEEN)
    fits.writeto("in.weight.fits", DEVIATION**-2)
    assert "as a weight map" in cli(f"restore in.fits -o out.fits {QUICK} --variance in.weight.fits").err
    np.testing.assert_allclose(result(cli, "--variance ivar:in.weight.fits"), expected(), atol=1e-3)
    np.save("zeros.npy", 0 * SEEN)
    assert "--variance is zero" in cli("restore in.fits -o out.fits --variance zeros.npy", status=2).err


@pytest.mark.parametrize(
    ("level", "said"), [(430, "reach the header's level"), (100, "but these do not"), (900, None)]
)
def test_saturation_in_the_header(cli, level, said):
    fits.writeto("in.fits", SEEN, fits.Header({"SATURATE": level}))
    notes = cli(f"restore in.fits -o out.fits {QUICK} --json").record["notes"]
    assert [said in note for note in notes if "saturat" in note] == [True] * bool(said)


@pytest.mark.parametrize(
    ("name", "shape", "psfs", "saved"),
    [
        ("in.fits", (32, 32), "gaussian:2", "k.npy"),
        ("in.fits", (32, 32), "gaussian:2 --psf gaussian:2.5 --psf gaussian:2.5 --psf gaussian:3", "k.tif"),
        ("in.ome.tif", (2, 2, 32, 32), "gaussian:1 --psf gaussian:2", "k.npy"),
        ("in.ome.tif", (2, 2, 32, 32), "gaussian:1 --psf gaussian:2", "k.tif"),
        ("in.ome.tif", (4, 2, 32, 32), "gaussian:0.7 --psf gaussian:1 --volume", "k.tif"),
        ("in.ome.tif", (4, 2, 32, 32), "gaussian:0.7 --psf gaussian:1 --volume", "k.fits"),
    ],
)
def test_a_saved_psf_gives_the_same_result(cli, name, shape, psfs, saved):
    if name == "in.fits":
        fits.writeto(name, SEEN, fits.Header({"BAYERPAT": "RGGB"}))
    else:
        tvrestore.write(name, Picture(np.random.default_rng(2).normal(SEEN, 5, shape), "ZCYX"))
    cli(f"restore {name} -o first.npy {QUICK} --psf {psfs} --save-psf {saved}")
    cli(f"restore {name} -o second.npy {QUICK} --psf {saved}")
    np.testing.assert_allclose(np.load("second.npy"), np.load("first.npy"), atol=0.5)


def test_a_pixel_size_leaves_the_step_in_depth(cli):
    tvrestore.write("in.ome.tif", calibrated(Picture(np.stack([SEEN] * 2), "ZYX"), 0.3, 0.1, 0.1))
    cli(f"restore in.ome.tif -o out.ome.zarr {QUICK} --spacing 0.08,0.07")
    assert tvrestore.read("out.ome.zarr").metadata.voxel == (0.3, 0.08, 0.07)


def test_a_wide_resolution_leaves_no_seam_and_an_absurd_one_is_refused(cli):
    np.save("in.npy", np.tile(SEEN, (2, 16)))
    cli(f"restore in.npy -o whole.npy {QUICK} --resolution 40")
    assert cli(f"restore in.npy -o tiled.npy {QUICK} --resolution 40 --memory 9M --json").record["parts"] > 1
    np.testing.assert_allclose(np.load("tiled.npy"), np.load("whole.npy"), atol=0.1)
    assert "wider than the image" in cli("restore in.npy -o out.npy --resolution 1e6", status=2).err


def test_bands_last_are_a_doubt_until_the_axis_is_named(cli):
    np.save("cube.npy", cube := SEEN[..., None] * np.arange(1, 6))
    line = f"restore cube.npy -o out.ome.tif {QUICK} --psf gaussian:1"
    assert "--channel-axis -1" in cli(line).err
    assert "no names" not in cli(f"{line} --channel-axis -1").err
    found = tvrestore.read("out.ome.tif")
    alone = tvrestore.restore(cube[..., 3], "gaussian:1", method="tv", max_iter=4).image
    np.testing.assert_allclose(found.pixels.take(3, found.axes.index("C")), alone)


def test_raw_files_and_dicom_are_named(cli):
    preview, mosaic = np.zeros((8, 8, 3), np.uint8), np.zeros((4, 4), np.uint16)
    tifffile.imwrite("a.NEF", preview)
    with tifffile.TiffWriter("renamed.tif") as file:
        file.write(preview, subifds=1)
        file.write(mosaic, photometric="cfa")
    Path("cut.arw").write_bytes(b"II*\0\xff\xff\0\0")
    Path("a.cr3").write_bytes(b"\0\0\0\x18ftypcrx ")
    for name in "a.NEF", "renamed.tif", "cut.arw", "a.cr3":
        assert "raw file" in cli(f"restore {name} -o out.tif", status=2).err
    Path("scan").mkdir()
    Path("scan/IM0001").write_bytes(bytes(128) + b"DICM")
    assert "DICOM" in cli("restore scan -o out/", status=2).err


def test_psf_takes_jobs(cli):
    cli("psf gaussian --like blurred.png -o k.npy --jobs 1")
    assert np.load("k.npy").sum() == pytest.approx(1)
