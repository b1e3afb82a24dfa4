"""Cosmic rays, satellites and weight maps, on a drawn field of stars."""

import numpy as np
import pytest
from astropy.io import fits

from skies import bell_psf, bells, lattice, rim
from tvrestore import Picture, restore
from tvrestore.estimate.outliers.tracks import trails
from tvrestore.estimate.weight_map import is_inverse
from tvrestore.image.picture import Metadata

PSF, PLACES = bell_psf(1.3), lattice(100, 32)
NOISE = np.random.default_rng(3).standard_normal((100, 100))
FIELD = NOISE + bells(100, PLACES, 1500, 1.3)
Y, X = np.mgrid[:100, :100]


def as_fits(pixels):
    return Picture(pixels, metadata=Metadata(fits_header=fits.Header().tostring()))


def line(offset, slope=0.1):
    return np.exp(-((Y - offset - slope * X) ** 2) / (2 * 1.4**2))


@pytest.mark.parametrize("kind", ["cosmic rays", "satellite"])
def test_what_crossed_the_frame_leaves_no_light_and_no_star(kind):
    seen = FIELD + 40 * line(28) * (kind == "satellite")
    if kind == "cosmic rays":
        seen[np.arange(40) // 5 + 62, np.arange(40) + 20] += np.random.default_rng(0).uniform(15, 60, 40)
    result = restore(as_fits(seen), PSF, catalog=True, starless=True)
    assert any(kind in note for note in result.notes)
    assert len(result.catalog) == len(PLACES)
    assert np.abs(result.starless).max() < 1.5


def test_a_straight_filament_stays_unless_the_file_is_of_the_sky():
    result = restore(FIELD + 40 * line(28), PSF, starless=True)
    assert result.starless.sum() == pytest.approx(40 * line(28).sum(), rel=0.05)


def test_a_scale_bar_is_no_track():
    seen = FIELD.copy()
    seen[66, 20:60] = 80
    np.testing.assert_array_equal(restore(seen, PSF, method="points", max_iter=1).image[66, 22:58], 80)


@pytest.mark.parametrize(
    "light", [40 * line(28) * (X < 60), 90 * line(28) * np.exp(-abs(X - 50) / 12), 40 * rim(100, 1.3)]
)
def test_a_filament_a_spike_or_a_rim_is_no_trail(light):
    assert not trails(FIELD + light, PSF, 1.0).any()


def test_a_map_of_weights_is_told_from_one_of_variances():
    deviation = np.where(Y < 30, 3.0, 1.0)
    assert is_inverse(deviation**-2, NOISE * deviation)
    assert not is_inverse(deviation**2, NOISE * deviation)
    assert not is_inverse(np.full(Y.shape, 0.01), NOISE * deviation)
