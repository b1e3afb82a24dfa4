import math
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from tvrestore import InputError, Picture, add_noise, psnr, ssim
from tvrestore.image import metrics
from tvrestore.image.metrics import Ranges

WANG = {"gaussian_weights": True, "sigma": 1.5, "use_sample_covariance": False}
both = pytest.mark.parametrize("metric", [psnr, ssim])


def pair(shape, dtype=np.float64, full=1.0, seed=0):
    rng = np.random.default_rng(seed)
    clean = 0.2 + 0.6 * rng.random(shape)
    noisy = np.clip(clean + 0.05 * rng.standard_normal(shape), 0, 1)
    return (clean * full).astype(dtype), (noisy * full).astype(dtype)


@given(
    st.tuples(st.integers(11, 40), st.integers(11, 40)),
    st.sampled_from([(np.uint8, 255), (np.uint16, 65535), (np.int16, 32767), (np.float64, 1)]),
    st.integers(0, 99),
)
def test_both_agree_with_scikit_image(shape, kind, seed):
    clean, noisy = pair(shape, *kind, seed)
    assert psnr(clean, noisy) == pytest.approx(peak_signal_noise_ratio(clean, noisy, data_range=kind[1]))
    assert ssim(clean, noisy) == pytest.approx(
        structural_similarity(clean, noisy, data_range=kind[1], **WANG)
    )


@pytest.mark.parametrize(
    ("shape", "channel_axis", "theirs"), [((20, 25, 3), None, 2), ((5, 20, 25), None, 0), ((20, 2, 25), 1, 1)]
)
def test_ssim_is_the_mean_over_planes_and_channels(shape, channel_axis, theirs):
    clean, noisy = pair(shape)
    expected = structural_similarity(clean, noisy, data_range=1, channel_axis=theirs, **WANG)
    assert ssim(clean, noisy, channel_axis=channel_axis) == pytest.approx(expected)


def test_strips_add_up_to_the_whole(monkeypatch):
    monkeypatch.setattr(metrics, "TILE_PIXELS", 200)
    monkeypatch.setattr(metrics, "WIDEST_TILE", 5)
    clean, noisy = pair((107, 23))
    assert psnr(clean, noisy) == pytest.approx(peak_signal_noise_ratio(clean, noisy, data_range=1))
    assert ssim(clean, noisy) == pytest.approx(structural_similarity(clean, noisy, data_range=1, **WANG))


@pytest.mark.parametrize("shape", [(1, 1), (1, 30), (4, 6), (10, 12), (30, 30)])
def test_closed_forms_hold_at_any_size(shape):
    image = pair(shape)[0]
    assert (psnr(image, image), ssim(image, image)) == (math.inf, 1)
    assert psnr(image, image + 0.1) == pytest.approx(20)
    flat = np.full(shape, 0.5)
    assert ssim(flat, flat / 2) == pytest.approx((0.25 + 1e-4) / (0.3125 + 1e-4))


@both
def test_alpha_is_left_out(metric):
    clean, noisy = pair((16, 16, 4), np.uint8, 255)
    expected = metric(clean[..., :3], noisy[..., :3])
    for image in (noisy, noisy[..., :3], noisy / 255, Picture(noisy, "YXS", alpha=True)):
        assert metric(clean, image) == pytest.approx(expected)
    assert metric(clean / 255, noisy) == pytest.approx(expected)


@both
def test_a_picture_names_the_axes_for_both(metric):
    clean, noisy = pair((12, 14, 3))
    assert metric(clean, Picture(noisy, "ZYX")) == pytest.approx(metric(clean, noisy, channel_axis=0))


@both
@pytest.mark.parametrize("shape", [(16, 15), (15, 16, 3), (2, 15, 16)])
def test_mismatched_shapes_are_refused(metric, shape):
    with pytest.raises(InputError, match=r"reference has \(15, 16\)"):
        metric(np.zeros((15, 16)), np.zeros(shape))


@both
def test_types_meet_on_one_scale(metric):
    clean, noisy = pair((20, 20), np.uint8, 255)
    forms = [lambda x: x, lambda x: x.astype(">u2") * 257, lambda x: (x / 255).astype(np.float32)]
    scores = [metric(first(clean), second(noisy)) for first in forms for second in forms]
    assert scores == pytest.approx([metric(clean, noisy)] * 9, rel=1e-5)


