import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, signal

from tvrestore import InputError, Picture, add_noise, blur
from tvrestore.pipeline import degrade

NOISES = [
    "gaussian:5%",
    "poisson:50",
    "poisson-gaussian:50,2%",
    "impulse:0.2",
    "random-impulse:0.2",
    "laplace:0.05",
    "cauchy:0.02",
]
OPERATIONS = [
    lambda image, **options: blur(image, "motion:5,30", **options),
    lambda image, **options: add_noise(image, "gaussian:5%", rng=0, **options),
]


def random(shape, seed=0):
    return np.random.default_rng(seed).random(shape)


def direct(image, kernel, boundary):
    kernel = (kernel / kernel.sum()).reshape((1,) * (image.ndim - kernel.ndim) + kernel.shape)
    if boundary != "valid":
        margins = [((k - 1) // 2, k // 2) for k in kernel.shape]
        image = np.pad(image, margins, {"reflect": "symmetric", "periodic": "wrap"}[boundary])
    return signal.convolve(image, kernel, "valid", "direct")


@pytest.mark.parametrize("boundary", degrade.BOUNDARIES)
@pytest.mark.parametrize("ndim", [2, 3])
@given(data=st.data(), side=st.sampled_from([3, 1000]))
def test_blur_is_a_direct_convolution_whole_or_in_blocks(boundary, ndim, data, side, monkeypatch):
    monkeypatch.setattr(degrade, "BLOCK_SIDE", {2: side, 3: side})
    kernel = random(data.draw(st.tuples(*[st.integers(1, 5)] * ndim)), 1) + 0.01
    least = kernel.shape if boundary == "valid" else (1,) * ndim
    image = random([data.draw(st.integers(n, 17)) for n in least])
    blurred = blur(Picture(image, "ZYX"[-ndim:]), kernel, boundary=boundary)
    assert_allclose(blurred, direct(image, kernel, boundary), atol=1e-12)


@pytest.mark.parametrize(("boundary", "mode"), [("reflect", "reflect"), ("periodic", "wrap")])
def test_blur_has_the_conventions_of_scipy(boundary, mode):
    image, kernel = random((13, 20)), random((4, 5), 1) - 0.2
    expected = ndimage.convolve(image, kernel / kernel.sum(), mode=mode)
    assert_allclose(blur(image, kernel, boundary=boundary), expected, atol=1e-12)


def test_a_point_becomes_the_psf():
    image, kernel = np.zeros((11, 11)), random((4, 3))
    image[5, 5] = kernel.sum()
    assert_allclose(blur(image, kernel)[3:7, 4:7], kernel)


@pytest.mark.parametrize(
    ("shape", "options", "sigmas"),
    [
        ((9, 12, 3), {}, (1, 1, 0)),
        ((6, 9, 12), {}, (0, 1, 1)),
        ((9, 2, 12), {"channel_axis": 1}, (1, 0, 1)),
        ((6, 9, 12), {"volume": True}, (1, 1, 1)),
        ((6, 2, 9, 12), {"volume": True, "channel_axis": 1}, (1, 0, 1, 1)),
    ],
)
def test_blur_runs_along_space_only(shape, options, sigmas):
    image = random(shape)
    assert_allclose(blur(image, "gaussian:1", **options), ndimage.gaussian_filter(image, sigmas), atol=1e-12)


def test_a_flat_psf_blurs_a_volume_plane_by_plane():
    image = random((4, 9, 12))
    assert_array_equal(blur(image, "disk:2", volume=True), [blur(plane, "disk:2") for plane in image])


@pytest.mark.parametrize("boundary", degrade.BOUNDARIES)
@pytest.mark.parametrize("floor", [0, -0.5])
def test_black_stays_exactly_black(boundary, floor):
    image = np.zeros((41, 37))
    image[15:20, 15:22] = random((5, 7)) + floor
    blurred = blur(image, "box:5", boundary=boundary)
    assert_array_equal(blurred == 0, direct(np.abs(image), np.ones((5, 5)), boundary) == 0)
    assert blurred.min() >= floor


def test_flat_stays_exactly_flat():
    assert (blur(np.full((19, 23), 0.3), "disk:3") == 0.3).all()


def test_an_enormous_pixel_harms_only_its_neighbours():
    image = random((30, 30))
    image[4, 5] = -3e38
    assert_allclose(blur(image, "box:3"), direct(image, np.ones((3, 3)), "reflect"), rtol=1e-9)


def test_missing_pixels_stay_and_do_not_spread():
    image = random((20, 24))
    image[5:12, 5:12], image[15, 20] = np.nan, np.inf
    known = np.isfinite(image)
    sums, weights = (direct(x, np.ones((3, 3)), "reflect") for x in (np.where(known, image, 0), known * 1.0))
    blurred = blur(image, "box:3")
    assert_allclose(blurred[known], sums[known] / weights[known])
    assert_array_equal(blurred[~known], image[~known])
    assert np.isnan(blur(np.full((4, 4), np.nan), "box:3")).all()


@pytest.mark.parametrize("dtype", ["u1", ">u2", "i2", "u4", "i8", "u8", "f2", "f4", "f8"])
@pytest.mark.parametrize("data_range", [None, 4095])
def test_box_1_changes_nothing(dtype, data_range):
    image = np.frombuffer(np.random.default_rng(0).bytes(960), dtype).reshape(12, -1)
    blurred = blur(image, "box:1", data_range=data_range)
    assert blurred.dtype == image.dtype.newbyteorder("=")
    assert blurred.astype(dtype).tobytes() == image.tobytes()


@pytest.mark.parametrize(
    ("psf", "options", "message"),
    [
        ("auto", {}, "only `restore`"),
        ("motion", {}, "only `restore`"),
        ("box:3", {"boundary": "unknown"}, "reflect, periodic, valid"),
        ("box:9", {"boundary": "valid"}, "leaves nothing"),
        ("box:99", {}, "twice the size"),
        ("box:3", {"volume": True}, "Z axis"),
        ("disk:2", {"volume": True}, "Z axis"),
    ],
)
def test_senseless_blur_is_refused(psf, options, message):
    with pytest.raises(InputError, match=message):
        blur(np.zeros((8, 12)), psf, **options)


@pytest.mark.parametrize("operation", OPERATIONS)
def test_type_and_scale_are_kept_or_mapped(operation):
    image = (random((12, 14)) * 4095).astype(np.uint16)
    image.flags.writeable = False
    fractions = operation(image / 4095)
    same = operation(image, data_range=4095)
    assert same.dtype == np.uint16
    assert_allclose(same, np.maximum(fractions * 4095, 0), atol=0.5001)
    assert_allclose(operation(image, data_range=4095, dtype="float32"), fractions, atol=1e-6)
    assert_allclose(operation(image, data_range=4095, dtype="float64", rescale=False), fractions * 4095)
    assert_allclose(operation(image, data_range=4095, dtype="uint8"), fractions.clip(0, 1) * 255, atol=0.5001)


@pytest.mark.parametrize("operation", OPERATIONS)
def test_alpha_passes_through(operation):
    image = (random((12, 14, 4)) * 255).astype(np.uint8)
    assert_array_equal(operation(image), np.dstack([operation(image[..., :3]), image[..., 3]]))
    assert_array_equal(operation(image, dtype="uint16")[..., 3], image[..., 3].astype(int) * 257)
    assert_array_equal(operation(Picture(image[..., 2:], "YXS", alpha=True))[..., 1], image[..., 3])


def test_valid_crops_alpha_in_register():
    image, point = (random((12, 14, 4)) * 255).astype(np.uint8), np.zeros((4, 5))
    point[2, 2] = 1
    assert_array_equal(blur(image, point, boundary="valid"), image[1:-2, 2:-2])


@pytest.mark.parametrize("operation", OPERATIONS)
def test_a_large_image_is_worked_in_pieces_and_kept_on_disk(operation, monkeypatch):
    monkeypatch.setattr(degrade, "BLOCK_SIDE", {2: 64})
    monkeypatch.setattr(degrade, "STRIP_PIXELS", 2**12)
    image = random((600, 500))
    expected = operation(image)
    monkeypatch.setattr(degrade, "LARGEST_IN_MEMORY", 2**20)
    tracemalloc.start()
    result = operation(image)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < image.nbytes / 2
    assert_array_equal(result, expected)


@pytest.mark.parametrize("noise", NOISES)
def test_the_seed_decides_the_noise(noise):
    image = random((2, 16, 16))
    image[0, 3, 4] = np.nan
    first = add_noise(image, noise, rng=7)
    assert_array_equal(first, add_noise(np.asfortranarray(image), noise, rng=np.random.default_rng(7)))
    assert not np.array_equal(first[1], add_noise(image, noise, rng=8)[1])
    assert_array_equal(np.isnan(first), np.isnan(image))


def test_no_two_strips_or_planes_share_their_noise(monkeypatch):
    monkeypatch.setattr(degrade, "STRIP_PIXELS", 16)
    noisy = add_noise(np.zeros((2, 8, 8, 3)), "gaussian:1", rng=0, channel_axis=-1)
    assert np.unique(noisy).size == noisy.size


@pytest.mark.parametrize("noise", ["poisson:30", "poisson-gaussian:30,1%"])
def test_a_poisson_draw_ignores_round_off_about_black(noise):
    image = random((20, 20)).round() * 0.8
    disturbed = np.where(image == 0, 1e-17 * (random((20, 20), 1) - 0.5), image)
    assert_array_equal(add_noise(disturbed, noise, rng=0), add_noise(image, noise, rng=0))
    assert not add_noise(disturbed, "poisson:30", rng=0)[image == 0].any()


def test_each_channel_of_a_stack_may_have_its_level():
    noisy = add_noise(np.zeros((2, 100, 100)), "gaussian:0.1,0.3", rng=0, channel_axis=0)
    assert noisy.std(axis=(1, 2)) == pytest.approx([0.1, 0.3], rel=0.03)


def test_impulses_are_black_and_full_scale():
    noisy = add_noise(np.full((20, 20), 900, np.uint16), "impulse:0.5", rng=0, data_range=4095)
    assert set(np.unique(noisy)) == {0, 900, 4095}


@pytest.mark.parametrize(
    ("noise", "rng", "message"),
    [
        ("auto", 0, "needs a level"),
        ("poisson", 0, "poisson:PEAK"),
        ("gaussian:1,2", 0, "2 levels"),
        ("gaussian:1", -1, "`rng`"),
        ("gaussian:1", "seven", "`rng`"),
    ],
)
def test_senseless_noise_is_refused(noise, rng, message):
    with pytest.raises(InputError, match=message):
        add_noise(np.zeros((4, 4)), noise, rng=rng)
