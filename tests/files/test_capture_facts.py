"""What a file says about how it was captured: its curve, calibration, optics and sensor."""

import struct

import imagecodecs
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image, ImageCms, PngImagePlugin

from tvrestore import Picture, read, write
from tvrestore.files import read_psf_picture, write_psf
from tvrestore.image.picture import Metadata
from tvrestore.image.transfer import SRGB
from tvrestore.pipeline.make_psf import described_psf

GREY = np.arange(72, dtype=np.uint8).reshape(8, 9)
COLOUR = np.stack([GREY] * 3, axis=-1)


@pytest.mark.parametrize(
    ("chunks", "gamma"),
    [
        ({}, None),
        ({b"sRGB": b"\0", b"gAMA": struct.pack(">I", 100_000)}, 2.4),
        ({b"gAMA": struct.pack(">I", 45_455)}, 2.2),
        ({b"gAMA": struct.pack(">I", 100_000)}, None),
        ({b"cICP": bytes([1, 8, 0, 1]), b"sRGB": b"\0"}, None),
        ({b"cICP": bytes([12, 13, 0, 1])}, 2.4),
    ],
)
def test_png_states_its_curve(tmp_path, chunks, gamma):
    info = PngImagePlugin.PngInfo()
    for name, body in chunks.items():
        info.add(name, body)
    Image.fromarray(GREY).save(tmp_path / "a.png", pnginfo=info)
    assert getattr(read(tmp_path / "a.png").transfer, "gamma", None) == gamma


@pytest.mark.parametrize("suffix", ["png", "jpg", "tif", "webp"])
def test_a_profile_states_the_curve(tmp_path, suffix):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    Image.fromarray(COLOUR).save(tmp_path / f"a.{suffix}", icc_profile=profile)
    assert read(tmp_path / f"a.{suffix}").transfer == SRGB


@pytest.mark.parametrize("gamma", [1.0, 1.8, 2.2])
def test_a_grey_profile_is_fitted(tmp_path, gamma):
    tifffile.imwrite(tmp_path / "a.tif", GREY, iccprofile=imagecodecs.cms_profile("gray", gamma=gamma))
    transfer = read(tmp_path / "a.tif").transfer
    light = 0.5 if transfer is None else transfer.to_light(np.array(0.5))
    assert light == pytest.approx(0.5**gamma, abs=0.003)
    assert (transfer is None) == (gamma == 1)


def test_a_camera_implies_srgb_only_in_jpeg(tmp_path):
    exif = Image.Exif()
    exif[271] = "Maker"
    steps = list(range(1, 65))
    Image.fromarray(COLOUR).save(tmp_path / "a.jpg", exif=exif, qtables=[steps, steps[::-1]])
    Image.fromarray(COLOUR).save(tmp_path / "a.tif", exif=exif)
    photograph = read(tmp_path / "a.jpg")
    assert (photograph.transfer, read(tmp_path / "a.tif").transfer) == (SRGB, None)
    assert photograph.metadata.quantisation == (tuple(steps), tuple(steps[::-1]))


@pytest.mark.parametrize(
    ("cards", "size"),
    [
        ({"CD1_1": -3e-5, "CD2_1": 4e-5, "CD1_2": 8e-5, "CD2_2": 6e-5}, (0.36, 0.18)),
        ({"CDELT1": 1.0, "CDELT2": 1.0, "PC1_1": -1e-4, "PC2_2": 1e-4, "CTYPE1": "RA---TAN"}, (0.36, 0.36)),
        ({"CDELT1": 2.0, "CDELT2": 2.0, "CUNIT1": "mas", "CUNIT2": "mas"}, (0.002, 0.002)),
        ({"CDELT1": 1.0, "CDELT2": 1.0, "PIXSCALE": 0.2}, (0.2, 0.2)),
        ({"CDELT1": 2.0, "CDELT2": 2.0, "CTYPE1": "WAVE"}, None),
    ],
)
def test_the_pixel_on_the_sky(tmp_path, cards, size):
    fits.writeto(tmp_path / "a.fits", GREY, fits.Header(cards))
    assert read(tmp_path / "a.fits").metadata.arcseconds == (size and pytest.approx(size))


