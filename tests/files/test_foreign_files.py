"""Files made by other libraries, or byte by byte, are read as their makers meant."""

import struct
import zlib

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image, ImageOps

from tvrestore import InputError
from tvrestore.files import is_image, probe, read, write

RGB = np.random.default_rng(1).integers(0, 256, (20, 36, 3), np.uint8)
GREY = RGB[..., 0]


def checked(path, **options):
    picture, header = read(path, **options), probe(path)
    assert (header.shape, header.dtype, header.axes) == (picture.shape, picture.dtype, picture.axes)
    assert picture.dtype.isnative
    return picture


def png(path, width, depth, kind, row, *extra, interlace=0):
    header = struct.pack(">IIBBBBB", width, 1, depth, kind, 0, 0, interlace)
    chunks = [(b"IHDR", header), *extra, (b"IDAT", zlib.compress(b"\0" + row)), (b"IEND", b"")]
    packed = (
        len(body).to_bytes(4) + name + body + zlib.crc32(name + body).to_bytes(4) for name, body in chunks
    )
    path.write_bytes(b"\x89PNG\r\n\x1a\n" + b"".join(packed))
    return path


@pytest.mark.parametrize(
    ("layout", "expected"),
    [
        ((1, 16, 2, b"\1\2\3\4\5\6"), [[258, 772, 1286]]),
        ((1, 16, 4, b"\1\2\3\4"), [[258, 772]]),
        ((4, 2, 0, bytes([0b00011011])), [0, 85, 170, 255]),
        ((2, 8, 0, b"\7\10", (b"tRNS", b"\0\7")), [[7, 0], [8, 255]]),
        ((2, 1, 3, b"\x40", (b"PLTE", b"\1\2\3\4\5\6"), (b"tRNS", b"\11")), [[1, 2, 3, 9], [4, 5, 6, 255]]),
    ],
)
def test_png_depths_and_colour_types(tmp_path, layout, expected):
    assert checked(png(tmp_path / "a.png", *layout)).pixels.tolist() == [expected]


def test_libpng_keeps_quiet_about_interlacing(tmp_path, capfd, caplog):
    assert read(png(tmp_path / "a.png", 1, 8, 0, b"\5", interlace=1)).pixels.tolist() == [[5]]
    assert capfd.readouterr() == ("", "") and not caplog.records


def test_no_library_limit_gets_in_the_way(tmp_path, monkeypatch):
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    assert checked(png(tmp_path / "a.png", 1_000_001, 8, 0, bytes(1_000_001))).shape == (1, 1_000_001)
    for name in "a.jpg", "a.gif", "a.bmp", "a.webp":
        Image.fromarray(RGB).save(tmp_path / name)
        assert checked(tmp_path / name).shape == RGB.shape
    assert Image.MAX_IMAGE_PIXELS == 10


def test_content_decides_the_format(tmp_path):
    Image.fromarray(RGB).save(tmp_path / "a.JPG", "PNG")
    (tmp_path / "b.png").write_text("BMX results\n")
    np.testing.assert_array_equal(read(tmp_path / "a.JPG"), RGB)
    assert [is_image(tmp_path / name) for name in ("a.JPG", "b.png", "c.png", "")] == [
        True,
        False,
        False,
        False,
    ]


@pytest.mark.parametrize("memory", [None, 16_000])
@pytest.mark.parametrize(
    "options",
    [
        {"byteorder": ">"},
        {"bigtiff": True},
        {"tile": (16, 16)},
        {"tile": (16, 16), "compression": "zstd", "planarconfig": "separate"},
        {"compression": "lzw", "predictor": True, "rowsperstrip": 3, "byteorder": ">"},
        {"compression": "packbits", "rowsperstrip": 7},
        {"planarconfig": "separate"},
    ],
)
def test_tiff_layouts(tmp_path, options, memory):
    pixels = RGB * np.uint16(251)
    stored = np.moveaxis(pixels, -1, 0) if "planarconfig" in options else pixels
    tifffile.imwrite(tmp_path / "a.tif", stored, photometric="rgb", metadata=None, **options)
    picture = checked(tmp_path / "a.tif", memory=memory)
    np.testing.assert_array_equal(picture.pixels, pixels, strict=True)
    assert picture.colour


def test_tiff_with_jpeg_inside_is_rgb(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.full((32, 32, 3), (200, 90, 30), np.uint8), compression="jpeg")
    np.testing.assert_allclose(checked(tmp_path / "a.tif").pixels[9, 9], (200, 90, 30), atol=2)


def test_tiff_palette_and_min_is_white(tmp_path):
    table = np.random.default_rng(2).integers(0, 256, (3, 256), np.uint16)
    tifffile.imwrite(tmp_path / "a.tif", GREY, colormap=table * 257)
    np.testing.assert_array_equal(checked(tmp_path / "a.tif"), table.T[GREY])
    tifffile.imwrite(tmp_path / "a.tif", GREY, photometric="miniswhite")
    np.testing.assert_array_equal(checked(tmp_path / "a.tif"), 255 - GREY)
    tifffile.imwrite(tmp_path / "a.tif", GREY > 99, photometric="miniswhite")
    np.testing.assert_array_equal(checked(tmp_path / "a.tif"), np.where(GREY > 99, 0, 255))


