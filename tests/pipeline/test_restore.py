"""`restore` as a front door: types, layouts, missing data, reports and errors."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from skimage.metrics import peak_signal_noise_ratio

import tvrestore
from scenes import bell, colour_photograph, decibels, eight_bit, noisy, photograph, through_camera
from tvrestore import InputError, restore

CLEAN, BLURRED = through_camera(0.15 + 0.7 * photograph(72), bell(1.2))
SEEN = eight_bit(noisy(BLURRED, "gaussian", 0.02))


@pytest.mark.parametrize(
    ("stored", "factor", "offset"),
    [
        (np.uint16, 16, 0),
        (np.float32, 1e-12, 0),
        (np.float64, 1e20, 0),
        (np.int16, 1, -300),
        (np.float64, 1, 1e7),
    ],
)
def test_the_same_picture_on_any_scale_gives_the_same_result(stored, factor, offset):
    expected = restore(SEEN, bell(1.2), dtype="float64").image
    scaled = (SEEN * float(factor) + offset).astype(stored)
    result = restore(scaled, bell(1.2), dtype="float64", rescale=False).image
    assert decibels(expected, (result - offset) / factor / 255) > 52


@given(
    st.tuples(st.integers(1, 12), st.integers(1, 12)),
    st.sampled_from([(), (3,)]),
    st.sampled_from(["uint8", "int16", "float32"]),
    st.sampled_from([None, "gaussian:0.8", "motion:3,20"]),
    st.sampled_from(["tv", "adaptive"]),
    st.sampled_from(["unknown", "periodic"]),
)
def test_any_small_image_keeps_its_shape_and_type_and_is_not_changed(
    shape, colours, dtype, psf, method, boundary
):
    image = np.random.default_rng(0).uniform(0, 200, shape + colours).astype(dtype)
    image.flags.writeable = False
    result = restore(image, psf, method=method, boundary=boundary, max_iter=6).image
    assert (result.shape, result.dtype) == (image.shape, image.dtype)
    assert np.isfinite(result).all()


@given(st.floats(0, 1e6), st.sampled_from(["auto", "poisson", "cauchy", "impulse", "gaussian:0.1"]))
def test_a_flat_picture_comes_back_exactly(level, noise):
    flat = np.full((12, 10), level, np.float32)
    np.testing.assert_array_equal(restore(flat, "disk:2", noise=noise).image, flat)


@pytest.mark.parametrize("model", ["gaussian", "poisson", "impulse", "random-impulse", "cauchy"])
def test_the_reported_values_give_the_same_pixels(model):
    image = noisy(BLURRED, model, 60 if model == "poisson" else 0.04)
    first = restore(image, "gaussian:1.2", strength=1.3, max_iter=12)
    again = restore(
        image,
        first.psf_spec,
        noise=str(first.noise),
        weight=first.weight,
        settings=first.settings,
        max_iter=12,
    )
    assert not again.noise.estimated
    np.testing.assert_array_equal(again.image, first.image)


def test_a_reference_scores_and_never_steers():
    plain, scored = restore(SEEN, bell(1.2)), restore(SEEN, bell(1.2), reference=CLEAN)
    np.testing.assert_array_equal(plain.image, scored.image)
    assert scored.psnr == pytest.approx(peak_signal_noise_ratio(CLEAN, scored.image / 255, data_range=1))
    assert (scored.history[-1].psnr, scored.history[-1].ssim) == pytest.approx((scored.psnr, scored.ssim))
    assert scored.psnr > decibels(CLEAN, SEEN) + 2


@pytest.mark.parametrize("options", [{}, {"dtype": "float32"}, {"dtype": "float32", "rescale": False}])
def test_the_last_step_scores_as_the_result_does_in_any_type(options):
    answer, twelve_bit = np.rint(CLEAN * 4095).astype(np.uint16), SEEN.astype(np.uint16) * 16
    result = restore(twelve_bit, reference=answer, data_range=4095, max_iter=3, **options)
    assert result.history[-1].psnr == pytest.approx(result.psnr, abs=0.01)


def test_a_callback_sees_each_step_and_can_stop():
    seen = []
    result = restore(SEEN, "gaussian:1.2", callback=lambda step: seen.append(step) or step.iteration == 3)
    assert (result.stop, result.iterations) == ("callback", 3)
    assert all(step.objective > 0 for step in seen)
    np.testing.assert_array_equal(eight_bit(seen[-1].image), result.image)


@pytest.mark.parametrize("marker", [np.nan, np.inf, 1e30, "mask"])
def test_missing_pixels_are_filled_whatever_they_hold(marker):
    holes = np.zeros(SEEN.shape, bool)
    holes[5:9, 40:45] = holes[30, 10:20] = True
    image = np.where(holes, 0.0 if marker == "mask" else marker, SEEN / 255)
    result = restore(image, mask=holes if marker == "mask" else None)
    assert decibels(BLURRED[holes], result.image[holes]) > 30
    assert bool(result.notes) == (marker == 1e30)


def test_channels_of_a_stack_keep_their_own_noise_and_their_ratio():
    clean = photograph(96)
    stack = np.stack([noisy(clean, "gaussian", 0.02), noisy(0.3 * clean.T, "gaussian", 0.05, 1)])
    result = restore(stack, channel_axis=0)
    assert result.noise.level == pytest.approx((0.02, 0.05), rel=0.1)
    np.testing.assert_array_equal(result.image[1], restore(stack[1]).image)
    np.testing.assert_allclose(result.image.sum(axis=(1, 2)), stack.sum(axis=(1, 2)), rtol=2e-3)
    again = restore(stack, channel_axis=0, noise=result.noise, weight=result.weight, settings=result.settings)
    np.testing.assert_array_equal(again.image, result.image)


def test_alpha_passes_through_and_the_channel_axis_can_be_anywhere():
    colour = eight_bit(noisy(colour_photograph(32), "gaussian", 0.05))
    alpha = np.random.default_rng(0).integers(1, 256, (32, 32, 1), dtype=np.uint8)
    expected = restore(colour).image
    np.testing.assert_array_equal(restore(np.dstack([colour, alpha])).image, np.dstack([expected, alpha]))
    np.testing.assert_array_equal(
        restore(colour.transpose(2, 0, 1), channel_axis=0).image.transpose(1, 2, 0), expected
    )


@pytest.mark.parametrize(("method", "margin"), [("adaptive", 6), ("emission", 4)])
def test_a_volume_is_deblurred_along_z_and_a_flat_psf_leaves_planes_apart(method, margin):
    clean = np.zeros((16, 24, 24))
    clean[6:9, 6:18, 8:14] = 1
    stack = noisy(ndimage.gaussian_filter(clean, 1.2), "gaussian", 0.01)
    planes, volume = (
        restore(stack, "gaussian:1.2"),
        restore(stack, "gaussian:1.2", volume=True, method=method),
    )
    assert (planes.parts, volume.parts) == (16, 1)
    assert decibels(clean, volume.image) > decibels(clean, planes.image) + margin


def test_a_cube_of_bands_takes_one_psf_for_each():
    kernels = np.stack([bell(1.0), bell(1.6)])
    cube = np.stack([noisy(through_camera(photograph(56), k)[1], "gaussian", 0.01) for k in kernels])
    result = restore(cube, kernels)
    assert "`volume`" in result.notes[0]
    np.testing.assert_allclose(result.image[1], restore(cube[1], kernels[1]).image, atol=1e-4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "magic"}, "not a method"),
        ({"boundary": "reflect"}, "unknown or periodic"),
        ({"weight": -1}, "zero or more"),
        ({"weight": "1,2"}, "1 separate channel"),
        ({"weight": 1, "strength": 2}, "not both"),
        ({"method": "median", "weight": 1}, "no weight"),
        ({"settings": {"eta": 1}}, "belongs to pmitv, pfbs"),
        ({"settings": {"soften": 0.5}}, "at least 1"),
        ({"method": "fbs", "noise": "cauchy"}, "These methods can: .*htvam"),
        ({"max_iter": 0}, "`max_iter"),
        ({"mask": np.ones((3, 3))}, "mask's shape"),
        ({"mask": np.ones(SEEN.shape)}, "Every pixel"),
        ({"reference": np.ones((3, 3))}, "reference's shape"),
        ({"volume": True}, "needs a Z axis"),
        ({"psf": "box:999"}, "twice the size"),
        ({"out": SEEN}, "the image itself"),
        ({"memory": "10K"}, "needs `memory="),
        ({"data_range": 1e-80}, "too extreme"),
    ],
)
def test_bad_input_names_its_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        restore(SEEN, **options)


def test_every_public_name_loads():
    assert all(callable(getattr(tvrestore, name)) for name in tvrestore.__all__)


def test_sharpened_peaks_that_outgrow_the_type_come_back_as_floats_in_the_same_counts():
    points = np.zeros((48, 48))
    points[[12, 30, 36], [14, 34, 10]] = 3000
    seen = np.random.default_rng(0).poisson(10 + ndimage.gaussian_filter(points, 1.6)).astype(np.uint8)
    result = restore(seen, "gaussian:1.6")
    assert (result.image.dtype, result.flags) == (np.float32, ())
    assert np.sum(result.image - 10) == pytest.approx(points.sum(), rel=0.08)


@pytest.mark.parametrize("dtype", [None, "uint16"])
def test_dim_counts_are_not_rounded_away(dtype):
    seen = np.random.default_rng(0).poisson(0.3, (96, 96)).astype(np.uint16)
    image = restore(seen, dtype=dtype).image
    assert image.dtype == (dtype or "float32")
    assert image.mean() == pytest.approx(seen.mean(), rel=0.03)
