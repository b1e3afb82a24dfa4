from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage, special

import dense_models as dense
import tvrestore
from dense_models import LOPSIDED, blocks, noisy, wrap

SHAPE = (7, 9)
BETA = 1e-3


def solve(observed, psf=LOPSIDED, **options):
    usual = {
        "noise": "gaussian:0.05",
        "boundary": "periodic",
        "tol": 1e-8,
        "max_iter": 3000,
        "method": "mitv",
    }
    options["settings"] = {"beta": BETA} | options.get("settings", {})
    return tvrestore.restore(observed, psf, **usual | options)


def assert_minimal(result, blur, data, weight, slopes):
    least, _ = dense.minimum(blur, data, [(weight, slopes)], BETA, least=1e-12)
    reached, _ = dense.objective(result.image, blur, data, [(weight, slopes)], BETA)
    assert reached == pytest.approx(least, rel=3e-4)
    assert result.history[-1].objective == pytest.approx(reached, rel=1e-4)


@pytest.mark.parametrize(
    "kernel", [None, LOPSIDED, np.array([[-0.1, 0.9, 0.2]])], ids=["none", "blur", "lobe"]
)
def test_gaussian_minimum_with_negative_data(kernel):
    observed = noisy(blocks(SHAPE), kernel)
    assert observed.min() < -0.05
    blur, data = dense.blur_matrix(kernel, SHAPE), dense.squares(observed.ravel())
    assert_minimal(solve(observed, kernel, weight=0.02), blur, data, 0.02, dense.slope_matrices(SHAPE))


@pytest.mark.parametrize("read_noise", [0, 0.05])
def test_poisson_minimum(read_noise):
    noise = f"poisson-gaussian:50,{read_noise}" if read_noise else "poisson:50"
    observed = tvrestore.add_noise(wrap(blocks(SHAPE, 0.1), LOPSIDED), noise, rng=0)
    shift = 50 * read_noise**2
    counted, factor = observed.ravel() + shift, 1 + shift

    def data(mean):
        return factor * special.kl_div(counted, mean + shift).sum(), factor * (1 - counted / (mean + shift))

    result = solve(observed, noise=noise, weight=0.05)
    assert_minimal(result, dense.blur_matrix(LOPSIDED, SHAPE), data, 0.05, dense.slope_matrices(SHAPE))


def test_huber_minimum():
    observed = tvrestore.add_noise(wrap(blocks(SHAPE, 0.2), LOPSIDED), "impulse:0.1", rng=0)

    def data(mean):
        residual = mean - observed.ravel()
        return special.huber(0.05, residual).sum() / 0.05, np.clip(residual / 0.05, -1, 1)

    result = solve(observed, noise="impulse:0.1", weight=0.3, settings={"gamma": 0.05})
    assert_minimal(result, dense.blur_matrix(LOPSIDED, SHAPE), data, 0.3, dense.slope_matrices(SHAPE))


def test_missing_pixels_are_left_out():
    observed, missing = noisy(blocks(SHAPE, 0.2), LOPSIDED), np.zeros(SHAPE, bool)
    missing[2:5, 3:6] = True
    result = solve(np.where(missing, 9, observed), weight=0.02, mask=missing)
    data = dense.squares(observed.ravel(), ~missing.ravel())
    assert_minimal(result, dense.blur_matrix(LOPSIDED, SHAPE), data, 0.02, dense.slope_matrices(SHAPE))


def test_volume_minimum_uses_the_spacing():
    shape, kernel = (4, 5, 6), np.stack([0.1 * LOPSIDED, 0.6 * LOPSIDED.T, 0.3 * LOPSIDED])
    observed = noisy(blocks(shape, 0.1) * np.reshape([0.2, 1, 1, 0.5], (4, 1, 1)), kernel)
    result = solve(observed, kernel, weight=0.02, spacing=(3, 1, 1))
    slopes = dense.slope_matrices(shape, spacing=(3, 1, 1))
    assert_minimal(result, dense.blur_matrix(kernel, shape), dense.squares(observed.ravel()), 0.02, slopes)


