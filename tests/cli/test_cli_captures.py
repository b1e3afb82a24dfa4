"""`psf`, and the options of `restore` that name other parts of a file."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

import tvrestore


def test_psf_writes_its_voxel_and_says_how_wide_it_is(cli):
    record = cli(
        "psf widefield:na=0.6,nm=500,immersion=1 --spacing 1.5,0.1,0.1 -o k.tif --plot k.png --json"
    ).record
    assert record["fwhm_micrometres"][1:] == pytest.approx([0.51 * 0.5 / 0.6] * 2, rel=0.05)
    assert not record["sampled"]
    assert tvrestore.read("k.tif").metadata.voxel == pytest.approx((1.5, 0.1, 0.1))
    assert Path("k.png").stat().st_size > 1000
    cli("psf k.tif -o k.tif", status=2)


def test_strict_fails_only_on_a_note_of_the_check_and_still_writes(cli):
    assert cli("restore noisy.png -o fine.png --strict --json").record["warnings"] == []
    call = cli("restore noisy.png -o cut.png --method tv --max-iter 1 --strict --json -q", status=1)
    assert "--max-iter" in call.record["warnings"][0]
    assert "--max-iter" in call.err
    assert Path("cut.png").exists()


def test_a_variance_extension_is_used_and_the_header_says_what_was_done(cli, scene):
    errors = np.where(np.arange(48) < 24, 2, 20) * np.ones((40, 1), np.float32)
    seen = (scene + errors * np.random.default_rng(0).standard_normal(scene.shape)).astype(np.float32)
    fits.HDUList([fits.PrimaryHDU(seen), fits.ImageHDU(errors, name="ERR")]).writeto("in.fits")
    used = cli("restore in.fits -o out.fits --variance ERR --json").record["options"]
    cli("restore in.fits -o again.fits", *used)
    with fits.open("out.fits") as out:
        np.testing.assert_array_equal(
            out[0].data, tvrestore.restore(seen, variance=errors.astype(float) ** 2).image
        )
        np.testing.assert_array_equal(out[0].data, fits.getdata("again.fits"))
        np.testing.assert_array_equal(out["INPUT_ERR"].data, errors)
        assert "variance" in "".join(out[0].header["HISTORY"])
    assert "NONE" in cli("restore in.fits -o none.fits --variance NONE", status=2).err
