import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, signal

from tvrestore.physics.operator import Operator


@st.composite
def blurs(draw):
    """Lopsided kernels of odd and even sizes, on any shape: also one that is smaller than the kernel."""
    ndim = draw(st.sampled_from([2, 3]))
    extent = draw(st.tuples(*[st.integers(1, 13)] * ndim))
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    kernel = rng.random(draw(st.tuples(*[st.integers(1, 6)] * draw(st.integers(2, ndim)))))
    return kernel / kernel.sum(), extent, draw(st.sampled_from([0, 3])), rng


def spatial(kernel, ndim):
    return kernel.reshape((1,) * (ndim - kernel.ndim) + kernel.shape)


@pytest.mark.parametrize("periodic", [True, False])
@given(blurs())
def test_the_adjoint_is_the_adjoint(periodic, case):
    kernel, extent, gap, rng = case
    blur = Operator(kernel, extent, periodic=periodic, gap=gap, dtype=np.float64)
    image, data = rng.standard_normal((2, *blur.shape)), rng.standard_normal((2, *extent))
    assert np.vdot(blur.forward(image), data) == pytest.approx(np.vdot(image, blur.adjoint(data)), abs=1e-10)


@given(blurs())
def test_periodic_blur_is_a_direct_circular_convolution(case):
    kernel, extent, _, rng = case
    image, full = rng.random(extent), spatial(kernel, len(extent))
    padded = np.pad(image, [((k - 1) // 2, k // 2) for k in full.shape], "wrap")
    blurred = Operator(kernel, extent, periodic=True, dtype=np.float64).forward(image)
    assert_allclose(blurred, signal.convolve(padded, full, "valid", "direct"), atol=1e-12)


@given(blurs())
def test_with_unknown_boundaries_nothing_wraps_into_the_window(case):
    kernel, extent, gap, rng = case
    blur = Operator(kernel, extent, periodic=False, gap=gap, dtype=np.float64)
    image = rng.random(blur.shape)
    expected = ndimage.convolve(image, spatial(kernel, len(extent)), mode="constant", cval=1e6)
    assert_allclose(blur.forward(image), expected[blur.window], atol=1e-12)


@pytest.mark.parametrize("periodic", [True, False])
@given(blurs())
def test_the_first_guess_holds_the_data_and_stays_in_its_range(periodic, case):
    kernel, extent, gap, rng = case
    blur = Operator(kernel, extent, periodic=periodic, gap=gap)
    data = rng.random((2, *extent), np.float32)
    guess = blur.extend(data)
    assert (guess.shape, guess.dtype) == ((2, *blur.shape), np.float32)
    assert_array_equal(blur.crop(guess), data)
    assert data.min() - 1e-6 <= guess.min() <= guess.max() <= data.max() + 1e-6
    assert not np.shares_memory(guess, data)


@pytest.mark.parametrize("kernel", [None, np.ones((3, 4)) / 12])
@pytest.mark.parametrize("periodic", [True, False])
def test_float32_stays_float32_and_arguments_stay_whole(kernel, periodic):
    blur = Operator(kernel, (9, 14), periodic=periodic)
    image = np.random.default_rng(0).random(blur.shape, np.float32)
    before = image.copy()
    results = [blur.forward(image), blur.adjoint(blur.crop(image))]
    assert [(r.dtype, np.shares_memory(r, image)) for r in results] == [(np.float32, False)] * 2
    assert_array_equal(image, before)


def test_a_prime_size_is_solved_on_one_that_transforms_fast():
    assert Operator(np.ones((3, 3)) / 9, (509, 251), periodic=False).shape == (512, 256)
