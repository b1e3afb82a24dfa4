import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from tvrestore import InputError, Picture
from tvrestore.image.layout import Layout, pixels_of


@pytest.mark.parametrize(
    ("shape", "dtype", "options", "seen", "groups"),
    [
        ((5, 6), "u1", {}, (1, 5, 6), 1),
        ((5, 3), "u1", {}, (1, 5, 3), 1),
        ((5, 6, 3), "f4", {}, (3, 5, 6), 1),
        ((5, 6, 4), "u1", {}, (3, 5, 6), 1),
        ((3, 5, 6), "u1", {}, (3, 1, 5, 6), 1),
        ((3, 5, 6), "u1", {"channel_axis": 0}, (3, 5, 6), 1),
        ((5, 6, 2), "u1", {"channel_axis": -1}, (2, 5, 6), 2),
        ((5, 6, 4), "f4", {"channel_axis": -1}, (4, 5, 6), 4),
        ((7, 5, 6), "u1", {"volume": True}, (1, 7, 5, 6), 1),
        ((7, 2, 5, 6), "u1", {"channel_axis": 1, "volume": True}, (2, 7, 5, 6), 2),
        ((8, 7, 5, 6), "u1", {"volume": True}, (8, 1, 7, 5, 6), 1),
    ],
)
def test_how_a_bare_array_is_seen(shape, dtype, options, seen, groups):
    pixels = np.zeros(shape, dtype)
    layout = Layout.of(pixels, **options)
    assert (layout.view(pixels).shape, len(layout.groups)) == (seen, groups)


@pytest.mark.parametrize(
    ("shape", "axes", "alpha", "volume", "seen", "groups"),
    [
        ((5, 6, 3), "ZYX", False, False, (5, 1, 6, 3), 1),
        ((3, 5, 6), "CYX", False, False, (3, 5, 6), 3),
        ((5, 6, 2), "YXS", True, False, (1, 5, 6), 1),
        ((5, 6, 4), "YXS", False, False, (4, 5, 6), 4),
        ((8, 7, 2, 5, 6), "TZCYX", False, True, (8, 2, 7, 5, 6), 2),
        ((7, 8, 5, 6, 4), "ZTYXS", True, True, (8, 3, 7, 5, 6), 1),
    ],
)
def test_a_picture_is_seen_as_its_axes_say(shape, axes, alpha, volume, seen, groups):
    picture = Picture(np.zeros(shape), axes, alpha)
    layout = Layout.of(picture, volume=volume)
    assert (layout.view(picture.pixels).shape, len(layout.groups)) == (seen, groups)


@given(st.permutations("TZC"), st.integers(0, 3), st.integers(0, 4), st.booleans(), st.booleans())
def test_planes_groups_and_alpha_cover_each_pixel_once(order, leading, samples, alpha, volume):
    axes = "".join(order[:leading]) + "YX" + "S" * (samples > 0)
    lengths = {"T": 2, "Z": 3, "C": 3, "Y": 4, "X": 5, "S": samples}
    visits = np.zeros([lengths[axis] for axis in axes], int)
    layout = Layout.of(Picture(visits, axes, alpha and samples > 1), volume=volume and "Z" in axes)
    for plane in layout.planes():
        for group in layout.groups:
            assert layout.view(visits)[plane][group].shape[1:] == layout.extent
            layout.view(visits)[plane][group] += 1
    if layout.alpha:
        assert_array_equal(layout.alpha_of(visits), visits[..., -1])
        layout.alpha_of(visits)[...] += 1
    assert (visits == 1).all()


@pytest.mark.parametrize(
    ("image", "options", "message"),
    [
        (np.zeros(5), {}, "rows and columns"),
        (np.zeros((0, 5)), {}, "rows and columns"),
        (np.zeros((2, 2), complex), {}, "real numbers"),
        ("photo.png", {}, "real numbers"),
        ([[1], [1, 2]], {}, "not an array"),
        (np.ma.masked_equal([[0, 1]], 0), {}, "masked array"),
        (np.zeros((4, 5)), {"channel_axis": 0}, "channel_axis"),
        (np.zeros((4, 5, 6)), {"channel_axis": 3}, "channel_axis"),
        (np.zeros((4, 5, 6)), {"channel_axis": 1.5}, "channel_axis"),
        (np.zeros((4, 5, 3)), {"volume": True}, "Z axis"),
        (Picture(np.zeros((4, 5, 6)), "TYX"), {"volume": True}, "Z axis"),
        (Picture(np.zeros((4, 5, 6)), "YX"), {}, "axes"),
    ],
)
def test_what_is_no_image_is_refused(image, options, message):
    with pytest.raises(InputError, match=message):
        Layout.of(image, **options)


def test_pixels_are_not_copied():
    pixels = np.zeros((2, 2))
    assert pixels_of(pixels) is pixels and pixels_of(Picture(pixels)) is pixels
