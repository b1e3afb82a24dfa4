"""OME-TIFF and OME-Zarr, as other libraries read and write them."""

import json
import pickle
from dataclasses import replace

import ngff_zarr
import numpy as np
import ome_types
import pytest
import tifffile
import zarr

from tvrestore import InputError, WorkError, blur
from tvrestore.execution.lazy import LazyArray
from tvrestore.files import Picture, Staging, batch, calibrated, check_output, read, stores, write
from tvrestore.image.picture import Metadata, Optics
from tvrestore_cli.degrading import Blur
from tvrestore_cli.operation import Account, Conversion, Job, Loaded, Made
from tvrestore_cli.pipeline import Limits, Stages

OPTICS = (
    Optics("Kern \u00df", na=1.4, nm=461.0, excitation=405.0, immersion=1.518, pinhole=1.0),
    Optics("\u7dd1", na=1.4, nm=568.0, excitation=553.0, immersion=1.518, pinhole=2.0),
)
VALUES = np.random.default_rng(5).integers(0, 4096, (2, 3, 2, 10, 12), np.uint16)
STACK = calibrated(Picture(VALUES, "TZCYX", metadata=Metadata(optics=OPTICS, interval=1.5)), 0.3, 0.07, 0.09)


def test_ome_types_reads_our_tiff(tmp_path):
    path = tmp_path / "a.ome.tif"
    assert write(path, STACK) == ()
    document = ome_types.from_xml(tifffile.tiffcomment(path))
    pixels = document.images[0].pixels
    assert (pixels.size_t, pixels.size_z, pixels.size_c, pixels.size_y, pixels.size_x) == VALUES.shape
    assert pixels.dimension_order.value == "XYCZT"
    assert (pixels.physical_size_z, pixels.physical_size_y, pixels.physical_size_x) == (0.3, 0.07, 0.09)
    assert (pixels.physical_size_x_unit.name, pixels.time_increment) == ("MICROMETER", 1.5)
    assert [(it.name, it.emission_wavelength) for it in pixels.channels] == [(o.name, o.nm) for o in OPTICS]
    assert document.instruments[0].objectives[0].lens_na == 1.4
    np.testing.assert_array_equal(tifffile.imread(path), VALUES, strict=True)


def test_ngff_zarr_reads_our_store(tmp_path):
    path = tmp_path / "a.ome.zarr"
    assert write(path, STACK) == ()
    found = ngff_zarr.from_ngff_zarr(str(path), validate=True)
    image = found.images[0]
    assert list(image.dims) == list("tczyx")
    assert image.scale == {"t": 1.5, "c": 1, "z": 0.3, "y": 0.07, "x": 0.09}
    assert (image.axes_units["t"], image.axes_units["x"]) == ("second", "micrometer")
    assert [channel.label for channel in found.metadata.omero.channels] == [it.name for it in OPTICS]
    np.testing.assert_array_equal(np.asarray(image.data), VALUES.swapaxes(1, 2), strict=True)


def test_optics_pass_from_one_to_the_other(tmp_path):
    picture = STACK
    for name in "a.ome.tif", "b.ome.zarr", "c.ome.tif":
        write(tmp_path / name, picture)
        picture = read(tmp_path / name)
    assert [replace(it, pinhole=round(it.pinhole, 9)) for it in picture.metadata.optics] == list(OPTICS)
    assert (picture.metadata.voxel, picture.metadata.interval) == ((0.3, 0.07, 0.09), 1.5)


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_a_foreign_store_keeps_its_version_and_units_and_gets_a_pyramid(tmp_path, version):
    values = np.random.default_rng(6).random((2, 6, 1030), np.float32)
    scale, units = {"z": 400.0, "y": 50.0, "x": 60.0}, dict.fromkeys("zyx", "nanometer")
    image = ngff_zarr.to_ngff_image(values, list("zyx"), scale, {"z": 0, "y": 7, "x": 9}, axes_units=units)
    ngff_zarr.to_ngff_zarr(str(tmp_path / "a.zarr"), ngff_zarr.to_multiscales(image, []), version=version)
    picture = read(tmp_path / "a.zarr")
    assert (picture.axes, picture.metadata.voxel) == ("ZYX", pytest.approx((0.4, 0.05, 0.06)))
    write(path := tmp_path / "b.zarr", picture)
    assert (path / "zarr.json").exists() == (version == "0.5")
    full, half, quarter = ngff_zarr.from_ngff_zarr(str(path), validate=True).images
    assert (full.scale, full.axes_units, full.translation["x"]) == (scale, units, 9)
    assert (half.scale["x"], half.translation["x"], quarter.data.shape) == (120, 39, (2, 2, 258))
    np.testing.assert_array_equal(np.asarray(full.data), values)
    np.testing.assert_allclose(np.asarray(half.data), values.reshape(2, 3, 2, 515, 2).mean((2, 4)), 1e-6)


