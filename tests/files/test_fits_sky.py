"""World coordinates, and extensions that describe the pixels."""

import numpy as np
import pytest
from astropy import wcs
from astropy.io import fits
from astropy.nddata import CCDData, StdDevUncertainty

import tvrestore
from tvrestore.files.cropping import cropped
from tvrestore.files.formats.fits_wcs import on_sky

PIXELS = np.arange(600, dtype=np.float32).reshape(20, 30)


def place(tmp_path, units):
    units[0].data = PIXELS
    units.writeto(tmp_path / "in.fits")
    found = on_sky(tvrestore.read(tmp_path / "in.fits").metadata, np.array([9.0]), np.array([4.0]))
    return found and np.ravel(found)


def header(first, second, values, **more):
    """The pixel at x = 9 and y = 4 is the reference."""
    cards = {
        "CRPIX1": 10,
        "CRPIX2": 5,
        "CDELT1": 1e-3,
        "CDELT2": 1e-3,
        "CRVAL1": values[0],
        "CRVAL2": values[1],
    }
    return fits.Header({"CTYPE1": f"{first}-TAN", "CTYPE2": f"{second}-TAN"} | cards | more)


@pytest.mark.parametrize(
    ("cards", "expected"),
    [
        (header("RA--", "DEC-", (40, 30)), (40, 30)),
        (header("DEC-", "RA--", (30, 40)), (40, 30)),
        (header("ELON", "ELAT", (90, 0)), (90, 23.4393)),  # the solstice
        (header("ELAT", "ELON", (0, 90), RADESYS="FK5", EQUINOX=2000), (90, 23.4393)),
        (header("GLON", "GLAT", (0, 0)), (266.4050, -28.9362)),  # the Galaxy's centre
        (header("RA--", "DEC-", (192.25, 27.4), EQUINOX=1950), (192.8595, 27.1283)),  # and its pole
    ],
)
def test_places_are_in_icrs_whatever_the_frame_and_the_order(tmp_path, cards, expected):
    assert place(tmp_path, fits.HDUList([fits.PrimaryHDU(header=cards)])) == pytest.approx(expected, abs=2e-4)


def test_a_table_of_distortion_counts(tmp_path):
    world = wcs.WCS(header("RA--", "DEC-", (40, 0)))
    world.cpdis1, world.cpdis2 = (
        wcs.DistortionLookupTable(np.full((3, 3), it, np.float32), (1, 1), (1, 1), (20, 20)) for it in (2, -1)
    )
    assert place(tmp_path, world.to_fits()) == pytest.approx((40.002, -0.001), abs=1e-6)


def test_the_sun_has_no_right_ascension(tmp_path):
    with pytest.raises(ValueError, match="HPLN"):
        place(tmp_path, fits.HDUList([fits.PrimaryHDU(header=header("HPLN", "HPLT", (0, 0)))]))


def test_errors_are_renamed_once_their_pixels_have_changed(tmp_path):
    names = [("WHT", 1), ("SCI", 1), ("ERR", 1), ("DQ", 1), ("VAR_POISSON", 1), ("SCI", 2), ("ERR", 2)]
    units = [fits.ImageHDU(PIXELS + at, name=name, ver=version) for at, (name, version) in enumerate(names)]
    fits.HDUList([fits.PrimaryHDU(), *units]).writeto(tmp_path / "in.fits", checksum=True)
    picture, out = tvrestore.read(tmp_path / "in.fits", series="SCI"), tmp_path / "out.fits"
    assert tvrestore.write(out, picture.pixels.copy(), like=picture) == ()
    assert "INPUT_ERR" in tvrestore.write(out, picture.pixels / 2, like=picture)[0]
    with fits.open(out) as found:
        assert [it.name for it in found[1:]] == [
            "INPUT_WHT",
            "SCI",
            "INPUT_ERR",
            "DQ",
            "INPUT_VAR_POISSON",
            "SCI",
            "ERR",
        ]
        assert np.array_equal(found["INPUT_ERR"].data, PIXELS + 2)
    assert tvrestore.read(out, series="SCI").notes == ()


def test_astropy_finds_no_uncertainty_in_a_result(tmp_path):
    CCDData(PIXELS, unit="adu", uncertainty=StdDevUncertainty(PIXELS)).write(tmp_path / "in.fits")
    tvrestore.write(tmp_path / "out.fits", PIXELS / 2, like=tvrestore.read(tmp_path / "in.fits"))
    assert CCDData.read(tmp_path / "out.fits").uncertainty is None


def test_a_crop_has_no_preview_of_the_whole(tmp_path):
    units = [fits.ImageHDU(PIXELS[::2, ::2], name=name) for name in ("THUMBNAIL", "PSF")]
    fits.HDUList([fits.PrimaryHDU(PIXELS), *units]).writeto(tmp_path / "in.fits")
    tvrestore.write(tmp_path / "out.fits", cropped(tvrestore.read(tmp_path / "in.fits"), np.s_[0:5, 0:5]))
    with fits.open(tmp_path / "out.fits") as found:
        assert [it.name for it in found] == ["PRIMARY", "PSF"]
