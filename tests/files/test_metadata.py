"""Metadata survives, as other libraries read it, or its loss is reported."""

import struct
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image, ImageCms, PngImagePlugin

from tvrestore.files import Picture, read, write

RGB = np.random.default_rng(1).integers(0, 256, (8, 12, 3), np.uint8)
STACK = np.arange(2 * 3 * 6 * 7, dtype=np.uint16).reshape(2, 3, 6, 7)
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
RICH = [".jpg", ".png", ".tif", ".webp"]


def photograph(path):
    exif = Image.Exif()
    exif.update({271: "Maker", 34665: {34855: 800, 36867: "2020:01:02 03:04:05"}, 34853: {1: "N"}})
    Image.fromarray(RGB).save(path, exif=exif.tobytes(), icc_profile=PROFILE, dpi=(300, 150))
    return read(path)


@pytest.mark.parametrize("target", RICH)
@pytest.mark.parametrize("source", RICH)
def test_profile_exif_and_resolution_cross_formats(tmp_path, source, target):
    notes = write(tmp_path / f"out{target}", photograph(tmp_path / f"in{source}"))
    with Image.open(tmp_path / f"out{target}") as image:
        exif = image.getexif()
        assert image.info["icc_profile"] == PROFILE
        assert (exif[271], exif.get_ifd(34665)[34855], exif.get_ifd(34853)[1]) == ("Maker", 800, "N")
        if ".webp" not in (source, target):
            assert [float(value) for value in image.info["dpi"]] == pytest.approx([300, 150], abs=0.02)
    assert notes == (("Not kept in this WebP file: resolution.",) if target == ".webp" != source else ())


def test_losses_are_named(tmp_path):
    notes = write(tmp_path / "a.npy", photograph(tmp_path / "in.jpg"))
    assert notes == ("Not kept in this NPY file: ICC profile, EXIF, resolution.",)


def test_png_gamma_and_text(tmp_path):
    info = PngImagePlugin.PngInfo()
    info.add(b"gAMA", struct.pack(">I", 55_000))
    info.add_itxt("Title", "Zelle \u00e4", zip=True)
    Image.fromarray(RGB).save(tmp_path / "in.png", pnginfo=info)
    assert write(tmp_path / "out.png", read(tmp_path / "in.png")) == ()
    with Image.open(tmp_path / "out.png") as image:
        assert (image.info["gamma"], image.info["Title"]) == (0.55, "Zelle \u00e4")
    assert "gamma" in write(tmp_path / "out.bmp", read(tmp_path / "in.png"))[0]


def imagej_stack(path, unit="um"):
    described = {"axes": "ZCYX", "spacing": 0.5, "unit": unit, "finterval": 2.0, "Info": "lens", "max": 99.0}
    described |= {"Labels": list("abcdef"), "LUTs": [np.full((3, 256), n, np.uint8) for n in range(3)]}
    tifffile.imwrite(path, STACK, imagej=True, resolution=(10, 5), metadata=described)
    return read(path)


def test_imagej_hyperstack(tmp_path):
    picture = imagej_stack(tmp_path / "in.tif")
    assert (picture.axes, picture.spacing) == ("ZCYX", (0.5, 0.2, 0.1))
    assert write(tmp_path / "out.tif", picture) == ()
    with tifffile.TiffFile(tmp_path / "in.tif") as before, tifffile.TiffFile(tmp_path / "out.tif") as after:
        np.testing.assert_equal(after.imagej_metadata, before.imagej_metadata)
        np.testing.assert_array_equal(after.asarray(), STACK)
        assert after.pages[0].resolution == (10, 5)
    write(tmp_path / "float.tif", STACK / np.float32(65535), like=picture)
    with tifffile.TiffFile(tmp_path / "float.tif") as file:
        assert "max" not in file.imagej_metadata and file.imagej_metadata["spacing"] == 0.5