@pytest.mark.parametrize("memory", [None, 4000])
@pytest.mark.parametrize("metadata", [None, {}])
def test_three_pages_are_a_stack_however_they_were_appended(tmp_path, metadata, memory):
    planes = np.moveaxis(RGB, -1, 0)
    for plane in planes:
        tifffile.imwrite(tmp_path / "a.tif", plane, append=True, metadata=metadata)
    picture = checked(tmp_path / "a.tif", memory=memory)
    assert (picture.axes, picture.colour) == ("QYX", False)
    np.testing.assert_array_equal(picture, planes)


def test_pages_of_another_kind_are_reported(tmp_path):
    for page in GREY[:4, :5], GREY:
        tifffile.imwrite(tmp_path / "a.tif", page, append=True)
    picture = checked(tmp_path / "a.tif")
    assert picture.shape == GREY.shape and "(4, 5)" in picture.notes[0]


@pytest.mark.parametrize("name", ["a.jpg", "a.tif"])
def test_cmyk_becomes_rgb_with_a_note(tmp_path, name):
    Image.new("CMYK", (16, 16), (255, 0, 128, 51)).save(tmp_path / name)
    picture = checked(tmp_path / name)
    np.testing.assert_allclose(picture.pixels[3, 3], (0, 204, 102), atol=2)
    assert "CMYK" in picture.notes[0] and not picture.alpha


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("suffix", [".jpg", ".png", ".webp", ".tif"])
def test_orientation_is_applied_exactly_once(tmp_path, suffix, orientation):
    source, output, exif = tmp_path / f"in{suffix}", tmp_path / "out.png", Image.Exif()
    exif[274] = orientation
    xmp = f'<x tiff:Orientation="{orientation}"/>'.encode()
    Image.fromarray(RGB).save(source, exif=exif, xmp=xmp)
    with source.open("rb") as file:
        upright = np.asarray(ImageOps.exif_transpose(Image.open(file)))
    np.testing.assert_array_equal(checked(source), upright)
    write(output, read(source))
    with Image.open(output) as image:
        np.testing.assert_array_equal(ImageOps.exif_transpose(image), upright)
        assert b'Orientation="1"' in image.info.get("xmp", b'Orientation="1"')


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (b"P5 2 1 4095\n\x0f\xff\0\x0a", [[4095, 10]]),
        (b"P5\n# note\n2 1\n100\n\n ", [[10, 32]]),
        (b"P2\n2 2 # size\n1023\n1 2\n3 1000\n", [[1, 2], [3, 1000]]),
        (b"P3 1 1 255 1 2 3", [[[1, 2, 3]]]),
        (b"P1\n3 1\n101", [[0, 255, 0]]),
        (b"P4\n3 2\n\xa0\x40", [[0, 255, 0], [255, 0, 255]]),
    ],
)
def test_netpbm_numbers_are_not_rescaled(tmp_path, content, expected):
    (tmp_path / "a").write_bytes(content)
    assert checked(tmp_path / "a").pixels.tolist() == expected


@pytest.mark.parametrize("memory", [None, 100])
def test_npy_in_any_order(tmp_path, memory):
    np.save(tmp_path / "a.npy", np.asfortranarray(GREY.astype(">f4")))
    np.testing.assert_array_equal(checked(tmp_path / "a.npy", memory=memory), GREY)
    np.save(tmp_path / "b.npy", GREY > 9)
    np.testing.assert_array_equal(checked(tmp_path / "b.npy", memory=memory), (GREY > 9) * 255)


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.array([[{}]]), "pickled"),
        (np.ones((2, 2), complex), "complex"),
        (np.ones(4), "rows and columns"),
        (np.ones((0, 4)), "rows and columns"),
    ],
)
def test_npy_that_is_no_image(tmp_path, array, cause):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "a.npy")


@pytest.mark.parametrize(
    ("cards", "expected"),
    [
        ({"BSCALE": 0.5, "BZERO": 10, "BLANK": -7}, [10, 12, np.nan]),
        ({"BLANK": 0}, [np.nan, 4, -7]),
        ({"BZERO": 32768, "BLANK": -7}, [32768, 32772, np.nan]),
        ({"BZERO": 32768}, [32768, 32772, 32761]),
    ],
)
def test_fits_scaling_and_blanks(tmp_path, cards, expected):
    unit = fits.PrimaryHDU(np.array([[0, 4, -7]], np.int16))
    unit.header.update(cards)
    unit.writeto(tmp_path / "a.fits")
    write(tmp_path / "b.fits", checked(tmp_path / "a.fits"))
    np.testing.assert_array_equal(fits.getdata(tmp_path / "b.fits"), [expected])
