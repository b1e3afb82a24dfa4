"""A region is that part of the whole's result."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from tvrestore import InputError, Picture, restore
from tvrestore.image.picture import Metadata

QUICK = {"method": "tv", "noise": "gaussian:0.02", "max_iter": 40, "tol": 0}


def scene(*shape):
    rng = np.random.default_rng(5)
    shapes = ndimage.gaussian_filter(rng.normal(size=shape), 2, mode="wrap") > 0
    return ndimage.gaussian_filter(0.2 + 0.5 * shapes, 1, mode="wrap") + rng.normal(0, 0.02, shape)


def apart(part, whole, image, window):
    """As a share of what the restoration changed."""
    return np.std(part - whole[window]) / np.std((whole - image)[window])


@pytest.mark.parametrize(
    ("shape", "region", "more"),
    [
        ((120, 150), np.s_[50:70, 61:99], {"psf": "gaussian:1"}),
        ((120, 150), np.s_[:20, 130:], {"psf": "gaussian:1", "boundary": "periodic"}),
        ((120, 150), np.s_[:20, 130:], {"boundary": "periodic"}),
        ((90, 90, 3), np.s_[50:70, 3:30], {}),
        ((4, 70, 70), np.s_[1:3, 50:70, 3:30], {}),
        ((24, 40, 40), np.s_[15:19, 30:, 3:10], {"volume": True}),
    ],
)
def test_it_comes_out_as_in_the_whole(shape, region, more):
    image = scene(*shape)
    part = restore(image, region=region, **QUICK | more)
    assert part.image.shape == image[region].shape == image[part.region].shape
    assert apart(part.image, restore(image, **QUICK | more).image, image, region) < 0.05


def test_the_noise_is_that_of_the_whole_and_the_options_repeat_it():
    image = scene(96, 96)
    image[:24, :24] = 0.5 + np.random.default_rng(0).normal(0, 0.1, (24, 24))
    part = restore(image, region="0:24,0:24", method="tv")
    assert part.noise == restore(image, method="tv", max_iter=1).noise
    assert np.array_equal(restore(image, **part.options.given()).image, part.image)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.data(), st.sampled_from(["YX", "YXS", "ZYX", "TZYX", "ZCYX", "mosaic"]))
def test_each_pixel_lands_in_its_place(data, axes):
    """With no weight nothing changes, so any pixel that is out of place shows."""
    lengths = {"T": 2, "Z": 3, "C": 2, "Y": 21, "X": 70, "S": 4}
    is_mosaic, axes = axes == "mosaic", axes.replace("mosaic", "YX")
    pixels = np.random.default_rng(1).integers(1, 255, [lengths[it] for it in axes], np.uint8)
    picture = Picture(pixels, axes, "S" in axes, metadata=Metadata(mosaic="RGGB" if is_mosaic else None))
    spans = {}
    for axis in (it for it in "ZYX" if it in axes):
        start = data.draw(st.integers(0, lengths[axis] - 2)) // (1 + is_mosaic) * (1 + is_mosaic)
        spans[axis] = slice(start, data.draw(st.integers(start + 2, lengths[axis])))
    result = restore(picture, region=tuple(spans.values()), weight=0, **QUICK | {"max_iter": 2})
    assert np.array_equal(result.image, pixels[tuple(spans.get(it, slice(None)) for it in axes)])


def test_it_is_cut_into_tiles_under_a_budget_and_skips_those_outside():
    image, region = scene(700, 700).astype(np.float32), np.s_[10:420, 300:380]
    whole, part = (
        restore(image, region=it, memory="40M", **QUICK | {"max_iter": 3}) for it in (None, region)
    )
    assert 1 < part.parts < whole.parts
    assert apart(part.image, whole.image, image, region) < 0.05


def test_masks_and_references_are_those_of_the_whole():
    image, mask = scene(64, 64), np.zeros((64, 64), bool)
    clean, image[40, 45], mask[40, 45] = image.copy(), 9, True
    part = restore(image, region="32:48,40:60", mask=mask, reference=clean, trace=True, **QUICK)
    assert np.argwhere(np.isnan(part.residual)).tolist() == [[8, 5]]
    assert np.nanmax(abs(part.residual - (image[32:48, 40:60] - part.image))) < 1e-6
    assert part.psnr == pytest.approx(-10 * np.log10(np.mean((part.image - clean[32:48, 40:60]) ** 2)))


@pytest.mark.parametrize(
    ("region", "said"),
    [
        ("0:10", "not a region"),
        ("10:10,0:5", "not a region"),
        ("-5:,0:5", "not a region"),
        ("a:b,c:d", "not a region"),
        (np.s_[0:10:2, 0:5], "not a region"),
        (7, "not a region"),
        ("0:5,0:31", "30 columns"),
        ("20:,0:5", "20 rows"),
        ("0:1,0:5,0:5", "no Z axis"),
        ("1:5,0:6", "Bayer"),
    ],
)
def test_a_bad_region_is_refused(region, said):
    with pytest.raises(InputError, match=said):
        restore(Picture(np.ones((20, 30)), metadata=Metadata(mosaic="RGGB")), region=region)
