"""Stars as real cameras give them: in colour, burnt out, crowded, stretched, and among hot pixels."""

import numpy as np
import pytest
from scipy import ndimage, spatial

from skies import bell_psf, bells, lattice, matched, moffat, profiles, psf_of
from tvrestore import Picture, restore
from tvrestore.estimate.points.stretch import Stretch, stretch_of
from tvrestore.image.picture import Metadata
from tvrestore.methods.points.field import Field
from tvrestore.methods.points.photometry import Photometry
from tvrestore.physics.measurement import Measurement
from tvrestore.physics.noise import Gaussian
from tvrestore.physics.operator import Operator
from tvrestore.physics.saturation import burnt_out
from tvrestore.physics.statistics import ImageStatistics

PLACES = lattice(90, 17)
FLUXES = np.random.default_rng(0).permutation(np.geomspace(150, 2e4, len(PLACES)))
Y, X = np.indices((90, 90))


def taken_apart(light, psf, **options):
    seen = np.random.default_rng(1).normal(light, 1)
    seen = Picture(seen, metadata=Metadata(mosaic=options.pop("mosaic", None)))
    return restore(seen, psf, catalog=True, starless=True, jobs=1, **options)


def colours_of(rows):
    return np.array([rows[f"flux_{at}"] for at in (1, 2, 3)])


def test_each_colour_has_its_own_psf_so_white_stars_stay_white():
    planes = [bells(90, PLACES + by, FLUXES, sigma) for by, sigma in ((0.2, 1.2), (0, 1.25), (-0.2, 1.6))]
    result = taken_apart(np.stack(planes, axis=-1), "points")
    ratios = colours_of(matched(result.catalog, PLACES)[0]) / FLUXES
    assert np.ptp(np.median(ratios[:, FLUXES < 1000], axis=1)) < 0.05
    assert np.abs(result.starless).max() < 4


@pytest.mark.parametrize("psf", [bell_psf(1.3), "points"], ids=["given", "measured"])
def test_a_mosaic_has_one_row_for_each_star_and_keeps_its_colours(psf):
    colour, gains = Y % 2 + X % 2, np.array([0.6, 1, 0.4])
    result = taken_apart(
        gains[colour] * (30 + bells(90, PLACES, FLUXES, 1.3)), psf, mosaic="RGGB", noise="gaussian:1"
    )
    rows, distances = matched(result.catalog, PLACES)
    assert len(result.catalog) == len(PLACES)
    assert np.median(distances) < 0.05
    np.testing.assert_allclose(np.median(colours_of(rows) / FLUXES, axis=1), gains, rtol=0.03)
    stars = result.image - result.starless
    drawn = [stars[colour == at].sum() / np.mean(colour == at) / FLUXES.sum() for at in range(3)]
    np.testing.assert_allclose(drawn, gains, rtol=0.03)
    assert np.abs(result.starless - 30 * gains[colour]).max() < 4


def test_a_warm_pixel_has_no_row_and_leaves_no_light():
    light = bells(90, PLACES, FLUXES, 0.7)
    light[17:80:17, 17:80:17] += 11
    result = taken_apart(light, bell_psf(0.7))
    assert len(result.catalog) == len(PLACES)
    assert np.abs(result.starless).max() < 1.5


@pytest.mark.parametrize("kind", ["uneven", "crater"])
def test_a_star_whose_core_is_burnt_out_unevenly_is_listed_and_taken_out(kind):
    light = profiles(90, [(44.3, 45.6), (15, 15), (70, 20)], [3e5, 4e3, 2e3], moffat)
    is_burnt, rng = light > 4000, np.random.default_rng(2)
    light[is_burnt] = 4000 * rng.uniform(0.75 if kind == "uneven" else 0.3, 1, is_burnt.sum())
    result = taken_apart(light, psf_of(moffat, 24))
    assert result.catalog["saturated"].tolist() == [1, 0, 0]
    assert tuple(result.catalog[["y", "x"]][0]) == pytest.approx((44.3, 45.6), abs=0.1)
    assert result.catalog["flux"][0] == pytest.approx(3e5, rel=0.05)
    assert np.abs(result.starless).max() < 3


