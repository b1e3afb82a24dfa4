import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tvrestore.operators import differences as d


@st.composite
def images(draw):
    space = draw(st.lists(st.integers(1, 7), min_size=1, max_size=3))
    spacing = draw(st.none() | st.tuples(*[st.sampled_from([0.5, 1.0, 3.0])] * len(space)))
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    return rng.normal(size=(draw(st.sampled_from([1, 3])), *space)), spacing, rng


@given(images(), st.booleans())
def test_gradient_is_the_forward_difference(case, periodic):
    image, spacing, _ = case
    for axis, part in enumerate(d.gradient(image, spacing, periodic=periodic), 1):
        beyond = image.take([0 if periodic else -1], axis)
        step = spacing[axis - 1] if spacing else 1
        assert_allclose(part, np.diff(image, axis=axis, append=beyond) / step, atol=1e-12)


@given(images(), st.booleans())
def test_gradient_adjoint(case, periodic):
    image, spacing, rng = case
    slopes = d.gradient(image, spacing, periodic=periodic)
    field = rng.normal(size=slopes.shape)
    expected = pytest.approx(np.vdot(slopes, field), abs=1e-9)
    assert np.vdot(image, d.gradient_adjoint(field, spacing, periodic=periodic)) == expected
    assert -np.vdot(image, d.divergence(field, spacing, periodic=periodic)) == expected


@given(images())
def test_hessian_adjoint(case):
    image, spacing, rng = case
    curvature = d.hessian(image, spacing)
    field = rng.normal(size=curvature.shape)
    assert np.vdot(image, d.hessian_adjoint(field, spacing)) == pytest.approx(
        np.vdot(curvature, field), abs=1e-9
    )


def test_hessian_of_a_quadratic_has_its_frobenius_norm():
    y, x = np.mgrid[:7, :9] * np.reshape([2.0, 1.0], (2, 1, 1))
    image = (1.5 * y**2 + 2 * x * y - 0.5 * x**2)[None]
    lengths = d.magnitude(d.hessian(image, (2.0, 1.0)))
    assert_allclose(lengths[0, 1:-1, 1:-1], np.linalg.norm([[3, 2], [2, -1]]))


@given(images())
def test_spectrum_diagonalises_both_normal_operators(case):
    image, spacing, _ = case
    axes = range(1, image.ndim)
    eigenvalues, spectrum = d.gradient_spectrum(image.shape[1:], spacing), np.fft.rfftn(image, axes=axes)
    first = d.gradient_adjoint(d.gradient(image, spacing), spacing)
    second = d.hessian_adjoint(d.hessian(image, spacing), spacing)
    assert_allclose(np.fft.rfftn(first, axes=axes), eigenvalues * spectrum, atol=1e-8)
    assert_allclose(np.fft.rfftn(second, axes=axes), eigenvalues**2 * spectrum, atol=1e-8)


def test_strided_float32_input_keeps_its_type_and_values():
    image = np.random.default_rng(0).random((6, 5, 3), np.float32).T[:, ::-1]
    for operator in (d.gradient, d.hessian):
        assert operator(image).dtype == np.float32
        assert_allclose(operator(image), operator(image.copy()))
