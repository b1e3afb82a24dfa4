"""Raw files in, DNG out. LibRaw develops both, and must see the same picture."""

import struct
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import rawpy
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from tvrestore import InputError, read, restore, write
from tvrestore.files.formats import raw_exif

SHAPE = (72, 100)
NEUTRAL = (50728, "2I", 3, (1, 2, 1, 1, 7, 10))
MATRIX = (50721, "2i", 9, [part for it in (7, -2, -1, -4, 12, 2, -1, 2, 6) for part in (it, 10)])


def sensor(shape=SHAPE, black=0, seed=0):
    y, x = np.indices(shape[:2])
    light = (300 + 9 * x + 700 * (y > 40)) * np.array([[0.5, 1], [1, 0.7]])[y % 2, x % 2]
    light = light if len(shape) == 2 else light[..., None] * [1, 0.8, 0.6]
    return (black + 4 * np.random.default_rng(seed).poisson(light / 4)).astype(np.uint16)


def pattern(colours):
    side = int(len(colours) ** 0.5)
    return [(33421, "H", 2, (side, side)), (33422, "B", len(colours), bytes(map("RGBCMY".index, colours)))]


def camera_file(path, pixels, main, own, photometric="cfa"):
    """A preview, with the sensor's page under it."""
    with tifffile.TiffWriter(path) as file:
        file.write(np.zeros((8, 8, 3), np.uint8), subifds=1, subfiletype=1, extratags=main, metadata=None)
        planar = {"planarconfig": "contig", "extrasamples": ()} if pixels.ndim == 3 else {}
        file.write(pixels, photometric=photometric, extratags=own, metadata=None, **planar)
    return path


def dng(path, pixels, own, orientation=1, photometric="cfa"):
    main = [
        (50706, "B", 4, b"\1\4\0\0"),
        (271, "s", 0, "Maker"),
        (272, "s", 0, "Box"),
        (274, "H", 1, orientation),
    ]
    main += [MATRIX, NEUTRAL]
    return camera_file(path, pixels, main, [(50717, "H", 1, 4095), *own], photometric)


def nef(path, orientation=1):
    main = [(271, "s", 0, "NIKON CORPORATION"), (272, "s", 0, "NIKON D700"), (274, "H", 1, orientation)]
    return camera_file(path, sensor(), [*main, NEUTRAL], pattern("GBRG"))


