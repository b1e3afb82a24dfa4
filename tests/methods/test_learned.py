"""The network against direct convolutions, and what holds of it whatever its weights."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, signal

from scenes import bell, colour_photograph, decibels, noisy, photograph, through_camera
from tvrestore import restore
from tvrestore.denoisers.network import Errors, Step, denoised
from tvrestore.methods.learned.method import LEARNED
from tvrestore.model.noise import cells
from tvrestore.operators import layers


@settings(max_examples=15)
@given(st.integers(1, 20), st.integers(1, 20), st.sampled_from([1, 3]), st.booleans())
def test_a_layer_is_a_sum_of_direct_correlations(rows, columns, side, rectify):
    rng = np.random.default_rng(0)
    features, filters = (
        rng.standard_normal(shape, np.float32) for shape in ((rows, columns, 3), (side, side, 3, 2))
    )
    direct = [
        sum(signal.correlate2d(features[..., i], filters[..., i, o], "same") for i in range(3))
        for o in range(2)
    ]
    expected = np.stack(direct, axis=-1).clip(0 if rectify else None, np.inf)
    np.testing.assert_allclose(layers.convolved(features, filters, rectify=rectify), expected, atol=1e-4)


def test_halving_and_doubling_put_each_pixel_in_its_place():
    rng = np.random.default_rng(1)
    features, down, up = (
        rng.standard_normal(shape, np.float32) for shape in ((4, 6, 3), (2, 2, 3, 5), (1, 1, 3, 8))
    )
    np.testing.assert_allclose(
        layers.halved(features, down)[1, 2], np.tensordot(features[2:4, 4:6], down, 3), atol=1e-5
    )
    doubled = layers.doubled(features, up, np.zeros((8, 12, 2), np.float32))
    np.testing.assert_allclose(
        np.moveaxis(doubled[2:4, 4:6], -1, 0).ravel(), features[1, 2] @ up[0, 0], atol=1e-5
    )


@pytest.mark.parametrize("channels", [1, 3])
def test_units_and_a_constant_do_not_matter(channels):
    picture = np.random.default_rng(2).standard_normal((channels, 19, 26), np.float32)
    spectrum, level = np.ones((1, 5 * min(channels, 2))), np.ones((1, 19, 26))
    plain = denoised(picture, Errors(spectrum, level))
    np.testing.assert_allclose(
        denoised(64 * picture + 30, Errors(spectrum, 64 * level)), 64 * plain + 30, atol=2e-3
    )
    assert plain.std() < 0.3


def test_tiles_leave_no_seam():
    seen = noisy(np.tile(photograph(100), (1, 3)), "gaussian", 0.05)
    options = {"noise": "gaussian:0.05", "settings": {"turns": 1, "polish": 0}}
    tiled = restore(seen, memory=2 * 100 * 290 * LEARNED.bytes_per_pixel, **options)
    assert tiled.parts > 1
    assert np.abs(tiled.image - restore(seen, **options).image).max() < 1 / 255


def test_cores_do_not_change_the_pixels():
    seen = noisy(photograph(64), "gaussian", 0.05)
    np.testing.assert_array_equal(restore(seen, jobs=1).image, restore(seen, jobs=3).image)


@pytest.mark.parametrize(("psf", "margin"), [(None, 0.2), (bell(1.3), 0)], ids=["sharp", "blurred"])
def test_it_beats_adaptive_on_a_photograph(psf, margin):
    clean, light = through_camera(photograph(104), bell(1.3))
    seen = noisy(clean, "gaussian", 0.08) if psf is None else noisy(light, "gaussian", 0.01)
    result = restore(seen, psf)
    assert (result.method, result.warnings) == ("learned", ())
    rival = restore(seen, psf, method="adaptive")
    assert decibels(clean, result.image) > decibels(clean, rival.image) + margin


def test_coarse_colour_noise_leaves_no_blotches():
    clean, rng = colour_photograph(96), np.random.default_rng(3)
    grain, blotches = (
        ndimage.gaussian_filter(rng.standard_normal(clean.shape), (w, w, 0)) for w in (0.6, 1.6)
    )
    seen = clean + 0.05 * grain[..., :1] + 0.15 * (blotches - blotches.mean(axis=2, keepdims=True))
    result = restore(seen)
    assert result.spectrum[5] > 3 * result.spectrum[9]
    assert decibels(clean, result.image) > decibels(clean, restore(seen, spectrum="white").image) + 1
    np.testing.assert_array_equal(
        restore(seen, noise=result.noise, spectrum=result.spectrum).image, result.image
    )


@pytest.mark.parametrize("psf", [None, "gaussian:1"])
def test_more_strength_smooths_more(psf):
    seen = noisy(photograph(48), "gaussian", 0.05)
    images = [restore(seen, psf, noise="gaussian:0.05", strength=each).image for each in (0, 0.3, 1, 3)]
    assert np.all(np.diff([np.abs(np.diff(image)).mean() for image in images]) < 0)


def test_polishing_learns_from_a_pattern_that_repeats():
    motif = ndimage.gaussian_filter(np.random.default_rng(0).random((9, 9)), 0.7, mode="wrap")
    scene = np.tile(motif, (7, 7))
    seen = noisy(scene, "gaussian", 0.05)
    plain, polished = (
        decibels(scene, restore(seen, noise="gaussian:0.05", settings={"polish": passes}).image)
        for passes in (0, 1)
    )
    assert polished > plain + 0.5


def test_laplace_noise_is_taken_out_as_well_as_adaptive_does():
    scene = photograph()
    seen = noisy(scene, "laplace", 0.05)
    learned, adaptive = (
        decibels(scene, restore(seen, method=method, noise="laplace:0.05").image)
        for method in ("learned", "adaptive")
    )
    assert learned > adaptive


@pytest.mark.parametrize("channels", [1, 3])
def test_both_networks_give_what_their_pytorch_twins_wrote(channels):
    with np.load(Path(__file__).with_name("twin_values.npz")) as stored:
        it = {key[:-1]: value for key, value in stored.items() if key.endswith(str(channels))}
    flat = np.ones((1, 16, 32), np.float32)
    step = Step(it["moved"], it["left"], Errors(it["lack"][None], flat))
    np.testing.assert_allclose(
        denoised(it["picture"], Errors(it["spectrum"][None], flat), step), it["denoised"], atol=2e-4
    )
    found = cells.read(it["picture"], np.zeros((2, 16, 32), np.float32))
    np.testing.assert_allclose(found.amplitudes.T, it["amplitudes"][0, :, 0], atol=1e-3)
    np.testing.assert_allclose(found.votes.T, it["votes"][0, :, 0], atol=1e-3)
