"""JPEG damage and missed focus, made by Pillow and SciPy."""

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage import data

from scenes import decibels, eight_bit, noisy
from tvrestore import read, restore

FACE = data.astronaut()[30:222, 130:322]


def out_of_focus(image, radius):
    disk = np.hypot(*np.ogrid[-12:13, -12:13]) <= radius
    return ndimage.convolve(image**2.2, disk[..., None] / disk.sum()) ** (1 / 2.2)


def steps_between_blocks(image):
    steps = np.abs(np.diff(image.astype(float), axis=1)).mean(axis=(0, 2))
    return steps[7::8].mean() / steps[3::8].mean()


@pytest.mark.parametrize("quality", [12, 50])
def test_a_jpeg_loses_its_blocks(tmp_path, quality):
    Image.fromarray(FACE).save(tmp_path / "in.jpg", quality=quality)
    picture = read(tmp_path / "in.jpg")
    image = restore(picture).image
    assert decibels(FACE / 255, image) > decibels(FACE / 255, picture.pixels) + 0.8
    clean, before, after = map(steps_between_blocks, (FACE, picture.pixels, image))
    assert after - clean < 0.5 * (before - clean)


def test_a_jpegs_tables_tell_more_than_its_pixels_do(tmp_path):
    Image.fromarray(FACE).save(tmp_path / "in.jpg", quality=60)
    picture = read(tmp_path / "in.jpg")
    with_tables, bare = (decibels(FACE / 255, restore(it).image) for it in (picture, picture.pixels))
    assert with_tables > bare + 0.04


def test_a_fine_jpeg_is_not_harmed(tmp_path):
    Image.fromarray(FACE).save(tmp_path / "in.jpg", quality=97, subsampling=0)
    picture = read(tmp_path / "in.jpg")
    assert np.std(restore(picture).image - 1.0 * picture.pixels) < 2.5


def test_a_shallow_depth_of_field_is_sharpened_and_what_is_in_focus_stays():
    clean, is_far = FACE / 255, np.arange(192)[:, None] > 96
    seen = eight_bit(noisy(np.where(is_far, out_of_focus(clean, 2.5), clean), "gaussian", 0.003))
    image, far, near = restore(seen, "defocus").image, np.s_[:, 110:], np.s_[:, :80]
    assert decibels(clean[far], image[far]) > decibels(clean[far], seen[far]) + 1
    assert np.std(image[near] - 1.0 * seen[near]) < 3


def test_a_wide_and_even_blur_is_undone_through_a_kernel():
    clean = data.astronaut()[:320, 64:384] / 255
    seen = eight_bit(noisy(out_of_focus(clean, 10), "gaussian", 0.003))
    result = restore(seen, "defocus", light="linear")
    assert result.psf is not None
    assert decibels(clean, result.image) > decibels(clean, seen) + 2


@pytest.mark.parametrize("radius", [0, 5])
def test_only_a_blurred_picture_is_told_of_a_psf(radius):
    seen = eight_bit(noisy(out_of_focus(data.astronaut()[:256, 100:356] / 255, radius), "gaussian", 0.004))
    assert any("psf=defocus" in note for note in restore(seen).notes) == bool(radius)
