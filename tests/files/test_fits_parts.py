"""FITS files of several parts, packed or not, as astropy writes and reads them."""

import gzip
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits

from tvrestore import InputError
from tvrestore.files import read, write

PARTS = [("SCI", 1), ("ERR", 1), ("SCI", 2), ("ERR", 2)]
VALUES = np.random.default_rng(11).normal(100, 9, (4, 7, 10)).astype(np.float32)


@pytest.fixture(params=["a.fits", "a.fits.gz", "a.fits.fz"])
def exposure(request, tmp_path):
    lossless = {"compression_type": "GZIP_1", "quantize_level": 0}
    kind, options = (fits.CompImageHDU, lossless) if request.param.endswith(".fz") else (fits.ImageHDU, {})
    units = [
        kind(values, fits.Header({"EXTNAME": name, "EXTVER": version}), name, **options)
        for values, (name, version) in zip(VALUES, PARTS, strict=True)
    ]
    fits.HDUList([fits.PrimaryHDU(), *units]).writeto(tmp_path / request.param, checksum=True)
    return tmp_path / request.param


def test_an_extension_by_name_or_number(exposure):
    for series, at in {None: 0, "err": 1, 3: 2, "3": 2, "ERR,2": 3}.items():
        picture = read(exposure, series=series)
        assert ((picture.metadata.name, picture.metadata.version), len(picture.notes)) == (
            PARTS[at],
            not series,
        )
        np.testing.assert_array_equal(picture.pixels, VALUES[at], strict=True)
    for series in 0, "WHT":
        with pytest.raises(InputError, match=r"Choose from 1 \(SCI,1\), 2 \(ERR,1\)"):
            read(exposure, series=series)


def test_one_extension_changes_and_gains_history(exposure):
    picture = read(exposure, series="SCI,2")
    like = replace(picture, metadata=replace(picture.metadata, history=("blurred by 2 \u00b5m",)))
    output = exposure.with_name("b" + exposure.name)
    assert len(write(output, picture.pixels * 2, like=like)) == 1
    assert (output.read_bytes()[:2] == b"\x1f\x8b") == (output.suffix == ".gz")
    with fits.open(output) as units:
        assert [(unit.name, unit.ver) for unit in units[1:]] == [*PARTS[:3], ("INPUT_ERR", 2)]
        assert list(units[3].header["HISTORY"]) == [r"blurred by 2 \xb5m"]
        np.testing.assert_array_equal(
            [unit.data for unit in units[1:]], VALUES * [[[1]], [[1]], [[2]], [[1]]]
        )
    assert read(output, series=3).notes == ()


def test_wrong_checksums_are_said(tmp_path):
    fits.PrimaryHDU(VALUES).writeto(path := tmp_path / "a.fits", checksum=True)
    content = bytearray(path.read_bytes())
    packed = gzip.compress(content)
    content[2900] ^= 1
    path.write_bytes(content)
    assert "does not match its DATASUM" in read(path).notes[0]
    path.write_bytes(packed[:-8] + bytes(4) + packed[-4:])
    with pytest.raises(InputError, match="CRC"):
        read(path)
