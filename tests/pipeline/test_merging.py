"""Frames are cut from a known scene. With a weight of 0 nothing is smoothed, so the merge itself is seen."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from scipy import ndimage, signal

from scenes import bell, colour_photograph, decibels, noisy, photograph
from tvrestore import InputError, Picture, restore
from tvrestore.image.picture import Metadata
from tvrestore.physics.coadding import Coadd, common_kernel

SCENE = photograph(112)
SHIFTS = [(0, 0), (3.3, -2.6), (-4.5, 1.2), (1.8, 5.4)]
PLAIN = {"frames": "merge", "method": "tv", "weight": 0, "max_iter": 1, "noise": "gaussian:0.04"}
MIDDLE = np.s_[8:-8, 8:-8]


def moved(scene=SCENE, shifts=SHIFTS):
    return np.array([ndimage.shift(scene, (*it, 0)[: scene.ndim])[16:-16, 16:-16] for it in shifts])


def test_four_frames_halve_the_noise_and_tell_their_shifts():
    clean = moved()
    result = restore(noisy(clean, "gaussian", 0.04), **PLAIN)
    assert np.std((result.image - clean[0])[MIDDLE]) == pytest.approx(0.02, rel=0.12)
    np.testing.assert_allclose([it.shift for it in result.frames], SHIFTS, atol=0.1)
    np.testing.assert_allclose([it.weight for it in result.frames], 0.25, atol=0.05)


def test_the_mean_is_restored_with_the_noise_that_is_left_in_it():
    result = restore(noisy(moved(shifts=[(0, 0)] * 9), "gaussian", 0.06), frames="merge")
    assert result.noise.level == pytest.approx(0.02, rel=0.15)


def test_the_result_is_exposed_as_the_first_and_a_cleaner_frame_counts_for_more():
    clean, gains = moved(), np.array([1, 2, 0.5, 1])
    result = restore(
        noisy(clean * gains[:, None, None] + 0.1 * (gains != 1)[:, None, None], "gaussian", 0.04), **PLAIN
    )
    np.testing.assert_allclose([it.gain for it in result.frames], gains, rtol=0.03)
    np.testing.assert_allclose([it.weight for it in result.frames], gains**2 / np.sum(gains**2), atol=0.06)
    assert abs(np.mean(result.image - clean[0])) < 0.003


def test_what_the_first_frame_has_stays_and_nothing_else_but_its_specks_go():
    clean = moved()
    clean[0, 10:20, 50:60] = 0.1
    clean[2, 50:62, 10:22] += 0.3
    frames = noisy(clean, "gaussian", 0.04)
    frames[0, 8, 8] = frames[1, 40, 70] = 3
    error = restore(frames, **PLAIN).image - clean[0]
    assert max(abs(error[10:20, 50:60].mean()), abs(error[54:66, 9:21].mean())) < 0.01
    assert np.abs(error).max() < 0.2


@pytest.mark.parametrize(
    "stranger",
    [
        np.full((80, 80), 0.5),
        SCENE[:80, :80].T ** 0 * np.nan,
        ndimage.gaussian_filter(noisy(np.zeros((80, 80)), "gaussian", 2), 2),
    ],
)
def test_a_frame_that_cannot_be_aligned_is_named_and_left_out(stranger):
    frames = list(noisy(np.array([*moved()[:2], stranger]), "gaussian", 0.04))
    result = restore(frames, **PLAIN)
    assert (result.flags[-1], result.frames[2].weight) == ("frame-left-out", 0)
    assert "Frame 3" in result.warnings[-1]
    np.testing.assert_array_equal(result.image, restore(frames[:2], **PLAIN).image)


def test_frames_with_nothing_in_them_are_averaged_and_clipping_leaves_no_bias():
    frames = np.rint(255 * noisy(np.full((8, 48, 48), 0.02), "gaussian", 0.04)).clip(0).astype(np.uint8)
    result = restore(frames, **PLAIN, dtype="float32")
    assert frames.mean() / 255 > 0.027
    assert result.image.mean() == pytest.approx(0.02, abs=0.003)
    assert result.image.std() < 0.02


def test_gaps_and_impulses_are_filled_from_the_other_frames():
    clean, mask = moved(), np.zeros((80, 80), bool)
    mask[:, 40] = True
    frames = noisy(noisy(clean, "gaussian", 0.01).clip(0.01, 0.99), "impulse", 0.05, 1)
    frames[:, mask] = 0.3
    result = restore(frames, **PLAIN | {"noise": "auto"}, mask=mask)
    assert decibels(clean[0][MIDDLE], result.image[MIDDLE]) > 34


def test_headers_lead_to_a_frame_that_overlaps_too_little_to_be_searched():
    def frame(pixels, corner, step):
        sky = WCS(naxis=2)
        sky.wcs.ctype, sky.wcs.crval = ["RA---TAN", "DEC--TAN"], [80, 20]
        sky.wcs.crpix, sky.wcs.cdelt = corner, [-step, step]
        return Picture(pixels, metadata=Metadata(fits_header=fits.Header(sky.to_header()).tostring()))

    wide = noisy(np.array([photograph(150)[:64]] * 2), "gaussian", 0.04)
    frames = [frame(wide[0, :, :90], (1, 1), 1e-4), frame(wide[1, ::-1, :59:-1], (150, 64), -1e-4)]
    other = restore(frames, **PLAIN).frames[1]
    assert (*other.shift, abs(other.degrees)) == pytest.approx((0, 60, 180), abs=0.7)
    assert other.weight > 0.15


def test_tiles_and_scratch_files_give_the_same_picture():
    frames = noisy(moved(np.tile(SCENE, (2, 2))), "gaussian", 0.04)
    whole, tiled = (restore(frames, **PLAIN, memory=it).image for it in ("1G", "12M"))
    assert np.std(whole - tiled) < 0.005


def test_a_mosaic_moves_by_any_step_and_stays_a_mosaic():
    y, x = np.indices((96, 96))
    scene = ndimage.gaussian_filter(colour_photograph(128), (1, 1, 0))
    clean = moved(np.pad(scene, [(0, 0), (0, 128 - scene.shape[1]), (0, 0)], "reflect"))[
        :, y, x, y % 2 + x % 2
    ][:, :95, :93]
    result = restore(
        [Picture(it, metadata=Metadata(mosaic="RGGB")) for it in noisy(clean, "gaussian", 0.04)], **PLAIN
    )
    assert np.std((result.image - clean[0])[MIDDLE]) < 0.024
    np.testing.assert_allclose([it.shift for it in result.frames], SHIFTS, atol=0.15)


@pytest.mark.parametrize("frames", ["merge", "joint"])
def test_stacks_are_aligned_in_depth_too(frames):
    scene = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(14, 48, 48)), 1.3) * 3
    clean = np.array(
        [ndimage.shift(scene, it)[2:-2, 4:-4, 4:-4] for it in [(0, 0, 0), (1, 2, -1), (-1.5, 0, 2.5)]]
    )
    picture = Picture(noisy(clean, "gaussian", 0.04), "TZYX")
    image = restore(picture, **PLAIN | {"frames": frames}, volume=True).image
    assert np.std(((image if frames == "merge" else image[0]) - clean[0])[2:-2, 4:-4, 4:-4]) < 0.028


def test_joint_frames_follow_a_drift_and_a_flash_keeps_its_height():
    clean = moved()
    clean[1, 20:26, 60:66] += 0.3
    image = restore(Picture(noisy(clean, "gaussian", 0.04), "TYX"), **PLAIN | {"frames": "joint"}).image
    assert np.std((image - clean)[(slice(None), *MIDDLE)]) < 0.024
    assert abs((image - clean)[1, 20:26, 60:66].mean()) < 0.02


STREAKS = [np.pad(np.ones((1, 7)) / 7, [(3, 3), (0, 0)]), np.pad(np.ones((7, 1)) / 7, [(0, 0), (3, 3)])]


def test_a_coadd_shows_the_scene_through_the_common_kernel():
    scene, kernels = np.pad(SCENE[:40, :40], 20), [STREAKS[0], bell(1.2)]
    target = common_kernel(kernels, [1, 2])
    coadd = Coadd(signal.convolve(scene, kernels[0], "same"), kernels[0], target)
    coadd.add(signal.convolve(scene, kernels[0], "same"), kernels[0], 1)
    coadd.add(signal.convolve(scene, kernels[1], "same"), kernels[1], 2)
    np.testing.assert_allclose(coadd.mean, signal.convolve(scene, target, "same"), atol=0.004)


def test_frames_that_are_shaken_differently_fill_each_others_gaps_and_leave_no_ghost():
    clean = moved(shifts=SHIFTS[:2])
    clean[1, 6:16, 60:70] -= 0.4
    seen = [ndimage.convolve(it, kernel) for it, kernel in zip(clean, STREAKS, strict=True)]
    seen, options = list(noisy(np.array(seen), "gaussian", 0.01)), {"method": "tv", "noise": "gaussian:0.01"}
    one, both = (
        restore(seen[0], STREAKS[0], **options),
        restore(seen, [*map(Picture, STREAKS)], frames="merge", **options),
    )
    assert (
        decibels(clean[0][MIDDLE], both.image[MIDDLE]) > decibels(clean[0][MIDDLE], one.image[MIDDLE]) + 0.6
    )
    assert abs((both.image - clean[0])[3:13, 63:73].mean()) < 0.01


def test_texture_that_all_frames_share_is_not_taken_for_noise():
    clean = noisy(SCENE[:64, :64], "gaussian", 0.04, 9)
    frames = noisy(np.array([clean] * 3), "gaussian", 0.005)
    assert decibels(clean, restore(frames, frames="merge").image) > decibels(clean, frames[0]) + 2


def test_a_sharper_frame_is_named_and_a_method_without_a_map_is_refused():
    frames = noisy(np.array([ndimage.gaussian_filter(SCENE, 4), SCENE]), "gaussian", 0.04)
    assert any("Frame 2 looks sharper" in it for it in restore(frames, **PLAIN).notes)
    assert not any("sharper" in it for it in restore(frames[::-1], **PLAIN).notes)
    with pytest.raises(InputError, match="median cannot use `frames=merge`"):
        restore(frames, frames="merge", method="median")


def test_the_options_that_are_reported_repeat_the_run():
    frames = np.rint(255 * noisy(moved()[:2, :48, :48], "gaussian", 0.04)).clip(0, 255).astype(np.uint8)
    result = restore(frames, frames="merge")
    assert result.image.dtype == np.uint8
    np.testing.assert_array_equal(restore(frames, **result.options.given()).image, result.image)


@pytest.mark.parametrize(
    ("image", "words"),
    [([SCENE, SCENE[1:]], "Frame 2 has the shape"), ([SCENE], "two frames"), (SCENE, "several frames")],
)
def test_frames_that_do_not_go_together_are_refused(image, words):
    with pytest.raises(InputError, match=words):
        restore(image, frames="merge")
