"""Borders that a JPEG has made uneven."""

import io

import numpy as np
from PIL import Image
from scipy import ndimage

from scenes import noisy, photograph
from tvrestore import restore


def test_a_black_border_does_not_leak_into_the_dark_parts_of_the_picture():
    scene, (y, x) = 30 + 90 * photograph(96), np.indices((96, 96))
    scene *= np.abs(y - 2 * x + 50) > 16  # a black stripe from the top to the bottom
    inside, file = np.pad(np.ones((76, 76), bool), 10), io.BytesIO()
    seen = noisy(ndimage.gaussian_filter(scene, 1.6), "gaussian", 1.5) * inside
    Image.fromarray(seen.clip(0).round().astype(np.uint8)).save(file, "JPEG", quality=88)
    seen = np.asarray(Image.open(file))
    image = restore(seen, "gaussian:1.6", method="adaptive").image
    np.testing.assert_array_equal(image[~inside], seen[~inside])
    edges = (np.abs(np.abs(y - 2 * x + 50) - 16) < 4) & inside
    assert np.std((image - scene)[edges]) < 0.85 * np.std((seen - scene)[edges])
