"""The formats of microscopes and phones, in small files that their libraries or their layouts give."""

import struct

import mrcfile
import numpy as np
import pillow_heif
import pytest
from PIL import Image, ImageCms
from pylibCZIrw import czi

from tvrestore import InputError, make_psf
from tvrestore.files import batch, probe, read, write
from tvrestore.image.picture import Optics

VALUES = np.random.default_rng(8).integers(1, 4096, (2, 3, 2, 6, 8), np.uint16)  # series, Z, C, Y and X


def nd2_entry(name, value):
    label = (name + "\0").encode("utf-16-le")
    if isinstance(value, dict):
        inside = b"".join(nd2_entry(*item) for item in value.items())
        length = len(label) + len(inside) + 14
        kind, body = 11, struct.pack("<IQ", len(value), length) + inside + bytes(8 * len(value))
    elif isinstance(value, str):
        kind, body = 8, (value + "\0").encode("utf-16-le")
    else:
        kind, layout = {bool: (1, "?"), int: (3, "<I"), float: (6, "<d")}[type(value)]
        body = struct.pack(layout, value)
    return bytes([kind, len(name) + 1]) + label + body


def nd2_chunk(name, body, room=4072):
    return struct.pack("<IIQ", 0x0ABECEDA, room, len(body)) + name.ljust(room, b"\0") + body


def make_nd2(path, times=None):
    def channel(name, nm):
        probe = {
            f"m_{kind}Spectrum": {"pPoint": {"Point0": {"dWavelength": peak, "dTValue": 1.0}}}
            for kind, peak in (("Emission", nm), ("Excitation", nm - 30))
        }
        return {"sDescription": name, "uiCompCount": 1, "pFluorescentProbe": probe}

    sizes = {"uiWidth": 8, "uiHeight": 6, "uiWidthBytes": 32, "uiComp": 2, "uiSequenceCount": 6}
    picture = {"bCalibrated": True, "dCalibration": 0.2, "dObjectiveNA": 1.2, "dRefractIndex1": 1.333}
    planes = {"uiCount": 2, "sPlaneNew": {"a0": channel("GFP", 510.0), "a1": channel("RFP", 590.0)}}
    depth = {"eType": 4, "uLoopPars": {"uiCount": 3, "dZStep": 0.7}}
    wells = {"Points": {f"i{at}": {"dPosName": name} for at, name in enumerate(["left", "right"])}}
    parts = {
        "ImageAttributesLV!": ("SLxImageAttributes", sizes | {"uiBpcInMemory": 16, "uiBpcSignificant": 12}),
        "ImageMetadataSeqLV|0!": ("SLxPictureMetadata", picture | {"sPicturePlanes": planes}),
        "ImageMetadataLV!": (
            "SLxExperiment",
            {"eType": 2, "uLoopPars": wells, "ppNextLevelEx": {"i0": depth}},
        ),
    }
    if times:
        loop = {"uiCount": 3, "dStart": 0.0, "dPeriod": 1.0, "dDuration": 0.0}
        parts["ImageMetadataLV!"][1].update(
            eType=1, uLoopPars=loop, ppNextLevelEx={"i0": {"eType": 2, "uLoopPars": wells}}
        )
    bodies = {name: nd2_entry(*part) for name, part in parts.items()}
    bodies |= {"CustomData|AcqTimesCache!": np.array(times, "<f8").tobytes()} if times else {}
    for at, frame in enumerate(np.moveaxis(VALUES, 2, -1).reshape(6, -1)):
        bodies[f"ImageDataSeq|{at}!"] = bytes(8) + frame.tobytes()
    content, index = nd2_chunk(b"ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0"), 32), b""
    for name, body in bodies.items():
        index += name.encode() + struct.pack("<QQ", len(content), len(body))
        content += nd2_chunk(name.encode(), body)
    index += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(content))
    path.write_bytes(content + nd2_chunk(b"ND2 FILEMAP SIGNATURE NAME 0001!", index))


def make_czi(path):
    with czi.create_czi(str(path)) as file:
        for scene, z, c in np.ndindex(VALUES.shape[:3]):
            file.write(VALUES[scene, z, c][..., None], (20 * scene, 0), {"Z": z, "C": c}, scene=scene)
        file.write_metadata(channel_names={0: "GFP", 1: "RFP"}, scale_x=2e-7, scale_y=2e-7, scale_z=7e-7)


