"""What holds of the trained prior on a single picture."""

import os
import subprocess
import sys
from functools import cache

import numpy as np
import onnxruntime
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from scenes import bell, colour_photograph, decibels, noisy, photograph, through_camera
from tvrestore import add_noise, networks, restore
from tvrestore.methods.learned.method import LEARNED


@settings(max_examples=8)
@given(st.sampled_from([(), (3,)]), st.integers(-12, 12), st.integers(0, 30))
def test_units_and_a_constant_do_not_matter(colours, power, constant):
    """But for the network's rounding to 8 bits."""
    seen, unit = np.random.default_rng(2).standard_normal((19, 26, *colours)), 2.0**power
    plain = restore(seen, noise="gaussian:1").image
    scaled = restore(unit * (seen + constant), noise=f"gaussian:{unit}").image / unit - constant
    assert np.std(scaled - plain) < 0.02
    assert plain.std() < 0.3


def test_tiles_leave_no_seam():
    """Near a tile's edge, the network's 8 bits are rounded differently."""
    seen = noisy(np.tile(photograph(100), (1, 3)), "gaussian", 0.05)
    options = {"noise": "gaussian:0.05", "settings": {"polish": 0}}
    tiled = restore(seen, memory=2 * 100 * 290 * LEARNED.bytes_per_pixel, **options)
    assert tiled.parts > 1
    levels = 255 * (tiled.image - restore(seen, **options).image)
    assert np.abs(levels).max() < 1.5
    assert np.abs(levels.mean(axis=0)).max() < 0.15


def test_noise_that_was_cut_off_at_white_does_not_darken_what_is_nearly_white():
    clean = np.where(np.indices((96, 96))[1] % 12 < 6, 0.97, 0.5)
    image = restore(
        noisy(clean, "gaussian", 0.1).clip(0, 1), noise="gaussian:0.1", settings={"polish": 0}
    ).image
    assert image[clean > 0.9].mean() == pytest.approx(0.97, abs=0.01)


def test_an_inexact_psf_leaves_flat_places_beside_an_edge_flat():
    clean = np.where(np.indices((96, 160))[1] < 80, 0.1, 0.9)
    seen = noisy(ndimage.uniform_filter1d(clean, 13, axis=1), "gaussian", 0.004)
    image = restore(seen, "motion:15,0", settings={"psf_error": 0.2}).image
    assert np.std(image[:, 10:55]) < 0.0015


def test_a_build_for_a_gpu_is_asked_to_use_it(monkeypatch):
    asked, session = [], onnxruntime.InferenceSession

    def recording(model, options, providers):
        asked.append(providers)
        return session(model, options, ["CPUExecutionProvider"])  # as that build does with no driver

    offered = ["AzureExecutionProvider", "CUDAExecutionProvider", "CPUExecutionProvider"]
    monkeypatch.setattr(onnxruntime, "get_available_providers", lambda: offered)
    monkeypatch.setattr(onnxruntime, "InferenceSession", recording)
    monkeypatch.setattr(networks, "_providers", cache(networks._providers.__wrapped__))
    assert restore(noisy(photograph(32), "gaussian", 0.05)).backend == "onnxruntime"
    assert asked[0] == offered[1:]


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
    np.testing.assert_array_equal(restore(seen, **result.options.given()).image, result.image)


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


def test_an_empty_frame_in_colour_is_smooth():
    seen = add_noise(np.full((96, 96, 3), 0.3), "gaussian:0.05", rng=5)
    image = restore(seen, settings={"polish": 0}).image[8:-8, 8:-8] / seen.std()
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
    image = restore(
        seen, noise="gaussian:1", channel_axis=0 if channels == 3 else None, method="learned"
    ).image
    error = image - scene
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
    assert abs(np.mean(result.image - scene)) < 0.01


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
