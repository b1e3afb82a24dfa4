"""The network against direct convolutions, and what holds of it whatever its weights."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import onnx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, signal

from scenes import bell, colour_photograph, decibels, noisy, photograph, through_camera
from tvrestore import add_noise, restore
from tvrestore.denoisers import network, onnx_graph
from tvrestore.denoisers.briefing import Detector, Errors, Step
from tvrestore.denoisers.network import denoised
from tvrestore.methods.learned.method import LEARNED
from tvrestore.model.noise import cells
from tvrestore.operators import layers


@pytest.fixture(params=["numpy", "onnxruntime"])
def backend(request, monkeypatch):
    monkeypatch.setattr(network, "backend", lambda: request.param)


@settings(max_examples=20, deadline=None)
@given(
    st.integers(1, 20), st.integers(1, 20), st.sampled_from([(1, 3), (3, 3), (3, layers.WIDE)]), st.booleans()
)
def test_a_layer_is_a_sum_of_direct_correlations(rows, columns, sizes, rectify):
    rng, (side, depth) = np.random.default_rng(0), sizes
    features, filters = (
        rng.standard_normal(shape, np.float32)
        for shape in ((rows, columns, depth), (side, side, depth, depth))
    )
    padded = np.pad(features, [(side // 2,) * 2] * 2 + [(0, 0)])
    direct = [signal.correlate(padded, filters[..., o], "valid", "direct")[..., 0] for o in range(depth)]
    expected = np.stack(direct, axis=-1).clip(0 if rectify else None, np.inf)
    np.testing.assert_allclose(
        layers.convolved(features, filters, rectify=rectify, plus=features), expected + features, atol=1e-3
    )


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
    spectrum, level = np.ones(5 * min(channels, 2)), np.ones((1, 19, 26))
    plain = denoised(picture, Errors(spectrum, level), Detector(-2.5, 2.5))
    scaled = denoised(64 * picture + 30, Errors(spectrum, 64 * level), Detector(-130, 190))
    np.testing.assert_allclose(scaled, 64 * plain + 30, atol=2e-3)
    assert plain.std() < 0.3


def test_tiles_leave_no_seam():
    seen = noisy(np.tile(photograph(100), (1, 3)), "gaussian", 0.05)
    options = {"noise": "gaussian:0.05", "settings": {"turns": 1, "polish": 0}}
    tiled = restore(seen, memory=2 * 100 * 290 * LEARNED.bytes_per_pixel, **options)
    assert tiled.parts > 1
    assert np.abs(tiled.image - restore(seen, **options).image).max() < 1 / 255


@pytest.mark.usefixtures("backend")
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
    given = {
        "noise": result.noise,
        "spectrum": result.spectrum,
        "settings": {"keep": result.settings["keep"]},
    }
    np.testing.assert_array_equal(restore(seen, **given).image, result.image)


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


@pytest.mark.parametrize("noise", ["gaussian:0.05", "poisson:20"])
def test_an_empty_frame_shows_nothing_however_hard_it_is_stretched(noise):
    """A Gaussian blur four pixels wide leaves 7% of the noise, and 3% of it in detail that fine."""
    seen = add_noise(np.full((128, 128), 0.3), noise, rng=5)
    image = restore(seen, method="learned").image[8:-8, 8:-8] / seen.std()
    assert image.std() < 0.05
    assert (image - ndimage.gaussian_filter(image, 4)).std() < 0.015


def test_an_empty_frame_is_as_smooth_with_the_settings_of_a_large_one():
    seen = add_noise(np.full((96, 96, 3), 0.3), "gaussian:0.05", rng=5)
    image = restore(seen, settings={"turns": 1, "polish": 0}).image[8:-8, 8:-8] / seen.std()
    assert (image - ndimage.gaussian_filter(image, (2, 2, 0))).std() < 0.008


def test_holes_are_filled_under_a_map_of_the_noise():
    scene, rng = photograph(61), np.random.default_rng(0)
    deviation = np.broadcast_to(np.linspace(0.02, 0.08, 61), scene.shape)
    seen = rng.normal(scene, deviation)
    holed = np.where(rng.random(scene.shape) < 0.2, np.nan, seen)
    result = restore(holed, method="learned", variance=deviation**2, mask=np.isnan(holed))
    assert decibels(scene, result.image) > decibels(scene, seen) + 2


@pytest.mark.parametrize(("height", "most"), [(300, 1.3), (100_000, 2)])
@pytest.mark.parametrize("channels", [1, 3])
def test_a_point_that_dwarfs_the_noise_is_missed_by_about_the_noise(height, most, channels):
    scene = np.zeros((channels, 64, 64), np.float32)
    scene[:, [14, 31, 48], [40, 17, 45]] = height * np.array([1, 0.7, 0.4])[:channels, None]
    scene = ndimage.gaussian_filter(scene, 0.7, axes=(1, 2))
    seen = scene + np.random.default_rng(0).standard_normal(scene.shape, np.float32)
    noise = Errors(np.ones(5 * min(channels, 2)), np.ones((1, 1, 1), np.float32))
    error = denoised(seen, noise, Detector()) - scene
    assert np.sqrt(np.mean(error[scene > 1] ** 2)) < most
    assert error[scene <= 1].std() < 0.5


def test_one_dye_does_not_show_in_another():
    rng, scene = np.random.default_rng(0), np.full((128, 128, 3), 0.2)
    for dye in range(3):
        scene[..., dye] += 9 * ndimage.gaussian_filter(1.0 * (rng.random((128, 128)) < 0.004), 1.8)
    error = restore(add_noise(scene, "poisson:60", rng=1)).image - scene
    leaks = np.linalg.lstsq((scene - scene.mean((0, 1))).reshape(-1, 3), error.reshape(-1, 3))[0]
    assert np.abs(leaks - np.diag(np.diag(leaks))).max() < 0.025


def test_noise_behind_a_tone_curve_leaves_no_dark_cast():
    rng, light = (
        np.random.default_rng(0),
        0.05 + 0.15 * ndimage.gaussian_filter(colour_photograph(96), (1, 1, 0)),
    )
    noise = ndimage.gaussian_filter(rng.standard_normal(light.shape), (0.55, 0.55, 0))
    scene, seen = (it.clip(0, 1) ** (1 / 2.2) for it in (light, light + 0.06 * noise / noise.std()))
    assert abs(np.mean(restore(seen).image - scene)) < 0.5 * np.mean(scene - seen)


def test_noise_that_was_added_after_the_curve_gets_no_lift():
    rng, scene = np.random.default_rng(0), ndimage.gaussian_filter(colour_photograph(96), (1, 1, 0))
    noise = ndimage.gaussian_filter(rng.standard_normal(scene.shape), (0.55, 0.55, 0))
    result = restore((scene + 0.12 * noise / noise.std()).clip(0, 1))
    assert not result.settings["cast"]
    assert abs(np.mean(result.image - scene)) < 0.01


def test_the_graph_is_valid_onnx():
    onnx.checker.check_model(onnx.load_from_string(onnx_graph.model("detector", (4, 5, 6))), full_check=True)


def test_the_runtime_is_named_and_sends_no_reports():
    code = "import os, numpy, tvrestore; print(tvrestore.restore(numpy.eye(24)).backend, os.environ[%r])"
    name = "ORT_DISABLE_TELEMETRY"
    environment = {key: value for key, value in os.environ.items() if key != name}
    said = subprocess.check_output([sys.executable, "-c", code % name], env=environment, text=True)
    assert said.split() == ["onnxruntime", "1"]


def test_laplace_noise_is_taken_out_as_well_as_adaptive_does():
    scene = photograph()
    seen = noisy(scene, "laplace", 0.05)
    learned, adaptive = (
        decibels(scene, restore(seen, method=method, noise="laplace:0.05").image)
        for method in ("learned", "adaptive")
    )
    assert learned > adaptive


@pytest.mark.usefixtures("backend")
@pytest.mark.parametrize("channels", [1, 3])
def test_the_networks_give_what_their_pytorch_twins_wrote(channels):
    with np.load(Path(__file__).with_name("twin_values.npz")) as stored:
        it = {key[:-1]: value for key, value in stored.items() if key.endswith(str(channels))}
    flat = np.ones((1, 16, 32), np.float32)
    step = Step(it["moved"], it["left"], Errors(it["lack"], flat), 0.5)
    for told in (step, Detector(-1, 1, 0.3, np.abs(it["left"]))):
        result = denoised(it["picture"], Errors(it["spectrum"], flat), told)
        np.testing.assert_allclose(result, it[told.layer], atol=2e-4)
    found = cells.read(it["picture"], np.zeros((2, 16, 32), np.float32))
    np.testing.assert_allclose(found.amplitudes.T, it["amplitudes"][0, :, 0], atol=1e-3)
    np.testing.assert_allclose(found.votes.T, it["votes"][0, :, 0], atol=1e-3)
