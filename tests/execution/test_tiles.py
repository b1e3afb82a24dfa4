"""Tiles cover the image once, fit the budget, and agree with the whole."""

import re
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from scenes import bell, decibels, noisy, photograph
from tvrestore import InputError, restore
from tvrestore.execution.paging import is_mapped
from tvrestore.execution.tiles import cut, domain_shape

SEEN = noisy(ndimage.convolve(photograph(190), bell(1.2), mode="wrap"), "gaussian", 0.02).astype(np.float32)


@given(
    st.tuples(st.integers(1, 900), st.integers(1, 900)),
    st.integers(1, 15),
    st.booleans(),
    st.integers(1, 10**6),
)
def test_cores_cover_each_pixel_once_and_no_tile_is_larger_than_said(extent, width, periodic, pixels):
    tiling, covered = cut(extent, (width, width), periodic=periodic, pixels=pixels), np.zeros(extent, int)
    for tile in tiling:
        covered[tile.core] += 1
        sides = tuple(part.stop - part.start for part in tile.outer)
        assert np.prod(domain_shape((width, width), sides, periodic=periodic and tiling.whole)) <= tiling.area
    assert (covered == 1).all()


@pytest.mark.parametrize("boundary", ["unknown", "periodic"])
@pytest.mark.parametrize("method", ["adaptive", "tv"])
def test_tiled_agrees_with_whole(method, boundary):
    whole = restore(SEEN, bell(1.2), method=method, boundary=boundary)
    tiled = restore(
        SEEN, bell(1.2), method=method, boundary=boundary, memory="9M" if method == "tv" else "14M"
    )
    assert whole.parts == 1 < tiled.parts
    assert (tiled.noise, tiled.weight) == (whole.noise, whole.weight)
    assert decibels(whole.image, tiled.image) > 50


def test_tiles_agree_with_the_whole_under_strong_smoothing_and_no_psf():
    options = {"method": "tv", "weight": 0.2, "tol": 1e-5}
    whole, tiled = restore(SEEN, **options), restore(SEEN, memory="9M", **options)
    assert tiled.parts > 1
    assert np.abs(tiled.image - whole.image).max() < 0.01


def test_jobs_do_not_change_the_pixels():
    stack = np.stack([SEEN[:60, :60], SEEN[60:120, :60], SEEN[120:180, 60:120]] * 2)
    np.testing.assert_array_equal(restore(stack, jobs=2).image, restore(stack).image)


def test_the_budget_that_a_refusal_asks_for_is_enough():
    with pytest.raises(InputError) as refusal:
        restore(SEEN, "box:15", method="adaptive", memory="1M")
    budget = re.findall(r"memory=(\w+)", str(refusal.value))[0]
    assert restore(SEEN, "box:15", method="adaptive", memory=budget, max_iter=1).parts


@pytest.mark.parametrize("noise", ["auto", "poisson:100"])
def test_a_mapped_image_is_restored_within_the_budget(tmp_path, noise):
    np.save(tmp_path / "big.npy", np.tile(np.abs(SEEN), (8, 7)).astype(np.float64))
    mapped, budget = np.load(tmp_path / "big.npy", mmap_mode="r"), 60 * 2**20
    tracemalloc.start()
    result = restore(mapped, "box:3", noise=noise, method="adaptive", memory=budget, max_iter=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert is_mapped(result.image)
    assert peak < budget
