"""The estimates against the noise that was really added."""

import io
import itertools

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from skimage import data, util

from scenes import bell, decibels, eight_bit, noisy, photograph, star_field, through_camera
from tvrestore import restore
from tvrestore.image.sample import Sample
from tvrestore.physics.noise.statistics import NoiseStatistics

CASES = [
    ("gaussian", 0.02),
    ("gaussian", 0.2),
    ("poisson", 15),
    ("poisson", 100),
    ("impulse", 0.02),
    ("impulse", 0.7),
    ("random-impulse", 0.25),
    ("laplace", 0.05),
    ("cauchy", 0.03),
]


def found(image, **options):
    return restore(image, method="tv", max_iter=1, **options).noise


@pytest.mark.parametrize("blurred", [False, True])
@pytest.mark.parametrize(("model", "level"), CASES)
def test_model_and_level_in_a_clipped_eight_bit_picture(model, level, blurred):
    clean = through_camera(photograph(168), bell(1.5))[blurred]
    observed = eight_bit(noisy(clean, model, level))
    noise = found(observed)
    assert noise.estimated
    assert noise.model == {"poisson": "poisson-gaussian"}.get(model, model)
    first, *read = np.ravel(noise.level)
    # Photons and read noise trade against each other, so they are judged by their sum at mid-grey.
    assert (1 / (1 / first + 2 * read[0] ** 2) if read else first) == pytest.approx(level, rel=0.15)
    assert found(observed, noise=model).level == pytest.approx(level, rel=0.15)


def test_unclipped_cauchy_noise_in_floats():
    noise = found(noisy(photograph(160), "cauchy", 0.02))
    assert (noise.model, noise.level) == ("cauchy", pytest.approx(0.02, rel=0.1))


@pytest.mark.parametrize("seed", range(6))
def test_clipped_cauchy_noise_in_a_small_picture_is_not_salt_and_pepper(seed):
    assert found(eight_bit(noisy(photograph(48), "cauchy", 0.01, seed))).model != "impulse"


@pytest.mark.parametrize("sigma", [0.02, 0.03, 0.04])
def test_gaussian_noise_half_cut_off_by_black(sigma):
    clean = np.zeros((128, 128))
    clean[40:80, 50:90] = 0.6
    noise = found(eight_bit(noisy(clean, "gaussian", sigma)))
    assert noise.model in ("gaussian", "poisson-gaussian")
    assert np.ravel(noise.level)[-1] == pytest.approx(sigma, rel=0.2)  # at black, in either model


def test_shot_and_read_noise():
    observed = noisy(noisy(photograph(200), "poisson", 200), "gaussian", 0.03, seed=1)
    assert found(observed).level == pytest.approx((200, 0.03), rel=0.15)


def test_a_black_level_does_not_hide_photon_noise():
    counts = (100 + 4 * 50 * noisy(photograph(200), "poisson", 50)).astype(np.uint16)
    noise = found(counts)
    assert noise.model == "poisson-gaussian"
    assert 65535 / noise.level[0] == pytest.approx(4, rel=0.1)


def test_a_black_level_lies_under_the_darkest_colour():
    """The noise grows as if black were 0.4, and no place is darker than that in the mean of its colours."""
    scene = np.broadcast_to(np.linspace(0.6, 0.9, 128)[:, None, None], (128, 128, 3)).copy()
    level = 0.05 * np.sqrt(scene - 0.4)
    scene[40:90, 40:90, 2] = 0.1
    image = restore(np.random.default_rng(0).normal(scene, level), noise="poisson-gaussian").image
    assert image[scene == 0.1].mean() == pytest.approx(0.1, abs=0.01)


def dim_scan(top=255):
    """The true light, and photons that are smeared, mostly none, and here and there saturated."""
    photons = 0.01 + 2.5 * np.linspace(-0.6, 1, 128).clip(0) ** 3 * np.ones((128, 1))
    rng = np.random.default_rng(0)
    counts = ndimage.convolve1d(rng.gamma(3 * rng.poisson(photons), 30), [0.75, 0.25], axis=0)
    return 90 * photons, counts.clip(0, top).round()


def test_the_zeros_of_a_dim_scan_are_counts_and_those_of_cut_noise_are_not():
    def is_counted(plane):
        values = plane[None, None] / 255
        return NoiseStatistics(Sample(values, np.ones(values.shape, bool), 0.0, values.max())).is_counted

    light, counts = dim_scan()
    assert is_counted(counts)
    assert not is_counted(np.random.default_rng(0).normal(light, 20).clip(0).round())


def test_the_light_that_saturation_took_is_put_back():
    light, counts = dim_scan(None)[1], dim_scan()[1]
    image = restore(counts.astype(np.uint8)).image
    assert abs(image.mean() - light.mean()) < (light.mean() - counts.mean()) / 2


def test_jpeg_does_not_hide_the_noise():
    file = io.BytesIO()
    Image.fromarray(eight_bit(noisy(photograph(200), "gaussian", 0.04))).save(file, "JPEG", quality=55)
    assert np.ravel(found(np.asarray(Image.open(file)), noise="gaussian").level)[0] == pytest.approx(
        0.04, rel=0.3
    )