def test_our_attributes_of_an_earlier_version_are_read_and_of_a_later_one_refused(tmp_path):
    write(path := tmp_path / "a.zarr", STACK)
    attributes = json.loads((path / ".zattrs").read_text())
    attributes["tvrestore"]["version"] = 1
    (path / ".zattrs").write_text(json.dumps(attributes))
    assert read(path).metadata.optics == STACK.metadata.optics
    attributes["tvrestore"]["version"] = 3
    (path / ".zattrs").write_text(json.dumps(attributes))
    with pytest.raises(InputError, match=r"version 3.*Upgrade"):
        read(path)


def test_a_lazy_view_reads_only_its_own_chunks(tmp_path):
    values = VALUES[0, 0]
    zarr.create_array(tmp_path / "a.zarr", data=values, chunks=(1, 5, 6), zarr_format=2)
    pixels = pickle.loads(pickle.dumps(read(tmp_path / "a.zarr", lazy=True).pixels))
    assert isinstance(pixels, LazyArray)
    for key in np.s_[1], np.s_[..., ::-2], np.s_[None, :, 7:2:-1, -1], np.s_[:, [8, 2], 3:], np.s_[:, 4:4]:
        np.testing.assert_array_equal(np.asarray(pixels[key]), values[key], strict=True)
    (tmp_path / "a.zarr/1.1.1").write_bytes(b"cut")
    np.testing.assert_array_equal(np.moveaxis(pixels, 0, -1)[:5], np.moveaxis(values, 0, -1)[:5])
    with pytest.raises(InputError, match="damaged or cut short"):
        np.asarray(pixels[1, 5:, 6:])


def test_a_store_is_filled_in_steps_and_taken_up_again(tmp_path):
    path, values = tmp_path / "a.ome.zarr", VALUES * (np.arange(10) < 5)[:, None].astype(np.uint16)
    first = Staging.create(path, STACK, chunks=(2, 3, 2, 5, 8), key="run")
    windows = list(first.pixels.windows())
    for window in windows[1:3]:  # one of them is blank
        pickle.loads(pickle.dumps(first.pixels)).write(window, values[window])
    with pytest.raises(WorkError, match="2 chunks were never written"):
        first.finish()
    with pytest.raises(ValueError, match="splits chunks"):
        first.pixels.write(np.s_[:, :, :, :4, :], values[..., :4, :])
    assert not path.exists()

    other = Staging.create(path, STACK, chunks=(2, 3, 2, 5, 8), key="another run")
    assert not any(map(other.pixels.has, windows))
    stores.release(other.pixels.folder)  # as when its process has died

    again = Staging.create(path, STACK, chunks=(2, 3, 2, 5, 8), key="run")
    assert list(map(again.pixels.has, windows)) == [False, True, True, False]
    for window in windows[::3]:
        again.pixels.write(window, values[window])
    assert (again.finish(), list(tmp_path.iterdir())) == ((), [path])
    np.testing.assert_array_equal(zarr.open_array(path / "0")[...], values.swapaxes(1, 2), strict=True)


def test_a_lazy_picture_gives_what_a_loaded_one_does(tmp_path):
    write(tmp_path / "a.zarr", STACK)
    lazy, loaded = read(tmp_path / "a.zarr", lazy=True), read(tmp_path / "a.zarr")
    np.testing.assert_array_equal(blur(lazy, "box:3"), blur(loaded, "box:3"), strict=True)
    for name in "b.ome.tif", "b.npy", "b.fits", "b.zarr":
        write(tmp_path / name, lazy)
        np.testing.assert_array_equal(read(tmp_path / name).pixels, VALUES.swapaxes(1, 2), strict=True)


def test_the_pipeline_puts_a_filled_store_in_place(tmp_path):
    staging = Staging.create(tmp_path / "b.zarr", STACK)
    for window in staging.pixels.windows():
        staging.pixels.write(window, VALUES[window])
    limits = Limits.parse(None, "1")
    stages = Stages(
        Blur.parse("box:1", "reflect", "auto", False, None, Conversion.parse(None, False, None, None)),
        limits.max_pixels,
        limits.resources,
    )
    job = Job(tmp_path / "a.zarr", tmp_path / "b.zarr")
    assert stages.save(Loaded(job, STACK, {}), Made(staging, Account({}, ""))).notes == []
    np.testing.assert_array_equal(read(job.output).pixels, VALUES.swapaxes(1, 2))


def test_a_store_is_one_image_and_replaces_only_a_store(tmp_path):
    write(path := tmp_path / "a.zarr", STACK)
    write(path, VALUES[0, 0, 0])
    assert (read(path).shape, batch.find_images([path]), list(tmp_path.iterdir())) == (
        (10, 12),
        ([path], []),
        [path],
    )
    with pytest.raises(InputError, match="inside the input"):
        check_output(path / "b.tif", inputs=[path])
    (tmp_path / "notes.zarr").mkdir()
    (tmp_path / "notes.zarr/thesis.txt").write_text("mine")
    with pytest.raises(InputError, match="is not replaced"):
        write(tmp_path / "notes.zarr", STACK)
