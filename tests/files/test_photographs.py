"""What phones and cameras put around their pixels: previews, colour spaces, gain maps and videos."""

import io
import struct
from dataclasses import replace

import imagecodecs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageCms, ImageOps, PngImagePlugin

from tvrestore import InputError, read, write
from tvrestore.files import exif, probe
from tvrestore.files.cropping import cropped

PIXELS = np.random.default_rng(0).integers(0, 256, (48, 64, 3), np.uint8)
PART = np.s_[8:32, 16:48, 0:3]
KEEPING = ["jpg", "png", "webp", "tif"]
VIDEO = b"\0\0\0\x14ftypisom" + bytes(range(200))


def jpeg(pixels, **options):
    Image.fromarray(pixels).save(packed := io.BytesIO(), "JPEG", **{"quality": 95} | options)
    return packed.getvalue()


def packet(attributes="", body=""):
    spaces = " ".join(
        f'xmlns:{it}="urn:{it}"' for it in ["rdf", "xmp", "xmpGImg", "Container", "Item", "GCamera", "exif"]
    )
    return (
        f'<x:xmpmeta xmlns:x="adobe:ns:meta/" {spaces} xmlns:hdrgm="http://ns.adobe.com/hdr-gain-map/1.0/">'
        f'<rdf:RDF><rdf:Description xmp:Rating="4" {attributes}>{body}'
        "</rdf:Description></rdf:RDF></x:xmpmeta>"
    ).encode()


def pillow_exif(order="<", **fields):
    block = Image.Exif()
    block.endian = order
    block.update({271: "Maker"} | {int(code[1:]): value for code, value in fields.items()})
    return block.tobytes()


THUMBNAIL = jpeg(PIXELS[::4, ::4])
SECRET = THUMBNAIL[-60:]


def resource(code, body):
    return b"8BIM" + struct.pack(">HxxI", code, len(body)) + body + bytes(len(body) % 2)


def photoshop(resources):
    return b"\xff\xed" + (len(resources) + 16).to_bytes(2) + b"Photoshop 3.0\0" + resources


CAPTION = b"\x1c\2\x78\0\5Hello"
HIDING_PLACES = {
    "unlinked": {"exif": pillow_exif() + THUMBNAIL},
    "maker note": {"exif": pillow_exif(_34665={37500: b"Maker\0\2" + THUMBNAIL[1:], 34855: 800})},
    "photoshop": {"extra": photoshop(resource(1036, bytes(28) + SECRET) + resource(1028, CAPTION))},
    "iptc": {"extra": photoshop(resource(1028, b"\x1c\2\xca" + len(SECRET).to_bytes(2) + SECRET + CAPTION))},
    "xmp": {"xmp": packet(body=f'<xmp:Thumbnails><rdf:li xmpGImg:image="{SECRET.hex()}"/></xmp:Thumbnails>')},
}


@pytest.mark.parametrize("place", HIDING_PLACES)
@pytest.mark.parametrize("suffix", KEEPING)
def test_no_preview_of_the_whole_outlives_a_crop(tmp_path, place, suffix):
    (tmp_path / "in.jpg").write_bytes(jpeg(PIXELS, **HIDING_PLACES[place]))
    picture, out = read(tmp_path / "in.jpg"), tmp_path / f"out.{suffix}"
    for part in cropped(picture, PART), replace(picture, pixels=picture.pixels[PART]):
        write(out, part)
        content = out.read_bytes()
        assert SECRET not in content
        assert SECRET.hex().encode() not in content
        if "extra" not in HIDING_PLACES[place]:
            assert b"Maker" in content or b'Rating="4"' in content
        elif suffix in ("jpg", "tif"):
            assert CAPTION in content


def test_a_crop_of_a_png_drops_imagemagicks_copy_of_the_exif(tmp_path):
    (texts := PngImagePlugin.PngInfo()).add_text("Raw profile type exif", SECRET.hex())
    Image.fromarray(PIXELS).save(tmp_path / "in.png", pnginfo=texts)
    assert "PNG text" in write(tmp_path / "out.png", cropped(read(tmp_path / "in.png"), PART))[0]
    assert SECRET.hex().encode() not in (tmp_path / "out.png").read_bytes()


@pytest.mark.parametrize("order", "<>")
def test_a_harmless_maker_note_keeps_its_offset_through_a_crop(tmp_path, order):
    block = pillow_exif(order, _305="x" * 41, _34665={37500: b"note with offsets", 34855: 800})
    (tmp_path / "in.jpg").write_bytes(jpeg(PIXELS, exif=block + THUMBNAIL))
    write(tmp_path / "out.jpg", cropped(read(tmp_path / "in.jpg"), PART))
    with Image.open(tmp_path / "out.jpg") as image:
        assert image.info["exif"].find(b"note with") == block.find(b"note with")
        assert image.getexif().get_ifd(34665) == {37500: b"note with offsets", 34855: 800}


