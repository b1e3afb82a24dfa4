"""The PSF of frames that were drawn from closed forms."""

import numpy as np
import pytest
from scipy import ndimage

from skies import lattice, moffat, profiles, psf_of, rim
from tvrestore import InputError
from tvrestore.estimate.points import psf_from_points
from tvrestore.operators.kernels import cropped

NOISE = np.random.default_rng(2).standard_normal((150, 150))
PLACES = lattice(150, 36)


def measured(seen):
    return psf_from_points(seen, np.ones(seen.shape, bool))


def off(kernel, truth):
    return np.abs(cropped(kernel, 30) - cropped(truth, 30)).sum()


def test_on_a_sloping_cloud_with_a_rim():
    ground = 60 * rim(150, 2) + np.arange(150) * 1.5
    assert off(measured(NOISE + ground + profiles(150, PLACES, 2e4, moffat)).kernel, psf_of(moffat)) < 0.04


def test_from_faint_stars_in_noise_that_neighbours_share():
    noise = ndimage.gaussian_filter(NOISE, 0.9)
    seen = noise / noise.std() + profiles(150, lattice(150, 22), 500, moffat)
    assert off(measured(seen).kernel, psf_of(moffat)) < 0.2


def test_from_defocused_rings():
    def ring(radius, *_):
        return np.exp(-((radius - 4.5) ** 2) / 3) / 86.8

    assert off(measured(NOISE + profiles(150, lattice(150, 48), 1e4, ring)).kernel, psf_of(ring)) < 0.06


def test_that_widens_towards_the_corners():
    def widening(radius, row, column):
        return moffat(radius, fwhm=2.8 + 0.8 * ((row - 74.5) ** 2 + (column - 74.5) ** 2) / 74.5**2 / 2)

    psf = measured(NOISE + profiles(150, lattice(150, 21), 3e4, widening))
    nodes = psf.variation.nodes.reshape(9, *psf.kernel.shape)
    for place in ((15, 130), (130, 75)):
        truth = psf_of(lambda radius, *_, place=place: widening(radius, *place))
        assert off(np.tensordot(psf.variation.weights(*place), nodes, 1), truth) < off(psf.kernel, truth) / 2


def test_three_stars_will_do_and_two_will_not():
    assert off(measured(NOISE + profiles(150, PLACES[:3], 2e4, moffat)).kernel, psf_of(moffat)) < 0.05
    with pytest.raises(InputError, match="2, where 3 would do"):
        measured(NOISE + profiles(150, PLACES[:2], 2e4, moffat))