@pytest.mark.parametrize(
    "light",
    [
        bells(90, [(40, 40)], 1e6, 3),
        bells(90, [(40, 40), (42, 43)], 1e6, 1.3),
        bells(90, [(40.4, 40.3)], 1e6, 1.3),
        1e4 * (np.hypot(Y - 40, X - 40) < 5),
        ndimage.convolve(1e4 * (np.hypot(Y - 40, X - 40) < 9), psf_of(moffat)),
    ],
    ids=["galaxy", "pair", "star", "drawn disc", "planet"],
)
def test_nothing_else_is_taken_for_a_burnt_out_star(light):
    assert not burnt_out(np.random.default_rng(0).normal(light, 1), bell_psf(1.3)).any()


def test_a_trailed_star_has_one_row_whose_sharpness_and_fit_tell():
    light = sum(bells(90, [(30, 30 + by)], 2e4, 1.3) for by in (-0.8, 0.8)) + bells(90, [(60, 60)], 2e3, 1.3)
    light += bells(90, [(20, 70)], 1e3, 1.1)
    trailed, plain, narrow = taken_apart(light, bell_psf(1.3)).catalog
    assert (trailed["x"], trailed["flux"]) == pytest.approx((30, 4e4), rel=0.01)
    assert (plain["sharpness"], narrow["sharpness"]) == pytest.approx((0, (1.69 - 1.21) / 1.77), abs=0.07)
    assert plain["chi"] < 1.5


def test_a_crowd_is_listed():
    rng = np.random.default_rng(3)
    places, fluxes = rng.uniform(0, 63, (420, 2)), 12 * (1 + rng.pareto(0.9, 420)).clip(0, 300)
    catalog = taken_apart(bells(64, places, fluxes, 1.0), bell_psf(1.0), noise="gaussian:1").catalog
    assert np.mean(matched(catalog, places[fluxes > 60])[1] < 1) > 0.85
    assert np.mean(spatial.KDTree(places).query(np.c_[catalog["y"], catalog["x"]])[0] > 1) < 0.05


def test_a_free_fit_does_not_lift_faint_fluxes():
    """With the noise's sign turned too, all that is left of it in the mean is the bias, of 1 / 6.5^2."""
    places, psf = lattice(150, 14), bell_psf(1.3)
    flux, noise, means = 6.5 / np.linalg.norm(psf), np.random.default_rng(4).normal(size=(150, 150)), []
    for seen in bells(150, places, flux, 1.3) + np.array([noise, -noise]):
        data = Measurement(
            seen[None], Operator(psf, seen.shape), Gaussian((1.0,)), ImageStatistics(-9, 99, 0, 9, 0)
        )
        field = Field(data, 3.0)
        field.admit()
        points = Photometry.of(field).points()
        distances, rows = spatial.KDTree(points.places).query(places)
        means.append(np.where((distances < 2) & (points.widths[rows] == 0), points.fluxes[rows, 0], np.nan))
    assert np.nanmean(np.mean(means, axis=0)) / flux == pytest.approx(1, abs=0.012)


def test_stars_leave_a_picture_that_was_stretched_and_a_linear_one_is_known():
    nebula = 40 + 60 * ndimage.gaussian_filter(1.0 * (X > Y), 3)
    light = (
        np.random.default_rng(5).normal(nebula + 6 * profiles(90, PLACES, FLUXES, moffat), 4).clip(0) / 2e4
    )
    seen, truth = (it / (it + 0.008 * (1 - it)) for it in (light, nebula / 2e4))
    result = restore(seen, "points", starless=True, jobs=1)
    assert "stretched" in result.notes[0]
    assert np.abs(result.starless - truth).max() < 0.08
    assert stretch_of(0.1 + 0.8 * light / light.max()) is None


def test_a_stretch_has_its_inverse_and_its_slope():
    curve, stored = Stretch(1.8, balance=0.02), np.linspace(0.05, 0.95, 7)
    np.testing.assert_allclose(curve.to_stored(curve.to_light(stored)), stored)
    steps = curve.to_light(stored + 1e-6) - curve.to_light(stored - 1e-6)
    np.testing.assert_allclose(curve.slope(stored), steps / 2e-6, rtol=1e-5)


def test_lamps_under_a_long_shake_are_no_sky():
    kernel = ndimage.gaussian_filter(np.eye(61), 1)
    seen = ndimage.convolve(bells(90, PLACES[::4], 1e5, 0.5), kernel / kernel.sum(), mode="constant")
    assert restore(np.random.default_rng(0).normal(seen, 1), kernel, max_iter=1).method == "learned"