def make_lif(path, codes=(1, 2, 3)):
    dimensions = "".join(
        f'<DimensionDescription DimID="{code}" NumberOfElements="{count}" Origin="0" Unit="m" '
        f'Length="{step * (count - 1)}" BitInc="0" BytesInc="{stride}"/>'
        for code, (count, step, stride) in zip(
            codes, [(8, 2e-7, 2), (6, 2e-7, 16), (3, -7e-7, 192)], strict=True
        )
    )
    channels = "".join(
        '<ChannelDescription DataType="0" ChannelTag="0" Resolution="12" Min="0" Max="4095" Unit="" '
        f'NameOfMeasuredQuantity="" LUTName="Green" IsLUTInverted="0" BytesInc="{96 * at}" BitInc="0"/>'
        for at in range(2)
    )
    settings = (
        '<ATLConfocalSettingDefinition NumericalAperture="1.2" Immersion="WATER"><DetectorList>'
        '<Detector Channel="1" IsActive="1"/><Detector Channel="2" IsActive="0"/>'
        '<Detector Channel="3" IsActive="1"/></DetectorList><Spectro>'
        '<MultiBand Channel="1" LeftWorld="500" RightWorld="520" DyeName="Leica/GFP"/>'
        '<MultiBand Channel="3" LeftWorld="570" RightWorld="610" DyeName="Leica/RFP"/></Spectro><AotfList>'
        '<Aotf><LaserLineSetting LaserLine="480" IntensityDev="5"/>'
        '<LaserLineSetting LaserLine="560" IntensityDev="5"/></Aotf></AotfList>'
        "</ATLConfocalSettingDefinition>"
    )
    images = "".join(
        f'<Element Name="{name}"><Data><Image><ImageDescription><Channels>{channels}</Channels>'
        f"<Dimensions>{dimensions}</Dimensions></ImageDescription><Attachment>{settings}</Attachment>"
        f'</Image></Data><Memory Size="576" MemoryBlockID="Block{at}"/></Element>'
        for at, name in enumerate(["left", "right"])
    )
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="project"><Data><Experiment/></Data>'
        f"<Children>{images}</Children></Element></LMSDataContainerHeader>"
    )
    content = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le")
    for at, values in enumerate(VALUES):
        content += struct.pack("<IIBQBI", 0x70, 26, 0x2A, 576, 0x2A, 6) + f"Block{at}".encode("utf-16-le")
        content += values.tobytes()
    path.write_bytes(content)


MAKERS = {"nd2": make_nd2, "czi": make_czi, "lif": make_lif}


@pytest.fixture(params=MAKERS)
def capture(request, tmp_path):
    MAKERS[request.param](path := tmp_path / f"a.{request.param}")
    return path


@pytest.mark.parametrize("lazy", [False, True])
def test_axes_voxel_and_optics(capture, lazy):
    picture = read(capture, series=1, lazy=lazy)
    assert (picture.axes, picture.notes, probe(capture).shape) == ("ZCYX", (), VALUES.shape[1:])
    np.testing.assert_array_equal(picture.pixels, VALUES[1], strict=True)
    assert picture.metadata.voxel == pytest.approx((0.7, 0.2, 0.2))
    expected = Optics("GFP", 1.2, 510, 480, 1.333), Optics("RFP", 1.2, 590, 560, 1.333)
    if capture.suffix == ".czi":  # its library writes names alone
        expected = tuple(Optics(it.name) for it in expected)
    assert picture.metadata.optics == expected
    output = batch.Destination(capture.parent, folder=True).place(capture)
    write(output, picture)
    assert (output.name, read(output).metadata.optics) == ("a.ome.tif", expected)


def test_other_series_are_named(capture):
    picture = read(capture)
    np.testing.assert_array_equal(picture.pixels, VALUES[0])
    assert "left out 1 more. Choose with `series`" in picture.notes[0]
    with pytest.raises(InputError, match="Choose from 0"):
        read(capture, series=2)


def test_a_cut_capture_is_an_error(capture):
    content = capture.read_bytes()
    for share in 0.2, 0.5, 0.8:
        capture.write_bytes(content[: int(share * len(content))])
        with pytest.raises(InputError, match="cut short"):
            read(capture)


def test_heic_is_upright_with_its_profile(tmp_path):
    pixels, exif = np.zeros((64, 96, 3), np.uint8), Image.Exif()
    pixels[:32, :32], exif[274] = 200, 6
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    file = pillow_heif.from_bytes("RGB", (96, 64), pixels.tobytes())
    file.save(path := tmp_path / "a.heic", quality=-1, exif=exif.tobytes(), icc_profile=profile)
    write(tmp_path / "b.png", read(path))
    with Image.open(tmp_path / "b.png") as image:
        assert (image.info["icc_profile"], image.getexif().get(274, 1)) == (profile, 1)
        np.testing.assert_allclose(np.asarray(image), np.rot90(pixels, -1), atol=2)


def test_deep_heic_fills_16_bits(tmp_path):
    ramp = np.linspace(0, 65535, 64 * 64).astype(np.uint16).reshape(64, 64)
    pillow_heif.from_bytes("I;16", (64, 64), ramp.tobytes()).save(tmp_path / "a.heic", quality=-1)
    pixels = read(tmp_path / "a.heic").pixels
    assert (pixels.dtype, pixels.max()) == (np.uint16, 65535)
    np.testing.assert_allclose(pixels, ramp, atol=64)


