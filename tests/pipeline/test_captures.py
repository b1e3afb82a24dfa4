"""Each kind of thing that an instrument does to a picture, and what `restore` makes of it."""

from dataclasses import replace

import numpy as np
import pytest
from PIL import Image, ImageDraw
from scipy import ndimage
from skimage import data

import tvrestore
from scenes import colour_photograph, decibels, eight_bit, noisy, photograph
from tvrestore import InputError, Picture, restore
from tvrestore.image.picture import Metadata
from tvrestore.image.transfer import SRGB

SCENE = 0.2 + 0.6 * photograph(80)
PSF = "gaussian:1.4"
SEEN = noisy(ndimage.gaussian_filter(SCENE, 1.4), "gaussian", 0.004)


def gain(seen, result, where=..., truth=SCENE):
    return decibels(truth[where], result.image[where]) - decibels(truth[where], seen[where])


def says(result, words):
    return any(words in note for note in result.notes)


def stack():
    scene = np.full((14, 36, 36), 0.2)
    scene[4:9, 8:20, 10:16] = scene[6:11, 24:30, 14:30] = 0.8
    return scene, noisy(ndimage.gaussian_filter(scene, 1.3), "gaussian", 0.005)


def test_an_ordinary_run_has_no_note():
    assert restore(SEEN, PSF).notes == restore(noisy(SCENE, "gaussian", 0.05)).notes == ()


@pytest.mark.parametrize("method", ["learned", "adaptive", "tv"])
def test_noise_that_neighbours_share_is_not_sharpened(method):
    grain = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(SCENE.shape), 0.8)
    seen = ndimage.gaussian_filter(SCENE, 1.4) + 0.03 * grain / grain.std()
    result = restore(seen, PSF, method=method)
    assert result.spectrum[0] > 3 * result.spectrum[-1]
    assert gain(seen, result) > gain(seen, restore(seen, PSF, method=method, noise="gaussian:0.03")) + 1


def test_a_jpeg_is_deblurred_without_raising_its_blocks(tmp_path):
    clean = 0.3 + 0.4 * colour_photograph(80)
    Image.fromarray(eight_bit(ndimage.gaussian_filter(clean, (1.4, 1.4, 0)))).save(
        tmp_path / "in.jpg", quality=70
    )
    picture = tvrestore.read(tmp_path / "in.jpg")
    assert gain(picture.pixels, restore(picture, PSF), truth=clean) > 0.5


def test_a_stated_curve_is_undone_for_deblurring():
    clean = photograph(80)
    seen = eight_bit(
        noisy(SRGB.to_stored(ndimage.gaussian_filter(SRGB.to_light(clean), 1.4)), "gaussian", 0.002)
    )
    linear, stored = (restore(Picture(seen, transfer=SRGB), PSF, light=light) for light in ("auto", "stored"))
    assert (linear.light, stored.light, restore(seen, PSF).light) == ("linear", "stored", "stored")
    assert decibels(clean, linear.image) > decibels(clean, stored.image) + 1


