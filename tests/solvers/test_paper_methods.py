"""What holds for every method of the two papers."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import tvrestore
from dense_models import LOPSIDED, blocks, problem_of
from tvrestore.methods.table import METHODS
from tvrestore.physics.noise import parse_noise
from tvrestore.physics.statistics import ImageStatistics
from tvrestore.solvers.driver import drive

MODELS = dict.fromkeys(["mitv", "pmitv", "fbs", "pfbs"], "gaussian")
MODELS |= dict.fromkeys(["htvam", "htvm", "tvam", "tvcm"], "cauchy")
every_method = pytest.mark.parametrize("method", MODELS)


def degrade(clean, method, psf=None, **options):
    blurred = clean if psf is None else tvrestore.blur(clean, psf, **options)
    return tvrestore.add_noise(blurred, f"{MODELS[method]}:0.02", rng=0, **options)


def restore(observed, method, psf=None, unit=1, **options):
    options.setdefault("max_iter", 60 if MODELS[method] == "gaussian" else 8)
    return tvrestore.restore(observed, psf, method=method, noise=f"{MODELS[method]}:{0.02 * unit}", **options)


@every_method
def test_colour_with_an_unknown_boundary(method):
    scene = blocks((64, 72), 0.1)
    clean = np.stack([scene, 1 - scene, scene[::-1]], axis=-1)
    blurred = tvrestore.blur(clean, "motion:9,30", channel_axis=-1)[20:, 20:]
    observed, clean = degrade(blurred, method, channel_axis=-1), clean[20:, 20:]
    unknown, periodic = (
        tvrestore.psnr(clean, restore(observed, method, "motion:9,30", boundary=each, channel_axis=-1).image)
        for each in ("unknown", "periodic")
    )
    assert unknown > max(periodic, tvrestore.psnr(clean, blurred)) + 1.5


@every_method
@settings(max_examples=12)
@given(st.integers(1, 6), st.integers(1, 11), st.sampled_from(["periodic", "unknown"]), st.booleans())
def test_any_size(method, rows, columns, boundary, blurred):
    observed = np.random.default_rng(0).normal(0.5, 0.02, (rows, columns))
    image = restore(observed, method, "box:4" if blurred else None, boundary=boundary, max_iter=5).image
    assert image.shape == observed.shape
    assert np.abs(image - 0.5).max() < 0.1


@every_method
@pytest.mark.parametrize("unit", [1e-12, 4095, 1e20])
def test_defaults_follow_the_range(method, unit):
    observed = degrade(blocks((24, 30), 0.1), method, LOPSIDED)
    scaled = restore(observed * unit, method, LOPSIDED, unit).image / unit
    assert_allclose(scaled, restore(observed, method, LOPSIDED).image, atol=0.01)


@pytest.mark.parametrize("method", ["pfbs", "htvam"])
def test_a_high_background_changes_nothing(method):
    observed = degrade(blocks((24, 30), 0.2), method, LOPSIDED)
    raised = restore(observed + 1e6, method, LOPSIDED).image - 1e6
    assert_allclose(raised, restore(observed, method, LOPSIDED).image, atol=2e-3)


@every_method
def test_a_larger_weight_smooths_more(method):
    observed = degrade(blocks((24, 30), 0.1), method)
    images = [restore(observed, method, strength=strength).image for strength in (0, 0.3, 1, 4, 30)]
    roughness = [sum(np.abs(np.diff(image, axis=axis)).sum() for axis in (0, 1)) for image in images]
    assert np.all(np.diff(roughness) < 0)


@every_method
def test_the_guess_at_a_missing_pixel_is_not_data(method):
    observed, known = np.full((1, 14, 16), 0.5), np.ones((1, 14, 16), bool)
    observed[:, 4:9, 5:10], known[:, 4:9, 5:10] = 0.7, False
    noise = parse_noise(f"{MODELS[method]}:0.1").levels[0]
    problem, chosen = (
        problem_of(observed, noise, ImageStatistics(0, 1, 0, 1, 0.5), LOPSIDED, known=known),
        METHODS[method],
    )
    iterates = chosen(problem)
    assert_allclose(drive(iterates, chosen.max_iter, 1e-5).last.picture(), 0.5, atol=0.01)


@every_method
def test_noise_on_a_flat_scene_is_removed(method):
    observed = degrade(np.full((30, 32), 0.5), method)
    assert np.std(restore(observed, method).image) < 0.01


@every_method
def test_reported_values_give_the_same_pixels(method):
    observed = degrade(blocks((24, 30), 0.1), method, LOPSIDED)
    first = restore(observed, method, LOPSIDED, strength=1.3)
    again = restore(observed, method, LOPSIDED, weight=first.weight, settings=first.settings)
    assert np.array_equal(again.image, first.image)


@pytest.mark.parametrize("method", ["mitv", "pmitv", "pfbs"])
def test_a_negative_scene_is_refused_rather_than_wiped_out(method):
    with pytest.raises(tvrestore.InputError, match="mostly negative"):
        restore(blocks((12, 14)) - 1, method)
