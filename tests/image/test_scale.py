import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

from tvrestore import InputError
from tvrestore.image.scale import Scale, sample_values


def convert(values, source, **options):
    pixels = np.array([values], source)
    scale = Scale.of(pixels, **options)
    return scale.pixels(scale.fractions(pixels))[0]


@given(
    arrays(st.sampled_from(["u1", "i1", "u2", ">u2", "i2", "u4", "i4", "f2", "f4", ">f4"]), (3, 4)),
    st.sampled_from([None, 4095, "1/3"]),
)
def test_pixels_come_back_from_fractions_unchanged(pixels, data_range):
    scale = Scale.of(pixels, data_range)
    with np.errstate(invalid="ignore"):
        restored = scale.pixels(scale.fractions(pixels))
    assert restored.dtype == pixels.dtype.newbyteorder("=")
    assert_array_equal(restored, pixels)


@pytest.mark.parametrize(
    ("values", "source", "options", "expected"),
    [
        ([0, 51, 255], "u1", {"dtype": "float32"}, [0, 0.2, 1]),
        ([0, 51, 255], "u1", {"dtype": "uint16"}, [0, 51 * 257, 65535]),
        ([0, 51, 255], "u1", {"dtype": "float64", "rescale": False}, [0, 51, 255]),
        ([0, 819, 4095], "u2", {"dtype": "uint8", "data_range": 4095}, [0, 51, 255]),
        ([0, 819, 4095], "u2", {"dtype": "uint16", "data_range": 4095}, [0, 819, 4095]),
        ([-0.1, 0.499, 1.1], "f8", {"dtype": "uint8"}, [0, 127, 255]),
        ([-0.1, 0.499, 7], "f8", {"dtype": "float32"}, [-0.1, 0.499, 7]),
        ([np.nan, np.inf, -np.inf], "f8", {"dtype": "uint8"}, [0, 255, 0]),
        ([3.4, 900.6], "f4", {"dtype": "uint16", "rescale": False}, [3, 901]),
        ([False, True], "?", {}, [0, 255]),
    ],
)
def test_full_scale_maps_to_full_scale_unless_told_not_to(values, source, options, expected):
    result = convert(values, source, **options)
    assert result.dtype == options.get("dtype", "uint8")
    assert_allclose(result, expected, rtol=1e-6)


@pytest.mark.parametrize("dtype", ["u8", "i8"])
def test_the_top_of_64_bits_does_not_wrap(dtype):
    top = np.iinfo(dtype).max
    assert int(convert([top], dtype)[0]) == pytest.approx(top, rel=1e-15)


@pytest.mark.parametrize(
    ("values", "source", "options", "message"),
    [
        ([100, 4000], "f4", {"dtype": "uint16"}, "clip them wholesale.*`data_range`"),
        ([100, 4000], "u2", {"dtype": "uint8", "rescale": False}, "clip them wholesale"),
        ([1e-6, 2e-6], "f4", {"dtype": "uint8"}, "round them all to one value"),
        ([0, 1], "u1", {"dtype": "complex64"}, "not a pixel type"),
        ([0, 1], "u1", {"dtype": "byte-sized"}, "not a pixel type"),
        ([0, 1], "u1", {"dtype": "u1,,"}, "not a pixel type"),
        ([0, 1], "u1", {"data_range": 0}, "`data_range"),
    ],
)
def test_a_conversion_that_would_lose_the_picture_is_refused(values, source, options, message):
    with pytest.raises(InputError, match=message):
        convert(values, source, **options)


def test_some_clipping_is_noted():
    pixels = np.full((10, 10), 0.5)
    assert Scale.of(pixels, dtype="uint8").notes == ()
    pixels[0, :5] = 9
    (note,) = Scale.of(pixels, dtype="uint8").notes
    assert "about 5%" in note


def test_opaque_alpha_stays_opaque_whatever_the_range():
    alpha = np.array([[0, 65535]], np.uint16)
    assert Scale.of(alpha, 4095, "float32", rescale=False).alpha(alpha).tolist() == [[0, 1]]
    assert Scale.of(alpha, 4095).alpha(alpha) is alpha


@pytest.mark.parametrize("shape", [(1, 1), (3, 1000, 700), (2000, 600, 3), (2, 10**6)])
def test_a_sample_is_finite_and_from_all_over(shape):
    pixels = np.linspace(0.5, 0, np.prod(shape), dtype=np.float32).reshape(shape)
    pixels.flat[1::97] = np.nan
    values = sample_values(pixels)
    assert np.isfinite(values).all()
    assert np.quantile(values, [0.1, 0.9]) == pytest.approx(
        [0.05, 0.45] if pixels.size > 1 else [0.5] * 2, abs=0.01
    )
