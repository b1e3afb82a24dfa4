"""The planes of a stack and the frames of a film help each other, and nothing else does."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from scenes import decibels, noisy, photograph
from tvrestore import Picture, restore
from tvrestore.operators.drift import drift

STILL = np.stack([photograph(64)] * 12)


@pytest.mark.parametrize("axes", ["ZYX", "TYX"])
def test_a_named_axis_is_used_unless_frames_are_apart(axes):
    seen = Picture(noisy(STILL, "gaussian", 0.08), axes)
    assert decibels(STILL, restore(seen).image) > decibels(STILL, restore(seen, frames="apart").image) + 3


def test_pages_that_are_not_named_never_mix():
    seen = noisy(STILL[:4], "gaussian", 0.08)
    image = restore(Picture(seen, "QYX"), noise="gaussian:0.08").image
    assert np.std(image[1] - restore(seen[1], noise="gaussian:0.08").image) < 0.08 / 40


def test_a_cut_leaves_no_ghost_of_the_other_scene():
    other = STILL[0, ::-1].T
    film = np.concatenate([STILL[:6], [other] * 6])
    error = restore(Picture(noisy(film, "gaussian", 0.08), "TYX")).image[5] - film[5]
    difference = other - film[5]
    assert abs(np.vdot(error, difference) / np.vdot(difference, difference)) < 0.02


def test_a_film_that_shakes_is_laid_over_itself():
    corners = np.random.default_rng(0).integers(12, size=(12, 2))
    film = np.stack([photograph(80)[y : y + 64, x : x + 64] for y, x in corners])
    seen = Picture(noisy(film, "gaussian", 0.08), "TYX")
    assert decibels(film, restore(seen).image) > decibels(film, restore(seen, frames="apart").image) + 1


def test_a_dim_cell_that_fires_keeps_its_height_at_its_frame():
    cell = np.hypot(*np.ogrid[-24:24, -24:24]) < 6
    trace = np.where(np.arange(40) >= 20, np.exp(-np.abs(np.arange(40) - 20) / 2), 0)
    seen = np.random.default_rng(0).poisson(3 + cell * (4 + 4 * trace[:, None, None])).astype(np.uint16)
    found = restore(Picture(seen, "TYX"), dtype="float32", rescale=False).image[:, cell].mean(axis=1)
    measured = seen[20, cell].mean() - seen[:18, cell].mean()
    assert found.argmax() == 20
    assert found[20] - found[:18].mean() > 0.8 * measured


def test_a_film_in_pieces_is_nearly_as_good_as_one_that_fits():
    film = np.stack([photograph(48)] * 400)
    seen = Picture(noisy(film, "gaussian", 0.08), "TYX")
    pieces, whole = (restore(seen, noise="gaussian:0.08", memory=it) for it in (100 * 2**20, None))
    assert pieces.parts > whole.parts
    assert decibels(film, pieces.image) > decibels(film, whole.image) - 1.5


@settings(max_examples=15)
@given(st.lists(st.tuples(st.integers(-3, 3), st.integers(-3, 3)), min_size=1, max_size=6))
def test_the_drift_is_found(steps):
    corners = 24 + np.cumsum([(0, 0), *steps], axis=0)
    scene = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((128, 128)), 1.5)
    film = noisy(np.stack([scene[y : y + 80, x : x + 80] for y, x in corners]), "gaussian", 0.1)
    np.testing.assert_array_equal(drift(film.astype(np.float32)), corners - 24)


def test_noise_alone_shows_no_drift():
    assert not drift(np.random.default_rng(0).standard_normal((30, 64, 64), np.float32)).any()
