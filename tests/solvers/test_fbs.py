import numpy as np
import pytest
from numpy.testing import assert_allclose
from skimage.restoration import denoise_tv_chambolle

import dense_models as dense
import tvrestore
from dense_models import LOPSIDED, blocks, noisy

SHAPE = (7, 9)


def solve(observed, psf, method, **options):
    usual = {"noise": "gaussian:0.05", "boundary": "periodic", "tol": 1e-7, "max_iter": 1000, "weight": 0.02}
    return tvrestore.restore(observed, psf, method=method, **usual | options)


def assert_minimal(result, blur, data, slopes):
    least, _ = dense.minimum(blur, data, [(0.02, slopes)], least=0 if result.method == "pfbs" else None)
    reached, _ = dense.objective(result.image, blur, data, [(0.02, slopes)])
    assert reached == pytest.approx(least, rel=2e-4)
    assert result.history[-1].objective == pytest.approx(reached, rel=1e-4)


@pytest.mark.parametrize("method", ["fbs", "pfbs"])
@pytest.mark.parametrize(
    "kernel", [None, LOPSIDED, np.array([[-0.3, 1.4, -0.1]])], ids=["none", "blur", "lobe"]
)
def test_minimum(method, kernel):
    observed = noisy(blocks(SHAPE) - 0.03, kernel)
    result = solve(observed, kernel, method)
    assert (result.image.min() < 0) == (method == "fbs")
    blur, data = dense.blur_matrix(kernel, SHAPE), dense.squares(observed.ravel())
    assert_minimal(result, blur, data, dense.slope_matrices(SHAPE))


def test_volume_with_spacing_and_missing_voxels():
    shape, kernel = (4, 5, 6), np.stack([0.1 * LOPSIDED, 0.6 * LOPSIDED.T, 0.3 * LOPSIDED])
    observed = noisy(blocks(shape) * np.reshape([0.2, 1, 1, 0.5], (4, 1, 1)), kernel)
    known = np.random.default_rng(0).random(shape) > 0.2
    result = solve(np.where(known, observed, np.nan), kernel, "pfbs", spacing=(0.5, 1, 1))
    data, slopes = (
        dense.squares(observed.ravel(), known.ravel()),
        dense.slope_matrices(shape, True, (0.5, 1, 1)),
    )
    assert_minimal(result, dense.blur_matrix(kernel, shape), data, slopes)


def test_unknown_boundary_minimum():
    observed, domain = noisy(blocks((7, 8)), LOPSIDED), (9, 10)
    blur, slopes = dense.blur_matrix(LOPSIDED, domain, False), dense.slope_matrices(domain, False)
    least, best = dense.minimum(blur, dense.squares(observed.ravel()), [(0.02, slopes)], least=0)
    result = solve(observed, LOPSIDED, "pfbs", boundary="unknown")
    assert result.history[-1].objective == pytest.approx(least, rel=2e-4)
    assert_allclose(result.image, best.reshape(domain)[1:-1, 1:-1], atol=3e-3)


def test_denoising_agrees_with_scikit_image():
    observed = noisy(blocks((21, 26)), None)
    expected = denoise_tv_chambolle(observed, 0.05, eps=1e-12, max_num_iter=3000)
    assert_allclose(solve(observed, None, "fbs", weight=0.05, boundary="unknown").image, expected, atol=1e-3)


def test_no_weight_is_landweber():
    observed, blur = noisy(blocks(SHAPE), LOPSIDED), dense.blur_matrix(LOPSIDED, SHAPE)
    expected = observed.ravel()
    for _ in range(10):
        expected = expected - 1.5 * blur.T @ (blur @ expected - observed.ravel())
    result = solve(observed, LOPSIDED, "fbs", weight=0, max_iter=10, settings={"delta": 1.5})
    assert_allclose(result.image.ravel(), expected, atol=1e-5)


def test_threshold():
    image = solve(
        noisy(blocks((20, 24)), LOPSIDED), LOPSIDED, "pfbs", settings={"eta": 0.35}, max_iter=20
    ).image
    assert image[image != 0].min() >= 0.35 - 1e-7


def test_other_noise_is_refused_with_the_methods_that_take_it():
    with pytest.raises(tvrestore.InputError, match=r"cannot handle cauchy.*htvam"):
        solve(blocks(SHAPE), None, "fbs", noise="cauchy:0.02")
