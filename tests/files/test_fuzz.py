"""Seeded damage to the files that we parse ourselves. FUZZ_ROUNDS=1000 makes a longer run."""

import os
import random
import re
import struct
import time
import zlib
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image

from tvrestore import InputError
from tvrestore.files import Picture, calibrated, probe, read, read_psf, write
from tvrestore.image.picture import Metadata, Optics

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "25"))
VALUES = np.random.default_rng(12).integers(0, 256, (2, 2, 5, 6), np.uint8)
STACK = calibrated(
    Picture(VALUES, "ZCYX", metadata=Metadata(optics=(Optics("a", 1.4, 500, pinhole=1), Optics("b")))),
    3,
    1,
    2,
)
NUMBERS = [b"0", b"-1", b"1e999", b"NaN", b"2000000000", b"9" * 30, b"1e-320", b"", b"\xc3\xa9", b"null"]


def exif():
    block = Image.Exif()
    block.update({274: 6, 315: "artist", 34665: {33434: 0.01}})
    return block.tobytes()[6:]


def make_fits(path):
    cards = {"BLANK": 7, "BSCALE": 2, "CDELT1": 0.1, "CDELT2": 0.1, "CRPIX1": 1, "BAYERPAT": "RGGB"}
    first = fits.PrimaryHDU(VALUES[0, 0].astype(np.int16))
    first.header.update(cards)
    fits.HDUList([first, fits.ImageHDU(VALUES[1], name="ERR")]).writeto(path)


def make_imagej(path):
    described = {"axes": "ZCYX", "unit": "nm", "spacing": 2.5, "finterval": 3, "min": 1, "max": 99}
    tifffile.imwrite(path, VALUES, imagej=True, resolution=(2, 3), metadata=described)


SEEDS = {
    "animated.png": lambda path: write(
        path, Picture(VALUES.transpose(0, 2, 3, 1), "TYXS", True, metadata=Metadata(b"icc", exif()))
    ),
    "binary.pgm": lambda path: path.write_bytes(b"P5\n# note\n6 5\n255\n" + VALUES[0, 0].tobytes()),
    "plain.pgm": lambda path: path.write_bytes(b"P2 3 2 1000\n1 20 300 # note\n4 50 600\n"),
    "exif.tif": lambda path: write(
        path, Picture(VALUES[0, 0], metadata=Metadata(exif=exif(), compressed=True))
    ),
    "imagej.tif": make_imagej,
    "stack.ome.tif": lambda path: write(path, STACK),
    "stack.ome.zarr": lambda path: write(path, STACK),
    "parts.fits": make_fits,
    "volume.mrc": lambda path: write(path, replace(STACK, pixels=VALUES[0].astype(np.int16), axes="ZYX")),
}


def damaged(content, rng, *, keep_length):
    """A number in text is swapped for a senseless one, or a few bytes change."""
    numbers = list(re.finditer(rb"(?<=[\s=\",])\d[\d.]*", content))
    if numbers and rng.random() < 0.6:
        (start, end), new = rng.choice(numbers).span(), rng.choice(NUMBERS)
        if keep_length:
            start -= min(max(len(new) - (end - start), 0), start - len(content[:start].rstrip(b" ")))
            new = new[: end - start].rjust(end - start)
        return content[:start] + new + content[end:]
    changed = bytearray(content)
    places = [at for at, byte in enumerate(content) if content[max(at - 3, 0) : at + 4].strip(b" \0")]
    for at in rng.choices(places, k=rng.randint(1, 3)):
        changed[at] = rng.choice([0, 1, 127, 128, 255, rng.randrange(256)])
    return bytes(changed)


def with_right_checksums(png):
    """So that the damage gets past them."""
    mended, at = bytearray(png), 8
    while at + 12 <= len(png) and (end := at + 8 + int.from_bytes(png[at : at + 4])) + 4 <= len(png):
        struct.pack_into(">I", mended, end, zlib.crc32(png[at + 4 : end]))
        at = end + 4
    return bytes(mended)


@pytest.mark.parametrize("name", SEEDS)
def test_damage_gives_a_picture_that_can_be_written_or_a_refusal(tmp_path, name):
    SEEDS[name](path := tmp_path / name)
    file = path / ".zattrs" if path.is_dir() else path
    content, rng, survivors = file.read_bytes(), random.Random(name), 0
    for turn in range(ROUNDS):
        changed = damaged(content, rng, keep_length=path.suffix in (".tif", ".fits"))
        file.write_bytes(with_right_checksums(changed) if path.suffix == ".png" else changed)
        start = time.process_time()
        with suppress(InputError):
            picture = read(path, max_pixels=10**6)
            assert picture.shape == probe(path).shape, turn
            survivors += 1
            for output in "out." + name, rng.choice(["out.ome.tif", "out.tif", "out.png", "out.fits"]):
                write(tmp_path / output, picture)
        assert time.process_time() - start < 5, turn
    assert survivors


def test_a_damaged_matrix_is_a_matrix_or_is_refused(tmp_path):
    rng, shapes = random.Random(13), set()
    for _ in range(8 * ROUNDS):
        content = damaged(b'# PSF\n,0,1,2\n0,"1.5",2,1e-1\n1,2,4,2\n2,1,2,1\n', rng, keep_length=False)
        (tmp_path / "k.csv").write_bytes(content)
        with suppress(InputError):
            shapes.add(read_psf(tmp_path / "k.csv").shape)
    assert (3, 3) in shapes and all(len(shape) == 2 and max(shape) <= 5 for shape in shapes)
