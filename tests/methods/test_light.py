"""Deblurring moves light and makes none, whatever the method, the noise model and the camera."""

import numpy as np
import pytest
from scipy import signal

from skies import bell_psf, bells
from tvrestore import Picture, restore
from tvrestore.methods.method import Feature
from tvrestore.methods.table import METHODS

SIDE = 56
ROBUST = ("htvam", "htvm", "tvam", "tvcm")  # their papers' data term discounts a star's core as an outlier
CASES = [
    (name, noise)
    for name, method in METHODS.items()
    for noise in ("auto", "gaussian", "poisson-gaussian")
    if Feature.BLUR in method.supports and noise in ("auto", *method.noises)
]


def exposure(seed):
    """Stars and a galaxy on a level sky, in counts; the PSF; and the counts of that sky."""
    rng = np.random.default_rng(seed)
    sky, read, sigma = 10 ** rng.uniform(0.7, 3), rng.uniform(1, 6), rng.uniform(1, 1.8)
    bias, gain, noise = rng.choice([40, 500, 4000]), 10 ** rng.uniform(-1, 0.6), np.sqrt(sky + read**2)
    light = bells(SIDE, rng.uniform(12, SIDE - 12, (8, 2)), noise * 10 ** rng.uniform(2, 3.5, 8), sigma)
    light += bells(SIDE, [(26, 30)], 1500 * noise, 4)
    return bias + gain * rng.normal(rng.poisson(sky + light), read), bell_psf(sigma), bias + gain * sky


@pytest.mark.parametrize(("method", "noise"), CASES)
def test_every_method_keeps_the_light(method, noise):
    for seed in range(6 if method == "points" else 2):
        seen, psf, sky = exposure([seed, CASES.index((method, noise))])
        image = restore(seen, psf, method=method, noise=noise, jobs=1).image
        assert np.sum(image - sky) == pytest.approx(
            np.sum(seen - sky), rel=0.08 if method in ROBUST else 0.03
        )


@pytest.mark.parametrize("photons", [0.03, 0.3])
def test_denoising_keeps_the_count_of_a_few_photons(photons):
    light = photons * (1 + 300 * bells(192, [(60, 60), (130, 120)], 6, 9))
    seen = np.random.default_rng(0).poisson(light).astype(np.uint16)
    image = restore(seen, dtype="float32", rescale=False).image
    assert image.sum() == pytest.approx(seen.sum(), rel=0.004)


def test_every_method_shows_the_light_that_a_thin_stack_recorded():
    """The PSF is deeper than the stack, so a quarter of the light passed above and below."""
    psf = np.multiply.outer(np.exp(-np.abs(np.arange(-7, 8)) / 3), bell_psf(1, 3))
    scene = np.zeros((8, 32, 32))
    scene[3:5] = bells(32, [(16, 16)], 4e4, 2)
    seen = np.random.default_rng(0).normal(100 + signal.convolve(scene, psf / psf.sum(), "same"), 1)
    for method in ("emission", "adaptive"):
        image = restore(Picture(seen, "ZYX"), psf, method=method).image
        assert np.sum(image - 100) == pytest.approx(np.sum(seen - 100), rel=0.1)


@pytest.mark.parametrize("noise", ["poisson", "poisson-gaussian"])
def test_a_bias_leaves_nothing_of_the_stars_in_the_starless_layer(noise):
    places = np.random.default_rng(0).uniform(10, SIDE - 10, (6, 2))
    light = bells(SIDE, places, 3e4, 1.2)
    seen = 3000 + 0.2 * np.random.default_rng(1).poisson(40 + light)
    result = restore(seen, bell_psf(1.2), noise=noise, starless=True, jobs=1)
    assert abs(np.sum(result.starless - 3008)) < 0.01 * 0.2 * light.sum()


@pytest.mark.parametrize("row", [1.2, -0.7, -3.5])
def test_the_frame_keeps_what_it_recorded_of_a_star_at_its_edge(row):
    light = bells(SIDE, [(row, 20.3), (30, 30)], [4e4, 2e3], 1.8)
    result = restore(np.random.default_rng(2).normal(light, 1), bell_psf(1.8), catalog=True, jobs=1)
    assert result.image.sum() == pytest.approx(light.sum(), rel=0.03)
    assert row < -1 or result.catalog["flux"].max() == pytest.approx(4e4 if row > -0.5 else 2e3, rel=0.03)
