"""A microscope's PSF against closed forms, and against propagation by plane waves."""

import numpy as np
import pytest
from scipy import ndimage, special

from tvrestore import InputError, make_psf, write
from tvrestore.physics.psf import widths

WATER = "na=1.1,nm=520,immersion=1.333"
VOXEL = (0.1, 0.05, 0.05)


def made(spec, voxel=VOXEL, shape=(16, 40, 40)):
    return make_psf(spec, spacing=voxel, like=np.empty(shape), volume=True)


def test_at_a_low_aperture_the_focal_plane_is_airys_and_the_axis_a_sinc():
    psf = made("widefield:na=0.2,nm=500,immersion=1", (4, 0.1, 0.1), (9, 60, 60))
    plane, middle = psf[len(psf) // 2], psf.shape[1] // 2
    across = 2 * np.pi * 0.2 / 0.5 * 0.1 * np.arange(1, 30)
    np.testing.assert_allclose(
        plane[middle, middle + 1 : middle + 30] / plane.max(),
        (2 * special.j1(across) / across) ** 2,
        atol=0.01,
    )
    z = 4 * (np.arange(len(psf)) - len(psf) // 2)
    np.testing.assert_allclose(
        psf[:, middle, middle] / psf.max(), np.sinc(z * (1 - 0.96**0.5) / 0.5) ** 2, atol=0.01
    )


def test_at_a_high_aperture_it_is_the_sum_of_plane_waves():
    psf = made(f"widefield:{WATER}")
    sines = np.hypot(*np.meshgrid(*[np.fft.fftfreq(256, 0.05)] * 2)) * 0.52 / 1.333
    cosines = np.sqrt(np.maximum(1 - sines**2, 1e-9))
    z = 0.1 * (np.arange(len(psf)) - len(psf) // 2)
    waves = (
        (sines < 1.1 / 1.333) / cosines**0.5 * np.exp(2j * np.pi * 1.333 / 0.52 * z[:, None, None] * cosines)
    )
    other = np.fft.fftshift(np.abs(np.fft.ifft2(waves)) ** 2, (1, 2))[:, 108:149, 108:149]
    top = psf.shape[1] // 2 - 20
    assert np.corrcoef(psf[:, top : top + 41, top : top + 41].ravel(), other.ravel())[0, 1] > 0.999


def test_a_mismatch_at_depth_stretches_the_psf_and_makes_it_lopsided():
    matched, deep = (
        made(f"widefield:na=1.3,nm=520,immersion=1.515,sample=1.34,depth={depth}") for depth in (0, 20)
    )
    assert widths(deep)[0] > 1.2 * widths(matched)[0]
    assert np.abs(matched - matched[::-1]).sum() < 0.01 < 0.2 < np.abs(deep - deep[::-1]).sum()


def test_a_shut_pinhole_squares_the_psf_and_a_sheet_thins_it():
    wide, shut = made(f"widefield:{WATER}"), made(f"confocal:{WATER},excitation=520,pinhole=0.05")
    np.testing.assert_allclose(widths(shut), widths(wide**2), rtol=0.03)
    assert widths(made(f"lightsheet:{WATER},sheet=0.5"))[0] == pytest.approx(
        ((0.1 * widths(wide)[0]) ** -2 + 4) ** -0.5 / 0.1, rel=0.1
    )


@pytest.mark.parametrize(
    ("spec", "voxel", "cause"),
    [
        ("widefield:na=1.1", VOXEL, r"needs nm \(the emission wavelength\) and immersion"),
        (f"widefield:{WATER}", None, "voxel size"),
        ("widefield:na=1.4,nm=520,immersion=1.333", VOXEL, "less than immersion"),
        (f"widefield:{WATER},pinhole=1", VOXEL, "The keys are"),
        ("widefield:na=1,nm=0.52,immersion=1.333", VOXEL, "must lie between"),
        ("points", None, "`like`"),
    ],
)
def test_what_is_missing_or_wrong_is_named(spec, voxel, cause):
    with pytest.raises(InputError, match=cause):
        make_psf(spec, spacing=voxel)


@pytest.mark.parametrize("slip", [0, 12])
def test_beads_between_voxels_give_the_psf_without_the_offset_a_glowing_slip_or_a_clump(slip, tmp_path):
    z, y, x = np.ogrid[:26, :90, :90]
    beads = [(12.3, 20.5, 21.2), (13.6, 22.1, 66.7), (11.2, 68.4, 19.9), (13, 64, 64), (13, 66, 68)]
    stack = sum(
        900 * np.exp(-((z - a) ** 2 / 8 + (y - b) ** 2 / 4.5 + (x - c) ** 2 / 4.5)) for a, b, c in beads
    )
    write(
        tmp_path / "beads.tif",
        np.random.default_rng(0).poisson(100 + slip * (z > 16) + stack).astype(np.uint16),
    )
    psf = make_psf(f"points:{tmp_path / 'beads.tif'}")
    point = np.zeros(psf.shape)
    point[tuple(n // 2 for n in psf.shape)] = 1
    assert np.abs(psf - ndimage.gaussian_filter(point, (2, 1.5, 1.5))).sum() < 0.15


def test_sparse_photons_round_dim_beads_do_not_pass_for_haze_or_leave_holes(tmp_path):
    z, y, x = np.ogrid[:26, :110, :110]
    beads = [(12.3, 25.5, 26.2), (13.6, 27.1, 81.7), (12.2, 83.4, 24.9), (13, 80, 80)]
    stack = sum(60 * np.exp(-((z - a) ** 2 / 8 + (y - b) ** 2 / 18 + (x - c) ** 2 / 18)) for a, b, c in beads)
    glow = 0.02 + 0.3 * (z > 16)
    write(tmp_path / "beads.tif", np.random.default_rng(0).poisson(glow + stack).astype(np.uint16))
    psf = make_psf(f"points:{tmp_path / 'beads.tif'}")
    point = np.zeros(psf.shape)
    point[tuple(n // 2 for n in psf.shape)] = 1
    truth = ndimage.gaussian_filter(point, (2, 3, 3))
    assert psf[truth < 1e-3 * truth.max()].sum() < 0.1  # noise that is kept would make it 0.2
    assert psf[truth > 0.05 * truth.max()].min() > 0