def test_a_cut_heic_does_not_lose_its_last_tiles(tmp_path):
    pixels = np.random.default_rng(9).integers(0, 256, (64, 128, 3), np.uint8)
    pillow_heif.from_bytes("RGB", (128, 64), pixels.tobytes()).save(path := tmp_path / "a.heic", tile_size=64)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match="past its end"):
        read(path)


@pytest.mark.parametrize("dtype", ["<f4", ">i2"])
def test_mrc_keeps_its_voxel_and_origin(tmp_path, dtype):
    with mrcfile.new(tmp_path / "a.mrc", VALUES[0, :, 0].astype(dtype)) as file:
        file.voxel_size, file.header.origin = (2, 3, 5), (10, 20, 30)
    picture = read(tmp_path / "a.mrc")
    assert (picture.axes, picture.metadata.voxel) == ("ZYX", pytest.approx((5e-4, 3e-4, 2e-4)))
    write(tmp_path / "b.mrc", picture.pixels + 1, like=picture)
    assert mrcfile.validate(tmp_path / "b.mrc")
    with mrcfile.open(tmp_path / "b.mrc") as file:
        assert (file.voxel_size.item(), file.header.origin.item()) == ((2, 3, 5), (10, 20, 30))
        np.testing.assert_array_equal(file.data, VALUES[0, :, 0] + 1)


@pytest.mark.parametrize(("last", "is_even"), [(8000.0, True), (20000.0, False)])
def test_nd2_has_the_time_step_that_was_achieved(tmp_path, last, is_even):
    make_nd2(tmp_path / "a.nd2", [0.0, 10.0, 4000.0, 4010.0, last, last + 10])
    picture = read(tmp_path / "a.nd2", series=0)
    assert picture.metadata.interval == pytest.approx(last / 2000)
    assert any("time between frames varies" in note for note in picture.notes) != is_even


def test_czi_has_the_time_step_of_its_stamps(tmp_path):
    with czi.create_czi(str(path := tmp_path / "a.czi")) as file:
        for at in range(3):
            file.write(VALUES[0, at, 0][..., None], plane={"T": at})
        file.write_metadata()
    content = bytearray(path.read_bytes())
    entry = struct.pack("<2s10xq20x8s80s", b"A1", len(content), b"CZTIMS", b"TimeStamps")
    content += struct.pack(
        "<16sqqi12x128s112xii3d", b"ZISRAWATTACH", 288, 288, 32, entry, 32, 3, 70, 72.5, 75
    )
    struct.pack_into("<q", content, 104, len(content))
    path.write_bytes(content + struct.pack("<16sqqi252x", b"ZISRAWATTDIR", 384, 384, 1) + entry)
    assert read(path).metadata.interval == 2.5


def test_a_scan_along_depth_gets_the_side_view_of_the_psf(tmp_path):
    make_lif(tmp_path / "a.lif", codes=(1, 3, 4))
    psf = make_psf("widefield", like=read(tmp_path / "a.lif"))
    volume = make_psf("widefield:na=1.2,nm=510,immersion=1.333", spacing=(0.2, 0.2, 0.2))
    z, y, x = (n // 2 for n in volume.shape)
    section = volume[z - 3 : z + 4, y, x - 4 : x + 5]
    core = psf[len(psf) // 2 - 3 :, psf.shape[1] // 2 - 4 :][:7, :9]
    np.testing.assert_allclose(core / core.sum(), section / section.sum(), atol=1e-3)


def test_heic_keeps_iptc_and_names_a_curve_that_is_not_followed(tmp_path):
    caption = b"\x1c\x02\x78\x00\x04Pier"
    pillow_heif.from_bytes("RGB", (64, 64), bytes(3 * 64 * 64)).save(
        tmp_path / "a.heic",
        metadata=[{"type": "iptc", "content_type": "", "data": caption}],
        save_nclx_profile=True,
        color_primaries=9,
        transfer_characteristics=16,
    )
    picture = read(tmp_path / "a.heic")
    assert (picture.metadata.iptc, picture.transfer) == (caption, None)
    assert "(PQ)" in picture.notes[0]


@pytest.mark.parametrize(
    ("offset", "layout", "values"),
    [
        (68, "<i", [-2]),
        (104, "<4si", [b"FEI1", 20140]),
        (128, "<2h", [2, 1]),
        (152, "<i", [1146047817]),
        (172, "<f", [30]),
    ],
)
def test_mrc_keeps_what_imod_turns_and_tilts_it_by(tmp_path, offset, layout, values):
    mrcfile.new(path := tmp_path / "a.mrc", VALUES[0, :, 0]).close()
    content = bytearray(path.read_bytes())
    struct.pack_into(layout, content, offset, *values)
    path.write_bytes(content)
    write(tmp_path / "b.mrc", read(path))
    written = (tmp_path / "b.mrc").read_bytes()
    assert (list(struct.unpack_from(layout, written, offset)), written[1024:]) == (values, content[1024:])
