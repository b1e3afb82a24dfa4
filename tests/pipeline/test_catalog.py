"""The catalog and the starless picture, through tiles, regions, channels and files."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

from skies import bell_psf, bells, lattice, matched
from tvrestore import InputError, read, restore
from tvrestore.execution import tiles
from tvrestore.pipeline import tiles as running
from tvrestore_cli.main import run

PSF, PLACES = bell_psf(1.2, 5), lattice(48, 22)
FLUXES = np.array([4000.0, 3000, 2000, 1000])
RNG = np.random.default_rng(4)
SEEN = RNG.normal(50 + bells(48, PLACES, FLUXES, 1.2), 1)
WCS = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 150.0, "CRVAL2": 60.0, "CRPIX1": 1, "CRPIX2": 1}
WCS |= {"CDELT1": -1e-4, "CDELT2": 1e-4}


@pytest.mark.parametrize("suffix", ["csv", "ecsv", "fits"])
def test_the_files_hold_the_stars_their_sky_coordinates_and_the_rest(suffix, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fits.writeto("in.fits", SEEN, fits.Header(WCS))
    fits.writeto("k.fits", PSF)
    words = f"restore in.fits -o out.fits --psf k.fits --catalog stars.{suffix} --starless rest.fits -q"
    assert run([*words.split(), "--region", "0:48,4:48"]) == 0
    table = Table.read(f"stars.{suffix}")
    np.testing.assert_allclose(np.c_[table["y"], table["x"] + 4], PLACES, atol=0.03)
    np.testing.assert_allclose(table["flux"], FLUXES, atol=25)
    np.testing.assert_allclose(table["dec"], 60 + 1e-4 * PLACES[:, 0], atol=4e-6)
    np.testing.assert_allclose(table["ra"], 150 - 2e-4 * PLACES[:, 1], atol=8e-6)
    np.testing.assert_allclose(fits.getdata("rest.fits"), np.full((48, 44), 50), atol=1)
    assert fits.getheader("rest.fits")["CRPIX1"] == -3


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--catalog stars.csv", "needs a PSF"),
        ("--starless rest.npy --psf moffat:3 --method tv", "--method points"),
        ("--catalog stars.txt --psf moffat:3", ".csv"),
        ("--starless in.npy --psf moffat:3", "in.npy"),
    ],
)
def test_what_cannot_be_done_is_refused_before_any_work(words, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", SEEN)
    assert run(["restore", "in.npy", "-o", "out.npy", *words.split()]) == 2
    assert cause in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["in.npy"]


def test_each_star_is_listed_once_across_tiles(monkeypatch):
    def halved(*arguments, **keywords):
        tiling, _ = tiles.fit_tiles(*arguments, **keywords)
        return running.replace(tiling, counts=(1, 2)), 1

    monkeypatch.setattr(running, "fit_tiles", halved)
    places = np.c_[np.tile([10.2, 29.7], 12), np.arange(24) * 4.9 + 7.7]
    result = restore(RNG.normal(bells(128, places, 900, 1.2)[:40], 1), PSF, catalog=True, starless=True)
    assert (result.parts, len(result.catalog)) == (2, 24)
    assert matched(result.catalog, places)[1].max() < 0.1
    assert np.abs(result.starless).max() < 1


def test_channels_that_are_restored_apart_share_their_rows():
    other = RNG.normal(bells(48, PLACES[1:], 500, 1.2), 1)
    catalog = restore(np.array([other, SEEN]), PSF, channel_axis=0, catalog=True).catalog
    np.testing.assert_allclose(catalog["flux_1"], [np.nan, 500, 500, 500], atol=25)
    np.testing.assert_allclose(catalog["flux_2"], FLUXES, atol=25)


def test_planes_are_numbered_and_a_blank_one_has_no_rows():
    catalog = restore(np.array([SEEN * 0 + 50, SEEN]), PSF, noise="gaussian:1", catalog=True).catalog
    assert catalog["plane"].tolist() == [1] * 4


@pytest.mark.parametrize(("cards", "column"), [({}, "flux_3"), ({"CTYPE3": "TIME"}, "plane")])
def test_a_fits_cube_of_three_is_colour_unless_it_says_otherwise(cards, column, tmp_path):
    fits.writeto(tmp_path / "in.fits", RNG.normal([SEEN[:24, :24]] * 3, 1), fits.Header(cards))
    assert column in restore(read(tmp_path / "in.fits"), PSF, catalog=True).catalog.dtype.names


def test_the_function_refuses_another_method_too():
    with pytest.raises(InputError, match="method=points"):
        restore(SEEN, PSF, method="learned", catalog=True)