def developed(path):
    with rawpy.imread(str(path)) as raw:
        return raw.postprocess(use_camera_wb=True, no_auto_bright=True, output_bps=16).astype(float)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    st.integers(1, 8),
    st.sampled_from(["RGGB", "GBRG", "BGGR"]),
    st.integers(0, 5),
    st.integers(0, 5),
    st.booleans(),
)
def test_a_dng_develops_as_before(tmp_path_factory, orientation, colours, top, left, is_coded):
    folder, shape = tmp_path_factory.mktemp("dng"), (SHAPE[0] + top, SHAPE[1] + left)
    own = [*pattern(colours), (50713, "H", 2, (2, 2)), (50714, "H", 4, (60, 64, 66, 70))]
    own += [(50829, "H", 4, (top, left, *shape)), (50719, "H", 2, (4, 2)), (50720, "H", 2, (90, 60))]
    pixels = sensor(shape, black=64)
    if is_coded:
        pixels, own = (
            np.sqrt(16.0 * pixels).astype(np.uint16),
            [*own, (50712, "H", 256, [it**2 // 16 for it in range(256)])],
        )
    picture = read(source := dng(folder / "in.dng", pixels, own, orientation))
    assert write(folder / "out.dng", picture) == ()
    np.testing.assert_array_equal(developed(folder / "out.dng"), developed(source))
    assert picture.shape == (shape if orientation < 5 else shape[::-1])
    if orientation == 1:
        assert picture.metadata.mosaic == "".join(
            np.roll(np.reshape([*colours], (2, 2)), (top, left), (0, 1)).flat
        )
    with tifffile.TiffFile(folder / "out.dng") as file:
        assert file.pages.first.tags.valueof("DefaultCropSize") == (90, 60)
    write(folder / "out.tif", picture)
    assert read(folder / "out.tif").metadata.mosaic == picture.metadata.mosaic


@pytest.mark.parametrize("shape", [SHAPE, (*SHAPE, 3)])
def test_linear_and_monochrome_dngs_stay_so(tmp_path, shape):
    source = dng(tmp_path / "in.dng", sensor(shape), [], photometric="rgb" if shape[2:] else "minisblack")
    with tifffile.TiffFile(source, mode="r+b") as file:
        file.pages.first.pages[0].tags[262].overwrite(tifffile.PHOTOMETRIC.LINEAR_RAW)
    picture = read(source)
    assert (picture.shape, picture.metadata.mosaic) == (shape, None)
    write(tmp_path / "out.dng", picture)
    np.testing.assert_array_equal(developed(tmp_path / "out.dng"), developed(source))


@pytest.mark.parametrize("orientation", [1, 6, 8])
def test_a_makers_file_becomes_a_dng_with_its_cameras_colours(tmp_path, orientation):
    source = nef(tmp_path / "in.nef", orientation)
    write(tmp_path / "out.dng", read(source))
    np.testing.assert_allclose(developed(tmp_path / "out.dng"), developed(source), atol=30)
    with tifffile.TiffFile(tmp_path / "out.dng") as file:
        tags = file.pages.first.tags
        assert tags.valueof("UniqueCameraModel") == tags.valueof("Model") == "NIKON D700"


def test_a_restored_raw_file_has_less_noise_and_says_how_it_was_made(tmp_path):
    picture = read(source := nef(tmp_path / "in.nef"))
    write(tmp_path / "out.dng", restore(picture), like=picture)
    before, after = developed(source), developed(tmp_path / "out.dng")
    np.testing.assert_allclose(after.mean(axis=(0, 1)), before.mean(axis=(0, 1)), rtol=0.02)
    assert np.median(abs(np.diff(after, 2, axis=1))) < 0.4 * np.median(abs(np.diff(before, 2, axis=1)))
    assert read(tmp_path / "out.dng").metadata.history[0].startswith("tvrestore ")


@pytest.mark.parametrize("container", ["tiff", "olympus", "boxes"])
def test_exif_is_found_in_each_kind_of_container(tmp_path, container):
    def block(values, exposure=None):
        exif = Image.Exif()
        exif.endian = "<"
        exif.update(values | ({34665: exposure} if exposure else {}))
        return exif.tobytes().removeprefix(b"Exif\0\0")

    main, exposure = {271: "Canon", 272: "Canon EOS R"}, {34855: 3200, 37500: b"notes"}
    boxes = {b"CMT1": block(main), b"CMT2": block(exposure)}
    data = {
        "tiff": block(main, exposure),
        "olympus": b"IIRO" + block(main, exposure)[4:],
        "boxes": b"".join(struct.pack(">I", len(it) + 8) + name + it for name, it in boxes.items()),
    }
    (tmp_path / "a").write_bytes(data[container])
    metadata = raw_exif.read(tmp_path / "a", SimpleNamespace(extract_thumb=lambda: SimpleNamespace(data=b"")))
    found, unkept = metadata.exif, metadata.unkept
    (exif := Image.Exif()).load(found)
    assert (raw_exif.camera(found), exif.get_ifd(34665), len(unkept)) == ("Canon EOS R", {34855: 3200}, 1)


@pytest.mark.parametrize(
    ("colours", "name"), [("GGRGGBGGBGGRBRGRBGGGBGGRGGRGGBRBGBRG", "X-Trans"), ("GMCY", "four colours")]
)
def test_other_patterns_are_refused_by_name(tmp_path, colours, name):
    with pytest.raises(InputError, match=name):
        read(dng(tmp_path / "in.dng", sensor(), pattern(colours)))


def test_a_dng_needs_the_whole_of_a_raw_file(tmp_path):
    with pytest.raises(InputError, match="only from a camera's raw file"):
        write(tmp_path / "out.dng", sensor())
    with pytest.raises(InputError, match="whole sensor"):
        write(tmp_path / "out.dng", sensor()[:20], like=read(nef(tmp_path / "in.nef")))
    assert not (tmp_path / "out.dng").exists()


def test_without_rawpy_a_dng_is_still_read_and_others_name_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "rawpy", None)
    for module in ("raw", "raw_exif"):
        monkeypatch.delitem(sys.modules, f"tvrestore.files.formats.{module}", raising=False)
    tags = [(50706, "B", 4, b"\1\4\0\0"), *pattern("GRBG")]
    tifffile.imwrite(tmp_path / "a.dng", sensor(), photometric="cfa", extratags=tags)
    assert read(tmp_path / "a.dng").metadata.mosaic == "GRBG"
    with pytest.raises(InputError, match="pip install rawpy"):
        read(nef(tmp_path / "a.nef"))


def stored(path):
    with tifffile.TiffFile(path) as file:
        first = file.pages.first
        return first.asarray(), {it.name: it.value for it in first.tags}


@pytest.mark.parametrize("orientation", [1, 6])
@pytest.mark.parametrize("dtype", [np.uint16, np.float32])
def test_steps_of_black_are_not_in_the_picture_but_return_in_the_file(tmp_path, orientation, dtype):
    rows, columns = (np.random.default_rng(n).integers(-5, 6, n) for n in SHAPE)
    own = [*pattern("RGGB"), (50713, "H", 2, (2, 2)), (50714, "H", 4, (60, 64, 72, 61))]
    own += [
        (code, "2i", len(it), np.c_[it, it * 0 + 1].ravel().tolist())
        for code, it in ((50716, rows), (50715, columns))
    ]
    pixels = (
        500 + np.tile([[60, 64], [72, 61]], np.floor_divide(SHAPE, 2)) + rows[:, None] + columns
    ).astype(dtype)
    picture = read(dng(tmp_path / "in.dng", pixels, own, orientation))
    assert np.ptp(picture.pixels) == 0
    write(tmp_path / "out.dng", picture)
    np.testing.assert_array_equal(stored(tmp_path / "out.dng")[0], pixels, strict=True)


@pytest.mark.parametrize(
    ("dtype", "storage", "white"),
    [
        ("u2", {"bitspersample": 14}, 2**14 - 1),
        ("u1", {}, 255),
        ("f2", {"compression": "zlib", "predictor": 3}, None),
        ("u2", {"compression": 52546, "compressionargs": {"lossless": True}, "tile": (32, 32)}, 2**16 - 1),
    ],
)
def test_a_dng_keeps_its_numbers_and_its_implied_white(tmp_path, dtype, storage, white):
    pixels, tags = (sensor() / 8).astype(dtype), [(50706, "B", 4, b"\1\7\0\0"), *pattern("RGGB")]
    tifffile.imwrite(tmp_path / "in.dng", pixels, photometric="cfa", extratags=tags, **storage)
    write(tmp_path / "out.dng", read(tmp_path / "in.dng"))
    found, tags = stored(tmp_path / "out.dng")
    assert np.array_equal(found, pixels)
    assert tags.get("WhiteLevel") == white


def test_fields_of_rows_and_columns_are_woven_together(tmp_path):
    pixels = sensor()
    fields = np.block([[pixels[y::2, x::2] for x in (0, 1)] for y in (0, 1)])
    own = [*pattern("RGGB"), (50975, "H", 1, 2), (52547, "H", 1, 2)]
    assert np.array_equal(read(dng(tmp_path / "in.dng", fields, own)).pixels, pixels)


def test_dead_pixels_and_transparent_ones_are_missing_and_the_mask_is_kept(tmp_path):
    pixels, dead, mask = sensor(), np.zeros(SHAPE, bool), np.full(SHAPE, 255, np.uint8)
    pixels[3, 4], mask[50:, :9] = 0, 0
    dead[3, 4] = dead[7, 9] = dead[20:30, 40] = dead[50:, :9] = True
    opcodes = struct.pack(">20I", 2, 4, 0, 0, 8, 0, 0, 5, 0, 0, 36, 0, 1, 1, 7, 9, 20, 40, 30, 41)
    tags = [(50706, "B", 4, b"\1\4\0\0"), *pattern("RGGB"), (51008, 7, 80, opcodes), (274, "H", 1, 8)]
    tags += [(34855, "H", 1, 1600), (700, "B", 10, b"<Rating/> ")]
    with tifffile.TiffWriter(tmp_path / "in.dng") as file:
        file.write(pixels, photometric="cfa", extratags=tags, subifds=1)
        file.write(mask, subfiletype=1)
    with tifffile.TiffFile(tmp_path / "in.dng", mode="r+") as file:
        for code in 254, 262:
            file.pages.first.pages[0].aspage().tags[code].overwrite(4)
    assert write(tmp_path / "out.dng", read(tmp_path / "in.dng")) == ()
    assert np.array_equal(read(tmp_path / "out.dng").missing, np.rot90(dead))
    tags = stored(tmp_path / "out.dng")[1]
    assert (tags["ExifTag"], tags["XMP"]) == ({"ISOSpeedRatings": 1600}, b"<Rating/> ")
