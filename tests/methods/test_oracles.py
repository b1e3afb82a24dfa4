"""`emission`, `points` and the splitting loop, each beside a direct minimisation or a closed form."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage, optimize, stats

from dense_models import LOPSIDED, matrix, problem_of
from tvrestore import fitted, restore
from tvrestore.methods.adaptive.method import started
from tvrestore.methods.emission.method import EMISSION, EmissionSettings
from tvrestore.physics.noise import Gaussian
from tvrestore.physics.statistics import ImageStatistics
from tvrestore.solvers.admm import Penalties
from tvrestore.solvers.driver import drive
from tvrestore.solvers.half_quadratic import DataStep, passes


def test_emission_minimises_its_objective_with_a_mask_a_variance_and_saturation():
    rng, shape, sigma, top, weight = np.random.default_rng(0), (6, 7), 2.0, 32.0, 0.3
    blur = matrix(lambda image: ndimage.convolve(image, LOPSIDED, mode="wrap"), shape)
    scene = 8 + 60 * np.eye(*shape)
    seen = np.minimum(blur @ scene.ravel() + rng.normal(0, sigma, 42), top)
    weights = rng.choice([0, 0.3, 1, 3], 42) ** (seen < top)
    seen[weights == 0] = 25
    photon = sigma**2 / 16
    edge = fitted.EMISSION_EDGE * (seen.mean() / photon) ** 0.5

    def objective(root):
        light = photon * blur @ root**2
        misfit = np.where(
            seen < top, (light - seen) ** 2 / (2 * sigma**2), -stats.norm.logcdf(light, top, sigma)
        )
        down, across = root[7:] - root[:-7], (root[1:] - root[:-1])[:35]
        return weights @ misfit + weight * np.sqrt(edge**2 + down**2 + across**2).sum()

    problem = problem_of(
        seen.reshape(1, *shape),
        Gaussian((sigma,)),
        ImageStatistics(0, top, 0, top, 16, clipped_high=True),
        LOPSIDED,
        periodic=True,
    )
    problem = replace(problem, data=replace(problem.data, weights=weights.reshape(1, *shape).astype("f4")))
    image = drive(
        EMISSION.iterate(problem, weight, EmissionSettings(0.0, 0.0, 0.0, 0.0)), 800, 0
    ).last.picture()
    expected = photon * optimize.minimize(objective, np.full(42, 8.0), method="L-BFGS-B").x ** 2
    assert (seen == top).sum() > 2
    np.testing.assert_allclose(image.ravel(), expected, rtol=0.02, atol=0.3)


@pytest.mark.parametrize("noise", ["gaussian", "cauchy"])
def test_points_reach_the_fluxes_of_a_direct_fit(noise):
    rng, (y, x) = np.random.default_rng(3), np.mgrid[:48, :48]
    truth = np.array([[14.3, 15.6, 900], [30.1, 33.4, 2500], [33.7, 12.2, 1400]])

    def light(stars, sigma=1.6):
        each = (
            f * np.exp(-((y - r) ** 2 + (x - c) ** 2) / (2 * sigma**2)) for r, c, f in stars.reshape(-1, 3)
        )
        return sum(each) / (2 * np.pi * sigma**2)

    deviation, mask = np.where(x % 2, 0.5, 4.0) if noise == "gaussian" else 0.5, (y == 30) & (x > 32)
    seen = (
        50
        + light(truth)
        + deviation * (rng.standard_normal if noise == "gaussian" else rng.standard_cauchy)(y.shape)
    )
    seen[mask] = 999
    fit = optimize.least_squares(
        lambda it: ((light(it[1:]) + it[0] - seen) / deviation)[~mask],
        np.r_[50, truth.ravel()],
        loss="linear" if noise == "gaussian" else "cauchy",
    )
    given = {"variance": deviation**2} if noise == "gaussian" else {"noise": "cauchy:0.5"}
    image = restore(seen, "gaussian:1.6", method="points", mask=mask, resolution=2.355, **given).image
    expected = fit.x[0] + light(fit.x[1:], 1.0)
    assert np.linalg.norm(image - expected) < 0.03 * np.linalg.norm(expected - 50)


@pytest.mark.parametrize("psf", [LOPSIDED, None], ids=["blurred", "sharp"])
def test_the_splitting_loop_reaches_the_fixed_point_of_a_linear_denoiser(psf):
    """With `x = S u` and `u = (K'K + c)^-1 (K'y + c x)`, that is the solution of one linear system."""
    shape, coupling, smoothing = (7, 8), 0.4, np.outer([1, 6, 1], [1, 6, 1]) / 64
    seen = np.random.default_rng(1).normal(0, 3, (1, *shape))
    kernel = np.ones((1, 1)) if psf is None else psf
    blur, smooth = (
        matrix(lambda it, k=k: ndimage.convolve(it, k, mode="wrap"), shape) for k in (kernel, smoothing)
    )
    fresh = np.linalg.solve(blur.T @ blur + coupling * (np.eye(56) - smooth), blur.T @ seen.ravel())

    class Linear:
        momentum = 0.3

        def coupling(self, _done, estimate):
            return np.full_like(estimate, coupling)

        def __call__(self, _done, fresh, _estimate):
            return ndimage.convolve(fresh, smoothing[None], mode="wrap")

    problem = problem_of(seen, Gaussian((1.0,)), ImageStatistics(-9, 9, 0, 1, 0.5), psf, periodic=True)
    step = DataStep(problem, started(problem, 1, 0.1), 10)
    step.retune(Penalties(0.6, coupling))
    *_, last = itertools.islice(passes(step, Linear(), step.start), 40)
    np.testing.assert_allclose(last.ravel(), smooth @ fresh, atol=5e-3)
