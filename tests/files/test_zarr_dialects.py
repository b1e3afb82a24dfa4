"""OME-Zarr in older and newer versions, and as bioformats2raw lays it out."""

import itertools
import json

import ngff_zarr
import numpy as np
import pytest
import tifffile
import zarr

from tvrestore.files import read, write

VALUES = np.random.default_rng(1).integers(1, 4096, (2, 3, 4, 5, 6), np.uint16)
AXES = [
    {"name": "t", "type": "time"},
    {"name": "c", "type": "channel"},
    *({"name": name, "type": "space", "unit": "nanometer"} for name in "zyx"),
]


def collection(path, groups, order="XYZCT"):
    """The image with number n in the XML emits at 500 + n nanometres."""
    root = zarr.open_group(path, mode="w", zarr_format=2)
    for name in groups:
        root.require_group(name).create_array("0", data=VALUES)
        root[name].attrs["multiscales"] = [{"axes": AXES, "datasets": [{"path": "0"}]}]
    root.create_group("OME").attrs["series"] = groups
    images = "".join(
        f'<Image ID="Image:{at}"><Pixels ID="Pixels:{at}" DimensionOrder="{order}" Type="uint16" SizeT="2" '
        'SizeC="3" SizeZ="4" SizeY="5" SizeX="6">'
        + f'<Channel SamplesPerPixel="1" EmissionWavelength="{500 + at}"/>' * 3
        + "<MetadataOnly/></Pixels></Image>"
        for at in range(len(groups))
    )
    namespace = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
    (path / "OME/METADATA.ome.xml").write_text(f'<OME xmlns="{namespace}">{images}</OME>')
    return root


@pytest.mark.parametrize("order", ["XY" + "".join(it) for it in itertools.permutations("ZCT")])
def test_planes_keep_their_places_in_ome_tiff(tmp_path, order):
    collection(tmp_path / "a.zarr", ["0"], order)
    write(tmp_path / "a.ome.tif", read(tmp_path / "a.zarr"))
    with tifffile.TiffFile(tmp_path / "a.ome.tif") as file:
        found = file.asarray().transpose([file.series[0].axes.index(axis) for axis in "TCZYX"])
    np.testing.assert_array_equal(found, VALUES)


def test_a_field_of_a_plate_has_its_own_optics(tmp_path):
    root = collection(path := tmp_path / "a.zarr", ["B/1/0", "A/1/0"])
    root.attrs["plate"] = {"wells": [{"path": "A/1"}, {"path": "B/1"}]}
    for well in "A/1", "B/1":
        root[well].attrs["well"] = {"images": [{"path": "0"}]}
    pictures = read(path), read(path / "A/1/0"), read(path / "A/1"), read(path, series="B/1/0")
    assert [it.metadata.optics[0].nm for it in pictures] == [501, 501, 501, 500]


@pytest.mark.parametrize("further", [[], [{"type": "rotation", "rotation": []}]])
def test_version_06_keeps_its_scale(tmp_path, further):
    root = zarr.open_group(tmp_path / "a.zarr", mode="w")
    root.create_array("0", data=VALUES)
    moves = [{"type": "scale", "scale": [1, 1, 700, 200, 100]}, *further]
    level = {"type": "sequence", "output": {"name": "stage"}, "transformations": moves}
    systems = [{"name": "other", "axes": AXES[3:]}, {"name": "stage", "axes": AXES}]
    image = {"coordinateSystems": systems, "datasets": [{"path": "0", "coordinateTransformations": [level]}]}
    root.attrs["ome"] = {"version": "0.6", "multiscales": [image]}
    picture = read(tmp_path / "a.zarr")
    assert (picture.metadata.voxel, len(picture.notes)) == (pytest.approx((0.7, 0.2, 0.1)), len(further))
    write(tmp_path / "b.zarr", picture)
    assert ngff_zarr.from_ngff_zarr(str(tmp_path / "b.zarr"), validate=True).images[0].scale["z"] == 700


def test_nested_chunks_are_found_though_the_array_does_not_say(tmp_path):
    root = zarr.open_group(tmp_path / "a.zarr", mode="w", zarr_format=2)
    root.create_array("0", data=VALUES, chunk_key_encoding={"name": "v2", "separator": "/"})
    root.attrs["multiscales"] = [{"version": "0.2", "datasets": [{"path": "0"}]}]
    described = json.loads((path := tmp_path / "a.zarr/0/.zarray").read_text())
    del described["dimension_separator"]
    path.write_text(json.dumps(described))
    np.testing.assert_array_equal(read(tmp_path / "a.zarr").pixels, VALUES)


def test_an_axis_of_no_known_kind_fits_the_schema(tmp_path):
    write(tmp_path / "a.zarr", VALUES[0])
    ngff_zarr.validate(json.loads((tmp_path / "a.zarr/.zattrs").read_text()), "0.4")
    assert read(tmp_path / "a.zarr").axes == "QZYX"