def test_mosaics_follow_offsets_and_turns(tmp_path):
    fits.writeto(tmp_path / "a.fits", GREY, fits.Header({"BAYERPAT": "RGGB", "XBAYROFF": 1}))
    assert read(tmp_path / "a.fits").metadata.mosaic == "GRBG"
    colours = np.tile(np.uint8([[0, 1], [1, 2]]), (4, 5))[:, :9]
    tags = [(33421, "H", 2, (2, 2), True), (33422, "B", 4, bytes([0, 1, 1, 2]), True), (274, "H", 1, 6, True)]
    tifffile.imwrite(tmp_path / "a.tif", colours, photometric="cfa", extratags=tags)
    turned = read(tmp_path / "a.tif")
    assert turned.metadata.mosaic == "".join("RGB"[code] for code in turned.pixels[:2, :2].flat) == "GRBG"


def test_no_data_equals_the_pixels_that_it_marks(tmp_path):
    pixels = np.full((4, 5), -9999.9, np.float32)
    tifffile.imwrite(tmp_path / "a.tif", pixels, extratags=[(42113, "s", 0, "-9999.9", True)])
    assert read(tmp_path / "a.tif").metadata.no_data == float(pixels[0, 0])


def test_a_voxel_comes_from_a_calibration_and_not_from_print(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", GREY, imagej=True, resolution=(0.01, 0.02), metadata={"unit": "nm"})
    tifffile.imwrite(tmp_path / "b.tif", GREY, resolution=(300, 300))
    assert read(tmp_path / "a.tif").metadata.voxel == pytest.approx((0.05, 0.1))
    assert read(tmp_path / "b.tif").metadata.voxel is None


def test_ome_optics(tmp_path):
    xml = """<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"><Instrument ID="Instrument:0">
    <Objective ID="Objective:0" LensNA="0.3"/>
    <Objective ID="Objective:1" LensNA="1.22" Immersion="Water" NominalMagnification="60"/></Instrument>
    <Image ID="Image:0"><ObjectiveSettings ID="Objective:1"/>
    <Pixels ID="Pixels:0" DimensionOrder="XYCZT" Type="uint8" SizeX="9" SizeY="8" SizeZ="1" SizeC="1"
    SizeT="1">
    <Channel ID="Channel:0" Name="GFP" EmissionWavelength="500" ExcitationWavelength="0.488"
    ExcitationWavelengthUnit="&#181;m" PinholeSize="45"/><TiffData/></Pixels></Image></OME>"""
    tifffile.imwrite(tmp_path / "a.tif", GREY, description=xml, metadata=None)
    (optics,) = read(tmp_path / "a.tif").metadata.optics
    assert optics.name == "GFP"
    found = optics.na, optics.nm, optics.excitation, optics.immersion, optics.widest_pinhole
    assert found == pytest.approx((1.22, 500, 488, 1.333, 1.5))
    psf = described_psf("confocal", "0.1,0.1", read(tmp_path / "a.tif"), 0, None, False)
    assert psf.spec.endswith("pinhole=1")
    assert "1.5 Airy units or less" in psf.notes[-1]


@pytest.mark.parametrize(("shape", "voxel"), [((5, 3), (0.1, 0.2)), ((3, 5, 3), (0.3, 0.1, 0.2))])
def test_a_psf_keeps_its_voxel(tmp_path, shape, voxel):
    kernel = np.random.default_rng(0).random(shape)
    assert write_psf(tmp_path / "k.tif", kernel, voxel) == ()
    back = read_psf_picture(tmp_path / "k.tif")
    np.testing.assert_array_equal(back.pixels, kernel)
    assert back.metadata.voxel == voxel


@pytest.mark.parametrize(
    ("cards", "factor"),
    [
        ({"OVERSAMP": 4}, 4),
        ({"OVERSAMP": 4, "DET_SAMP": 1}, 1),
        ({"PSF_SAMP": 0.5}, 2),
        ({"OVERSAMP": 2, "DET_SAMP": 4}, 4),
        ({"OVERSAMP": 1, "DET_SAMP": 4, "CALCSAMP": 4}, 1),
    ],
)
def test_an_oversampled_psf(tmp_path, cards, factor):
    fits.writeto(tmp_path / "k.fits", GREY, fits.Header(cards))
    assert read_psf_picture(tmp_path / "k.fits").metadata.oversampling == factor


def test_history_is_added(tmp_path):
    write(tmp_path / "a.fits", Picture(GREY, metadata=Metadata(history=("first", "second"))))
    assert list(fits.getheader(tmp_path / "a.fits")["HISTORY"]) == ["first", "second"]