def test_imagej_unit_in_latin_1(tmp_path):
    imagej_stack(tmp_path / "in.tif", unit="~m")
    (tmp_path / "in.tif").write_bytes((tmp_path / "in.tif").read_bytes().replace(b"unit=~m", b"unit=\xb5m"))
    write(tmp_path / "out.tif", read(tmp_path / "in.tif"))
    assert read(tmp_path / "out.tif").spacing == (0.5, 0.2, 0.1)


@pytest.mark.parametrize(
    ("suffix", "kept"),
    [
        *((it, b"Caf\xe9") for it in (".jpg", ".gif", ".pgm", ".tif")),
        (".png", rb"Caf\xe9"),
        (".ome.tif", rb"Caf\xe9"),
    ],
)
def test_a_comment_in_another_code_page_loses_no_byte(tmp_path, suffix, kept):
    Image.new("L", (8, 8)).save(tmp_path / "in.jpg", comment=b"Caf\xe9")
    write(tmp_path / f"out{suffix}", read(tmp_path / "in.jpg"))
    assert kept in (tmp_path / f"out{suffix}").read_bytes()


def test_a_type_that_imagej_lacks_keeps_its_calibration_as_ome(tmp_path):
    (note,) = write(tmp_path / "out.tif", STACK / 7, like=imagej_stack(tmp_path / "in.tif", unit="nm"))
    back = read(tmp_path / "out.tif")
    assert "OME" in note and back.axes == "ZCYX"
    assert back.spacing == pytest.approx((0.0005, 0.0002, 0.0001))


def test_an_imagej_lookup_table_is_not_colour(tmp_path):
    table = np.outer([0, 256, 0], np.arange(256)).astype(np.uint16)
    tifffile.imwrite(tmp_path / "in.tif", RGB[..., 0], imagej=True, colormap=table)
    write(tmp_path / "out.tif", read(tmp_path / "in.tif"))
    with tifffile.TiffFile(tmp_path / "out.tif") as file:
        np.testing.assert_array_equal(file.asarray(), RGB[..., 0])
        np.testing.assert_array_equal(file.pages[0].colormap, table)
    write(tmp_path / "float.tif", RGB[..., 0] / np.float32(255), like=read(tmp_path / "in.tif"))
    assert read(tmp_path / "float.tif").dtype == np.float32


@pytest.mark.parametrize("positions", [1, 2])
def test_ome_follows_a_new_size_and_type(tmp_path, positions):
    described = {"axes": "CZYX", "Channel": {"Name": ["DAPI", "GFP \u03b1"]}, "PhysicalSizeZ": 300}
    described |= {"PhysicalSizeZUnit": "nm", "PhysicalSizeX": 0.1, "PhysicalSizeY": 0.2}
    with tifffile.TiffWriter(tmp_path / "in.ome.tif") as writer:
        for index in range(positions):
            writer.write(STACK + index, photometric="minisblack", metadata=described)
    picture = read(tmp_path / "in.ome.tif")
    assert picture.spacing == pytest.approx((0.3, 0.2, 0.1))
    assert write(tmp_path / "out.tif", replace(picture, pixels=picture.pixels[..., 1:, 2:] / 2)) == ()
    with tifffile.TiffFile(tmp_path / "out.tif") as file:
        assert [(series.kind, series.axes) for series in file.series] == [("ome", "CZYX")] * positions
        np.testing.assert_array_equal(file.series[-1].asarray(), (STACK + positions - 1)[..., 1:, 2:] / 2)
        assert "GFP \u03b1" in str(tifffile.xml2dict(file.ome_metadata))


