"""Points on extended light, held to the closed forms that the frames were drawn from."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from skies import bell_psf, bells, lattice, matched, moffat, profiles, psf_of, rim
from tvrestore import restore
from tvrestore.methods.points.background import Stamps, modes
from tvrestore.operators import stamps

SIGMA = 1.3
PSF = bell_psf(SIGMA)
SHOWN = 2 / 2.3548


def taken_apart(seen, psf=PSF, **options):
    return restore(seen, psf, catalog=True, starless=True, jobs=1, **options)


def with_noise(light, seed=0):
    return np.random.default_rng(seed).normal(light, 1)


def test_a_rim_and_a_dark_lane_are_drawn_and_give_no_star():
    places, blur = lattice(96, 30), np.hypot(SIGMA, 12**-0.5)
    result = taken_apart(with_noise(200 * rim(96, blur) + bells(96, places, 4000, SIGMA)))
    rows, distances = matched(result.catalog, places)
    assert len(result.catalog) == len(places)
    assert distances.max() < 0.1
    np.testing.assert_allclose(rows["flux"], 4000, rtol=0.04)
    truth = 200 * rim(96, SHOWN)
    assert np.std(result.starless - truth) < 0.5 * np.std(200 * rim(96, blur) - truth)


@pytest.mark.parametrize("background", ["blank", "clouds", "shared noise"])
def test_faint_fluxes_have_no_bias_and_errors_that_cover_the_truth(background):
    rng, places = np.random.default_rng(1), lattice(200, 14)
    noise, light, flux = rng.standard_normal((200, 200)), 0, 9 / np.linalg.norm(PSF) * 1.15
    if background == "clouds":
        cycles = np.hypot(*np.ix_(np.fft.fftfreq(200), np.fft.rfftfreq(200))) + 0.01
        clouds = np.fft.irfft2(np.fft.rfft2(rng.standard_normal((200, 200))) * cycles**-1.5)
        light, flux = ndimage.gaussian_filter(15 * clouds / clouds.std(), SIGMA), 8 * flux
    if background == "shared noise":
        noise = ndimage.gaussian_filter(noise, 0.7)
        noise, flux = noise / noise.std(), 2.5 * flux
    catalog = taken_apart(light + noise + bells(200, places, flux, SIGMA), max_iter=7).catalog
    rows, distances = matched(catalog, places)
    rows = rows[distances < 1.5]
    pulls = (rows["flux"] - flux) / rows["flux_error"]
    assert len(rows) > 0.9 * len(places)
    assert len(catalog) - len(rows) <= 2
    assert abs(np.mean(rows["flux"]) / flux - 1) < 0.025
    assert 0.6 < np.mean(np.abs(pulls) < 1) < 0.8
    assert np.mean(np.abs(pulls) < 2) > 0.9


def test_stars_on_a_galaxy_keep_their_fluxes():
    places, (y, x) = lattice(90, 15), np.mgrid[-45:45, -45:45]
    galaxy = ndimage.gaussian_filter(300 * np.exp(-np.hypot(y, 0.6 * x) / 14), SIGMA)
    rows, distances = matched(taken_apart(with_noise(galaxy + bells(90, places, 300, SIGMA))).catalog, places)
    assert np.mean(distances < 1) > 0.85
    assert abs(np.mean(rows["flux"][distances < 1]) / 300 - 1) < 0.02


def test_a_star_has_one_place_and_a_flux_in_each_colour():
    places, fluxes = lattice(64, 15), [150, 60, 15]
    seen = with_noise(np.stack([bells(64, places, flux, SIGMA) for flux in fluxes], axis=-1))
    result = taken_apart(seen)
    rows, distances = matched(result.catalog, places)
    assert distances.max() < 0.6
    np.testing.assert_allclose([rows[f"flux_{at}"].mean() for at in (1, 2, 3)], fluxes, atol=4)
    stars = (result.image - result.starless).sum(axis=(0, 1)) / len(places)
    np.testing.assert_allclose(stars, fluxes, atol=4)


def test_saturated_stars_are_fitted_by_their_wings():
    places, fluxes = lattice(100, 48), [2e4, 1e5, 5e5, 2e6]
    seen = np.minimum(with_noise(100 + profiles(100, places, fluxes, moffat)), 600)
    result = taken_apart(seen, psf_of(moffat, 24))
    rows, distances = matched(result.catalog, places)
    assert len(result.catalog) == 4
    assert rows["saturated"].all()
    assert distances.max() < 0.05
    np.testing.assert_allclose(rows["flux"], fluxes, rtol=0.03)
    assert np.abs(result.starless - 100).max() < 5


@pytest.mark.parametrize("psf", [bell_psf(0.42, 4), "points"], ids=["given", "measured"])
def test_stars_a_pixel_wide_keep_their_fluxes_and_places(psf):
    places = lattice(72, 14)
    result = taken_apart(with_noise(bells(72, places, 2000, 0.42)), psf)
    rows, distances = matched(result.catalog, places)
    assert any("undersampled" in note for note in result.notes)
    assert distances.max() < 0.06
    np.testing.assert_allclose(rows["flux"], 2000, rtol=0.07)


def test_a_point_under_a_lopsided_even_psf_stays_where_it_is():
    kernel = np.outer([1, 4, 3, 0.5], [0.3, 2, 5, 2])
    seen = np.zeros((40, 40))
    seen[18:22, 15:19] = 5000 * kernel / kernel.sum()
    (row,) = taken_apart(with_noise(seen), kernel).catalog
    assert (row["y"], row["x"]) == pytest.approx((20, 17), abs=0.02)
    assert row["flux"] == pytest.approx(5000, rel=0.01)


@pytest.mark.parametrize("noise", ["auto", "gaussian:1.1", "gaussian:1.15"])
def test_a_bright_compact_galaxy_is_no_star_and_gets_no_ring(noise):
    result = taken_apart(with_noise(bells(48, [(23.3, 24.6)], 5e4, np.hypot(SIGMA, 1.4))), noise=noise)
    truth = bells(48, [(23.3, 24.6)], 5e4, np.hypot(SHOWN, 1.4))
    assert not len(result.catalog)
    assert result.image.min() > -2
    assert np.linalg.norm(result.image - truth) < 0.04 * np.linalg.norm(truth)


def test_a_galaxy_that_a_gaussian_fits_badly_keeps_its_flux():
    seen = sum(bells(48, [(23.3, 24.6)], 2e4, np.hypot(SIGMA, size)) for size in (0.6, 1.5, 3))
    assert taken_apart(with_noise(seen)).image.sum() == pytest.approx(6e4, rel=0.02)


@settings(max_examples=15)
@given(st.floats(-0.5, 0.5), st.floats(-0.5, 0.5), st.floats(0.4, 0.8))
def test_a_narrow_kernel_moves_as_its_integral_over_the_pixels_does(down, across, sigma):
    """A Gaussian is the hardest case. A plain sinc misses it by more, and goes below zero."""
    (moved,) = stamps.resampled(bell_psf(sigma), np.array([[down, across]]), 4)
    truth = bells(9, [(4 + down, 4 + across)], 1, sigma)
    assert np.abs(moved - truth).max() < 0.07 * truth.max()
    assert moved.min() > -0.005 * truth.max()


@settings(max_examples=5)
@given(st.integers(0, 99))
def test_a_stamp_is_solved_as_by_dense_generalised_least_squares(seed):
    rng, basis = np.random.default_rng(seed), modes(PSF, 5)
    weights = rng.uniform(0.5, 2, (11, 11)) * (rng.random((11, 11)) > 0.1)
    plane = ndimage.gaussian_filter(rng.normal(0, 30, (11, 11)), SIGMA) + rng.standard_normal((11, 11))
    shape, stamp = bell_psf(SIGMA, 5).ravel(), Stamps(basis, np.array([[5.0, 5.0]]), plane, weights)
    solution = stamp.solved(shape[None, None])
    amplitude = solution.absorbed[0, -1] / (1 - solution.absorbed[0, -1] * stamp.strengths[0, -1])
    design = np.c_[shape, basis]
    prior = np.diag(np.r_[np.zeros(4), np.full(basis.shape[1] - 3, 1 / amplitude)])
    inverse = np.linalg.inv(design.T * weights.ravel() @ design + prior)
    amounts, covariance = solution.of(1)
    assert amounts[0, 0] == pytest.approx((inverse @ design.T @ (weights * plane).ravel())[0], rel=1e-4)
    assert covariance[0, 0, 0] == pytest.approx(inverse[0, 0] * solution.scale[0], rel=1e-4)
