import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, optimize, signal
from skimage import data, restoration

import tvrestore
from dense_models import problem_of
from tvrestore.methods.adaptive.method import started
from tvrestore.methods.patches.filtering import filtered
from tvrestore.methods.patches.matching import Search, sections
from tvrestore.methods.patches.method import NONLOCAL
from tvrestore.methods.patches.shrinkage import shrink
from tvrestore.physics.noise.gaussian import Gaussian
from tvrestore.physics.statistics import ImageStatistics
from tvrestore.solvers.admm import Penalties
from tvrestore.solvers.half_quadratic import DataStep

KERNEL = np.array([[0, 0, 1, 2, 1], [0, 1, 3, 1, 0], [2, 3, 1, 0, 0]]) / 15


def psnr(clean, image):
    return -10 * np.log10(np.mean((clean - image) ** 2))


def cloth(height=64, width=64):
    """Stripes in two directions: repeated texture, which total variation flattens."""
    y, x = np.mgrid[:height, :width]
    return 0.5 + 0.25 * np.sin(np.where(x + y / 3 < 0.6 * width, 0.9 * x + 0.4 * y, 0.3 * x - 0.8 * y))


def noisy(clean, noise="gaussian:0.08"):
    return tvrestore.add_noise(clean, noise, rng=0)


def restored(image, psf=None, *, method="nonlocal", **options):
    return tvrestore.restore(image, psf, method=method, **options).image


@pytest.mark.parametrize("shape", [(40, 36), (12, 49), (8, 9)])
@pytest.mark.parametrize("contrast", [1, 8, 3e3])
def test_shrinkage_scales_singular_values(shape, contrast):
    rng = np.random.default_rng(0)
    scene = rng.normal(size=(5, shape[0], 3)) @ rng.normal(size=(5, 3, shape[1]))
    groups = (contrast * scene + rng.normal(size=scene.shape)).astype(np.float32)
    thresholds = np.linspace(30, 150, 5, dtype=np.float32)
    mean = groups.mean(axis=1, keepdims=True, dtype=np.float64)
    left, values, right = np.linalg.svd(groups - mean, full_matrices=False)
    gains = values**2 / (values**2 + thresholds[:, None])
    for _ in range(2):
        gains = 3 * gains**2 - 2 * gains**3

    shrunk, kept = shrink(groups, thresholds)

    expected = mean + (left * (values * gains)[:, None]) @ right
    np.testing.assert_allclose(shrunk, expected, atol=0.02 + 5e-6 * contrast)
    np.testing.assert_allclose(kept, (gains**2).sum(axis=1), atol=0.02)


def test_groups_hold_the_nearest_patches():
    image = np.random.default_rng(1).normal(size=(3, 21, 24)).astype(np.float32)
    padded = np.pad(image, [(0, 0), (1, 1), (1, 1)], "reflect")
    every = np.array([padded[:, y : y + 6, x : x + 6].ravel() for y, x in np.ndindex(18, 21)])

    (section,) = sections(image, Search(patch=4, group=10, radius=30), (0, 0))

    assert len(section.groups) == 36
    for group in section.groups:
        distances = np.sum((every - every[group[0]]) ** 2, axis=1)
        np.testing.assert_allclose(distances[group], np.sort(distances)[:10], rtol=2e-3)


@settings(max_examples=25)
@given(
    shape=st.tuples(st.sampled_from([1, 3]), st.integers(10, 40), st.integers(10, 130)),
    search=st.builds(Search, st.integers(3, 10), st.integers(8, 40), st.integers(4, 32)),
    origin=st.tuples(st.integers(0, 40), st.integers(0, 40)),
)
def test_without_noise_the_filter_returns_every_pixel(shape, search, origin):
    image = np.random.default_rng(2).normal(size=shape)
    result = filtered(image, np.zeros(shape), np.full(shape[1:], 1e-9), search, origin)
    np.testing.assert_allclose(result, image, atol=5e-3)


def test_the_filter_follows_the_local_variance():
    noise = np.random.default_rng(3).normal(size=(1, 48, 120))
    variance = np.where(np.arange(120) < 60, 2.0, 1e-4) * np.ones((48, 1))
    result = filtered(noise, noise, variance, Search(6, 40, 4), (0, 0))
    assert result[..., :30].std() < 0.3
    assert (result - noise)[..., 90:].std() < 0.05


@pytest.mark.parametrize("positive", [False, True])
def test_the_data_step_is_the_least_squares_solution(positive):
    rng = np.random.default_rng(4)
    observed, known = rng.normal(1, 2, (1, 9, 10)), rng.random((1, 9, 10)) > 0.2
    scene = ImageStatistics(low=-9, high=9, dark=0, bright=1, typical=0.5)
    problem = problem_of(observed, Gaussian((1.0,)), scene, KERNEL, known=known, positive=positive)
    anchor = rng.normal(1, 1, (1, 11, 14)).astype(np.float32)
    tie = rng.uniform(0.05, 0.2, (11, 14)).astype(np.float32)
    columns = [signal.convolve2d(point.reshape(11, 14), KERNEL, "valid")[known[0]] for point in np.eye(154)]
    expected = optimize.lsq_linear(
        np.vstack([np.transpose(columns), np.diag(np.sqrt(tie.ravel()))]),
        np.r_[observed[known], (np.sqrt(tie) * anchor).ravel()],
        (0 if positive else -np.inf, np.inf),
    ).x

    problem = problem.laid_out(gap=4)
    step = DataStep(problem, started(problem, 1, 0.1), 25)
    step.retune(Penalties(0.3, 0.1))
    for _ in range(4):
        result = step(anchor, tie[None])

    np.testing.assert_allclose(result.ravel(), expected, atol=0.01)