@pytest.mark.parametrize("suffix", KEEPING)
def test_stated_sizes_follow_a_turn(tmp_path, suffix):
    block = pillow_exif(">", _274=6, _34665={40962: 64, 40963: 48})
    (tmp_path / "in.jpg").write_bytes(jpeg(PIXELS, exif=block, xmp=packet('exif:PixelXDimension="64"')))
    write(out := tmp_path / f"out.{suffix}", read(tmp_path / "in.jpg"))
    with Image.open(out) as image:
        assert image.getexif().get_ifd(34665) == {40962: 48, 40963: 64}
    assert b'PixelXDimension="48"' in out.read_bytes()


@pytest.mark.parametrize("order", [b"II", b"MM"])
def test_fields_keep_their_types_through_a_tiff(tmp_path, order):
    fields = {
        exif.MAIN: [(271, 2, 6, b"Maker\0"), (18246, 3, 1, (4,)), (40094, 1, 6, "ok\0".encode("utf-16-le"))],
        exif.PHOTO: [(37380, 10, 1, (1, 3)), (37510, 7, 10, b"ASCII\0\0\0hi"), (34866, 4, 1, (100,))],
        exif.GPS: [(0, 1, 4, b"\2\3\0\0"), (2, 5, 3, (51, 1, 30, 1, 0, 1))],
        exif.INTEROPERABILITY: [(1, 2, 4, b"R98\0")],
    }
    directories = {key: {it[0]: it for it in each} for key, each in fields.items()}
    (tmp_path / "in.jpg").write_bytes(jpeg(PIXELS, exif=b"Exif\0\0" + exif.block(directories, order)))
    write(tmp_path / "out.tif", read(tmp_path / "in.jpg"))
    with Image.open(tmp_path / "out.tif") as image:
        assert (image.getexif().get_ifd(34853)[2], image.getexif().get_ifd(40965)) == (
            (51, 30, 0),
            {1: "R98"},
        )
    assert exif.parse(read(tmp_path / "out.tif").metadata.exif) == directories


@given(st.lists(st.tuples(st.integers(0, 119), st.integers(0, 255)), max_size=6), st.integers(0, 120))
def test_damaged_exif_never_raises(changes, length):
    block = bytearray(
        pillow_exif(_274=3, _34665={37500: b"a maker's note", 40962: 7, 40965: {1: "R03"}})[6:].ljust(120)
    )
    for at, value in changes:
        block[at] = value
    block = bytes(block[:length])
    exif.block(exif.parse(block), block), exif.upright(block), exif.resized(block, {"X": 9, "Y": 70000})


def shown(path):
    """The mean colour in sRGB, by LittleCMS."""
    with Image.open(path) as image:
        profile = io.BytesIO(image.info["icc_profile"])
        return np.mean(ImageCms.profileToProfile(image, profile, ImageCms.createProfile("sRGB")), axis=(0, 1))


@pytest.mark.parametrize("suffix", KEEPING)
@pytest.mark.parametrize("source", ["exif", "cICP", "cHRM", "avif"])
def test_a_wide_colour_space_becomes_a_profile(tmp_path, source, suffix):
    """The expected colours are from the published matrices of Adobe RGB and Display P3."""
    card, path, chunks = (
        np.full((16, 16, 3), [200, 120, 60], np.uint8),
        tmp_path / "in",
        PngImagePlugin.PngInfo(),
    )
    if source == "exif":
        path.write_bytes(jpeg(card, exif=pillow_exif(_34665={40961: 65535, 40965: {1: "R03"}})))
    elif source == "avif":
        path.write_bytes(imagecodecs.avif_encode(card, 100, primaries=12, transfer=13))
    else:
        chunks.add(b"cICP", bytes([12, 13, 0, 1])) if source == "cICP" else chunks.add(
            b"gAMA", (45471).to_bytes(4)
        )
        chunks.add(b"cHRM", struct.pack(">8I", 31270, 32900, 64000, 33000, 21000, 71000, 15000, 6000))
        Image.fromarray(card).save(path, "PNG", pnginfo=chunks)
    out, picture = tmp_path / f"out.{suffix}", read(path)
    assert "colour" not in "".join(write(out, picture))
    if (source, suffix) != ("cHRM", "png"):
        assert shown(out) == pytest.approx(
            [224, 121, 52] if source in ("exif", "cHRM") else [213, 115, 42], abs=2
        )
    greys = np.linspace(0.1, 1, 5)
    assert read(out).transfer.to_light(greys) == pytest.approx(picture.transfer.to_light(greys), abs=0.003)


BOOST = np.add.outer(np.arange(12) * 8, np.arange(16) * 9).astype(np.uint8)


