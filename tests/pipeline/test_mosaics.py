"""A Bayer mosaic is denoised as one colour scene."""

import numpy as np
import pytest
from scipy import ndimage

from scenes import colour_photograph, decibels, noisy
from tvrestore import Picture, restore
from tvrestore.image.picture import Metadata

SCENE = 0.1 + colour_photograph(64)[:63, :61] * [0.5, 0.8, 0.4]
OPTIONS = {"method": "learned", "noise": "gaussian:0.03"}


def sampled(pattern):
    y, x = np.indices(SCENE.shape[:2])
    return SCENE[y, x, np.array([*map("RGB".index, pattern)])[2 * (y % 2) + x % 2]]


def mosaic(pixels, pattern="RGGB"):
    return Picture(pixels, metadata=Metadata(mosaic=pattern))


@pytest.mark.parametrize("pattern", ["RGGB", "GBRG"])
def test_one_scene_beats_four_grey_images(pattern):
    seen = noisy(clean := sampled(pattern), "gaussian", 0.03)
    apart = np.empty_like(seen)
    for y, x in np.ndindex(2, 2):
        apart[y::2, x::2] = restore(seen[y::2, x::2], **OPTIONS).image
    assert decibels(clean, restore(mosaic(seen, pattern), **OPTIONS).image) > decibels(clean, apart) + 0.2


def test_each_colour_is_trusted_as_far_as_its_own_noise_allows():
    clean, is_blue = sampled("RGGB"), (np.indices(SCENE.shape[:2]) % 2).all(axis=0)
    seen = clean + np.where(is_blue, 0.08, 0.025) * np.random.default_rng(0).standard_normal(clean.shape)
    errors = restore(mosaic(seen), noise="gaussian:0.025,0.025,0.025,0.08").image - clean
    assert errors[is_blue].std() < 0.6 * 0.08
    assert errors[~is_blue].std() < 0.9 * 0.025


def test_photons_on_a_scene_full_of_edges_are_not_taken_for_outliers():
    rng = np.random.default_rng(0)
    clean = (ndimage.gaussian_filter(rng.standard_normal((192, 192)), 1.5) > 0.05) * 0.8 + 0.01
    result = restore(mosaic(rng.poisson(60 * clean) / 60))
    assert set(result.noise.model.split(";")) <= {"poisson", "poisson-gaussian", "gaussian", "camera"}


def test_blown_pixels_keep_their_value_and_masked_ones_are_filled():
    clean, mask = sampled("RGGB"), np.zeros(SCENE.shape[:2], bool)
    seen = noisy(clean, "gaussian", 0.03).clip(None, 0.7)
    mask[40:42, 20:23], seen[40:42, 20:23] = True, 0
    image = restore(mosaic(seen), mask=mask, **OPTIONS).image
    assert image.max() == 0.7 == image[seen == 0.7].min()
    assert np.abs(image - clean)[mask].mean() < 0.06


def test_a_merged_burst_of_mosaics_beats_its_first_frame():
    frames = [mosaic(noisy(sampled("RGGB"), "gaussian", 0.03, seed)) for seed in range(3)]
    one, many = restore(frames[0], **OPTIONS), restore(frames, frames="merge", **OPTIONS)
    assert decibels(sampled("RGGB"), many.image) > decibels(sampled("RGGB"), one.image) + 1.5


def test_a_pixel_that_is_hot_in_one_colour_goes_and_a_glint_stays():
    clean, (y, x) = sampled("RGGB"), np.indices(SCENE.shape[:2])
    clean += 3 * np.exp(-((y - 10) ** 2 + (x - 50) ** 2) / 1.2)
    seen, hot = noisy(clean, "gaussian", 0.03), np.s_[[5, 6, 55], [4, 9, 7]]
    seen[hot] += 2
    result = restore(mosaic(seen), **OPTIONS)
    assert np.abs(result.image - clean)[hot].max() < 0.15
    assert result.image[10, 50] > 2.5
    assert any("are hot" in note for note in result.notes)


@pytest.mark.parametrize("pattern", ["RGGB", None])
def test_read_noise_that_was_cut_off_at_black_does_not_lift_the_shadows(pattern):
    clean, rng = 200.0 * (np.indices((64, 64))[1] > 40), np.random.default_rng(0)
    seen = rng.normal(4 * rng.poisson(clean / 4), 20).clip(0).round().astype(np.uint16)
    image = restore(mosaic(seen, pattern), noise="poisson-gaussian:16384,20/65535", method="learned").image
    assert image[:, :32].mean() < 0.35 * seen[:, :32].mean()