def test_correlated_noise_is_taken_out():
    clean = photograph(160)
    grain = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(clean.shape), 0.6)
    observed = clean + 0.04 * grain / grain.std()
    assert decibels(clean, restore(observed).image) > decibels(clean, observed) + 4


def test_grey_stored_as_colour_is_restored_as_well():
    clean = photograph(128)
    observed = noisy(clean, "gaussian", 0.05)
    colour = restore(np.stack([observed] * 3, axis=-1)).image
    assert decibels(clean, colour[..., 0]) > decibels(clean, restore(observed).image) - 1


def test_stars_are_not_outliers():
    stars, _ = star_field()
    observed = noisy(stars + 50, "gaussian", 2.0)
    result = restore(observed)
    assert (result.noise.model, result.noise.level) == ("gaussian", pytest.approx(2, rel=0.1))
    np.testing.assert_allclose(result.image[stars > 0], observed[stars > 0], rtol=0.02)
    assert (result.image - stars).std() < 1.5


def test_clean_pictures_are_left_nearly_alone():
    page = Image.new("L", (128, 128))
    for top in range(0, 128, 16):
        ImageDraw.Draw(page).text(
            (2, top), "fine strokes on black", fill=255, font=ImageFont.load_default(13)
        )
    for clean in (eight_bit(photograph(128)), np.asarray(page), 255 - np.asarray(page)):
        assert decibels(clean / 255, restore(clean).image) > 45


@pytest.mark.parametrize(
    ("model", "level", "gain"),
    [
        ("impulse", 0.05, 3),
        ("cauchy", 0.01, 3),
        ("poisson", 20, -0.05),
    ],
)
def test_curved_lines_one_pixel_wide_are_not_noise(model, level, gain):
    page = Image.new("1", (160, 160))
    for left, top in itertools.product(range(8, 150, 24), repeat=2):
        ImageDraw.Draw(page).ellipse((left, top, left + 9, top + 13), outline=1)
    clean = np.asarray(page) * 1.0
    observed = eight_bit(noisy(clean, model, level))
    assert decibels(clean, restore(observed).image) > decibels(clean, observed) + gain


def test_photon_noise_beside_exact_black():
    scene = np.pad(photograph(64), 52)
    clean, blurred = through_camera(scene, bell(1.5))
    observed = eight_bit(noisy(blurred, "poisson", 300))
    result = restore(observed, bell(1.5))
    assert result.noise.level[0] == pytest.approx(300, rel=0.2)
    assert decibels(clean, result.image) > decibels(clean, observed) + 1


@pytest.mark.parametrize(
    ("name", "model", "level"),
    [
        ("shepp_logan_phantom", "poisson", 5),
        ("horse", "poisson", 100),
        ("horse", "poisson", 2000),
        ("checkerboard", "random-impulse", 0.1),
    ],
)
def test_noisy_shapes_on_an_exactly_blank_ground(name, model, level):
    picture = util.img_as_float(getattr(data, name)())
    top, left = (max(side - 224, 0) // 2 for side in picture.shape)
    clean = picture[top : top + 224, left : left + 224]
    observed = eight_bit(noisy(clean, model, level))
    assert decibels(clean, restore(observed).image) > decibels(clean, observed) + 8


def test_cauchy_noise_half_cut_off_by_black():
    noise = found(eight_bit(noisy(np.pad(photograph(40), 60), "cauchy", 0.01)))
    assert (noise.model, noise.level) == ("cauchy", pytest.approx(0.01, rel=0.35))


@pytest.mark.parametrize("sigma", [0.015, 0.04])
def test_upright_edges_are_not_correlated_noise(sigma):
    clean = np.tile(0.3 + 0.4 * (np.arange(192) // 24 % 2), (192, 1)) + 0.2 * (photograph(192) - 0.5)
    assert found(noisy(clean, "gaussian", sigma), noise="gaussian").level == pytest.approx(sigma, rel=0.1)


@pytest.mark.parametrize(("background", "shape"), [(0.05, 4), (0.3, 4), (1, 4), (0.5, 1)])
def test_a_photomultiplier_keeps_its_light(background, shape):
    rng = np.random.default_rng(0)
    rate = background + 3 * ndimage.gaussian_filter(np.pad(np.ones((48, 48)), 56), 6)
    observed = np.rint(rng.gamma(shape * rng.poisson(rate), 20 / shape)).clip(0, 255).astype(np.uint8)
    restored = 255 * restore(observed, dtype="float32").image
    assert restored.mean() == pytest.approx(observed.mean(), rel=0.05)
    assert np.std(restored - 20 * rate) < 0.4 * np.std(observed - 20 * rate)


@pytest.mark.parametrize("tint", [(1, 1, 1), (0.2, 1, 0.3)], ids=["shared", "mostly green"])
def test_noise_along_one_colour_is_measured_at_its_level(tint):
    clean = 0.2 + 0.6 * ndimage.gaussian_filter(data.astronaut()[30:190, 140:300] / 255, 1, axes=(0, 1))
    noise = 0.04 * np.random.default_rng(0).standard_normal((160, 160, 1)) * tint
    result = restore(clean + noise, noise="gaussian", method="learned")
    assert np.ravel(result.noise.level)[0] == pytest.approx(np.sqrt(np.mean(noise**2)), rel=0.3)
    assert decibels(clean, result.image) > decibels(clean, clean + noise) + 6
