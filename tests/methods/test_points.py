"""Fields of stars that are drawn from a closed form, with known places and fluxes."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from scenes import bell, noisy, photograph, through_camera
from skies import bell_psf, bells, lattice, matched
from tvrestore import InputError, make_psf, restore
from tvrestore.physics.operator import Operator, Variation

Y, X = np.mgrid[:150, :150]
RNG = np.random.default_rng(5)
PLACES = np.array([(y, x) for y in range(15, 140, 24) for x in range(15, 140, 24)]) + RNG.uniform(
    -3, 3, (36, 2)
)
FLUXES = RNG.permutation(np.geomspace(300, 20000, 36))


def stars(sigma, places=PLACES, fluxes=FLUXES):
    """`sigma` may be a function of the column."""
    widths = [sigma(x) if callable(sigma) else sigma for _, x in places]
    each = zip(places, fluxes, widths, strict=True)
    return sum(
        f / (2 * np.pi * s**2) * np.exp(-((Y - y) ** 2 + (X - x) ** 2) / (2 * s**2)) for (y, x), f, s in each
    )


def error(image, truth):
    return np.linalg.norm(image - truth) / np.linalg.norm(truth)


SHARP, SEEN = stars(2.5 / 2.3548), noisy(100 + stars(1.7), "gaussian", 1.0)


def test_stars_keep_their_places_and_fluxes_on_an_unbiased_sky():
    result = restore(SEEN, "gaussian:1.7", resolution=2.5)
    image = result.image - 100
    assert (result.method, result.warnings) == ("points", ())
    assert error(image, SHARP) < 0.01
    measured = [image[np.hypot(Y - y, X - x) < 5].sum() for y, x in PLACES]
    np.testing.assert_allclose(measured, FLUXES, rtol=0.01, atol=25)
    assert abs(image[SHARP < 0.01].mean()) < 0.03
    assert image.min() > -0.5


def test_without_a_resolution_it_says_which_it_took():
    result = restore(SEEN[:60, :60], "gaussian:1.7")
    assert result.resolution == 2
    assert "2 pixels wide" in result.notes[0]


def test_a_close_pair_is_split_and_a_galaxy_stays_smooth():
    pair = {"places": [(30.2, 30.4), (31.1, 33.3), (100, 30)], "fluxes": [9000, 5000, 20000]}
    galaxy = {"places": [(90.3, 100.6)], "fluxes": [6000]}
    truth = stars(1.1, **pair) + stars(np.hypot(3, 1.1), **galaxy)
    seen = noisy(stars(1.7, **pair) + stars(np.hypot(3, 1.7), **galaxy), "gaussian", 1.0)
    image = restore(seen, "gaussian:1.7", resolution=1.1 * 2.3548).image
    assert error(image[:60], truth[:60]) < 0.05
    assert error(image[:, 60:], truth[:, 60:]) < 0.08


def test_the_psf_comes_from_the_stars_and_not_from_a_galaxy_or_a_cosmic_ray():
    seen = SEEN + stars(3.5, [(75, 75)], [30000])
    seen[27, 51] += 3000
    kernel = make_psf("points", like=seen)
    reach = len(kernel) // 2
    assert np.abs(kernel - bell(1.7, reach)).sum() < 0.04


def test_a_psf_varies_only_where_the_stars_show_it():
    assert "varies" not in " ".join(restore(SEEN, "points", max_iter=1).notes)
    result = restore(noisy(stars(lambda x: 1.5 + 0.3 * x / 150), "gaussian", 1.0), "points", resolution=2.5)
    assert "varies" in " ".join(result.notes)
    assert error(result.image, SHARP) < 0.04


def test_too_few_stars_name_a_model():
    with pytest.raises(InputError, match="moffat:FWHM"):
        restore(noisy(stars(1.7, [(70, 70)], [5000]), "gaussian", 1.0), "points")


def test_a_variance_map_quietens_the_noisy_half_and_zero_means_missing():
    deviation = np.where(X < 75, 1.0, 8.0)
    seen, variance = stars(1.7) + deviation * RNG.standard_normal(X.shape), deviation**2
    seen[2:5, 2:5], variance[2:5, 2:5] = 1e4, 0
    image = restore(seen, "gaussian:1.7", variance=variance, resolution=2.5).image
    assert image[(SHARP < 0.01) & (X > 80)].std() < 0.8
    assert error(image[:, :70], SHARP[:, :70]) < 0.01


def test_a_planet_is_no_field_of_points():
    planet = np.where(np.hypot(Y - 75, X - 75) < 22, 100 * photograph(150) + 50, 0)
    seen = noisy(through_camera(planet, bell(1.5))[1][30:-30, 30:-30], "gaussian", 1.0)
    assert restore(seen, bell(1.5), max_iter=1).method == "learned"


@settings(max_examples=10)
@given(st.integers(4, 12), st.integers(4, 12), st.integers(0, 99))
def test_a_varying_blur_has_an_exact_adjoint_and_is_each_corners_kernel_there(rows, columns, seed):
    rng = np.random.default_rng(seed)
    nodes = rng.random((2, 2, 3, 3))
    variation = Variation(nodes, (rows, columns))
    blur = Operator(
        nodes.mean(axis=(0, 1)), (rows, columns), periodic=False, dtype=np.float64, variation=variation
    )
    scene, data = rng.random(blur.shape), rng.random((rows, columns))
    assert np.vdot(blur.forward(scene), data) == pytest.approx(np.vdot(scene, blur.adjoint(data)))
    top, left = (span.start for span in blur.window)
    corner = scene[top - 1 : top + 2, left - 1 : left + 2]
    assert blur.forward(scene)[0, 0] == pytest.approx(np.vdot(corner, nodes[0, 0, ::-1, ::-1]))


def test_noise_that_neighbours_share_makes_no_false_star():
    noise = ndimage.gaussian_filter(noisy(0 * SHARP, "gaussian", 1.0), 0.7)
    image = restore(100 + stars(1.7) + noise / noise.std(), "gaussian:1.7", resolution=2.5).image
    assert image[ndimage.maximum_filter(SHARP, 3) < 0.01].max() < 100 + 3


@pytest.mark.parametrize("ceiling", [400, np.inf])
def test_saturated_stars_are_named(ceiling):
    result = restore(np.minimum(SEEN, ceiling), "gaussian:1.7", method="points")
    assert any("saturated" in note for note in result.notes) == (ceiling < np.inf)


def test_faint_stars_are_not_too_bright_on_average():
    """A fit moves to where the noise helps it. So each star is held against the flux at its true place."""
    places, ratios = lattice(300, 14), []
    for seed in range(3):
        seen = noisy(bells(300, places, 36, 1.3), "gaussian", 1.0, seed)
        rows, distances = matched(
            restore(seen, bell_psf(1.3), noise="gaussian:1", catalog=True).catalog, places
        )
        shapes = (bells(300, [it], 1, 1.3) for it in places[distances < 1.5])
        ratios += [*rows["flux"][distances < 1.5] / [np.vdot(it, seen) / np.vdot(it, it) for it in shapes]]
    assert np.mean(ratios) == pytest.approx(1, abs=0.015)


def test_the_knots_of_a_clumpy_cloud_are_not_listed_as_stars():
    rng = np.random.default_rng(0)
    field = ndimage.gaussian_filter(rng.standard_normal((220, 220)), 2.2)
    cloud = ndimage.gaussian_filter(12 * np.exp(0.9 * field / field.std()), 1.3)
    assert len(restore(noisy(cloud, "gaussian", 1.0), bell_psf(1.3), catalog=True).catalog) <= 2


def test_a_crowd_of_stars_is_not_taken_for_a_rough_background():
    rng = np.random.default_rng(0)
    places, fluxes = rng.uniform(0, 110, (1500, 2)), 40 * (1 + rng.pareto(1.0, 1500))
    seen = noisy(bells(110, places, fluxes, 1.2), "gaussian", 1.0)
    catalog = restore(seen, bell_psf(1.2), noise="gaussian:1", catalog=True).catalog
    assert np.mean(matched(catalog, places[fluxes > 150])[1] < 1) > 0.7
