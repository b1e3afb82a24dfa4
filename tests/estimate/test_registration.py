"""Motions are made with SciPy's own transforms, and must be found again."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from scenes import noisy, photograph
from tvrestore.estimate.agreement import agreement
from tvrestore.estimate.photometric import background, gain_between
from tvrestore.estimate.registration import depth_between, pyramid, registered
from tvrestore.operators.motion import sampled

SCENE, GRID = photograph(190), np.mgrid[:96, :96].astype(float)


def found(places, sigma=0.02, other=SCENE):
    """The first frame shows what the other has at `places`."""
    frames = ndimage.map_coordinates(SCENE, places + 47), other[47:143, 47:143]
    known = np.ones((96, 96), bool)
    return registered(*(pyramid(noisy(it, "gaussian", sigma, at), known) for at, it in enumerate(frames)))


def error(motion, places):
    return np.hypot(*(motion.places(np.arange(96.0), np.arange(96.0)) - places))[16:-16, 16:-16]


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.floats(-180, 180), st.floats(-15, 15), st.floats(-15, 15))
def test_any_turn_and_shift_is_found_to_a_fraction_of_a_pixel(degrees, down, right):
    turned = ((GRID[0] - 47.5) + 1j * (GRID[1] - 47.5)) * np.exp(1j * np.radians(degrees))
    places = 47.5 + np.array([turned.real + down, turned.imag + right])
    motion = found(places)
    assert error(motion, places).mean() < 0.1
    np.testing.assert_allclose(motion.shift((96, 96)), (down, right), atol=0.1)
    assert abs((motion.degrees - degrees + 180) % 360 - 180) < 0.2


def test_tiles_follow_what_no_affine_motion_does():
    places = GRID + 1.5 * np.sin(GRID[::-1] / 14)
    motion, seen = found(places, 0.005), ndimage.map_coordinates(SCENE, places + 47)
    tiled = motion.places(np.arange(96.0), np.arange(96.0))
    affine = np.tensordot(motion.matrix, [*GRID, np.ones((96, 96))], 1)
    left = [np.std((ndimage.map_coordinates(SCENE, it + 47) - seen)[8:-8, 8:-8]) for it in (tiled, affine)]
    assert left[0] < 0.4 * left[1]


def test_noise_moves_no_tile_and_another_scene_has_no_motion():
    assert error(found(GRID, 0.15), GRID).max() < 0.5
    assert found(GRID, other=ndimage.gaussian_filter(noisy(0 * SCENE, "gaussian", 1), 2)) is None


@pytest.mark.parametrize("depth", [-2.0, 0.4, 1.5])
def test_a_shift_in_depth(depth):
    volume = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(20, 32, 32)), 1.5)
    moved = ndimage.shift(volume, (depth, 0, 0))
    assert depth_between(volume[4:-4], moved[4:-4]) == pytest.approx(depth, abs=0.15)


@pytest.mark.parametrize("channels", [1, 3])
def test_noise_agrees_and_a_faint_patch_or_a_blur_does_not(channels):
    difference = np.random.default_rng(1).normal(size=(channels, 96, 96))
    known = np.ones(difference.shape, bool)
    assert agreement(difference, known)[0].mean() > 0.9
    assert agreement(0.5 * difference, known)[1] == pytest.approx(0.25, rel=0.1)
    difference[:, 10:30, 10:30] += 0.7
    difference[:, 60:90, 60:90] *= 1.7
    (share,), _ = agreement(difference, known)
    assert max(share[15:25, 15:25].mean(), share[65:85, 65:85].mean()) < 0.05 < 0.85 < share[55:, :35].mean()


def test_gaps_between_places_that_disagree_count_for_less():
    difference = np.random.default_rng(1).normal(size=(1, 96, 96))
    difference[:, :, :34] += 3
    difference[:, :, 62:] += 3
    assert agreement(difference, np.ones(difference.shape, bool))[0][..., 46:50].mean() < 0.4


def test_a_gain_is_found_through_noise_a_blur_a_cloud_and_an_intruder():
    y, x = np.indices(SCENE.shape)
    cloud = 0.5 * np.exp(-((y - 60) ** 2 + (x - 100) ** 2) / 3000)
    other = noisy(0.6 * ndimage.gaussian_filter(SCENE, 1) + cloud, "gaussian", 0.02, 1)
    other[20:50, 20:50] = 2
    gain = gain_between(noisy(SCENE, "gaussian", 0.05)[None], other[None], SCENE[None] < 9, (0.05, 0.02))
    assert gain.value == pytest.approx(0.6, rel=0.04)
    assert gain.sharpness < 0.8


def test_a_background_follows_a_slope_and_a_bump_but_no_star_and_no_noise():
    (y, x), noise = np.indices((32, 32)), np.random.default_rng(2).normal(size=(1, 32, 32))
    smooth, known = 2 * x + 30 * np.exp(-((y - 14) ** 2 + (x - 18) ** 2) / 60), noise < 9
    seen = smooth + noise
    seen[0, 3::7, 2::6] += 500
    assert np.std(background(seen, known)[0] - smooth) < 0.6
    assert np.std(background(noise, known)) < 0.1


@pytest.mark.parametrize("order", [0, 1, 3])
def test_planes_are_sampled_as_scipy_does(order):
    rng = np.random.default_rng(3)
    planes, places = rng.random((2, 9, 12)), rng.random((2, 5, 7)) * np.array([8, 11])[:, None, None]
    theirs = [ndimage.map_coordinates(it, places, order=order, mode="mirror") for it in planes]
    np.testing.assert_allclose(sampled(planes, places, order=order), theirs, atol=1e-9)