@pytest.mark.parametrize("psf", [None, KERNEL], ids=["sharp", "blurred"])
@pytest.mark.parametrize(
    "noise",
    [
        "gaussian:0.05",
        "poisson:150",
        "poisson-gaussian:200,0.03",
        "cauchy:0.02",
        "laplace:0.04",
        "impulse:0.4",
        "random-impulse:0.15",
    ],
)
def test_texture_comes_back_better_than_with_adaptive(noise, psf):
    scene = cloth(66, 68)
    clean = scene[1:-1, 2:-2]
    seen = noisy(clean if psf is None else signal.convolve2d(scene, psf, "valid"), noise)
    adaptive = restored(seen, psf, noise=noise, method="adaptive")
    assert psnr(clean, restored(seen, psf, noise=noise)) > psnr(clean, adaptive) + 0.5


@pytest.mark.parametrize("clean", [data.camera()[100:196, 200:296], data.chelsea()[80:144, 130:194]])
def test_a_photograph_beats_adaptive_and_tuned_nonlocal_patches(clean):
    clean = clean / 255
    seen = noisy(clean)
    axis = -1 if clean.ndim == 3 else None
    peers = [
        restoration.denoise_nl_means(seen, 5, 6, h, sigma=0.08, channel_axis=axis) for h in (0.03, 0.05, 0.07)
    ]
    peers.append(restored(seen, method="adaptive"))
    assert psnr(clean, restored(seen)) > max(psnr(clean, peer) for peer in peers)


def test_a_periodic_blur_is_undone_up_to_the_edges():
    clean = cloth()
    seen = noisy(ndimage.convolve(clean, KERNEL, mode="wrap"), "gaussian:0.02")
    options = {"noise": "gaussian:0.02", "boundary": "periodic"}
    adaptive = restored(seen, KERNEL, method="adaptive", **options)
    assert psnr(clean, restored(seen, KERNEL, **options)) > psnr(clean, adaptive) + 1


def test_missing_pixels_are_filled_from_the_texture_and_their_values_ignored():
    clean = cloth()
    seen, mask = noisy(clean, "gaussian:0.02"), np.random.default_rng(5).random(clean.shape) < 0.4
    options = {"noise": "gaussian:0.02", "mask": mask}
    result = restored(np.where(mask, 0, seen), **options)
    np.testing.assert_array_equal(result, restored(np.where(mask, 1, seen), **options))
    assert psnr(clean, result) > psnr(clean, restored(seen, method="adaptive", **options)) + 1


def test_clipped_pixels_are_bounds():
    clean = 0.02 + 0.1 * cloth()
    seen = np.clip(noisy(clean, "gaussian:0.15"), 0, 1)
    assert seen.mean() - clean.mean() > 0.025
    assert abs(restored(seen, noise="gaussian:0.15").mean() - clean.mean()) < 0.008


@pytest.mark.parametrize("psf", [None, KERNEL], ids=["sharp", "blurred"])
def test_more_strength_smooths_more(psf):
    seen = noisy(data.camera()[100:148, 200:248] / 255, "gaussian:0.04")
    results = [restored(seen, psf, noise="gaussian:0.04", strength=s) for s in (0, 0.3, 1, 3, 1e6)]
    roughness = [np.abs(np.diff(result)).mean() for result in results]
    assert np.all(np.diff(roughness) < 0)


@pytest.mark.parametrize("factor", [2.0**-30, 2.0**40])
def test_the_scale_of_the_pixels_does_not_matter(factor):
    seen = noisy(cloth(40, 40))
    scaled = restored(seen * factor, noise="gaussian", data_range=1)
    assert psnr(restored(seen, noise="gaussian"), scaled / factor) > 55


def test_a_nearly_clean_image_is_left_alone():
    clean = data.camera()[100:148, 200:248] / 255
    clean[20, 20] = 1e3
    assert np.abs(restored(clean, noise="gaussian:1e-6") - clean).max() < 2e-3


@settings(max_examples=15)
@given(height=st.integers(1, 20), width=st.integers(1, 20), colour=st.booleans(), periodic=st.booleans())
def test_any_small_image_comes_closer_to_a_flat_scene(height, width, colour, periodic):
    seen = noisy(np.full((height, width, 3) if colour else (height, width), 0.5))
    options = {"boundary": "periodic" if periodic else "unknown", "channel_axis": -1 if colour else None}
    result = restored(seen, noise="gaussian:0.08", **options)
    assert result.shape == seen.shape
    assert np.std(result) <= np.std(seen) + 1e-6


def test_each_pass_is_reported_and_the_work_can_be_stopped():
    seen, steps = noisy(cloth(32, 32)), []
    whole = tvrestore.restore(seen, method="nonlocal", callback=lambda step: steps.append(step.image))
    assert whole.stop == "converged"
    assert len(steps) > 3
    np.testing.assert_allclose(steps[0], restored(seen, method="adaptive"), atol=2e-3)
    np.testing.assert_allclose(steps[1], restored(seen, max_iter=2), atol=1e-6)


def test_tiles_agree_with_the_whole():
    seen, parts = noisy(data.camera()[100:200, 100:400] / 255), set()
    budget = 2 * 100 * 290 * NONLOCAL.bytes_per_pixel
    tiled = restored(seen, memory=budget, callback=lambda step: parts.add(step.part))
    assert len(parts) > 1
    assert psnr(restored(seen), tiled) > 50


def test_the_filter_needs_little_more_memory_for_a_larger_image():
    def peak(width):
        image = np.random.default_rng(6).normal(size=(1, 96, width)).astype(np.float32)
        variance = np.ones((96, width), np.float32)
        tracemalloc.start()
        filtered(image, image, variance, Search(6, 40, 18), (0, 0))
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    assert (peak(1152) - peak(384)) / (96 * 768) < 40