@pytest.fixture
def phone(tmp_path):
    """A motion photo with a gain map, as Android writes it."""

    def make(orientation):
        second = Image.fromarray(BOOST)
        second.encoderinfo = {"quality": 100, "xmp": packet('hdrgm:GainMapMax="2"'), "exif": b""}
        items = "".join(
            f'<rdf:li><Container:Item Item:Semantic="{name}" Item:Length="{length}"/></rdf:li>'
            for name, length in {"Primary": 0, "GainMap": 1, "Depth": 5, "MotionPhoto": len(VIDEO)}.items()
        )
        xmp = packet(
            'hdrgm:Version="1.0" GCamera:MotionPhoto="1"',
            f"<Container:Directory>{items}</Container:Directory>",
        )
        options = {
            "save_all": True,
            "append_images": [second],
            "exif": pillow_exif(_274=orientation),
            "xmp": xmp,
        }
        Image.fromarray(PIXELS).save(packed := io.BytesIO(), "MPO", **options)
        (tmp_path / "in.jpg").write_bytes(packed.getvalue() + VIDEO)
        return read(tmp_path / "in.jpg")

    return make


def gain_map(path):
    """Found by Pillow's reading of the index."""
    with Image.open(path) as image:
        entry = image._getmp()[0xB002][1]
        assert f'Item:Length="{entry["Size"]}"'.encode() in image.info["xmp"]
        content = path.read_bytes()[image.info["mpoffset"] + entry["DataOffset"] :][: entry["Size"]]
    assert content.count(b'GainMapMax="2"') == 1
    return np.asarray(Image.open(io.BytesIO(content)), float)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_gain_map_turns_with_the_picture_and_the_video_stays(tmp_path, phone, orientation):
    out = tmp_path / "out.jpg"
    assert write(out, phone(orientation)) == ()
    (expected := Image.fromarray(BOOST)).getexif()[274] = orientation
    assert gain_map(out) == pytest.approx(np.asarray(ImageOps.exif_transpose(expected)), abs=3)
    assert out.read_bytes().endswith(b"\xff\xd9" + VIDEO)
    assert b'"Depth"' not in out.read_bytes()


def test_a_crop_cuts_the_gain_map_and_drops_the_video(tmp_path, phone):
    out = tmp_path / "out.jpg"
    assert "video" in write(out, cropped(phone(1), PART))[0]
    assert gain_map(out) == pytest.approx(BOOST[2:8, 4:12], abs=3)
    assert b"MotionPhoto" not in out.read_bytes()
    assert b"ftyp" not in out.read_bytes()


@pytest.mark.parametrize("suffix", KEEPING[1:])
def test_other_formats_name_both_losses_and_claim_neither(tmp_path, phone, suffix):
    out = tmp_path / f"out.{suffix}"
    assert "HDR gain map, the motion photo's video" in write(out, phone(1))[0]
    xmp = read(out).metadata.xmp
    assert [word in xmp for word in (b"Rating", b"hdrgm:V", b"GainMap", b"MotionPhoto")] == [
        True,
        *[False] * 3,
    ]


@pytest.mark.parametrize("kind", ["avif", "jpegxl"])
@pytest.mark.parametrize("bits", [8, 10, 12])
@pytest.mark.parametrize("shape", [(24, 32), (9, 301, 3), (17, 17, 4)])
def test_avif_and_jpeg_xl_are_read_in_all_their_depth(tmp_path, kind, bits, shape):
    stored = np.random.default_rng(0).integers(0, 2**bits, shape).astype("u1" if bits == 8 else "u2")
    options = {"level": 100} if kind == "avif" else {"lossless": True, "usecontainer": bits == 10}
    (path := tmp_path / "in").write_bytes(
        getattr(imagecodecs, f"{kind}_encode")(stored, bitspersample=bits, **options)
    )
    picture = read(path)
    assert (picture.shape, picture.alpha) == (probe(path).shape, shape[-1] == 4)
    assert picture.dtype == probe(path).dtype == stored.dtype
    found = picture.pixels[..., 0] if len(shape) < picture.pixels.ndim else picture.pixels
    assert found / np.iinfo(stored.dtype).max == pytest.approx(stored / (2**bits - 1), abs=2e-5)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(InputError, match="damaged"):
        read(path)


def test_an_avif_is_upright_and_keeps_its_exif(tmp_path):
    smooth = np.dstack([BOOST] * 3)
    Image.fromarray(smooth).save(tmp_path / "in.avif", quality=100, exif=pillow_exif(_274=6))
    picture = read(tmp_path / "in.avif")
    assert picture.pixels == pytest.approx(np.rot90(smooth, -1).astype(int), abs=2)
    assert b"Maker" in picture.metadata.exif


def test_a_jpeg_packed_as_jpeg_xl_keeps_its_profile(tmp_path):
    profile = imagecodecs.cms_profile("adobergb")
    packed = imagecodecs.jpegxl_encode_jpeg(
        jpeg(PIXELS, icc_profile=profile, subsampling=0), usecontainer=True
    )
    (tmp_path / "in.jxl").write_bytes(packed)
    assert read(tmp_path / "in.jxl").metadata.icc == profile