@pytest.mark.parametrize("noise", ["gaussian:0.2", "cauchy:0.04", "impulse:0.6", "poisson:5"])
@pytest.mark.parametrize("dark", [False, True])
@pytest.mark.parametrize("data_range", [4095, None])
@pytest.mark.parametrize("rescale", [True, False])
def test_a_float_output_is_recognised_with_or_without_rescaling(noise, dark, data_range, rescale):
    clean = pair((64, 64), np.uint16, 4095)[0]
    if dark:
        clean[8:] = 0
    noisy = add_noise(clean, noise, rng=0, data_range=4095, dtype="float32", rescale=False)
    full = data_range or 65535
    image = noisy / np.float32(full) if rescale else noisy
    assert Ranges.of(clean, image, data_range) == Ranges(full, 1 if rescale else full)
    expected = peak_signal_noise_ratio(clean.astype(float), noisy.astype(float), data_range=full)
    assert psnr(clean, image, data_range=data_range) == pytest.approx(expected, abs=1e-4)


def test_a_given_range_is_the_references():
    clean, noisy = pair((20, 20), np.uint16, 4095)
    assert Ranges.of(clean, noisy, "4095") == Ranges(4095, 4095)
    assert Ranges.of(clean, (noisy // 16).astype(np.uint8), 4095) == Ranges(4095, 255)
    assert Ranges.of(clean.astype(float), noisy, 4095) == Ranges(4095, 4095)
    assert Ranges.of(clean.astype(float), noisy * 16, 4095) == Ranges(4095, 65535)
    assert Ranges.of(clean.astype(float), noisy.astype(np.float32) / 4095, 4095) == Ranges(4095, 4095)


def test_integers_of_two_types_keep_their_full_scales_unless_told():
    clean, noisy = pair((20, 20), np.uint8, 255)
    assert Ranges.of(clean, noisy.astype(np.uint16)) == Ranges(255, 65535)
    assert Ranges.of(clean, noisy.astype(np.uint16), 255) == Ranges(255, 255)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ((-0.2, 1.3), 1),
        ((0, 2**-10), 2**-10),
        ((100, 900), 800),
        ((-1, 1), 2),
        ((50, 50), 50),
        ((np.nan, 1), 1),
    ],
)
def test_a_float_reference_well_outside_0_to_1_has_its_own_range(values, expected):
    reference = np.array([values] * 2, np.float32)
    factor = 32767 if np.nanmax(values) < 2 else 1
    integers = (np.nan_to_num(reference).clip(-1, 32767 / factor) * factor).astype(np.int16)
    assert Ranges.of(reference, integers) == Ranges(expected, expected * factor)


def test_a_large_offset_does_not_swamp_ssim():
    clean, noisy = pair((20, 20))
    expected = structural_similarity(clean + 1e3, noisy + 1e3, data_range=1, **WANG)
    assert ssim(clean + 1e8, noisy + 1e8, data_range=1) == pytest.approx(expected, abs=1e-6)


def test_pixels_missing_from_the_reference_are_left_out():
    clean, noisy = pair((40, 40))
    whole = ssim(clean, noisy)
    clean[::4, ::4], clean[1, 1] = np.nan, np.inf
    known = np.isfinite(clean)
    assert psnr(clean, noisy) == pytest.approx(
        peak_signal_noise_ratio(clean[known], noisy[known], data_range=1)
    )
    assert ssim(clean, noisy) == pytest.approx(whole, abs=0.005)
    assert ssim(clean, noisy) == ssim(clean, np.where(known, noisy, np.nan))


@both
def test_what_has_no_score_is_refused(metric):
    clean, noisy = pair((12, 12))
    with pytest.raises(InputError, match="no finite pixels"):
        metric(clean * np.nan, noisy)
    with pytest.raises(InputError, match="`data_range"):
        metric(clean, noisy, data_range=0)
    noisy[0, 0] = np.nan
    with pytest.raises(InputError, match="NaN or infinite"):
        metric(clean, noisy)


@both
def test_memory_does_not_grow_with_the_image(metric, monkeypatch):
    monkeypatch.setattr(metrics, "TILE_PIXELS", 2**12)
    clean, noisy = pair((4000, 128), np.float32, 1000)
    tracemalloc.start()
    metric(clean, noisy)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < clean.nbytes / 2
