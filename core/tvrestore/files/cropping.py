"""A part of a picture, with coordinates that still name the same places."""

from dataclasses import replace

from tvrestore.arrays import Window
from tvrestore.files import previews
from tvrestore.image.picture import Picture


def cropped(picture: Picture, window: Window | None) -> Picture:
    """`window` has a slice with both ends for every axis. The pixels are a view."""
    if window is None or picture.pixels[window].shape == picture.shape:
        return picture
    from tvrestore.files.formats import imagej, ngff, ome_cropping, tiff_tags

    spans = {
        letter if letter in "YX" else "Z": span
        for letter, span, length in zip(picture.axes, window, picture.shape, strict=True)
        if span != slice(0, length)
    }
    pixels, metadata = picture.pixels[window], picture.metadata
    if metadata.fits_header:
        from tvrestore.files.formats import fits_cropping

        metadata = fits_cropping.cropped(metadata, picture.shape, window)
    if metadata.mrc_header:
        from tvrestore.files.formats import mrc

        metadata = mrc.cropped(metadata, spans)
    if metadata.ome:
        metadata = ome_cropping.cropped(metadata, spans)
    if metadata.imagej is not None:
        metadata = imagej.cropped(metadata, spans)
    if metadata.ngff:
        metadata = ngff.cropped(metadata, spans)
    if metadata.anchored_to == picture.shape:
        metadata = replace(tiff_tags.cropped(metadata, spans), anchored_to=pixels.shape)
    part = replace(picture, pixels=pixels)
    if part.frame != picture.frame:
        metadata = replace(previews.removed(metadata), frame=part.frame)
    if metadata.gain_map:
        from tvrestore.files.formats import jpeg_trailer

        metadata = replace(
            metadata, gain_map=jpeg_trailer.cropped(metadata.gain_map, picture.frame, window[:2])
        )
    missing = None if picture.missing is None else picture.missing[window]
    return replace(part, metadata=metadata, missing=missing)
