"""The engine against direct minimisations and closed forms."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, optimize, signal, special
from skimage.restoration import denoise_tv_chambolle

from dense_models import blur_matrix, matrix, minimum, problem_of, slope_matrices, squares
from scenes import bell, colour_photograph, decibels, eight_bit, noisy, photograph, star_field, through_camera
from tvrestore import restore
from tvrestore.methods.adaptive import method as adaptive
from tvrestore.methods.adaptive.prior import add_adjoint, difference
from tvrestore.operators import bands
from tvrestore.operators.lattice import Lattice
from tvrestore.physics.noise import Gaussian
from tvrestore.physics.statistics import ImageStatistics

LOPSIDED = np.array([[0.0, 0.1, 0.2], [0.05, 0.4, 0.0], [0.0, 0.15, 0.1]])
SOLVED = {"method": "tv", "tol": 0, "max_iter": 600}


def tiny(shape=(6, 7)):
    rng = np.random.default_rng(1)
    return 0.2 + 0.5 * (np.indices(shape).sum(axis=0) > 5) + 0.05 * rng.standard_normal(shape)


def variation(image, periodic, steps=(1, 1, 1), axes=None):
    axes = range(image.ndim) if axes is None else axes
    squares = sum(
        (np.diff(image, axis=axis, append=image.take([0 if periodic else -1], axis)) / step) ** 2
        for axis, step in zip(axes, steps[-len(axes) :], strict=True)
    )
    return np.sqrt(squares.sum(axis=tuple(set(range(image.ndim)) - set(axes))) + 1e-12).sum()


def least(objective, start, floor=None):
    bounds = [(floor, None)] * start.size
    found = optimize.minimize(
        lambda x: objective(x.reshape(start.shape)), start.ravel(), method="SLSQP", bounds=bounds, tol=1e-10,
        options={"maxiter": 400},
    )  # fmt: skip
    return found.fun, found.x.reshape(start.shape)


@pytest.mark.parametrize(
    ("noise", "data_term", "weight"),
    [
        ("gaussian:0.05", lambda v, f: (v - f) ** 2 / 2, 0.02),
        ("poisson:100", lambda v, f: v - f + f * np.log(f / v), 0.05),
        ("laplace:0.05", lambda v, f: np.sqrt((v - f) ** 2 + 1e-12), 0.3),
    ],
)
def test_tv_reaches_the_least_objective_and_reports_it(noise, data_term, weight):
    observed = tiny()

    def objective(image):
        predicted = ndimage.convolve(image, LOPSIDED, mode="wrap")
        return data_term(predicted, observed).sum() + weight * variation(image, periodic=True)

    result = restore(observed, LOPSIDED, noise=noise, weight=weight, boundary="periodic", **SOLVED)
    assert objective(result.image) <= least(objective, observed, 1e-6)[0] * 1.001
    assert result.history[-1].objective == pytest.approx(objective(result.image), rel=1e-3)


def test_tv_with_unknown_boundaries_solves_for_the_light_from_outside():
    observed = tiny((5, 6))

    def objective(scene):
        misfit = signal.convolve(scene, LOPSIDED, "valid") - observed
        return (misfit**2).sum() / 2 + 0.02 * variation(scene, periodic=False)

    value, scene = least(objective, np.pad(observed, 1, "edge"))
    result = restore(observed, LOPSIDED, noise="gaussian:0.05", weight=0.02, **SOLVED)
    assert result.history[-1].objective == pytest.approx(value, rel=3e-3)
    np.testing.assert_allclose(result.image, scene[1:-1, 1:-1], atol=0.02)


def test_positivity_gives_the_constrained_minimum():
    observed = tiny() - 0.25

    def objective(image):
        misfit = ndimage.convolve(image, LOPSIDED, mode="wrap") - observed
        return (misfit**2).sum() / 2 + 0.005 * variation(image, periodic=True)

    options = {"noise": "gaussian:0.05", "weight": 0.005, "boundary": "periodic", **SOLVED}
    image = restore(observed, LOPSIDED, positive=True, **options).image
    assert image.min() == 0 > restore(observed, LOPSIDED, **options).image.min()
    assert objective(image) <= least(objective, np.maximum(observed, 0), 0)[0] * 1.001


def test_a_volume_is_one_problem_with_its_voxel_spacing():
    observed, steps = tiny((3, 4, 4)), (2.5, 1, 1)

    def objective(image):
        return ((image - observed) ** 2).sum() / 2 + 0.03 * variation(image, False, steps)

    result = restore(observed, noise="gaussian:0.05", weight=0.03, volume=True, spacing=(5, 2, 2), **SOLVED)
    assert objective(result.image) <= least(objective, observed)[0] * 1.001


def test_colour_shares_one_norm():
    observed = tiny((4, 4, 3))

    def objective(image):
        return ((image - observed) ** 2).sum() / 2 + 0.05 * variation(image, False, axes=(0, 1))

    result = restore(observed, noise="gaussian:0.05", weight=0.05, **SOLVED)
    assert objective(result.image) <= least(objective, observed)[0] * 1.001


def test_tv_denoising_agrees_with_scikit_image():
    observed = noisy(photograph(48), "gaussian", 0.08)
    theirs = denoise_tv_chambolle(observed, weight=0.06, eps=1e-9, max_num_iter=3000)
    assert decibels(theirs, restore(observed, method="tv", weight=0.06).image) > 55


def test_clipped_pixels_give_the_censored_estimate_of_a_level():
    observed = np.minimum(noisy(np.full((40, 40), 0.95), "gaussian", 0.1), 1)
    inside = observed[observed < 1]

    def misfit(level):
        beyond = (observed.size - inside.size) * special.log_ndtr((level - 1) / 0.1)
        return ((inside - level) ** 2).sum() / 0.02 - beyond

    options = {"noise": "gaussian:0.1", "weight": 1, "boundary": "periodic", **SOLVED}
    assert restore(observed, **options).image.mean() == pytest.approx(
        optimize.minimize_scalar(misfit).x, abs=1e-3
    )
    plain = restore(observed, settings={"bounds": False}, **options).image
    assert plain.mean() == pytest.approx(observed.mean(), abs=1e-4)


@given(st.tuples(st.integers(1, 9), st.integers(1, 9)), st.sampled_from([(0, 1), (1, 0), (1, 1), (1, -1)]))
def test_flat_differences_are_the_periodic_ones_and_their_adjoints(shape, direction):
    image = np.random.default_rng(0).standard_normal(shape)
    lattice = Lattice(shape, 2)
    offsets, (start, stop) = [lattice.offset(direction)] * 2, (lattice.guard, lattice.size - lattice.guard)
    expected = np.roll(image, direction, (0, 1)) + np.roll(image, np.negative(direction), (0, 1)) - 2 * image
    loaded, forward, backward = lattice.load(lattice.buffer(), image), lattice.buffer(), lattice.buffer()
    forward[start:stop] = difference(loaded, offsets, start, stop)
    add_adjoint(backward, loaded[start:stop], offsets, start, stop)
    np.testing.assert_allclose(lattice.inside(forward), expected, atol=1e-5)
    np.testing.assert_allclose(lattice.inside(backward), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("model", "level"),
    [
        ("gaussian", 0.08),
        ("poisson", 40),
        ("impulse", 0.4),
        ("random-impulse", 0.2),
        ("laplace", 0.05),
        ("cauchy", 0.03),
    ],
)
def test_with_no_parameters_it_beats_filters_tuned_against_the_answer(model, level):
    clean = photograph()
    observed = eight_bit(noisy(clean, model, level))
    rivals = [denoise_tv_chambolle(observed / 255, weight=weight) for weight in (0.02, 0.04, 0.07, 0.1, 0.15)]
    rivals += [ndimage.median_filter(observed, size) for size in (3, 5)]
    result = restore(observed)
    assert result.stop == "converged"
    assert decibels(clean, result.image) > max(decibels(clean, rival) for rival in rivals)


def test_the_frame_does_not_ring():
    clean, blurred = through_camera(photograph(), bell(1.5))
    observed = noisy(blurred, "gaussian", 0.005)
    frame = np.ones(clean.shape, bool)
    frame[4:-4, 4:-4] = False
    errors = {
        boundary: decibels(clean[frame], restore(observed, bell(1.5), boundary=boundary).image[frame])
        for boundary in ("unknown", "periodic")
    }
    assert errors["unknown"] > decibels(clean[frame], observed[frame]) + 1
    assert errors["unknown"] > errors["periodic"] + 5


@pytest.mark.parametrize("sky", [0, 1000])
def test_stars_sharpen_without_rings_and_keep_their_light(sky):
    _, seen = star_field()
    observed = noisy(seen + sky, "gaussian", 1.0)
    image = restore(observed, "gaussian:2").image - sky
    assert image.max() > 3 * seen.max()
    assert image.min() > -1.5
    assert image.sum() == pytest.approx((observed - sky).sum(), rel=0.015)


@pytest.mark.parametrize("photons", [0.3, 5])
def test_few_photons_keep_their_light(photons):
    clean = photograph()
    observed = noisy(clean, "poisson", photons)
    image = restore(observed).image
    assert image.sum() == pytest.approx(observed.sum(), rel=0.03)
    assert decibels(clean, image) > decibels(clean, ndimage.gaussian_filter(observed, 2))


def test_colour_together_beats_each_channel_alone():
    clean = colour_photograph()
    observed = noisy(clean, "gaussian", 0.08)
    apart = np.stack([restore(observed[..., at]).image for at in range(3)], axis=-1)
    assert decibels(clean, restore(observed).image) > decibels(clean, apart) + 1


@pytest.mark.parametrize("share", [0.2, 0.3])
def test_impulses_on_black_leave_the_black(share):
    clean = np.zeros((64, 64))
    clean[20:44, 20:44] = 0.6
    result = restore(eight_bit(noisy(clean, "impulse", share)))
    assert result.noise.model == "impulse"
    assert result.image[:14].max() <= 2
    assert decibels(clean, result.image) > 25


def test_a_line_one_pixel_wide_survives_cauchy_noise():
    clean = np.full((48, 48), 0.7)
    clean[:, 20] = 0.2
    image = restore(eight_bit(noisy(clean, "cauchy", 0.02)), noise="cauchy:0.02").image
    assert np.median(image[:, 20]) / 255 == pytest.approx(0.2, abs=0.03)


@pytest.mark.parametrize("method", ["tv", "adaptive"])
def test_more_strength_smooths_more(method):
    observed = noisy(photograph(48), "gaussian", 0.05)
    images = [restore(observed, method=method, strength=each).image for each in (0, 0.3, 1, 3, 1e30)]
    assert np.all(np.diff([variation(image, periodic=False) for image in images]) < 0)


def test_adaptive_reaches_the_minimum_of_its_weighted_differences():
    """The slow twin: the same terms as dense matrices, with the weights that the solver has settled on."""
    observed = tiny((8, 9))
    problem = problem_of(
        observed[None], Gaussian((0.05,)), ImageStatistics(0, 1, 0.2, 0.7, 0.45, 0.1), LOPSIDED, periodic=True
    )
    settings = adaptive.complete(problem, 0.01, adaptive.AdaptiveSettings())
    solver = adaptive.solver(problem, 0.01, settings)
    for _ in range(400):
        solver.step()

    def applied(image, directions):
        image = np.roll(image, np.negative(directions[0]), (0, 1)) - image
        return image - np.roll(image, directions[1], (0, 1)) if directions[1:] else image

    prior, data = solver.prior, (observed.ravel() - 0.2) / 0.05
    penalties = [
        (
            term.rho * prior.lattice.inside(limits).ravel(),
            matrix(partial(applied, directions=term.directions), (8, 9))[None],
        )
        for term, limits in zip(prior.terms, prior.thresholds, strict=True)
    ]
    value, best = minimum(blur_matrix(LOPSIDED, (8, 9)), squares(data), penalties)
    assert solver.objective() == pytest.approx(value, rel=1e-3)
    np.testing.assert_allclose(solver.estimate().ravel(), best, atol=0.03)


def test_coloured_noise_gives_the_whitened_minimum():
    observed, amplitudes = tiny((8, 8)), np.array([[2.5, 2, 1.4, 0.7, 0.4]])
    whiten = matrix(
        lambda image: np.fft.irfft2(np.fft.rfft2(image) / bands.power(amplitudes, (8, 8))[0] ** 0.5), (8, 8)
    )
    factor = bands.deviation(amplitudes)
    penalty = [(0.02 / factor**2, slope_matrices((8, 8)))]
    _, best = minimum(whiten, squares(whiten @ observed.ravel()), penalty)
    options = {"noise": "gaussian:0.05", "spectrum": amplitudes[0], "weight": 0.02, "boundary": "periodic"}
    np.testing.assert_allclose(restore(observed, **options, **SOLVED).image.ravel(), best, atol=3e-3)
