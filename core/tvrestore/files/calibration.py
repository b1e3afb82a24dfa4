"""The size of a voxel, into a picture and out of it."""

from dataclasses import replace

from tvrestore.files.units import positive, voxel_of
from tvrestore.image.picture import Picture, Resolution


def calibrated(picture: Picture, *sizes: float | None) -> Picture:
    """Set the voxel, the spacing and the resolution from sizes along z, y and x, in micrometres."""
    z, y, x = map(positive, sizes)
    if not (y and x):
        return picture
    metadata = replace(
        picture.metadata,
        resolution=Resolution(10_000 / x, 10_000 / y, "cm"),
        voxel=voxel_of((z, y, x), picture.axes),
    )
    return replace(picture, spacing=(z, y, x) if z else None, metadata=metadata)


def voxel_sizes(picture: Picture) -> dict[str, float]:
    """In micrometres, for those of Z, Y and X that are known.

    A spacing that a file gave in no unit of length says nothing here. One that a caller set is micrometres.
    """
    metadata = picture.metadata
    is_from_file = metadata.imagej is not None or metadata.ome or metadata.ngff
    if picture.spacing and (metadata.voxel or not is_from_file):
        return dict(zip("ZYX", map(float, picture.spacing), strict=True))
    return dict(zip("XYZ", (metadata.voxel or ())[::-1], strict=False))
