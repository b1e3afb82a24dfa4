"""Stacks under a widefield PSF, beside Richardson-Lucy and a direct minimisation."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, optimize, signal
from skimage import restoration

from tvrestore import InputError, Picture, make_psf, restore
from tvrestore.image.picture import Metadata, Optics
from tvrestore.methods.emission.descent import binned
from tvrestore.physics.measurement import Measurement
from tvrestore.physics.noise import Gaussian
from tvrestore.physics.operator import Operator
from tvrestore.physics.statistics import ImageStatistics

VOXEL, SPEC = (0.25, 0.1, 0.1), "widefield:na=1.1,nm=520,immersion=1.333"
PSF = make_psf(SPEC, spacing=VOXEL, like=np.empty((20, 44, 44)), volume=True)


def specimen():
    """The scene is in the light that the stack's planes record of it."""
    rng, scene = np.random.default_rng(0), np.zeros((20, 44, 44))
    scene[9, 14, 8:36] = scene[11, 8:36, 30] = 1
    scene[tuple(rng.integers((7, 10, 10), (13, 34, 34), (8, 3)).T)] = 8
    scene = 30000 * ndimage.gaussian_filter(scene, (0.7, 1, 1))
    light = signal.fftconvolve(scene, PSF, "same").clip(0)
    return scene * PSF[10:30].sum(), np.rint(rng.normal(rng.poisson(light) + 100, 2)).astype(np.uint16)


def test_a_stack_beats_richardson_lucy_from_its_metadata_alone_and_keeps_its_light():
    scene, seen = specimen()
    picture = Picture(
        seen, "ZYX", metadata=Metadata(voxel=VOXEL, optics=(Optics(na=1.1, nm=520, immersion=1.333),))
    )
    result = restore(picture, "widefield", dtype="float32", rescale=False)
    peer = restoration.richardson_lucy(
        (seen - 100.0).clip(0.01).astype("f4"), PSF.astype("f4"), 60, clip=False
    )
    assert (result.method, result.warnings) == ("emission", ())
    assert np.linalg.norm(result.image - 100 - scene) < 0.8 * np.linalg.norm(peer * PSF[10:30].sum() - scene)
    assert (result.image - 100).sum() == pytest.approx(scene.sum(), rel=0.05)


def test_with_no_prior_it_reaches_the_most_likely_scene():
    kernel = np.outer([1, 4, 1], [1, 5, 2]) / 48
    counts = np.random.default_rng(1).poisson(40 * np.eye(6) + 3).astype(float)

    def misfit(scene):
        mean = ndimage.convolve(scene.reshape(6, 6), kernel, mode="wrap") + 0.1
        return np.sum(mean - (counts + 0.1) * np.log(mean))

    options = {
        "noise": "poisson:1",
        "boundary": "periodic",
        "settings": {"offset": 0, "blob": 0, "excess": 0, "defects": False},
    }
    image = restore(counts, kernel, method="emission", weight=0, tol=0, max_iter=300, **options).image
    assert misfit(image) < optimize.minimize(misfit, counts.ravel(), bounds=[(0, None)] * 36).fun + 0.01


def test_a_psf_with_too_much_haze_does_less_harm_with_an_excess():
    scene, seen = specimen()
    hazy = 0.8 * PSF + 0.2 * ndimage.gaussian_filter(PSF, (4, 9, 9))
    options = {"method": "emission", "spacing": VOXEL, "dtype": "float32", "rescale": False}
    bare, allowed = (
        np.linalg.norm(restore(seen, hazy, settings=each, **options).image - 100 - scene)
        for each in ({"offset": 100 / 65535, "excess": 0}, {"offset": 100 / 65535})
    )
    assert allowed < 0.8 * bare


def test_an_offset_in_counts_is_refused():
    with pytest.raises(InputError, match="fraction of full scale"):
        restore(specimen()[1], PSF, spacing=VOXEL, settings={"offset": 100})


def test_a_bright_bead_gets_no_stripes():
    """A blob that was cut off at the grid's finest frequency rang on every other plane, row and column."""
    light = 300 + 3e6 * signal.fftconvolve(signal.unit_impulse((20, 44, 44), "mid"), PSF, "same").clip(0)
    seen = np.random.default_rng(0).poisson(light).astype(np.uint16)
    options = {"method": "emission", "noise": "poisson-gaussian", "spacing": VOXEL}
    image = restore(seen, PSF, **options, dtype="float32", rescale=False).image
    for line in (image[13:, 22, 22], image[10, 27:, 22], image[10, 22, 27:]):
        assert np.abs(np.diff(line, 2)).max() < 1e-4 * image.max()


@pytest.mark.parametrize("sides", [(5, 7), (6, 4)])
def test_the_coarse_grid_blurs_wide_pixels_as_the_fine_grid_does(sides):
    rng = np.random.default_rng(0)
    wide, kernel = rng.random((1, 8, 10)), rng.random(sides)
    fine = Operator(kernel, (16, 20), periodic=True, smoothing=np.zeros(2))
    blurred = ndimage.convolve(wide.repeat(2, 1).repeat(2, 2), kernel[None], mode="wrap")
    coarse = binned(Measurement(blurred, fine, Gaussian((1.0,)), ImageStatistics(0, 1, 0, 1, 0.5)))
    np.testing.assert_allclose(coarse.operator.forward(wide), coarse.observed, rtol=1e-4)


@settings(max_examples=8)
@given(st.floats(0.7, 2), st.sampled_from([0, 100, 2000]), st.floats(0.7, 3.3), st.integers(0, 99))
def test_the_light_is_kept_for_any_psf_offset_and_count_of_photons(width, offset, decades, seed):
    rng, scene = np.random.default_rng(seed), np.zeros((18, 48, 48))
    scene[tuple(rng.integers((7, 12, 12), (11, 36, 36), (30, 3)).T)] = 1
    psf = ndimage.gaussian_filter(signal.unit_impulse((9, 13, 13), "mid"), width)
    light = ndimage.convolve(ndimage.gaussian_filter(scene, 1.2), psf)
    light *= 10**decades / light.max()
    seen = rng.normal(offset + 2 * rng.poisson(light), 1.5)
    image = restore(Picture(seen, "ZYX"), psf).image
    assert np.sum(image - offset) == pytest.approx(2 * light.sum(), rel=0.08)


@pytest.mark.parametrize("photons", [10, 1000])
def test_a_smooth_tubule_does_not_break_into_beads(photons):
    z, y, _ = np.indices((16, 32, 48))
    scene = np.exp(-((z - 8) ** 2 + (y - 16) ** 2) / 8)
    psf = ndimage.gaussian_filter(signal.unit_impulse((9, 11, 11), "mid"), 1.5)
    seen = np.random.default_rng(0).poisson(photons * ndimage.convolve(scene, psf)).astype(np.uint16)
    ridge = restore(Picture(seen, "ZYX"), psf, dtype="float32", rescale=False).image[8, 16, 4:-4] / photons
    assert ridge.mean() == pytest.approx(1, abs=0.2)
    assert ridge.std() < 0.15


def test_a_widefield_psf_reaches_from_the_first_plane_to_the_last():
    assert len(PSF) == 2 * 20 - 1
    assert PSF[0].max() < 0.02 * PSF[19].max()