def test_unknown_boundary_minimum():
    observed, domain = noisy(blocks((7, 8), 0.2), LOPSIDED), (9, 10)
    blur, slopes = dense.blur_matrix(LOPSIDED, domain, False), dense.slope_matrices(domain, False)
    least, best = dense.minimum(blur, dense.squares(observed.ravel()), [(0.02, slopes)], BETA, least=0)
    result = solve(observed, weight=0.02, boundary="unknown")
    assert result.history[-1].objective == pytest.approx(least, rel=3e-4)
    assert_allclose(result.image, best.reshape(domain)[1:-1, 1:-1], atol=3e-3)


def test_poisson_with_no_weight_is_richardson_lucy():
    observed = tvrestore.add_noise(wrap(blocks((15, 22), 0.2), LOPSIDED), "poisson:200", rng=0)
    expected = observed.copy()
    for _ in range(25):
        expected *= ndimage.correlate(observed / wrap(expected, LOPSIDED), LOPSIDED, mode="wrap")
    assert_allclose(solve(observed, noise="poisson:200", weight=0, max_iter=25).image, expected, rtol=1e-9)


@pytest.mark.parametrize("noise", ["gaussian:0.05", "laplace:0.05"])
def test_first_step_is_the_papers(noise):
    """Eqs. 21, 22 and 24."""
    observed = noisy(blocks(SHAPE, 0.3), LOPSIDED)
    blur, data = dense.blur_matrix(LOPSIDED, SHAPE), observed.ravel()
    if noise.startswith("gaussian"):
        start = data
        up, down = blur.T @ data, blur.T @ blur @ start
    else:
        start = ndimage.median_filter(observed, 3).ravel()
        slope = np.clip((data - blur @ start) / 0.05, -1, 1)
        up, down = blur.T @ np.maximum(slope, 0), blur.T @ np.maximum(-slope, 0)
    _, pull = dense.objective(start, blur, dense.squares(0, 0), [(0.02, dense.slope_matrices(SHAPE))], BETA)
    up, down = up + np.maximum(-pull, 0), down + np.maximum(pull, 0)
    epsilon = 0.01 * (down == 0)
    direction = start * (up + epsilon) / (down + epsilon) - start
    result = solve(observed, noise=noise, weight=0.02, max_iter=1, settings={"gamma": 0.05, "separation": 1})
    moved = result.image.ravel() - start
    step = 2.0 ** np.round(np.log2(moved @ direction / (direction @ direction)))
    assert step <= 1
    assert_allclose(moved, step * direction, atol=2e-6)


@pytest.mark.parametrize("boundary", ["periodic", "unknown"])
@pytest.mark.parametrize(
    "noise",
    [
        "gaussian:5/255",
        "poisson:100",
        "poisson-gaussian:100,0.02",
        "impulse:0.1",
        "random-impulse:0.2",
        "laplace:0.02",
        "cauchy:0.02",
    ],
)
def test_on_black_it_falls_stays_positive_and_restores(noise, boundary):
    clean, least = blocks((48, 56)), []
    blurred = tvrestore.blur(clean, "motion:15,30", boundary="periodic")
    result = tvrestore.restore(
        tvrestore.add_noise(blurred, noise, rng=0),
        "motion:15,30",
        noise=noise,
        method="mitv",
        boundary=boundary,
        positive=False,
        max_iter=100,
        callback=lambda step: least.append(step.image.min()),
    )
    assert min(least) >= 0
    assert all(later.objective <= earlier.objective for earlier, later in pairwise(result.history))
    assert tvrestore.psnr(clean, result.image) > tvrestore.psnr(clean, blurred) + 3


def test_pmitv_blacks_out_the_background_and_maps_it():
    clean = blocks((40, 48))
    observed = np.maximum(noisy(clean, LOPSIDED, 0.02), 0)
    result = solve(observed, method="pmitv", weight=0.005, settings={"eta": "8/255"}, max_iter=60, trace=True)
    assert result.image[result.image > 0].min() >= 8 / 255 - 1e-7
    assert np.mean((result.image == 0) == (clean == 0)) > 0.97
    assert np.array_equal(result.maps["projected pixels"], result.image == 0)


def test_lambda_is_the_weight():
    observed = noisy(blocks(SHAPE), LOPSIDED)
    named = solve(observed, settings={"lambda": 0.03}, max_iter=5)
    assert np.array_equal(named.image, solve(observed, weight=0.03, max_iter=5).image)
