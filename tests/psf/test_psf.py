import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from tvrestore import InputError
from tvrestore.operators import kernels
from tvrestore.physics.psf import Psf, UnknownPsf
from tvrestore.physics.psf.specs import MODELS
from tvrestore.pipeline.psf_requests import resolve_psfs


def resolve_psf(psf, **options):
    (only,) = resolve_psfs(psf, **options)
    return only


@pytest.mark.parametrize(
    ("spec", "kernel"),
    [
        ("gaussian:1.5", kernels.gaussian(1.5)),
        ("Gaussian:3/2,4", kernels.gaussian(1.5, 4)),
        (" disk:2.5 ", kernels.disk(2.5)),
        ("box:1", [[1]]),
        ("box:2", [[0.25, 0.25]] * 2),
        ("motion:15, -30", kernels.motion(15, -30)),
    ],
)
def test_a_spec_gives_its_kernel(spec, kernel):
    psf = resolve_psf(spec)
    assert_array_equal(psf.kernel, kernel)
    assert (psf.spec, psf.notes) == (spec.strip(), ())
    assert resolve_psf(psf) is psf


def test_in_a_volume_only_gaussian_and_box_reach_along_z():
    specs = ["gaussian:1,5", "box:3", "disk:1", "motion:3,0"]
    assert [resolve_psf(spec, volume=True).kernel.shape for spec in specs] == [
        (5, 5, 5),
        (3, 3, 3),
        (3, 3),
        (1, 3),
    ]


def test_a_bare_family_asks_for_an_estimate():
    assert resolve_psf("auto:31") == UnknownPsf("auto", 31)
    for family in "auto", "motion", "gaussian", "disk":
        assert resolve_psf(family) == UnknownPsf(family)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("", "neither a file"),
        ("bessel:3", "neither a file"),
        ("box", "box:SIZE"),
        ("gaussian:", "gaussian:SIGMA"),
        ("motion:15", "LENGTH,DEGREES"),
        ("disk:1,2", "disk:RADIUS"),
        ("disk:0", "more than zero"),
        ("gaussian:nan", "finite"),
        ("box:2.5", "whole number"),
        ("gaussian:1,0", "whole number"),
        ("auto:2", "from 3 up"),
        ("gaussian:1e9", "absurdly"),
        ("gaussian:1,99999", "absurdly"),
        ("motion:1e300,0", "absurdly"),
        ("box" + " " * 5000 + "x", "neither a file"),
    ],
    ids=lambda text: text[:20],
)
def test_a_senseless_spec_is_refused(spec, message):
    with pytest.raises(InputError, match=message):
        resolve_psf(spec)


@given(
    st.sampled_from(list(MODELS)),
    st.lists(st.floats(-2, 30).map(repr) | st.integers(0, 30).map(str) | st.text(max_size=2), max_size=3),
)
def test_any_spec_gives_a_kernel_or_is_refused(family, numbers):
    try:
        kernel = resolve_psf(f"{family}:{','.join(numbers)}").kernel
    except InputError:
        return
    assert kernel.ndim == 2 and kernel.min() >= 0 and kernel.sum() == pytest.approx(1)


@pytest.mark.parametrize("factor", [1e-300, 1, 1e307])
def test_an_array_is_normalised_and_left_whole(factor):
    given = np.array([[1.0, 9, 2], [0, 8, 0]]) * factor
    given.flags.writeable = False
    assert_allclose(resolve_psf(given).kernel, [[0.05, 0.45, 0.1], [0, 0.4, 0]])


def test_a_file_is_read_and_named_in_warnings(tmp_path):
    path = tmp_path / "gaussian:1.npy"
    np.save(path, np.pad([[7]], (0, 10)))
    for form in path, str(path):
        psf = resolve_psf(form)
        assert (psf.kernel[0, 0], psf.spec) == (1, None)
        assert str(path) in psf.notes[0]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.zeros((3, 3)), "empty"),
        ([[1, -1]], "empty"),
        (-np.ones((3, 3)), "empty"),
        ([[1, np.nan]], "not finite"),
        ([[1, np.inf]], "not finite"),
        (np.ones((0, 3)), "2-D or 3-D"),
        (np.ones(3), "2-D or 3-D"),
        (np.ones((2, 2), complex), "real numbers"),
        ([[1], [1, 2]], "not an array"),
    ],
)
def test_a_senseless_array_is_refused(values, message):
    with pytest.raises(InputError, match=message):
        resolve_psf(values)


def test_a_psf_may_be_as_large_as_the_image_but_not_absurdly_larger():
    Psf(kernels.box(40, 3)).check_fits((40, 40, 40))
    Psf(kernels.box(9)).check_fits((1, 1))
    Psf(kernels.box(99)).check_fits((2, 50, 50))
    with pytest.raises(InputError, match=r"\(99 x 99\).*\(200 x 40\)"):
        Psf(kernels.box(99)).check_fits((200, 40))


def star(ndim=2):
    return kernels.gaussian(1.5, 25, ndim)


def test_a_psf_off_centre_gets_a_warning():
    (note,) = resolve_psf(np.roll(star(), (8, -6), (0, 1))).notes
    assert "10 pixels off centre" in note
    (note,) = resolve_psf(np.roll(star(3), 8, 0)).notes
    assert "8 pixels off centre" in note


@pytest.mark.parametrize("size", [24, 25])
def test_a_psf_centred_on_its_corner_as_for_an_fft_gets_a_warning(size):
    (note,) = resolve_psf(np.fft.ifftshift(star()[:size, :size])).notes
    assert "off centre" in note


@pytest.mark.parametrize("ndim", [2, 3])
def test_a_camera_offset_is_taken_off_a_psf(ndim):
    floor = np.random.default_rng(0).normal(3, 0.3, (25,) * ndim) / 25**ndim
    psf = resolve_psf(star(ndim) + floor)
    assert "background" in psf.notes[0]
    assert np.abs(psf.kernel - star(ndim)).sum() < 0.05


def test_a_background_does_not_hide_a_shift():
    notes = resolve_psf(np.roll(star(), 8, 0) + 3 / 25**2).notes
    assert ["background" in notes[0], "8 pixels off centre" in notes[1]] == [True, True]


@given(st.floats(0.3, 12), st.floats(0, 180), st.integers(1, 30))
def test_honest_kernels_get_no_warning(length, degrees, size):
    noisy = star() + np.random.default_rng(size).normal(0, 2e-4, (25, 25))
    for kernel in (
        kernels.motion(3 * length, degrees),
        kernels.disk(length),
        kernels.gaussian(length, size),
        kernels.box(size),
        np.roll(noisy, 2, 0),
    ):
        assert resolve_psf(kernel).notes == ()
