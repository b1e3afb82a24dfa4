"""Exposures of the sky, and raw bursts. With a weight of 0 nothing is smoothed, so the merge is seen."""

import numpy as np
import pytest
from astropy.io import fits
from scipy import ndimage

from scenes import colour_photograph, photograph
from skies import bells
from tvrestore import Picture, restore
from tvrestore.files.orientation import upright
from tvrestore.image.picture import Metadata

PLAIN = {"frames": "merge", "method": "tv", "weight": 0, "max_iter": 1}
SIDE, MIDDLE = 96, np.s_[8:-8, 8:-8]
Y, X = np.indices((SIDE, SIDE))
RNG = np.random.default_rng(8)
PLACES, FLUXES = RNG.uniform(0, SIDE, (45, 2)), np.geomspace(60, 5000, 45)
DITHERS = np.array([(0, 0), (3.4, -2.2), (-4.1, 1.3), (1.7, 5.2), (-2.6, -4.4), (5.3, 2.8)])
TRUTH = bells(SIDE, PLACES, FLUXES, 1.3)


def exposures(sigmas=(1.3,) * 6):
    """With noise of deviation 1."""
    lights = [bells(SIDE, PLACES + by, FLUXES, sigma) for by, sigma in zip(DITHERS, sigmas, strict=True)]
    return np.random.default_rng(1).normal(lights, 1)


def as_fits(frames):
    return [Picture(it, metadata=Metadata(fits_header=fits.Header().tostring())) for it in frames]


def test_the_noise_that_is_reported_is_that_of_the_mean():
    result = restore(as_fits(exposures()), **PLAIN)
    assert result.noise.level == pytest.approx(6**-0.5, rel=0.1)
    assert np.std((result.image - TRUTH)[MIDDLE]) == pytest.approx(6**-0.5, rel=0.15)


@pytest.mark.parametrize("crossed", [0, 3])
@pytest.mark.parametrize("height", [4, 40])
def test_on_the_sky_a_trail_in_any_one_frame_is_outvoted(crossed, height):
    frames, trail = exposures(), np.exp(-((Y - 0.3 * X - 30) ** 2) / 6)
    frames[crossed] += height * trail
    on_it = ndimage.shift(trail, -DITHERS[crossed], order=1) > 0.7
    assert abs(np.median((restore(as_fits(frames), **PLAIN).image - TRUTH)[on_it])) < 0.15


def test_a_changing_sky_and_a_dimmer_frame_leave_the_first_ones():
    frames, gains = exposures(), np.array([1, 1, 0.7, 1, 1.2, 1])
    frames = frames * gains[:, None, None] + [at * (20 + 0.2 * X - 0.05 * at * Y) for at in range(6)]
    frames[3] += 12 * np.exp(-((Y - 30) ** 2 + (X - 60) ** 2) / 2500)
    result = restore(as_fits(frames), **PLAIN)
    np.testing.assert_allclose([it.gain for it in result.frames], gains, rtol=0.03)
    assert np.std((result.image - TRUTH)[MIDDLE]) < 0.55
    assert "count for 6.0" in result.notes[0] or "count for 5." in result.notes[0]


@pytest.mark.parametrize("is_sky", [True, False])
def test_what_is_fixed_to_the_sensor_is_a_defect(is_sky):
    rng = np.random.default_rng(2)
    frames = exposures() + (rng.random(X.shape) < 0.02) * rng.choice([-30, 8, 50, 3000], X.shape)
    image = restore(as_fits(frames) if is_sky else frames, **PLAIN).image
    assert np.quantile(np.abs(image - TRUTH)[MIDDLE], 0.99) < (1.4 if is_sky else 2.5)


def test_under_changing_seeing_faint_and_bright_stars_keep_their_light_and_the_sharper_frames_count_more():
    result = restore(as_fits(exposures((1.7, 1.2, 1.2, 2.0, 1.3, 1.7))), **PLAIN)
    assert result.image[MIDDLE].sum() == pytest.approx(TRUTH[MIDDLE].sum(), rel=0.05)
    assert result.frames[1].weight > 2 * result.frames[3].weight > 0.04


def test_another_field_of_stars_and_a_clouded_frame_are_named():
    other = bells(SIDE, np.random.default_rng(3).uniform(0, SIDE, (45, 2)), FLUXES, 1.3)
    frames = exposures()[:4]
    frames[1], frames[3] = np.random.default_rng(4).normal([other, 0 * other], 1)
    result = restore(as_fits(frames), **PLAIN)
    assert [it.weight > 0 for it in result.frames] == [True, False, True, False]
    assert [it.split()[1] for it in result.warnings if "left out" in it] == ["2", "4"]


def test_the_longest_frame_of_a_bracket_gives_the_shadows_and_not_its_white():
    scene, rng = 3000 * photograph(SIDE) ** 2.2, np.random.default_rng(5)
    frames = [rng.normal(200 + share * scene, 20).clip(0, 4095).astype(np.uint16) for share in (1, 4)]
    result = restore(frames, **PLAIN, noise="gaussian:20/65535")
    error = result.image - 200.0 - scene
    assert result.frames[1].gain == pytest.approx(4, rel=0.02)
    assert np.std(error[ndimage.maximum_filter(scene, 5) < 800]) < 9
    assert abs(error[scene > 1200].mean()) < 3


@pytest.mark.parametrize("orientation", [3, 6, 8])
def test_a_raw_frame_that_was_tagged_as_turned_is_merged(orientation):
    scene = ndimage.gaussian_filter(colour_photograph(SIDE), (1, 1, 0))[:64, :80]
    clean = scene[Y[:64, :80], X[:64, :80], (Y % 2 + X % 2)[:64, :80]]
    first, other = (Picture(RNG.normal(clean, 0.03), metadata=Metadata(mosaic="RGGB")) for _ in range(2))
    result = restore([first, upright(other, orientation)], **PLAIN)
    assert np.std(result.image - clean) < 0.024
    assert not any("variance" in note for note in result.notes)


def test_cubes_of_three_planes_are_merged_as_colour():
    frames = [np.array([it, 0.5 * it + 9 * at, 2 * it]) for at, it in enumerate(exposures())]
    image = restore(as_fits(frames), **PLAIN).image
    np.testing.assert_allclose(np.median(image - TRUTH * [[[1]], [[0.5]], [[2]]], axis=(1, 2)), 0, atol=0.2)


@pytest.mark.parametrize("is_sky", [True, False])
@pytest.mark.parametrize("photons", [0.05, 0.5])
def test_sparse_photons_keep_their_light(photons, is_sky):
    lights = [photons + bells(SIDE, PLACES[-12:] + by, FLUXES[-12:] / 10, 1.3) for by in DITHERS]
    frames = np.random.default_rng(6).poisson(lights).astype(np.uint16)
    image = restore(as_fits(frames) if is_sky else frames, **PLAIN, dtype="float32", rescale=False).image
    aligned = [
        np.roll(it, np.rint(np.subtract(DITHERS[0], by)).astype(int), (0, 1))
        for it, by in zip(frames, DITHERS, strict=True)
    ]
    counted = np.mean(aligned, axis=0)[lights[0] < 1.1 * photons].mean()
    assert image[lights[0] < 1.1 * photons].mean() == pytest.approx(counted, rel=0.08)


@pytest.mark.parametrize("unit", [1e-25, 1e25])
def test_floats_of_any_size_are_merged(unit):
    image = restore(as_fits(np.float32(unit * exposures())), **PLAIN).image
    assert np.std((image / unit - TRUTH)[MIDDLE]) < 0.5