def test_a_tone_curve_is_not_taken_for_lost_light():
    scene = np.where(np.add.outer(np.arange(80) // 3, np.arange(80) // 7) % 4, 0.01, 0.8)
    seen = noisy(SRGB.to_stored(ndimage.gaussian_filter(scene, 1.4)), "gaussian", 0.004)
    assert not says(restore(seen, PSF, light="linear"), "light than")


def test_hot_pixels_are_filled_and_named():
    seen = SEEN.copy()
    seen[[10, 33, 60], [70, 12, 41]] += 0.6
    result = restore(seen, PSF)
    assert says(result, "hot pixels")
    assert gain(SEEN, result) > 2


@pytest.mark.parametrize(("axis", "name"), [(0, "rows"), (1, "columns")])
def test_stripes_are_evened_out_and_named(axis, name):
    scene = 0.5 + 0.2 * ndimage.gaussian_filter(np.pad(np.ones((30, 30)), 35), 0.5)
    gains = np.expand_dims(np.random.default_rng(1).normal(1, 0.02, 100), 1 - axis)
    seen = noisy(ndimage.gaussian_filter(scene, 1.4) * gains, "gaussian", 0.002)
    result = restore(seen, PSF)
    assert says(result, f"{name} have stripes")
    assert gain(seen, result, truth=scene) > 1


def test_a_dim_plane_is_evened_out_and_named():
    scene, seen = stack()
    seen[7] *= 0.8
    result = restore(seen, "gaussian:1.3", volume=True)
    assert says(result, "flickers")
    assert gain(seen, result, truth=scene) > 2


def test_a_drawn_bar_is_left_alone():
    seen = SEEN.copy()
    seen[66:70, 10:50] = 1
    result = restore(seen, PSF)
    assert says(result, "160 pixels, in rows 66 to 69")
    np.testing.assert_array_equal(result.image[66:70, 12:48], 1)
    assert gain(seen, result, np.s_[:62]) > 2


@pytest.mark.parametrize("blur", ["motion:11,60", "disk:4"])
def test_a_dense_caption_is_left_alone_to_its_last_stroke(blur):
    sheet, scene = Image.new("L", (128, 128)), 0.1 + 0.6 * photograph(128)
    ImageDraw.Draw(sheet).text(
        (4, 84), "WT 48 h, GFP 488 nm\nPlate 23, well B6", 255, spacing=1, font_size=12
    )
    ink = np.asarray(sheet) / 255
    seen = (1 - ink) * noisy(tvrestore.blur(scene, blur), "gaussian", 0.004) + ink
    result = restore(seen, blur, method="adaptive")
    np.testing.assert_array_equal(result.image[ink > 0.5], seen[ink > 0.5])
    assert gain(seen, result, ink == 0, scene) > 2


def test_a_white_caption_on_a_sky_is_not_taken_for_saturated_stars():
    rng, sheet = np.random.default_rng(0), Image.new("L", (384, 384))
    ImageDraw.Draw(sheet).text((18, 312), "NGC 6826, 38 min", 255, font_size=48)
    ink, stars = np.asarray(sheet.reduce(3)) / 255, (rng.random((128, 128)) < 0.003) * rng.random((128, 128))
    seen = (1 - ink) * rng.normal(0.1 + 4 * ndimage.gaussian_filter(stars, 1.6), 0.003) + ink
    result = restore(seen, "gaussian:1.6", method="points")
    np.testing.assert_array_equal(result.image[ink > 0.5], seen[ink > 0.5])


@pytest.mark.parametrize("kind", ["nan", "zero", "tag", "alpha"])
def test_an_unmeasured_wedge_comes_back_as_it_was_with_no_rim(kind):
    wedge = np.subtract(*np.indices(SEEN.shape)) > 35
    seen = np.where(wedge, {"nan": np.nan, "tag": -9.0}.get(kind, 0.0), SEEN)
    picture = Picture(seen, metadata=Metadata(no_data=-9.0))
    if kind == "alpha":
        picture = Picture(np.dstack([np.where(wedge, 0.9, SEEN), ~wedge]), "YXS", alpha=True)
    image = restore(picture, PSF).image
    np.testing.assert_array_equal(image[wedge], picture.pixels[wedge])
    rim = ~wedge & ndimage.maximum_filter(wedge, 5)
    assert decibels(SCENE[rim], image.reshape(80, 80, -1)[..., 0][rim]) > decibels(SCENE[rim], SEEN[rim])


@pytest.mark.parametrize(
    ("value", "width", "degrees"), [(0, 5, 0), (1, 11, 90), (0.07, 14, 90), (0, 6, 8), (1, 4, 65)]
)
def test_the_bars_of_a_jpeg_come_back_as_they_were_with_no_ripples(tmp_path, value, width, degrees):
    (down, across), angle = np.indices(SEEN.shape) - 39.5, np.radians(degrees)
    bars = np.abs(down * np.cos(angle) + across * np.sin(angle)) > 40 - width
    Image.fromarray(eight_bit(np.where(bars, value, SEEN))).save(tmp_path / "in.jpg", quality=85)
    picture = tvrestore.read(tmp_path / "in.jpg")
    result = restore(picture, PSF, light="stored")
    image, rim = result.image, ~bars & ndimage.maximum_filter(bars, 9)
    assert says(result, "border")
    np.testing.assert_array_equal(image[bars], picture.pixels[bars])
    assert decibels(SCENE[rim], image[rim] / 255) > decibels(SCENE[rim], picture.pixels[rim] / 255)


@pytest.mark.parametrize("level", [0.001, 0.02])
def test_a_plain_border_is_found_whatever_the_noise(level):
    seen = noisy(ndimage.gaussian_filter(SCENE, 0.85), "gaussian", level)
    seen[:9] = 0
    result = restore(seen, "gaussian:0.85", noise=f"gaussian:{level}", method="adaptive")
    assert not result.image[:9].any()
    assert gain(seen, result, np.s_[9:16]) > 0


@pytest.mark.parametrize("below", ["footer", "hot row", "horizon"])
def test_a_level_sky_above_a_straight_edge_is_no_bar(below):
    scene = np.full((80, 80), 0.1)
    scene[60:] = 0.4 + SCENE[60:] / 2 if below == "horizon" else 0.1
    seen = noisy(ndimage.gaussian_filter(scene, 1.4), "gaussian", 0.01)
    seen[{"footer": slice(60, None), "hot row": slice(60, 61), "horizon": slice(0)}[below]] = 1
    assert restore(seen, PSF, method="adaptive").image[:50].std() < 0.005


def test_the_black_round_a_sharp_object_is_data():
    scene = np.zeros((80, 80))
    scene[30:50, 30:50], scene[8:72, 39:42], scene[20, 10:70] = 0.8, 0.6, 0.4
    seen = noisy(scene, "poisson", 300)
    result = restore(seen, noise="poisson:300")
    assert not says(result, "padding")
    assert gain(seen, result, truth=scene) > 2


def test_a_dropped_frame_does_not_darken_its_neighbours():
    scene, seen = stack()
    seen[-1] = 0
    result = restore(seen, "gaussian:1.3", volume=True)
    assert not result.image[-1].any()
    assert result.image[-2].mean() == pytest.approx(scene[-2].mean(), rel=0.05)


def test_a_mosaic_keeps_its_colours_apart():
    flat = np.tile([[0.2, 0.5], [0.5, 0.9]], (21, 20))[:41]
    result = restore(Picture(noisy(flat, "gaussian", 0.03), metadata=Metadata(mosaic="RGGB")), "gaussian:1")
    assert says(result, "Bayer")
    assert np.abs(result.image - flat).mean() < 0.01


def test_a_cloud_darker_than_the_sky_stays():
    y, x = np.indices((90, 90))
    cloud = np.hypot(y - 12, x - 75) < 5
    scene = 1 - 0.5 * cloud + 30 * np.exp(-((y - 60) ** 2 + (x - 30) ** 2) / 18)
    assert restore(noisy(ndimage.gaussian_filter(scene, 1.4), "gaussian", 0.02), PSF).image[12, 75] < 0.6


def test_a_psf_on_a_finer_grid_is_resampled():
    fine = tvrestore.make_psf("gaussian:4.2")
    tagged = restore(
        Picture(SEEN, metadata=Metadata(voxel=(0.3, 0.3))),
        Picture(fine, metadata=Metadata(voxel=(0.1, 0.1))),
    )
    told = restore(SEEN, fine, spacing=(0.3, 0.3), psf_spacing=(0.1, 0.1))
    oversampled = restore(SEEN, Picture(fine, metadata=Metadata(oversampling=3)))
    for result in tagged, told, oversampled:
        assert says(result, "resampled")
        assert gain(SEEN, result) > 2


def test_each_channel_takes_its_own_psf():
    pair = np.stack([SEEN, noisy(ndimage.gaussian_filter(SCENE, 0.8), "gaussian", 0.004)])
    both = restore(pair, [PSF, "gaussian:0.8"], channel_axis=0)
    np.testing.assert_array_equal(both.image[1], restore(pair[1], "gaussian:0.8").image)
    with pytest.raises(InputError, match="given 3 times"):
        restore(pair, [PSF] * 3, channel_axis=0)


@pytest.mark.xfail(strict=True, reason="Frames get little help near a thing that moves: this gains 1.3 dB.")
def test_joint_frames_help_where_it_is_still_and_keep_what_moves():
    clean = np.stack([SCENE[:48, :48]] * 6)
    for at in range(6):
        clean[at, 30:36, 7 * at : 7 * at + 6] = 1.2
    picture = Picture(noisy(clean, "gaussian", 0.06), "TYX")
    joint, apart = restore(picture).image, restore(picture, frames="apart").image
    assert decibels(clean, joint) > decibels(clean, apart) + 2
    assert joint[clean == 1.2].mean() == pytest.approx(1.2, abs=0.03)


@pytest.mark.parametrize("method", ["learned", "adaptive"])
def test_speckle_goes_from_dark_and_bright_ground_alike(method):
    clean = np.where(np.indices((64, 96))[1] < 48, 0.003, 1.0)
    ratio = (
        restore(tvrestore.add_noise(clean, "speckle:3", rng=0), noise="speckle:3", method=method).image
        / clean
    )
    for half in ratio[:, :44], ratio[:, 52:]:
        assert (half.mean(), half.std()) == (pytest.approx(1, abs=0.06), pytest.approx(0, abs=0.12))


def test_a_resolution_widens_any_methods_result():
    plain, soft = (restore(SEEN, PSF, method="tv", resolution=width).image for width in (None, 2.3548))
    np.testing.assert_allclose(soft, ndimage.gaussian_filter(plain, 1), atol=1e-4)


def test_errors_and_weights_are_read_as_variances():
    deviation = np.where(np.indices(SCENE.shape)[1] < 40, 0.01, 0.08)
    seen = SCENE + deviation * np.random.default_rng(2).standard_normal(SCENE.shape)
    expected = restore(seen, variance=deviation**2).image
    for name, values in ("ERR", deviation), ("WHT", deviation**-2):
        given = replace(Picture(values), metadata=Metadata(name=name))
        np.testing.assert_allclose(restore(seen, variance=given).image, expected, atol=1e-4)
    assert decibels(SCENE, expected) > decibels(SCENE, restore(seen).image) + 0.5


@pytest.mark.parametrize(
    ("seen", "options", "words"),
    [
        (SEEN, {"psf": "gaussian:2.6"}, "`psf`"),
        (SEEN, {"noise": "gaussian:0.1"}, "explains the image badly"),
        (noisy(SEEN, "gaussian", 0.02), {"psf": PSF, "noise": "gaussian:0.003"}, "amplified"),
        (noisy(SCENE, "gaussian", 0.02), {"strength": 60}, "`strength`"),
        (SEEN, {"psf": PSF, "max_iter": 2}, "limit of 2 iterations"),
        (noisy(SCENE, "poisson", 50) - 0.5, {"noise": "poisson"}, "negative"),
    ],
    ids=["psf", "noise high", "noise low", "strength", "cap", "negative counts"],
)
def test_harm_is_named(seen, options, words):
    assert words in " ".join(restore(seen, **options).warnings)


def test_peaks_past_the_integer_range_are_named():
    light = ndimage.gaussian_filter(np.pad([[1.0]], 20), 2)
    seen = np.random.default_rng(0).poisson(50 + 60000 * light / light.max()).astype(np.uint16)
    assert "clipped" in " ".join(restore(seen, "gaussian:2", dtype="uint16").warnings)


@pytest.mark.parametrize(("told", "is_named"), [(2.0, False), (2.7, True)])
def test_a_psf_that_is_too_wide_is_told_from_a_rough_scene(told, is_named):
    scene = data.text()[20:170, 100:260] / 255
    result = restore(noisy(ndimage.gaussian_filter(scene, 2), "gaussian", 0.003), f"gaussian:{told}")
    assert bool(result.warnings) == is_named


def test_a_found_blur_and_the_same_blur_given_have_the_same_noise():
    seen = eight_bit(noisy(ndimage.gaussian_filter(photograph(128), 2), "gaussian", 0))
    found = restore(seen, "gaussian")
    assert restore(seen, found.psf_spec).noise == found.noise


def test_a_clipped_lamp_leaves_no_dark_ring_under_an_inexact_kernel():
    scene = np.full((96, 96), 0.1) + 0.1 * photograph()
    scene[47:50, 47:50] = 60
    true, told = (tvrestore.make_psf(spec) for spec in ("motion:17,30", "motion:17,38"))
    seen = eight_bit(noisy(ndimage.gaussian_filter(ndimage.convolve(scene, true), 1), "gaussian", 0.004))
    image = restore(seen, told).image / 255
    assert np.mean(image < scene.clip(0, 1) - 0.05) < 0.01