def test_spacing_and_description_of_a_plain_stack(tmp_path):
    tifffile.imwrite(
        tmp_path / "in.tif", STACK, photometric="minisblack", description="dish 4", metadata={"gain": 2}
    )
    write(tmp_path / "out.tif", replace(read(tmp_path / "in.tif"), spacing=(3.0, 1.0, 1.0)))
    assert read(tmp_path / "out.tif").spacing == (3, 1, 1)
    with tifffile.TiffFile(tmp_path / "out.tif") as file:
        assert (file.pages[0].description, file.shaped_metadata[0]["gain"]) == ("dish 4", 2)
    assert "voxel spacing" in write(tmp_path / "a.npy", Picture(STACK, spacing=(3, 1, 1)))[-1]


def test_map_tags_are_kept_and_unknown_ones_reported(tmp_path):
    tags = [(33550, "d", 3, (30.0, 30.0, 0.0)), (42113, "s", 0, "-9999"), (65000, "I", 1, 8)]
    tifffile.imwrite(tmp_path / "in.tif", STACK[0, 0], extratags=tags, byteorder=">")
    picture = read(tmp_path / "in.tif")
    assert write(tmp_path / "out.tif", picture) == ("Not kept in this TIFF file: tag 65000.",)
    with tifffile.TiffFile(tmp_path / "out.tif") as file:
        assert [file.pages[0].tags[code].value for code in (33550, 42113)] == [(30, 30, 0), "-9999"]
    assert "coordinates" in write(tmp_path / "out.tif", picture.pixels[1:], like=picture)[-1]


@pytest.mark.parametrize("kind", [fits.PrimaryHDU, fits.ImageHDU, fits.CompImageHDU])
def test_fits_header_and_other_extensions(tmp_path, kind):
    image = kind(STACK[0], fits.Header({"OBJECT": "M13", "CRPIX1": 3.5}))
    before = [] if kind is fits.PrimaryHDU else [fits.PrimaryHDU(header=fits.Header({"TELESCOP": "HST"}))]
    fits.HDUList([*before, image, fits.ImageHDU(STACK[1], name="ERR")]).writeto(
        tmp_path / "in.fits", checksum=True
    )
    picture = read(tmp_path / "in.fits")
    assert picture.dtype == np.uint16 and "first image" in picture.notes[0]
    assert write(tmp_path / "out.fits", picture.pixels / 4, like=picture)[0].endswith("INPUT_ERR.")
    with fits.open(tmp_path / "out.fits") as units:
        units.verify("exception")
        assert (units[-2].header["OBJECT"], units[-2].header["CRPIX1"]) == ("M13", 3.5)
        assert units[-2].verify_checksum() != 0 and units[0].header["EXTEND"]
        assert units[0].header.get("TELESCOP") == ("HST" if before else None)
        np.testing.assert_array_equal(units[-2].data, STACK[0] / 4)
        np.testing.assert_array_equal(units["INPUT_ERR"].data, STACK[1])
    assert "FITS header" in write(tmp_path / "out.tif", picture)[0]


def test_netpbm_keeps_its_white_while_the_pixels_fit(tmp_path):
    content = b"P5\n# dark frame\n2 1\n4095\n\x0f\xff\0\x0a"
    (tmp_path / "in.pgm").write_bytes(content)
    picture = read(tmp_path / "in.pgm")
    write(tmp_path / "out.pgm", picture)
    assert (tmp_path / "out.pgm").read_bytes() == content
    assert "65535" in write(tmp_path / "out.pgm", picture.pixels + 1, like=picture)[0]


@pytest.mark.parametrize("dtype", ["uint16", "float32"])
@pytest.mark.parametrize("options", [{}, {"imagej": True}, {"ome": True}])
def test_a_compressed_tiff_stays_compressed(tmp_path, dtype, options):
    values = (np.arange(2 * 40 * 50) // 7 % 300).astype(dtype).reshape(2, 40, 50)
    tifffile.imwrite(tmp_path / "a.tif", values, compression="lzw", metadata={"axes": "ZYX"}, **options)
    write(tmp_path / "b.tif", read(tmp_path / "a.tif"))
    assert (tmp_path / "b.tif").stat().st_size < values.nbytes / 2
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "b.tif"), values, strict=True)
