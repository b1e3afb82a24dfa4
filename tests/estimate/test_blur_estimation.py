"""Estimated blurs against the blur that was really applied."""

import re

import numpy as np
import pytest
from scipy import ndimage, signal
from skimage import data

from scenes import bell, decibels, eight_bit, noisy, through_camera
from tvrestore import restore
from tvrestore.estimate.blur.turning import corners

SCENE = data.camera()[60:340, 120:400] / 255


def drawn(down, right, side):
    """A path as a kernel: many points along it, each shared among its four pixels."""
    fine = np.zeros((8 * side, 8 * side))
    np.add.at(fine, tuple(((along - along.mean()) * 8 + 4 * side).astype(int) for along in (down, right)), 1)
    return ndimage.uniform_filter(fine, 8)[4::8, 4::8] / len(down)


def normalised(kernel):
    return np.maximum(kernel, 0) / kernel.sum()


def streak(length, degrees):
    along, angle = np.linspace(0, length, 2000), np.radians(degrees)
    return normalised(drawn(-along * np.sin(angle), along * np.cos(angle), length + 4))


def disk(radius):
    down, right = np.mgrid[-56:56, -56:56] + 0.5
    return normalised((np.hypot(down, right) < 8 * radius)[4:-4, 4:-4].reshape(13, 8, 13, 8).mean((1, 3)))


def hook():
    time = np.linspace(0, 1, 2000)
    return normalised(drawn(7 * np.sin(3.5 * time), 11 * time**2, 19))


def captured(kernel, scene=SCENE, noise=("gaussian", 0.01)):
    clean, blurred = through_camera(scene, kernel)
    return clean, eight_bit(noisy(blurred, *noise))


def parameters(observed, family):
    name, _, numbers = restore(observed, family, max_iter=1).psf_spec.partition(":")
    assert name == family
    return [float(number) for number in numbers.split(",")]


def likeness(first, second):
    """The cosine between two kernels, at the best shift. They are smoothed, since shifts are whole pixels."""
    first, second = (ndimage.gaussian_filter(np.pad(kernel, 3), 0.8) for kernel in (first, second))
    return signal.correlate(first, second).max() / np.linalg.norm(first) / np.linalg.norm(second)


@pytest.mark.parametrize(("length", "degrees"), [(9, 90), (15, 30), (25, 140)])
def test_motion(length, degrees):
    found = parameters(captured(streak(length, degrees))[1], "motion")
    assert found == [pytest.approx(length, abs=1.5), pytest.approx(degrees, abs=3)]


@pytest.mark.parametrize(("family", "kernel", "size"), [("gaussian", bell(2, 8), 2), ("disk", disk(4), 4)])
def test_widths(family, kernel, size):
    assert parameters(captured(kernel)[1], family) == [pytest.approx(size, rel=0.15)]


@pytest.mark.parametrize(
    ("scene", "noise"),
    [
        (SCENE, ("gaussian", 0.03)),
        (SCENE, ("impulse", 0.1)),
        (SCENE, ("cauchy", 0.005)),
        (1.4 * SCENE, ("gaussian", 0.01)),
    ],
    ids=["noise", "impulses", "outliers", "highlights"],
)
def test_what_does_not_derail_it(scene, noise):
    found = parameters(captured(streak(15, 30), scene, noise)[1], "motion")
    assert found == [pytest.approx(15, abs=1.5), pytest.approx(30, abs=4)]


def test_a_spec_pasted_back_gives_the_same_pixels():
    observed = captured(streak(11, 60))[1]
    first = restore(observed, "motion")
    again = restore(observed, first.psf_spec, noise=first.noise, weight=first.weight, settings=first.settings)
    np.testing.assert_array_equal(again.image, first.image)


def test_a_curved_shake():
    clean, observed = captured(hook())
    result = restore(observed, "auto")
    kernel = result.psf
    assert kernel.min() >= 0
    assert kernel.sum() == pytest.approx(1)
    assert ndimage.center_of_mass(kernel) == pytest.approx([len(kernel) // 2] * 2, abs=0.6)
    assert likeness(kernel, hook()) > max(0.9, likeness(kernel, hook()[::-1, ::-1]) + 0.1)
    assert decibels(clean, result.image) > decibels(clean, observed) + 3


def test_a_size_bounds_the_kernel():
    assert max(restore(captured(hook())[1], "auto:21", max_iter=1).psf.shape) <= 21


@pytest.mark.parametrize("family", ["auto", "motion", "gaussian", "disk"])
@pytest.mark.parametrize(
    "scene",
    [SCENE[:200, :200], np.tile(np.linspace(0.2, 0.8, 128), (128, 1)), SCENE[:20, :20]],
    ids=["sharp", "ramp", "tiny"],
)
def test_no_blur_is_invented(scene, family):
    observed = eight_bit(noisy(scene, "gaussian", 0.01))
    result = restore(observed, family)
    assert result.psf is None
    assert any(re.search("(no blur|none) was removed", note) for note in result.notes)
    assert decibels(scene, result.image) > decibels(scene, observed)


@pytest.mark.parametrize(
    ("psf", "method"), [("motion", "auto"), ("motion:36,2", "auto"), ("motion", "nonlocal")]
)
def test_a_real_blur_sharpens_and_leaves_the_wall_flat(psf, method):
    observed = data.clock()
    result = restore(observed, psf, method=method)
    restored = result.image.astype(float)

    def ripple(image):
        return np.abs(image - ndimage.uniform_filter1d(image, 37, axis=1))[
            20:-20, np.r_[20:90, 325:380]
        ].max()

    def steepest(image):
        return np.abs(np.diff(image[140:160].mean(axis=0))).max()

    assert ripple(restored) < 5
    assert steepest(restored) > 4 * steepest(observed)
    assert "ripples" not in result.flags


def test_a_shake_is_found_under_strong_noise():
    observed = captured(hook(), noise=("gaussian", 0.025))[1]
    assert likeness(restore(observed, "auto", max_iter=1).psf, hook()) > 0.85


@pytest.mark.parametrize("turn", [0, 14])
def test_a_blur_varies_only_where_the_camera_turned(turn):
    def path(side):
        return ndimage.gaussian_filter(streak(19, 40 + side * turn), 0.7).astype(np.float32)

    left, right = (ndimage.convolve(data.camera()[60:420, 100:460] / 255, path(side)) for side in (-1, 1))
    observed = noisy(left + np.linspace(0, 1, 360) * (right - left), "gaussian", 0.004)
    nodes = corners(observed, np.isfinite(observed), 0.004, (path(-1) + path(1)) / 2)
    assert len(nodes) == (2 if turn else 1)
    for column, side in enumerate((-1, 1) if turn else ()):
        assert likeness(nodes[0, column], path(side)) > likeness(nodes[0, column], path(-side)) + 0.04


def test_a_scenes_own_stripes_are_no_shake():
    planks = data.brick()[:320, :320] / 255
    assert restore(noisy(planks, "gaussian", 0.004), "auto", max_iter=1).psf is None
