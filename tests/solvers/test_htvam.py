import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose
from skimage import data as pictures

import dense_models as dense
import tvrestore
from dense_models import LOPSIDED, blocks, wrap

SHAPE = (7, 9)
GAMMA, MU = 0.15, 6.0
SLOPES, CURVATURES = dense.slope_matrices(SHAPE), dense.curvature_matrices(SHAPE)


def cauchy(clean, kernel):
    return tvrestore.add_noise(wrap(clean, kernel), "cauchy:0.02", rng=3)


def windows(image, width, mode):
    return sliding_window_view(np.pad(image, width // 2, mode), (width, width))


def median(image, width=3):
    return np.median(windows(image, width, "symmetric"), axis=(2, 3))


def fidelity(observed):
    guide = median(observed).ravel()

    def data(mean):
        residual = mean - observed.ravel()
        value = np.sum(np.log1p((residual / GAMMA) ** 2) + MU * (mean - guide) ** 2) / 2
        return value, residual / (GAMMA**2 + residual**2) + MU * (mean - guide)

    return data


def solve(observed, psf, method, settings, **options):
    usual = {"noise": "cauchy:0.02", "boundary": "periodic", "tol": 1e-6, "max_iter": 150}
    settings = {"gamma": GAMMA, "mu": MU} | settings
    return tvrestore.restore(observed, psf, method=method, settings=settings, **usual | options)


@pytest.mark.parametrize("kernel", [None, LOPSIDED], ids=["none", "blur"])
@pytest.mark.parametrize(
    ("method", "settings", "penalties"),
    [
        ("tvcm", {"alpha": 0.7}, [(0.7, SLOPES)]),
        ("htvm", {"g1": 0.4, "g2": 0.2}, [(0.4, SLOPES), (0.2, CURVATURES)]),
    ],
)
def test_fixed_weights_reach_the_minimum(method, settings, penalties, kernel):
    observed = cauchy(blocks(SHAPE, 0.2), kernel)
    model = dense.blur_matrix(kernel, SHAPE), fidelity(observed), penalties
    result = solve(observed, kernel, method, settings)
    reached, _ = dense.objective(result.image, *model)
    assert reached == pytest.approx(dense.minimum(*model)[0], rel=2e-4)
    assert result.history[-1].objective == pytest.approx(reached, rel=1e-4)


@pytest.mark.parametrize(("method", "orders"), [("tvam", [SLOPES]), ("htvam", [SLOPES, CURVATURES])])
def test_adaptive_weights_reach_a_coordinatewise_minimum(method, orders):
    """Theorem 4.1, which needs the inner problems solved: so the multipliers carry over."""
    observed, alpha, height = cauchy(blocks(SHAPE, 0.2), LOPSIDED), 0.2, 0.2
    settings = {"alpha": alpha, "M": height, "r": 3, "restart": False}
    result = solve(observed, LOPSIDED, method, settings, trace=True)
    penalties, upkeep = [], 0
    for matrices, shown in zip(orders, result.maps.values(), strict=True):
        lengths = np.linalg.norm(matrices @ result.image.ravel(), axis=0).reshape(SHAPE)
        g = height / (alpha + windows(lengths, 3, "wrap").mean(axis=(2, 3)))
        weights = windows(g**2, 3, "wrap").mean(axis=(2, 3))
        assert_allclose(shown, weights, rtol=1e-4)
        penalties.append((weights.ravel(), matrices))
        upkeep += alpha * np.sum((g - height / alpha) ** 2)
    model = dense.blur_matrix(LOPSIDED, SHAPE), fidelity(observed), penalties
    reached, _ = dense.objective(result.image, *model)
    assert reached == pytest.approx(dense.minimum(*model)[0], rel=2e-4)
    assert result.history[-1].objective == pytest.approx(reached + upkeep, rel=1e-4)


def test_with_no_weight_each_pixel_minimises_its_own_data_term():
    """Outliers of every size, some of which make plain Newton steps cycle."""
    observed = np.full((9, 61), 0.3)
    observed[4, ::2] += np.linspace(-1.5, 1.5, 31)
    observed[0, 0] = 1e12
    grid = np.linspace(-1, 2, 30001)[:, None]
    cost = np.log(GAMMA**2 + (grid - observed[4]) ** 2) + MU * (grid - 0.3) ** 2
    image = solve(observed, None, "tvcm", {}, weight=0).image
    assert_allclose(image[4], grid[cost.argmin(axis=0), 0], atol=1e-3)
    assert image[0, 0] == pytest.approx(0.3, abs=1e-3)


def test_opposite_edges_do_not_meet_at_an_unknown_boundary():
    observed = np.repeat([[0.2] * 8 + [0.8] * 8], 10, axis=0)
    shrunk = {
        boundary: solve(observed, None, "tvcm", {"alpha": 1}, boundary=boundary).image[5, 0] - 0.2
        for boundary in ("periodic", "unknown")
    }
    edge = 1 / 8 / (GAMMA**-2 + MU)  # what one edge takes from a plateau 8 pixels wide
    assert shrunk == pytest.approx({"periodic": 2 * edge, "unknown": edge}, rel=0.15)


def test_defaults_rank_as_in_the_paper():
    clean = pictures.camera()[60:316:2, 150:406:2] / 255
    observed = np.clip(cauchy(clean, None), 0, 1)
    scores = [
        tvrestore.psnr(clean, tvrestore.restore(observed, noise="cauchy:0.02", method=method).image)
        for method in ("median", "tvcm", "htvam")
    ]
    assert scores[0] + 1 < scores[1] < scores[2] - 0.3


@pytest.mark.parametrize("noise", ["gaussian:0.01", "laplace:0.01", "impulse:0.2", "random-impulse:0.2"])
def test_other_noises_are_reduced(noise):
    clean = pictures.camera()[100:228:2, 200:328:2] / 255
    observed = tvrestore.add_noise(clean, noise, rng=0)
    image = tvrestore.restore(observed, noise=noise, method="htvam").image
    assert tvrestore.psnr(clean, image) > tvrestore.psnr(clean, observed) + (8 if "impulse" in noise else 0.5)


def test_the_papers_start_leads_to_the_same_minimum():
    observed = cauchy(blocks(SHAPE, 0.2), None)
    first, second = (
        [
            solve(observed, None, "tvcm", {"start": start, "inner": 2}, max_iter=count).image
            for count in (1, 500)
        ]
        for start in ("median", "observed")
    )
    assert np.abs(first[0] - second[0]).max() > 5e-3
    assert_allclose(first[1], second[1], atol=1e-3)


@pytest.mark.parametrize(
    ("noise", "settings", "width"),
    [("cauchy:0.02", {}, 3), ("impulse:0.4", {}, 5), ("cauchy:0.02", {"size": 7}, 7)],
)
def test_median(noise, settings, width):
    observed = np.random.default_rng(0).random((11, 14))
    result = tvrestore.restore(observed, noise=noise, method="median", settings=settings)
    assert np.array_equal(result.image, median(observed, width))
