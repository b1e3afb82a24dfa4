"""The default run improves what it is given, and leaves alone what needs nothing."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, signal
from skimage import data

from scenes import bell, decibels, eight_bit, noisy, photograph
from tvrestore import restore

SCENE = 0.15 + 0.7 * photograph(96)
Y, X = np.indices(SCENE.shape)


def gain(truth, seen, result, where=...):
    return decibels(truth[where], result.image[where]) - decibels(truth[where], seen[where])


def repeated(seen, result, psf=None):
    return restore(seen, result.psf_spec or psf, **result.options.given()).image


def unit(noise):
    return noise / noise.std()


NOISES = {
    "uniform": lambda rng: rng.uniform(-1, 1, SCENE.shape),
    "binned in pairs": lambda rng: rng.standard_normal((96, 48)).repeat(2, axis=1),
    "enlarged": lambda rng: ndimage.zoom(rng.standard_normal((64, 64)), 1.5, order=1),
    "growing to one side": lambda rng: rng.standard_normal(SCENE.shape) * (1 + X / 40),
    "skewed": lambda rng: rng.gamma(3, 1, SCENE.shape) - 3,
    "ringing along columns": lambda rng: signal.lfilter(
        [1], [1, -0.7, 0.2], rng.standard_normal(SCENE.shape), 0
    ),
}
FLAWS = {
    "none": X < 0,
    "a grey wedge": X + 2 * Y < 50,
    "a porthole": np.hypot(X - 48, Y - 48) > 52,
    "a cross hair": ((X == 60) & (abs(Y - 70) < 12)) | ((Y == 70) & (abs(X - 60) < 12)),
    "a stuck row": Y == 33,
}


@settings(max_examples=24, deadline=None, derandomize=True)
@given(
    noise=st.sampled_from(list(NOISES)),
    flaw=st.sampled_from(list(FLAWS)),
    width=st.sampled_from([0, 1.2, 1.8]),
    level=st.floats(0.008, 0.03),
    seed=st.integers(0, 999),
)
def test_every_capture_gains(noise, flaw, width, level, seed):
    seen = ndimage.gaussian_filter(SCENE, width) + level * unit(NOISES[noise](np.random.default_rng(seed)))
    seen = eight_bit(np.where(FLAWS[flaw], 0.5 if "grey" in flaw else 1, seen))
    result = restore(seen, bell(width, 7) if width else None, jobs=1)
    assert gain(SCENE, seen, result, ~FLAWS[flaw]) > 0.5


def test_grass_is_not_taken_for_noise():
    lawn = data.grass()[:128, :192] / 255
    clean = np.vstack([np.linspace(0.3, 0.6, 192) + np.zeros((48, 1)), 0.3 + 0.3 * lawn])
    seen = eight_bit(noisy(clean, "gaussian", 1 / 255))
    assert gain(clean, seen, restore(seen)) > -0.5


def test_the_options_that_are_reported_give_the_same_pixels():
    seen = noisy(SCENE, "gaussian", 0.06)
    result = restore(seen)
    np.testing.assert_array_equal(result.image, restore(seen, method="learned").image)
    np.testing.assert_array_equal(result.image, repeated(seen, result))


def test_a_psf_that_is_far_too_wide_is_warned_of_and_harms_less_the_more_it_is_doubted():
    seen = noisy(ndimage.gaussian_filter(SCENE, 1), "gaussian", 0.004)
    usual, doubted = (restore(seen, "disk:5", settings=it) for it in ({}, {"psf_error": 0.35}))
    assert usual.flags
    assert gain(SCENE, seen, doubted) > gain(SCENE, seen, usual) + 1


def test_a_found_disk_does_no_harm_where_only_the_background_is_out_of_focus():
    clean = data.camera()[40:260, 130:350] / 255
    near = ndimage.gaussian_filter(1.0 * (np.indices(clean.shape)[1] < 70), 4)
    disk = np.hypot(*np.ogrid[-6:7, -6:7]) <= 6
    seen = near * clean + (1 - near) * ndimage.convolve(clean, disk / disk.sum())
    seen = noisy(seen, "gaussian", 0.004)
    assert gain(clean, seen, restore(seen, "disk")) > -0.5


def test_wiener_comes_near_the_filter_that_knows_the_scenes_spectrum():
    rng, cycles = np.random.default_rng(0), np.hypot(*np.meshgrid(*[np.fft.fftfreq(128)] * 2))
    power, passed = 1e-5 / (cycles**2 + 1e-4) ** 1.4, np.exp(-2 * (np.pi * 1.2 * cycles) ** 2)
    scene = np.fft.ifft2(np.fft.fft2(rng.standard_normal(cycles.shape)) * power**0.5).real
    seen = noisy(np.fft.ifft2(np.fft.fft2(scene) * passed).real, "gaussian", 0.01, 1)
    best = np.fft.ifft2(np.fft.fft2(seen) * passed * power / (passed**2 * power + 0.01**2)).real
    result = restore(seen, "gaussian:1.2", method="wiener", boundary="periodic")
    assert decibels(scene, result.image) > decibels(scene, best) - 0.2


@pytest.mark.parametrize(("axis", "sign"), [(1, 1), (0, -1)])
def test_noise_that_is_smeared_along_lines_is_measured_so(axis, sign):
    noise = signal.lfilter([1], [1, -0.7], np.random.default_rng(0).standard_normal(SCENE.shape), axis)
    seen = SCENE + 0.05 * unit(noise)
    result = restore(seen, method="learned")
    assert sign * result.settings["smear"] == pytest.approx(0.7, abs=0.15)
    assert gain(SCENE, seen, result) > gain(SCENE, seen, restore(seen, settings={"smear": 0}))
    assert gain(SCENE, seen, result) > gain(SCENE, seen, restore(seen, spectrum="white")) + 0.5


def test_each_frame_has_its_own_level_of_noise():
    seen = np.array(
        [noisy(SCENE, "gaussian", sigma, at) for at, sigma in enumerate((0.015, 0.015, 0.08, 0.08))]
    )
    result = restore(seen)
    for frame, image, sigma in zip(seen[1:3], result.image[1:3], (0.015, 0.08), strict=True):
        assert decibels(SCENE, image) > decibels(SCENE, restore(frame, noise=f"gaussian:{sigma}").image) - 0.5
    assert any("varies" in note for note in result.notes)


@pytest.mark.parametrize("photons", [1, 4, 15])
@pytest.mark.parametrize("seed", range(3))
def test_amplified_photons_are_no_outliers_and_keep_their_light(photons, seed):
    rng = np.random.default_rng(seed)
    seen = np.rint(100 + rng.gamma(rng.poisson(photons * SCENE**2), 20) + rng.normal(0, 3, SCENE.shape))
    result = restore(seen.astype(np.uint16), dtype="float32", rescale=False)
    assert result.noise.model in ("poisson-gaussian", "gaussian", "camera")
    assert result.image.mean() - 100 == pytest.approx(seen.mean() - 100, rel=0.02)


def test_lone_pixels_are_kept_and_named_without_a_psf():
    seen = noisy(SCENE, "gaussian", 0.02)
    seen[[20, 71], [30, 44]] = 9
    assert "2 pixels, in rows 20 to 71 and columns 30 to 44, stand alone" in " ".join(restore(seen).notes)


def test_one_clipped_highlight_does_not_smooth_the_bright_things_far_from_it():
    clean = 0.05 + 0.75 * photograph(96)[::-1] ** 3 / photograph(96).max() ** 3
    seen = noisy(ndimage.gaussian_filter(clean, 1.4), "gaussian", 0.004)
    lit = (seen + 9 * np.exp(-(np.hypot(Y - 8, X - 8) ** 2) / 8)).clip(0, 1)
    with_lamp, without = (gain(clean, it, restore(it, "gaussian:1.4"), Y > 40) for it in (lit, seen))
    assert with_lamp > without - 0.3


def test_a_bar_of_dense_lettering_comes_back_whole_and_leaves_no_rim():
    bar = np.zeros((24, 96))
    bar[4:20] = (np.random.default_rng(0).random((8, 48)) < 0.35).repeat(2, 0).repeat(2, 1)
    seen = eight_bit(np.vstack([noisy(ndimage.gaussian_filter(SCENE, 1.5), "gaussian", 0.02), bar]))
    result = restore(seen, "gaussian:1.5").image
    np.testing.assert_array_equal(result[96:], seen[96:])
    assert decibels(SCENE[-6:], result[90:96]) > decibels(SCENE[-6:], seen[90:96])


@pytest.mark.parametrize("psf", [None, "gaussian:1.2"])
def test_random_impulses_leave_the_other_noise_to_be_measured(psf):
    blurred = ndimage.gaussian_filter(SCENE, 1.2) if psf else SCENE
    grainy = noisy(blurred, "gaussian", 0.02)
    seen = eight_bit(noisy(grainy, "random-impulse", 0.1, 1))
    assert decibels(SCENE, restore(seen, psf, noise="random-impulse").image) > decibels(SCENE, grainy) - 1


@pytest.mark.parametrize("size", [7, 8, 9])
def test_small_dense_print_is_not_taken_for_noise(size):
    rng, page = np.random.default_rng(size), Image.new("L", (320, 320), 230)
    for top in range(0, 320, 2 * size):
        line = "".join(rng.choice(list("etaoinshrdlu  MWBG"), 70))
        ImageDraw.Draw(page).text((0, top), line, 30, ImageFont.load_default(2 * size))
    clean = np.asarray(page.reduce(2)) / 255
    seen = eight_bit(noisy(clean, "gaussian", 0.012))
    assert gain(clean, seen, restore(seen)) > -1


@pytest.mark.parametrize(("span", "is_fault"), [(np.s_[:], True), (np.s_[22:74], False)])
def test_only_a_line_that_crosses_the_frame_is_a_dead_one(span, is_fault):
    seen = noisy(ndimage.gaussian_filter(SCENE, 1.5), "gaussian", 0.004)
    seen[40, span] += 0.2
    notes = restore(seen, bell(1.5, 7), method="wiener").notes
    assert any("dead column" in note for note in notes) == is_fault


@pytest.mark.xfail(strict=True, reason="The estimator takes even grain of three levels for noise.")
def test_the_faint_grain_of_a_scan_is_left():
    grain = ndimage.gaussian_filter(np.random.default_rng(1).standard_normal((192, 192)), 0.4)
    scan = data.camera()[60:252, 150:342] / 255 + 3 / 255 * unit(grain)
    seen = eight_bit(noisy(scan, "gaussian", 1 / 255))
    result = restore(seen, dtype="float32")
    assert decibels(scan, result.image) > decibels(scan, seen / 255) - 0.5


@pytest.mark.parametrize(("length", "is_sound"), [(41, True), (13, False)])
def test_a_long_psf_is_warned_of_only_if_it_is_wrong(length, is_sound):
    clean = data.camera()[40:240, 130:330] / 255
    seen = noisy(ndimage.uniform_filter1d(clean, length, axis=1), "gaussian", 0.004)
    assert (not restore(seen, "motion:41,0").flags) == is_sound


def test_faint_noise_on_a_level_sky_is_not_taken_for_grain():
    stars = ndimage.gaussian_filter(np.random.default_rng(0).random((128, 128)) > 0.998, 1.5, output=float)
    clean = 0.08 + 10 * stars
    seen = eight_bit(clean + 3 / 255 * unit(ndimage.gaussian_filter(noisy(0 * clean, "gaussian", 1), 0.6)))
    assert gain(clean, seen, restore(seen, dtype="uint8")) > 6


def test_a_page_that_is_nearly_all_white_is_deblurred():
    page = np.full((97, 97), 255, np.uint8)
    page[96, 40:60] = 250
    assert restore(page, "gaussian:1.5", noise="gaussian:0.01").image[:90].min() >= 254
